"""The direct solve of Q1 on the pixel grid: the reference that all others are measured against."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Values
from ..fem.factor import Factorisation
from ..fem.problem import Problem
from ..fem.tiers import Tiers
from ..krylov.vectors import DistributedOperator, DistributedVector, Partition
from ..linalg.threads import threads_for
from .iterative import KRYLOV_BYTES, GmresSolver, random_error
from .result import NOTABLE_FLUX, SolveResult, StopReason
from .tiered import RescaledOperator, solve_in_tiers

_STEPS = 6
_EXACT, _EXACT_IN_TIERS = 1e-12, 1e-11


class PixelGridSolver:
    """A factorisation of A, or of the softened A. Raises `SolveError(singular)` if it has none."""

    def __init__(self, problem: Problem, singular: str) -> None:
        self._problem, grid, tiers = problem, problem.grid, Tiers.of(problem)
        self._partition = Partition(grid)
        self._rescaled = RescaledOperator(problem, tiers, self._partition) if tiers else None
        softened = self._rescaled.softened if self._rescaled else problem
        if grid.free.size:
            self._inverse = Factorisation(softened, singular, threads_for(grid.nodes.size))
        vectors = KRYLOV_BYTES // (grid.nodes.size * problem.dtype.itemsize)
        self._gmres = GmresSolver(
            vectors, partial(random_error, DistributedOperator.whole(softened))
        )

    def solve(self, b: Values, u: Values, slope: int | None) -> SolveResult:
        """Solve for the free nodes of u, which may be overwritten. `slope` is the `Boundary`'s."""
        if not self._problem.grid.free.size:
            return SolveResult(self._partition.values(u), 0.0, 0.0, 0, StopReason.REACHED, (), True)
        if (rescaled := self._rescaled) is None:
            return self._refined(b, u)
        loads, starts = [rescaled.partition.loads(b)], [rescaled.partition.values(u)]
        (result,) = solve_in_tiers(
            self._gmres,
            rescaled,
            self._precondition,
            loads,
            starts,
            b.dtype,
            slope,
            _EXACT_IN_TIERS,
        )
        has_stalled = result.stop == StopReason.STALLED
        return replace(result, steps=0, stop=result.stop if has_stalled else StopReason.REACHED)

    def _refined(self, b: Values, u: Values) -> SolveResult:
        """The result of iterative refinement, whose last correction measures its error.

        The assembled matrix is only good to rounding times the contrast. So its solution is
        corrected with residuals from `Problem.apply`, which does not have that error.
        """
        problem, norm, error = self._problem, self._problem.norm, math.inf
        for _ in range(_STEPS):
            terms = u, self._inverse(problem.residual(b, u)[None])[0]
            u = np.add(*terms)
            before, error = error, norm(terms[1]) / (norm(u) or 1.0)
            if error <= _EXACT or error > before / 2:
                break
        is_notable = error * problem.sector.flux_gain > NOTABLE_FLUX
        total, *kept = map(self._partition.values, (u, *terms) if is_notable else (u,))
        return SolveResult(total, error, math.nan, 0, StopReason.REACHED, tuple(kept))

    def _precondition(self, loads: list[DistributedVector]) -> list[DistributedVector]:
        block = self._problem.grid.fold(np.stack([load.gather() for load in loads]))
        return list(map(loads[0].partition.values, self._inverse(block)))
