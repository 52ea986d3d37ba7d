"""Tables of n and k, or of ε, in text: in one block, or in a block for n and one for k.

Only the columns that the header gives a role are read, so the others may hold anything.
"""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.errors import InputError, warn
from ..files.formats.text.numbers import decimal_mark, parse_numbers
from ..files.formats.text.rows import Row, split_table
from .curves import Curve, RefractiveIndex, by_quantity, cut_number, tabulated
from .headers import UNQUOTED, Header, read_header, with_plain_header

_K_BLOCK = re.compile(r'(?i)[#\s"]*(?:wl|wavelength)\b[^,;\t]*[,;\s]+"?k["\s,;]*')
_DECIMAL_OPTION = re.compile(r"(?:, or s| S)ay which is the decimal mark.*")
_NUMBER = re.compile(r'[\s"]*[-+−–]?[.,]?\d[\d.,]*(?:[eEdD][-+−]?\d+)?[\s"]*')
_WORDS = re.compile(r'[\s"]*[^\W\d]|.*[^\W\d]{2}')
_WORD = "nan"  # what stands for a cell of words
_AGREEMENT = 1e-2  # between two columns of the same wavelengths, as in nm and in rounded eV


def read_table(text: str, name: str) -> RefractiveIndex:
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    lines = with_plain_header(text).split("\n")
    starts = [i for i, line in enumerate(lines) if _K_BLOCK.fullmatch(line) and any(lines[:i])]
    spans = pairwise([0, *starts, len(lines)])
    blocks = ([""] * start + lines[start:stop] for start, stop in spans)  # keeps the line numbers
    try:
        curves = [pair for block in blocks for pair in _Block(block, len(lines)).curves()]
    except InputError as error:  # a material has no option for the decimal mark
        cause, asks = _DECIMAL_OPTION.subn("", str(error))
        advice = " Write decimal points throughout." if asks else ""
        raise InputError(f"{cause.rstrip('.')}.{advice}") from None
    index = by_quantity(curves)
    if len(curves) == 1:
        given = "n but no k" if curves[0][0] == "n" else "ε₁ but no ε₂"
        warn([f"{name} gives {given}, so it is read as without loss. Is the file whole?"])
    return index


