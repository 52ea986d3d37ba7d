"""Cut cells: the fraction of each phase in a cell, and the normal of the surface between them.

They come from a picture of phases, on its own grid by `smoothing`, or on a coarser one. A cell
depends only on the pixels around it, so any box is found from a window of the picture. Beyond a
face the picture is mirrored, unless the axis wraps.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from ..arrays import Bools, Floats, Index, Ints, Values
from ..box import Box, Lattice
from ..fields import Array, Field, map_blocks, mapper_of, selection, window
from ..grids.grid import Grid
from . import smoothing

VERSION = 1
"""Stored work names this. Raise it with any change to the cells that a picture gives."""

_CHUNK = 2**22  # pixels that are cut together, without those around them
_FINE_ENOUGH = 4  # pixels a side of a cell, from which smoothing them first gains nothing
_PARTS = 2  # a side of a coarse cell, on which its gradients are taken
_BLUR, _BLUR_RADIUS = 1.0, 3  # of those gradients, in parts
_EXCHANGE = 0.08  # of their difference, what two cut cells with a common face pass to each other
_TRACE = 1e-9  # a smaller fraction, or tilt of a normal, may be rounding
_TIE_BREAK = 1e-6  # the weight of the pixels' own steps, for layers too fine for the parts


def cut_cells(
    phases: Array, count: int, grid: Grid, shape: Index, sharp: Bools | None = None
) -> Field:
    """A field of `shape`, with each cell's "fractions" of the phases and a unit "normal".

    The normal is in array order and in physical space. Its sign is arbitrary, and so is all of it
    in a cell of one phase. Each phase keeps its volume. Nothing is read until the field is.

    Args:
        phases: Each pixel's phase, of `count`.
        count: The number of phases.
        grid: The picture's, which gives the spacing and the axes that wrap.
        shape: The picture's own, or a smaller one, which need not divide it.
        sharp: The pairs of phases whose surfaces are not smoothed, (count, count).
    """
    pairs = np.zeros((count, count), bool) if sharp is None else np.asarray(sharp, bool)
    cutter = _Cutter(grid, tuple(shape), pairs)
    field = _Cuts(cutter, Box.whole(cutter.shape), [(grid.cells, phases)])
    field.mapper = mapper_of(phases)
    return field


@dataclass(frozen=True)
class _Cutter:
    """How the pixels of `grid` make the cells of `shape`."""

    grid: Grid
    shape: Index
    sharp: Bools

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(
            [("fractions", "f8", (len(self.sharp),)), ("normal", "f8", (self.grid.dim,))]
        )

    @property
    def ratio(self) -> float:
        return max(pixels / n for pixels, n in zip(self.grid.shape, self.shape, strict=True))

    def reach(self, cells: Box) -> Box:
        """The pixels on which these cells depend. An axis that wraps is covered at most once."""
        pixels = self._around(cells)
        if self.ratio > 1:
            pixels = _covering(self._parts(pixels), self._finer, self.grid.shape).grown(1)
        if self.ratio < _FINE_ENOUGH:
            pixels = pixels.grown(smoothing.reach(self.grid.dim))
        return _at_most_once(self.grid.cell_lattice, pixels)

    def cut(self, cells: Box, picture: Values) -> Values:
        """The values on these cells, from the picture on their `reach`."""
        pixels, around = self.reach(cells), self._around(cells)
        modes = _modes(self.grid.cell_lattice, pixels)
        if self.ratio > 1:
            fractions, normals = self._coarsened(around, picture, pixels, modes)
        else:
            fractions, normals = smoothing.smoothed(picture, self.sharp, modes)
            lines = zip(*around, pixels.lo, pixels.shape, strict=True)
            kept: Any = np.ix_(*(np.arange(lo - at, hi - at) % n for lo, hi, at, n in lines))
            fractions, normals = fractions[:, *kept], normals[kept]
        inside = cells.within(around)
        fractions, normals = _graded(fractions, normals)[:, *inside], normals[inside]
        found = np.empty(cells.shape, self.dtype)
        found["fractions"], found["normal"] = (
            np.moveaxis(fractions, 0, -1),
            np.eye(self.grid.dim)[0],
        )
        mixed = np.count_nonzero(fractions, axis=0) > 1
        normals = normals[mixed] * self.shape / self.grid.extent
        found["normal"][mixed] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        return found

    @property
    def _finer(self) -> Index:
        return tuple(_PARTS * n for n in self.shape)

    def _around(self, cells: Box) -> Box:
        """These cells with their neighbours."""
        return Lattice(Box.whole(self.shape), self.grid.wraps).clip(cells.grown(1))

    def _parts(self, cells: Box) -> Box:
        """The parts of these cells, with those that their gradients need."""
        parts = _covering(cells, self.shape, self._finer).grown(_BLUR_RADIUS)
        return Lattice(Box.whole(self._finer), self.grid.wraps).clip(parts)

    def _coarsened(
        self, cells: Box, picture: Values, pixels: Box, modes: list[str]
    ) -> tuple[Floats, Floats]:
        """The mean fractions, and the principal axes of the structure tensor Σ_p ∇f_p ∇f_pᵀ.

        Unlike the mean gradient, that tensor also knows the normal of a film inside a cell.
        """
        parts, dim = self._parts(cells), self.grid.dim
        to_parts = _Means(pixels, self.grid.shape, parts, self._finer)
        to_cells = _Means(parts, self._finer, cells, self.shape)
        if self.ratio < _FINE_ENOUGH:
            fine = list(map(to_parts, smoothing.smoothed(picture, self.sharp, modes)[0]))
        else:
            fine = [to_parts(picture == phase) for phase in range(len(self.sharp))]
        fractions = np.stack(list(map(to_cells, fine)))
        mixed = np.count_nonzero(fractions, axis=0) > 1
        tensors = np.zeros((np.count_nonzero(mixed), dim, dim))
        for each in fine[: 1 if len(fine) == 2 else None]:  # two phases have one gradient
            slopes = [
                ndimage.gaussian_filter(each, _BLUR, order, radius=_BLUR_RADIUS)
                for order in np.eye(dim, dtype=int)
            ]
            for a, b in zip(*np.tril_indices(dim), strict=True):
                tensors[:, a, b] += to_cells(slopes[a] * slopes[b])[mixed]
        before, after = smoothing.steps(picture, modes)
        for axis, steps in enumerate(before | after):
            tensors[:, axis, axis] += _TIE_BREAK * to_cells(to_parts(steps))[mixed]
        normals = np.zeros((*cells.shape, dim))
        normals[mixed] = np.linalg.eigh(tensors)[1][..., -1]
        return fractions, normals


def _graded(fractions: Floats, normals: Floats) -> Floats:
    """The fractions after a step of diffusion among neighbours that hold the same phases.

    Exact fractions change abruptly from cell to cell along a tilted surface, and a metal resonates
    at that. No cell gains a phase, and nothing passes from layer to layer along an axis.
    """
    graded, present = fractions.copy(), fractions > _TRACE
    squares, mixed = np.square(normals), present.sum(axis=0) > 1
    for axis in range(normals.shape[-1]):
        is_open = mixed & (squares[..., axis] < (1 - _TRACE) * squares.sum(axis=-1))
        line = np.moveaxis(is_open, axis, 0)
        low: Any = np.nonzero(np.moveaxis(line[:-1] & line[1:], 0, axis))
        high: Any = (*low[:axis], low[axis] + 1, *low[axis + 1 :])
        are_alike = (present[:, *low] == present[:, *high]).all(axis=0)
        passed = _EXCHANGE * (fractions[:, *high] - fractions[:, *low]) * are_alike
        graded[:, *low] += passed
        graded[:, *high] -= passed
    return graded


class _Means:
    """From values on a box of one grid to their means on a box of another, of the same domain.

    The overlaps are whole numbers, so the mean of ones is exactly 1.
    """

    def __init__(self, source: Box, source_shape: Index, target: Box, target_shape: Index) -> None:
        self._overlaps, self._divisor = [], math.prod(source_shape)
        for axis, (n, m) in enumerate(zip(source_shape, target_shape, strict=True)):
            starts = np.arange(target.lo[axis], target.hi[axis])[:, None] * n  # in units of 1/(n·m)
            under = starts // m + np.arange(n // m + 2)
            lengths = np.minimum(starts + n, (under + 1) * m) - np.maximum(starts, under * m)
            rows, met = np.nonzero(lengths > 0)[0], lengths > 0
            columns = (under[met] - source.lo[axis]) % source.shape[axis]  # if it wraps
            shape = target.shape[axis], source.shape[axis]
            self._overlaps.append(sparse.csr_array((1.0 * lengths[met], (rows, columns)), shape))

    def __call__(self, values: Values) -> Floats:
        for overlaps in self._overlaps:  # each turns the first axis into the last
            sums = overlaps @ values.reshape(len(values), -1)
            values = sums.T.reshape(*values.shape[1:], -1)
        return np.asarray(values / self._divisor)


class _Cuts(Field):
    """The cut cells on a box, from parts of the picture that cover its reach."""

    def __init__(self, cutter: _Cutter, cells: Box, picture: list[tuple[Box, Array]]) -> None:
        self._cutter, self._cells, self._picture = cutter, cells, picture
        self.shape, self.dtype = cells.shape, cutter.dtype

    def __getitem__(self, index: Any) -> Values:
        box, rest = selection(index, self.shape)
        values, part = np.empty(box.shape, self.dtype), self.window(box)
        for chunk in part.chunks() if box.size else []:
            values[chunk.slices] = part.window(chunk)._cut()
        return np.asarray(values[rest])

    def window(self, box: Box) -> "_Cuts":
        cells = box.seen_from(tuple(-n for n in self._cells.lo))
        needed = self._cutter.grid.cell_lattice.pieces(self._cutter.reach(cells))
        part = _Cuts(self._cutter, cells, [each for box, _ in needed for each in self._on(box)])
        part.mapper = self.mapper
        return part

    def chunks(self) -> list[Box]:
        """Boxes that are nearly cubes, since each is read with the pixels around it."""
        side = _CHUNK ** (1 / self.ndim) / self._cutter.ratio
        return Box.whole(self.shape).split(tuple(min(n, math.ceil(n / side)) for n in self.shape))

    def loaded(self) -> "HeldCuts":
        boxes, phases = self.chunks(), np.empty(self.shape, np.uint8)
        parts = map_blocks("cut", _held, [self], boxes)
        for box, part in zip(boxes, parts, strict=True):
            phases[box.slices] = part.phases
        cells = np.concatenate([p.cells + box.lo for box, p in zip(boxes, parts, strict=True)])
        order = np.lexsort(cells.T[::-1])
        return HeldCuts(phases, cells[order], np.concatenate([p.values for p in parts])[order])

    def _on(self, pixels: Box) -> list[tuple[Box, Array]]:
        """The parts of the picture on a box inside its grid."""
        return [
            (common, window(phases, common.seen_from(box.lo)))
            for box, phases in self._picture
            if min((common := box & pixels).shape) > 0
        ]

    def _cut(self) -> Values:
        pixels = self._cutter.reach(self._cells)
        picture = np.empty(pixels.shape, np.min_scalar_type(len(self._cutter.sharp)))
        for inside, image in self._cutter.grid.cell_lattice.pieces(pixels):
            for box, phases in self._on(inside):
                picture[image.within(pixels)][box.within(inside)] = np.asarray(phases)
        return self._cutter.cut(self._cells, picture)


class HeldCuts(Field):
    """Cut cells in memory: one byte for each cell, and the values of only those that are cut.

    Attributes:
        phases: The phase that fills each cell, or most of it.
        cells: The indices of the cut cells in C order, (cells, dim).
        values: Their fractions and normals.
    """

    def __init__(self, phases: Values, cells: Ints, values: Values) -> None:
        self.phases, self.cells, self.values = phases, cells, values
        self.shape, self.dtype = phases.shape, values.dtype

    def __getitem__(self, index: Any) -> Values:
        box, rest = selection(index, self.shape)
        part, count = self.window(box), self.dtype["fractions"].shape[0]
        pure = np.empty(count, self.dtype)
        pure["fractions"], pure["normal"] = np.eye(count), np.eye(self.ndim)[0]
        values = pure.take(part.phases)
        values[*part.cells.T] = part.values
        return np.asarray(values[rest])

    def window(self, box: Box) -> "HeldCuts":
        slab = slice(*np.searchsorted(self.cells[:, 0], [box.lo[0], box.hi[0]]))
        cells = self.cells[slab] - box.lo
        inside = ((cells >= 0) & (cells < box.shape)).all(axis=1)
        return HeldCuts(self.phases[box.slices], cells[inside], self.values[slab][inside])

    def loaded(self) -> "HeldCuts":
        return self

    def fractions_of(self, phase: int) -> Floats:
        """One phase's fraction of every cell."""
        fractions = (self.phases == phase).astype(float)
        fractions[*self.cells.T] = self.values["fractions"][:, phase]
        return np.asarray(fractions)


