"""A tensor σ in a file: as the value of a phase, or as one array for each entry.

An entry is named after the file's own axes, and follows them where they are cut or reordered.
"""

import cmath
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...numerics.arrays import Index, Values
from ...numerics.errors import InputError
from ...numerics.fields import Array, derived
from ...numerics.tensors import entry_names, names_of, packed
from .axes import Axes
from .formats.complex_values import parse_number

Tensor: TypeAlias = dict[str, complex] | tuple[complex, complex, complex]
"""Entries by name, or three that are xx:yy:zz in a volume's file and xx:yy:xy in an image's."""

ENTRIES = entry_names(3, full=True)

_ROUNDING = 1e-6  # of single precision, with room to spare
_KEYED = re.compile(r"\s*[xyz]{2}\s*=", re.IGNORECASE)


def scalar_or_tensor(value: Any, subject: str) -> complex | Tensor:
    """A checked σ from a number, a dict of entries, a d × d array, or the text of any of them.

    >>> scalar_or_tensor("2:1+i", "σ"), scalar_or_tensor([[2, 1], [1, 3]], "σ")
    ({'xx': 2.0, 'yy': (1+1j)}, {'xx': 2.0, 'xy': 1.0, 'yy': 3.0})
    """
    if isinstance(value, Mapping):
        return _symmetric(value.items(), subject)
    if isinstance(value, str) and ":" in value:
        numbers = [_number(part, f"each entry in {subject}") for part in value.split(":")]
        if len(numbers) not in (2, 3, 6):
            raise InputError(
                f"{subject} has {len(numbers)} entries. A tensor is xx:yy:zz or "
                "xx:yy:zz:xy:xz:yz, and in 2D xx:yy or xx:yy:xy."
            )
        if len(numbers) == 3:
            return numbers[0], numbers[1], numbers[2]
        return dict(zip(ENTRIES, numbers, strict=False))
    if (matrix := np.asarray(value, object)).size < 2:
        return _number(value, subject)
    if matrix.shape not in ((2, 2), (3, 3)):
        raise InputError(
            f"{subject} must be a finite number, a 2 × 2 or 3 × 3 array, or a dict of entries "
            f'like {{"xx": 10, "yy": 1}}, but its shape is {matrix.shape}.'
        )
    return _symmetric((("xyz"[i] + "xyz"[j], a) for (i, j), a in np.ndenumerate(matrix)), subject)


def _number(value: Any, subject: str) -> complex:
    """A number from itself or its text. It is a float unless it has an imaginary part."""
    try:
        number = parse_number(value) if isinstance(value, str) else complex(value)
    except (TypeError, ValueError):
        number = math.nan
    if not cmath.isfinite(number):
        raise InputError(
            f"{subject} must be a finite number, like -0.01 or -10.7+1.4j, not {value!r}."
        )
    return number if number.imag else number.real


def _symmetric(pairs: Iterable[tuple[Any, Any]], subject: str) -> dict[str, complex]:
    given = {name: _number(value, f"the entry {name} in {subject}") for name, value in pairs}
    _check_names(given, subject)
    entries = {}
    for name, value in given.items():
        mirrored = given.get(name[::-1], value)
        scale = math.prod(math.sqrt(abs(given.get(2 * axis, 0))) for axis in name)
        if abs(value - mirrored) > _ROUNDING * max(abs(value), abs(mirrored), scale):
            raise InputError(
                f"{subject} is not symmetric: {name} is {value:.9g}, but {name[::-1]} is "
                f"{mirrored:.9g}. σ must equal its transpose, with no conjugate."
            )
        entries[_ordered(name)] = value + (mirrored - value) / 2
    return entries


def _ordered(name: str) -> str:
    return "".join(sorted(name))


