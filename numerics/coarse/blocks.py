"""The coarse problem ΦᵀAΦ c = Φᵀb in overlapping blocks, for which no process holds all of it.

Restricted additive Schwarz solves on each block of elements with an overlap, and keeps the solution
on the block itself. A fixed polynomial in that preconditioner then stands in for the inverse. It is
a polynomial of a polynomial: one of low degree misses the long waves, and one of high degree is
unstable at the outlying eigenvalues, which the inner one removes.

Coefficients are `[vector, *element, mode]`, and the matrix is held as in `matrix`.
"""

import zlib
from collections.abc import Callable
from functools import lru_cache
from operator import methodcaller

import numpy as np

from ..arrays import Index, Ints, Values, single
from ..box import Box
from ..elements.scheme import Scheme
from ..errors import SolveError
from ..fem.q1 import coordinates, strides
from ..krylov.gmres import Gmres, Polynomial
from ..krylov.halo import HaloExchange
from ..krylov.vectors import Distributed, DistributedOperator, DistributedVector
from ..linalg.jit import kernel
from ..linalg.threads import for_ranges, thread_map
from .matrix import SINGULAR
from .prolongation import owners_of

SIDE = {2: 16, 3: 4}  # elements of a block without its overlap, by dimension
_REDUCTION, _MOST_DEGREE = 0.01, 40  # what the polynomial leaves of a random load, if it can
_OUTER_REDUCTION, _MOST_PRODUCTS = 0.003, 50  # of the outer one, and the degree of both together
_EXACT, _RESTART, _PATIENCE = 1e-11, 100, 100


def overlapped(scheme: Scheme, box: Box) -> Box:
    """A box of elements with the overlap of its blocks."""
    return scheme.around(box, scheme.layers)


def coupled(scheme: Scheme, box: Box) -> Box:
    """A box of elements with all that its rows reach. It may run on past the domain."""
    return box.grown(tuple(np.max(scheme.couplings, axis=0).tolist()))