def is_mixed(values: Values) -> Bools:
    """The cells of `cut_cells` that hold more than one phase."""
    return np.asarray(np.count_nonzero(values["fractions"], axis=-1) > 1)


def _held(_: Box, values: Values) -> HeldCuts:
    phases, cut = values["fractions"].argmax(axis=-1).astype(np.uint8), is_mixed(values)
    return HeldCuts(phases, np.argwhere(cut), values[cut])


def _covering(box: Box, shape: Index, other: Index) -> Box:
    """The cells of a grid of the `other` shape that meet a box of one of `shape`."""
    scales = list(zip(other, shape, strict=True))
    lo = tuple(k * m // n for k, (m, n) in zip(box.lo, scales, strict=True))
    return Box(lo, tuple(-(-k * m // n) for k, (m, n) in zip(box.hi, scales, strict=True)))


def _at_most_once(lattice: Lattice, box: Box) -> Box:
    """The box within the faces. Where it goes all the way round an axis, it is just that axis."""
    box = lattice.clip(box)
    for axis, n in enumerate(lattice.bounds.shape):
        if box.shape[axis] >= n:
            box = box.along(axis, 0, n)
    return box


def _modes(lattice: Lattice, box: Box) -> list[str]:
    """How a filter continues the values on a box. Where it was cut out, any way will do."""
    axes = zip(lattice.wraps, box.shape, lattice.bounds.shape, strict=True)
    return ["wrap" if wraps and length == n else "reflect" for wraps, length, n in axes]
