"""The reference: a direct solve on the pixel grid."""

import math

import numpy as np

from ..arrays import Values, by_parts
from ..fem.assembly import node_scales, upper_stiffness
from ..fem.problem import Problem
from ..linalg.sparse_direct import CheckedSolver, scaled
from ..linalg.threads import threads_for

_STEPS = 6
_EXACT = 1e-12


class PixelGridSolver:
    """A factorisation of A. Raises `SolveError(singular)` if there is none."""

    def __init__(self, problem: Problem, singular: str) -> None:
        self._problem, self._grid, self._is_real = problem, problem.grid, problem.dtype.kind != "c"
        self._scales = node_scales(problem).ravel()
        upper = scaled(upper_stiffness(problem), self._scales)
        if problem.floats:  # for a load that sums to zero, this holds the node at zero
            upper.data[upper.indptr[np.argmin(self._scales)]] += 1.0
        self._solver = CheckedSolver(upper, singular, threads_for(self._grid.nodes.size))

    def inverse(self, loads: Values) -> Values:
        """A⁻¹ on a block of folded loads, `[vector, *node]`."""
        return by_parts(self._inverse, loads) if self._is_real else self._inverse(loads)

    def solve(self, b: Values, u: Values) -> float:
        """Solve for the free nodes of u in place, and return the relative energy error left.

        The assembled matrix is only good to rounding times the contrast. So its solution is
        corrected with residuals from `Problem.apply`, which does not have that error.
        """
        problem, norm, error = self._problem, self._problem.norm, math.inf
        for _ in range(_STEPS):
            correction = self.inverse(problem.residual(b, u)[None])[0]
            u += correction
            before, error = error, norm(correction) / (norm(u) or 1.0)
            if error <= _EXACT or error > before / 2:
                break
        return error

    def _inverse(self, loads: Values) -> Values:
        free, values = self._grid.free, np.zeros_like(loads)
        right = self._scales * loads[free.last_axes].reshape(len(loads), -1)
        solved = self._scales * self._solver.solve(right.T).T
        values[free.last_axes] = solved.reshape(-1, *free.shape)
        return self._grid.unfold(values)
