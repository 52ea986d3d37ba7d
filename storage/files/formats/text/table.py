"""Tables of numbers in text, as spreadsheets, scripts and Fortran programs save them.

Not every number in one is a cell's value: it may have row numbers, coordinates or stacked slices.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path

import numpy as np

from .....numerics.arrays import Index, Values
from .....numerics.errors import InputError, warn
from ..complex_values import complex_if_needed
from ..limits import check_text_size
from ..stored import Hints, Stored, describe, sliceable
from .numbers import decimal_mark, parse_numbers
from .points import Columns, gridded
from .rasters import gslib, raster
from .rows import Row, decode, split_table

_FEWEST_FOR_A_PATTERN = 8  # fewer numbers can form a pattern by chance


@contextmanager
def open_text(path: Path, hints: Hints) -> Iterator[Stored]:
    check_text_size(path.stat().st_size)
    text = _decode(path.read_bytes())
    lines = re.split(r"\r\n|\r|\n", text)
    yield gslib(lines, hints) or raster(lines, hints) or _table(text, lines, hints)


def _table(text: str, lines: list[str], hints: Hints) -> Stored:
    header, rows, separator = split_table(text, hints.decimal)
    rows = _drop_numbering(header, rows)
    mark = hints.decimal or decimal_mark(rows, separator)
    if hints.shape is None or len(rows) == prod(hints.shape):
        values = parse_numbers(rows, mark)
        columns = Columns.above(lines[: rows[0].line - 1], values.shape[1])
        if stored := gridded(values, columns, hints):
            return stored
    if hints.key is not None:
        raise InputError("--key (key=) does not apply to text with one array. Leave it out.")
    if hints.shape is not None:
        return sliceable(_reshape(rows, hints.shape, mark))
    _check_layout(values, rows)
    if header and {"x", "y"} <= {field.lower() for field in header.fields}:
        return sliceable(values).noting(
            "has columns named x and y, but no values for those points. It is read as a table."
        )
    return sliceable(values)


def _decode(data: bytes) -> str:
    text = decode(data)
    if "\0" in text:
        raise InputError(
            "it is not text. For raw binary, give --shape and --dtype "
            "(in Python, shape= and dtype=)."
        )
    return text


def _reshape(rows: list[Row], shape: Index, mark: str) -> Values:
    """Fill `shape` in reading order. The last line may be shorter than the others."""
    table = (len(rows), rows[0].width)
    if table == shape[::-1] != shape and 1 not in table:
        raise InputError(
            f"its table is {describe(table)}, not {describe(shape)}. The shape is y, x."
        )
    padding = max(rows[0].width - rows[-1].width, 0)
    last = Row(rows[-1].line, rows[-1].text + "\t0" * padding)
    padded = parse_numbers([*rows[:-1], last], mark).ravel()
    values = padded[: padded.size - padding]
    if values.size != prod(shape):
        raise InputError(
            f"it has {values.size:,} values, but the shape {describe(shape)} takes {prod(shape):,}."
        )
    return values.reshape(shape)


def _drop_numbering(header: Row | None, rows: list[Row]) -> list[Row]:
    """Remove the row and column numbers that pandas and R write by default."""
    corner, *names = rows[0].fields
    if len(rows) > 1 and not corner and _counts(names) and _counts(_first_column(rows[1:])):
        header, rows = rows[0], rows[1:]
    elif corner == "0" and _is_pandas_header(rows):
        warn([f"Line {rows[0].line} counts 0, 1, 2, … and is skipped as the columns' numbers."])
        return rows[1:]
    has_empty_corner = header and not header.fields[0] and header.width == rows[0].width
    if has_empty_corner and _counts(_first_column(rows)):
        return [Row(row.line, row.text.partition("\t")[2]) for row in rows]
    return rows


def _check_layout(values: Values, rows: list[Row]) -> None:
    """Warn of a table that may hold more than one grid of values."""
    if min(values.shape) == 1:
        return
    messages = [
        f"The first {name} counts up by one. It is read as values; delete it if it is not."
        for name, edge in (("row", values[0]), ("column", values[:, 0]))
        if len(edge) >= _FEWEST_FOR_A_PATTERN and _counts(f"{v:g}" for v in complex_if_needed(edge))
    ]
    gaps = np.flatnonzero(np.diff([row.line for row in rows]) > 1) + 1
    heights = np.diff([0, *gaps, len(rows)])
    if len(heights) > 2 and heights.min() == heights.max() > 1:
        messages.append(
            f"The table has {len(heights)} equal blocks and is read as 2D. If they are slices, "
            f"give --shape {len(heights)},{heights[0]},{values.shape[1]} (in Python, shape=)."
        )
    warn(messages)


def _first_column(rows: list[Row]) -> Iterable[str]:
    return (row.text.partition("\t")[0].strip() for row in rows)


def _counts(fields: Iterable[str]) -> bool:
    """Whether the fields are 0, 1, 2, … or 1, 2, 3, …"""
    rest = iter(fields)
    first = next(rest, "")
    return first in ("0", "1") and all(
        field == str(n) for n, field in enumerate(rest, int(first) + 1)
    )


def _is_pandas_header(rows: list[Row]) -> bool:
    """Whether the first row counts in whole numbers above a row that has none."""
    if len(rows) < 2 or rows[0].width < 3 or not _counts(rows[0].fields):
        return False
    return not any(field.lstrip("-").isdigit() for field in rows[1].fields)