class CoarseBlocks:
    """The rows of ΦᵀAΦ on a `host` box of elements, with the inverses of its blocks."""

    def __init__(self, scheme: Scheme, host: Box, matrix: Values) -> None:
        """`matrix` covers the `overlapped` host."""
        self._scheme, self._host, self._around = scheme, host, overlapped(scheme, host)
        side = SIDE[scheme.grid.dim]
        cores = host.split(tuple(-(-count // side) for count in host.shape))
        self._nodes = scheme.cells(host).size
        inverses = thread_map(lambda core: self._invert(matrix, core), cores, self._nodes)
        self._blocks = list(zip(cores, inverses, strict=True))
        self._rows = np.ascontiguousarray(matrix[host.within(self._around)])
        frame = coupled(scheme, host)
        self._origins = (coordinates(host.shape) + frame.local(host.lo)) @ strides(frame.shape)
        self._steps = np.array(scheme.couplings) @ strides(frame.shape)
        self.nbytes = self._rows.nbytes + sum(inverse.nbytes for _, inverse in self._blocks)

    def multiply(self, x: Values) -> Values:
        """These rows' contribution to ΦᵀAΦ·x. Both are on the `coupled` host."""
        y, rows = np.zeros_like(x), self._rows.reshape(self._host.size, *self._rows.shape[-3:])
        flat_x, flat_y = (each.reshape(len(x), -1, x.shape[-1]) for each in (x, y))
        slab = (
            2 * self._scheme.layers * self._host.size // self._host.shape[0]
        )  # as far as a row reaches

        def add(start: int, stop: int) -> None:
            some = slice(start * slab, stop * slab)
            _multiply(rows[some], self._origins[some], self._steps, flat_x, flat_y)

        for_ranges(add, -(-len(rows) // slab), rows.size // 8, apart=True)
        return y

    def precondition(self, r: Values) -> Values:
        """Restricted additive Schwarz, from loads on the `overlapped` host to its own values."""
        z = np.empty((len(r), *self._host.shape, r.shape[-1]), r.dtype)

        def solve(start: int, stop: int) -> None:
            for core, inverse in self._blocks[start:stop]:
                loads = r[:, *overlapped(self._scheme, core).within(self._around)]
                own = z[:, *core.within(self._host)]
                own[...] = _product(inverse, loads.reshape(len(r), -1).copy()).reshape(own.shape)

        for_ranges(solve, len(self._blocks), self._nodes)
        return z

    def noise(self) -> Values:
        """A random load on the `overlapped` host."""
        random = np.random.default_rng(zlib.crc32(np.array(self._host).tobytes()))
        shape = 1, *self._around.shape, self._scheme.modes
        return random.standard_normal(shape).astype(self._rows.dtype)

    def _invert(self, matrix: Values, core: Box) -> Values:
        """The core's rows of the inverse of its block, in single precision."""
        block, modes = overlapped(self._scheme, core), self._scheme.modes
        rows, couplings, columns = _pairs(self._scheme, block.shape)
        entries = matrix[block.within(self._around)].reshape(block.size, -1, modes, modes)
        entries = entries[rows, couplings]
        dense: Values = np.zeros((block.size, modes, block.size, modes), matrix.dtype)
        dense[columns, :, rows], dense[rows, :, columns] = entries.swapaxes(1, 2), entries
        dense = dense.reshape(block.size * modes, -1)
        dense.flat[:: len(dense) + 1] *= 1 + 1e-10  # a singular block is then only a poor one
        kept = np.arange(len(dense)).reshape(*block.shape, modes)[core.within(block)].ravel()
        units = np.zeros((len(dense), len(kept)), matrix.dtype)
        units[kept, np.arange(len(kept))] = 1.0
        try:
            return np.ascontiguousarray(single(np.linalg.solve(dense, units)).T)
        except np.linalg.LinAlgError:
            raise SolveError(SINGULAR) from None


class BlockSolver(DistributedOperator):
    """Solves the coarse problem on all parts together.

    As an operator it is BA, for the Schwarz preconditioner B, on each part's own elements and with
    the Euclidean inner product. `converges` says whether its polynomial is a fair inverse.
    """

    def __init__(self, scheme: Scheme, hosts: list[Box], parts: Distributed) -> None:
        """`parts` has the methods of `CoarseBlocks`."""
        super().__init__(parts)

        def exchange(source: Callable[..., Box], target: Callable[..., Box]) -> HaloExchange:
            boxes = ([each(scheme, host) for host in hosts] for each in (source, target))
            return HaloExchange(self.partition, *boxes, lattice=scheme.lattice)

        self._from_basis, self._to_basis = (
            exchange(owners_of, overlapped),
            exchange(_own, owners_of),
        )
        self._to_rows, self._from_rows = exchange(_own, coupled), exchange(coupled, overlapped)
        noise = self._schwarz(parts.map("noise", methodcaller("noise")))
        self._inner, left = self._fitted(noise, _unchanged, _REDUCTION, _MOST_DEGREE)
        most = _MOST_PRODUCTS // max(1, len(self._inner.weights))
        self._outer = self._fitted(noise, self._inverse, _OUTER_REDUCTION, most)[0]
        self.converges = left <= 0.1

    def approximate(self, contributions: DistributedVector) -> DistributedVector:
        """A linear approximation of the coefficients, from the parts' contributions to Φᵀb."""
        load = self._inverse(self._schwarz(self._from_basis(contributions)))
        return self._to_basis(self._outer(lambda v: self._inverse(self.apply(v)), load))

    def solve(self, contributions: DistributedVector) -> DistributedVector:
        """The coefficients to rounding, by GMRES with the polynomial as its preconditioner."""
        load = self._schwarz(self._from_basis(contributions))
        sizes = np.sqrt(load.sum("norm", _squares))  # the stack is solved as one vector
        load = load.map("scale", _scaled, 1 / np.where(sizes, sizes, 1.0))
        gmres = self._gmres(load, self._inverse, _RESTART)
        goal = _EXACT * gmres.correction
        while not gmres.correction <= goal:
            if gmres.stalled(_PATIENCE):
                raise SolveError(SINGULAR)
            gmres.advance(self._inverse(gmres.request()))
        return self._to_basis(gmres.u.map("scale", _scaled, sizes))

    def apply(self, u: DistributedVector) -> DistributedVector:
        product = self.parts.map("coarse-apply", _call, "multiply", self._to_rows(u))
        return self._schwarz(self._from_rows(product))

    def products(self, vectors: list[DistributedVector], z: DistributedVector) -> Values:
        return np.asarray(z.sum("products", _products, *vectors))

    def norm(self, u: DistributedVector, less: DistributedVector | None = None) -> float:
        return float(np.sqrt(u.sum("norm", _squares).sum()))

    def _schwarz(self, loads: DistributedVector) -> DistributedVector:
        return self.parts.map("coarse-blocks", _call, "precondition", loads)

    def _inverse(self, r: DistributedVector) -> DistributedVector:
        return self._inner(self.apply, r)

    def _fitted(
        self,
        noise: DistributedVector,
        precondition: Callable[[DistributedVector], DistributedVector],
        reduction: float,
        most: int,
    ) -> tuple[Polynomial, float]:
        """GMRES's polynomial for a random load, and the fraction of that load which it leaves."""
        gmres = self._gmres(noise, precondition, most + 1)
        start = gmres.correction
        while len(gmres.history) < most and gmres.correction > reduction * start:
            gmres.advance(precondition(gmres.request()))
        return gmres.polynomial(), gmres.correction / (start or 1.0)

    def _gmres(
        self,
        b: DistributedVector,
        precondition: Callable[[DistributedVector], DistributedVector],
        length: int,
    ) -> Gmres:
        gmres = Gmres(self, b, b.zeros_like(), length)
        gmres.advance(precondition(b))
        return gmres


def _own(_: Scheme, host: Box) -> Box:
    return host


def _unchanged(r: DistributedVector) -> DistributedVector:
    return r


def _call(blocks: CoarseBlocks, method: str, values: Values) -> Values:
    return np.asarray(getattr(blocks, method)(values))


def _squares(stack: Values) -> Values:
    return np.asarray(np.linalg.norm(stack.reshape(len(stack), -1), axis=1) ** 2)


def _scaled(stack: Values, factors: Values) -> Values:
    return np.asarray((stack.T * factors).T, order="C")


def _products(z: Values, *vectors: Values) -> Values:
    return np.array([np.vdot(vector, z) for vector in vectors])


@lru_cache(maxsize=64)
def _pairs(scheme: Scheme, shape: Index) -> tuple[Ints, Ints, Ints]:
    """Each coupling within a box of elements: its first element, its number, and its second."""
    partners = coordinates(shape)[:, None] + scheme.couplings
    rows, couplings = np.nonzero(((partners >= 0) & (partners < shape)).all(axis=2))
    return rows, couplings, partners[rows, couplings] @ strides(shape)


@kernel
def _multiply(rows: Values, origins: Ints, steps: Ints, x: Values, y: Values) -> None:
    modes = x.shape[2]
    for element, own in enumerate(origins):
        for vector in range(len(x)):
            source, target = x[vector], y[vector]
            for coupling, step in enumerate(steps):
                block, other = rows[element, coupling], np.uintp(own + step)
                for i in range(modes):
                    total, mirrored = 0 * source[own, i], source[own, i] * (coupling > 0)
                    for j in range(modes):
                        total += block[i, j] * source[other, j]
                        target[other, j] += block[i, j] * mirrored
                    target[own, i] += total


@kernel
def _product(matrix: Values, x: Values) -> Values:
    """x·matrixᵀ, summed in double precision so that it is linear in x."""
    out = np.zeros((len(x), len(matrix)), x.dtype)
    for i in range(len(matrix)):
        for vector in range(len(x)):
            total = out[vector, i]
            for j in range(x.shape[1]):
                total += matrix[i, j] * x[vector, j]
            out[vector, i] = total
    return out
