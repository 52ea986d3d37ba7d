"""Tables of wavelength, n and k in text, in one block or in a block for n and one for k.

The lines above a block say which column is which, and the unit of wavelength.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.errors import InputError, warn
from ..files.formats.lengths import unit_symbol
from ..files.formats.text.numbers import decimal_mark, parse_numbers
from ..files.formats.text.rows import Row, split_table
from .curves import Curve, RefractiveIndex, by_quantity, tabulated

_K_BLOCK = re.compile(r'(?i)[#\s"]*(?:wl|wavelength)\b[^,;\t]*[,;\s]+"?k["\s,;]*')
_DECIMAL_OPTION = re.compile(r"(?:, or s| S)ay which is the decimal mark.*")
_LAST_NUMBER = re.compile(r"((?<=[\s;|])[-+]?\d+,[^\s;|,.]*|[^\s;|,]+)$")
_ROWS_TO_COMPARE = 5

EV_NANOMETRES = 6.62607015e-34 * 299792458 / 1.602176634e-19 * 1e9  # hc

_NANOMETRES = {"Å": 0.1, "nm": 1.0, "µm": 1e3, "mm": 1e6, "m": 1e9}
_RECIPROCAL = {"eV": EV_NANOMETRES, "1/cm": 1e7}
_WAVENUMBER = re.compile(r"1/cm|cm\^?[-⁻][1¹]")
_ROLES = {
    "wavelength": r"(?:vacuum |photon )?(?:wave ?(?:length|number)s?|wl|wvl|lambda|lam|λ|energy|e)"
    r"(?: (?:in )?\S+)?|nm|[uµμ]m|microns?|ev|angstroms?",
    "n": r"(?:(?:refractive )?index(?: of refraction)? ?)?n?|re(?:al)? n|n re(?:al)?",
    "k": r"(?:extinction(?: coeff(?:icient)?)? ?)?(?:k|kappa|κ)?|im(?:ag)? n|n im(?:ag)?",
}
_EPSILON = re.compile(r"(?i)(?<![a-z])(?:eps|e_?[12ri]\b|e['′\"]|permittivity|dielectric)|[εϵ]")
_SPACED_NAME = re.compile(r"(?i)[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]|\s+(?:in|/)\s+\S+)?")
_STATED = re.compile(r"(?i)\b(?:wavelengths?|units?)\s*(?:\bin\b|[:=(\[])\s*([^\W\d]+)")
_EXAMPLE = "a first line like 'wavelength (nm), n, k' or 'wavelength (µm), n, k'"


def read_table(text: str, name: str) -> RefractiveIndex:
    lines = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    starts = [i for i, line in enumerate(lines) if _K_BLOCK.fullmatch(line) and any(lines[:i])]
    spans = pairwise([0, *starts, len(lines)])
    blocks = ([""] * start + lines[start:stop] for start, stop in spans)  # keeps the line numbers
    curves = by_quantity((pair for block in blocks for pair in _block(block)), "it gives", "blocks")
    check_ending(text)
    if "k" not in curves:
        warn([f"{name} gives n but no k, so it is read as without loss. Is the file whole?"])
    return RefractiveIndex(**curves)


def check_ending(text: str) -> None:
    """Refuse a text that stops in a number with fewer decimals than the rows above agree on."""
    if not text.endswith(tuple("0123456789.,")):
        return
    *above, last = (
        match[1] if (match := _LAST_NUMBER.search(line.rstrip())) else ""
        for line in text.splitlines()[-_ROWS_TO_COMPARE - 1 :]
    )
    usual = {_decimals(number) for number in above}
    if len(above) == _ROWS_TO_COMPARE and len(usual) == 1 and _decimals(last) < min(usual):
        raise InputError(
            f"it stops at {last!r}, which has fewer decimals than the rows above, so it may be cut "
            "short. If it is whole, end it with a line break."
        )


def _decimals(number: str) -> int:
    """The count of characters from the decimal mark on."""
    return len(number.lstrip("+-").lstrip("0123456789"))


def _block(lines: list[str]) -> Iterator[tuple[str, Curve]]:
    try:
        _, rows, separator = split_table("\n".join(lines), None)
        mark = _mark(rows, separator)
    except InputError as error:  # a material has no option for the decimal mark
        cause = _DECIMAL_OPTION.sub("", str(error)).rstrip(".")
        advice = "" if cause == str(error).rstrip(".") else " Write decimal points throughout."
        raise InputError(f"{cause}.{advice}") from None
    values = parse_numbers(rows, mark)
    if np.iscomplexobj(values):
        raise InputError("it holds complex numbers. Give n and k as two real columns.")
    header = _read_header(lines[: rows[0].line - 1], values.shape[1])
    wavelengths = header.nanometres(values[:, header.columns["wavelength"]])
    for quantity in ("n", "k"):
        if quantity in header.columns:
            yield quantity, tabulated(quantity, wavelengths, values[:, header.columns[quantity]])


def _mark(rows: list[Row], separator: str) -> str:
    """The decimal mark. No n or k is in the thousands, so one in the last column settles it."""
    used = [mark for mark in ".," if any(mark in row.text for row in rows)]
    if len(used) == 1 and any(used[0] in row.fields[-1] for row in rows):
        return used[0]
    return decimal_mark(rows, separator)


class Header(NamedTuple):
    """The places of the columns "wavelength", "n" and "k", and the unit of the first."""

    columns: dict[str, int]
    unit: str

    def nanometres(self, values: Floats) -> Floats:
        if self.unit in _NANOMETRES:
            return values * _NANOMETRES[self.unit]
        with np.errstate(divide="ignore"):
            return _RECIPROCAL[self.unit] / values


def _read_header(lines: list[str], width: int) -> Header:
    """The header of a table of `width` columns, from all the lines above it, comments included."""
    lines = [bare for line in lines if (bare := line.lstrip("#%!/ \t").rstrip(",;| \t"))]
    for place in reversed(range(len(lines))):
        names = _names(lines[place], width)
        roles = [_role(name) for name in names]
        if len(names) == width and "wavelength" in roles and {"n", "k"} & set(roles):
            columns = _columns(names, roles)
            return Header(columns, _unit(names, columns["wavelength"], lines, place))
    if any(_EPSILON.search(line) for line in lines[-2:]):
        raise InputError(
            "its header says that it holds ε, not n and k. Convert it by n + ik = √ε, or pass a "
            "function from nanometres to ε."
        )
    raise InputError(
        f"no header names its {width} columns and says whether wavelengths are in nm or µm. "
        f"Give it {_EXAMPLE}."
    )


def _names(line: str, width: int) -> list[str]:
    """The line's fields. A comment need not have the separator of the rows."""
    unquoted = r'(?=(?:[^"]*"[^"]*")*[^"]*$)'
    splits = [re.split(mark + unquoted, line) for mark in (";", "\t", ",", "[|]", r"\s{2,}")]
    splits += [re.findall(r'"[^"]*"', line), _SPACED_NAME.findall(line)]
    splits += [list(filter(None, names)) for names in splits]  # above empty columns on the left
    fitting = next((names for names in splits if len(names) == width), [])
    return [name.strip(' "') for name in fitting]


