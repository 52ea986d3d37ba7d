"""Means over the cells of a surface that lie around each of them: the loops of `smoothing`.

Vectors have three components, and a picture in 2D is one plane.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, Values
from ..linalg.jit import kernel

_OTHER_SHEET = 2.0  # a point that is so far above or below a cell's own is on another surface
_BISECTIONS = 8


class _Search(NamedTuple):
    """The *images*: a surface's cells, with their copies in a margin around the picture."""

    own: Ints  # the image that each cell is itself
    places: Ints  # of the images, in C order, (images, 3)
    earlier: Values  # for each place, how many images come before it; one more along x
    radius: int


class Neighbourhoods:
    """The cells of a surface within `radius` of each. Beyond an end they wrap or are mirrored."""

    def __init__(self, surface: Bools, radius: int, modes: list[str]) -> None:
        lines = [line(n, radius, mode) for n, mode in zip(surface.shape, modes, strict=True)]
        margins = [0 if surface.ndim == 2 else radius, radius, radius]
        if surface.ndim == 2:
            surface, lines = surface[None], [line(1, 0, "wrap"), *lines]
        padded = surface[np.ix_(*(cells for cells, _ in lines))]
        places = np.ascontiguousarray(np.argwhere(padded))
        earlier = np.pad(padded, [(0, 0), (0, 0), (1, 0)]).cumsum(dtype=np.int32)
        earlier = earlier.reshape(*padded.shape[:2], -1)
        own = earlier[*(np.argwhere(surface) + margins).T].astype(np.int64)
        self._search = _Search(own, places, earlier, radius)
        sources, signs = np.stack([each[:, k] for each, k in zip(lines, places.T, strict=True)], -1)
        flat = np.ravel_multi_index(tuple(sources.T), surface.shape)
        self._cells, self._mirrors = np.searchsorted(np.flatnonzero(surface), flat), signs

    def normals(self, faces: Floats, rough: Floats) -> Floats:
        """The direction of the sum of the `faces` nearby whose `rough` normals point one way."""
        sums = _face_sums(self._vectors(faces), self._vectors(rough), *self._search)
        sums += 1e-6 * (faces + rough)  # in case they cancel
        return np.asarray(sums / np.linalg.norm(sums, axis=1, keepdims=True))

    def heights(self, heights: Floats, areas: Floats, normals: Floats) -> Floats:
        """The mean height above each centre of the spheres through the points nearby."""
        cells = self._cells
        return _mean_heights(heights[cells], areas[cells], self._vectors(normals), *self._search)

    def balanced(self, wanted: Floats, signs: Floats) -> Floats:
        """Values near `wanted`, from 0 to ½, whose sum with these signs is zero.

        There is a window around each cell, and the windows' weights add up to 1. Each window finds
        the shift t that makes its own sum of clip(wanted + sign·t) zero, and a cell takes the mean.
        """
        cells = self._cells
        shares = 1 / _window_totals(*self._search)[cells]
        of_images = _balanced(wanted[cells], signs[cells], shares, *self._search)
        return np.asarray(np.bincount(cells, of_images), float)

    def _vectors(self, of_cells: Floats) -> Floats:
        return np.asarray(of_cells[self._cells] * self._mirrors)


def line(length: int, margin: int, mode: str) -> Ints:
    """For each place of an axis with margins: the cell there, and −1 if it is mirrored, else 1."""
    laps, cells = np.divmod(np.arange(-margin, length + margin), length)
    is_mirrored = (laps % 2 == 1) & (mode != "wrap")
    return np.stack([np.where(is_mirrored, length - 1 - cells, cells), 1 - 2 * is_mirrored])


@kernel
def _gather(i: int, places: Ints, earlier: Values, radius: int, near: Ints, weights: Floats) -> int:
    """List the images around one, with Tukey's weights of their distances, and return how many."""
    z, y, x, count = places[i, 0], places[i, 1], places[i, 2], 0
    deep, limit = radius if len(earlier) > 1 else 0, (radius + 1) ** 2
    for dz in range(-deep, deep + 1):
        for dy in range(-radius, radius + 1):
            left = limit - dz * dz - dy * dy
            if left > 0:
                dx = int(np.sqrt(left - 0.5))
                first = earlier[z + dz, y + dy, x - dx]
                for j in range(first, earlier[z + dz, y + dy, x + dx + 1]):
                    near[count], weights[count] = j, ((left - (places[j, 2] - x) ** 2) / limit) ** 2
                    count += 1
    return count


