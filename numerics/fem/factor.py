"""The inverse of a problem's matrix, by a sparse factorisation."""

import numpy as np

from ..arrays import Values, by_parts
from ..linalg.sparse_direct import CheckedSolver, scaled
from .problem import Problem


class Factorisation:
    """A⁻¹ on a stack of folded loads, `[vector, *node]`.

    Raises `SolveError(singular)` if there is none.
    """

    def __init__(self, problem: Problem, singular: str, threads: int = 1) -> None:
        self._grid, self._is_real = problem.grid, problem.dtype.kind != "c"
        self._scales = problem.node_scales().ravel()
        upper = scaled(problem.assemble(), self._scales)
        if problem.floats:  # for a load that sums to zero, this holds the node at zero
            upper.data[upper.indptr[np.argmin(self._scales)]] += 1.0
        self._solver = CheckedSolver(upper, singular, threads)

    def __call__(self, loads: Values) -> Values:
        if loads.dtype.kind == "c" and self._is_real:
            return by_parts(self, loads)
        grid, values = self._grid, np.zeros_like(loads)
        right = self._scales * loads[grid.free.last_axes].reshape(len(loads), -1)
        solved = self._scales * self._solver.solve(right.T).T
        values[grid.free.last_axes] = solved.reshape(-1, *grid.free.shape)
        return grid.unfold(values)
