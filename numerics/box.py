"""Rectangular ranges of cells, nodes, elements or tiles, and domains whose axes may wrap round.

On such an axis a box simply runs on past the end, into copies of the domain. So a patch or a
subdomain is always a plain box, and only reading and adding to whole arrays know of wrapping.
"""

import itertools
import math
from collections.abc import Iterator
from operator import add, sub
from types import EllipsisType
from typing import Any, NamedTuple

import numpy as np

from .arrays import Index, Ints, Slices, Values


class Box(NamedTuple):
    """The indices i with `lo[axis] <= i[axis] < hi[axis]` on every axis."""

    lo: Index
    hi: Index

    @classmethod
    def whole(cls, shape: Index) -> "Box":
        return cls((0,) * len(shape), shape)

    @classmethod
    def at(cls, index: Index) -> "Box":
        return cls(index, tuple(i + 1 for i in index))

    @property
    def shape(self) -> Index:
        return tuple(map(sub, self.hi, self.lo))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def slices(self) -> Slices:
        return tuple(map(slice, self.lo, self.hi))

    @property
    def last_axes(self) -> tuple[EllipsisType | slice, ...]:
        """The index of this box in the last axes of an array."""
        index: list[EllipsisType | slice] = [..., *self.slices]
        return tuple(index)

    @property
    def corners(self) -> "Box":
        """The nodes of a box of cells: one more along each axis."""
        return Box(self.lo, tuple(b + 1 for b in self.hi))

    def owned_corners(self, host: "Box") -> "Box":
        """`corners` without the high faces that it shares with the next box in `host`."""
        return Box(self.lo, tuple(a + (a == b) for a, b in zip(self.hi, host.hi, strict=True)))

    def indices(self) -> Iterator[Index]:
        return itertools.product(*map(range, self.lo, self.hi))

    def local(self, index: Index) -> Index:
        """`index` counted from this box's first corner."""
        return tuple(map(sub, index, self.lo))

    def seen_from(self, origin: Index) -> "Box":
        """This box counted from another index."""
        return Box(tuple(map(sub, self.lo, origin)), tuple(map(sub, self.hi, origin)))

    def within(self, outer: "Box") -> Slices:
        """Where this box lies in an array that covers `outer`."""
        return tuple(map(slice, outer.local(self.lo), outer.local(self.hi)))

    def grown(self, margin: int | Index) -> "Box":
        margins = (margin,) * len(self.lo) if isinstance(margin, int) else margin
        return Box(tuple(map(sub, self.lo, margins)), tuple(map(add, self.hi, margins)))

    def along(self, axis: int, lo: int, hi: int) -> "Box":
        """This box with another range on one axis."""
        return Box(
            (*self.lo[:axis], lo, *self.lo[axis + 1 :]), (*self.hi[:axis], hi, *self.hi[axis + 1 :])
        )

    def __and__(self, other: "Box") -> "Box":
        return Box(tuple(map(max, self.lo, other.lo)), tuple(map(min, self.hi, other.hi)))

    def __or__(self, other: "Box") -> "Box":
        """The least box that holds both."""
        return Box(tuple(map(min, self.lo, other.lo)), tuple(map(max, self.hi, other.hi)))

    def bisected(self, count: int) -> list["Box"]:
        """Up to `count` compact parts of nearly equal size."""
        axis = max(range(len(self.lo)), key=self.shape.__getitem__)
        if count == 1 or self.shape[axis] == 1:
            return [self]
        first, length = count // 2, self.shape[axis]
        middle = self.lo[axis] + max(1, round(length * first / count))
        low, high = self.along(axis, self.lo[axis], middle), self.along(axis, middle, self.hi[axis])
        return low.bisected(first) + high.bisected(count - first)

    def cut(self, side: int) -> list["Box"]:
        """Cut into cubes of one side, and what is left at the high ends."""
        starts = itertools.product(*map(range, self.lo, self.hi, itertools.repeat(side)))
        return [Box(lo, tuple(a + side for a in lo)) & self for lo in starts]

    def split(self, counts: Index) -> list["Box"]:
        """Cut into `counts[axis]` nearly equal parts along each axis."""
        cuts = [
            [a + k * n // count for k in range(count + 1)]
            for a, n, count in zip(self.lo, self.shape, counts, strict=True)
        ]
        ranges = itertools.product(*map(itertools.pairwise, cuts))
        return [Box(*zip(*part, strict=True)) for part in ranges]


class Lattice(NamedTuple):
    """The indices in `bounds`. An axis that wraps starts at 0."""

    bounds: Box
    wraps: tuple[bool, ...]

    def clip(self, box: Box) -> Box:
        """`box` without what lies beyond the axes that do not wrap."""
        clipped = box & self.bounds
        for axis in itertools.compress(itertools.count(), self.wraps):
            clipped = clipped.along(axis, box.lo[axis], box.hi[axis])
        return clipped

    def pieces(self, box: Box) -> Iterator[tuple[Box, Box]]:
        """Each part of the domain that `box` covers, with the part of `box` that covers it.

        >>> ring = Lattice(Box.whole((5,)), (True,))
        >>> [(inside.slices[0], part.lo) for inside, part in ring.pieces(Box((-1,), (2,)))]
        [(slice(4, 5, None), (-1,)), (slice(0, 2, None), (0,))]
        """
        shifts = [
            range(lo // n * n, hi, n) if wraps else (0,)
            for lo, hi, n, wraps in zip(*box, self.bounds.hi, self.wraps, strict=True)
        ]
        for shift in itertools.product(*shifts):
            inside = box.seen_from(shift) & self.bounds
            if min(inside.shape) > 0:
                yield inside, inside.seen_from(tuple(-step for step in shift))

    def take(self, array: Any, box: Box, first_axis: int = 0) -> Values:
        """The values on `box` of an array over the domain, with zeros where there are none."""
        lead, rest = array.shape[:first_axis], array.shape[first_axis + len(box.lo) :]
        out = np.zeros((*lead, *box.shape, *rest), array.dtype)
        for inside, part in self._slices(box, first_axis):
            out[part] = array[inside]
        return out

    def add(self, array: Values, box: Box, values: Values, first_axis: int = 0) -> None:
        """The transpose of `take`: add values on `box` to an array over the domain."""
        for inside, part in self._slices(box, first_axis):
            array[inside] += values[part]

    def wrapped(self, indices: Ints) -> Ints:
        """Indices, (..., dim), brought back into the domain on the axes that wrap."""
        return np.where(self.wraps, indices % np.maximum(self.bounds.hi, 1), indices)

    def _slices(self, box: Box, first_axis: int) -> Iterator[tuple[Slices, Slices]]:
        lead = (slice(None),) * first_axis
        for inside, part in self.pieces(box):
            yield (*lead, *inside.slices), (*lead, *part.within(box))
