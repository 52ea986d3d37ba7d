"""How the command line reads files: as scans, or as an older store's build read them."""

import math
import sys
from argparse import Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.arrays import Index
from ...numerics.errors import InputError, StoreError, warn
from ...numerics.fem.problem import Problem
from ...numerics.fields import Constant, Mapper, Segmented
from ...numerics.grids.grid import AXIS_NAMES, Grid
from ...storage.files.chunked import ChunkedFile
from ...storage.files.media import Reading
from ...storage.files.phases import NAN, check_phases
from ...storage.files.reading import Manner, make_hints, read_medium, read_numbers
from ...storage.files.series import is_pattern, title
from ...storage.files.tensors import Numbered
from ...storage.metadata import predates_scans, read_root
from ...storage.store import store_path
from ..clusters.execution import Execution
from ..inputs.cutting import Cutting, make_cutting
from ..inputs.numbers import number_field
from ..inputs.problem import plain_problem
from ..resources.limits import check_solvable

_MOST_LOADED, _MOST_SENT = 2**26, 2**21  # values of a file: alone, and where workers could read it


def may_name_files(name: str | list[str]) -> bool:
    """Whether a name may be of files. A bare word that is none is likely a misspelt model."""
    if isinstance(name, list):
        return True
    path = Path(name).expanduser()
    return bool(path.suffix) or path.exists() or is_pattern(path)


def asked_cutting(options: Namespace) -> Cutting | None:
    """What --smooth and --coarsen ask for, in a command that has them."""
    if "smooth" not in options:
        return None
    return make_cutting(options.smooth, options.coarsen, getattr(options, "subdivide", 1))


def read_problem(options: Namespace, execution: Execution | None = None) -> Problem:
    """The medium in the files that the options name. A large one is read by the workers."""
    if kept := _as_the_store_read_it(options):
        return kept
    reading = _read(options, "scan", execution)
    _note(options, reading.summary())
    scan, axes, extent = reading.scan(), reading.axes, options.extent
    if isinstance(extent, tuple):
        if len(extent) == len(axes.order):
            extent = tuple(extent[axis] for axis in axes.order)
    elif extent is None and axes.stretched:
        if scan.extent is None:
            warning = (
                f"{title(options.medium)} records cells of {axes.cell_text()}. As one size is "
                "missing they are taken as square. Give the side lengths with --extent."
            )
            warn([warning])
        else:
            extent = tuple(side / max(scan.extent) for side in scan.extent)
    elif axes.stretched:
        warning = (
            f"One number for --extent means square cells, but {title(options.medium)} records "
            f"cells of {axes.cell_text()}. To keep their shape, give every side length or none."
        )
        warn([warning])
    if axes.reordered and any(Path(text).suffix[1:2].isalpha() for text in _loads(options)):
        warning = (
            f"The medium is stored as {', '.join(axes.names)}, and solved with x last. A source, "
            "reaction or boundary file that does not name its own axes must have x last too."
        )
        warn([warning])
    _check_fits(options, execution, reading.values)
    return plain_problem(_held(scan.values, execution), extent, None, execution)


def _held(sigma: Any, execution: Execution | None) -> Any:
    """Tensor phases as labels with a table, unless they stay in their file."""
    if not isinstance(sigma, Numbered):
        return sigma
    numbers = number_field(sigma.numbers, "sigma", execution)
    labels = Segmented.of(numbers) if isinstance(numbers, np.ndarray) else None
    return Numbered(labels or numbers, sigma.table).sigma()


def read_reaction(options: Namespace, execution: Execution | None) -> Any:
    """The reaction term c that --reaction gives to each of the medium's labels."""
    try:
        if (values := check_phases(options.reaction).scalars) is None:
            raise InputError("But c is one number for each label, and no tensor.")
        if values.keys() == {NAN}:
            raise InputError("Give the values other than nan their c too, as in nan=0,-inf-inf=1.")
        as_phases = Namespace(**vars(options) | {"phases": options.reaction})
        return _read(as_phases, "scan", execution).scan().values
    except InputError as error:
        raise InputError(f"--reaction is read like --phases, with c for σ. {error}") from None


