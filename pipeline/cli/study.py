"""The `study` command: the paper's experiments, or a sweep on any medium."""

from argparse import Namespace
from pathlib import Path

from ...numerics.errors import InputError
from ...numerics.media.models import MODELS
from ...storage.files import read_array
from ...storage.files.series import title
from ..studies.api import inclusions
from ..studies.cases import Case, Label
from ..studies.comparison import sweep_study
from ..studies.configurations import Lists
from ..studies.folder import Folder
from ..studies.paper import NAMES, Request, paper_studies
from ..studies.study import REPORT, Study, conduct
from .arguments import execution_from, given, loads_from, problem_from
from .media import may_name_files
from .options import EQUATION_OPTIONS, FILE_OPTIONS, MODEL_OPTIONS
from .results import Results

_MASK_OPTIONS = ("key", "shape", "dtype", "decimal")
_SWEEP_OPTIONS = (
    "extent",
    "dim",
    "fill",
    "source",
    "boundary",
    "tol",
    *EQUATION_OPTIONS,
    *FILE_OPTIONS,
)


def study(options: Namespace) -> None:
    folder, results = Folder.at(options.folder), Results(options)
    lists = Lists.checked(options.coarse, options.layers, options.modes)
    studies = _paper(options, lists) if options.name in NAMES else [_sweep(options, lists)]
    with execution_from(options) as execution:
        found = conduct(studies, folder, execution, overwrite=options.overwrite)
    computed, report = len(found.records) - found.reused, folder.path / REPORT
    results.add(
        f"{found.table}\nRows: {computed:,} computed, {found.reused:,} reused".lstrip(),
        rows=found.records,
        rows_computed=computed,
        rows_reused=found.reused,
    )
    results.add(f"Report: {report}", report=str(report))
    results.print()


def _paper(options: Namespace, lists: Lists) -> list[Study]:
    mask, hints = None, {}
    if options.medium is not None:
        hints = given(options, _MASK_OPTIONS)
        mask = inclusions(read_array(options.medium, **hints))
    for name in sorted(given(options, _SWEEP_OPTIONS).keys() - hints):
        raise InputError(
            f"--{name} does not apply to the study {options.name}. For a problem of your own, "
            "use signcem study sweep --medium MEDIUM."
        )
    request = Request(lists, given(options, MODEL_OPTIONS), mask, options.tile)
    return paper_studies(options.name, request)


def _sweep(options: Namespace, lists: Lists) -> Study:
    name = _medium_name(options)
    named = Namespace(**{**vars(options), "medium": name})
    problem, model = problem_from(named)
    options.summary = getattr(named, "summary", None)
    label = Label.of(Path(title(name)).name, problem.sigma, model or {})
    case = Case(label, problem, loads_from(options, problem, model))
    return sweep_study(case, lists, options.tile, options.tol)


def _medium_name(options: Namespace) -> str | list[str]:
    name: str | list[str] = options.name
    if name == "sweep":
        if options.medium is None:
            raise InputError(f"A sweep needs --medium: a file, or one of {', '.join(MODELS)}.")
        return str(options.medium)
    if not may_name_files(name):
        raise InputError(f"{name} is neither a file nor one of {', '.join(NAMES)} and sweep.")
    if options.medium is not None:
        raise InputError(f"{title(name)} is the medium of this sweep, so leave out --medium.")
    return name
