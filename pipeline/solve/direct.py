"""The direct method: a sparse factorisation of the pixel-grid matrix."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ...numerics.fem.loads import Loads
from ...numerics.fem.problem import Problem
from ...numerics.krylov.vectors import DistributedVector, PartedOperator, Partition
from ...numerics.solvers.direct import PixelGridSolver
from ...numerics.solvers.proof import Prover
from ...numerics.solvers.result import SolveResult, StopReason
from ...numerics.solvers.system import assemble_loads, lifting
from ...numerics.volumes.direct import VolumeSolver
from ...numerics.volumes.operator import Volumes
from ..build.diagnosis import check_not_antisymmetric, singular_message, survey_of
from ..resources.estimates import check_direct_fits, direct_fits, relative_steps
from .delivery import deliver
from .job import Attempt, Attempts, Method, Plan, rounding_message, solutions_of
from .slabs import check_remote_balance
from .solution import LoadData, Solution

_ACCEPTED = 1e-6  # a solution that cannot be corrected to this error is not returned
_STEPS = {2: 270, 3: 300}  # by dimension, before the dense work on separators


class Direct(Method):
    """One factorisation serves all sources."""

    name, title = "direct", "the direct solve"

    def cost(self) -> float:
        problem, grid = self.job.problem, self.job.problem.grid
        if not direct_fits(problem) or self.job.stays_on_workers:
            return math.inf
        *thin, middle, _ = sorted(grid.nodes.shape)
        separators = math.prod(thin) ** 2 * middle * 2 ** len(grid.periodic)
        return relative_steps(problem, (_STEPS[grid.dim] + separators / 150) * grid.nodes.size)

    def solve(self, cases: list[Loads], start: DistributedVector | None, budget: float) -> Attempts:
        job, allowed = self.job, self.job.plan.tol or _ACCEPTED
        check_direct_fits(job.problem, job.sources)
        solver: PixelGridSolver | VolumeSolver
        if isinstance(job.operator, Volumes):
            solver, singular = VolumeSolver(job.operator), ""
        else:
            solver = PixelGridSolver(job.problem, singular := singular_message(job.survey))
        self.spent = self.cost()
        whole = PartedOperator(job.operator, Partition(job.operator.grid))
        for loads in cases:
            for b, data, result in _results(solver, loads, whole.partition):
                if result is None:
                    yield Attempt(None, None, singular)
                    continue
                if not result.guaranteed:
                    result = _measured(whole, result, loads, b, allowed)
                failure = rounding_message(result, allowed) if result.error > allowed else None
                yield deliver(job.plan, self.name, whole, data, result, failure)


def direct_solutions(problem: Problem, loads: Loads) -> list[Solution]:
    """The reference solutions, with no tolerance, bound or first guess."""
    check_not_antisymmetric(problem)
    check_remote_balance(loads, lambda: None)
    singular = singular_message(survey_of(problem))
    whole, plan = PartedOperator(problem, Partition(problem.grid)), Plan(Direct.name, None)
    solutions = solutions_of(
        deliver(plan, Direct.name, whole, data, result) if result else Attempt(None, None, singular)
        for _, data, result in _results(PixelGridSolver(problem, singular), loads, whole.partition)
    )
    return [replace(solution, multiscale_error=None) for solution in solutions]


def _results(
    solver: PixelGridSolver | VolumeSolver, loads: Loads, whole: Partition
) -> Iterator[tuple[DistributedVector, LoadData, SolveResult | None]]:
    """Each source's load and result. There is none if the matrix is too near singular for it."""
    boundary, (stack, totals) = loads.boundary, assemble_loads(loads, whole)
    for b, face_loads in zip(stack.gather(), totals, strict=True):
        result = solver.solve(b, lifting(boundary, whole, b.dtype).gather(), boundary.slope)
        is_sound = result.stop == StopReason.REACHED and result.error <= _ACCEPTED
        yield whole.loads(b), LoadData(boundary, face_loads), result if is_sound else None


def _measured(
    operator: PartedOperator, result: SolveResult, loads: Loads, b: DistributedVector, tol: float
) -> SolveResult:
    """The result with the first guess's error, and with a bound if one is within `tol`."""
    if (proven := Prover(operator).proven(result, b)) and proven.error <= tol:
        result = proven
    moved = operator.norm(result.u, lifting(loads.boundary, operator.partition, loads.dtype))
    return replace(result, start_error=moved / (operator.norm(result.u) or moved or 1.0))
