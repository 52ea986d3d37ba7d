"""The direct method: a sparse factorisation of the pixel-grid matrix."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Values
from ...numerics.fem.loads import Loads
from ...numerics.fem.problem import Problem
from ...numerics.media.interfaces import survey
from ...numerics.solvers.direct import PixelGridSolver
from ...numerics.solvers.proof import Prover
from ...numerics.solvers.result import SolveResult, StopReason
from ...numerics.volumes.direct import VolumeSolver
from ...numerics.volumes.operator import Volumes
from ..build.diagnosis import check_not_antisymmetric, singular_message
from ..resources.estimates import check_fits, direct_fits, relative_steps
from .job import Attempt, Attempts, Method, rounding_message, solutions_of
from .solution import Solution, assemble_loads

_ACCEPTED = 1e-6  # a solution that cannot be corrected to this error is not returned
_STEPS = {2: 270, 3: 300}  # by dimension, before the dense work on separators


class Direct(Method):
    """One factorisation serves all sources."""

    name, title = "direct", "the direct solve"

    def cost(self) -> float:
        problem, grid = self.job.problem, self.job.problem.grid
        if not direct_fits(problem):
            return math.inf
        *thin, middle, _ = sorted(grid.nodes.shape)
        separators = math.prod(thin) ** 2 * middle * 2 ** len(grid.periodic)
        return relative_steps(problem, (_STEPS[grid.dim] + separators / 150) * grid.nodes.size)

    def solve(self, cases: list[Loads], start: Values | None, budget: float) -> Attempts:
        job, allowed = self.job, self.job.plan.tol or _ACCEPTED
        check_fits(job.problem, self.name, job.sources)
        solver: PixelGridSolver | VolumeSolver
        if isinstance(job.operator, Volumes):
            solver, singular = VolumeSolver(job.operator), ""
        else:
            solver = PixelGridSolver(job.problem, singular := singular_message(job.survey))
        self.spent = self.cost()
        for loads in cases:
            for b, attempt in _attempts(solver, loads, singular):
                if attempt.result and not attempt.result.guaranteed:
                    result = self._measured(attempt.result, loads, b, allowed)
                    failure = rounding_message(result, allowed) if result.error > allowed else None
                    attempt = attempt._replace(result=result, failure=failure)
                yield attempt

    def _measured(
        self, result: SolveResult, loads: Loads, b: Values, allowed: float
    ) -> SolveResult:
        """The result with the first guess's error, and with a bound if one is within `allowed`."""
        operator = self.job.operator
        if (proven := Prover(operator).proven(result, b)) and proven.error <= allowed:
            result = proven
        moved = operator.norm(result.u - loads.boundary.lifting(b.dtype))
        return replace(result, start_error=moved / (operator.norm(result.u) or moved or 1.0))


def direct_solutions(problem: Problem, loads: Loads) -> list[Solution]:
    """The reference solutions, with no tolerance, bound or first guess."""
    check_not_antisymmetric(problem)
    singular = singular_message(survey(np.asarray(problem.sigma)))
    attempts = _attempts(PixelGridSolver(problem, singular), loads, singular)
    solutions = solutions_of((attempt for _, attempt in attempts), None)
    return [replace(solution, multiscale_error=None) for solution in solutions]


def _attempts(
    solver: PixelGridSolver | VolumeSolver, loads: Loads, singular: str
) -> Iterator[tuple[Values, Attempt]]:
    """Each source's load and attempt, which fails if the matrix is too near singular for it."""
    for b, data in zip(*assemble_loads(loads), strict=True):
        result = solver.solve(b, loads.boundary.lifting(b.dtype), loads.boundary.slope)
        if result.stop == StopReason.REACHED and result.error <= _ACCEPTED:
            yield b, Attempt(Direct.name, data, result)
        else:
            yield b, Attempt(Direct.name, data, None, singular)
