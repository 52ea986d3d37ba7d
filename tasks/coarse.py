"""What a solve keeps of the coarse matrix ΦᵀAΦ: its whole factor, or one part's blocks."""

import numpy as np

from ..numerics.arrays import Values, by_parts
from ..numerics.box import Box
from ..numerics.coarse.blocks import CoarseBlocks, overlapped
from ..numerics.coarse.matrix import SINGULAR, coarse_matrix
from ..numerics.coarse.prolongation import owners_of
from ..numerics.linalg.sparse_direct import CheckedSolver
from ..numerics.linalg.threads import threads_for
from ..storage.store import Store
from .online import Resident


def read_matrix(store: Store, elements: Box, anchor: int | None) -> Values:
    """These elements' rows. `anchor` is the column to hold at zero, if the problem floats."""
    scheme, rows = store.layout.scheme, store.read("matrix", elements)
    if anchor is not None:
        held = np.zeros(scheme.coarse)
        held.flat[anchor // scheme.modes] = 1.0
        rows[..., 0, 0, 0] += scheme.lattice.take(held, elements)
    return rows


class CoarseFactor(Resident):
    """The exact factor. Coefficients are `[vector, *element, mode]`."""

    def __init__(self, store: Store, anchor: int | None, nbytes: int) -> None:
        super().__init__(store, anchor, nbytes)
        self._scheme, self._anchor, self._nbytes = store.layout.scheme, anchor, nbytes

    @property
    def nbytes(self) -> int:
        return self._nbytes

    def solve(self, hosts: list[Box], *contributions: Values) -> Values:
        """From each part's contribution to Φᵀb to all coefficients."""
        scheme, solver, first = self._scheme, self.ready()._solver, contributions[0]
        loads = np.zeros((len(first), *scheme.coarse, scheme.modes), first.dtype)
        for host, contribution in zip(hosts, contributions, strict=True):
            scheme.lattice.add(loads, owners_of(scheme, host), contribution, first_axis=1)

        def solve(block: Values) -> Values:
            return solver.solve(block.reshape(len(block), -1).T).T.reshape(block.shape)

        return solve(loads) if loads.dtype == self._store.layout.dtype else by_parts(solve, loads)

    def _prepare(self) -> None:
        scheme = self._scheme
        upper = coarse_matrix(scheme, read_matrix(self._store, scheme.elements, self._anchor))
        self._solver = CheckedSolver(upper, SINGULAR, threads_for(scheme.grid.nodes.size))


class PartOfCoarse(Resident):
    """The `CoarseBlocks` of a box of elements."""

    def __init__(self, store: Store, host: Box, anchor: int | None) -> None:
        super().__init__(store, host, anchor)
        self._host, self._anchor = host, anchor

    @property
    def nbytes(self) -> int:
        return self._blocks.nbytes if self._is_ready else 0

    def multiply(self, x: Values) -> Values:
        return self.ready()._blocks.multiply(x)

    def precondition(self, r: Values) -> Values:
        return self.ready()._blocks.precondition(r)

    def noise(self) -> Values:
        return self.ready()._blocks.noise()

    def _prepare(self) -> None:
        scheme = self._store.layout.scheme
        rows = read_matrix(self._store, overlapped(scheme, self._host), self._anchor)
        self._blocks = CoarseBlocks(scheme, self._host, rows)
