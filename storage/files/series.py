"""From a path to an open array: one file, or the slices of a folder, a pattern or a list."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ...numerics.arrays import Index, Slices
from ...numerics.errors import InputError, warn
from .formats.catalogue import find_format, is_readable, is_text
from .formats.groups import ZARR_MARKERS
from .formats.limits import check_size
from .formats.stored import Geometry, Hints, Loaded, Stored, describe

Paths: TypeAlias = str | PathLike[str] | Sequence[str | PathLike[str]]

_NUMBER = re.compile(r"[0-9]+")
_THUMBNAIL = re.compile(r"thumb|preview", re.IGNORECASE)
_MOST_LISTED = 5


def title(path: Paths) -> str:
    """The name by which messages call a path or a list of them. Anything but paths is refused."""
    if isinstance(path, str | PathLike):
        return str(path)
    if not isinstance(path, list | tuple) or not all(isinstance(p, str | PathLike) for p in path):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    if not path:
        raise InputError("The list of files is empty. Check the pattern that made it.")
    return str(path[0]) + (f" and {len(path) - 1} more" if len(path) > 1 else "")


def is_pattern(path: Path) -> bool:
    return not path.exists() and bool(re.search(r"[*?\[]", str(path)))


def named_files(path: Paths) -> list[Path]:
    """Every file that the path names, strays included."""
    if not isinstance(path, str | PathLike):
        return [Path(one).expanduser() for one in path]
    place = Path(path).expanduser()
    if is_pattern(place):
        return sorted(map(Path, glob.glob(str(place))))  # noqa: PTH207
    return sorted(place.iterdir()) if _is_folder(place) else [place]


def possible_inputs(path: Paths) -> list[Path]:
    """The named files, less a folder's unnumbered ones, which are never slices."""
    files = named_files(path)
    if isinstance(path, str | PathLike) and _is_folder(Path(path).expanduser()):
        return [file for file in files if _NUMBER.search(file.name)]
    return files


def files_to_read(path: Paths, *, raw: bool) -> list[Path]:
    """One file, or slices in numeric order. With `raw`, any extension may be a slice's."""
    if not isinstance(path, str | PathLike) and len(path) == 1:
        path = path[0]
    files, listed = named_files(path), not isinstance(path, str | PathLike)
    folder = isinstance(path, str | PathLike) and _is_folder(Path(path).expanduser())
    if len(files) == 1 and not folder:
        return files
    if not files and not folder:
        raise InputError("no file matches this pattern. Check it.")
    if listed and (missing := [file for file in files if not file.exists()]):
        raise InputError(f"there is no file {missing[0]}. Check the list.")
    usable = [f for f in files if f.is_file() and not _is_stray(f) and (raw or is_readable(f))]
    if series := _main_series(usable):
        return _in_order(series, listed=listed)
    if listed:
        return files
    raise InputError(
        f"it is {'a folder' if folder else 'a pattern'} that holds no Zarr array and no numbered "
        "slices. Name one file, or list the slices in their order."
    )


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not any((path / marker).is_file() for marker in ZARR_MARKERS)


def _is_stray(file: Path) -> bool:
    is_log = file.suffix.lower() == ".log"
    return is_log or file.name.startswith((".", "~")) or bool(_THUMBNAIL.search(file.name))


def _main_series(files: list[Path]) -> list[Path]:
    """The largest set of names that differ only in their numbers. Images go before text."""
    groups = defaultdict(list)
    for file in files:
        groups[_NUMBER.sub("*", str(file)).lower()].append(file)
    found = [group for group in groups.values() if len(set(group)) > 1]
    found = [group for group in found if not is_text(group[0])] or found
    if not found:
        return []
    series, *others = sorted(found, key=len, reverse=True)
    if others and 2 * len(others[0]) > len(series):
        first, second = (_NUMBER.sub("*", group[0].name) for group in (series, others[0]))
        raise InputError(f"it holds two series, {first} and {second}. Choose one with a pattern.")
    suffix, taken = series[0].suffix.lower(), set(series)
    if left := [file.name for file in files if file.suffix.lower() == suffix and file not in taken]:
        warn([f"Left out, as not named like the slice {series[0].name}: {_some(left)}."])
    return series


