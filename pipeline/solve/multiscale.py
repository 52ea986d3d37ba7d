"""Solutions by the multiscale basis: plain, or refined to a tolerance."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from ...numerics.arrays import Values
from ...numerics.errors import SolveError, warn
from ...numerics.fem.loads import Loads
from ...numerics.krylov.vectors import DistributedVector, InProcess
from ...numerics.media.findings import Survey
from ...numerics.solvers.proof import Prover
from ...numerics.solvers.result import SolveResult
from ...numerics.solvers.tiered import refine_in_tiers
from ...storage.archive import Archive, name_of
from ...storage.store import StorePath
from ..build.diagnosis import singular_message
from ..build.offline import Built, Report, build_store, examine, store_or_scratch
from ..clusters.execution import resources_of
from ..inputs.parameters import quickest
from ..resources.limits import block_size
from ..resources.placement import (
    KEPT_BYTES,
    Placement,
    check_refinement_fits,
    coarse_fits,
    fewest_threads,
    parts_fit,
    place,
)
from .attempts import Attempt, have_failed, solutions_of
from .checkpoints import Iterates, open_checkpoint
from .plan import Plan
from .solution import LoadData, Solution, assemble_loads, finished, refined
from .stage import OnlineStage
from .stalls import shortfall_message

if TYPE_CHECKING:
    from distributed import Client

    from ..clusters.executor import DaskExecutor


def multiscale_attempts(
    cases: list[Loads], plan: Plan, found: Survey | None = None, start: Values | None = None
) -> tuple[list[list[Attempt]], Report]:
    """Build, and solve the cases up to one with a failure.

    All are of one problem, and `start` is for the first.
    """
    problem, tol, execution = cases[0].boundary.problem, plan.tol, plan.execution
    to_refine = any(needs_refinement(loads, tol) for loads in cases)
    checkpoint, store = open_checkpoint(plan.checkpoint, problem, plan.store), plan.store
    settings = plan.settings
    if store is None and tol is not None and not settings.shapes_basis:
        found = found or examine(problem, execution)
        settings = quickest(problem, found)
    if store is None and checkpoint.root:
        store = checkpoint.root / checkpoint.medium / f"basis-{name_of(settings)}.zarr"
    attempts: list[list[Attempt]] = []
    with store_or_scratch(store, execution) as path:
        built = build_store(problem, path, settings, execution, found, to_refine=to_refine)
        if tol is None:
            warn(built.diagnosis.basis_warnings())
        solver, client = MultiscaleSolver(built, None), execution.solving_client()
        for loads in cases:
            attempts.append(solver.attempt(loads, tol, client, checkpoint, start))
            start = None
            if have_failed(attempts[-1]):
                break
    return attempts, built.report


def needs_refinement(loads: Loads, tol: float | None) -> bool:
    """Boundary data puts its load on one layer of cells, which no mode represents."""
    return tol is not None or not loads.boundary.is_zero


class MultiscaleSolver:
    """Keeps the coarse factor between solves, and up to `memory` bytes of tiles and local factors.

    Without `memory` it serves one call, and keeps whatever fits. Solves from several threads take
    turns, so that they share all this.
    """

    def __init__(self, built: Built, memory: int | None = KEPT_BYTES) -> None:
        self._built, self._layout, self._memory = built, built.store.layout, memory
        self._survey, self._prover = built.diagnosis.survey, Prover(built.problem)
        self._stage: OnlineStage | None = None
        self._workers: DaskExecutor | None = None
        self._turn = threading.Lock()

    @contextmanager
    def staged(self, client: "Client | None", *, to_refine: bool) -> Iterator[OnlineStage]:
        """The stage of the last solve, if that ran in the same place."""
        with self._turn:
            workers, placement = self._placed(client, to_refine=to_refine)
            stage = self._stage if workers is self._workers else None
            self._stage, self._workers = None, workers  # a failed solve leaves nothing behind
            stage = stage or OnlineStage(self._built, workers or InProcess(), placement.parts)
            with workers.working() if workers else nullcontext():
                stage.make_room(placement)
                yield stage
                if self._memory is not None:
                    stage.keep_within(self._memory)
            self._stage = stage

    def _placed(
        self, client: "Client | None", *, to_refine: bool
    ) -> "tuple[DaskExecutor | None, Placement]":
        """There are no workers if the solve has to run in this process."""
        layout, resources, workers = self._layout, None, self._workers
        if client is not None:
            from ..clusters.executor import DaskExecutor

            resources = resources_of(client)
        if client is None or not (parts_fit if to_refine else coarse_fits)(layout, resources):
            resources = workers = None
        elif not (workers and workers.client is client and workers.is_intact):
            workers = DaskExecutor(
                client,
                self._built.store.path,
                fewest_threads(layout, resources) if to_refine else 1,
            )
            workers.coarse_here = not coarse_fits(layout, resources)
        budget = KEPT_BYTES if self._memory is None else self._memory
        places = len(workers.places) if workers else 1
        return workers, place(layout, resources, places, budget, to_refine=to_refine)

    def solve(
        self,
        loads: Loads,
        tol: float | None = None,
        client: "Client | None" = None,
        checkpoint: StorePath | None = None,
    ) -> list[Solution]:
        """For a store whose build did not know of this solve, and so has checked nothing."""
        if needs_refinement(loads, tol):
            check_refinement_fits(self._layout, None if client is None else resources_of(client))
        kept = open_checkpoint(checkpoint, self._built.problem, self._built.store.path)
        return solutions_of(self.attempt(loads, tol, client, kept))

    def attempt(
        self,
        loads: Loads,
        tol: float | None,
        client: "Client | None",
        checkpoint: Archive,
        start: Values | None = None,
    ) -> list[Attempt]:
        """`start` is an earlier iterate for the first source."""
        to_refine = needs_refinement(loads, tol)
        attempts: list[Attempt] = []
        with self.staged(client, to_refine=to_refine) as stage:
            block = stage.refiner.block if to_refine else block_size(stage.space.grid)
            for first in range(0, len(loads.sources), block):
                b, givens = assemble_loads(loads.part(first, first + block))
                stage.space.grid.fold(b)
                if to_refine:
                    attempts += self._corrected(
                        stage, b, givens, tol, checkpoint, None if first else start
                    )
                else:
                    attempts += map(Attempt, map(finished, givens, _plain(stage, b)))
        return attempts

    def _corrected(
        self,
        stage: OnlineStage,
        b: Values,
        givens: list[LoadData],
        tol: float | None,
        checkpoint: Archive,
        start: Values | None,
    ) -> Iterator[Attempt]:
        space, equations, boundary = stage.space, stage.equations, givens[0].boundary
        precondition, steps = stage.preconditioner(), int(not boundary.is_zero)
        loads, u = list(map(space.loads, b)), [space.values(boundary.lifting(b.dtype))] * len(b)
        if start is not None:
            u[0] = space.values(start)
        for correct in [stage.plain] + [precondition] * steps:
            corrections = correct(list(map(equations.residual, loads, u)))
            u = [space.combine([1, 1], pair) for pair in zip(u, corrections, strict=True)]
            del corrections
        if tol is None:
            for given, values in zip(givens, u, strict=True):
                yield Attempt(finished(given, space.whole(values), iterations=steps))
            return

        def refine(
            starts: dict[int, DistributedVector], tol: float, kept: Iterates | None = None
        ) -> list[SolveResult]:
            problem = [loads[k] for k in starts], list(starts.values()), b.dtype, boundary.slope
            return refine_in_tiers(stage.refiner, equations, precondition, *problem, tol, kept)

        kept = None
        if checkpoint.root:
            kept = Iterates(checkpoint, self._built.store.pin.whole, space.parts, boundary, b)
        results = self._prover.tightened(
            refine(dict(enumerate(u)), tol, kept),
            lambda starts, aim: refine({k: space.values(starts[k]) for k in starts}, aim),
            b,
            tol,
        )
        if stage.refiner.is_singular:
            raise SolveError(singular_message(self._survey))
        for given, result in zip(givens, results, strict=True):
            failure = shortfall_message(result, tol, self._survey)
            yield Attempt(refined(given, result, steps), failure)


def _plain(stage: OnlineStage, b: Values) -> Values | list[Values]:
    space, equations = stage.space, stage.equations
    if equations.islands:
        return list(map(space.whole, stage.plain([equations.load(space.loads(one)) for one in b])))
    return space.whole(stage.coarse(space.loads(b), None))
