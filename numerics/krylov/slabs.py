"""The fast Poisson solver L⁻¹ on slabs along the first axis, with no transpose.

Each slab transforms its own planes, and eliminates its inner ones for every wave. That leaves a
tridiagonal Schur complement on the *interfaces*, the planes between slabs. Its coupling across a
slab is below rounding for all but the *long* waves, and only those are solved in one place.

An interface belongs to the slab that starts with it. That slab alone finds the values there, so the
two pieces agree to the last bit.
"""

from dataclasses import replace
from operator import getitem
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Values, largest
from ..box import Box
from ..grids.grid import Grid
from ..grids.laplacian import Laplacian
from .vectors import Distributed, DistributedVector, Executor, Handle, Partition


def slab_partition(grid: Grid, count: int, executor: Executor | None = None) -> Partition:
    """At most `count` slabs along the first axis, of nearly equal thickness."""
    counts = max(1, min(count, grid.shape[0])), *(1,) * (grid.dim - 1)
    return Partition(grid, grid.cells.split(counts), executor)


class SlabPoisson:
    """z ← L⁻¹r on a partition in slabs, which are in order. It waits for no result.

    The load r is folded in place. The values z may be in single precision.
    """

    def __init__(self, laplacian: Laplacian, partition: Partition) -> None:
        self._partition, self._submit = partition, partition.executor.submit
        self._slabs = partition.put(lambda cells: _Slab(laplacian, cells))
        self._is_suited = laplacian.precision is np.float64
        count, grid = len(partition.parts), partition.grid
        self._owners = range(0 if grid.wraps[0] else 1, count)  # the slabs that own an interface
        self._is_split = count > 1 and grid.free.size > 0
        if self._is_split:
            self._centre, slabs = self._owners[0], self._slabs
            masks = slabs.map("poisson", _Slab.condense).pieces
            long = self._submit("poisson", self._centre, _union, *masks)
            below = self._from_neighbour(slabs.map("poisson", _Slab.upper_diagonal), -1)
            rows = self._of_owners(slabs.map("poisson", _Slab.connect, below, long))
            self._long_waves = self._submit("poisson", self._centre, _LongWaves, *rows)

    def __call__(self, r: DistributedVector, z: DistributedVector) -> None:
        slabs = self._slabs
        if not self._is_suited:
            sizes = slabs.map("poisson", _Slab.size_of, r).pieces
            slabs.map("poisson", _Slab.suit, self._submit("poisson", 0, max, 0.0, *sizes))
            self._is_suited = True
        if not self._is_split:
            z.modify("poisson", _solve_alone, slabs, r)
            return
        below = self._from_neighbour(slabs.map("poisson", _Slab.eliminate, r, z), -1)
        loads = self._of_owners(slabs.map("poisson", _Slab.solve_short_waves, r, z, below))
        solved = self._submit("poisson", self._centre, _LongWaves.solve, self._long_waves, *loads)
        long = [None] * self._owners[0] + [
            self._submit("poisson", self._centre, getitem, solved, k) for k in range(len(loads))
        ]
        settled = slabs.map("poisson", _Slab.settle, z, Distributed(self._partition, long))
        z.modify("poisson", _substitute, slabs, self._from_neighbour(settled, 1))

    def _from_neighbour(self, messages: Distributed, side: int) -> Distributed:
        """For each slab the message of the one below it, or above it. At a face there is none."""
        pieces, wraps = messages.pieces, self._partition.grid.wraps[0]
        moved = [
            pieces[k % len(pieces)] if wraps or 0 <= k < len(pieces) else None
            for k in range(side, len(pieces) + side)
        ]
        return Distributed(self._partition, moved)

    def _of_owners(self, results: Distributed) -> list[Handle]:
        return [results.pieces[k] for k in self._owners]


class _Plane(NamedTuple):
    """What a slab tells its neighbour of their interface: a part on the nodes, and one in waves."""

    nodal: Values
    waves: Values


class _Row(NamedTuple):
    """An interface's row of the Schur complement, for the long waves."""

    diagonal: Floats
    coupling: Floats  # to the next interface
    is_constant: Bools  # the wave that no face holds


