"""Vectors that are cut into pieces, one for each part of the grid, and stay where they are made.

A part is a box of cells, and its piece holds all their nodes. *Values* agree on the nodes that two
parts have in common. A *load* is the sum of its pieces there, and of the first and last nodes of a
periodic axis. So A·u, and the product of a load with values, need nothing from a neighbour.

In one process a vector is a single piece, and every operation is a plain call.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import methodcaller
from typing import Any, Protocol

import numpy as np

from ..arrays import Values
from ..box import Box
from ..grids.grid import Grid
from ..grids.operator import Operator
from ..linalg.vectors import clear, combination, dot, update

Handle = Any  # an object, or a promise of one that is somewhere else


class Executor(Protocol):
    """Runs functions where the parts are. A place is a part's number, or None for the top level."""

    is_remote: bool

    def submit(
        self, name: str, place: int | None, function: Callable[..., Any], *arguments: Any
    ) -> Handle:
        """Call a function there, with each handle among the arguments replaced by its object."""

    def put(self, place: int | None, value: Any) -> Handle:
        """Send an object there."""

    def gather(self, handles: list[Handle]) -> list[Any]:
        """Wait for these objects, and fetch them."""


class InProcess:
    """The executor that calls each function at once."""

    is_remote = False

    def submit(
        self, name: str, place: int | None, function: Callable[..., Any], *arguments: Any
    ) -> Handle:
        return function(*arguments)

    def put(self, place: int | None, value: Any) -> Handle:
        return value

    def gather(self, handles: list[Handle]) -> list[Any]:
        return handles


class Partition:
    """A grid cut into boxes of cells, with the executor that works on them."""

    def __init__(
        self, grid: Grid, parts: list[Box] | None = None, executor: Executor | None = None
    ) -> None:
        self.grid, self.parts, self.executor = grid, parts or [grid.cells], executor or InProcess()
        self.is_whole = len(self.parts) == 1 and not self.executor.is_remote

    @property
    def boxes(self) -> "Distributed":
        """Each part's own cells, as an argument of `Distributed.map`."""
        return Distributed(self, self.parts)

    @property
    def owned_nodes(self) -> "Distributed":
        """Where the `owned` nodes lie in each part's piece, as an argument of `Distributed.map`."""
        return Distributed(self, [self.owned(part).within(part) for part in self.parts])

    def owned(self, part: Box) -> Box:
        """The free nodes that a part answers for: all but those that a later part starts with."""
        return part.owned_corners(self.grid.cells) & self.grid.free

    def put(self, make: Callable[[Box], Any]) -> "Distributed":
        """Make an object here for each part, and send it to that part."""
        return Distributed(
            self, [self.executor.put(k, make(part)) for k, part in enumerate(self.parts)]
        )

    def values(self, array: Values) -> "DistributedVector":
        """Cut up nodal values, or a stack of them. A single piece is the array itself."""
        if self.is_whole:
            return DistributedVector(self, [np.ascontiguousarray(array)])
        pieces = self.put(lambda part: np.array(array[part.corners.last_axes], order="C")).pieces
        return DistributedVector(self, pieces, array)

    def loads(self, array: Values) -> "DistributedVector":
        """Cut up a folded load, or a stack of them. A single piece is the array itself."""

        def piece(part: Box) -> Values:
            out, owned = np.zeros_like(array[part.corners.last_axes], order="C"), self.owned(part)
            out[owned.seen_from(part.lo).last_axes] = array[owned.last_axes]
            return out

        return DistributedVector(self, [array] if self.is_whole else self.put(piece).pieces)


@dataclass(eq=False)
class Distributed:
    """One object for each part of a partition."""

    partition: Partition
    pieces: list[Handle]

    def map(self, name: str, function: Callable[..., Any], *others: Any) -> "DistributedVector":
        """`function(piece, *others)` on every part, with its own piece of what is distributed."""
        submit, results = self.partition.executor.submit, []
        for k, piece in enumerate(self.pieces):
            own = (each.pieces[k] if isinstance(each, Distributed) else each for each in others)
            results.append(submit(name, k, function, piece, *own))
        return DistributedVector(self.partition, results)

    def collect(self, name: str, function: Callable[..., Any], *others: Any) -> list[Any]:
        """The small results of `map`, fetched."""
        return self.partition.executor.gather(self.map(name, function, *others).pieces)

    def sum(self, name: str, function: Callable[..., Any], *others: Any) -> Any:
        """The sum over all parts of the small results of `map`."""
        return np.sum(self.collect(name, function, *others), axis=0)


