"""A medium that stays in its files, and is read and converted by whoever asks for a box of it.

What must be the same in all chunks, such as their type, is settled once. That reads as few chunks
as will tell, and for most files a few lines of cells.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Index, Slices
from ...numerics.box import Box
from ...numerics.errors import InputError, muted, warn
from ...numerics.fields import Field, Mapper, selection
from .conversion import Conversion, as_numbers
from .formats.complex_values import is_compound
from .formats.limits import check_size
from .formats.stored import Calibration, Hints, Loaded, Stored, Values, describe
from .labels import names_stored
from .phases import check_split
from .series import naming, open_file, open_slices

_CHUNK = 2**22  # values, unless the file's own chunks are larger
_SURVEYED = 16  # slices in one task
_KINDS = ("numbers", "grey", "colour", "palette")  # a stack has the last that any slice has
_AS_THEY_ARE = Calibration(curve=np.positive)  # of a plain slice among calibrated ones

Surveyor = Callable[[Index], Mapper | None]
"""From the shape of a stack, to who looks at all its slices: workers, or None for this process."""


class _Traits(NamedTuple):
    """What one slice has that decides how all of them are read."""

    rank: int  # in `_KINDS`
    rescaled: bool
    inverted: bool


@dataclass(frozen=True)
class _Place:
    """A box of the array in a file, or in the slices of a volume."""

    files: tuple[Path, ...]  # absolute
    hints: Hints
    shape: Index  # of the whole array
    box: Box
    first: int = 0  # the number of the first of `files` among all slices
    model: Path | None = None  # of slices, one whose size and kind of labels all must take

    def inside(self, box: Box) -> "_Place":
        """Another box of the array, with only the slices that it needs."""
        if self.model is None:
            return replace(self, box=box)
        files = self.files[box.lo[0] - self.first : box.hi[0] - self.first]
        return replace(self, box=box, files=files, first=box.lo[0])

    def load(self, *, with_model: bool = False) -> Loaded:
        """The values. A slice that is all grey takes the model's kind of labels only beside it."""
        window, opening = self.box.slices, self._open()
        if self.model:
            window = (slice(int(not with_model), len(self.files) + 1), *window[1:])
        with muted() as unmute, opening as stored:
            unmute()  # what opening has to say was said when the scan was made
            if stored.shape[bool(self.model) :] != self.shape[bool(self.model) :]:
                raise InputError(f"it is no longer {describe(self.shape)}. Read it again.")
            image = stored.load(window).changed(np.asarray)
        return image.changed(lambda values: values[1:]) if with_model else image

    def _open(self) -> AbstractContextManager[Stored]:
        if self.model:
            return open_slices([self.model, *self.files], self.hints)
        return open_file(self.files[0], self.hints)


