"""The paper's baseline: the Galerkin solution in the Q1 functions of the coarse grid.

With those functions as the columns of P, and A the stiffness matrix of the true σ,

    (PᵀAP) c = Pᵀ(b − A·u₀),    u = u₀ + Pc,

where u₀ carries the Dirichlet values.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse

from ..arrays import Index, Values, by_parts
from ..fem.problem import Problem
from ..grids.assembly import upper_triangle
from ..linalg.sparse_direct import CheckedSolver, scaled

_SINGULAR = "The Q1 matrix of this coarse grid is singular: its positive and negative parts cancel."


class BilinearSolver:
    """A factorisation of PᵀAP, for coarse nodes at `cuts` as in `Scheme`. Trilinear in 3D."""

    def __init__(self, problem: Problem, cuts: tuple[Index, ...]) -> None:
        self._problem, self._cuts, grid = problem, cuts, problem.grid
        self._hats = [hats(line) for line in cuts]
        coarse = replace(grid, shape=tuple(len(line) - 1 for line in cuts))
        lines = map(_joined, self._hats, grid.wraps)
        free = zip(lines, grid.free.slices, coarse.free.slices, strict=True)
        self._p = _product([line[rows, columns] for line, rows, columns in free])
        self._solver = None
        if coarse.free.size:
            self._scales = (self._p.power(2).T @ problem.node_scales().ravel() ** -2) ** -0.5
            upper = scaled(upper_triangle(self._galerkin(problem)), self._scales)
            upper.data[0] += problem.floats  # for a load that sums to zero, a node held at zero
            self._solver = CheckedSolver(upper, _SINGULAR)

    def solve(self, b: Values, u: Values) -> None:
        """Fill the free nodes of u, which holds the Dirichlet values and is zero elsewhere.

        u₀ falls to zero across a whole element. Falling across one cell, it would leave an error
        that no coarse function can take back.
        """
        free = self._problem.grid.free
        interpolated = _product(self._hats) @ u[np.ix_(*self._cuts)].ravel()
        u[free.slices] = interpolated.reshape(u.shape)[free.slices]
        if self._solver is not None:
            load = self._p.T @ self._problem.residual(b, u)[free.slices].ravel()
            solve, right = self._solver.solve, (self._scales * load)[None]
            c = (
                solve(right[0])
                if u.dtype == self._problem.dtype
                else by_parts(lambda parts: solve(parts.T).T, right)[0]
            )
            u[free.slices] += (self._p @ (self._scales * c)).reshape(free.shape)

    def _galerkin(self, problem: Problem) -> sparse.csr_array:
        upper = problem.assemble()
        half = self._p.T @ (upper - sparse.diags_array(upper.diagonal() / 2)) @ self._p
        return half + half.T


def hats(cuts: Index) -> sparse.csr_array:
    """The hat functions of a line's coarse nodes, (nodes, coarse nodes).

    >>> hats((0, 1, 3)).toarray().T.tolist()
    [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.5, 0.0], [0.0, 0.0, 0.5, 1.0]]
    """
    nodes = np.arange(cuts[-1] + 1)
    return sparse.csr_array(np.transpose([np.interp(nodes, cuts, e) for e in np.eye(len(cuts))]))


def _joined(line: sparse.csr_array, wraps: bool) -> sparse.csr_array:
    """On a periodic axis the last hat function is part of the first."""
    count = line.shape[1]
    return line @ (sparse.eye_array(count) + wraps * sparse.eye_array(count, k=1 - count)).tocsr()


def _product(lines: list[sparse.csr_array]) -> sparse.csr_array:
    return reduce(lambda slow, fast: sparse.kron(slow, fast, format="csr"), lines)
