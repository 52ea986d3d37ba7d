"""Units of length, as files spell them."""

import math
from collections.abc import Sequence
from typing import Any

from ....numerics.errors import InputError
from .stored import Geometry

_UNITS = {  # by symbol: metres, and other spellings
    "pm": (1e-12, "picometer"),
    "Å": (1e-10, "å a ang angstrom ångström \\u00c5 \\u212b"),
    "nm": (1e-9, "nanometer"),
    "µm": (1e-6, "um μm micron micrometer \\u00b5m \\u03bcm"),
    "mm": (1e-3, "millimeter"),
    "cm": (1e-2, "centimeter"),
    "m": (1.0, "meter"),
    "km": (1e3, "kilometer"),
    "in": (0.0254, "inch inche"),
}
_SYMBOLS = {name: unit for unit, (_, names) in _UNITS.items() for name in (unit, *names.split())}
_NO_UNIT = ("", "pixel", "px", "voxel", "none", "unknown", "unspecified")


def unit_symbol(spelling: str | None) -> str | None:
    """A unit's usual symbol. An unknown unit keeps its spelling, and a pixel is no unit.

    >>> unit_symbol("Microns"), unit_symbol("pixel")
    ('µm', None)
    """
    text = (spelling or "").strip()
    name = text.lower().replace("metre", "meter").removesuffix("s")
    return None if name in _NO_UNIT else _SYMBOLS.get(name, text)


def cell_size(value: Any) -> float | None:
    """A recorded size as a positive number. Its sign is only a direction, and 0 means unknown."""
    try:
        size = abs(float(value))
    except (TypeError, ValueError):
        return None
    return size if 0 < size < math.inf else None


def measured(axes: str, sizes: Sequence[Any], units: Sequence[str | None]) -> Geometry:
    """Geometry from a size and a unit per axis, all converted to the last unit given.

    Channels and time have no size, nor has an axis whose unit cannot be converted.
    """
    lengths = [None if a in "ct" else cell_size(size) for a, size in zip(axes, sizes, strict=True)]
    symbols = [unit_symbol(u) if size else None for size, u in zip(lengths, units, strict=True)]
    common = next(filter(None, reversed(symbols)), None)

    def converted(size: float | None, unit: str | None) -> float | None:
        return size if size is None else _convert(size, unit, common)

    return Geometry(axes, tuple(map(converted, lengths, symbols)), common)


def common_unit(units: Sequence[str]) -> tuple[list[float], str | None]:
    """The factors that bring lengths in these units to the first of them, and that unit."""
    named = [unit for unit in units if unit]
    if len(set(named)) < 2:
        return [1.0] * len(units), next(iter(named), None)
    factors = [_convert(1.0, unit_symbol(unit), unit_symbol(units[0])) for unit in units]
    if None in factors:
        raise InputError(f"its axes have the units {', '.join(named)}. Give them all one unit.")
    return list(filter(None, factors)), units[0]


def _convert(size: float, old: str | None, new: str | None) -> float | None:
    """A length in another unit, both given by their symbols. None if either is unknown."""
    if old == new:
        return size
    known = old in _UNITS and new in _UNITS
    return size * _UNITS[str(old)][0] / _UNITS[str(new)][0] if known else None
