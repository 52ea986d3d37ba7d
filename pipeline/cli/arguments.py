"""From parsed options to checked media, sources, boundary data and an `Execution`."""

import inspect
import re
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.arrays import Values
from ...numerics.errors import InputError
from ...numerics.fem.loads import Loads
from ...numerics.fem.problem import Problem
from ...numerics.fields import subdivided
from ...numerics.grids.grid import Grid
from ...numerics.media.geometry import checked_size
from ...numerics.media.models import MODELS, gaussians
from ...numerics.media.models import Model as ModelProblem
from ...storage.files import parse_number
from ...storage.files.series import possible_inputs
from ...storage.metadata import is_store
from ..clusters.execution import Execution
from ..inputs.cutting import Cutting, coarsened, cut_problem
from ..inputs.loads import Source, make_loads, sample_source
from ..inputs.parameters import Settings
from ..inputs.problem import plain_problem, with_faces
from .media import (
    asked_cutting,
    may_name_files,
    read_load,
    read_problem,
    read_reaction,
    say_what_was_read,
)
from .options import FILE_OPTIONS, MODEL_OPTIONS

Model = dict[str, Any] | None  # a model's name and options, as a store remembers them

_YIELD_TO_FILES = ("metal", "lens")  # scripts that are older than these models may name such files
_PIXELS_A_CELL, _MOST_PIXELS = 8, 2**24  # of a round model: a side of a cut cell, and in all
_EXAMPLES = {"boundary": "x0=1,x1=0", "robin": "x0=-25j,x1=2"}


def problem_from(options: Namespace, execution: Execution | None = None) -> tuple[Problem, Model]:
    """The problem, with any cut cells, and its description if it is a model."""
    cutting = cutting_from(options)
    problem, model, own = _medium(options, execution)
    reaction = _reaction(options, problem.grid, own, execution)
    if np.ndim(reaction) and (parts := _fineness(options)) > 1:
        reaction = subdivided(reaction, parts)
    if reaction is not None:
        problem = plain_problem(problem.sigma, problem.grid.extent, reaction, execution)
    problem = with_faces(problem, options.neumann, _robin(options, own), options.periodic)
    return cut_problem(problem, cutting), model


def cutting_from(options: Namespace) -> Cutting | None:
    """How the cells are cut from the picture that `medium_from` gives, if they are."""
    cutting = asked_cutting(options)
    return cutting and Cutting(cutting.coarsen * _fineness(options))


