"""What every study is, and the running of one or several on the same execution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ..clusters.execution import Execution
from .folder import Folder
from .reports import Record, csv_text

REPORT = "report.md"
ERRORS = "errors.csv"


@dataclass(frozen=True)
class Findings:
    """The result of a study, as its caller needs it."""

    records: list[Record]  # the rows of the study's main table
    reused: int  # how many of them needed no work
    table: str = ""  # for the terminal


class Study(Protocol):
    """A planned study. Whatever could be refused has been, by the time that one exists."""

    @property
    def name(self) -> str: ...

    @property
    def title(self) -> str: ...

    @property
    def files(self) -> list[str]:
        """The names of all that `run` writes."""

    def check_fits(self, folder: Folder, execution: Execution) -> None: ...

    def run(self, folder: Folder, execution: Execution) -> Findings: ...


def conduct(
    studies: Sequence[Study], folder: Folder, execution: Execution, *, overwrite: bool
) -> Findings:
    """Run one study in `folder`, or several in a subfolder each. All checks come first."""
    if len(studies) == 1:
        _check(studies[0], folder, execution)
        return _run(studies[0], folder, execution, overwrite)
    places = [(study, Folder(folder.path / study.name)) for study in studies]
    folder.check([REPORT, ERRORS])
    for place in places:
        _check(*place, execution)
    with folder.held([REPORT, ERRORS], overwrite=False):
        each = {study: _run(study, place, execution, overwrite) for study, place in places}
        tables = [found for study, found in each.items() if ERRORS in study.files]
        records = [record for found in tables for record in found.records]
        folder.write(ERRORS, csv_text(records))
        folder.write(REPORT, _index(studies, len(records)))
    return Findings(records, sum(found.reused for found in tables))


def _check(study: Study, folder: Folder, execution: Execution) -> None:
    folder.check(study.files)
    study.check_fits(folder, execution)


def _run(study: Study, folder: Folder, execution: Execution, overwrite: bool) -> Findings:
    with folder.held(study.files, overwrite=overwrite):
        return study.run(folder, execution)


def _index(studies: Sequence[Study], rows: int) -> str:
    links = "".join(f"- [{study.title}]({study.name}/{REPORT})\n" for study in studies)
    return (
        f"# The paper's experiments\n\n{links}\n"
        f"[{ERRORS}]({ERRORS}) holds the {rows} rows of all their error tables.\n"
    )