def read_load(
    path: str, key: str | None, grid: Grid, options: Namespace, execution: Execution | None
) -> Any:
    """A source, a reaction term or boundary data for a medium on `grid`: an array or a field."""
    if not any(_same_box(grid, old) for old in _older_grids(options)):
        by_chunk = _most_loaded(options), partial(_surveyor, options, execution)
        return read_numbers(path, make_hints(key), "scan", *by_chunk).scan().values
    reading = read_numbers(path, make_hints(key), "0.1")
    _warn_of_keeping(options, path, reading, cells=False)
    return reading.values


def _read(options: Namespace, manner: Manner, execution: Execution | None = None) -> Reading:
    hints = make_hints(options.key, options.shape, options.dtype, options.decimal)
    choices = options.phases, options.threshold, options.crop, options.channel
    most = _most_loaded(options) if manner == "scan" else math.inf
    surveyor = partial(_surveyor, options, execution)
    reading = read_medium(
        options.medium, hints, manner, *choices, most_loaded=most, surveyor=surveyor
    )
    for values in (reading.values, *reading.entries.values()):
        if isinstance(values, ChunkedFile):
            values.refuses_no_data = True
    if reading.no_data:
        raise InputError(f"Cannot read {title(options.medium)}: {reading.no_data}")
    return reading


def _surveyor(options: Namespace, execution: Execution | None, shape: Index) -> Mapper | None:
    """Who looks at all slices of a stack. One that no method could hold is refused first."""
    _check_fits(options, execution, Constant(1.0, shape))
    return execution.mapper if execution else None


def _check_fits(options: Namespace, execution: Execution | None, sigma: Any) -> None:
    if execution and vars(options).keys() & {"method", "materials"}:  # a build alone needs less
        check_solvable(sigma, execution, asked_cutting(options))


def _most_loaded(options: Namespace) -> int:
    """The number of values above which a file is read by chunk."""
    flags = (getattr(options, name, None) for name in ("workers", "cluster", "scheduler"))
    return _MOST_LOADED if all(flag is None for flag in flags) else _MOST_SENT


def _as_the_store_read_it(options: Namespace) -> Problem | None:
    """The medium as version 0.1 read it, if that version built the store on such a grid."""
    if not (grids := _older_grids(options)) or options.channel is not None:
        return None
    try:
        reading = _read(options, "0.1")
        if reading.is_tensor:
            return None
        problem = plain_problem(reading.values, options.extent)
    except InputError:
        return None
    if not any(_same_box(problem.grid, old) for old in grids):
        return None
    kept = _warn_of_keeping(options, title(options.medium), reading, cells=options.extent is None)
    _note(options, (reading.unnamed() if kept else reading).summary())
    return problem


def _warn_of_keeping(options: Namespace, name: str, reading: Reading, *, cells: bool) -> bool:
    """Name what the old reading passes over, and say whether there is any such thing."""
    axes = reading.axes
    facts = {
        f"its axes {', '.join(axes.names)}": axes.reordered or not axes.in_space,
        f"its cells of {axes.cell_text()}": cells and axes.stretched,
        "its stored values, which its inverting table reverses": reading.inverted,
    }
    if ignored := " and ".join(fact for fact, holds in facts.items() if holds):
        warning = (
            f"The store {options.store} is from signcem 0.1, so {name} is read as it was then, "
            f"ignoring {ignored}. To follow the file, build with --overwrite or another store."
        )
        warn([warning])
    return bool(ignored)


def _older_grids(options: Namespace) -> list[Grid]:
    """The grids of the stores from version 0.1 that the command will use."""
    if getattr(options, "store", None) is None or getattr(options, "overwrite", False):
        return []
    root, grids = store_path(options.store), []
    for path in (root, *(root / f"{axis}.zarr" for axis in AXIS_NAMES)):
        with suppress(StoreError):  # the build will explain it
            if predates_scans(path):
                grids.append(read_root(path).scheme.grid)
    return grids


def _same_box(one: Grid, other: Grid) -> bool:
    return (one.shape, one.extent) == (other.shape, other.extent)


def _loads(options: Namespace) -> list[str]:
    texts = [text for name in ("source", "boundary") for text in getattr(options, name, None) or ()]
    return [*texts, getattr(options, "reaction", None) or ""]


def _note(options: Namespace, summary: str) -> None:
    options.summary = f"Read {title(options.medium)}: {summary}"


def say_what_was_read(options: Namespace) -> None:
    """Print, once, what was read from the medium's files.

    Call it when the work starts, so that bad input gets just one message.
    """
    if (summary := vars(options).pop("summary", None)) and not options.quiet:
        print(summary, file=sys.stderr)
