"""Finite volumes: one unknown a cell, and a conductance between neighbours.

The values are held like nodal ones. They have one more layer for each plate, which has no
resistance, and on a periodic axis the last layer repeats the first.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import ndimage

from ..arrays import Bools, Floats, Index, Ints, Values
from ..box import Box
from ..errors import SolveError
from ..fem.problem import Problem
from ..grids.assembly import forward_offsets
from ..grids.islands import Islands
from ..grids.laplacian import Laplacian, Line
from ..grids.operator import Operator, Resistors
from ..grids.sector import Sector
from ..linalg.jit import exact_kernel
from ..linalg.threads import for_ranges


class Volumes(Operator):
    """The operator of a problem whose axes each have plates, insulated faces, or wrap."""

    def __init__(self, problem: Problem) -> None:
        self.problem, pixels = problem, problem.grid
        plates = [int(pixels.face_name(axis, 0) in pixels.dirichlet) for axis in range(pixels.dim)]
        added = 2 * np.array(plates) + pixels.wraps - 1
        self.grid = replace(pixels, shape=tuple((pixels.shape + added).tolist()))
        self._resistances: Values = np.zeros(self.grid.nodes.shape, problem.dtype)
        inside = self._resistances[self.grid.free.slices]
        inside[...] = np.inf
        np.divide(0.5, problem.sigma, out=inside, where=problem.conducts)
        self.grid.repeat(self._resistances)
        self._shapes = pixels.cell_volume / np.square(pixels.spacing)  # area over distance

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._resistances.dtype

    @cached_property
    def sector(self) -> Sector:
        """The sector of the conductances. They stay in σ's own, if a half-plane holds that."""
        if (sector := self.problem.sector).gamma:
            return sector
        return Sector.of(means for *_, means, _ in self.links())

    def window(self, cells: Box) -> "Volumes":
        assert cells == self.grid.cells
        return self

    def loaded(self) -> "Volumes":
        return self

    def laplacian(self, precision: type = np.float64) -> Laplacian:
        lines = [Line(self.problem.grid, axis, centred=True) for axis in range(self.grid.dim)]
        return Laplacian(self.grid, lines, precision)

    def linear(self, axis: int) -> Floats:
        h, length = self.problem.grid.spacing[axis], self.problem.grid.extent[axis]
        line = np.arange(self.grid.nodes.shape[axis]) * h
        u = np.empty(self.grid.nodes.shape)
        np.moveaxis(u, axis, -1)[...] = (
            line if self.grid.wraps[axis] else np.clip(line - h / 2, 0, length)
        )
        return u

    def apply(self, u: Values, *, absolute: bool = False, out: Values | None = None) -> Values:
        out = np.zeros_like(u) if out is None else out
        axes = [0, 1, 2] if u.ndim == 3 else [0, 2]
        bounds = np.zeros((3, 2, 3), int)
        for axis, place in enumerate(axes):
            bounds[place, 1], bounds[place][:, axes] = 1, self._links(axis)
        shapes = np.zeros(3)
        shapes[axes] = self._shapes
        resistances, values, sums = (
            each.reshape(len(u), -1, u.shape[-1]) for each in (self._resistances, u, out)
        )
        add = partial(_add_flows, resistances, values, sums, bounds, shapes, absolute)
        for_ranges(add, len(u), u.size, apart=True)
        return out

    def links(self) -> Iterator[tuple[Box, Box, Values, float]]:
        """For each axis: the two ends of its links, their mean σ, and their area over length."""
        for axis, shape in enumerate(self._shapes):
            low = self._links(axis)
            high = low.along(axis, 1, low.hi[axis] + 1)
            total = self._resistances[low.slices] + self._resistances[high.slices]
            if not total.all():
                raise SolveError(
                    "Neighbours with exactly opposite σ have no finite conductance between them."
                )
            with np.errstate(all="ignore"):
                mean = np.where(np.isinf(total), 0.0, 1 / total)
            yield low, high, mean, shape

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

    def islands(self, cells: Bools | None = None) -> Islands:
        """The islands of these cells, or of all that conduct. Cells are joined by faces alone."""
        grid = self.grid
        joined = np.ones(grid.nodes.shape, bool)  # the plates conduct
        joined[grid.free.slices] = self.problem.conducts if cells is None else cells
        pieces, count = ndimage.label(grid.repeat(joined))
        return Islands(grid, pieces, count, np.zeros_like(joined))

    def _links(self, axis: int) -> Box:
        """The values that are linked to their next one along an axis."""
        return self.grid.free.along(axis, 0, self.grid.shape[axis])


@exact_kernel
def _add_flows(
    resistances: Values,
    u: Values,
    out: Values,
    bounds: Ints,
    shapes: Floats,
    absolute: bool,
    start: int,
    stop: int,
) -> None:
    flows = np.empty(u.shape[2], out.dtype)
    for k in range(start, stop):
        for j in range(u.shape[1]):
            for axis in range(3):
                (k0, j0, i0), (k1, j1, i1) = bounds[axis]
                if not (k0 <= k < k1 and j0 <= j < j1):
                    continue
                k2, j2, step, shape = k + (axis == 0), j + (axis == 1), axis == 2, shapes[axis]
                low, high = resistances[k, j, i0:i1], resistances[k2, j2, i0 + step :]
                u_low, u_high = u[k, j, i0:], u[k2, j2, i0 + step :]
                to_low, to_high = out[k, j, i0:], out[k2, j2, i0 + step :]
                for i in range(len(low)):
                    total = abs(low[i] + high[i]) if absolute else low[i] + high[i]
                    flow = shape * (u_high[i] - u_low[i]) / total
                    flows[i] = flow if total.real < np.inf else 0.0
                for i in range(len(low)):
                    to_low[i] -= flows[i]
                for i in range(len(low)):
                    to_high[i] += flows[i]
