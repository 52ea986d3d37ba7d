"""Materials of refractiveindex.info: its YAML records, and its catalogue of names.

A record holds tables, or one of nine dispersion formulas in λ (`w`, in µm) and C₁, C₂, … (`c`).
Names are looked up in the copy of the database that the package `refractiveindex` ships.
"""

import difflib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from ...numerics.arrays import Floats
from ...numerics.errors import InputError, warn
from .curves import NM_PER_MICRON, Curve, RefractiveIndex, by_quantity, cut_number, tabulated

_TABLES = {"tabulated nk": "nk", "tabulated n": "n", "tabulated k": "k"}
_MOST_COEFFICIENTS = 17
_PAIRS = tuple(range(1, _MOST_COEFFICIENTS + 1, 2))
_FILE_ENDING = re.compile(r"(?i)\.(?:ya?ml|[ct]sv|txt|dat|nk)$")


def is_record(path: Path, text: str) -> bool:
    return path.suffix.lower() in (".yml", ".yaml") or bool(re.search(r"(?m)^DATA:\s+- ", text))


def read_record(text: str) -> RefractiveIndex:
    found = [pair for entry in _entries(text) for pair in _curves(entry, text)]
    if len(curves := dict(found)) < len(found):
        warn(["A record of refractiveindex.info gives n or k twice. Its last entry is used."])
    return by_quantity(curves.items())


def _entries(text: str) -> list[dict[str, Any]]:
    try:
        record = yaml.load(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))  # only strings
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"it is damaged, or is not YAML ({cause}).") from None
    entries = record.get("DATA") if isinstance(record, dict) else None
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(
            "it has no list under DATA, as refractiveindex.info's files do. It may be cut short."
        )
    return entries


def _curves(entry: dict[str, Any], text: str) -> Iterator[tuple[str, Curve]]:
    kind = _field(entry, "type")
    if kind in _FORMULAS:
        limits = _field(entry, "range" if "range" in entry else "wavelength_range")
        yield "n", _formula(kind, _numbers(_field(entry, "coefficients")), _numbers(limits))
    elif kind in _TABLES:
        rows = [line.split() for line in _field(entry, "data").splitlines() if line.strip()]
        microns, *columns = np.array([_row(words, 1 + len(_TABLES[kind])) for words in rows]).T
        nm = microns * NM_PER_MICRON
        stops_here = text[-1].strip() and text.splitlines()[-1].split() == rows[-1]
        flaws = cut_number(nm[-1], [words[-1] for words in rows]) if stops_here else []
        for quantity, values in zip(_TABLES[kind], columns, strict=True):
            yield quantity, tabulated(quantity, nm, values, flaws, published=True)
    else:
        raise InputError(
            f"its data are of type {kind!r}, not tabulated nk, n or k, or formula 1 to 9."
        )


def _field(entry: dict[str, Any], key: str) -> str:
    value = entry.get(key)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"an entry of its DATA has no text under {key!r}. It may be cut short.")
    return value.strip()


def _row(words: list[str], width: int) -> list[float]:
    """A row's wavelength and values. Those of a row with a flaw are NaN."""
    if len(words) == width:
        with suppress(ValueError):
            return [float(word) for word in words]
    return [*_numbers(words[0]), *[np.nan] * (width - 1)]


def _numbers(text: str) -> Floats:
    try:
        return np.array([float(word) for word in text.split()])
    except ValueError as error:
        raise InputError(f"its DATA hold something that is not a number ({error}).") from None


def _terms(coefficients: Floats, size: int = 2) -> Floats:
    """A formula's coefficients by term, without those whose factor is 0: they have no pole."""
    terms = coefficients.reshape(-1, size)
    return terms.compress(terms[:, 0] != 0, axis=0)


def _powers(w: Floats, coefficients: Floats) -> Any:
    return sum(a * w**power for a, power in _terms(coefficients))


def _sellmeier(w: Floats, c: Floats) -> Any:
    return np.sqrt(1 + c[0] + sum(a * w**2 / (w**2 - b**2) for a, b in _terms(c[1:])))


def _sellmeier_2(w: Floats, c: Floats) -> Any:
    return np.sqrt(1 + c[0] + sum(a * w**2 / (w**2 - b) for a, b in _terms(c[1:])))


def _polynomial(w: Floats, c: Floats) -> Any:
    return np.sqrt(_cauchy(w, c))


def _general(w: Floats, c: Floats) -> Any:
    poles = sum(a * w**p / (w**2 - b**q) for a, p, b, q in _terms(c[1:9], 4))
    return np.sqrt(c[0] + poles + _powers(w, c[9:]))