def _in_order(files: list[Path], *, listed: bool) -> list[Path]:
    """Sort by number. A fault in the numbers is refused, unless the files were listed."""
    files = sorted(files, key=_numbers)
    counters = [c for c in zip(*map(_numbers, files), strict=True) if len(set(c)) > 1]
    fault = None
    if len(counters) != 1:
        fault = f"the names from {files[0].name} to {files[-1].name} do not count in one number"
    else:
        steps = [after - before for before, after in pairwise(counters[0])]
        pairs = [f"{before.name} and {after.name}" for before, after in pairwise(files)]
        if 0 in steps:
            fault = f"{pairs[steps.index(0)]} have the same number"
        elif gaps := [
            f"{number + min(steps)}, between {pair}"
            for number, step, pair in zip(counters[0], steps, pairs, strict=False)
            if step > min(steps)
        ]:
            fault = f"the slices' numbers have a gap at {_some(gaps, '; ')}"
        elif steps[0] > 1:
            warn([f"The slices' numbers go in steps of {steps[0]}, as in {pairs[0]}."])
    if fault and not listed:
        raise InputError(
            f"{fault}. Restore the series, or narrow it with a pattern. To stack these files as "
            "they are, list them."
        )
    warn([f"The files are stacked although {fault}."] if fault else [])
    return files


def _numbers(file: Path) -> list[int]:
    return [int(digits) for digits in _NUMBER.findall(str(file))]


def _some(names: list[str], separator: str = ", ") -> str:
    return separator.join(names[:_MOST_LISTED]) + (" and more" if names[_MOST_LISTED:] else "")


@contextmanager
def open_file(path: Path, hints: Hints) -> Iterator[Stored]:
    kind = find_format(path, hints)
    try:
        with kind.open(path, hints) as stored:
            yield stored
    except (InputError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise InputError(
            f"it is damaged, or is not {kind.name} ({error}). Copy or save it again."
        ) from error


@contextmanager
def open_slices(files: list[Path], hints: Hints) -> Iterator[Stored]:
    """Open slices as one array along a new first axis. Only those in the window are loaded."""
    with _open_slice(files[0], hints) as first:
        shape, geometry = first.shape, first.geometry
        axes = geometry.axes or "?" * len(shape)
        if sum(n > 1 and axis not in "ct" for n, axis in zip(shape, axes, strict=True)) != 2:
            raise InputError(f"it is {describe(shape)}, not one 2D image. Name one file alone.")

    def load(window: Slices) -> Loaded:
        chosen = files[window[0]]
        return _stacked(
            chosen, [_load_slice(f, hints, window[1:], files[0], shape) for f in chosen]
        )

    spacing = geometry.spacing or (None,) * len(shape)
    thickness = spacing[axes.index("z")] if "z" in axes and shape[axes.index("z")] == 1 else None
    stacked = Geometry("?" + axes, (thickness, *spacing), geometry.unit)
    yield Stored((len(files), *shape), load, sliceable=True, geometry=stacked)


@contextmanager
def _open_slice(file: Path, hints: Hints) -> Iterator[Stored]:
    try:
        with open_file(file, hints) as stored:
            yield stored.in_colour or stored
    except InputError as error:
        raise InputError(f"slice {file.name}: {error}") from error.__cause__


def _load_slice(file: Path, hints: Hints, window: Slices, first: Path, shape: Index) -> Loaded:
    with _open_slice(file, hints) as stored:
        if stored.shape != shape:
            raise InputError(
                f"it is {describe(stored.shape)}, but {first.name} is {describe(shape)}. "
                "Move the odd one away, or save it at the others' size."
            )
        if not stored.sliceable:
            check_size(shape, sliceable=False)
        return stored.load(window).changed(np.array)  # a view would keep the file, or all of it


def _stacked(files: list[Path], slices: list[Loaded]) -> Loaded:
    """Stack slices. One that happens to be all grey gets the others' kind of labels."""
    contents = {one.content for one in slices}
    if "palette" in contents:
        slices = [s if s.indices is None else Loaded(s.indices, "palette") for s in slices]
    elif "colour" in contents:
        slices = [
            Loaded(s.values * np.uint32(0x010101), "colour") if s.values.dtype == np.uint8 else s
            for s in slices
        ]
    kinds = [f"{one.values.dtype.name} ({one.content})" for one in slices]
    for file, kind in zip(files, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(
                f"slice {file.name} holds {kind}, but {files[0].name} holds {kinds[0]}. "
                "Save them alike."
            )
    whole = Loaded(np.stack([one.values for one in slices]), slices[0].content)
    return replace(whole, inverted=any(one.inverted for one in slices))
