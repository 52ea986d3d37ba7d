"""What a solve keeps on its workers: the basis Φ and the local factors."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from ..numerics.arrays import Values, by_parts
from ..numerics.box import Box
from ..numerics.coarse.prolongation import Prolongation, TileColumns, owners_of
from ..numerics.elements.interior import Extension
from ..numerics.linalg.jit import plain
from ..numerics.linalg.threads import thread_map
from ..numerics.schwarz.subdomains import (
    LocalSolver,
    Subdomain,
    local_solver,
    owned_by,
    reached_by,
    subdomains,
)
from ..numerics.schwarz.substructures import Substructures
from ..storage.store import Store
from .offline import read_columns, read_region


class Resident(ABC):
    """An object that stays on its worker. A copy elsewhere makes itself anew from the store."""

    def __init__(self, store: Store, *arguments: Any) -> None:
        self._store, self._arguments = store, arguments
        self._lock, self._is_ready = threading.Lock(), False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._store, *self._arguments)

    def __sizeof__(self) -> int:
        """Dask reads this, and so brings tasks here and not this to them."""
        return self.nbytes

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @classmethod
    def made(cls, store: Store, *arguments: Any) -> Self:
        """The task that makes one."""
        return cls(store, *arguments).ready()

    def ready(self) -> Self:
        with self._lock, self._store.explaining():
            if not self._is_ready:
                self._prepare()
                self._is_ready = True
        return self

    @abstractmethod
    def _prepare(self) -> None: ...


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Piece = TypeVar("Piece", bound=_Sized)


class PartOfBasis(Resident):
    """Φ on the nodes of a box of elements. It keeps as many tiles as fit in `memory` bytes.

    Every solve visits all tiles in turn, so the first ones stay and nothing is ever evicted.
    """

    def __init__(self, store: Store, host: Box, memory: int) -> None:
        super().__init__(store, host, memory)
        self._scheme, self._host, self._memory = store.layout.scheme, host, memory
        self._owners = owners_of(self._scheme, host)
        self._kept: dict[tuple[str, Box], Any] = {}
        self._room, self._keeping = memory, threading.Lock()
        self.basis = Prolongation(self._scheme, host, self._tiles, self._columns, self._extension)

    @property
    def nbytes(self) -> int:
        return self._memory - self._room

    def holding(self, memory: int) -> "PartOfBasis":
        """This part with another budget, and with its tiles loaded."""
        other = PartOfBasis(self._store, self._host, memory)
        for key, piece in list(self._kept.items()):
            other._keep(key, piece)
        return other.ready()

    def restrict(self, loads: Values) -> Values:
        """This part's contribution to Φᵀb, from `loads[vector, *node]`."""
        if loads.dtype != self._store.layout.dtype:
            return by_parts(self.restrict, loads)
        contributions = self.basis.restrict(plain(loads).reshape(len(loads), -1))
        return contributions.T.reshape(len(loads), *self._owners.shape, -1)

    def prolong(self, coefficients: Values, plus: Values | None) -> Values:
        """Φc on this part, added to `plus`. The coefficients are those of its `owners_of`."""

        def prolong(own: Values) -> Values:
            nodal = np.empty((len(own), *self._scheme.cells(self._host).corners.shape), own.dtype)
            self.basis.prolong(own.reshape(len(own), -1).T, nodal.reshape(len(own), -1))
            return nodal

        is_alike = coefficients.dtype == self._store.layout.dtype
        values = prolong(coefficients) if is_alike else by_parts(prolong, coefficients)
        return values if plus is None else np.add(values, plus, out=values)

    def condense(self, loads: Values) -> Values:
        """Eᵀb on the skeleton, from `loads[vector, *node]`."""
        if loads.dtype != self._store.layout.dtype:
            return by_parts(self.condense, loads)
        slots = self.basis.condense(plain(loads).reshape(len(loads), -1))
        return np.moveaxis(slots, -1, 0).copy()

    def extend(self, x: Values, loads: Values) -> Values:
        """E x + A_II⁻¹b_I, from `x[vector, *element, slot]` and nodal loads."""
        if loads.dtype != self._store.layout.dtype:
            return self.extend(x.real, loads.real) + 1j * self.extend(x.imag, loads.imag)
        nodal = np.array(loads, order="C")
        self.basis.extend(np.moveaxis(x, 0, -1), nodal.reshape(len(nodal), -1), loaded=True)
        return nodal

    def restrict_slots(self, loads: Values) -> Values:
        """This part's contribution to Φᵀb, from `loads[vector, *element, slot]`."""
        if loads.dtype != self._store.layout.dtype:
            return by_parts(self.restrict_slots, loads)
        contributions = self.basis.restrict_slots(np.moveaxis(loads, 0, -1).copy())
        return contributions.T.reshape(len(loads), *self._owners.shape, -1)

    def prolong_slots(self, coefficients: Values, plus: Values | None) -> Values:
        """Φc on the skeleton, added to `plus`."""

        def prolong(own: Values) -> Values:
            slots = self.basis.prolong_slots(own.reshape(len(own), -1).T)
            return np.moveaxis(slots, -1, 0).copy()

        is_alike = coefficients.dtype == self._store.layout.dtype
        values = prolong(coefficients) if is_alike else by_parts(prolong, coefficients)
        return values if plus is None else np.add(values, plus, out=values)

    def _prepare(self) -> None:
        loads: list[tuple[Callable[[Box], Any], Box]] = []
        loads += [(self._extension, tile) for tile in self.basis.host_tiles]
        loads += [(self._columns, tile) for tile in self.basis.owner_tiles]

        def load(job: tuple[Callable[[Box], Any], Box]) -> None:
            if self._room > self._memory // 10:
                job[0](job[1])

        list(thread_map(load, loads, self._scheme.grid.nodes.size))

    def _tiles(self, box: Box) -> list[Box]:
        """A box of elements, cut along the store's tiles."""
        layout, found = self._store.layout, []
        for inside, part in self._scheme.lattice.pieces(box):
            shift = part.local(inside.lo)
            for tile in layout.arrays["columns"].chunks_in(inside).indices():
                found.append((layout.elements_of(tile) & inside).seen_from(shift))
        return found

    def _columns(self, tile: Box) -> TileColumns:
        return self._loaded(
            ("columns", tile),
            lambda: TileColumns(
                self._scheme, tile, read_columns(self._store, tile), self._host, self._store.draft
            ),
        )

    def _extension(self, tile: Box) -> Extension:
        return self._loaded(
            ("extension", tile), lambda: Extension(read_region(self._store, tile), self._host)
        )

    def _loaded(self, key: tuple[str, Box], load: Callable[[], Piece]) -> Piece:
        piece: Piece | None = self._kept.get(key)
        if piece is None:
            with self._store.explaining():
                piece = load()
            self._keep(key, piece)
        return piece

    def _keep(self, key: tuple[str, Box], piece: _Sized) -> None:
        with self._keeping:
            if piece.nbytes <= self._room and key not in self._kept:
                self._kept[key], self._room = piece, self._room - piece.nbytes


