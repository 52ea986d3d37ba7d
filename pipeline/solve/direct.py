"""Solutions by a sparse factorisation of the pixel-grid matrix."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...numerics.arrays import Values
from ...numerics.fem.loads import Boundary, Loads
from ...numerics.fem.problem import Problem
from ...numerics.fem.tiers import Tiers
from ...numerics.krylov.vectors import DistributedVector, Partition
from ...numerics.media.findings import Survey
from ...numerics.media.interfaces import survey
from ...numerics.solvers.direct import PixelGridSolver
from ...numerics.solvers.iterative import Refiner, random_error
from ...numerics.solvers.proof import Prover
from ...numerics.solvers.result import SolveResult, StopReason
from ...numerics.solvers.tiered import Rescaled, refine_in_tiers
from ..build.diagnosis import check_not_antisymmetric, singular_message
from ..resources.placement import krylov_vectors
from .attempts import Attempt, solutions_of
from .solution import LoadData, Solution, assemble_loads, refined
from .stalls import rounding_message

_AIM = 1e-11
_ACCEPTED = 1e-6  # a solution that cannot be corrected to this error is not returned


def direct_solutions(problem: Problem, loads: Loads) -> list[Solution]:
    """One factorisation serves all sources."""
    return solutions_of(DirectSolver(problem).solve(loads))


class DirectSolver:
    def __init__(self, problem: Problem, found: Survey | None = None) -> None:
        check_not_antisymmetric(problem)
        self._singular = singular_message(found or survey(problem.sigma))
        self._problem, tiers = problem, Tiers.of(problem)
        self._equations = Rescaled(problem, tiers, Partition(problem.grid)) if tiers else None
        softened = self._equations.softened if self._equations else problem
        self._factor = PixelGridSolver(softened, self._singular)
        self._refiner = Refiner(krylov_vectors(problem), partial(random_error, softened))

    def solve(self, loads: Loads) -> list[Attempt]:
        def attempt(b: Values, given: LoadData) -> Attempt:
            if (result := self._solved(loads.boundary, b)) is None:
                return Attempt(None, self._singular)
            return Attempt(replace(refined(given, result, 0, "direct"), multiscale_error=None))

        return list(map(attempt, *assemble_loads(loads)))

    def solve_to(self, loads: Loads, tol: float | None) -> list[Attempt]:
        """As `run` gives them: with a bound if there is one, and failed unless within `tol`."""
        problem, boundary = self._problem, loads.boundary
        prover, allowed = Prover(problem), tol or _ACCEPTED

        def attempt(b: Values, given: LoadData) -> Attempt:
            if (result := self._solved(boundary, b)) is None:
                return Attempt(None, self._singular)
            if (proven := prover.proven(result, b)) and proven.error <= allowed:
                result = proven
            moved = problem.norm(result.u - boundary.lifting(b.dtype))
            result = replace(result, start_error=moved / (problem.norm(result.u) or moved or 1.0))
            failure = rounding_message(result, allowed) if result.error > allowed else None
            return Attempt(refined(given, result, 0, "direct"), failure)

        return list(map(attempt, *assemble_loads(loads)))

    def _solved(self, boundary: Boundary, b: Values) -> SolveResult | None:
        """None if the matrix is too near singular for this load."""
        equations, u = self._equations, boundary.lifting(b.dtype)
        if equations:  # the factor is only that of a neighbouring problem
            loads, starts = [DistributedVector([b])], [DistributedVector([u])]
            (result,) = refine_in_tiers(
                self._refiner,
                equations,
                self._inverse,
                loads,
                starts,
                b.dtype,
                boundary.slope,
                _AIM,
            )
        else:
            result = SolveResult(u, self._factor.solve(b, u), math.nan, 0, StopReason.REACHED)
        if result.outcome == StopReason.STALLED or not result.error <= _ACCEPTED:
            return None
        return replace(result, steps=0, outcome=StopReason.REACHED)

    def _inverse(self, loads: list[DistributedVector]) -> list[DistributedVector]:
        block = self._problem.grid.fold(np.stack([load.pieces[0] for load in loads]))
        return [DistributedVector([z]) for z in self._factor.inverse(block)]