class ChunkedFile(Field):
    """A window of a file, without its axes of length 1 and with the others in any order.

    Messages count cells as they do where the window is loaded: in the file's order.
    """

    def __init__(
        self,
        files: list[Path],
        hints: Hints,
        stored: Stored,
        window: Slices,
        asked: Conversion,
        surveyor: Surveyor | None = None,
    ) -> None:
        """Without a `surveyor`, the first, middle and last slices speak for all."""
        box = Box(tuple(part.start for part in window), tuple(part.stop for part in window))
        paths = tuple(file.absolute() for file in files)
        model = paths[0] if len(paths) > 1 else None
        self._place = _Place(paths, hints, stored.shape, box, 0, model).inside(box)
        self._axes = tuple(axis for axis, length in enumerate(box.shape) if length != 1)
        self._start, self._grain = box.lo, stored.chunks or (1,) * len(stored.shape)
        self._conversion, self.shape = asked, tuple(box.shape[axis] for axis in self._axes)
        self.refuses_no_data = False
        self._settle(self._samples(surveyor), may_have_holes=stored.masked)

    def __getitem__(self, index: Any) -> Values:
        box, rest = selection(index, self.shape)
        if not box.size:
            return np.empty(box.shape, self.dtype)[rest]
        name = self._conversion.name
        with naming(name):
            check_size(box.shape, sliceable=True)
            values, _, no_data = self._conversion(self._image(box))
            if no_data and self.refuses_no_data:
                raise InputError(no_data)
            if not np.can_cast(values.dtype, self.dtype):
                raise InputError(_unlike(values.dtype.name, self.dtype.name))
        warn([f"{name}: {no_data}"] if no_data else [])
        values = values.transpose(np.argsort(np.argsort(self._axes)))
        return np.asarray(np.require(values, self.dtype, "C")[rest])

    def window(self, box: Box) -> "ChunkedFile":
        lo, hi = list(self._place.box.lo), list(self._place.box.hi)
        for axis, start, stop in zip(self._axes, *box, strict=True):
            lo[axis], hi[axis] = lo[axis] + start, lo[axis] + stop
        part = copy.copy(self)
        part._place, part.shape = self._place.inside(Box(tuple(lo), tuple(hi))), box.shape
        part.mapper = self.mapper
        return part

    def transpose(self, order: Index) -> "ChunkedFile":
        turned = copy.copy(self)
        turned._axes = tuple(self._axes[axis] for axis in order)
        turned.shape = tuple(self.shape[axis] for axis in order)
        return turned

    def cuts(self) -> list[list[int]]:
        """Where `chunks` end on each axis. They join the file's own, from its last axis on."""
        box, cuts = self._place.box, {}
        sides = {axis: min(self._grain[axis], box.shape[axis]) for axis in self._axes}
        for axis in sorted(self._axes, reverse=True):
            lo, hi, grain = box.lo[axis], box.hi[axis], self._grain[axis]
            step = grain * max(1, _CHUNK // math.prod(sides.values()))
            if max(self._grain) == 1 and axis > min(self._axes):
                step = hi  # a slab is at least a plane, since a page is decoded whole
            cuts[axis] = [0, *range(step - lo % grain, hi - lo, step), hi - lo]
            sides[axis] = min(step, hi - lo)
        return [cuts[axis] for axis in self._axes]

    def chunks(self) -> list[Box]:
        ranges = itertools.product(*map(itertools.pairwise, self.cuts()))
        return [Box(*zip(*each, strict=True)) for each in ranges]

    def _image(self, box: Box) -> Loaded:
        """The file's numbers on a box, in the file's order."""
        place, kept = self.window(box)._place, sorted(self._axes)
        image = place.load(with_model=self._needs_model)
        if _kind(image) != self._kind:
            raise InputError(_unlike(_kind(image), self._kind))
        if image.rescaled and not self._is_rescaled and self._conversion.sorts:
            raise InputError(_unlike("calibrated numbers", "plain ones"))
        if self._is_rescaled and not image.rescaled:
            plain = image if image.stored else _AS_THEY_ARE.apply(image)
            image = replace(plain, calibrations=(*image.calibrations, _AS_THEY_ARE))
        shape = [place.box.shape[axis] for axis in kept]
        origin = tuple(place.box.lo[axis] - self._start[axis] for axis in kept)
        return replace(as_numbers(image.changed(lambda v: v.reshape(shape))), origin=origin)

    def _images(self) -> Iterator[Loaded]:
        """All chunks, from the middle outwards, since a scan's ends are often empty."""
        boxes = self.chunks()
        for number in sorted(range(len(boxes)), key=lambda k: abs(k - len(boxes) // 2)):
            yield self._image(boxes[number])

    def _samples(self, surveyor: Surveyor | None) -> list[_Place]:
        """A line of cells from each sort of slice."""
        box = self._place.box
        line = Box(box.lo, (*(n + 1 for n in box.lo[:-1]), box.hi[-1]))
        if not self._place.model:
            return [self._place.inside(line)]
        lines = [self._place.inside(line.along(0, k, k + 1)) for k in range(box.lo[0], box.hi[0])]
        if surveyor is None:
            return [lines[k] for k in (0, len(lines) // 2, -1)]
        calls = [(lines[k : k + _SURVEYED],) for k in range(0, len(lines), _SURVEYED)]
        mapper = surveyor(self.shape)
        found = mapper("survey", _traits, calls) if mapper else itertools.starmap(_traits, calls)
        sorts: dict[_Traits, _Place] = {}
        for traits, place in zip(itertools.chain(*found), lines, strict=True):
            sorts.setdefault(traits, place)
        return list(sorts.values())

    def _settle(self, places: list[_Place], *, may_have_holes: bool) -> None:
        """Choose the kind of labels, the numbers that phases name, and the type."""
        line = Box.whole((1,) * (self.ndim - 1) + self.shape[-1:])
        samples = [place.load() for place in places]
        kinds = [_KINDS.index(sample.content) for sample in samples]
        first = kinds.index(max(kinds))
        self._kind = _kind(samples[first])
        self._needs_model = bool(self._place.model) and samples[first].content in _KINDS[2:]
        if self._needs_model:
            self._place = replace(self._place, model=places[first].files[0])
        self.inverted = any(sample.inverted for sample in samples)
        self._is_rescaled = any(sample.rescaled for sample in samples)

        asked = self._conversion
        if asked.sorts and self._is_rescaled:
            by_stored = names_stored(self._images(), asked.phases or {}, asked.threshold)
            self._conversion = asked = replace(asked, by_stored=by_stored)
        own = samples[first].values.dtype
        may_widen = own.kind == "c" or is_compound(own)
        may_widen |= any(sigma.imag for sigma in (asked.phases or {}).values())
        try:
            self.dtype = asked(self._image(line)).values.dtype
        except InputError:
            asked(next(self._images()))  # whose message lists more labels
            raise
        with muted():
            if self.dtype.kind in "iu" and not asked.sorts:  # labels become floats beside NaN
                may_widen = self._is_rescaled or (may_have_holes and self.dtype.itemsize > 1)
            if may_widen and self.dtype.kind != "c":
                types = (asked(image).values.dtype for image in self._images())
                self.dtype = next((each for each in types if each != self.dtype), self.dtype)
        if asked.threshold is not None:
            check_split((asked.labelled(each).values for each in self._images()), asked.threshold)


def _traits(places: list[_Place]) -> list[_Traits]:
    images = (place.load() for place in places)
    return [_Traits(_KINDS.index(one.content), one.rescaled, one.inverted) for one in images]


def _kind(image: Loaded) -> str:
    own = image.stored or image
    return f"{own.values.dtype.name} ({own.content})"


def _unlike(found: str, expected: str) -> str:
    return (
        f"some of its slices hold {found}, and others {expected}, so it cannot be read by chunk. "
        "Save them alike."
    )
