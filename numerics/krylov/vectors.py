"""Vectors that are cut into pieces, one for each part of the grid, and stay where they are made.

A part is a box of cells, and its piece holds all their nodes. *Values* agree on the nodes that two
parts share. A *load* is the sum of its pieces there, and of the first and last nodes of a periodic
axis. So A·u and inner products need nothing from a neighbour.

No function changes a piece, so a cluster can compute a lost one again.

All that refinement knows of a problem: a space of vectors, and three functions on it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays import Values
from ..box import Box
from ..grids.grid import Grid
from ..grids.operator import Operator
from ..linalg.vectors import combination, dot

Handle = Any  # an object, or a promise of one that is somewhere else


class Executor(Protocol):
    """Who does the work. A place is the number of a part, or None for the coarse solve."""

    is_remote: bool

    def submit(
        self, name: str, place: int | None, function: Callable[..., Any], *arguments: Any
    ) -> Handle:
        """Call a function there, with each handle among the arguments replaced by its object."""

    def put(self, place: int | None, value: Any) -> Handle: ...

    def gather(self, handles: list[Handle]) -> list[Any]: ...


class InProcess:
    is_remote = False

    def submit(
        self, name: str, place: int | None, function: Callable[..., Any], *arguments: Any
    ) -> Handle:
        return function(*arguments)

    def put(self, place: int | None, value: Any) -> Handle:
        return value

    def gather(self, handles: list[Handle]) -> list[Any]:
        return handles


@dataclass(eq=False)
class DistributedVector:
    """One object for each part."""

    pieces: list[Handle]
    whole: Values | None = None  # the array that they were cut from, or joined into


class Partition:
    def __init__(
        self, grid: Grid, parts: list[Box] | None = None, team: Executor | None = None
    ) -> None:
        self.grid, self.parts, self.team = grid, parts or [grid.cells], team or InProcess()

    def owned(self, part: Box) -> Box:
        """The free nodes that a part answers for: all but those that a later part starts with."""
        return part.owned_corners(self.grid.cells) & self.grid.free

    def each(self, name: str, function: Callable[..., Any], *arguments: Any) -> DistributedVector:
        """Call a function on every part, with its own piece of each distributed argument."""
        return DistributedVector(
            [
                self.team.submit(
                    name,
                    k,
                    function,
                    *(a.pieces[k] if isinstance(a, DistributedVector) else a for a in arguments),
                )
                for k in range(len(self.parts))
            ]
        )

    def total(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum of the small results of `each`."""
        return np.sum(self.team.gather(self.each(name, function, *arguments).pieces), axis=0)

    def put(self, make: Callable[[Box], Any]) -> DistributedVector:
        return DistributedVector(
            [self.team.put(k, make(part)) for k, part in enumerate(self.parts)]
        )

    def values(self, array: Values) -> DistributedVector:
        """Cut up nodal values, or a stack of them."""
        pieces = self.put(lambda part: np.ascontiguousarray(array[part.corners.last_axes])).pieces
        return DistributedVector(pieces, array)

    def loads(self, array: Values) -> DistributedVector:
        """Cut up a folded load, or a stack of them."""

        def piece(part: Box) -> Values:
            out, owned = np.zeros_like(array[part.corners.last_axes], order="C"), self.owned(part)
            out[owned.seen_from(part.lo).last_axes] = array[owned.last_axes]
            return out

        return (
            DistributedVector([array])
            if self.parts == [self.grid.cells] and not self.team.is_remote
            else self.put(piece)
        )

    def whole(self, values: DistributedVector) -> Values:
        if values.whole is None:
            first, *others = pieces = self.team.gather(values.pieces)
            values.whole = first if not self.team.is_remote and not others else self._joined(pieces)
        return values.whole

    def anchored(self, values: DistributedVector) -> DistributedVector:
        """The same values, which a lost worker's replacement gets at once and without a replay."""
        return self.values(self.whole(values)) if self.team.is_remote else values

    def combine(
        self, weights: Sequence[complex] | Values, vectors: Sequence[DistributedVector]
    ) -> DistributedVector:
        return self.each("combine", combination, np.array(weights), *vectors)

    def _joined(self, pieces: list[Values]) -> Values:
        whole = np.empty(
            (*pieces[0].shape[: -self.grid.dim], *self.grid.nodes.shape), pieces[0].dtype
        )
        for part, piece in zip(self.parts, pieces, strict=True):
            whole[part.corners.last_axes] = piece
        return whole


Preconditioner = Callable[
    [list[DistributedVector]], list[DistributedVector]
]  # M ≈ A⁻¹, from loads to values


@dataclass(frozen=True)
class System:
    space: Partition
    apply: Callable[[DistributedVector], DistributedVector]  # A·u, as a load
    weights: DistributedVector  # each part's operator, whose Ã defines the norm
    precondition: Preconditioner

    def products(self, vectors: list[DistributedVector], z: DistributedVector) -> Values:
        """vᴴÃz for each v."""
        return np.asarray(self.space.total("products", _products, self.weights, z, *vectors))

    def norm(self, u: DistributedVector, less: DistributedVector | None = None) -> float:
        """That of u, or of a difference."""
        return math.sqrt(abs(self.space.total("norm", _energy, self.weights, u, less)))


def _products(operator: Operator, z: Values, *vectors: Values) -> Values:
    weighed = operator.apply(z, absolute=True)
    return np.array([dot(vector, weighed, conjugate=True) for vector in vectors])


def _energy(operator: Operator, u: Values, less: Values | None) -> float:
    return operator.norm(u if less is None else u - less) ** 2
