"""What every reader is given, and what it hands back: an array that is not loaded yet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any, Literal, TypeAlias

from numpy.typing import DTypeLike, NDArray

from ....numerics.arrays import Index, Slices
from ....numerics.errors import InputError

Values: TypeAlias = NDArray[Any]
"""An array in the file's own type."""

Content: TypeAlias = Literal["numbers", "grey", "palette", "colour"]
"""What values stand for: themselves, grey levels, palette indices or 0xRRGGBB colours."""


@dataclass(frozen=True)
class Hints:
    """What the user says about a file because the file does not."""

    key: str | None = None
    shape: Index | None = None
    dtype: DTypeLike | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Loaded:
    """Values in memory, and what they stand for."""

    values: Values
    content: Content = "numbers"
    indices: Values | None = None  # into the palette that grey levels came from
    inverted: bool = False  # ImageJ shows each value v as 255 − v

    def changed(self, change: Callable[[Values], Values]) -> "Loaded":
        """A copy whose values and indices are cut or reshaped by `change`."""
        indices = None if self.indices is None else change(self.indices)
        return replace(self, values=change(self.values), indices=indices)


@dataclass(frozen=True)
class Geometry:
    """What a file records of its array's axes. Both tuples follow the array as it is loaded."""

    axes: str | None = None  # a letter each: x, y, z, c for channels, t for time, ? if unnamed
    spacing: tuple[float | None, ...] | None = None  # a cell's size; None along axes without one
    unit: str | None = None  # of `spacing`, as the file spells it


@dataclass(frozen=True)
class Stored:
    """An array in an open file, known by its header.

    `load` takes one slice per axis. If `sliceable`, it leaves the rest of the array on disk.
    """

    shape: Index
    load: Callable[[Slices], Loaded]
    sliceable: bool = False
    geometry: Geometry = Geometry()
    in_colour: "Stored | None" = None  # the same data as one image, if its slices may be R, G, B


def sliceable(array: Any) -> Stored:
    """Wrap anything that reads on indexing: a memory map, an HDF5 dataset or a Zarr array."""
    return Stored(tuple(array.shape), lambda window: Loaded(array[window]), sliceable=True)


def choose(shapes: Mapping[str, Index], key: str | None) -> str:
    """Name the array to read. With no key there must be just one, not counting scalars."""
    if not shapes:
        raise InputError("it holds no numeric array. Save the values as a plain array.")
    listing = ", ".join(f"{name} ({describe(shape)})" for name, shape in shapes.items())
    if key is not None:
        if (name := key.strip("/")) not in shapes:
            raise InputError(f"it has no numeric array {key!r}. Choose from {listing}.")
        return name
    names = [name for name, shape in shapes.items() if prod(shape) > 1] or list(shapes)
    if len(names) > 1:
        raise InputError(
            f"it holds several arrays: {listing}. "
            f"Choose one with --key {names[0]} (in Python, key={names[0]!r})."
        )
    return names[0]


def describe(shape: Index) -> str:
    """Write a shape as people do: '220 × 60'."""
    return " × ".join(map(str, shape)) or "scalar"
