"""What the lines above a table say: which column is which, and the unit of wavelength."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.errors import InputError
from ..files.formats.lengths import unit_symbol

EV_NANOMETRES = 6.62607015e-34 * 299792458 / 1.602176634e-19 * 1e9  # hc
UNQUOTED = r'(?=(?:[^"]*"[^"]*")*[^"]*$)'  # matches at a place outside quotation marks

_NANOMETRES = {"Å": 0.1, "nm": 1.0, "µm": 1e3, "mm": 1e6, "m": 1e9}
_RECIPROCAL = {"eV": EV_NANOMETRES, "1/cm": 1e7}
_WAVENUMBER = re.compile(r"1/cm|cm\^?[-⁻][1¹]")
_EPSILON = r"(?:e|[εϵ]|eps(?:ilon)?|(?:relative )?permittivity|dielectric (?:constant|function))"
_OF = r"(?: part)?(?: of)?(?: the)? ?"
_ROLES = {  # ε comes first, since an "e" with one more word is an energy
    "ε₁": rf"{_EPSILON} ?(?:1|r|re|real(?: part)?)|re(?:al)?{_OF}{_EPSILON}(?: ?1)?",
    "ε₂": rf"{_EPSILON} ?(?:2|i|im|imag(?:inary)?(?: part)?)"
    rf"|im(?:ag(?:inary)?)?{_OF}{_EPSILON}(?: ?2)?",
    "wavelength": r"(?:vacuum |photon |[nk] )?"
    r"(?:wave ?(?:length|number)s?|wl|wvl|lambda|lam|λ|energy|e)(?:\d|(?: [nk])?(?: (?:in )?\S+)?)"
    r"|nm|[uµμ]m|microns?|ev|angstroms?",
    "n": r"(?:(?:refractive )?index(?: of refraction)? ?)?n?|re(?:al)? n|n re(?:al)?",
    "k": r"(?:extinction(?: coeff(?:icient)?)? ?)?(?:k|kappa|κ)?|im(?:ag)? n|n im(?:ag)?",
}
_PRIMES = {"''": "2", "′′": "2", "’’": "2", "'": "1", "′": "1", "’": "1"}
_FACTOR = r"[03-9]|\d.*\d"  # more than the digit of e1 or e2
_PAIRS = (("n", "k"), ("ε₁", "ε₂"))
_SPACED_NAME = re.compile(r"(?i)[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]|\s+(?:in|/)\s+\S+)?")
_STATED = re.compile(r"(?i)\b(?:wavelengths?|units?)\s*(?:\bin\b|[:=(\[])\s*([^\W\d]+)")
_EXAMPLE = "a first line like 'wavelength (nm), n, k' or 'wavelength (µm), eps1, eps2'"

_WOOLLAM = re.compile(r"(?im)\A(?:.*\n)?[ \t]*(\S+)[ \t]*\n[ \t]*(nk|e1e2)[ \t]*$")
_SPECTRARAY = re.compile(
    r"(?ims)\A.*?^[ \t]*Units *= *([^,\n]+), *(\w+).*?^[ \t]*Begin of array[ \t]*$"
)
_END_OF_ARRAY = re.compile(r"(?ims)^[ \t]*End of array.*")


def with_plain_header(text: str) -> str:
    """The text with a line of column names in place of Woollam's or SpectraRay's preamble."""
    if found := _SPECTRARAY.match(text):
        if text.lower().count("begin of array") > 1:
            raise InputError("it holds several arrays. Keep the one of this material.")
        text, ends = _END_OF_ARRAY.subn("", text)
        if not ends:
            raise InputError("it has no line 'End of array', so it is cut short. Copy it again.")
    elif not (found := _WOOLLAM.match(text)) or not _units(found[1]):
        return text
    unit, kind = found.groups()
    names = {"nk": "n\tk", "e1e2": "e1\te2"}.get(kind.lower())
    if names is None:
        raise InputError(f"its array holds {kind}. Export it as NK or E1E2.")
    return "\n" * found[0].count("\n") + f"wavelength ({unit})\t{names}" + text[found.end() :]


class Header(NamedTuple):
    """The columns' names and roles, and the lines above the table, with the place of the names."""

    names: list[str]
    roles: list[str | None]
    lines: list[str]
    place: int

    @property
    def published(self) -> bool:
        """Whether the names are as refractiveindex.info writes them."""
        return self.names in (["wl", "n"], ["wl", "k"])

    def quantities(self, numeric: Collection[int]) -> dict[str, int]:
        """The columns of n and k, or else of ε. A lone one must have no `numeric` rival."""
        pair = max(_PAIRS, key=lambda pair: sum(role in self.roles for role in pair))
        columns = {role: self.roles.index(role) for role in pair if role in self.roles}
        for column, (name, role) in enumerate(zip(self.names, self.roles, strict=True)):
            if role in pair and self.roles.count(role) > 1:
                raise InputError(f"its header names {role} twice. Keep one of the columns.")
            if role in pair and re.search(r"\d" if role in _PAIRS[0] else _FACTOR, name):
                raise InputError(f"its column {name!r} may be scaled. Save plain {role}, so named.")
            unknown = name and column in numeric and role not in (*pair, "wavelength")
            if unknown and len(columns) < 2:
                raise InputError(
                    f"its column {name!r} is neither {' nor '.join(pair)}. Give it {_EXAMPLE}."
                )
        return columns

    def wavelength_columns(self, column: int) -> list[int]:
        """The columns that may hold a quantity's wavelengths.

        They are those named for it, like `λ,k`, or else the nearest on its left, or else all.
        """
        every = [i for i, role in enumerate(self.roles) if role == "wavelength"]
        if named := [i for i in every if self.roles[column] in _words(self.names[i]).split()]:
            return named
        left = [i for i in every if i < column]
        if not left or self.roles[-1] == "wavelength" != self.roles[0]:
            return every
        return [i for i in left if set(self.roles[i : left[-1] + 1]) == {"wavelength"}]

    def nanometres(self, column: int, values: Floats) -> Floats:
        unit = self._unit(column)
        if unit in _NANOMETRES:
            return values * _NANOMETRES[unit]
        with np.errstate(divide="ignore"):
            return _RECIPROCAL[unit] / values

    def _unit(self, column: int) -> str:
        """The wavelengths' unit, from their column's name, a row below it, or a note 'unit: nm'."""
        # A second column of the same name may be numbered, as in "wl2 (nm)" or "wl (nm).1".
        name = re.sub(r"\.\d$|(?<=[^\W\d])[ _]?[12](?= *[(\[]|$)", "", self.names[column])
        cells = [
            next((row[column] for row in _splits(line) if len(row) == len(self.names)), line)
            for line in self.lines[self.place + 1 : self.place + 2]
        ]
        notes = " ".join(_STATED.findall("\n".join(self.lines)))
        for text in (name, *(cell for cell in cells if len(cell.split()) == 1), notes):
            units = _units(text)
            if len(units) == 1 and not re.search(r"\d", _WAVENUMBER.sub("", text)):
                return units.pop()
            if units:
                raise InputError(f"the unit in {text!r} is not clear. Give it {_EXAMPLE}.")
        if self.published:
            return "µm"
        raise InputError(
            f"its header does not say whether {self.names[column]!r} is in nm or µm. State the "
            f"unit in {_EXAMPLE}. Å, mm, m, eV and 1/cm are read too."
        )


