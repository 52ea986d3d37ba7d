"""The method's parameters: coarse elements, their patches, and the modes kept on each."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Index, Ints, Slices
from ..box import Box, Lattice
from ..grids.grid import Grid


@dataclass(frozen=True)
class Scheme:
    """`coarse` elements per axis, patches of m = `layers`, and l = `modes` per element."""

    grid: Grid
    coarse: Index
    layers: int
    modes: int

    @cached_property
    def elements(self) -> Box:
        return Box.whole(self.coarse)

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.elements, self.grid.wraps)

    @cached_property
    def cuts(self) -> tuple[Index, ...]:
        """Per axis, the cell at which each element starts, and then the number of cells."""
        return tuple(
            tuple(k * n // c for k in range(c + 1))
            for n, c in zip(self.grid.shape, self.coarse, strict=True)
        )

    @cached_property
    def widths(self) -> tuple[Index, ...]:
        """Per axis, each element's number of cells."""
        return tuple(tuple(b - a for a, b in itertools.pairwise(cuts)) for cuts in self.cuts)

    @cached_property
    def widest(self) -> Index:
        return tuple(map(max, self.widths))

    @property
    def widest_interior(self) -> Index:
        """A shape that holds the interior nodes of any element."""
        return tuple(max(1, n - 1) for n in self.widest)

    @cached_property
    def narrowest(self) -> Index:
        return tuple(map(min, self.widths))

    @cached_property
    def reach(self) -> Index:
        """Per axis, how many elements a patch can extend past its own."""
        return self._within_domain(self.layers)

    @cached_property
    def window(self) -> Box:
        """The elements of an unclipped patch, counted from its own."""
        return Box.at((0,) * self.grid.dim).grown(self.reach)

    @cached_property
    def couplings(self) -> list[Index]:
        """The offsets from an element to itself and to the later ones whose patches overlap."""
        origin = (0,) * self.grid.dim
        reach = self._within_domain(2 * self.layers)
        return [offset for offset in Box.at(origin).grown(reach).indices() if offset >= origin]

    @property
    def columns(self) -> int:
        return self.elements.size * self.modes

    @property
    def entries(self) -> int:
        """How many numbers a column stores: skeleton values, and l moments per element."""
        axes = range(self.grid.dim)
        ends = [self.grid.is_natural(axis, 0) + self.grid.is_natural(axis, 1) - 1 for axis in axes]
        nodes = math.prod(np.multiply(self.window.shape, self.widest) + ends)
        interior = math.prod(n - 1 for n in self.widest)
        return int(nodes + self.window.size * (self.modes - interior))

    def cells(self, elements: Box) -> Box:
        pairs = list(zip(self.grid.shape, self.coarse, strict=True))
        return Box(
            *(tuple(k * n // c for k, (n, c) in zip(end, pairs, strict=True)) for end in elements)
        )

    def elements_on(self, cells: Box) -> Box:
        """The inverse of `cells`, for a box in the domain that ends at `cuts`."""
        return Box(*(tuple(map(tuple.index, self.cuts, end)) for end in cells))

    def each_element(self, elements: Box) -> Iterator[tuple[Index, Slices]]:
        """Each element's place in a box of them, and its cells in an array over that box."""
        spans = [
            list(itertools.starmap(slice, itertools.pairwise(itertools.accumulate(row, initial=0))))
            for row in self.widths_of(elements)
        ]
        return zip(Box.whole(elements.shape).indices(), itertools.product(*spans), strict=True)

    def corners_of(self, elements: Ints) -> Ints:
        """The first node of each of these elements, both (count, dim)."""
        return np.asarray(elements * self.grid.shape // self.coarse)

    def owned_nodes(self, elements: Box, host: Box) -> Box:
        """A box's nodes without the high faces that it shares with the next box in `host`."""
        return self.cells(elements).owned_corners(self.cells(host))

    def interior_nodes(self, element: Index) -> Box:
        return self.cells(Box.at(element)).corners.grown(-1)

    def around(self, elements: Box, layers: int) -> Box:
        """`elements` and so many layers of neighbours, clipped where the domain ends."""
        return self.lattice.clip(elements.grown(layers))

    def patch(self, element: Index) -> Box:
        return self.around(Box.at(element), self.layers)

    def widths_of(self, elements: Box) -> tuple[Index, ...]:
        """`widths` for a box of elements."""
        return tuple(map(_stretch, self.widths, *elements))

    def _within_domain(self, layers: int) -> Index:
        pairs = zip(self.coarse, self.grid.wraps, strict=True)
        return tuple(layers if wraps else min(layers, count - 1) for count, wraps in pairs)


def _stretch(row: Index, lo: int, hi: int) -> Index:
    """Part of a row that repeats."""
    return (
        row[lo:hi]
        if lo >= 0 and hi <= len(row)
        else tuple(row[k % len(row)] for k in range(lo, hi))
    )