def _fineness(options: Namespace) -> int:
    """The pixels a side that a round model is drawn with for each cell of --size, to be cut."""
    cutting = asked_cutting(options)
    if cutting is None or options.medium != "metal" or not names_a_model("metal"):
        return 1
    size = checked_size(options.size, dim := options.dim or 2)
    cutting.shape_of((size,) * dim)  # so that a refusal names the user's own numbers
    most = int(_MOST_PIXELS ** (1 / dim) + 0.5) // size
    return max(1, min(-(-_PIXELS_A_CELL // cutting.coarsen), most))


def medium_from(options: Namespace, execution: Execution | None = None) -> tuple[Problem, Model]:
    """The problem with σ alone, with no reaction or faces, and its description if a model."""
    return _medium(options, execution)[:2]


def _medium(
    options: Namespace, execution: Execution | None
) -> tuple[Problem, Model, ModelProblem | None]:
    name = options.medium
    for_file, for_model = given(options, FILE_OPTIONS), given(options, MODEL_OPTIONS)
    if not names_a_model(name):
        if not may_name_files(name):
            raise InputError(f"{name} is neither a file nor one of the models {', '.join(MODELS)}.")
        _refuse(for_model, "a medium from a file")
        return read_problem(options, execution), None, None
    known = inspect.signature(MODELS[name]).parameters
    _refuse([option for option in for_file | for_model if option not in known], f"the model {name}")
    own = MODELS[name](**for_model)
    if (parts := _fineness(options)) > 1:
        own = MODELS[name](**for_model | {"size": parts * len(own.sigma)})
    kept = {key: [v.real, v.imag] if v.imag else v for key, v in for_model.items()}
    return plain_problem(own.sigma, options.extent), {"name": name, **kept}, own


def names_a_model(name: str | list[str]) -> bool:
    if isinstance(name, list) or name not in MODELS:
        return False
    return name not in _YIELD_TO_FILES or not Path(name).exists() or is_store(Path(name))


def _reaction(
    options: Namespace, grid: Grid, own: ModelProblem | None, execution: Execution | None
) -> Any:
    text = options.reaction
    if text is None:
        return own.reaction if own else None
    if "=" not in text or Path(_file_and_key(text)[0]).expanduser().exists():
        return _number_or_file(text, grid, options, execution)
    if own:
        raise InputError(f"A model has no labels for --reaction {text}. Give a number or a file.")
    return read_reaction(options, execution)


def _robin(options: Namespace, own: ModelProblem | None) -> dict[str, complex]:
    """The Robin coefficient of each face. A model keeps its own where no flag names the face."""
    axes = "xyz" if options.periodic is True else options.periodic or ()
    terms = {
        face: a
        for face, a in (own.robin.items() if own else ())
        if face not in (options.neumann or ()) and face[0] not in axes
    }
    for face, text in _by_face(options, "robin").items():
        try:
            terms[face] = parse_number(text)
        except ValueError as error:
            raise InputError(f"--robin {face}: {error}.") from None
    return terms


def loads_from(
    options: Namespace, problem: Problem, model: Model, execution: Execution | None = None
) -> Loads:
    grid = problem.grid
    sources: list[Source] = [
        _source(text, grid, options, execution) for text in options.source or ()
    ]
    if not sources and model is not None:
        settings = {key: complex(*v) if isinstance(v, list) else v for key, v in model.items()}
        make = MODELS[str(settings.pop("name"))]
        own = make(**settings)
        on_picture = sample_source(Grid(own.sigma.shape, (1.0,) * grid.dim), own.source)
        sources = [coarsened(on_picture, grid.shape)]
    sources = sources or [0.0 if options.boundary else 1.0]
    return make_loads(problem, sources, _boundary(options, grid), execution, asked_cutting(options))


def default_source_text(options: Namespace, model: Model) -> str:
    """The source that `loads_from` takes without --source, in words."""
    if model is None:
        return "0" if options.boundary else "1"
    return f"that of the model {model['name']}"


def _boundary(options: Namespace, grid: Grid) -> dict[str, complex | Values]:
    texts = _by_face(options, "boundary")
    return {face: _number_or_file(text, grid, options, None) for face, text in texts.items()}


def settings_from(options: Namespace, model: Model) -> Settings:
    return Settings(
        options.coarse, options.layers, options.modes, options.tile, options.overwrite, model
    )


def execution_from(options: Namespace) -> Execution:
    return Execution(
        workers=options.workers,
        cluster=options.cluster,
        scheduler=options.scheduler,
        report=options.report,
        progress=not options.quiet,
        before_telling=lambda: say_what_was_read(options),
    )


def given(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """The values of those of the named options that the user gave."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def input_files(options: Namespace) -> list[Path]:
    """The files that the options name for reading."""
    loads = [*(getattr(options, "source", None) or ()), *_by_face(options, "boundary").values()]
    loads.append(getattr(options, "reaction", None) or "")
    names = [getattr(options, "medium", None), *(_file_and_key(text)[0] for text in loads)]
    return [path for name in names if name for path in possible_inputs(name) if path.exists()]


def _by_face(options: Namespace, flag: str) -> dict[str, str]:
    """Each FACE=TEXT of --boundary or --robin."""
    texts: dict[str, str] = {}
    for item in (item for line in getattr(options, flag, None) or () for item in line.split(",")):
        face, _, text = map(str.strip, item.partition("="))
        if not text or face in texts:
            raise InputError(
                f"--{flag} takes each face once, as in {_EXAMPLES[flag]}, but got {face}={text}."
            )
        texts[face] = text
    return texts


def _file_and_key(text: str) -> tuple[str, str | None]:
    path, _, key = text.rpartition(":")
    if path and not Path(text).expanduser().exists() and Path(path).expanduser().exists():
        return path, key
    return text, None


def _source(text: str, grid: Grid, options: Namespace, execution: Execution | None) -> Any:
    if text == "gaussians":
        return gaussians(grid.extent)
    return _number_or_file(text, grid, options, execution)


def _number_or_file(text: str, grid: Grid, options: Namespace, execution: Execution | None) -> Any:
    with suppress(ValueError):
        return parse_number(text)
    path, key = _file_and_key(text)
    try:
        return read_load(path, key, grid, options, execution)
    except InputError as error:
        if not re.search(r"--(key|channel|crop|shape|dtype|decimal)\b", str(error)):
            raise
        raise InputError(
            f"{error} But the file options apply to the medium alone. For a source, a reaction "
            "term or boundary data, write FILE:KEY to choose an array, or save it as npy."
        ) from None


def _refuse(names: Iterable[str], subject: str) -> None:
    for name in names:
        raise InputError(f"--{name} does not apply to {subject}.")