class PartOfSkeleton(Resident):
    """A 2D part's Schur complement, as an operator, and its local solves on the skeleton."""

    _parts: Substructures

    @property
    def nbytes(self) -> int:
        return self._parts.nbytes if self._is_ready else 0

    def is_stable(self) -> bool:
        return self.ready()._parts.is_stable

    def apply(self, u: Values, *, absolute: bool = False, out: Values | None = None) -> Values:
        return self.ready()._parts.schur.apply(u, absolute=absolute, out=out)

    def norm(self, u: Values) -> float:
        return self.ready()._parts.schur.norm(u)

    def solve(self, loads: Values) -> Values:
        if loads.dtype != self._store.layout.dtype:
            return by_parts(self.solve, loads)
        return self.ready()._parts.solve(loads)

    def _prepare(self) -> None:
        store, (host,) = self._store, self._arguments
        self._parts = Substructures(store.layout.scheme, host, partial(read_region, store))


class LocalSolves(Resident):
    """From loads on the nodes that a part owns to the sum of its local solutions.

    In 2D it serves a plain solve's one step, and problems that cannot stay on the skeleton.
    """

    def __init__(self, store: Store, part: Box) -> None:
        super().__init__(store, part)
        scheme = store.layout.scheme
        self._subdomains = subdomains(scheme, part)
        self._owned, self._reached = owned_by(scheme, part), reached_by(scheme, part)
        self._solvers: list[LocalSolver] = []

    @property
    def nbytes(self) -> int:
        return sum(solver.nbytes for solver in self._solvers)

    def solve(self, loads: Values) -> Values:
        if loads.dtype != self._store.layout.dtype:
            return by_parts(self.solve, loads)
        pairs = list(zip(self._subdomains, self.ready()._solvers, strict=True))

        def solve(pair: tuple[Subdomain, LocalSolver]) -> Values:
            return pair[1].solve(pair[0].padded(loads[:, *pair[0].owned.within(self._owned)]))

        z = np.zeros((len(loads), *self._reached.shape), loads.dtype)
        for part, values in zip(self._subdomains, thread_map(solve, pairs, z[0].size), strict=True):
            z[:, *part.nodes.within(self._reached)] += values
        return z

    def _prepare(self) -> None:
        store = self._store
        factorise = partial(
            local_solver,
            store.layout.scheme,
            read_region=partial(read_region, store),
            read_problem=store.softened,
        )
        self._solvers = list(thread_map(factorise, self._subdomains, self._reached.size))
