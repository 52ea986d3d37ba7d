"""A volume's text header: its lines, the data files that it names, and its axes' directions."""

import codecs
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, TypeVar

import numpy as np

from .....numerics.arrays import Floats, Index
from .....numerics.errors import InputError, warn

_MAX_BYTES = 1 << 26
_NUMBERED = re.compile(r"([^%]*%\d{0,2}(?:\.\d{1,2})?[diu][^%]*?)((?:\s+-?\d+){0,4})")
_Value = TypeVar("_Value")

_TOLERANCE = 1e-3  # of a cosine: headers round their directions


class Fields(dict[str, str]):
    """A header's fields, by their names in lower case and without spaces."""

    def add(self, name: str, value: str) -> None:
        self["".join(name.lower().split())] = value.strip()

    def __missing__(self, name: str) -> str:
        raise ValueError(f"its header has no {name!r}")


def header_lines(file: IO[bytes]) -> Iterator[str]:
    """A header's trimmed lines. After each, the file stands at the start of the next."""
    if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        raise InputError("its header is in UTF-16. Save it as UTF-8 or ASCII.")
    file.seek(0)
    while line := file.readline(_MAX_BYTES):
        if file.tell() >= _MAX_BYTES:
            raise ValueError("its header does not end")
        try:
            yield line.decode("utf-8-sig").strip()
        except UnicodeDecodeError:
            yield line.decode("cp1252", errors="replace").strip()


def lengths(text: str) -> Index:
    """The number of values along each axis."""
    found = tuple(map(int, text.split()))
    if not found or min(found) < 1:
        raise ValueError(f"its header gives the size as {text!r}")
    return found


def look_up(table: dict[str, _Value], name: str, what: str) -> _Value:
    if (found := table.get(name.lower())) is None:
        raise InputError(f"its {what}, {name!r}, is not supported. Save it with another.")
    return found


def data_files(header: Path, entry: str, rest: Iterable[str], slices: int) -> tuple[Path, ...]:
    """The files of a detached header: one name, `LIST` above the `rest`, or a numbered pattern.

    A pattern is followed by its first number, its last and a step, or else counts the `slices`.
    """
    names: Iterable[str] = [entry]
    if re.fullmatch(r"LIST(\s+\d+D?)?", entry, re.IGNORECASE):
        names = filter(None, rest)
    elif (found := _NUMBERED.fullmatch(entry)) and not (header.parent / entry).exists():
        given = [int(number) for number in found[2].split()]
        first = given[0] if given else 1
        last = given[1] if len(given) > 1 else first + slices - 1
        step = given[2] if len(given) > 2 else 1
        numbers = range(first, last + (1 if step > 0 else -1), step)
        names = (found[1] % number for number in numbers)
    return tuple(_inside(header.parent.resolve(), name) for name in names)


def _inside(folder: Path, name: str) -> Path:
    """The path of a data file, which a header may name only inside its own folder."""
    file = (folder / name.strip('"').replace("\\", "/")).resolve()
    if not file.is_relative_to(folder):
        raise InputError(
            f"its data file, {name}, lies outside the header's folder. "
            "Copy it beside the header, and name it there without a path."
        )
    if not file.is_file() and file.with_name(f"{file.name}.gz").is_file():
        return _inside(folder, str(file.relative_to(folder)) + ".gz")  # gzipped afterwards
    if not file.is_file():
        raise InputError(f"its data file, {name}, is missing. Copy it into {folder}.")
    return file


def name_axes(directions: Floats) -> str:
    """A letter for each axis, from rows of their directions, fastest first. A fourth is time.

    Axes that lie along those of space are named in that order. A tilted grid keeps its own.
    """
    count = len(directions)
    letters = "xyzt".ljust(count, "?")[:count]
    norms = np.linalg.norm(directions, axis=1, keepdims=True)
    if not (np.isfinite(norms).all() and norms.all()):
        return letters
    units = directions / norms
    if not np.allclose(units @ units.T, np.eye(count), atol=_TOLERANCE):
        message = "The file's axes are not at right angles, but are read as if they were."
        warn([f"{message} Resample the scan."])
    elif np.allclose(abs(units).max(axis=1), 1, atol=_TOLERANCE):
        return "".join(letters[rank] for rank in abs(units).argmax(axis=1).argsort().argsort())
    return letters
