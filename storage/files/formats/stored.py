"""What every reader is given, and what it hands back: an array that is not loaded yet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf, prod
from typing import Any, Literal, TypeAlias

import numpy as np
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
class Calibration:
    """What a file says that its stored numbers mean: value = offset + scale·curve(stored).

    A reader declares it with `Stored.calibrated`. Cells without data become NaN.
    """

    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()  # stored numbers that mark a cell without data
    valid: tuple[float, float] = (-inf, inf)  # stored numbers outside it mark one too
    curve: Callable[[Values], Values] | None = None  # of doubles, for a law that is not linear
    # Whether phases that fit both kinds of number name the stored ones. Release 0.2.0 knew no
    # others, so this holds for the formats that it read, and for no newer one.
    stored_first: bool = True

    @property
    def rescales(self) -> bool:
        return (self.scale, self.offset, self.curve) != (1, 0, None)

    def apply(self, image: "Loaded") -> "Loaded":
        """The values that an image stands for, or the image itself if none would change."""
        if self == Calibration(stored_first=self.stored_first):
            return image
        stored = np.asarray(image.values)
        holes = self._holes(stored)
        if not self.rescales and not holes.any():
            return image
        values = stored.astype(np.result_type(stored.dtype, np.float64))
        values = self.offset + self.scale * (self.curve(values) if self.curve else values)
        return Loaded(np.where(holes, np.nan, values), stored=image, calibrations=(self,))

    def _holes(self, stored: Values) -> Values:
        """Where there are no data. Floats compare in their own precision."""
        precision = stored.real.dtype if stored.dtype.kind in "fc" else np.float64
        with np.errstate(over="ignore"):
            low, high, *missing = np.array([*self.valid, *self.missing], precision)
        return np.asarray(np.isin(stored, missing) | (stored.real < low) | (stored.real > high))


@dataclass(frozen=True)
class Loaded:
    """Values in memory, and what they stand for."""

    values: Values
    content: Content = "numbers"
    indices: Values | None = None  # into the palette that grey levels came from
    inverted: bool = False  # ImageJ shows each value v as 255 − v
    stored: "Loaded | None" = None  # the file's own numbers, if `values` differ from them
    calibrations: tuple[Calibration, ...] = ()  # what made `values` of those; slices may differ
    origin: Index | None = None  # where it starts in the medium, if it is only a chunk of that

    def first(self, cells: Values) -> Index:
        """The place in the medium of the first of these cells."""
        place = np.unravel_index(np.argmax(cells), cells.shape)
        return tuple(np.add(place, self.origin or 0).tolist())

    @property
    def rescaled(self) -> bool:
        return any(calibration.rescales for calibration in self.calibrations)

    @property
    def holes(self) -> Values:
        """Where a stored number marks a cell without data."""
        return np.asarray(np.isnan(self.values) & ~np.isnan((self.stored or self).values))

    def changed(self, change: Callable[[Values], Values]) -> "Loaded":
        """A copy whose values and indices are cut or reshaped by `change`."""
        indices = None if self.indices is None else change(self.indices)
        stored = self.stored and self.stored.changed(change)
        return replace(self, values=change(self.values), indices=indices, stored=stored)


@dataclass(frozen=True)
class Geometry:
    """What a file records of its array's axes. Both tuples follow the array as it is loaded."""

    axes: str | None = None  # a letter each: x, y, z, c for channels, t for time, ? if unnamed
    spacing: tuple[float | None, ...] | None = None  # a cell's size; None along axes without one
    unit: str | None = None  # of `spacing`, as the file spells it
    remark: str = ""  # what else it says of the cell size, for the summary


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
    notes: tuple[str, ...] = ()  # what the file says and is not obeyed; each becomes a warning
    chunks: Index | None = None  # the shape of the pieces that the file decodes whole
    masked: bool = False  # whether it declares any numbers as no data

    def calibrated(self, calibration: Calibration) -> "Stored":
        """This array, with the calibration applied to each window that is loaded."""
        masked = bool(calibration.missing) or calibration.valid != (-inf, inf)
        return replace(
            self, load=lambda window: calibration.apply(self.load(window)), masked=masked
        )

    def noting(self, *notes: str) -> "Stored":
        """This array with more notes: sentences that follow the file's name, as "has a mask."."""
        return replace(self, notes=(*self.notes, *notes))


def sliceable(array: Any) -> Stored:
    """Wrap anything that reads on indexing: a memory map, an HDF5 dataset or a Zarr array."""
    chunks = getattr(array, "chunks", None)
    return Stored(tuple(array.shape), lambda window: Loaded(array[window]), True, chunks=chunks)


class MissingArrayError(InputError):
    """A key names none of a file's arrays."""

    arrays: tuple[str, ...] = ()


def choose(shapes: Mapping[str, Index], key: str | None) -> str:
    """Name the array to read. With no key there must be just one, not counting scalars."""
    if not shapes:
        raise InputError("it holds no numeric array. Save the values as a plain array.")
    listing = ", ".join(f"{name} ({describe(shape)})" for name, shape in shapes.items())
    if key is not None:
        if (name := key.strip("/")) not in shapes:
            error = MissingArrayError(f"it has no numeric array {key!r}. Choose from {listing}.")
            error.arrays = tuple(shapes)
            raise error
        return name
    names = [name for name, shape in shapes.items() if prod(shape) > 1] or list(shapes)
    if len(names) > 1:
        example = next((name[:-3] for name in names if name.endswith("_xx")), names[0])  # a tensor
        raise InputError(
            f"it holds several arrays: {listing}. "
            f"Choose one with --key {example} (in Python, key={example!r})."
        )
    return names[0]


def describe(shape: Index) -> str:
    """Write a shape as people do: '220 × 60'."""
    return " × ".join(map(str, shape)) or "scalar"