class _Slab:
    """One slab's part of the solve. Between its steps, all that changes is in r and z."""

    def __init__(self, laplacian: Laplacian, cells: Box) -> None:
        self.laplacian, grid = laplacian, laplacian.grid
        self._start, is_whole = cells.lo[0], cells == grid.cells
        self._is_cut = [
            not is_whole and (grid.wraps[0] or cells[end][0] != grid.cells[end][0])
            for end in (0, 1)
        ]
        cuts = {grid.face_name(0, end) for end in (0, 1) if self._is_cut[end]}
        periodic = grid.periodic - {face[0] for face in cuts}
        self.grid = replace(grid, shape=cells.shape, neumann=grid.neumann | cuts, periodic=periodic)
        free = self.grid.free
        self._inner = slice(free.lo[0] + self._is_cut[0], free.hi[0] - self._is_cut[1])
        self._planes = range(self._start + self._inner.start, self._start + self._inner.stop)

    def size_of(self, r: Values) -> float:
        return largest(self.grid.fold(r).view(r.real.dtype))

    def suit(self, size: float) -> None:
        self.laplacian = self.laplacian.suited_to(size)

    def condense(self) -> Bools:
        """Find this slab's part of the Schur complement. Returns the waves that are long in it."""
        laplacian, coupling = self.laplacian, self.laplacian.coupling
        self._diagonals: list[Floats] = []  # what it adds to that of each end
        for end, planes in enumerate([self._planes[::-1], self._planes]):
            ratio, across = np.zeros_like(coupling), coupling
            for plane in planes if self._is_cut[end] else ():
                ratio = coupling / (laplacian.diagonal(plane) - coupling * ratio)
                across = -ratio * across
            self._diagonals.append(-coupling * ratio)
        long, free = np.zeros(coupling.shape, bool), self.grid.free.slices[1:]
        self._across = across * all(self._is_cut)
        if all(self._is_cut):
            own = laplacian.diagonal(self._start) / 2 + self._diagonals[0]
            long[free] = (np.abs(across) > np.finfo(laplacian.precision).eps * own)[free]
        return np.asarray(long | self._is_constant())

    def upper_diagonal(self) -> Floats:
        return self._diagonals[1]

    def connect(self, below: Floats | None, long: Bools) -> _Row | None:
        """Complete the row of this slab's interface, with the diagonal from the slab below."""
        (own, _), across = self._diagonals, self._across
        del self._diagonals, self._across
        if below is None:
            return None
        diagonal = self.laplacian.diagonal(self._start) + own + below
        self._long, self._inverse = long, np.zeros_like(diagonal)
        np.divide(1.0, diagonal, out=self._inverse, where=~long)
        return _Row(diagonal[long], across[long], self._is_constant()[long])

    def eliminate(self, r: Values, z: Values) -> _Plane | None:
        """Put the inner loads' waves in z, and hand the upper interface all its load."""
        self.laplacian.transform(self.grid.fold(r)[self._inner], z[self._inner], back=False)
        if not self._is_cut[1]:
            return None
        handed = _Plane(r[-1].copy(), self._inner_load(1, z))
        r[-1] = 0.0
        return handed

    def solve_short_waves(self, r: Values, z: Values, below: _Plane | None) -> Values | None:
        """Solve for them on this slab's interface, and return the long waves' loads.

        The two nodal loads nearly cancel, so they are added before anything is rounded.
        """
        if below is None:
            return None
        r[0] += below.nodal
        load = np.zeros_like(below.waves)
        self.laplacian.transform(r[:1], load[None], back=False)
        load += below.waves + self._inner_load(0, z)
        z[0] = load * self._inverse
        return np.asarray(load[self._long])

    def settle(self, z: Values, long: Values | None) -> _Plane | None:
        """Complete the values on this slab's interface, and return them for the slab below."""
        if long is None:
            return None
        z[0][self._long] = long
        waves = z[0].copy()
        self.laplacian.transform(z[:1], z[:1], back=True)
        if self._planes:
            z[1] -= self.laplacian.coupling * waves
        return _Plane(z[0].copy(), waves)

    def substitute(self, z: Values, above: _Plane | None) -> None:
        """Solve for the inner planes, now that both interfaces are known."""
        inner = z[self._inner]
        if above is not None:
            z[-1] = above.nodal
            inner[-1:] -= self.laplacian.coupling * above.waves
        if self._planes:
            self.laplacian.solve_along(inner, self._planes.start)
            self.laplacian.transform(inner, inner, back=True)
        self.grid.unfold(z)

    def _inner_load(self, end: int, z: Values) -> Values:
        """What eliminating the inner planes adds to the waves' loads at one end."""
        if not self._planes:
            return np.zeros(z.shape[1:], np.result_type(z, float))
        beside = self.laplacian.solution_at(end, z[self._inner], self._planes.start)
        return np.asarray(-self.laplacian.coupling * beside)

    def _is_constant(self) -> Bools:
        return np.asarray((self.laplacian.symbols[1] == 0) & (not self.laplacian.grid.dirichlet))


class _LongWaves:
    """The factors of a cyclic tridiagonal matrix for each wave. Arrays are (interfaces, waves).

    The last interface borders the others. It is eliminated last, and is zero in a singular system.
    """

    def __init__(self, *rows: _Row) -> None:
        diagonals, couplings, is_constant = map(np.array, zip(*rows, strict=True))
        self._pivots, self._couplings = diagonals[:-1], couplings
        for k in range(1, len(self._pivots)):
            self._pivots[k] -= couplings[k - 1] ** 2 / self._pivots[k - 1]
        self._border = np.zeros_like(self._pivots)
        self._border[:1] += couplings[-1:]
        self._border[-1:] += couplings[-2:-1]
        self._response = self._without_last(self._border.copy())
        pivot = diagonals[-1] - np.sum(self._border * self._response, axis=0)
        self._inverse = np.divide(1.0, pivot, out=np.zeros_like(pivot), where=~is_constant[-1])

    def solve(self, *loads: Values) -> Values:
        x = np.array(loads)
        others = self._without_last(x[:-1])
        x[-1] = (x[-1] - np.sum(self._border * others, axis=0)) * self._inverse
        others -= self._response * x[-1]
        return x

    def _without_last(self, x: Values) -> Values:
        """The Thomas algorithm on all interfaces but the last, in place."""
        for k in range(len(x)):
            if k:
                x[k] -= self._couplings[k - 1] * x[k - 1]
            x[k] /= self._pivots[k]
        for k in reversed(range(len(x) - 1)):
            x[k] -= self._couplings[k] / self._pivots[k] * x[k + 1]
        return x


def _union(*masks: Bools) -> Bools:
    return np.asarray(np.logical_or.reduce(masks))


def _solve_alone(z: Values, slab: _Slab, r: Values) -> None:
    if slab.laplacian.grid.free.size:
        slab.laplacian.solve(slab.grid.fold(r), z)
    else:
        z.fill(0.0)


def _substitute(z: Values, slab: _Slab, above: _Plane | None) -> None:
    slab.substitute(z, above)
