"""What reading a medium gives, and how one or several such readings make up a tensor σ."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from ...numerics.arrays import Index
from ...numerics.errors import InputError
from .axes import Axes
from .formats.stored import MissingArrayError, describe
from .phases import NAN, Label, PhaseTable, label_name
from .tensors import ENTRIES, Numbered, Tensor, by_name, entry_keys, followed


@dataclass(frozen=True, eq=False)
class Scan:
    """A medium with the size that its file records.

    Attributes:
        values: σ, or the labels where no phases were given, with axes [y, x] or [z, y, x].
            With `lazy=True` it is a Dask array. A tensor σ is a dict of such arrays, by entry.
        extent: The side lengths along those axes, or None if the file records none.
        unit: The unit of `extent`, such as "µm", or None.
    """

    values: Any
    extent: tuple[float, ...] | None
    unit: str | None


@dataclass(frozen=True, eq=False)
class Reading:
    """Values in the file's own order, and all that was learnt on the way."""

    values: Any  # an array, or a `ChunkedFile`
    axes: Axes
    fractions: dict[str, float]  # of the cells, by phase
    inverted: bool  # the image has ImageJ's inverting table
    no_data: str = ""  # why some values are NaN, if the file declares cells without data
    # A tensor σ has one of these. `values` are then its phases' numbers from 1, or its first entry.
    phases: dict[str, dict[str, complex]] = field(default_factory=dict)  # by what messages call it
    entries: dict[str, Any] = field(default_factory=dict)

    @property
    def is_tensor(self) -> bool:
        return bool(self.phases or self.entries)

    def arranged(self, order: Index) -> Any:
        """The medium with its axes in this order: an array, a dict of entries, or `Numbered`."""
        if self.entries:
            entries = followed(self.entries, self.axes, order, "The key")
            return {name: _transposed(entry, order) for name, entry in entries.items()}
        values = _transposed(self.values, order)
        phases = [followed(phase, self.axes, order, name) for name, phase in self.phases.items()]
        return Numbered.of(values, phases) if phases else values

    def scan(self) -> Scan:
        order, cell = self.axes.order, self.axes.cell
        values = self.arranged(order)
        if cell is None:
            return Scan(values, None, None)
        return Scan(values, tuple(cell[a] * self.values.shape[a] for a in order), self.axes.unit)

    def summary(self) -> str:
        """The shape, the cell size and each phase's fraction, in one line."""
        axes, order = self.axes, self.axes.order
        shape = describe(tuple(self.values.shape[axis] for axis in order))
        names = ", ".join(axes.names[axis] for axis in order)
        stored = f", stored as {', '.join(axes.names)}" if axes.reordered else ""
        size = f"cell size not read ({axes.remark})" if axes.remark else "no cell size recorded"
        if any(axes.spacing):
            size = f"cell size {axes.cell_text(order)}"
        fractions = ", ".join(
            f"{name} ({100 * fraction:.3g}%)" for name, fraction in self.fractions.items()
        )
        text = f"{shape} cells ({names}{stored}); {size}" + (fractions and f"; phases {fractions}")
        return f"{text}; a tensor of {', '.join(self._entry_names())}" if self.is_tensor else text

    def _entry_names(self) -> list[str]:
        """The names in the medium of the entries that were given."""
        given = self.phases or {"The key": self.entries}
        named = (followed(each, self.axes, self.axes.order, name) for name, each in given.items())
        return sorted(set().union(*named), key=ENTRIES.index)

    def unnamed(self) -> "Reading":
        """A copy of this reading, as if the file said nothing of its axes."""
        count = self.values.ndim
        return replace(self, axes=Axes("zyx"[-count:], (None,) * count, None))


def _transposed(values: Any, order: Index) -> Any:
    values = values.transpose(order)
    return np.require(values, requirements="C") if isinstance(values, np.ndarray) else values


Read: TypeAlias = Callable[[str | None, dict[Label, complex] | None, bool], Reading]
"""From a key, a number for each label, and whether labels may stay labels, to one array."""


def read_sigma(
    read: Read, key: str | None, table: PhaseTable | None, *, labels: bool, is_split: bool
) -> Reading:
    """Read a scalar or a tensor σ. An array whose name is the key goes before any other meaning."""
    phases = table.sigma if table else {}
    scalars = table.scalars if table else None
    is_numbered = table is not None and scalars is None
    try:
        numbers: dict[Label, complex] = {label: k for k, label in enumerate(phases, 1)}
        reading = read(key, numbers if is_numbered else scalars, labels)
    except InputError as error:
        arrays = _arrays_instead(error)
        if not (keys := key and arrays is not None and entry_keys(key, arrays)):
            raise
    else:
        return _with_phases(reading, phases) if is_numbered else reading
    if is_split or phases.keys() - {NAN}:
        raise InputError(
            f"The key {key} names the entries of a tensor, which are no labels. They take no "
            "threshold, and no phase but nan. For labels, give the key of one array."
        )
    return _by_entry(read, keys, phases.get(NAN))


def _arrays_instead(error: BaseException | None) -> tuple[str, ...] | None:
    """The arrays that a file has, if this error began with a key that names none of them."""
    while error and not isinstance(error, MissingArrayError):
        error = error.__context__
    return error.arrays if isinstance(error, MissingArrayError) else None


def _with_phases(numbers: Reading, phases: dict[Label, complex | Tensor]) -> Reading:
    if phases.keys() == {NAN}:
        raise InputError(
            "phases: nan alone is a tensor, but the file's other values are scalars. Give those "
            "their phases too, or give the key of each entry."
        )
    named = {
        f"phases: the value of label {label_name(label)}": by_name(value, numbers.axes)
        for label, value in phases.items()
    }
    return replace(numbers, phases=named)


def _by_entry(read: Read, keys: dict[str, str], filling: complex | Tensor | None) -> Reading:
    """Read each entry's array. Where it has no data, it gets that entry of the `filling`."""
    fills = None
    if filling is not None:
        axes = read(keys["xx"], {NAN: 0.0}, False).axes
        fills = by_name(filling, axes)
        mixed = {name for name, value in fills.items() if value and name[0] != name[1]}
        if mixed - keys.keys() or any(2 * name[0] not in fills for name in keys):
            raise InputError(f"phases: nan must have the key's entries, {', '.join(keys)}.")
    found = {
        name: read(key, {NAN: fills.get(name, 0.0)} if fills else None, False)
        for name, key in keys.items()
    }
    first = found["xx"]
    for name, other in found.items():
        if (other.values.shape, other.axes.names) != (first.values.shape, first.axes.names):
            sizes = [
                f"{describe(r.values.shape)} ({', '.join(r.axes.names)})" for r in (other, first)
            ]
            raise InputError(
                f"The array {keys[name]} is {sizes[0]}, but {keys['xx']} is {sizes[1]}. The "
                "entries of a tensor need one shape and one order of axes."
            )
    no_data = next((each.no_data for each in found.values() if each.no_data), "")
    return replace(first, no_data=no_data, entries={n: each.values for n, each in found.items()})
