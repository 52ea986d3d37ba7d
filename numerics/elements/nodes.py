"""The nodes of one coarse element: their index sets, and assembly over its cells."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Floats, Index, Ints, Values
from ..box import Box
from ..fem.q1 import cell_mass, cell_stiffness, coordinates, corners, strides
from ..linalg.jit import kernel
from ..linalg.lanes import LANES, entry, load, padded, store, zeros

MU = 24.0  # the weight of the mass matrices is μ = MU·dim/diam(K)²


@dataclass(frozen=True)
class Assembly:
    """Where each entry of each cell's matrix is added in an array of `shape`; −1 drops it."""

    targets: Ints  # (cells, 4^dim)
    shape: Index

    def __call__(self, weights: Values, matrices: Floats) -> Values:
        """Assemble a stack of elements, (count, *shape).

        `weights` is (count, cells) for one cell matrix, and (count, terms, cells) for several.
        """
        flat = matrices.reshape(-1, self.targets.shape[1])
        out = np.zeros((len(weights), math.prod(self.shape)), weights.dtype)
        terms = np.ascontiguousarray(weights).reshape(len(weights), len(flat), len(self.targets))
        _assemble(self.targets, terms, flat, out)
        return out.reshape(len(weights), *self.shape)


@dataclass(frozen=True, eq=False)
class Mesh:
    """An element of `shape` cells. Its nodes are numbered in C order."""

    shape: Index
    spacing: tuple[float, ...]

    @cached_property
    def nodes(self) -> Box:
        return Box.whole(self.shape).corners

    @cached_property
    def coordinates(self) -> Ints:
        return coordinates(self.nodes.shape)

    @cached_property
    def boundary(self) -> Ints:
        """The nodes on the element's faces, face by face."""
        planes = [(axis, at) for axis, n in enumerate(self.shape) for at in (0, n)]
        return by_plane(self.nodes.shape, planes)

    @cached_property
    def interior(self) -> Ints:
        return np.setdiff1d(np.arange(self.nodes.size), self.boundary)

    @cached_property
    def stiffness(self) -> Floats:
        """A cell's contribution to A_K for σ = 1."""
        return cell_stiffness(self.spacing)

    @cached_property
    def mass(self) -> Floats:
        """A cell's contribution to S_K for σ = 1."""
        sides = np.multiply(self.shape, self.spacing)
        return cell_mass(self.spacing) * (MU * len(sides) / float(sides @ sides))

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The row node and the column node of each entry of each cell's matrix."""
        steps = strides(self.nodes.shape)
        nodes = (coordinates(self.shape) @ steps)[:, None] + corners(len(steps)) @ steps
        return np.repeat(nodes, nodes.shape[1], axis=1), np.tile(nodes, nodes.shape[1])

    def numbered(self, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
        """`pairs` as positions in two lists of nodes, and −1 in both where either is absent."""
        places = np.full((2, self.nodes.size), -1)
        places[0, rows], places[1, columns] = np.arange(len(rows)), np.arange(len(columns))
        i, j = places[0, self.pairs[0]], places[1, self.pairs[1]]
        return np.where(j < 0, -1, i), np.where(i < 0, -1, j)

    def dense(self, nodes: Ints) -> Assembly:
        """The assembly of the dense block on `nodes`."""
        i, j = self.numbered(nodes, nodes)
        return Assembly(np.where(i < 0, -1, i * len(nodes) + j), (len(nodes), len(nodes)))

    def banded(self, nodes: Ints) -> tuple[Assembly, int]:
        """The assembly of the block on `nodes` in the layout of `band`, and its bandwidth."""
        i, j = self.numbered(nodes, nodes)
        width = max(1, int(np.max(j - i)))
        columns = padded(width + 1)
        targets = np.where((i < 0) | (j < i), -1, i * columns + j - i)
        return Assembly(targets, (len(nodes), columns)), width

    def sparse(self, rows: Ints, columns: Ints) -> tuple[Assembly, Ints, Ints]:
        """The assembly of a block's CSR values, with its row starts and column indices."""
        i, j = self.numbered(rows, columns)
        keys, inside = i * self.nodes.size + j, i >= 0
        distinct = np.unique(keys[inside])
        starts = np.searchsorted(distinct, np.arange(len(rows) + 1) * self.nodes.size)
        targets = np.where(inside, np.searchsorted(distinct, keys), -1)
        return Assembly(targets, (len(distinct),)), starts, distinct % self.nodes.size

    @cached_property
    def csr(self) -> tuple[Assembly, Ints, Ints]:
        return self.sparse(np.arange(self.nodes.size), np.arange(self.nodes.size))

    def multiply(self, weights: Values, matrices: Floats, vectors: Values) -> Values:
        """Each element's assembled matrix times its vectors, (count, nodes, k)."""
        assemble, starts, columns = self.csr
        count, size, k = vectors.shape
        x = np.zeros((count, size, padded(k)), weights.dtype)
        x[..., :k] = vectors
        out = np.empty_like(x)
        _multiply_each(starts, columns, assemble(weights, matrices), x, out)
        return out[..., :k]


@lru_cache(maxsize=64)
def mesh_of(shape: Index, spacing: tuple[float, ...]) -> Mesh:
    return Mesh(shape, spacing)


def by_plane(shape: Index, planes: list[tuple[int, int]]) -> Ints:
    """The flat indices on each plane (axis, position) in turn, each index once.

    In this order the nodes that two neighbouring boxes share form long runs in both.
    """
    flat = np.arange(math.prod(shape)).reshape(shape)
    listed = np.concatenate([[], *(flat.take(at, axis).ravel() for axis, at in planes)])
    return listed[np.sort(np.unique(listed, return_index=True)[1])].astype(np.int64)


@kernel
def multiply(starts: Ints, columns: Ints, values: Values, x: Values, out: Values) -> None:
    """out = M·x for a CSR matrix, whose values have shape (1, entries)."""
    for row in range(len(starts) - 1):
        for lane in range(0, x.shape[1], LANES):
            total = zeros(x)
            for k in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
                total += entry(values, 0, k) * load(x, columns[k], lane)
            store(out, row, lane, total)


@kernel
def _multiply_each(starts: Ints, columns: Ints, values: Values, x: Values, out: Values) -> None:
    for element in range(len(x)):
        multiply(starts, columns, values[element : element + 1], x[element], out[element])


@kernel
def _assemble(targets: Ints, weights: Values, matrices: Floats, out: Values) -> None:
    for element in range(len(weights)):
        matrix = out[element]
        for term, local in enumerate(matrices):
            for cell in range(len(targets)):
                value = weights[element, term, cell]
                for k in range(len(local)):
                    if targets[cell, k] >= 0:
                        matrix[np.uintp(targets[cell, k])] += value * local[k]