class _Block:
    """A header and its rows, in a file whose line `last_line` has no line break."""

    def __init__(self, lines: list[str], last_line: int) -> None:
        end = max((i + 1 for i, line in enumerate(lines) if re.search(r"\d", line)), default=0)
        _, self.rows, self.separator = split_table("\n".join(map(_masked, lines[:end])), None)
        widths = [self._width(row) for row in self.rows]
        self.header: Header = read_header(lines[: self.rows[0].line - 1], max(widths))
        self._check_alignment()
        numeric = [i for i in range(max(widths)) if any(map(_NUMBER.fullmatch, self._cells(i)))]
        self.quantities = {
            quantity: column
            for quantity, column in self.header.quantities(numeric).items()
            if any(self._cells(column))
        }
        self.stops_in_number = self.rows[-1].line == last_line and lines[-1][-1] in "0123456789.,"
        # Between spaces, nothing shows which cell a short row lacks.
        self.short = np.array(widths) < max(widths) if self.separator == " " else False
        self.mark = self._decimal_mark()

    def curves(self) -> Iterator[tuple[str, Curve]]:
        for quantity, column in self.quantities.items():
            wavelengths = self._wavelengths(column)
            values = np.where(self.short, np.nan, self._numbers(column))
            cut = self.stops_in_number and column == self.rows[-1].width - 1
            flaws = cut_number(wavelengths[-1], self._cells(column)) if cut else []
            # A column may start later or end sooner than the others.
            filled = np.flatnonzero([bool(cell) for cell in self._cells(column)])
            rows = slice(filled[0], filled[-1] + 1)
            nm, published = wavelengths[rows], self.header.published
            yield quantity, tabulated(quantity, nm, values[rows], flaws, published=published)

    def _check_alignment(self) -> None:
        """Refuse rows that a cell without a name, such as a row number, may have shifted."""
        last = len(self.header.names) - 1
        for row in self.rows:
            if not self.header.roles[last] and last + 1 == self._width(row) < row.width:
                raise InputError(
                    f"line {row.line} has more cells than the header has names. Name every column."
                )

    def _width(self, row: Row) -> int:
        """The number of a row's cells, without the words that end it."""
        filled = (i + 1 for i, cell in enumerate(row.fields) if cell not in ("", _WORD))
        return max(filled, default=0)

    def _cells(self, column: int) -> list[str]:
        return [row.fields[column] if column < row.width else "" for row in self.rows]

    def _decimal_mark(self) -> str:
        """The decimal mark. No n or k is in the thousands, so one in their columns settles it."""
        read = [i for i, role in enumerate(self.header.roles) if role]
        rows = [
            Row(row.line, "\t".join(filter(_NUMBER.fullmatch, cells)))
            for row, *cells in zip(self.rows, *map(self._cells, read), strict=True)
        ]
        used = [mark for mark in ".," if any(mark in row.text for row in rows)]
        indices = [self.quantities[name] for name in ("n", "k") if name in self.quantities]
        if len(used) == 1 and any(used[0] in cell for i in indices for cell in self._cells(i)):
            return used[0]
        return decimal_mark(rows, self.separator)

    def _numbers(self, column: int) -> Floats:
        """A column's values, with NaN for each cell that is no number."""
        cells = zip(self.rows, self._cells(column), strict=True)
        values = _parsed([Row(row.line, cell or _WORD) for row, cell in cells], self.mark)
        if np.iscomplexobj(values):
            raise InputError("it holds complex numbers. Give n and k as two real columns.")
        return values

    def _wavelengths(self, column: int) -> Floats:
        """The nanometres of each value in a column."""
        names = self.header.names
        first, *others = self.header.wavelength_columns(column)
        wavelengths = self.header.nanometres(first, numbers := self._numbers(first))
        for row, nm, value in zip(self.rows, wavelengths, self._cells(column), strict=True):
            if math.isnan(nm) and value and self._width(row):
                raise InputError(
                    f"line {row.line} has no number under {names[first]!r}. If the line is a "
                    "title or a note, start it with #."
                )
        for other in others:
            if not _agree(numbers, self._numbers(other)):
                raise InputError(
                    f"the wavelengths of {names[column]!r} may be in column {first + 1} or "
                    f"{other + 1}, which differ. Put each such column just before its values."
                )
        unknown = column - 1 > first and self.header.roles[column - 1] is None
        if unknown and _is_another_grid(self._numbers(column - 1), numbers):
            warn(
                [
                    f"{names[column]!r} is read at the wavelengths of {names[first]!r}. If column "
                    f"{column} holds its own, name that column like 'wavelength (nm)'."
                ]
            )
        return wavelengths


def _masked(line: str) -> str:
    """A row with `_WORD` for each cell of words, whose punctuation could pass for a separator."""
    if re.match(r"\s*(?:[#%!]|//)", line):
        return line
    unquoted = UNQUOTED if '"' in line else ""
    for separator in "\t;|,":
        cells = re.split(f"[{separator}]{unquoted}", line)
        if sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2:
            return separator.join(_WORD if _WORDS.match(cell) else cell for cell in cells)
    if found := re.match(r"(\s*(?:[-+.\d][-+.,\deE]*\s+){3,})[^\W\d]", line):
        return found[1] + _WORD
    return line


def _parsed(cells: list[Row], mark: str) -> Floats:
    try:
        return parse_numbers(cells, mark)[:, 0]
    except InputError:
        if len(cells) == 1:
            return np.array([np.nan])
        half = len(cells) // 2
        return np.concatenate([_parsed(cells[:half], mark), _parsed(cells[half:], mark)])


def _agree(first: Floats, second: Floats) -> bool:
    """Whether two columns list the same wavelengths, in one unit or in two."""
    known = (first > 0) & (second > 0)
    ratio, product = second[known] / first[known], second[known] * first[known]
    decades = np.log10(ratio)
    scaled = np.allclose(decades, np.round(decades[:1]), rtol=0, atol=_AGREEMENT / 100)
    return scaled or np.allclose(product, product[:1], rtol=_AGREEMENT, atol=0)


def _is_another_grid(values: Floats, wavelengths: Floats) -> bool:
    """Whether a column of unknown meaning runs one way, within reach of the wavelengths."""
    steps = np.diff(values := values[np.isfinite(values)])
    if not steps.size or not ((steps > 0).all() or (steps < 0).all()):
        return False
    return bool(values.min() < np.nanmax(wavelengths) and values.max() > np.nanmin(wavelengths))
