"""Values on a grid that are not held as one plain array: as labels, or in a file.

Whatever looks at all of such a field does so block by block, through `map_blocks`. The field says
where that work runs, so that one in a file is read by a cluster's workers and not by the caller.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import itemgetter, methodcaller
from typing import Any, TypeAlias

import numpy as np

from .arrays import Index, Values
from .box import Box
from .tensors import entries, is_tensor, names_of, own_names, scalar_type, tensor_type

Mapper = Callable[[str, Callable[..., Any], Iterable[tuple[Any, ...]]], list[Any]]
"""From a name for the dashboard, a function and its sets of arguments, to the results in order."""

_BLOCK = 2**21  # values that are looked at together
_MOST_LABELS = 256


class Field(ABC):
    """An array that gives its values by boxes. Indexing it, or `np.asarray`, reads them here."""

    shape: Index
    dtype: np.dtype[Any]
    mapper: Mapper | None = None  # who reads it, if not this process

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getstate__(self) -> dict[str, Any]:
        """A field that is sent to a worker is read there."""
        return {**vars(self), "mapper": None}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Values:
        return np.array(self[Box.whole(self.shape).slices], dtype, copy=copy or None)

    @abstractmethod
    def __getitem__(self, index: Any) -> Values:
        """The values at an index of slices and integers."""

    @abstractmethod
    def window(self, box: Box) -> "Field":
        """The field on a box inside it, which is small to send to a worker. Nothing is read."""

    def chunks(self) -> list[Box]:
        """Boxes of a few million values that cover it, and are cheap to read one by one."""
        return blocks(self.shape)

    def loaded(self) -> "Array":
        """The field in this process's memory: as labels, if it is bulky and has few values."""
        if (self.size > _BLOCK or is_tensor(self)) and (segmented := Segmented.of(self)):
            return segmented
        values = np.empty(self.shape, self.dtype)
        for box in self.chunks():
            values[box.slices] = self[box.slices]
        return values


Array: TypeAlias = Values | Field


class Segmented(Field):
    """A field of few values, held as one byte a cell and a table."""

    def __init__(self, labels: Values, table: Values) -> None:
        self.labels, self.table = labels, table
        self.shape, self.dtype = labels.shape, table.dtype

    @classmethod
    def of(cls, array: Array) -> "Segmented | None":
        """An array as labels, or None as soon as it shows too many values."""
        # This loads Numba, which `info` need not.
        from .linalg.labelling import SLOT_BITS, bits, label_values

        labels, count = np.empty(array.shape, np.uint8), 0
        scalar = np.result_type(scalar_type(array.dtype), np.float64)
        table = np.empty(_MOST_LABELS, tensor_type(names_of(array), scalar))
        known, slots = bits(table), np.full(2**SLOT_BITS, -1, np.int16)
        for box in chunks(array):
            own = np.empty(box.size, np.uint8)
            values = np.require(array[box.slices], table.dtype, ["C", "W"])
            count = label_values(bits(values), known, count, slots, own)
            labels[box.slices] = own.reshape(box.shape)
            if count > _MOST_LABELS or np.isnan(entries(table[:count])).any():
                return None
        return cls(labels, table[:count].astype(array.dtype))

    def __getitem__(self, index: Any) -> Values:
        return np.asarray(self.table[self.labels[index]])

    def window(self, box: Box) -> "Segmented":
        return Segmented(self.labels[box.slices], self.table)

    def loaded(self) -> "Segmented":
        return Segmented(np.ascontiguousarray(self.labels), self.table)


class _Derived(Field):
    def __init__(self, function: Callable[[Values], Values], source: Field) -> None:
        self._function, self._source, self.mapper = function, source, source.mapper
        self.shape, self.dtype = source.shape, function(np.ones(1, source.dtype)).dtype

    def __getitem__(self, index: Any) -> Values:
        return self._function(self._source[index])

    def window(self, box: Box) -> "_Derived":
        return _Derived(self._function, self._source.window(box))

    def chunks(self) -> list[Box]:
        return self._source.chunks()


