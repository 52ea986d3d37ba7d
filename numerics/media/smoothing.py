"""Smooth surfaces from a picture of phases, on the picture's own grid.

A phase's indicator χ is blurred to s. A cell beside another phase then lies at the distance
d = (s − ½)/|∇s| from a surface with the normal ∇s, and has the fraction f = ½ + d + t, which is
clipped so that most of the cell stays its pixel's. The shift t keeps each phase's volume.

All lengths are in cells. `modes` says how the picture goes on beyond each axis, as in `ndimage`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Bools, Floats, Ints, Values
from ..linalg.jit import kernel

_BLUR, _BLUR_RADIUS = 1.5, 5  # the deviation of the Gaussian, and where it is cut off
_WINDOW_RADIUS = 5  # of the windows that each keep their volume
_FLAT_SLOPE = 1 / (_BLUR * math.sqrt(2 * math.pi))  # |∇s| on a flat surface
_LEAST_SLOPE = 0.6 * _FLAT_SLOPE  # a film of three cells has more, and one of two has less
_FARTHEST = 0.75  # that a cell's centre may lie on the wrong side of the blurred surface
_LEEWAY = 0.5
_BISECTIONS = 8

REACH = _BLUR_RADIUS + 2 + 3 * _WINDOW_RADIUS
"""How far away a pixel can change a cell."""


class _Surface(NamedTuple):
    """The cells that have a face on another phase, and no third phase around them."""

    cells: tuple[Ints, ...]
    own: Ints  # the phase of each one's pixel
    other: Ints
    depths: Floats  # d, which is positive on the pixel's own side
    gradients: Floats  # ∇s, (cells, dim)

    def where(self, chosen: Bools) -> "_Surface":
        return _Surface(tuple(each[chosen] for each in self.cells), *(a[chosen] for a in self[1:]))


def smoothed(picture: Values, sharp: Bools, modes: list[str]) -> tuple[Floats, Floats]:
    """The fractions, (phases, *cells), and a normal of any length in cut cells, (*cells, dim).

    The pairs of phases that are true in `sharp` keep their pixels.
    """
    fractions = np.stack([picture == phase for phase in range(len(sharp))]).astype(float)
    normals = np.zeros((*picture.shape, picture.ndim))
    surface = _resolved_surface(picture, len(sharp), modes)
    normals[surface.cells] = surface.gradients
    low, high = np.minimum(surface.own, surface.other), np.maximum(surface.own, surface.other)
    for a, b in np.argwhere(np.triu(~(sharp | sharp.T), 1)):
        if (pair := surface.where((low == a) & (high == b))).own.size:
            lost = _losses(pair, pair.own == a, picture.shape, modes)
            fractions[pair.own, *pair.cells], fractions[pair.other, *pair.cells] = 1 - lost, lost
    return fractions, normals


def steps(picture: Values, modes: list[str]) -> Bools:
    """For each axis, the cells that differ from a neighbour along it, (dim, *cells)."""
    found = np.zeros((picture.ndim, *picture.shape), bool)
    for axis, n in enumerate(picture.shape):
        around = _indices(n, 1, modes[axis])
        for neighbours in (around[:-2], around[2:]):
            found[axis] |= picture != picture.take(neighbours, axis)
    return found


def gradient(values: Floats, blur: float, radius: int, modes: list[str]) -> list[Floats]:
    """The derivatives along each axis of the values' Gaussian blur."""
    orders = np.eye(values.ndim, dtype=int)
    return [ndimage.gaussian_filter(values, blur, row, mode=modes, radius=radius) for row in orders]


def _resolved_surface(picture: Values, count: int, modes: list[str]) -> _Surface:
    """The surface without what keeps its pixels: layers along the axes, and what is too thin."""
    stepping = steps(picture, modes)
    surface = _surface(picture, count, stepping.any(axis=0), modes)
    axes = sum(_dilated(each, _BLUR_RADIUS, modes)[surface.cells].astype(int) for each in stepping)
    slopes, is_thin = np.linalg.norm(surface.gradients, axis=1), np.zeros(picture.shape, bool)
    is_thin[surface.cells] = (slopes < _LEAST_SLOPE) | (surface.depths < -_FARTHEST)
    return surface.where((axes > 1) & ~_dilated(is_thin, 1, modes)[surface.cells])


