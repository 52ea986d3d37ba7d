"""Take a study's rows in turn: reuse those on record, and measure and record the others."""

from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from ...numerics.arrays import Floats
from ...numerics.errors import SolveError, warn
from ..clusters.execution import Execution
from ..resources.estimates import project
from ..resources.limits import check_build_fits, client_for
from ..resources.placement import check_refinement_fits
from .cases import Case, key_of
from .configurations import Configuration, most_typical
from .folder import Folder
from .measurement import Measured, Outcome, Row, measure_baseline, measure_multiscale

if TYPE_CHECKING:
    from .warmup import Warmup

_WARMUP = "warm-up"
_RESUMED = "Resumed: the build time is the sum of its attempts."


@dataclass(frozen=True)
class Plan:
    """The rows of a study: each case with each of its configurations."""

    configurations: dict[Case, list[Configuration]]
    tol: float | None = None  # also refine to this error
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
                check_refinement_fits(layout, None)


class Runner:
    """Runs a plan in a held folder. Nothing starts a cluster unless a basis is missing."""

    def __init__(self, plan: Plan, folder: Folder, execution: Execution) -> None:
        self._plan, self._folder, self._execution = plan, folder, execution

    def rows(self) -> list[Row]:
        rows: list[Row] = []
        for case, configurations in self._plan.configurations.items():
            self._execution.log.tell(str(case.label))
            warn(case.doubts)
            for configuration in configurations:
                rows.append(row := self._row(case, configuration))
                self._execution.log.tell(f"[{len(rows)}/{len(self._plan.pairs)}] {_summary(row)}")
                if row.outcome.failed:
                    warn([f"{case.label}, {configuration} has no solution. {row.outcome.note}"])
        self._folder.discard_build(_WARMUP)
        return rows

    def references(self, case: Case) -> Floats:
        return self._folder.remembered(case.key, case.references)

    def shown_solution(self, case: Case) -> Floats | None:
        """That of `Plan.shown`, once its row is done. None if it failed."""
        return self._folder.array(self._plan.key(case, self._plan.shown[case]))

    def _row(self, case: Case, configuration: Configuration) -> Row:
        key = self._plan.key(case, configuration)
        outcome = self._recorded(case, key)
        reused = outcome is not None
        if outcome is None:
            outcome, u = self._measure(case, configuration, key)
            if u is not None and self._is_shown(case, key):
                self._folder.save_array(key, u)
            self._folder.save_record(key, asdict(outcome))
        self._folder.discard_build(key)
        return Row(case, configuration, outcome, reused)

    def _is_shown(self, case: Case, key: str) -> bool:
        return key == self._plan.key(case, self._plan.shown[case])

    def _recorded(self, case: Case, key: str) -> Outcome | None:
        """The row's outcome, if the folder holds all that the report needs of it."""
        if (values := self._folder.record(key)) is None:
            return None
        outcome = Outcome(**values)
        needs_field = self._is_shown(case, key) and not outcome.failed
        return None if needs_field and self.shown_solution(case) is None else outcome

    def _measure(self, case: Case, configuration: Configuration, key: str) -> Measured:
        references = self.references(case)  # if this is singular, no row has a meaning
        layout, folder, execution = configuration.layout, self._folder, self._execution
        workers = None if configuration.is_baseline else self._warmup.workers()
        try:
            if configuration.is_baseline:
                return measure_baseline(case, references, layout)
            before = folder.begin_build(key)
            with nullcontext() if self._plan.build_progress else execution.log.quiet():
                outcome, u = measure_multiscale(
                    case, references, layout, folder.store(key), self._plan.tol, execution
                )
        except SolveError as error:
            return Outcome(note=str(error)), None
        return replace(_after(before, outcome), workers=workers), u

    @cached_property
    def _warmup(self) -> "Warmup":
        from .warmup import Warmup

        layouts = [one.layout for _, one in self._plan.pairs if not one.is_baseline]
        hungriest = max(layouts, key=lambda layout: project(layout).worker)
        # Worker processes that one build would not repay are repaid by many.
        client = client_for(hungriest, len(layouts) * hungriest.tiles.size, self._execution)
        self._folder.discard_build(_WARMUP)
        return Warmup(self._execution, client, hungriest, self._folder.store(_WARMUP))


def _after(seconds: float, outcome: Outcome) -> Outcome:
    """The outcome of a build that went on from so many seconds of broken-off ones."""
    if not seconds or outcome.build_seconds is None:
        return outcome
    note = f"{outcome.note} {_RESUMED}".strip()
    return replace(outcome, build_seconds=seconds + outcome.build_seconds, note=note)


def _summary(row: Row) -> str:
    outcome = row.outcome
    parts = [f"energy error {outcome.energy_error:.3e}", f"L2 error {outcome.l2_error:.3e}"]
    if outcome.failed:
        parts = ["singular"]
    if row.reused:
        parts.append("reused")
    elif outcome.build_seconds is not None:
        parts.append(f"built in {outcome.build_seconds:.1f} s")
    return f"{row.configuration}: {', '.join(parts)}"
