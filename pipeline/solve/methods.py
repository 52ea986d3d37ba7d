"""One door to the three methods, and the choice among them.

`auto` starts with the Fourier method, whose first steps cost little and show how fast it will
converge. It moves on as soon as the steps that are left would cost more than another method.
"""

import math
from dataclasses import dataclass, field
from typing import cast

from ...numerics.arrays import Values
from ...numerics.errors import InputError, SolveError, StoreError
from ...numerics.fem.loads import Loads
from ...numerics.solvers.result import StopReason
from ..build.offline import Report, examine
from ..resources.costs import check_fits, direct_steps, multiscale_steps
from .attempts import Attempt, have_failed, solutions_of
from .direct import DirectSolver
from .fourier import FourierSolver, check_fourier_applies
from .multiscale import multiscale_attempts
from .plan import Plan
from .solution import Solution, refined
from .stalls import fourier_message

_TRIAL = 0.12  # the share of the next method's cost that is spent before judging the convergence
_EARLY, _EARLY_MARGIN = 0.6, 2.5  # up to that share, a projection can be so many times too high
FEW_STEPS = 150  # a direct solve that costs no more is not worth trying to beat


@dataclass
class Solved:
    solutions: list[Solution] = field(default_factory=list)
    report: Report = field(default_factory=lambda: Report(0, 0))
    steps: float = 0.0  # what they have cost, in Fourier steps


def solve_by(plan: Plan, cases: list[Loads]) -> Solved:
    """Solve every source of these cases, which are of one problem.

    If a source fails, the others of its case are solved before the `SolveError`.
    """
    problem = cases[0].boundary.problem
    if plan.method == "multiscale":
        attempts, report = multiscale_attempts(cases, plan)
        solutions = [each for case in attempts for each in solutions_of(case)]
        return Solved(solutions, report, multiscale_steps(problem, plan.settings, on_cluster=True))
    if plan.method == "fourier":
        check_fourier_applies(problem)
    if plan.method != "auto":
        check_fits(problem, plan.method, _count(cases))
    return _Route(plan, cases).follow()


def is_worth_leaving(steps: int, left: float, other: float) -> bool:
    """Whether a Fourier solve should give way to one that costs `other` steps."""
    margin = _EARLY_MARGIN if steps < _EARLY * other else 1.0
    return steps >= min(_TRIAL * other, 200) and (left > margin * other or steps > 2 * other)


def _count(cases: list[Loads]) -> int:
    return sum(len(loads.sources) for loads in cases)


class _Route:
    """Each method takes the sources that those before it have left."""

    def __init__(self, plan: Plan, cases: list[Loads]) -> None:
        self._plan, self._cases, self._problem = plan, list(cases), cases[0].boundary.problem
        self._solved = Solved()
        self._attempts: list[Attempt] = []  # at the first case's earlier sources
        self._start: Values | None = None  # the next source's iterate so far
        self._costs = {
            "direct": direct_steps(self._problem),
            "multiscale": multiscale_steps(
                self._problem, plan.settings, on_cluster=plan.execution.may_be_remote
            )
            if plan.method == "auto" and plan.may_build
            else math.inf,
        }
        self._survey = examine(self._problem, plan.execution)

    def follow(self) -> Solved:
        if self._plan.method == "auto":
            self._choose()
        elif self._plan.method == "fourier":
            self._fourier(math.inf)
        else:
            self._direct()
        return self._solved

    def _choose(self) -> None:
        costs, tell = self._costs, self._plan.execution.log.tell
        other = "direct" if costs["direct"] < costs["multiscale"] else "multiscale"
        if not self._problem.ignores_constants:
            reason = "the Fourier method takes no reaction term or Robin face"
        elif costs["direct"] <= FEW_STEPS * _count(self._cases):
            reason = "at this size it is the quickest"
        else:
            check_fits(self._problem, "fourier", _count(self._cases))
            steps = self._fourier(costs[other])
            if not self._cases:
                tell(f"Method: fourier, since it converged in {steps:,} steps")
                return
            reason = f"the Fourier method was converging too slowly after {steps:,} steps"
        if other == "direct":
            tell(f"Method: direct, since {reason}")
            self._direct()
            return
        rival = "take longer" if costs["direct"] < math.inf else "not fit"
        tell(f"Method: multiscale, since {reason}, and the direct solve would {rival}")
        try:
            failure = self._multiscale()
        except (InputError, SolveError, StoreError) as error:
            if costs["direct"] == math.inf:
                raise
            failure = str(error)
        if failure:
            tell(f"Method: direct, since the multiscale method failed. {failure.split('. ')[0]}")
            self._direct()

    def _fourier(self, other: float) -> int:
        """Returns the steps. It leaves the cases that would cost more than `other` steps."""
        tol, cases, steps = cast(float, self._plan.tol), self._cases, 0
        solver = FourierSolver(self._problem, tol)

        def gives_up(taken: int, left: float) -> bool:
            return is_worth_leaving(taken, (taken + left) * _count(cases) - taken, other)

        while cases:
            given, result = solver.solve(cases[0].part(0, 1), gives_up)
            steps += result.steps
            if result.outcome != StopReason.REACHED and other < math.inf:
                self._start = result.u if math.isfinite(result.start_error) else None
                break
            failure = None
            if result.outcome != StopReason.REACHED:
                failure = fourier_message(result, tol, self._survey)
            self._take([Attempt(refined(given, result, 0, "fourier"), failure)])
        self._solved.steps += steps
        return steps

    def _direct(self) -> None:
        solver = DirectSolver(self._problem, self._survey)
        while self._cases:
            self._take(solver.solve_to(self._cases[0], self._plan.tol))
        self._solved.steps += self._costs["direct"]

    def _multiscale(self) -> str | None:
        """If the direct solve fits, a case with a failure is left to it. Returns that failure."""
        cases, self._solved.report = multiscale_attempts(
            self._cases, self._plan, self._survey, self._start
        )
        self._solved.steps += self._costs["multiscale"]
        for attempts in cases:
            if have_failed(attempts) and self._costs["direct"] < math.inf:
                return next(each.failure for each in attempts if each.failure)
            self._take(attempts)
        return None

    def _take(self, attempts: list[Attempt]) -> None:
        """Those at the first case's next sources. A failure is raised once it has none left."""
        self._attempts += attempts
        self._cases[0] = self._cases[0].part(len(attempts), None)
        if not self._cases[0].sources:
            self._solved.solutions += solutions_of(self._attempts)
            del self._cases[0], self._attempts[:]
