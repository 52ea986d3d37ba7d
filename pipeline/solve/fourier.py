"""The Fourier method."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ...numerics.arrays import Values
from ...numerics.fem.loads import Boundary, Loads
from ...numerics.krylov.vectors import Partition
from ...numerics.solvers.fourier import FourierSolver, GivesUp
from ...numerics.solvers.result import SolveResult, StopReason
from ...numerics.solvers.tiered import Deflation
from ..resources.estimates import check_fits
from .job import Attempt, Attempts, Method, progress_text, rounding_message
from .solution import LoadData, assemble_loads

_FEW_STEPS = 150  # a method that costs no more for each source is not worth trying to beat
_TRIAL = 0.12  # the fraction of the budget that is spent before judging the convergence
_EARLY, _EARLY_MARGIN = 0.6, 2.5  # up to that fraction, a projection can be so many times too high


class Fourier(Method):
    name, title, is_trial = "fourier", "the Fourier method", True

    def refusal(self) -> str | None:
        if self.job.operator.ignores_constants:
            return None
        return "no Robin face" if self.job.problem.reaction is None else "no reaction term"

    def cost(self) -> float:
        return _FEW_STEPS * self.job.sources

    def solve(self, cases: list[Loads], start: Values | None, budget: float) -> Attempts:
        check_fits(self.job.problem, self.name, self.job.sources)
        self.job.describe()
        sources = [loads.part(k, k + 1) for loads in cases for k in range(len(loads.sources))]
        for k, loads in enumerate(sources):
            yield self._attempt(loads, partial(_is_worth_leaving, budget, len(sources) - k))

    def _attempt(self, loads: Loads, gives_up: GivesUp) -> Attempt:
        operator, boundary, tol = self.job.operator, loads.boundary, cast(float, self.job.plan.tol)
        b, data = self._load(loads)
        is_blocked = b is None and boundary.is_blocked
        u = _first_guess(boundary, loads.dtype)
        scale = operator.norm(u) if is_blocked else None
        result = FourierSolver(operator, b, u, tol, scale).solve(gives_up)
        self.spent += result.steps
        if is_blocked and result.stop == StopReason.REACHED:
            operator.islands().flatten(result.u, boundary.slope)
            result = replace(result, terms=())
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
        stall = f"The Fourier method stalled at {progress_text(result)}, short of tol={tol:g}."
        if not self.job.is_q1:
            return stall
        survey = self.job.survey
        cause = (
            survey.likely_cause() or f"The likely cause is the contrast of {survey.contrast:.3g}."
        )
        return f"{stall} {cause} Use the method multiscale or direct, if the problem fits."


def _first_guess(boundary: Boundary, dtype: np.dtype) -> Values:
    """The uniform medium's answer to the boundary data.

    It is harmonic in an insulator, and so is every correction.
    """
    u = boundary.lifting(dtype)
    if boundary.slope is None and not boundary.is_zero:
        uniform = boundary.problem.uniform()
        u -= uniform.laplacian().solve(uniform.grid.fold(uniform.apply(u)))
    return u


def _is_worth_leaving(budget: float, sources: int, steps: int, left: float) -> bool:
    """Whether to give up, with so many steps taken and likely left on the first of `sources`."""
    left, margin = (steps + left) * sources - steps, _EARLY_MARGIN if steps < _EARLY * budget else 1
    return steps >= min(_TRIAL * budget, 200) and (left > margin * budget or steps > 2 * budget)
