"""Solutions by the Fourier method."""

from dataclasses import replace

import numpy as np

from ...numerics.arrays import Values
from ...numerics.errors import InputError
from ...numerics.fem.loads import Boundary, Loads
from ...numerics.fem.problem import Problem
from ...numerics.grids.islands import Islands
from ...numerics.grids.laplacian import Laplacian
from ...numerics.grids.sector import Sector
from ...numerics.solvers.fourier import GivesUp, Iteration, precision_for
from ...numerics.solvers.result import SolveResult, StopReason
from .solution import LoadData, assemble_loads


def check_fourier_applies(problem: Problem) -> None:
    if not problem.ignores_constants:
        term = "Robin face" if problem.reaction is None else "reaction term"
        raise InputError(
            f"The Fourier method takes no {term}. Use the method multiscale, direct or auto."
        )


class FourierSolver:
    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem, self._tol, self._sector = problem, tol, Sector.of([problem.sigma])
        self._laplacian = Laplacian(problem.grid, None, precision_for(self._sector, tol))

    def solve(self, loads: Loads, gives_up: GivesUp) -> tuple[LoadData, SolveResult]:
        """For one source."""
        problem, boundary = self._problem, loads.boundary
        b, given = self._load(loads)
        is_blocked = b is None and boundary.is_blocked
        u = self._first_guess(boundary, loads.dtype)
        scale = problem.norm(u) if is_blocked else None
        iteration = Iteration(problem, self._laplacian, self._sector, b, u, scale)
        result = iteration.run(self._tol, gives_up)
        if is_blocked and result.outcome == StopReason.REACHED:
            Islands(problem).flatten(result.u, boundary.slope)
            result = replace(result, remainder=None)
        moved = self._first_guess(boundary, loads.dtype)
        moved -= result.u
        start_error = problem.norm(moved) / (scale or problem.norm(result.u) or 1.0)
        return given, replace(result, start_error=start_error)

    def _load(self, loads: Loads) -> tuple[Values | None, LoadData]:
        """b, less the little by which it may fail to balance on what floats."""
        problem = self._problem
        if loads.is_unloaded:
            return None, LoadData(loads.boundary, {})
        (b,), (given,) = assemble_loads(loads)
        problem.grid.fold(b)
        if self._sector.has_zeros:
            b -= Islands(problem).project(b)
        elif problem.floats:
            problem.grid.balance(b)
        return b, given

    def _first_guess(self, boundary: Boundary, dtype: np.dtype) -> Values:
        """The uniform medium's answer to the boundary data.

        It is harmonic in an insulator, and so is every correction.
        """
        grid, u = boundary.grid, boundary.lifting(dtype)
        if boundary.slope is None and not boundary.is_zero:
            uniform = Problem(grid, np.broadcast_to(1.0, grid.shape))
            u -= Laplacian(grid).solve(grid.fold(uniform.apply(u)))
        return u
