"""What the Fourier method and multigrid share: conjugate gradients on one source after another."""

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from operator import getitem
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from ...numerics.fem.loads import Boundary, Loads
from ...numerics.krylov.slabs import SlabPoisson
from ...numerics.krylov.vectors import DistributedVector, PartedOperator, Partition
from ...numerics.solvers.checkpoints import SaveTimer
from ...numerics.solvers.controlled import CgSolver, GivesUp
from ...numerics.solvers.islands import Islands
from ...numerics.solvers.result import SolveResult, StopReason
from ...numerics.solvers.system import assemble_loads, balance, blocking_islands, lifting
from ...storage.archive import Archive
from ..log import Log
from .checkpoints import Iterates, open_checkpoint, recovery_archive
from .delivery import deliver
from .job import Attempt, Attempts, Method, opening, progress_text, rounding_message
from .slabs import Slabs
from .solution import LoadData

if TYPE_CHECKING:
    from distributed import Client

_TRIAL = 0.12  # the fraction of the budget that is spent before judging the convergence
_EARLY, _EARLY_MARGIN = 0.6, 2.5  # up to that fraction, a projection can be so many times too high
_TELL = 10.0  # seconds between lines of progress


class Trial(Method):
    """Conjugate gradients with a preconditioner of the method's own. They give up when too slow."""

    is_trial = True
    step_cost = 1.0  # in steps of the Fourier method

    @abstractmethod
    def solver(self, operator: PartedOperator, tol: float) -> Callable[..., CgSolver]:
        """A `CgSolver` for the next source, which still lacks its arguments from b on."""

    def complete(self, u: DistributedVector, tol: float) -> None:
        """Set what the iteration has left open in u."""

    def workers(self) -> "tuple[Client | None, int]":
        """The cluster to run on, if any, and the threads that it must have."""
        return None, 1

    def solve(self, cases: list[Loads], start: DistributedVector | None, budget: float) -> Attempts:
        job, (client, fewest) = self.job, self.workers()
        archive = open_checkpoint(job.plan.checkpoint, job.problem, job.plan.store)
        job.describe()
        sources = [loads.part(k, k + 1) for loads in cases for k in range(len(loads.sources))]
        with ExitStack() as stack:
            if client:  # a lost worker takes its pieces with it
                archive = stack.enter_context(recovery_archive(archive, Path.cwd()))
            slabs = stack.enter_context(Slabs(job.operator, client, archive.root, fewest))
            for k, loads in enumerate(sources):
                gives_up = partial(_is_worth_leaving, budget / self.step_cost, len(sources) - k)
                yield slabs.run(partial(self._attempt, loads, archive, gives_up, budget < math.inf))

    def _attempt(
        self,
        loads: Loads,
        archive: Archive,
        gives_up: GivesUp,
        has_successor: bool,
        operator: PartedOperator,
    ) -> Attempt:
        plan, boundary, partition = self.job.plan, loads.boundary, operator.partition
        b, data = _load(loads, operator)
        islands, tol = None if b else blocking_islands(boundary, operator), cast(float, plan.tol)
        u = _first_guess(boundary, partition, loads.dtype)
        delivered = partial(deliver, plan, self.name, operator, data, is_blocked=bool(islands))
        if islands and not plan.keeps_u:
            return delivered(SolveResult(u, 0.0, 0.0, 0, StopReason.REACHED, guaranteed=True))
        scale = operator.norm(u) if islands else None
        name = f"{self.name}-{'q1' if self.job.is_q1 else 'volumes'}"  # saves are found by it
        kept = Iterates(archive, name, loads) if archive.root else None
        u, gain = (kept and kept.recall(0, partition, loads.dtype)) or (u, 0.0)
        solver = self.solver(operator, tol)(b, u, tol, scale, gain)
        del u
        result = solver.solve(gives_up, _Watcher(solver, kept, plan.execution.log))
        if kept and not kept.least_pause and result.steps:
            kept.keep(0, result.u, solver.estimated_gain)
        del solver, b, kept
        self.steps += result.steps
        self.spent += result.steps * self.step_cost
        if islands and result.stop == StopReason.REACHED:
            islands.flatten(result.u, boundary.slope)
            result = replace(result, terms=())
        failure = self._failure(result, tol)
        if not (plan.keeps_u or failure):
            return delivered(result)
        if result.stop != StopReason.STALLED:
            for values in (result.u, *result.terms[:1]):
                self.complete(values, tol)
        distance = operator.norm(_first_guess(boundary, partition, loads.dtype), result.u)
        result = replace(result, start_error=distance / (scale or operator.norm(result.u) or 1.0))
        if failure and has_successor:
            return Attempt(result, None, failure)
        return delivered(result, failure)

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


class _Watcher:
    """After a step, it saves the iterate and tells of a long solve, each when that is due."""

    def __init__(self, solver: CgSolver, kept: Iterates | None, log: Log) -> None:
        self._solver, self._kept, self._log = solver, kept, log
        self._saves, self._lines = SaveTimer(kept.least_pause if kept else 0.0), SaveTimer(_TELL)

    def __call__(self, steps: int, error: float, iterate: Callable[[], DistributedVector]) -> None:
        if self._kept and self._saves.is_due:
            with self._saves.saving():
                self._kept.keep(0, iterate(), self._solver.estimated_gain)
        if self._lines.is_due and math.isfinite(error):
            with self._lines.saving():
                self._log.tell(f"Step {steps:,}: error {error:.1e}")


def _load(loads: Loads, operator: PartedOperator) -> tuple[DistributedVector | None, LoadData]:
    """b, less the little by which it may fail to balance on what floats."""
    if loads.is_unloaded:
        return None, LoadData(loads.boundary, {})
    stack, (totals,) = assemble_loads(loads, operator.partition)
    b = stack.map("unstack", getitem, 0)
    if operator.operator.sector.has_zeros:
        b.update(1.0, Islands.of(operator).project(b, is_load=True), -1.0)
    elif operator.operator.floats:
        balance(b)
    return b, LoadData(loads.boundary, totals)


def _first_guess(boundary: Boundary, partition: Partition, dtype: np.dtype) -> DistributedVector:
    """The uniform medium's answer to the boundary data."""
    u = lifting(boundary, partition, dtype)
    if boundary.slope is None and not boundary.is_zero:
        uniform = boundary.problem.uniform()
        load, change = PartedOperator(uniform, partition).apply(u), u.zeros_like()
        SlabPoisson(uniform.laplacian(), partition)(load, change)
        u.update(1.0, change, -1.0)
    return u


def _is_worth_leaving(budget: float, sources: int, steps: int, left: float) -> bool:
    """Whether to give up, with so many steps taken and likely left on the first of `sources`."""
    left, margin = (steps + left) * sources - steps, _EARLY_MARGIN if steps < _EARLY * budget else 1
    return steps >= min(_TRIAL * budget, 200) and (left > margin * budget or steps > 2 * budget)
