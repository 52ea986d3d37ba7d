"""The matrices K_p of each phase, which sum to L. All vectors are real and flat."""

import math
from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import Floats, Index, Ints, Values
from ..box import Box
from ..fem.problem import Problem
from ..fields import Array, Constant, Field, Segmented, derived, loaded, window
from ..grids.grid import Grid
from ..grids.operator import Operator
from ..volumes.operator import Volumes


class Further(NamedTuple):
    """The unknowns that follow the nodes in a vector: by groups, and in each by their nodes."""

    counts: Index  # of each group
    nodes: Ints  # the one at which each is saved, which no other of its group has
    diagonal: Floats | float  # of L, which couples them to nothing


class Mixture(ABC):
    """A medium of `count` phases, which is not read until it is needed.

    The grid's axes have plates or all wrap.

    Attributes:
        layout: The grid whose nodes come first in a vector.
        cells: The cells of `layout` that this mixture covers: all of them, or a slab.
    """

    def __init__(self, grid: Grid, count: int) -> None:
        self.grid, self.count, self.volume = grid, count, math.prod(grid.extent)
        self._uniform = self._operator(Problem(grid, Constant(1.0, grid.shape)))
        self.layout, self.laplacian = self._uniform.grid, self._uniform.laplacian()
        self.cells = self.layout.cells
        self._operators: dict[int, Operator] = {}

    @abstractmethod
    def _operator(self, indicator: Problem) -> Operator:
        """The scheme's matrix on the nodes, for these weights."""

    @abstractmethod
    def _load(self, phase: int) -> Operator:
        """A phase's `_operator` on this mixture's cells, in memory."""

    @cached_property
    def _further(self) -> Further:
        return Further((), np.empty(0, np.int64), 1.0)

    def window(self, cells: Box, phase: int) -> Self:
        """What a slab adds to one phase's matrix. It is small to send, and nothing is read."""
        part = copy(self)
        part.cells, part._operators = cells, {}
        for name in list(vars(part)):
            if isinstance(getattr(type(part), name, None), cached_property):
                delattr(part, name)
        return part

    @property
    def owned(self) -> Box:
        """The free nodes that no later slab starts with, counted from this one's first."""
        nodes = self.cells.owned_corners(self.layout.cells) & self.layout.free
        return nodes.seen_from(self.cells.lo)

    @property
    def further_unknowns(self) -> Index:
        """The lengths of the groups of unknowns that follow the nodes in a vector."""
        return self._further.counts or (0,)

    def uniform(self, axis: int) -> Floats:
        """The uniform medium's u, of unit slope along an axis."""
        u = np.zeros(self.cells.corners.size + sum(self.further_unknowns))
        self.nodal(u)[...] = self._uniform.linear(axis, self.cells.corners)
        return u

    def apply(self, phase: int, x: Floats) -> Floats:
        """K_p·x, before `fold`."""
        if phase not in self._operators:
            self._operators[phase] = self._load(phase)
        product = np.zeros(len(x))
        self._operators[phase].apply(self.nodal(x), out=self.nodal(product))
        return product

    def fold(self, load: Floats) -> Floats:
        """Make a load on the whole grid one on the unknowns, in place."""
        nodal = self.layout.fold(self.nodal(load))
        if not self.layout.dirichlet:
            self.layout.balance(nodal)
        return load

    def inverse(self, load: Floats) -> Floats:
        """L⁻¹ times a folded load on the whole grid."""
        values = self.inverse_off_nodes(load)
        self.laplacian.solve(self.nodal(load), self.nodal(values))
        return values

    def inverse_off_nodes(self, load: Floats) -> Floats:
        """L⁻¹ times a load on the further unknowns, where L is diagonal, and zero on the nodes."""
        values, further = np.zeros(len(load)), slice(self.cells.corners.size, None)
        values[further] = load[further] / self._further.diagonal
        return values

    def completed(self, u: Values, sigma: Values) -> Values:
        """The scheme's nodal solution for these materials, with the further unknowns added."""
        return u.reshape(-1)

    def unknowns(self, x: Floats) -> Floats:
        """The part of x on the whole grid that has zero boundary values and no slope, in place."""
        self.layout.unfold(self.nodal(x))
        return x

    def nodal(self, x: Values) -> Values:
        """A view of a vector's values on the nodes."""
        nodes = self.cells.corners
        return x[: nodes.size].reshape(nodes.shape)

    def to_stack(self, x: Floats) -> Floats:
        """A vector as a stack of nodal arrays, whose form does not depend on the slabs.

        The nodes come first, and then each group of further unknowns.
        """
        nodes, groups = self.cells.corners, len(self._further.counts)
        if not groups:
            return self.nodal(x)[None]
        stack = np.zeros((1 + groups, *nodes.shape))
        stack[0] = self.nodal(x)
        stack.reshape(-1)[self._in_stack()] = x[nodes.size :]
        return stack

    def from_stack(self, stack: Floats) -> Floats:
        """The inverse of `to_stack`."""
        if not self._further.counts:
            return stack.reshape(-1)
        return np.concatenate([stack[0].reshape(-1), stack.reshape(-1)[self._in_stack()]])

    def _in_stack(self) -> Ints:
        counts, nodes, _ = self._further
        layers = np.repeat(1 + np.arange(len(counts)), counts)
        return np.asarray(layers * self.cells.corners.size + nodes)


