"""What the Fourier method and multigrid share: conjugate gradients on one source after another."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ...numerics.arrays import Values
from ...numerics.fem.loads import Boundary, Loads
from ...numerics.krylov.vectors import DistributedOperator, Partition
from ...numerics.solvers.controlled import CgPreconditioner, CgSolver, GivesUp
from ...numerics.solvers.result import SolveResult, StopReason
from ...numerics.solvers.tiered import Deflation
from .job import Attempt, Attempts, Method, opening, progress_text, rounding_message
from .solution import LoadData, assemble_loads

_TRIAL = 0.12  # the fraction of the budget that is spent before judging the convergence
_EARLY, _EARLY_MARGIN = 0.6, 2.5  # up to that fraction, a projection can be so many times too high


class Trial(Method):
    """Conjugate gradients with a preconditioner of the method's own. They give up when too slow."""

    is_trial = True
    step_cost = 1.0  # in steps of the Fourier method

    @abstractmethod
    def preconditioner(self, tol: float) -> CgPreconditioner:
        """M for the next source."""

    def complete(self, u: Values, tol: float) -> None:
        """Set what the iteration has left open in u."""

    def solve(self, cases: list[Loads], start: Values | None, budget: float) -> Attempts:
        self.job.describe()
        sources = [loads.part(k, k + 1) for loads in cases for k in range(len(loads.sources))]
        for k, loads in enumerate(sources):
            gives_up = partial(_is_worth_leaving, budget / self.step_cost, len(sources) - k)
            yield self._attempt(loads, gives_up)

    def _attempt(self, loads: Loads, gives_up: GivesUp) -> Attempt:
        operator, boundary, tol = self.job.operator, loads.boundary, cast(float, self.job.plan.tol)
        b, data = self._load(loads)
        is_blocked = b is None and boundary.is_blocked
        u = _first_guess(boundary, loads.dtype)
        scale = operator.norm(u) if is_blocked else None
        whole = DistributedOperator.whole(operator)
        vectors = None if b is None else whole.partition.loads(b), whole.partition.values(u)
        result = CgSolver(whole, self.preconditioner(tol), *vectors, tol, scale).solve(gives_up)
        self.steps += result.steps
        self.spent += result.steps * self.step_cost
        if is_blocked and result.stop == StopReason.REACHED:
            operator.islands().flatten(result.u, boundary.slope)
            result = replace(result, terms=())
        if result.stop != StopReason.STALLED:
            for values in (result.u, *result.terms[:1]):
                self.complete(values, tol)
        moved = _first_guess(boundary, loads.dtype)
        moved -= result.u
        start_error = operator.norm(moved) / (scale or operator.norm(result.u) or 1.0)
        result = replace(result, start_error=start_error)
        return Attempt(self.name, data, result, self._failure(result, tol))

    def _load(self, loads: Loads) -> tuple[Values | None, LoadData]:
        """b, less the little by which it may fail to balance on what floats."""
        operator = self.job.operator
        if loads.is_unloaded:
            return None, LoadData(loads.boundary, {})
        (b,), (data,) = assemble_loads(loads)
        operator.grid.fold(b)
        if operator.sector.has_zeros:
            partition = Partition(operator.grid)
            deflation = Deflation(partition, operator.islands())
            b -= deflation.project(partition.loads(b), is_load=True).gather()
        elif operator.floats:
            operator.grid.balance(b)
        return b, data

    def _failure(self, result: SolveResult, tol: float) -> str | None:
        if result.stop == StopReason.REACHED:
            return None
        if result.stop == StopReason.ROUNDING:
            return f"{rounding_message(result, tol)} The other methods may get further."
        stall = f"{opening(self)} stalled at {progress_text(result)}, short of tol={tol:g}."
        if not self.job.is_q1:
            return stall
        survey = self.job.survey
        cause = (
            survey.likely_cause() or f"The likely cause is the contrast of {survey.contrast:.3g}."
        )
        return f"{stall} {cause} Use the method multiscale or direct, if the problem fits."


def _first_guess(boundary: Boundary, dtype: np.dtype) -> Values:
    """The uniform medium's answer to the boundary data."""
    u = boundary.lifting(dtype)
    if boundary.slope is None and not boundary.is_zero:
        uniform = boundary.problem.uniform()
        u -= uniform.laplacian().solve(uniform.grid.fold(uniform.apply(u)))
    return u


def _is_worth_leaving(budget: float, sources: int, steps: int, left: float) -> bool:
    """Whether to give up, with so many steps taken and likely left on the first of `sources`."""
    left, margin = (steps + left) * sources - steps, _EARLY_MARGIN if steps < _EARLY * budget else 1
    return steps >= min(_TRIAL * budget, 200) and (left > margin * budget or steps > 2 * budget)