def read_header(lines: list[str], width: int) -> Header:
    """The header of rows with `width` columns up to their last number, from all lines above."""
    lines = [bare for line in lines if (bare := line.lstrip("#%!/ \t").rstrip(",;| \t"))]
    headers = [
        Header(names, roles, lines, place)
        for place in reversed(range(len(lines)))
        for names in _splits(lines[place])
        if _fits(roles := [_role(name) for name in names], width)
    ]
    if headers:  # a sentence may fit with words to spare, so a line that fits exactly comes first
        place = min(headers, key=lambda header: len(header.names) > width).place
        return next(header for header in headers if header.place == place)
    raise InputError(
        f"no header names its {width} columns and says whether wavelengths are in nm or µm. "
        f"Give it {_EXAMPLE}."
    )


def _fits(roles: list[str | None], width: int) -> bool:
    """Whether names suit the rows. Beyond the numbers, they may name words or an absent loss."""
    within, beyond = roles[:width], roles[width:]
    if len(roles) < width or "wavelength" not in within or set(within) <= {"wavelength", None}:
        return False
    lossless = within[:2] in (["wavelength", "n"], ["wavelength", "ε₁"])
    return not any(beyond) or (lossless and within[2:] in ([], ["wavelength"]))


def _splits(line: str) -> Iterator[list[str]]:
    """The ways to split a line into fields. A comment need not have the separator of the rows."""
    line = re.sub(r'(?i)(?<![\w"])(e|[εϵ]|eps(?:ilon)?)"(?=[,;|\s]|$)', r"\1″", line)
    splits = [re.split(mark + UNQUOTED, line) for mark in (";", "\t", ",", "[|]", r"\s{2,}")]
    splits += [re.findall(r'"[^"]*"', line), _SPACED_NAME.findall(line)]
    splits += [list(filter(None, names)) for names in splits]  # above empty columns on the left
    for names in splits:
        yield [name.replace('"""', '″"').strip(' "') for name in names]


def _words(name: str) -> str:
    name = unicodedata.normalize("NFKC", name)  # ₁ is 1, and ″ is ′′
    for prime, digit in _PRIMES.items():
        name = name.replace(prime, digit)
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def _role(name: str) -> str | None:
    without_unit = re.sub(r"[(\[].*?[)\]]", " ", name)
    for words in map(_words, (name, without_unit)):
        for role, pattern in _ROLES.items():
            if words and re.fullmatch(pattern, words):
                # An ellipsometer's <e1> is the whole sample's, and not a material's.
                return None if role.startswith("ε") and re.search("[<⟨]", name) else role
    return None


def _units(text: str) -> set[str]:
    if _WAVENUMBER.search(text):
        return {"1/cm"}
    spelled = re.sub(r"(?i)(?:mu|micro)\W*m\b", "um", text)  # as in LaTeX's $\mu$m
    words = set(re.findall(r"[^\W\d_]+", spelled)) - {"a"}  # an article or a.u., and not Å
    symbols = {"eV" if word.lower() == "ev" else unit_symbol(word) for word in words}
    return {unit for unit in (*_NANOMETRES, *_RECIPROCAL) if unit in symbols}
