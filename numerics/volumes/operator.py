"""Finite volumes: one unknown a cell, and a conductance between neighbours.

The values are held like nodal ones. They have one more layer for each plate, which has no
resistance, and on a periodic axis the last layer repeats the first.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import ndimage

from ..arrays import Bools, Floats, Index, Ints, Values
from ..box import Box
from ..errors import SolveError
from ..fem.problem import Problem
from ..fields import Array, as_dict, blocks, loaded, map_blocks, mark, window
from ..grids.assembly import forward_offsets
from ..grids.grid import Grid
from ..grids.laplacian import Laplacian, Line
from ..grids.operator import Operator, Resistors, along_axis
from ..grids.sector import Sector, extremes
from ..grids.strips import Source, new_strip, planes, read, source
from ..linalg.jit import exact_kernel
from ..linalg.threads import for_ranges
from .resistances import Resistances


class Links(Operator):
    """The links of the finite volumes on `pixels`: all of them, or those of a slab.

    `starts` has for each axis the nodes that are linked to their next one along it. There is one
    field of `resistances` for all axes, or one for each if σ is a tensor.
    """

    def __init__(
        self, pixels: Grid, grid: Grid, resistances: list[Array], starts: list[Box]
    ) -> None:
        self._pixels, self.grid, self._resistances, self._starts = pixels, grid, resistances, starts
        self._shapes = pixels.cell_volume / np.square(pixels.spacing)  # area over distance

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._resistances[0].dtype

    @cached_property
    def _in_memory(self) -> list[Array]:
        return list(map(loaded, self._resistances))

    @cached_property
    def sector(self) -> Sector:
        """The sector of the conductances."""
        nodes = self.grid.nodes
        slabs = [box.along(0, box.lo[0], box.hi[0] + 1) & nodes for box in blocks(nodes.shape)]
        survey = partial(_extreme_means, self._starts)
        return Sector.of([np.concatenate(map_blocks("survey", survey, self._resistances, slabs))])

    def window(self, cells: Box) -> "Links":
        """The links of a slab. Those within the plane between two slabs belong to the later one."""
        grid, owned = self.grid, cells.owned_corners(self.grid.cells)
        starts = [(each & owned).seen_from(cells.lo) for each in self._starts]
        if cells != grid.cells:  # an insulated axis of one pixel has no cells, and so no spacing
            spaced = replace(grid, shape=tuple(max(1, n) for n in grid.shape))
            part = spaced.window(spaced.cells.along(0, cells.lo[0], cells.hi[0]))
            grid = replace(part, shape=cells.shape)
        resistances = [window(each, cells.corners) for each in self._resistances]
        return Links(self._pixels, grid, resistances, starts)

    def loaded(self) -> Self:
        held = copy(self)
        held._resistances = held._in_memory
        return held

    def laplacian(self, precision: type = np.float64) -> Laplacian:
        lines = [Line(self._pixels, axis, centred=True) for axis in range(self.grid.dim)]
        return Laplacian(self.grid, lines, precision)

    def linear(self, axis: int, nodes: Box | None = None) -> Floats:
        h, length = self._pixels.spacing[axis], self._pixels.extent[axis]
        line: Values = np.arange(self.grid.nodes.shape[axis]) * h
        line = line if self.grid.wraps[axis] else np.clip(line - h / 2, 0, length)
        return along_axis(line, axis, nodes or self.grid.nodes)

    def apply(
        self, u: Values, *, absolute: bool = False, out: Values | None = None, factor: complex = 1.0
    ) -> Values:
        out = np.zeros(u.shape, np.result_type(self.dtype, u, factor)) if out is None else out
        self._sweep(u, u, out, factor, absolute, False)
        return out

    def form(self, u: Values, v: Values, *, absolute: bool = False, conjugate: bool = False) -> Any:
        return self._sweep(u, v, None, 1.0, absolute, conjugate)

    def _sweep(
        self,
        u: Values,
        v: Values,
        out: Values | None,
        factor: complex,
        absolute: bool,
        conjugate: bool,
    ) -> Any:
        """Add the flows that v drives to `out`, or else sum them times the drops of u."""
        fields, axes = self._in_memory, [0, 1, 2] if u.ndim == 3 else [0, 2]
        kind = np.result_type(self.dtype, u, v) if out is None else out.dtype
        is_square = u is v and not (conjugate and kind.kind == "c")
        bounds, shapes = np.zeros((3, 2, 3), int), np.zeros(3, kind)
        shapes[axes] = factor * self._shapes
        for starts, place in zip(self._starts, axes, strict=True):
            bounds[place, 1], bounds[place][:, axes] = 1, starts

        def of_planes(start: int, stop: int) -> Any:
            own, sums = bounds.copy(), np.zeros(u.shape[-1], kind)
            own[..., 0] = own[..., 0].clip(start, stop) - start
            right = source(v, start, stop + 1, kind)
            left = right if is_square else source(u, start, stop + 1, kind, conjugate=conjugate)
            loads = np.empty((0, 0, 0), kind) if out is None else planes(out[start : stop + 1])
            count = min(stop + 1, len(u)) - start
            for field, place in zip(fields, axes, strict=False):
                layers = source(field, start, stop + 1)
                some = own if len(fields) == 1 else own * (np.arange(3) == place)[:, None, None]
                _flows(layers, left, right, is_square, count, some, shapes, absolute, loads, sums)
            return sums.sum()

        return sum(for_ranges(of_planes, len(u), u.size, apart=out is not None))

    def links(self) -> Iterator[tuple[Box, Box, Values, float]]:
        """For each axis: the two ends of its links, their mean σ, and their area over length."""
        fields = list(map(np.asarray, self._in_memory))
        for axis, (low, shape) in enumerate(zip(self._starts, self._shapes, strict=True)):
            high, resistances = _next_along(low, axis), fields[axis % len(fields)]
            yield low, high, _means(resistances[low.slices], resistances[high.slices]), shape

    def stencil(self, *, absolute: bool = False) -> tuple[list[Index], Values]:
        grid = self.grid
        offsets = [offset for offset in forward_offsets(grid.dim) if sum(map(abs, offset)) <= 1]
        stencil = np.zeros((len(offsets), *grid.nodes.shape), float if absolute else self.dtype)
        for axis, (low, high, mean, shape) in enumerate(self.links()):
            conductances = shape * (np.abs(mean) if absolute else mean)
            stencil[grid.dim - axis][low.slices] = -conductances
            for end in (low, high):
                stencil[0][end.slices] += conductances
        return offsets, stencil

    def network(self) -> Iterator[Resistors]:
        for low, high, mean, shape in self.links():
            yield Resistors(low, high, shape * np.abs(mean))

    def pieces(self, cells: Bools | None = None) -> tuple[Values, int, Bools]:
        """The pieces of these cells, or of all that conduct. Cells are joined by faces alone."""
        grid = self.grid
        joined = np.ones(grid.nodes.shape, bool)  # the plates conduct
        if cells is None:
            mark(self._resistances[0], np.isfinite, joined)
        else:
            joined[grid.free.slices] = cells
            grid.repeat(joined)
        pieces, count = ndimage.label(joined, output=np.int32)
        return pieces, count, np.broadcast_to(False, joined.shape)


class Volumes(Links):
    """The operator of a problem whose axes each have plates, insulated faces, or wrap.

    σ is a scalar or a diagonal tensor, and is not read until it is needed.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, pixels = problem, problem.grid
        plates = [int(pixels.face_name(axis, 0) in pixels.dirichlet) for axis in range(pixels.dim)]
        added = 2 * np.array(plates) + pixels.wraps - 1
        grid = replace(pixels, shape=tuple((pixels.shape + added).tolist()))
        starts = [grid.free.along(axis, 0, n) for axis, n in enumerate(grid.shape)]
        by_axis = [*as_dict(problem.sigma).values()][::-1] or [problem.sigma]
        super().__init__(pixels, grid, [Resistances.of(each, grid) for each in by_axis], starts)

    @cached_property
    def sector(self) -> Sector:
        """The sector of the conductances. They stay in σ's own, if a half-plane holds that."""
        return sector if (sector := self.problem.sector).gamma else super().sector


