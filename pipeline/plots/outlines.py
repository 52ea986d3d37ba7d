"""Cut cells as a picture shows them: each phase with a smooth outline, and with its own gradient.

A cut cell of the phases p and q, with the fraction f of q, has the mean m = (1 − f)·p + f·q along
its surface and h = p·q / ((1 − f)·q + f·p) across it. So σ alone tells the phases and f, in a store
too. The mean gradient g and the mean flux J = σg then give each side's: f·g_q = (J − p·g)/(q − p).
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Bools, Floats, Ints, Values
from ...numerics.media.laminates import far_apart
from ...numerics.tensors import MEAN, names_of

_PIXELS, _MOST_PARTS = 600, 16  # along a side of a picture, and of a cell
_ROUNDING = 1e-5
_MOST_PHASES = 16
_MOST_UNKNOWN = 0.2  # of the cut cells, those that are no pair of the phases, as where three meet


@dataclass(frozen=True, eq=False)
class Outline:
    """A plane of cut cells, as two of the `phases` in each, and the fraction of the second."""

    phases: Values
    first: Ints
    second: Ints
    fraction: Floats

    def sigma(self) -> Values:
        """σ on a finer grid."""
        return self.phases[self._sides]

    def slopes(self, gradient: Values, flux: Values) -> Floats:
        """|∇u| on that grid, from the cells' means of ∇u and σ∇u, each (*cells, dim).

        A phase's gradient is a mean over its own parts of the cells nearby. That takes out the
        checkers and the noise of slivers, and keeps the jump at the surface.
        """
        p, q = self.phases[self.first][..., None], self.phases[self.second][..., None]
        in_second = np.where(p == q, 0, flux - p * gradient) / np.where(p == q, 1, q - p)
        shares = np.moveaxis(
            np.stack([gradient - in_second, in_second]), -1, 0
        )  # [component, side]
        sizes = np.zeros(self._sides.shape)
        for phase in np.unique(self._sides):
            own = self._sides == phase
            parts = [self._fraction_of(phase), *(self._of(phase, *each) for each in shares)]
            weights, *sums = (_finer(_without_checkers(part))[own] for part in parts)
            sizes[own] = np.linalg.norm(sums, axis=0) / weights
        return sizes

    def _of(self, phase: int, in_first: Values, in_second: Values) -> Values:
        return np.asarray((self.first == phase) * in_first + (self.second == phase) * in_second)

    def _fraction_of(self, phase: int) -> Floats:
        return self._of(phase, 1 - self.fraction, self.fraction)

    @cached_property
    def _sides(self) -> Ints:
        fractions = [_finer(self._fraction_of(phase)) for phase in range(len(self.phases))]
        return np.asarray(np.argmax(fractions, axis=0))


def outlines(planes: Sequence[Values]) -> list[Outline] | None:
    """The outline in each plane of cut cells. None if some phase fills none of their cells."""
    phases = np.unique(np.concatenate([plane[MEAN][_is_whole(plane)] for plane in planes]))
    if not 0 < len(phases) <= _MOST_PHASES:
        return None
    found = [_fitted(plane, phases) for plane in planes]
    cut = sum(np.count_nonzero(~_is_whole(plane)) for plane in planes)
    is_known = sum(unknown for _, unknown in found) <= _MOST_UNKNOWN * cut
    return [outline for outline, _ in found] if is_known else None


def _is_whole(sigma: Values) -> Bools:
    """The cells that hold one phase.

    Those between phases that are `far_apart` are isotropic too, but fill no square of four.
    """
    mean = sigma[MEAN]
    is_isotropic = np.abs(_across(sigma) - mean) <= 1e-12 * np.abs(mean)
    sizes = np.abs(mean[is_isotropic])
    if not sizes.size or not far_apart(np.array([sizes.min(), sizes.max()])).any():
        return np.asarray(is_isotropic)
    corner = mean[1:, 1:]
    is_square = (corner == mean[:-1, 1:]) & (corner == mean[1:, :-1]) & (corner == mean[:-1, :-1])
    return np.asarray(is_isotropic & np.isin(mean, corner[is_square]))


def _across(sigma: Values) -> Values:
    names = [name for name in ("xx", "yy", "zz") if name in names_of(sigma)]
    return np.asarray(sum(sigma[name] - sigma[MEAN] for name in names) + sigma[MEAN])


def _fitted(sigma: Values, phases: Values) -> tuple[Outline, int]:
    """The pair that fits each cell best, and the number of cells that none fits."""
    nearest = np.argmin([np.abs(sigma[MEAN] - phase) for phase in phases], axis=0)
    first, second, fraction = nearest, nearest.copy(), np.zeros(sigma.shape)
    misfit = np.where(_is_whole(sigma), 0.0, np.inf)
    mean, across = sigma[MEAN], _across(sigma)
    for (i, p), (j, q) in itertools.combinations(enumerate(phases), 2):
        f = ((mean - p) / (q - p)).real.clip(0, 1)
        size = max(abs(p), abs(q))
        own = np.abs((1 - f) * p + f * q - mean) / size
        if not far_apart(np.array([p, q])).any():
            own += np.abs(across * ((1 - f) * q + f * p) - p * q) / size / (size + np.abs(across))
        better = own < misfit
        first[better], second[better], fraction[better], misfit[better] = (
            i,
            j,
            f[better],
            own[better],
        )
    return Outline(phases, first, second, fraction), int(np.count_nonzero(misfit > _ROUNDING))


def _finer(values: Values) -> Values:
    """A quadratic B-spline of the cells' values. A film or a speck of one cell stays over ½."""
    if np.iscomplexobj(values):  # for which SciPy's zoom ignores `grid_mode`
        return _finer(values.real) + 1j * _finer(values.imag)
    parts = int(np.clip(_PIXELS // max(values.shape), 1, _MOST_PARTS))
    spline = {"order": 2, "prefilter": False, "grid_mode": True, "mode": "reflect"}
    return np.asarray(ndimage.zoom(values, parts, **spline))


def _without_checkers(values: Values) -> Values:
    """The cells' values after `without_hourglass`, with a mirror image beyond each side."""
    return without_hourglass(np.pad(values, 1, "edge"))[1:-1, 1:-1]


def without_hourglass(u: Values) -> Values:
    """Values after the filter (1, 2, 1)/4 along each axis, which leaves the ends alone.

    It takes out every mode that alternates from one to the next, and keeps linear functions.
    """
    u = u.copy()
    for axis in range(u.ndim):
        lines = np.moveaxis(u, axis, 0)
        lines[1:-1] = (lines[:-2] + 2 * lines[1:-1] + lines[2:]) / 4
    return u
