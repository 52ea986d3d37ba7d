"""The studies that compare solutions with a reference: the paper's tables, and a user's sweep."""

from dataclasses import dataclass

from ..clusters.execution import Execution
from ..inputs.numbers import check_tolerance
from ..plots.fields import save_figure
from . import figures, reports
from .cases import Case
from .configurations import Lists, around_defaults, combinations
from .folder import Folder
from .reports import cells_of, cost_record, csv_text, eigenvalue_records, error_record, markdown
from .runner import StudyPlan, StudyRow, StudyRunner
from .study import ERRORS, REPORT, Findings, Study

_CONVERGENCE = "convergence.png"
_COST = "cost.png"
_EIGENVALUES = "eigenvalues.csv"


@dataclass(frozen=True, eq=False)
class Comparison:
    """Errors over coarse grids, layers and modes, for one or more cases."""

    name: str
    title: str
    introduction: str
    plan: StudyPlan
    with_costs: bool = False
    with_eigenvalues: bool = False

    @property
    def files(self) -> list[str]:
        optional = [_COST] * self.with_costs + [_EIGENVALUES] * self.with_eigenvalues
        return [REPORT, ERRORS, _CONVERGENCE, *self._field_files.values(), *optional]

    def check_fits(self, folder: Folder, execution: Execution) -> None:
        self.plan.check_fits(folder, execution)

    def run(self, folder: Folder, execution: Execution) -> Findings:
        execution.log.tell(f"{self.title}. {self.introduction}")
        runner = StudyRunner(self.plan, folder, execution)
        rows = runner.rows()
        records = list(map(cost_record if self.with_costs else error_record, rows))
        folder.write(ERRORS, csv_text(records))

        cases = {case: [row for row in rows if row.case is case] for case in self._field_files}
        save_figure(figures.convergence(list(cases.values())), folder.path / _CONVERGENCE)
        report = reports.document(
            self.title,
            self.introduction,
            f"{reports.KEY} [{ERRORS}]({ERRORS}) holds every row.",
            _cost_section(rows, folder) if self.with_costs else "",
            reports.image("Errors against the size H of an element", _CONVERGENCE),
            *(self._case_section(*item, runner, folder) for item in cases.items()),
            _eigenvalue_section(rows, folder) if self.with_eigenvalues else "",
        )
        folder.write(REPORT, report)
        table = reports.cost_table(rows) if self.with_costs else ""
        return Findings(records, sum(row.reused for row in rows), table)

    @property
    def _field_files(self) -> dict[Case, str]:
        cases = self.plan.configurations
        tags = [f"-{n}" for n in range(1, len(cases) + 1)] if len(cases) > 1 else [""]
        return {case: f"fields{tag}.png" for case, tag in zip(cases, tags, strict=True)}

    def _case_section(
        self, case: Case, rows: list[StudyRow], runner: StudyRunner, folder: Folder
    ) -> str:
        name, shown = self._field_files[case], str(self.plan.shown[case])
        reference, u = runner.references(case)[0], runner.shown_solution(case)
        save_figure(figures.fields(case.problem, reference, u, shown), folder.path / name)
        blocks = (
            f"## {case.label}",
            reports.error_tables(rows),
            reports.remarks(case, rows),
            f"The medium, the reference solution, and the error for {shown}:",
            reports.image("The fields", name),
        )
        return "\n\n".join(filter(None, blocks))


def _cost_section(rows: list[StudyRow], folder: Folder) -> str:
    save_figure(figures.cost(rows), folder.path / _COST)
    return (
        "A star marks a configuration that is more accurate than any that builds faster. Times "
        "leave out start-up and compilation; a solve includes factorising the coarse matrix.\n\n"
        f"{reports.cost_table(rows)}\n\n{reports.image('Error against build time', _COST)}"
    )


def _eigenvalue_section(rows: list[StudyRow], folder: Folder) -> str:
    records = eigenvalue_records(rows)
    folder.write(_EIGENVALUES, csv_text(records))
    return (
        "## Eigenvalues\n\nThe range of the second, third and fourth eigenvalue over the elements, "
        f"as in [{_EIGENVALUES}]({_EIGENVALUES}). The first is 0.\n\n{markdown(cells_of(records))}"
    )


def sweep_study(case: Case, lists: Lists, tile: int | None, tol: float | None) -> Study:
    """Plan a sweep. Raises `InputError` if any of its configurations cannot work."""
    grid = case.problem.grid
    configurations = combinations(case.problem, lists.over(around_defaults(grid)), tile)
    plan = StudyPlan({case: configurations}, check_tolerance(tol), build_progress=True)
    sentences = [
        f"The medium has {' × '.join(map(str, grid.shape))} cells, and the reference is the direct "
        "solution on that grid."
    ]
    if (count := len(case.loads.sources)) > 1:
        sentences.append(f"Each error is the worst of {count} sources; the fields are the first's.")
    if not case.loads.boundary.is_zero:
        sentences.append("With boundary data, a plain solution includes one step of the iteration.")
    if tol is not None:
        sentences.append(f"The iterative solve takes the listed iterations to reach {tol:g}.")
    title = f"Parameter sweep on {case.label.model}"
    return Comparison("sweep", title, " ".join(sentences), plan, with_costs=True)