def _role(name: str) -> str | None:
    without_unit = re.sub(r"[(\[].*?[)\]]", " ", name)
    for spelling in (name, without_unit):
        words = " ".join(re.findall(r"[^\W_]+", spelling.lower()))
        for role, pattern in _ROLES.items():
            if words and re.fullmatch(pattern, words):
                return role
    return None


def _columns(names: list[str], roles: list[str | None]) -> dict[str, int]:
    """The place of each role's column. Others are skipped, unless one may be a missing n or k."""
    for quantity in ("n", "k"):
        if roles.count(quantity) > 1:
            raise InputError(f"its header names {quantity} twice. Keep one of the columns.")
    columns = {role: roles.index(role) for role in _ROLES if role in roles}
    for name, role in zip(names, roles, strict=True):
        if name and role is None and len(columns) < 3:
            raise InputError(f"its column {name!r} is neither n nor k. Give it {_EXAMPLE}.")
        if role in ("n", "k") and re.search(r"\d", name):
            raise InputError(f"its column {name!r} may be scaled. Save plain {role}, so named.")
    return columns


def _unit(names: list[str], column: int, lines: list[str], place: int) -> str:
    """The wavelengths' unit, from their column's name, a row below it, or a note 'unit: nm'."""
    below = [_names(line, len(names)) or [line] for line in lines[place + 1 : place + 2]]
    cells = [row[column] if len(row) > 1 else row[0] for row in below]
    notes = " ".join(_STATED.findall("\n".join(lines)))
    for text in (names[column], *(cell for cell in cells if len(cell.split()) == 1), notes):
        units = _units(text)
        if len(units) == 1 and not re.search(r"\d", _WAVENUMBER.sub("", text)):
            return units.pop()
        if units:
            raise InputError(f"the unit in {text!r} is not clear. Give it {_EXAMPLE}.")
    if names in (["wl", "n"], ["wl", "k"]):  # as refractiveindex.info writes them
        return "µm"
    raise InputError(
        f"its header does not say whether {names[column]!r} is in nm or µm. State the unit in "
        f"{_EXAMPLE}. Å, mm, m, eV and 1/cm are read too."
    )


def _units(text: str) -> set[str]:
    if _WAVENUMBER.search(text):
        return {"1/cm"}
    spelled = re.sub(r"(?i)(?:mu|micro)\W*m\b", "um", text)  # as in LaTeX's $\mu$m
    words = set(re.findall(r"[^\W\d_]+", spelled)) - {"a"}  # an article or a.u., and not Å
    symbols = {"eV" if word.lower() == "ev" else unit_symbol(word) for word in words}
    return {unit for unit in (*_NANOMETRES, *_RECIPROCAL) if unit in symbols}