class _Subdivided(Field):
    def __init__(self, source: Array, parts: int, box: Box) -> None:
        """The field is that on `box` of the source's cells, each split into `parts` a side."""
        coarse = Box(tuple(n // parts for n in box.lo), tuple(-(-n // parts) for n in box.hi))
        self._source, self._parts = window(source, coarse), parts
        self._box = box.seen_from(tuple(parts * n for n in coarse.lo))
        self.shape, self.dtype, self.mapper = box.shape, source.dtype, mapper_of(source)

    def __getitem__(self, index: Any) -> Values:
        box, rest = selection(index, self.shape)
        part = self.window(box)
        rows = (np.arange(lo, hi) // self._parts for lo, hi in zip(*part._box, strict=True))
        return np.asarray(np.asarray(part._source)[np.ix_(*rows)][rest])

    def window(self, box: Box) -> "_Subdivided":
        inside = box.seen_from(tuple(-n for n in self._box.lo))
        return _Subdivided(self._source, self._parts, inside)


def derived(function: Callable[[Values], Values], array: Array) -> Array:
    """A function of each value. Of a field it is taken only as that is read."""
    if isinstance(array, Segmented):
        return Segmented(array.labels, function(array.table))
    return _Derived(function, array) if isinstance(array, Field) else function(array)


def as_dict(array: Array) -> dict[str, Array]:
    """A tensor's entries by name. Of a field each is taken only as it is read."""
    return {name: derived(itemgetter(name), array) for name in own_names(names_of(array))}


def as_type(array: Array, dtype: np.dtype[Any]) -> Array:
    """An array whose values, or whose entries if it is a tensor, are of this type."""
    dtype = tensor_type(names_of(array), dtype)
    return array if array.dtype == dtype else derived(methodcaller("astype", dtype), array)


def subdivided(array: Array, parts: int) -> Array:
    """Each cell split into so many a side. What is in this process's memory stays there."""
    field = _Subdivided(array, parts, Box.whole(tuple(parts * n for n in array.shape)))
    return field if field.mapper else field.loaded()


def selection(index: Any, shape: Index) -> tuple[Box, tuple[slice | int, ...]]:
    """The box that an index of slices and integers spans, and that index within the box."""
    given = list(index) if isinstance(index, tuple) else [index]
    if not any(each is ... for each in given):
        given.append(...)
    at = next(k for k, each in enumerate(given) if each is ...)
    given[at : at + 1] = [slice(None)] * (len(shape) + 1 - len(given))
    picks = [range(n)[each] for n, each in zip(shape, given, strict=True)]
    spans = [
        (min(pick[0], pick[-1]), max(pick[0], pick[-1]) + 1) if pick else (0, 0)
        for pick in (each if isinstance(each, range) else range(each, each + 1) for each in picks)
    ]
    rest = tuple(slice(None, None, each.step) if isinstance(each, range) else 0 for each in picks)
    return Box(*zip(*spans, strict=True)), rest


def mapper_of(*arrays: Array | None) -> Mapper | None:
    """Who reads these arrays, if not this process."""
    return next((each.mapper for each in arrays if isinstance(each, Field) and each.mapper), None)


def chunks(array: Array) -> list[Box]:
    """`Field.chunks`, also of a plain array."""
    return array.chunks() if isinstance(array, Field) else blocks(array.shape)


def window(array: Array, box: Box) -> Array:
    """`Field.window`, also of a plain array. A constant one stays small."""
    if isinstance(array, Field):
        return array.window(box)
    return array[box.slices] if any(array.strides) else Constant(array.flat[0], box.shape)


def loaded(array: Array) -> Array:
    """`Field.loaded`, also of a plain array."""
    if isinstance(array, Field):
        return array.loaded()
    return np.ascontiguousarray(array) if any(array.strides) else array


def mark(array: Array, test: Callable[[Values], Values], out: Values) -> Values:
    """Set `out` to a test of each value, with no other array of that size."""
    tested = derived(test, array) if isinstance(array, Segmented) else None
    for box in chunks(array):
        out[box.slices] = test(array[box.slices]) if tested is None else tested[box.slices]
    return out


def blocks(shape: Index, cuts: Sequence[int] | None = None) -> list[Box]:
    """Slabs of a few million values. They end only at `cuts` of the first axis, if given."""
    whole, planes = Box.whole(shape), max(1, _BLOCK // max(1, math.prod(shape[1:])))
    ends = [0]
    for cut in range(planes, shape[0], planes) if cuts is None else cuts:
        if cut - ends[-1] >= planes and cut < shape[0]:
            ends.append(cut)
    return [whole.along(0, lo, hi) for lo, hi in zip(ends, [*ends[1:], shape[0]], strict=True)]


def aligned_blocks(cuts: Sequence[Index]) -> list[Box]:
    """Blocks that end only at each axis's `cuts`, the last of which is its length.

    They are slabs, unless those would be too thick for memory.
    """
    shape, found = tuple(row[-1] for row in cuts), []
    for slab in blocks(shape, cuts[0]):
        step = math.ceil((len(cuts[1]) - 1) / math.ceil(slab.size / (8 * _BLOCK)))
        ends = [*cuts[1][:-1:step], shape[1]]
        found += [slab.along(1, *pair) for pair in itertools.pairwise(ends)]
    return found


def map_blocks(
    name: str,
    function: Callable[..., Any],
    arrays: Sequence[Array | None],
    boxes: Sequence[Box] | None = None,
) -> list[Any]:
    """`function(box, *values)` for each box of the first array, by default its `blocks`.

    Each of the values is a plain array on that box, or on its nodes if the array has one value per
    node. The function must be one that can be sent to a worker, and return little.
    """
    shape = next(array.shape for array in arrays if array is not None)
    calls: list[tuple[Any, ...]] = [
        (function, box, *(_on(array, box, shape) for array in arrays))
        for box in (blocks(shape) if boxes is None else boxes)
    ]
    if mapper := mapper_of(*arrays):
        return mapper(name, _on_values, calls)
    return [_on_values(*call) for call in calls]


def map_values(name: str, function: Callable[[Values], Any], array: Array) -> list[Any]:
    """A function of some arrays that together hold each of the values, in no order or number."""
    if isinstance(array, Segmented):
        return [function(array.table)]
    if not (array.ndim and array.size):
        return [function(np.asarray(array))]
    if isinstance(whole := window(array, Box.whole(array.shape)), Constant):
        return [function(whole[(slice(1),) * whole.ndim])]
    return map_blocks(name, partial(_without_box, function), [array], chunks(array))


def _without_box(function: Callable[[Values], Any], _: Box, values: Values) -> Any:
    return function(values)


def _on(array: Array | None, box: Box, shape: Index) -> Array | None:
    return None if array is None else window(array, box if array.shape == shape else box.corners)


def _on_values(function: Callable[..., Any], box: Box, *arrays: Array | None) -> Any:
    return function(box, *(None if array is None else np.asarray(array) for array in arrays))


class Constant(Field):
    """One value everywhere."""

    def __init__(self, value: Any, shape: Index) -> None:
        self._value, self.shape, self.dtype = value, shape, np.asarray(value).dtype

    def __getitem__(self, index: Any) -> Values:
        return np.asarray(np.broadcast_to(self._value, self.shape)[index])

    def window(self, box: Box) -> "Constant":
        return Constant(self._value, box.shape)

    def loaded(self) -> Values:
        return np.broadcast_to(self._value, self.shape)
