"""From a text file to the rows of its table: the encoding, the separator, titles and units."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from .....numerics.errors import InputError
from ..complex_values import as_single_words

_BYTE_ORDER_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

_SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?]|#+(?=[,;\t]))"
_COMMENT = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR})(?:[#%!]|//|```)")
_ONLY_NUMBERS = re.compile(r"""(?:[-+\d\s.,;|"eEdD]++|(?<=[\d.])[ijIJ])*+""")
_MEANT_AS_VALUE = re.compile(
    r"[-+(\[<>~'.,]*\d"  # begins like a number
    r"|(?i:[-+]?(?:nan|inf|infinity|n/?a|null|none))$"
    r"|[-?*#]+$"  # stands for a value that is missing or too wide
    rf"|{_SPREADSHEET_ERROR}"
)
_LOOKALIKES = {"−": "-", "–": "-", "\r\n": "\n", "\r": "\n", "\ufeff": "", "\x1a": ""}
_SAMPLE_LINES = 5

_POWER = (
    r"[x×*]?(?:10(?:\^|\*\*)[({]?[-+]?\d+[)}]?|10[-⁻⁺]?[⁰¹²³⁴-⁹]+|10-\d+|1(?:\.0)?[eE][-+]?\d+)"
)
_SYMBOL = r"(?!(?i:nan|inf|infinity|n/?a|null|none)$)(?:[^\W\d_]|[%‰°$])\S*"
_BRACKETED = re.compile(
    r"[(\[{<](?:1|(?![-+]?[\d.,]+(?:[eE][-+]?\d+)?[)\]}>])[^()\[\]{}<>]*)[)\]}>]"
)
_SCALED = re.compile(rf"(?<!\S)(?:{_POWER}|1000)(?: +|[*·×]|(?![eEdD]))(?={_SYMBOL})")
_UNIT = re.compile(rf"(?:1?/)?{_SYMBOL}|1?/|:?[-—]+:?")


def text_encoding(data: bytes) -> str:
    """The encoding that a byte-order mark or the places of the zero bytes show, or else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    if 0 in odd and 0 not in even:
        return "utf-16-le"
    if 0 in even and 0 not in odd:
        return "utf-16-be"
    return "utf-8"


def decode(data: bytes) -> str:
    """The text in the encoding that it shows, or in Windows-1252 if that fails."""
    try:
        return data.decode(text_encoding(data))
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only garble a title.
        return data.decode("cp1252", errors="replace")


class Row(NamedTuple):
    """A line's number in the file, from 1, and its fields with a tab between each two."""

    line: int
    text: str

    @property
    def fields(self) -> list[str]:
        return [field.strip() for field in self.text.split("\t")]

    @property
    def width(self) -> int:
        return self.text.count("\t") + 1


class Table(NamedTuple):
    """The line above the table, if any, the table's rows, and what separated their fields."""

    header: Row | None
    rows: list[Row]
    separator: str


def split_table(text: str, decimal: str | None) -> Table:
    """Split text into rows of fields.

    Comments, blank lines, a row of units under the header, trailing separators and empty columns
    on the left are dropped.
    """
    lines = list(_content(text))
    sample = _sample(lines)
    separator = _separator([line for _, line in sample], decimal)
    rows = [Row(number, _tabbed(line, separator)) for number, line in lines]
    rows = [row for row in rows if row.text]
    width = max((_tabbed(line, separator).strip().count("\t") + 1 for _, line in sample), default=0)
    start = next((i for i, row in enumerate(rows) if not _is_title(row, width)), None)
    if start is None:
        raise InputError("it holds no rows of numbers.")
    header, rows = rows[start - 1] if start else None, rows[start:]
    first = (" " if separator == " " else "\t").join(rows[0].fields)
    if header and header.width >= width - 1 and len(rows) > 1 and _is_units(first):
        rows = rows[1:]
    if separator == "," and decimal is None:
        _check_commas_separate(rows)
    while all(row.text.startswith("\t") for row in rows):
        rows = [Row(row.line, row.text[1:]) for row in rows]
        header = header and Row(header.line, header.text.removeprefix("\t"))
    return Table(header, rows, separator)


def _content(text: str) -> Iterator[tuple[int, str]]:
    for written, meant in _LOOKALIKES.items():
        text = text.replace(written, meant)
    for number, line in enumerate(as_single_words(text).split("\n"), start=1):
        if (trimmed := line.rstrip(" \t\f\xa0,;|")) and not _COMMENT.match(trimmed):
            yield number, trimmed


def _sample(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Lines that show how the table is written: the last ones, since titles come first."""
    numeric = (entry for entry in reversed(lines) if _ONLY_NUMBERS.fullmatch(entry[1]))
    return list(islice(numeric, _SAMPLE_LINES)) or lines[-1:]


def _separator(sample: list[str], decimal: str | None) -> str:
    """The character between fields, where a space stands for any run of white space."""
    text = re.sub(r'"[^"\n]*"', "0", "\n".join(line.strip() for line in sample))
    for separator in ";|":
        if separator in text:
            return separator
    if re.search(r",[ \t]", text):
        return ","
    if "\t" in text:
        return "\t"
    if "," not in text or re.search(r"\d +[-+.\d]", text):
        return " "
    return " " if decimal == "," and '"' not in "".join(sample) else ","


def _tabbed(line: str, separator: str) -> str:
    if separator == " ":  # a no-break space stays: it may group the digits of one number
        fields = filter(None, line.replace("\t", " ").split(" "))
        return "\t".join(field.strip('"') for field in fields)
    if separator != "\t":
        line = line.replace("\t", " ")
    if '"' in line:
        return "\t".join(
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ).rstrip()
    return line.replace(separator, "\t")


def _is_title(row: Row, width: int) -> bool:
    """Whether a line is a title. One that might be a faulty row is not, so the fault shows."""
    fields = [field for field in row.fields if field]
    values = sum(bool(_MEANT_AS_VALUE.match(field)) for field in fields)
    if len(fields) == 1 < width and re.search(r"[^\W\d]{3}", fields[0]):  # a lone phrase
        return True
    return values == 0 or (2 * values < width and len(fields) not in (values, width))


def _check_commas_separate(rows: list[Row]) -> None:
    """Refuse a field such as the 01 of -0,01, which shows that commas also split numbers."""
    for row in rows:
        if found := re.search(r"\t(0\d+)(?![^\t])", row.text):
            raise InputError(
                f"line {row.line} has {found[1]!r} after a comma, so commas may be both "
                "separators and parts of numbers. Save it with semicolons, or say which is the "
                "decimal mark with --decimal (in Python, decimal=)."
            )


def _is_units(text: str) -> bool:
    """Whether all of a line's fields are like `S/m`, `[1/s]`, `(-)`, `-` or `10^-15 m2`.

    A bare 1 is a unit only among a majority of others, since labels are often 1.
    """
    while _BRACKETED.search(text):  # from the inside out
        text = _BRACKETED.sub("unit", text)
    words = _SCALED.sub("", text.replace("1 /", "1/")).split()
    ones = words.count("1")
    return 2 * ones < len(words) and all(word == "1" or _UNIT.fullmatch(word) for word in words)