class PixelMixture(Mixture):
    """`phases` holds the one phase of each cell."""

    def __init__(self, grid: Grid, phases: Array, count: int) -> None:
        super().__init__(grid, count)
        self._unread = {
            phase: self._operator(Problem(grid, derived(partial(np.take, row), _field(phases))))
            for phase, row in enumerate(np.eye(count))
        }

    def window(self, cells: Box, phase: int) -> Self:
        part = super().window(cells, phase)
        part._unread = {phase: self._unread[phase].window(cells)}
        return part

    def _load(self, phase: int) -> Operator:
        return self._unread[phase].loaded()


class Q1Mixture(PixelMixture):
    """Q1 finite elements."""

    def _operator(self, indicator: Problem) -> Operator:
        return indicator


class _Faces(NamedTuple):
    """The faces between two phases: by axis, and then in the order of their lower nodes."""

    ends: Ints  # (2, faces): the nodes on either side
    sides: Values  # (2, faces): their phases
    shapes: Floats  # area over distance
    counts: Index  # of each axis


class VolumeMixture(PixelMixture):
    """Finite volumes, with one more unknown on each face between two phases.

    The conductance across such a face is not linear in their σ, but those of its two halves are.
    If the cells differ by d, the halves drop d/2 + s and d/2 − s, and L does not couple s to d.
    A face belongs to the slab that owns its lower node.
    """

    def __init__(self, grid: Grid, phases: Array, count: int) -> None:
        super().__init__(grid, phases, count)
        first = self.layout.free.lo
        self._phases = [  # on boxes of nodes, with the layers that a periodic axis repeats
            (image.seen_from(tuple(-n for n in first)), window(_field(phases), inside))
            for inside, image in grid.cell_lattice.pieces(self.layout.nodes.seen_from(first))
        ]
        self._halves: dict[int, tuple[sparse.csc_array, sparse.csr_array]] = {}

    def window(self, cells: Box, phase: int) -> Self:
        part = super().window(cells, phase)
        part._halves = {}
        part._phases = [
            (common, window(phases, common.seen_from(box.lo)))
            for box, phases in self._phases
            if min((common := box & cells.corners).shape) > 0
        ]
        return part

    def apply(self, phase: int, x: Floats) -> Floats:
        if phase not in self._halves:
            drops = self._drops_in(phase)
            self._halves[phase] = drops.T, drops
        product, (transposed, drops) = super().apply(phase, x), self._halves[phase]
        product += transposed @ (drops @ x)
        return product

    def completed(self, u: Values, sigma: Values) -> Values:
        (low, high), (a, b) = u.reshape(-1)[self._faces.ends], sigma[self._faces.sides]
        shifts = np.divide(b - a, 2 * (a + b), out=np.zeros_like(a), where=a + b != 0)
        return np.concatenate([u.reshape(-1), shifts * (high - low)])

    def _operator(self, indicator: Problem) -> Operator:
        return Volumes(indicator)

    @cached_property
    def _further(self) -> Further:
        return Further(self._faces.counts, self._faces.ends[0], 4 * self._faces.shapes)

    @cached_property
    def _faces(self) -> _Faces:
        layout, nodes = self.layout, self.cells.corners
        held = np.full(nodes.shape, -1, np.int8)
        for box, phases in self._phases:
            held[box.within(nodes)] = np.asarray(loaded(phases))
        ends = []
        for axis, n in enumerate(layout.shape):
            low = layout.free.along(axis, 0, n) & self.cells.owned_corners(layout.cells)
            low = low.seen_from(nodes.lo)
            a, b = held[low.slices], held[low.along(axis, 1, low.hi[axis] + 1).slices]
            mixed = np.zeros(nodes.shape, bool)
            mixed[low.slices] = (a != b) & (np.minimum(a, b) >= 0)
            ends.append(
                np.flatnonzero(mixed) + np.array([[0], [math.prod(nodes.shape[axis + 1 :])]])
            )
        joined, counts = np.hstack(ends), tuple(each.shape[1] for each in ends)
        shapes = np.repeat(self.grid.cell_volume / np.square(self.grid.spacing), counts)
        return _Faces(joined, held.reshape(-1)[joined], shapes, counts)

    def _drops_in(self, phase: int) -> sparse.csr_array:
        """The drops along this phase's half links, times the roots of their conductances."""
        ends, sides, shapes, _ = self._faces
        side, face = np.nonzero(sides == phase)
        nodes, roots = self.cells.corners.size, np.sqrt(2 * shapes[face])
        entries = np.concatenate([-roots / 2, roots / 2, roots * (1 - 2 * side)])
        where = np.tile(np.arange(len(face)), 3), np.concatenate([*ends[:, face], nodes + face])
        return sparse.csr_array((entries, where), (len(face), nodes + len(shapes)))


def _field(phases: Array) -> Field:
    """The phases as a field, so that an indicator is no array of its own."""
    if isinstance(phases, Field):
        return phases
    return Segmented(
        phases.astype(np.uint8, copy=False), np.arange(phases.max() + 1, dtype=np.uint8)
    )