@dataclass(eq=False)
class DistributedVector(Distributed):
    """Values or a load, or a stack of them."""

    _whole: Values | None = None  # the array that the pieces were cut from, or joined into

    def dot(self, other: "DistributedVector", *, conjugate: bool = False) -> Any:
        """xᵀy, or xᴴy. One of the two holds values, and the other is a load."""
        return self.sum("dot", _dot, other, conjugate)

    def update(self, own: complex, x: "DistributedVector", other: complex) -> None:
        """y ← own·y + other·x."""
        self.modify("update", update, own, x, other)

    def clear(self) -> "DistributedVector":
        """y ← 0."""
        self.modify("clear", clear)
        return self

    def zeros_like(self) -> "DistributedVector":
        return self.map("zeros", np.zeros_like)

    def modify(self, name: str, function: Callable[..., Any], *others: Any) -> None:
        """`map` a function that changes this vector's piece in place."""
        self._whole = None
        self.map(name, _in_place, function, *others)

    def gather(self) -> Values:
        """The values as one array in this process."""
        partition = self.partition
        if partition.is_whole:
            return np.asarray(self.pieces[0])
        if self._whole is None:
            pieces, grid = partition.executor.gather(self.pieces), partition.grid
            self._whole = np.empty(pieces[0].shape[: -grid.dim] + grid.nodes.shape, pieces[0].dtype)
            for part, piece in zip(partition.parts, pieces, strict=True):
                self._whole[part.corners.last_axes] = piece
        return self._whole


Preconditioner = Callable[[list[DistributedVector]], list[DistributedVector]]
"""M ≈ A⁻¹, from a block of loads to values."""


def combine(
    weights: Sequence[complex] | Values, vectors: Sequence[DistributedVector]
) -> DistributedVector:
    """Σ weights[k]·vectors[k], as a new vector."""
    return vectors[0].map("combine", _combination, np.array(weights), *vectors[1:])


class DistributedOperator:
    """A and the inner product of Ã on distributed vectors, from each part's own `Operator`."""

    def __init__(self, parts: Distributed) -> None:
        self.parts, self.partition = parts, parts.partition

    @classmethod
    def whole(cls, operator: Operator) -> "DistributedOperator":
        """An operator as a single part, in this process."""
        return cls(Partition(operator.grid).put(lambda _: operator))

    def apply(self, u: DistributedVector) -> DistributedVector:
        """A·u, as a load."""
        return self.parts.map("apply", _applied, u)

    def add_product(
        self,
        u: DistributedVector,
        out: DistributedVector,
        *,
        absolute: bool = False,
        factor: complex = 1.0,
    ) -> DistributedVector:
        """Add factor·A·u, or the same with Ã, to a load."""
        out.modify("apply", _add_product, self.parts, u, absolute, factor)
        return out

    def form(self, u: DistributedVector, v: DistributedVector, *, conjugate: bool = False) -> Any:
        """uᵀAv, or uᴴAv."""
        return self.parts.sum("form", _form, u, v, conjugate)

    def products(self, vectors: list[DistributedVector], z: DistributedVector) -> Values:
        """vᴴÃz for each v."""
        return np.asarray(self.parts.sum("products", _products, z, *vectors))

    def norm(self, u: DistributedVector, less: DistributedVector | None = None) -> float:
        """The energy norm of u, or of a difference."""
        return math.sqrt(abs(self.parts.sum("norm", _energy, u, less)))


class PartedOperator(DistributedOperator):
    """An operator whose parts each read their own coefficients, when they are first needed."""

    def __init__(self, operator: Operator, partition: Partition) -> None:
        self.operator, self.partition = operator, partition

    @cached_property
    def parts(self) -> Distributed:  # type: ignore[override]
        return self.partition.put(self.operator.window).map("read", methodcaller("loaded"))


def _dot(x: Values, y: Values, conjugate: bool) -> Any:
    return dot(x, y, conjugate=conjugate)


def _in_place(piece: Values, function: Callable[..., Any], *others: Any) -> None:
    function(piece, *others)


def _combination(first: Values, weights: Values, *others: Values) -> Values:
    return combination(weights, first, *others)


def _applied(operator: Operator, u: Values) -> Values:
    return operator.apply(u)


def _add_product(
    out: Values, operator: Operator, u: Values, absolute: bool, factor: complex
) -> None:
    operator.apply(u, absolute=absolute, out=out, factor=factor)


def _form(operator: Operator, u: Values, v: Values, conjugate: bool) -> Any:
    return operator.form(u, v, conjugate=conjugate)


def _products(operator: Operator, z: Values, *vectors: Values) -> Values:
    weighed = operator.apply(z, absolute=True)
    return np.array([dot(vector, weighed, conjugate=True) for vector in vectors])


def _energy(operator: Operator, u: Values, less: Values | None) -> float:
    return operator.norm(u if less is None else u - less) ** 2
