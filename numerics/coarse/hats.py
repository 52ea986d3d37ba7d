"""The Galerkin solve in the Q1 hat functions of a coarse grid, P (PᵀAP)⁻¹ Pᵀ.

It is the global level of the preconditioner, and by itself the paper's baseline.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..arrays import Index, Values, by_parts
from ..box import Box
from ..fem.problem import Problem
from ..grids.assembly import assemble_stencil, forward_offsets
from ..grids.grid import Grid
from ..linalg.sparse_direct import CheckedSolver, scaled

Cuts = tuple[Index, ...]  # per axis, the fine node at each coarse node

_SINGULAR = "The Q1 matrix of this coarse grid is singular: its positive and negative parts cancel."
_LEAST_WIDTH = 12  # cells of the global level's elements
_MOST_NODES = 100_000  # its elements grow, so that one process always solves it quickly


def global_cuts(grid: Grid) -> Cuts:
    """The coarse grid of the preconditioner's global level."""
    width = _LEAST_WIDTH
    while math.prod(counts := [max(1, n // width) for n in grid.shape]) > _MOST_NODES:
        width += 1
    pairs = zip(grid.shape, counts, strict=True)
    return tuple(tuple(k * n // count for k in range(count + 1)) for n, count in pairs)


class Hats:
    """P on the nodes of a box of cells. `box` holds the coarse nodes whose hats reach them."""

    def __init__(self, cuts: Cuts, cells: Box) -> None:
        ends = list(zip(cuts, *cells, strict=True))
        self.box = Box(
            tuple(int(np.searchsorted(line, lo, "right")) - 1 for line, lo, _ in ends),
            tuple(int(np.searchsorted(line, hi)) + 1 for line, _, hi in ends),
        )
        windows = zip(cuts, cells.corners.slices, self.box.slices, strict=True)
        self._lines = [_line(line)[rows, columns] for line, rows, columns in windows]

    def restrict(self, loads: Values) -> Values:
        """Pᵀ times a stack of loads."""
        axes = list(enumerate(self._lines))
        return np.stack([_along_axes(load, [(a, line.T) for a, line in axes]) for load in loads])

    def prolong(self, coefficients: Values, plus: Values | None = None) -> Values:
        """P times a stack of values on all coarse nodes, added to `plus`."""
        axes = list(enumerate(self._lines))[::-1]
        values = np.stack([_along_axes(each[self.box.slices], axes) for each in coefficients])
        return values if plus is None else np.add(values, plus, out=values)

    def galerkin(self, problem: Problem) -> Values:
        """These cells' contribution to PᵀAP, as `[offset, *node]`, and last the scale of its rows.

        Hats three nodes apart do not meet, so A is applied to 3^dim sums of them.
        """
        box, offsets = self.box, forward_offsets(len(self._lines))
        stencil = np.zeros((len(offsets) + 1, *box.shape), problem.dtype)
        for colour in Box.whole(tuple(min(3, n) for n in box.shape)).indices():
            chosen = np.zeros((1, *box.hi))
            chosen[0][box.slices][tuple(slice(k, None, 3) for k in colour)] = 1.0
            (product,) = self.restrict(problem.apply(self.prolong(chosen)[0])[None])
            for entries, offset in zip(stencil, offsets, strict=False):
                rows = tuple(slice(k % 3, None, 3) for k in np.subtract(colour, offset))
                entries[rows] = product[rows]
        stencil[-1] = self.restrict(problem.diagonal()[None])[0]
        return stencil


class HatSolver:
    """A factorisation of PᵀAP. Raises `SolveError` if that is singular."""

    def __init__(
        self, grid: Grid, cuts: Cuts, floats: bool, parts: list[Box], *contributions: Values
    ) -> None:
        """Each part, a box of cells, contributes its `Hats.galerkin`."""
        coarse = self._grid = replace(grid, shape=tuple(len(line) - 1 for line in cuts))
        self._boxes = [Hats(cuts, part).box for part in parts]
        stencil = self._sum(contributions)
        self._is_real, self._solver = stencil.dtype.kind != "c", None
        if coarse.free.size:
            self._scales = coarse.fold(stencil[-1]).real[coarse.free.slices].ravel() ** -0.5
            upper = assemble_stencil(coarse, forward_offsets(grid.dim), stencil[:-1])
            scaled(upper, self._scales)
            upper.data[0] += floats  # for a load that sums to zero, a node held at zero
            self._solver = CheckedSolver(upper, _SINGULAR)

    def solve(self, *contributions: Values) -> Values:
        """From each part's contribution to a stack of Pᵀb, to the values on all coarse nodes."""
        loads = self._grid.fold(self._sum(contributions))
        return by_parts(self._inverse, loads) if self._is_real else self._inverse(loads)

    def _inverse(self, loads: Values) -> Values:
        free, values = self._grid.free, np.zeros_like(loads)
        if self._solver is not None:
            right = self._scales * loads[free.last_axes].reshape(len(loads), -1)
            solved = self._scales * self._solver.solve(right.T).T
            values[free.last_axes] = solved.reshape(-1, *free.shape)
        return self._grid.unfold(values)

    def _sum(self, contributions: tuple[Values, ...]) -> Values:
        total = np.zeros((len(contributions[0]), *self._grid.nodes.shape), contributions[0].dtype)
        for box, contribution in zip(self._boxes, contributions, strict=True):
            total[box.last_axes] += contribution
        return total


class BilinearSolver:
    """The paper's baseline, u = u₀ + Pc, where u₀ carries the Dirichlet values."""

    def __init__(self, problem: Problem, cuts: Cuts) -> None:
        self._problem, self._cuts, grid = problem, cuts, problem.grid
        self._hats = Hats(cuts, grid.cells)
        galerkin = self._hats.galerkin(problem)
        self._solver = HatSolver(grid, cuts, problem.floats, [grid.cells], galerkin)

    def solve(self, b: Values, u: Values) -> None:
        """Fill the free nodes of u, which holds the Dirichlet values and is zero elsewhere.

        u₀ falls to zero across a whole element. Falling across one cell, it would leave an error
        that no coarse function can take back.
        """
        free, hats = self._problem.grid.free.slices, self._hats
        u[free] = hats.prolong(u[np.ix_(*self._cuts)][None])[0][free]
        load = hats.restrict(self._problem.residual(b, u)[None])
        u[free] += hats.prolong(self._solver.solve(load))[0][free]


def _line(cuts: Index) -> sparse.csr_array:
    """The hat functions of a line's coarse nodes, (nodes, coarse nodes).

    >>> _line((0, 1, 3)).toarray().T.tolist()
    [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.5, 0.0], [0.0, 0.0, 0.5, 1.0]]
    """
    nodes = np.arange(cuts[-1] + 1)
    place = np.interp(nodes, cuts, np.arange(len(cuts)))
    left = np.minimum(place.astype(int), len(cuts) - 2)
    where = np.tile(nodes, 2), np.concatenate([left, left + 1])
    return sparse.csr_array((np.concatenate([left + 1 - place, place - left]), where))


def _along_axes(values: Values, matrices: list[tuple[int, sparse.sparray]]) -> Values:
    """Multiply by one matrix along each of these axes in turn."""
    for axis, matrix in matrices:
        lines = np.moveaxis(values, axis, 0)
        product = matrix @ lines.reshape(len(lines), -1)
        values = np.moveaxis(product.reshape(-1, *lines.shape[1:]), 0, axis)
    return values
