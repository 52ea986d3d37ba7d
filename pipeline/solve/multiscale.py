"""The multiscale method: a plain solution in the basis, or GMRES with it as the coarse space."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ...numerics.errors import InputError, SolveError, warn
from ...numerics.fem.loads import Loads
from ...numerics.krylov.vectors import DistributedVector, InProcess, combine
from ...numerics.media.findings import Survey
from ...numerics.schwarz.cycle import unstacked
from ...numerics.solvers.proof import Prover
from ...numerics.solvers.result import SolveResult, StopReason
from ...numerics.solvers.system import assemble_loads, lifting
from ...numerics.solvers.tiered import solve_in_tiers
from ...storage.archive import Archive
from ...storage.layout import Layout
from ...storage.store import StorePath
from ..build.diagnosis import singular_message
from ..build.offline import Built, build_store, store_or_scratch
from ..clusters.execution import resources_of
from ..inputs.numbers import positive_integer
from ..inputs.parameters import default_tile, make_scheme, quickest
from ..resources.estimates import EXACT_BYTES, project, relative_steps
from ..resources.limits import (
    KEPT_BYTES,
    Placement,
    block_size,
    check_iteration_fits,
    coarse_fits,
    fewest_threads,
    multiscale_fits,
    parts_fit,
    place,
    plain_fits,
)
from .checkpoints import Iterates, basis_in, open_checkpoint, recovery_archive
from .delivery import deliver
from .job import Attempt, Attempts, Method, Plan, progress_text, rounding_message, solutions_of
from .output import check_out
from .slabs import check_remote_balance
from .solution import LoadData, Solution
from .stage import OnlineStage

if TYPE_CHECKING:
    from distributed import Client

    from ..clusters.parts import PartExecutor


_STEPS = {2: 450, 3: 1500}  # by dimension, of a build and one solve
_SOURCE_STEPS = 100  # of each further source
_CLUSTER_START = 2e8  # in nodes times steps
_DRAFT = (
    "The store {} is a draft, made only to precondition one solve, so its plain solutions are "
    "rough. Solve with tol, or build a store of your own."
)


class Multiscale(Method):
    name, title = "multiscale", "the multiscale method"

    def refusal(self) -> str | None:
        return None if self.job.is_q1 and self.job.plan.may_build else "only Q1 and a store"

    def cost(self) -> float:
        problem, plan = self.job.problem, self.job.plan
        grid, settings = problem.grid, plan.settings
        try:
            scheme = make_scheme(grid, settings.coarse, settings.layers, settings.modes)
        except InputError:  # by default, the grid is too small for a basis
            if settings.shapes_basis:
                raise
            return math.inf
        tile = settings.tile and positive_integer(settings.tile, "tile")
        layout = Layout.of(problem, scheme, tile or default_tile(scheme))
        if not multiscale_fits(layout, plan.execution):
            return math.inf
        steps = _STEPS[grid.dim] + _SOURCE_STEPS * (self.job.sources - 1)
        return relative_steps(problem, steps * grid.nodes.size + _CLUSTER_START)

    def solve(self, cases: list[Loads], start: DistributedVector | None, budget: float) -> Attempts:
        problem, plan = self.job.problem, self.job.plan
        tol, settings, store, execution = plan.tol, plan.settings, plan.store, plan.execution
        iterative = any(needs_iteration(loads, tol) for loads in cases)
        checkpoint = open_checkpoint(plan.checkpoint, problem, store)
        if store is None and tol is not None and not settings.shapes_basis:
            settings = quickest(problem, self.job.survey)
        if store is None and checkpoint.root:
            store = basis_in(checkpoint, checkpoint.root, settings)
        with store_or_scratch(store, execution) as path:
            built = build_store(
                problem, path, settings, execution, lambda: self.job.survey, iterative=iterative
            )
            self.report, self.spent = built.report, self.cost()
            if tol is None:
                warn(built.diagnosis.basis_warnings())
            solver, client = MultiscaleSolver(built, None), execution.solving_client()
            for loads in cases:
                yield from solver.attempt(loads, plan, client, checkpoint, start)
                start = None


def needs_iteration(loads: Loads, tol: float | None) -> bool:
    """Whether M is needed. Boundary data loads one layer of cells, which no mode represents."""
    return tol is not None or not loads.boundary.is_zero


class MultiscaleSolver:
    """Keeps the coarse factor between solves, and up to `memory` bytes of tiles and local factors.

    Without `memory` it serves one call, and keeps whatever fits. Solves from several threads take
    turns, so that all this serves them all.
    """

    def __init__(self, built: Built, memory: int | None = KEPT_BYTES) -> None:
        self._built, self._layout, self._memory = built, built.store.layout, memory
        self._survey = built.diagnosis.survey
        self._stage: OnlineStage | None = None
        self._workers: PartExecutor | None = None
        self._turn = threading.Lock()

    @contextmanager
    def staged(self, client: "Client | None", *, iterative: bool) -> Iterator[OnlineStage]:
        """The stage of the last solve, if that ran in the same place."""
        with self._turn:
            workers, placement = self._placed(client, iterative=iterative)
            stage = self._stage if workers is self._workers else None
            self._stage, self._workers = None, workers  # a failed solve leaves nothing behind
            stage = stage or OnlineStage(
                self._built, workers or InProcess(), placement.parts, placement.top_bytes
            )
            with workers.working() if workers else nullcontext():
                stage.make_room(placement)
                yield stage
                if self._memory is not None:
                    stage.keep_within(self._memory)
            self._stage = stage

    def _placed(
        self, client: "Client | None", *, iterative: bool
    ) -> "tuple[PartExecutor | None, Placement]":
        """The executor and the placement. There is no executor if the solve must run here."""
        layout, resources, workers = self._layout, None, self._workers
        if client is not None:
            from ..clusters.parts import PartExecutor

            resources = resources_of(client)
        if client is None or not (parts_fit if iterative else plain_fits)(layout, resources):
            resources = workers = None
        elif not (workers and workers.client is client and workers.is_intact):
            fewest = fewest_threads(layout, resources, iterative=iterative)
            is_large = project(layout).coarse_factor > EXACT_BYTES
            workers = PartExecutor(client, self._built.store.path, fewest, large_top=is_large)
            workers.top_here = not coarse_fits(layout, resources)
        budget = KEPT_BYTES if self._memory is None else self._memory
        places = len(workers.places) if workers else 1
        if workers and resources:
            resources = replace(resources, memory=resources.memory * workers.threads_each)
        return workers, place(layout, resources, places, budget, iterative=iterative)

    def solve(
        self,
        loads: Loads,
        tol: float | None = None,
        client: "Client | None" = None,
        checkpoint: StorePath | None = None,
        out: StorePath | None = None,
    ) -> list[Solution]:
        """Solve from a store whose build did not know of this solve, and so has checked nothing."""
        if tol is None and self._built.state.draft:
            warn([_DRAFT.format(self._built.store.path)])
        if needs_iteration(loads, tol):
            check_iteration_fits(self._layout, None if client is None else resources_of(client))
        kept = open_checkpoint(checkpoint, self._built.problem, self._built.store.path)
        plan = Plan(Multiscale.name, tol, out=None if out is None else check_out(out))
        check_remote_balance(loads, lambda: client)
        return solutions_of(self.attempt(loads, plan, client, kept))

    def attempt(
        self,
        loads: Loads,
        plan: Plan,
        client: "Client | None",
        checkpoint: Archive,
        start: DistributedVector | None = None,
    ) -> list[Attempt]:
        """Solve for each source. `start` is an earlier iterate for the first source.

        On a cluster the iterates are always saved, since a lost worker takes its pieces with it.
        """
        attempts: list[Attempt] = []
        go_on = partial(self._go_on, attempts, loads, plan, client, start)
        if client is None:
            go_on(checkpoint)
        else:
            from ..clusters.parts import surviving

            with recovery_archive(checkpoint, Path.cwd()) as archive:
                surviving(partial(go_on, archive))
        return attempts

    def _go_on(
        self,
        attempts: list[Attempt],
        loads: Loads,
        plan: Plan,
        client: "Client | None",
        start: DistributedVector | None,
        checkpoint: Archive,
    ) -> None:
        """Add an attempt at each source that has none yet."""
        tol, iterative = plan.tol, needs_iteration(loads, plan.tol)
        with self.staged(client, iterative=iterative) as stage:
            block = stage.gmres.block if iterative else block_size(stage.partition.grid)
            for first in range(len(attempts), len(loads.sources), block):
                some = loads.part(first, first + block)
                b, totals = assemble_loads(some, stage.partition)
                if iterative:
                    begun = None if first else start
                    results = self._iterated(stage, some, b, tol, checkpoint, begun)
                else:
                    results = list(map(SolveResult.unchecked, _plain(stage, b, len(totals))))
                del b
                for face_loads, result in zip(totals, results, strict=True):
                    failure = shortfall_message(result, tol, self._survey) if tol else None
                    given = stage.operator.true, LoadData(loads.boundary, face_loads), result
                    attempts.append(deliver(plan, Multiscale.name, *given, failure))

    def _iterated(
        self,
        stage: OnlineStage,
        loads: Loads,
        stack: DistributedVector,
        tol: float | None,
        checkpoint: Archive,
        start: DistributedVector | None,
    ) -> list[SolveResult]:
        partition, operator, boundary = stage.partition, stage.operator, loads.boundary
        precondition, steps = stage.preconditioner(nodal=tol is None), int(not boundary.is_zero)
        b = unstacked(stack, len(loads.sources))
        u = [lifting(boundary, partition, loads.dtype)] * len(b)
        if start is not None:
            u[0] = partition.values(start.gather())
        for correct in [stage.plain] + [precondition] * steps:
            corrections = correct(list(map(operator.residual, b, u)))
            u = [combine([1, 1], pair) for pair in zip(u, corrections, strict=True)]
            del corrections
        if tol is None:
            return [SolveResult.unchecked(values, steps) for values in u]

        def iterate(
            starts: dict[int, DistributedVector], tol: float, kept: Iterates | None = None
        ) -> list[SolveResult]:
            problem = [b[k] for k in starts], list(starts.values()), loads.dtype, boundary.slope
            return solve_in_tiers(stage.gmres, operator, precondition, *problem, tol, kept)

        kept = None
        if checkpoint.root:
            basis = self._built.store.pin.whole
            kept = Iterates(checkpoint, basis, loads, partition.parts, stage.levels)
        results = iterate(dict(enumerate(u)), tol, kept)
        results = Prover(operator.true).tightened(results, iterate, b, tol)
        if stage.gmres.is_singular:
            raise SolveError(singular_message(self._survey))
        return [replace(result, steps=steps + result.steps) for result in results]


def _plain(stage: OnlineStage, b: DistributedVector, count: int) -> list[DistributedVector]:
    if stage.operator.islands:
        return stage.plain(list(map(stage.operator.load, unstacked(b, count))))
    return unstacked(stage.multiscale(b, None), count)


def shortfall_message(result: SolveResult, tol: float, survey: Survey) -> str | None:
    """Why the iteration did not reach `tol`, or None if it did."""
    if result.stop == StopReason.REACHED:
        return None
    if result.stop == StopReason.ROUNDING:
        return rounding_message(result, tol)
    verdict = f"short of tol={tol:g}"
    if result.error <= tol:  # it was the probe that stalled
        verdict = "but the check of that estimate did not converge, so the error may be larger"
    cause = survey.likely_cause() or "The basis is probably too poor."
    return (
        f"The iteration stalled at {progress_text(result)}, {verdict}. {cause} Build with more "
        "modes or layers or with smaller elements, or solve directly (solve_direct, or signcem "
        "direct)."
    )
