"""A study's rows: reuse those on record, and build, solve, compare and record the others."""

import math
import re
import time
import warnings
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.coarse.hats import BilinearSolver
from ...numerics.errors import SigncemWarning, SolveError, warn
from ...numerics.fem.errors import errors_against
from ...numerics.fem.tiers import Tiers
from ...numerics.krylov.vectors import DistributedOperator
from ...numerics.solvers.result import SolveResult
from ...numerics.solvers.system import assemble_loads, lifting
from ...storage.layout import Layout
from ..build.offline import Built, build_store
from ..clusters.execution import Execution
from ..inputs.parameters import Settings
from ..resources.estimates import project
from ..resources.limits import check_build_fits, check_iteration_fits, client_for
from ..solve.delivery import make_solution
from ..solve.multiscale import MultiscaleSolver
from ..solve.solution import LoadData, Solution
from .cases import Case, key_of
from .configurations import Configuration, most_typical
from .folder import Folder

if TYPE_CHECKING:
    from .warmup import Warmup

_WARMUP = "warm-up"
_RESUMED = "Resumed: the build time is the sum of its attempts."


@dataclass(frozen=True)
class Measurement:
    """A row's errors and costs. Of several sources, the worst counts. None does not apply.

    A study's folder keeps them under these names, so a field cannot be renamed.
    """

    energy_error: float = math.nan  # stays NaN if the configuration is singular
    l2_error: float = math.nan
    build_seconds: float | None = None
    solve_seconds: float | None = None  # with the factorisation of the coarse matrix
    iterations: int | None = None
    refine_seconds: float | None = None
    workers: int | None = None
    store_bytes: int | None = None
    tied: int | None = None  # elements whose last kept eigenvalue equals the next
    ranges: list[list[float]] = field(default_factory=list)  # [λ_k][least, most] over elements
    note: str = ""

    @property
    def failed(self) -> bool:
        return math.isnan(self.energy_error)


@dataclass(frozen=True)
class StudyRow:
    """One case in one configuration, with what was measured of it."""

    case: Case
    configuration: Configuration
    measurement: Measurement
    reused: bool  # from an earlier run, or from an identical configuration


Measured = tuple[Measurement, Floats | None]  # with the first source's u, unless it failed


def _measure_baseline(case: Case, references: Floats, layout: Layout) -> Measured:
    """Solve in the Q1 functions of the coarse grid, and compare with the references."""
    solver = BilinearSolver(Tiers.of(case.problem).softened(case.problem), layout.scheme.cuts)
    solutions = []
    boundary, whole = case.loads.boundary, DistributedOperator.whole(case.problem)
    stack, totals = assemble_loads(case.loads, whole.partition)
    for b, face_loads in zip(stack.gather(), totals, strict=True):
        result = SolveResult.unchecked(lifting(boundary, whole.partition, b.dtype))
        solver.solve(b, result.u.gather())
        solutions.append(make_solution(whole, LoadData(boundary, face_loads), result, "multiscale"))
    return Measurement(*_worst_errors(case, solutions, references)), solutions[0].u


def _measure_multiscale(
    case: Case,
    references: Floats,
    layout: Layout,
    store: Path,
    tol: float | None,
    execution: Execution,
) -> Measured:
    """Build a basis, solve in this process as `open_basis` does, and time both.

    Raises `SolveError` if the configuration is singular.
    """
    start = time.perf_counter()
    built = _build(case, layout, store, execution)
    solver, ready = MultiscaleSolver(built), time.perf_counter()
    solutions = solver.solve(case.loads)
    solved = time.perf_counter()
    values = built.eigenvalues().reshape(-1, layout.scheme.modes + 1)
    measurement = Measurement(
        *_worst_errors(case, solutions, references),
        build_seconds=ready - start,
        solve_seconds=solved - ready,
        store_bytes=layout.nbytes,
        tied=built.diagnosis.tied,
        ranges=np.transpose([values.min(axis=0), values.max(axis=0)]).tolist(),
    )
    return measurement if tol is None else _with_iterations(
        measurement, case, solver, tol
    ), solutions[0].u


def _build(case: Case, layout: Layout, store: Path, execution: Execution) -> Built:
    scheme = layout.scheme
    settings = Settings(scheme.coarse, scheme.layers, scheme.modes, layout.tile)
    with warnings.catch_warnings():
        for warning in case.warnings:  # the study gives each one once
            warnings.filterwarnings("ignore", re.escape(warning), SigncemWarning)
        return build_store(case.problem, store, settings, execution)


def _with_iterations(
    measurement: Measurement, case: Case, solver: MultiscaleSolver, tol: float
) -> Measurement:
    start = time.perf_counter()
    try:
        solutions = solver.solve(case.loads, tol=tol)
    except SolveError as error:
        return replace(measurement, note=str(error))
    steps = max(solution.iterations for solution in solutions)
    return replace(measurement, iterations=steps, refine_seconds=time.perf_counter() - start)


def _worst_errors(case: Case, solutions: list[Solution], references: Floats) -> tuple[float, float]:
    pairs = zip(solutions, references, strict=True)
    energy, l2 = np.max([errors_against(case.problem, s.u, exact) for s, exact in pairs], axis=0)
    return float(energy), float(l2)


