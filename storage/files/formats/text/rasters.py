"""Grids in text under a header of their own: ESRI's and GRASS's rasters, and GSLIB's lists."""

import re
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from .....numerics.arrays import Index, Values
from .....numerics.errors import InputError
from ..lengths import measured
from ..stored import Calibration, Hints, Stored, choose, describe, sliceable
from .numbers import decimal_mark, parse_numbers
from .points import Columns, gridded
from .rows import Row, split_table

_ENTRY = re.compile(r"\s*([A-Za-z_]+)[\s:=]+(\S+)\s*")
_KEYS = re.compile(
    "ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value"  # ESRI's
    "|north|south|east|west|rows|cols|null|type|multiplier"  # GRASS's
)
_ESRI_NO_DATA = "-9999"  # where the header names none
_COUNT = re.compile(r"\s*([1-9]\d{0,3})((?:\s+[-+.\d][-+.\deE]*)*)\s*")
_NAME = re.compile(r"\s*(?!(?i:nan|inf|infinity|na)\b)[^\W\d].*")
_IN_TITLE = re.compile(r"\((\d+) ?x ?(\d+) ?x ?(\d+)\)|^\s*(\d+)\s+(\d+)\s+(\d+)\s*$")
_GSLIB_NO_DATA = (-999, -9999, -99999, -9966699, -1e21)  # customs, which no header declares


def raster(lines: list[str], hints: Hints) -> Stored | None:
    """The grid under an ESRI or GRASS header, or None if there is no such header."""
    header, start = {}, 0
    for line in lines:
        if (entry := _ENTRY.fullmatch(line)) and _KEYS.fullmatch(entry[1].lower()):
            header[entry[1].lower()] = entry[2].replace(",", ".")
        elif line.strip() and not line.startswith("#"):
            break
        start += 1
    is_esri = {"nrows", "ncols"} <= header.keys()
    if not is_esri and not {"rows", "cols", "north", "south", "east", "west"} <= header.keys():
        return None
    if hints.key is not None:
        raise InputError("--key (key=) does not apply to a raster. Leave it out.")
    rows, columns = (int(header["n" * is_esri + name]) for name in ("rows", "cols"))
    null = header.get("nodata_value", _ESRI_NO_DATA) if is_esri else header.get("null", "*")
    if not _is_number(null):
        lines, null = [line.replace(null, "nan") for line in lines], "nan"
    values = _listed(lines, start, hints.decimal)
    if values.size != rows * columns:
        raise InputError(
            f"it has {values.size:,} values, but its header declares {rows} × {columns}. "
            "Copy or save it again."
        )
    if hints.shape and tuple(n for n in hints.shape if n > 1) != (rows, columns):
        raise InputError(f"its header gives its shape, {rows} × {columns}. Leave out --shape.")
    sizes: list[str | float | None]
    if is_esri:
        sizes = [header.get(name, header.get("cellsize")) for name in ("dy", "dx")]
    else:
        spans = ("north", "south", rows), ("east", "west", columns)
        sizes = [
            (float(header[high]) - float(header[low])) / count
            if _is_number(header[high]) and _is_number(header[low])
            else None
            for high, low, count in spans
        ]
    # The header and the cells may round single precision's lowest number differently.
    near = np.isclose(values, float(null), rtol=1e-6 * (abs(float(null)) > 1e30), atol=0)
    calibration = Calibration(
        float(header.get("multiplier", 1)), missing=tuple(np.unique(values[near]).tolist())
    )
    stored = sliceable(values.reshape(rows, columns)).calibrated(calibration)
    return replace(stored, geometry=measured("yx", sizes, [None, None]))


@dataclass(frozen=True)
class _GslibHeader:
    names: list[str]
    shape: Index | None
    sizes: list[float] | None


def gslib(lines: list[str], hints: Hints) -> Stored | None:
    """The grid under GSLIB's title, count of variables and their names, or None without them."""
    if not (header := _gslib_header(lines)):
        return None
    count = len(header.names)
    values = _listed(lines, 2 + count, hints.decimal)
    if values.size % count:
        raise InputError(f"its last row lacks some of its {count} values. Copy or save it again.")
    table = values.reshape(-1, count)
    columns = Columns(header.names, [None] * count)
    if not (columns.axes and (stored := gridded(table, columns, hints))):
        name = choose(dict.fromkeys(header.names, (len(table),)), hints.key)
        stored = _in_shape(table[:, header.names.index(name)], header, hints.shape)
    if marks := [f"{mark:g}" for mark in _GSLIB_NO_DATA if (table == mark).any()]:
        return stored.noting(
            f"holds {marks[0]}, by which GSLIB's programs often mark a cell without data. It is "
            "read as a value."
        )
    return stored


def _gslib_header(lines: list[str]) -> _GslibHeader | None:
    if len(lines) < 4 or not (second := _COUNT.fullmatch(lines[1])):
        return None
    count, grid = int(second[1]), second[2].split()
    names, first = lines[2 : 2 + count], "".join(lines[2 + count : 3 + count]).split()
    if not first or not all(map(_NAME.fullmatch, names)) or _NAME.fullmatch(first[0]):
        return None
    lengths = grid[:3]
    if len(lengths) < 3 and (title := _IN_TITLE.search(lines[0])):
        lengths = list(filter(None, title.groups()))
    known = len(lengths) == 3 and all(length.isdigit() and int(length) for length in lengths)
    return _GslibHeader(
        [name.strip() for name in names],
        tuple(map(int, lengths[::-1])) if known else None,
        [float(size) for size in grid[6:9][::-1]] if len(grid) >= 9 else None,  # after the origin
    )


def _in_shape(values: Values, header: _GslibHeader, given: Index | None) -> Stored:
    if (shape := given or header.shape) is None:
        raise InputError(
            f"it is a GSLIB list of {values.size:,} values, and does not give the grid. "
            "Give --shape NZ,NY,NX (in Python, shape=)."
        )
    if values.size != prod(shape):
        several = "" if values.size % prod(shape) else " If it has several realisations, save one."
        raise InputError(
            f"it has {values.size:,} values, but the shape {describe(shape)} takes "
            f"{prod(shape):,}.{several}"
        )
    if header.shape and [n for n in shape if n > 1] == [n for n in header.shape if n > 1]:
        stored = sliceable(values.reshape(header.shape))
        return replace(stored, geometry=measured("zyx", header.sizes or [None] * 3, [None] * 3))
    stored = sliceable(values.reshape(shape))
    if header.shape:
        return stored.noting(f"gives its shape as {describe(header.shape)}, which is overridden.")
    return stored


def _listed(lines: list[str], start: int, decimal: str | None) -> Values:
    """The numbers from a line on, in reading order. Lines may hold any count of them."""
    _, rows, separator = split_table("\n" * start + "\n".join(lines[start:]), decimal)
    if len({row.width for row in rows}) > 1:
        rows = [Row(row.line, field) for row in rows for field in row.fields]
    return parse_numbers(rows, decimal or decimal_mark(rows, separator)).ravel()


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