def _cauchy(w: Floats, c: Floats) -> Any:
    return c[0] + _powers(w, c[1:])


def _gas(w: Floats, c: Floats) -> Any:
    return 1 + c[0] + sum(a / (b - w**-2) for a, b in _terms(c[1:]))


def _herzberger(w: Floats, c: Floats) -> Any:
    pole = 1 / (w**2 - 0.028)
    return c[0] + c[1] * pole + c[2] * pole**2 + c[3] * w**2 + c[4] * w**4 + c[5] * w**6


def _retro(w: Floats, c: Floats) -> Any:
    ratio = c[0] + c[1] * w**2 / (w**2 - c[2]) + c[3] * w**2  # (n² − 1) / (n² + 2)
    return np.sqrt((1 + 2 * ratio) / (1 - ratio))


def _exotic(w: Floats, c: Floats) -> Any:
    return np.sqrt(c[0] + c[1] / (w**2 - c[2]) + c[3] * (w - c[4]) / ((w - c[4]) ** 2 + c[5]))


class _Formula(NamedTuple):
    n: Callable[[Floats, Floats], Any]
    counts: tuple[int, ...]  # the numbers of coefficients that leave no term incomplete


_FORMULAS = {
    "formula 1": _Formula(_sellmeier, _PAIRS),
    "formula 2": _Formula(_sellmeier_2, _PAIRS),
    "formula 3": _Formula(_polynomial, _PAIRS),
    "formula 4": _Formula(_general, (1, 5, *_PAIRS[4:])),
    "formula 5": _Formula(_cauchy, _PAIRS),
    "formula 6": _Formula(_gas, _PAIRS),
    "formula 7": _Formula(_herzberger, (1, 2, 3, 4, 5, 6)),
    "formula 8": _Formula(_retro, (3, 4)),
    "formula 9": _Formula(_exotic, (3, 6)),
}


def _formula(kind: str, coefficients: Floats, microns: Floats) -> Curve:
    """n by one of `_FORMULAS`, between the two wavelengths of `microns`."""
    n, counts = _FORMULAS[kind]
    if len(coefficients) not in counts:
        raise InputError(
            f"{kind} takes {' or '.join(map(str, counts))} coefficients, not {len(coefficients)}. "
            "The file may be cut short."
        )
    if len(microns) != 2 or not 0 < microns[0] <= microns[1]:
        raise InputError("its wavelength_range must be two wavelengths in µm, the shorter first.")
    padded = np.pad(coefficients, (0, _MOST_COEFFICIENTS - len(coefficients)))

    def function(nm: Floats) -> Floats:
        with np.errstate(all="ignore"):  # what is not finite is refused, with its wavelength
            return np.broadcast_to(n(nm / NM_PER_MICRON, padded), nm.shape)

    return Curve(function, microns * NM_PER_MICRON)


def is_name(text: str) -> bool:
    """Whether a text that names no file may be meant as shelf/book/page, or as a part of that."""
    return bool(re.match(r"\w", text)) and not _FILE_ENDING.search(text)


def look_up(name: str) -> RefractiveIndex:
    """The catalogue's page of that name, read as its file is."""
    pages = {"/".join(key).replace(" ", "_"): page for key, page in _catalogue().items()}
    if (page := pages.get(name.replace(" ", "_"))) is None:
        raise InputError(
            f"it is not a number, a file or a name in the catalogue. {_advice(name, list(pages))}"
        )
    return read_record(page.path.read_text(encoding="utf-8"))


def _catalogue() -> dict[tuple[str, str, str], Any]:
    """Each page by shelf, book and name. Only a private function of the library tells its file."""
    with suppress(ImportError):
        import refractiveindex

        folder = Path(refractiveindex.__path__[0], "database")  # early releases download it
        load = getattr(refractiveindex.refractiveindex, "_load_catalog", None)
        if load and folder.is_dir():
            return dict(load(folder))
    raise InputError(
        "it is not a number or a file, and a catalogue name like main/Au/Johnson needs an extra: "
        "pip install 'signcem[materials]'"
    )


def _advice(name: str, names: list[str]) -> str:
    by_lower = {known.lower(): known for known in names}
    wanted = name.lower().strip("/")
    close = [lower for lower in by_lower if f"/{wanted}/" in f"/{lower}/"][:5]
    close = close or difflib.get_close_matches(wanted, by_lower, n=5)
    if not close:
        return "Names are shelf/book/page, like main/Au/Johnson."
    return f"Close names: {', '.join(by_lower[lower] for lower in close)}."