@dataclass(frozen=True)
class StudyPlan:
    """The rows of a study: each case with each of its configurations."""

    configurations: dict[Case, list[Configuration]]
    tol: float | None = None  # also iterate to this error
    build_progress: bool = False  # show each build's own lines and bar

    @cached_property
    def pairs(self) -> list[tuple[Case, Configuration]]:
        return [(case, one) for case, each in self.configurations.items() for one in each]

    @cached_property
    def shown(self) -> dict[Case, Configuration]:
        """The configuration whose solution is kept for a figure."""
        return {case: most_typical(each) for case, each in self.configurations.items()}

    def key(self, case: Case, configuration: Configuration) -> str:
        tol = None if configuration.is_baseline else self.tol
        return key_of(case.key, configuration.identity, tol)

    def check_fits(self, folder: Folder, execution: Execution) -> None:
        """Refuse now a build that would be refused hours later."""
        for case, configuration in self.pairs:
            key, layout = self.key(case, configuration), configuration.layout
            if configuration.is_baseline or folder.record(key) is not None:
                continue
            with execution.log.quiet():
                check_build_fits(layout, folder.store(key), execution)
            if self.tol is not None or not case.loads.boundary.is_zero:
                check_iteration_fits(layout, None)


class StudyRunner:
    """Runs a plan in a held folder. Nothing starts a cluster unless a basis is missing."""

    def __init__(self, plan: StudyPlan, folder: Folder, execution: Execution) -> None:
        self._plan, self._folder, self._execution = plan, folder, execution

    def rows(self) -> list[StudyRow]:
        rows: list[StudyRow] = []
        for case, configurations in self._plan.configurations.items():
            self._execution.log.tell(str(case.label))
            warn(case.warnings)
            for configuration in configurations:
                rows.append(row := self._row(case, configuration))
                self._execution.log.tell(f"[{len(rows)}/{len(self._plan.pairs)}] {_summary(row)}")
                if row.measurement.failed:
                    warn([f"{case.label}, {configuration} has no solution. {row.measurement.note}"])
        self._folder.discard_build(_WARMUP)
        return rows

    def references(self, case: Case) -> Floats:
        return self._folder.remembered(case.key, case.references)

    def shown_solution(self, case: Case) -> Floats | None:
        """The solution that a case's figure shows, once its row is done. None if it failed."""
        return self._folder.array(self._plan.key(case, self._plan.shown[case]))

    def _row(self, case: Case, configuration: Configuration) -> StudyRow:
        key = self._plan.key(case, configuration)
        measurement = self._recorded(case, key)
        reused = measurement is not None
        if measurement is None:
            measurement, u = self._measure(case, configuration, key)
            if u is not None and self._is_shown(case, key):
                self._folder.save_array(key, u)
            self._folder.save_record(key, asdict(measurement))
        self._folder.discard_build(key)
        return StudyRow(case, configuration, measurement, reused)

    def _is_shown(self, case: Case, key: str) -> bool:
        return key == self._plan.key(case, self._plan.shown[case])

    def _recorded(self, case: Case, key: str) -> Measurement | None:
        """The row's measurement, if the folder holds all that the report needs of it."""
        if (values := self._folder.record(key)) is None:
            return None
        measurement = Measurement(**values)
        needs_field = self._is_shown(case, key) and not measurement.failed
        return None if needs_field and self.shown_solution(case) is None else measurement

    def _measure(self, case: Case, configuration: Configuration, key: str) -> Measured:
        references = self.references(case)  # if this is singular, no row has a meaning
        layout, folder, execution = configuration.layout, self._folder, self._execution
        workers = None if configuration.is_baseline else self._warmup.workers()
        try:
            if configuration.is_baseline:
                return _measure_baseline(case, references, layout)
            before = folder.begin_build(key)
            with nullcontext() if self._plan.build_progress else execution.log.quiet():
                measurement, u = _measure_multiscale(
                    case, references, layout, folder.store(key), self._plan.tol, execution
                )
        except SolveError as error:
            return Measurement(note=str(error)), None
        return replace(_after(before, measurement), workers=workers), u

    @cached_property
    def _warmup(self) -> "Warmup":
        from .warmup import Warmup

        layouts = [one.layout for _, one in self._plan.pairs if not one.is_baseline]
        hungriest = max(layouts, key=lambda layout: project(layout).worker)
        # Worker processes that one build would not repay are repaid by many.
        client = client_for(hungriest, len(layouts) * hungriest.tiles.size, self._execution)
        self._folder.discard_build(_WARMUP)
        return Warmup(self._execution, client, hungriest, self._folder.store(_WARMUP))


def _after(seconds: float, measurement: Measurement) -> Measurement:
    """The measurement of a build that went on from so many seconds of broken-off ones."""
    if not seconds or measurement.build_seconds is None:
        return measurement
    note = f"{measurement.note} {_RESUMED}".strip()
    return replace(measurement, build_seconds=seconds + measurement.build_seconds, note=note)


def _summary(row: StudyRow) -> str:
    measurement = row.measurement
    parts = [f"energy error {measurement.energy_error:.3e}", f"L2 error {measurement.l2_error:.3e}"]
    if measurement.failed:
        parts = ["singular"]
    if row.reused:
        parts.append("reused")
    elif measurement.build_seconds is not None:
        parts.append(f"built in {measurement.build_seconds:.1f} s")
    return f"{row.configuration}: {', '.join(parts)}"