@kernel
def _room(radius: int) -> tuple[Ints, Floats]:
    """Arrays for `_gather` to fill."""
    return np.empty((2 * radius + 1) ** 3, np.int64), np.empty((2 * radius + 1) ** 3)


@kernel
def _face_sums(
    faces: Floats, rough: Floats, own: Ints, places: Ints, earlier: Values, radius: int
) -> Floats:
    sums, (near, weights) = np.zeros((len(own), 3)), _room(radius)
    for cell, i in enumerate(own):
        for m in range(_gather(i, places, earlier, radius, near, weights)):
            j, alike = near[m], 0.0
            for a in range(3):
                alike += rough[i, a] * rough[j, a]
            for a in range(3):
                sums[cell, a] += (alike >= 0) * weights[m] * faces[j, a]
    return sums


@kernel
def _mean_heights(
    heights: Floats,
    areas: Floats,
    normals: Floats,
    own: Ints,
    places: Ints,
    earlier: Values,
    radius: int,
) -> Floats:
    means, (near, weights) = np.empty(len(own)), _room(radius)
    for cell, i in enumerate(own):
        total = all_weights = 0.0
        for m in range(_gather(i, places, earlier, radius, near, weights)):
            j, cosine, rise = near[m], 0.0, 0.0
            for a in range(3):
                cosine += normals[i, a] * normals[j, a]
                rise += (places[j, a] - places[i, a]) * (normals[i, a] + normals[j, a])
            cosine = max(cosine, 0.0)
            height = heights[j] + rise / (1 + cosine)
            closeness = max(0.0, 1 - (height - heights[i]) ** 2 / _OTHER_SHEET**2)
            weight = weights[m] * areas[j] * (cosine * cosine * closeness) ** 2
            total, all_weights = total + weight * height, all_weights + weight
        means[cell] = total / all_weights
    return means


@kernel
def _window_totals(own: Ints, places: Ints, earlier: Values, radius: int) -> Floats:
    totals, (near, weights) = np.empty(len(own)), _room(radius)
    for cell, i in enumerate(own):
        totals[cell] = weights[: _gather(i, places, earlier, radius, near, weights)].sum()
    return totals


@kernel
def _balanced(
    wanted: Floats,
    signs: Floats,
    shares: Floats,
    own: Ints,
    places: Ints,
    earlier: Values,
    radius: int,
) -> Floats:
    """A window's sum grows with t, so bisection brackets its root. A mix of both ends is exact."""
    values, (near, weights) = np.zeros(len(wanted)), _room(radius)
    starts, sides = np.empty(len(near)), np.empty(len(near))
    for i in own:
        count, limit = _gather(i, places, earlier, radius, near, weights), 0.0
        for m in range(count):
            weights[m] *= shares[near[m]]
            starts[m], sides[m] = wanted[near[m]], signs[near[m]]
            limit = max(limit, abs(starts[m]) + 1)
        low, high = -limit, limit
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if _window_sum(starts, sides, weights, count, middle) < 0:
                low = middle
            else:
                high = middle
        below = _window_sum(starts, sides, weights, count, low)
        above = _window_sum(starts, sides, weights, count, high)
        mix = below / (below - above) if below < 0 else 0.0
        for m in range(count):
            at_low = min(max(starts[m] + sides[m] * low, 0.0), 0.5)
            at_high = min(max(starts[m] + sides[m] * high, 0.0), 0.5)
            values[near[m]] += weights[m] * (at_low + mix * (at_high - at_low))
    return values


@kernel
def _window_sum(starts: Floats, sides: Floats, weights: Floats, count: int, shift: float) -> float:
    total = 0.0
    for m in range(count):
        total += sides[m] * weights[m] * min(max(starts[m] + sides[m] * shift, 0.0), 0.5)
    return total