def _check_names(names: Collection[Any], subject: str) -> None:
    for name in names:
        if not isinstance(name, str) or _ordered(name) not in ENTRIES:
            raise InputError(f"{subject} names {name!r}, but the entries are {', '.join(ENTRIES)}.")
    for axis in sorted(set("xy").union(*names)):
        if 2 * axis not in names:
            raise InputError(f"{subject} lacks {2 * axis}. Only mixed entries may be left out.")


def key_text(keys: Mapping[str, str]) -> str:
    """The key of each entry, as the command line writes them."""
    _check_names(keys, "key")
    return ",".join(f"{name}={key}" for name, key in keys.items())


def entry_keys(key: str, arrays: Collection[str]) -> dict[str, str] | None:
    """The key of each entry, if that is what a key means that names none of a file's `arrays`.

    >>> entry_keys("xx=a,yy=b,c", []), entry_keys("k", ["u", "k_xx", "k_yy"])
    ({'xx': 'a', 'yy': 'b,c'}, {'xx': 'k_xx', 'yy': 'k_yy'})
    """
    if _KEYED.match(key):
        items = (item.partition("=") for item in re.split(r",(?=\s*\w+\s*=)", key.strip(", ")))
        pairs = [(name.strip().lower(), own.strip()) for name, _, own in items]
    else:
        pairs = [(name, own) for name in ENTRIES if (own := f"{key.strip('/')}_{name}") in arrays]
    if not pairs:
        return None
    _check_names(dict(pairs), "The key")
    keys = {_ordered(name): own for name, own in pairs}
    if len(keys) < len(pairs):
        raise InputError("The key gives an entry twice. σ is symmetric, so xy is yx too.")
    return keys


def followed(entries: Mapping[str, Any], axes: Axes, order: Index, subject: str) -> dict[str, Any]:
    """The entries by the names that their axes have in the medium, which is the file in `order`.

    A plane keeps the entries that lie in it. A tensor without z is taken to be that plane's own.
    """
    names = axes.names if axes.in_space else "zyx"[-len(order) :]
    if "zz" not in entries:
        if len(order) == 3:
            raise InputError(f"{subject} lacks zz, but the medium is 3D. Give xx, yy and zz.")
        names = "yx" if names[0] > names[1] else "xy"
    old = dict(zip("xyz", (names[axis] for axis in reversed(order)), strict=False))
    pairs = ((new, _ordered(old[new[0]] + old[new[1]])) for new in ENTRIES if set(new) <= set(old))
    return {new: entries[name] for new, name in pairs if name in entries}


def by_name(value: complex | Tensor, axes: Axes) -> dict[str, complex]:
    """The entries of a phase's σ, by the names of the file's axes."""
    if isinstance(value, tuple):
        return dict(zip(("xx", "yy", "zz" if axes.of_volume else "xy"), value, strict=True))
    return value if isinstance(value, dict) else dict.fromkeys(ENTRIES[:3], value)


class Numbered(NamedTuple):
    """A medium of tensor phases: the number of each cell's phase, from 1, and their entries."""

    numbers: Array
    table: Values  # structured

    @classmethod
    def of(cls, numbers: Array, phases: Sequence[Mapping[str, complex]]) -> "Numbered":
        """The table has no mixed entries if all are 0, and otherwise has them all."""
        names = entry_names(numbers.ndim, full=True)
        rows = np.array([[phase.get(name, 0.0) for name in names] for phase in phases])
        if not rows[:, numbers.ndim :].any():
            names, rows = names[: numbers.ndim], rows[:, : numbers.ndim]
        return cls(numbers, packed(rows if rows.imag.any() else rows.real, names))

    def sigma(self) -> Array:
        """The structured values, which are labels with a table if the numbers are."""
        return derived(partial(_look_up, self.table), self.numbers)

    def entries(self) -> dict[str, Array]:
        columns = {name: self.table[name] for name in names_of(self.table)}
        return {name: self._replace(table=column).sigma() for name, column in columns.items()}


def _look_up(table: Values, numbers: Values) -> Values:
    return np.asarray(table[numbers.astype(np.intp) - 1])