def _surface(picture: Values, count: int, borders: Bools, modes: list[str]) -> _Surface:
    """Of its two phases, a cell goes by the one whose s is steeper: a core, and not its coat."""
    near = np.stack([_dilated(picture == phase, 1, modes) for phase in range(count)])
    cells = np.nonzero(borders & (near.sum(axis=0, dtype=np.uint8) == 2))
    own, near = picture[cells].astype(np.int64), near[:, *cells]
    other = np.arange(count) @ near - own
    depths, slopes, gradients = *np.zeros((2, len(own))), np.zeros((len(own), picture.ndim))
    present = np.flatnonzero(near.any(axis=1))
    for phase in present[: 1 if count == 2 else None]:  # two phases have one surface
        indicator = (picture == phase).astype(float)
        blurred = ndimage.gaussian_filter(indicator, _BLUR, mode=modes, radius=_BLUR_RADIUS)[cells]
        its = np.transpose([g[cells] for g in gradient(indicator, _BLUR, _BLUR_RADIUS, modes)])
        slope = np.linalg.norm(its, axis=1)
        better = near[phase] & (slope > slopes)
        depths[better] = ((blurred - 0.5) * np.where(own == phase, 1, -1))[better] / slope[better]
        slopes[better], gradients[better] = slope[better], its[better]
    return _Surface(cells, own, other, depths, gradients)


def _losses(pair: _Surface, is_first: Bools, shape: tuple[int, ...], modes: list[str]) -> Floats:
    """The part of each cell that goes to the other phase. The two phases' parts are equal in sum.

    There is a window around each cell, and on the surface the windows' weights add up to 1. Each
    window finds the shift that keeps its own weighted volume, and a cell takes their mean.
    """
    places = np.full(shape, -1, np.int32)
    places[pair.cells] = np.arange(len(is_first))
    line = _WINDOW_RADIUS + 1.0 - np.abs(np.arange(-_WINDOW_RADIUS, _WINDOW_RADIUS + 1))
    totals = (places >= 0).astype(float)
    for axis, mode in enumerate(modes):
        totals = ndimage.correlate1d(totals, line, axis, mode=mode)
    around = [_indices(n, _WINDOW_RADIUS, mode) for n, mode in zip(shape, modes, strict=True)]
    cells = np.transpose(pair.cells)
    if len(shape) == 2:  # as a single plane
        places, cells = places[None], np.pad(cells, [(0, 0), (1, 0)])
        around.insert(0, np.zeros(1, np.int64))
    signs, shares = np.where(is_first, 1.0, -1.0), 1 / totals[pair.cells]
    cells = np.ascontiguousarray(cells)
    return _balanced(0.5 - pair.depths, signs, shares, cells, places, tuple(around), line)


@kernel
def _balanced(
    wanted: Floats,
    signs: Floats,
    shares: Floats,
    cells: Ints,
    places: Values,
    around: tuple[Ints, ...],
    line: Floats,
) -> Floats:
    """The mean over the windows of clip(wanted + sign·t), where t makes a window's `_excess` 0.

    The excess grows with t. So bisection brackets its root, and a mix of the two ends is exact.
    """
    losses, most = np.zeros(len(wanted)), len(line) ** 3
    members, weights, starts = np.empty(most, np.int32), np.empty(most), np.empty(most)
    sides = np.empty(most)
    across = line if len(around[0]) > 1 else np.ones(1)
    for centre in cells:
        z, y, x = centre[0], centre[1], centre[2]
        count, limit = 0, 0.0
        for k in range(len(across)):
            for j in range(len(line)):
                row = places[around[0][z + k], around[1][y + j]]
                for i in range(len(line)):
                    member = row[around[2][x + i]]
                    if member >= 0:
                        members[count], sides[count] = member, signs[member]
                        weights[count] = across[k] * line[j] * line[i] * shares[member]
                        starts[count] = wanted[member]
                        limit = max(limit, abs(wanted[member]) + 1)
                        count += 1
        low, high = -limit, limit
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if _excess(starts, sides, weights, count, middle) < 0:
                low = middle
            else:
                high = middle
        below = _excess(starts, sides, weights, count, low)
        above = _excess(starts, sides, weights, count, high)
        mix = below / (below - above) if below < 0 else 0.0
        for m in range(count):
            at_low = min(max(starts[m] + sides[m] * low, 0.0), _LEEWAY)
            at_high = min(max(starts[m] + sides[m] * high, 0.0), _LEEWAY)
            losses[members[m]] += weights[m] * (at_low + mix * (at_high - at_low))
    return losses


@kernel
def _excess(starts: Floats, sides: Floats, weights: Floats, count: int, shift: float) -> float:
    """The volume that the first phase loses in a window, less what it gains."""
    total = 0.0
    for m in range(count):
        total += sides[m] * weights[m] * min(max(starts[m] + sides[m] * shift, 0.0), _LEEWAY)
    return total


def _dilated(mask: Bools, radius: int, modes: list[str]) -> Bools:
    return np.asarray(ndimage.maximum_filter(mask, 2 * radius + 1, mode=modes))


def _indices(length: int, margin: int, mode: str) -> Ints:
    """The cell that stands at each place of an axis with a margin at both ends."""
    return np.pad(np.arange(length), margin, "wrap" if mode == "wrap" else "symmetric")
