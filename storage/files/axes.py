"""A file's axes: the part of each to read, their order in space, and a cell's size along them."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ...numerics.arrays import Index, Slices
from ...numerics.errors import InputError
from .formats.lengths import cell_size, unit_symbol
from .formats.stored import Stored, describe

Crop: TypeAlias = str | Sequence[slice | Sequence[int | None]]
_Range: TypeAlias = tuple[int | None, int | None]

_SQUARE = 1e-6  # sizes are often stored in single precision


def _crop_window(crop: Crop | None, shape: Index) -> Slices:
    """One slice with explicit ends for each axis of `shape`. The crop skips axes of length 1."""
    window = [slice(0, length) for length in shape]
    if crop is None:
        return tuple(window)
    axes = [axis for axis, length in enumerate(shape) if length != 1]
    size = describe(tuple(shape[axis] for axis in axes))
    ranges = _crop_ranges(crop)
    if len(ranges) != len(axes):
        raise InputError(
            f"the crop needs one range for each axis of {size}, but has {len(ranges)}. "
            "Write ':' for a whole axis."
        )
    for axis, ends in zip(axes, ranges, strict=True):
        start, stop, _ = slice(*ends).indices(shape[axis])
        if start >= stop or any(abs(end or 0) > shape[axis] for end in ends):
            written = ":".join("" if end is None else str(end) for end in ends)
            raise InputError(
                f"the crop {written} is empty or leaves an axis of length {shape[axis]}. "
                f"The array is {size}, with x last."
            )
        window[axis] = slice(start, stop)
    return tuple(window)


def _crop_ranges(crop: Crop) -> list[_Range]:
    try:
        if isinstance(crop, str):
            return [_parse_range(part) for part in crop.split(",")]
        return [_range_ends(part) for part in crop]
    except (TypeError, ValueError):
        raise InputError(
            f"the crop {crop!r} is not one start:stop range per axis, in whole numbers and with "
            "no step. Write it like 0:400,0:600."
        ) from None


def _parse_range(text: str) -> _Range:
    start, stop = (int(end) if end.strip() else None for end in text.split(":"))
    return start, stop


def _range_ends(part: slice | Sequence[int | None]) -> _Range:
    if isinstance(part, slice):
        if part.step not in (None, 1):
            raise ValueError(part)
        part = (part.start, part.stop)
    start, stop = (None if end is None else operator.index(end) for end in part)
    return start, stop


@dataclass(frozen=True)
class Axes:
    """The axes that a window leaves longer than 1, in the file's order."""

    names: str  # z, y, x, c or t each
    spacing: tuple[float | None, ...]
    unit: str | None
    remark: str = ""  # what the file says of a cell size that is not in `spacing`
    of_volume: bool = False  # whether the file has three axes of space, before any crop

    @classmethod
    def of(cls, stored: Stored, window: Slices) -> "Axes":
        names, geometry = _names(stored), stored.geometry
        spacing = geometry.spacing or (None,) * len(names)
        kept = [axis for axis, part in enumerate(window) if part.stop - part.start != 1]
        sizes = tuple(cell_size(spacing[axis]) for axis in kept)
        remark = geometry.remark or ("see the warning" if stored.notes else "")
        space = {name for name, length in zip(names, stored.shape, strict=True) if length != 1}
        own = "".join(names[axis] for axis in kept)
        return cls(own, sizes, unit_symbol(geometry.unit), remark, space >= set("xyz"))

    @property
    def in_space(self) -> bool:
        return not {"c", "t"} & set(self.names)

    @property
    def order(self) -> Index:
        """The transposition that gives [z,] y, x."""
        places = range(len(self.names))
        return tuple(sorted(places, key=lambda a: -ord(self.names[a])) if self.in_space else places)

    @property
    def reordered(self) -> bool:
        return list(self.order) != sorted(self.order)

    @property
    def cell(self) -> tuple[float, ...] | None:
        """A cell's size, if the file records it along every axis."""
        sizes = tuple(filter(None, self.spacing))
        return sizes if len(sizes) == len(self.spacing) else None

    @property
    def stretched(self) -> bool:
        sizes = list(filter(None, self.spacing))
        return bool(sizes) and not math.isclose(min(sizes), max(sizes), rel_tol=_SQUARE)

    def cell_text(self, order: Index | None = None) -> str:
        sizes = (self.spacing[axis] for axis in order or range(len(self.spacing)))
        text = " × ".join(f"{size:.6g}" if size else "?" for size in sizes)
        return f"{text} {self.unit or ''}".strip()

    def not_space(self, shape: Index) -> str:
        """Say which axis is not one of space, and how to choose along it."""
        start = f"its axes are {', '.join(self.names)}"
        if "c" in self.names:
            count = shape[self.names.index("c")]
            return (
                f"{start}, and its {count} channels are no axis of space. Choose one with "
                f"--channel, from 0 to {count - 1} (in Python, channel=). If they are slices, "
                "save the file with that axis named z."
            )
        crop = ",".join("0:1" if name == "t" else ":" for name in self.names)
        return (
            f"{start}, and time is no axis of space. Choose one time, as in --crop {crop} (in "
            "Python, crop=). If the frames are slices, save the file with that axis named z."
        )


def choose_window(stored: Stored, crop: Crop | None, channel: int | None) -> Slices:
    """The slices of an array to load. With a channel, the crop has no range for that axis."""
    if channel is None:
        return _crop_window(crop, stored.shape)
    axis = _names(stored).find("c")
    if axis < 0:
        raise InputError("it names no channel axis. Leave out --channel (channel=), or use --crop.")
    if channel >= (count := stored.shape[axis]):
        raise InputError(f"it has no channel {channel}. Choose from 0 to {count - 1}.")
    window = _crop_window(crop, (*stored.shape[:axis], 1, *stored.shape[axis + 1 :]))
    return (*window[:axis], slice(channel, channel + 1), *window[axis + 1 :])


def _names(stored: Stored) -> str:
    """A letter per axis. Unnamed ones take what is left of z, y, x, from the last backwards."""
    names = list(stored.geometry.axes or "?" * len(stored.shape))
    long = [axis for axis, length in enumerate(stored.shape) if length != 1]
    named = [names[axis] for axis in long if names[axis] in "xyz"]
    if len(set(named)) < len(named):
        names, named = ["?" if name in "xyz" else name for name in names], []
    free = (name for name in "xyz" if name not in named)
    for axis in reversed(long):
        if names[axis] == "?":
            names[axis] = next(free, "z")
    return "".join(names)