def _next_along(box: Box, axis: int) -> Box:
    return box.along(axis, box.lo[axis] + 1, box.hi[axis] + 1)


def _means(low: Values, high: Values) -> Values:
    """The harmonic means of σ along links, from the resistances at their ends."""
    total = low + high
    if not total.all():
        raise SolveError(
            "Neighbours with exactly opposite σ have no finite conductance between them."
        )
    with np.errstate(all="ignore"):
        return np.where(np.isinf(total), 0.0, 1 / total)


def _extreme_means(starts: list[Box], nodes: Box, *fields: Values) -> Values:
    """The few means that span the sector of all links between some nodes."""
    found = [np.empty(0, fields[0].dtype)]
    for axis, each in enumerate(starts):
        low = each & nodes.along(axis, nodes.lo[axis], nodes.hi[axis] - 1)
        if min(low.shape) > 0:
            resistances = fields[axis % len(fields)]
            ends = (resistances[end.within(nodes)] for end in (low, _next_along(low, axis)))
            found.append(extremes(_means(*ends)))
    return np.concatenate(found)


@exact_kernel
def _flows(
    resistances: Source,
    u: Source,
    v: Source,
    is_square: bool,
    count: int,
    bounds: Ints,
    shapes: Values,
    absolute: bool,
    out: Values,
    sums: Values,
) -> None:
    """`Links._sweep` on `count` planes. If `out` is empty, each column's sum goes to `sums`."""
    n, rows = len(sums), v[0].shape[1]
    here, above = new_strip(resistances, n, 1), new_strip(resistances, n, 1)
    v_here, v_above = new_strip(v, n, 1), new_strip(v, n, 1)
    u_here, u_above = (v_here, v_above) if is_square else (new_strip(u, n, 1), new_strip(u, n, 1))
    flows, height = np.empty(n, sums.dtype), len(here) - (len(here) < rows)
    for first in range(0, rows, height):
        for k in range(-1, count):
            here, above = above, here
            u_here, u_above, v_here, v_above = u_above, u_here, v_above, v_here
            if k + 1 < count:
                read(resistances, k + 1, first, above)
                read(v, k + 1, first, v_above)
                if not is_square:
                    read(u, k + 1, first, u_above)
            for axis in range(3):
                (k0, j0, i0), (k1, j1, i1) = bounds[axis]
                if not k0 <= k < k1:
                    continue
                there, u_there = (above, u_above) if axis == 0 else (here, u_here)
                v_there, shape = v_above if axis == 0 else v_here, shapes[axis]
                for j in range(max(j0 - first, 0), min(j1 - first, height)):
                    k2, j2, i2 = k + (axis == 0), j + (axis == 1), i0 + (axis == 2)
                    low, high = here[j, i0:i1], there[j2, i2:]
                    v_low, v_high = v_here[j, i0:], v_there[j2, i2:]
                    for i in range(len(low)):
                        total = abs(low[i] + high[i]) if absolute else low[i] + high[i]
                        flow = shape * (v_high[i] - v_low[i]) / total
                        flows[i] = flow if total.real < np.inf else 0.0
                    if len(out):
                        to_low, to_high = out[k, first + j, i0:], out[k2, first + j2, i2:]
                        for i in range(len(low)):
                            to_low[i] -= flows[i]
                        for i in range(len(low)):
                            to_high[i] += flows[i]
                    else:
                        u_low, u_high = u_here[j, i0:], u_there[j2, i2:]
                        for i in range(len(low)):
                            sums[i] += (u_high[i] - u_low[i]) * flows[i]
