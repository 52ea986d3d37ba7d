"""A build from start to end: check, plan, compute, and mark the store complete."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...numerics.arrays import Floats, Index
from ...numerics.box import Box
from ...numerics.errors import StoreError, warn
from ...numerics.fem.problem import Problem
from ...numerics.fem.tiers import Tiers
from ...numerics.fields import Field, Mapper, Segmented, mapper_of
from ...numerics.media.findings import Survey
from ...storage.digests import Digests
from ...storage.filesystem import scratch_folder
from ...storage.layout import BASIS, STAGES, Layout
from ...storage.metadata import State
from ...storage.store import Store, StorePath, store_path
from ...storage.update import check_same, existing_layout, finished_state, updating
from ...tasks.offline import SINGULAR, TIED
from ..clusters.execution import Execution
from ..inputs.numbers import positive_integer
from ..inputs.parameters import MODES, Settings, default_tile, make_scheme
from ..resources.limits import check_build_fits, check_iteration_fits, client_for
from .diagnosis import Diagnosis, check_not_antisymmetric, survey_of


@dataclass(frozen=True)
class Report:
    """The number of elements whose columns a call computed, and the number that it kept."""

    computed: int
    reused: int


@dataclass(frozen=True)
class Built:
    """A complete store with what it was built from: what a build hands to a solve."""

    store: Store  # pinned to `problem`
    problem: Problem
    state: State
    computed: int = 0

    @classmethod
    def open(cls, path: StorePath, mapper: Mapper | None = None) -> "Built":
        """Open a complete store. A large medium stays in it, and is read through `mapper`."""
        return cls(*Store.open(path).completed(mapper))

    def read_by(self, mapper: Mapper | None) -> "Built":
        """This basis with its medium read from the store by `mapper`, unless that is in memory."""
        fields = self.problem.fields
        if all(isinstance(each, Segmented) or not isinstance(each, Field) for each in fields):
            return self
        with self.store.explaining():
            problem = self.store.whole_problem(self.state.digest, mapper)
        if self.store.state().digest != self.state.digest:
            raise StoreError(f"A build has changed the store {self.store.path}. Open it anew.")
        return replace(self, problem=problem)

    @property
    def diagnosis(self) -> Diagnosis:
        return Diagnosis.from_dict(self.state.diagnosis or {})

    @property
    def report(self) -> Report:
        return Report(self.computed, self.store.layout.scheme.elements.size - self.computed)

    def eigenvalues(self) -> Floats:
        with self.store.explaining():
            return self.store.read("eigenvalues", self.store.layout.scheme.elements)


def build_store(
    problem: Problem,
    path: StorePath,
    settings: Settings,
    execution: Execution,
    describe: Callable[[], Survey] | None = None,
    *,
    iterative: bool = False,
) -> Built:
    """Bring the store at `path` up to date with a problem. All checks come before any cluster.

    `describe` stands in for `examine`, where that may have been called already.
    With `iterative` the build is refused if the iterative solve that follows would not fit.
    """
    root = store_path(path)
    scheme = make_scheme(problem.grid, settings.coarse, settings.layers, settings.modes)
    existing = existing_layout(root, overwrite=settings.overwrite)
    if existing and settings.modes is None and existing.scheme.modes == MODES[problem.grid.dim]:
        scheme = replace(scheme, modes=existing.scheme.modes)  # though a new one might have fewer
    tile = existing.tile if existing else default_tile(scheme)
    if settings.tile is not None:
        tile = positive_integer(settings.tile, "tile")
    layout = Layout.of(problem, scheme, tile)
    tiers = Tiers.of(problem)
    if existing and existing.version == 1 and not tiers.filler:  # it can stay as it is
        layout, tiers = replace(layout, version=1), Tiers()
    check_same(root, existing, layout)
    found = describe() if describe else examine(problem, execution)

    if iterative:
        check_iteration_fits(layout, execution.resources)
    store = Store(root, layout, Digests(layout, problem, tiers), draft=settings.draft)
    if existing and (state := finished_state(store, problem)):
        built = Built(store, problem, state)
    else:
        check_build_fits(layout, root, execution)
        built = _update(problem, store, found, settings, execution)
    execution.log.tell("Basis: " + "; ".join(built.diagnosis.basis_lines()))
    return built


def examine(problem: Problem, execution: Execution) -> Survey:
    """Describe the medium, warn of what is ill-posed, and refuse what is plainly singular."""
    check_not_antisymmetric(problem)
    found = survey_of(problem)
    execution.log.tell("Medium: " + "; ".join(found.lines()))
    warn(found.warnings())
    return found


@contextmanager
def store_or_scratch(path: StorePath | None, execution: Execution) -> Iterator[StorePath]:
    """`path`, or a temporary folder that lasts as long as the block."""
    if path is not None:
        yield path
        return
    # Workers on other machines do not see this one's /tmp, but usually share its working folder.
    folder = scratch_folder(Path.cwd() if execution.may_be_remote else None)
    execution.callback(folder.cleanup)  # again: after an interruption, workers write until they end
    with folder:
        yield folder.name


def _update(
    problem: Problem, store: Store, found: Survey, settings: Settings, execution: Execution
) -> Built:
    """Compute what is missing."""
    from .graph import compute

    layout = store.layout
    with updating(store, problem, overwrite=settings.overwrite) as update:
        tiles = [tile for stage, tile in update.pending if stage == BASIS]
        if update.pending:
            client = client_for(layout, len(tiles), execution)
            compute(update, client, progress=execution.log.is_on)
        diagnosis = _diagnose(store, found, mapper_of(*problem.fields))
        state = update.finish(diagnosis.to_dict(), settings.model)
    return Built(store, problem, state, sum(layout.elements_of(tile).size for tile in tiles))


def _diagnose(store: Store, found: Survey, mapper: Mapper | None) -> Diagnosis:
    layers = store.map_tiles("diagnose", _spectra_on, STAGES[:1], mapper)
    tied, singular, least = zip(*layers, strict=True)
    return Diagnosis(
        found, store.layout.scheme.elements.size, sum(tied), sum(singular), *min(least)
    )


def _spectra_on(store: Store, tiles: Box) -> tuple[int, int, tuple[float, Index]]:
    """The counts of tied and singular elements, and the least eigenvalue left out, and where."""
    elements = store.layout.elements_on(tiles)
    with store.explaining():
        flags = store.read("flags", elements)
        left_out = store.read("eigenvalues", elements)[..., -1]
    worst = np.unravel_index(np.argmin(left_out), left_out.shape)
    tied, singular = (int(np.count_nonzero(flags[..., flag])) for flag in (TIED, SINGULAR))
    return tied, singular, (float(left_out[worst]), tuple(np.add(worst, elements.lo).tolist()))
