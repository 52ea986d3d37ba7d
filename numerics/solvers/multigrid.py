"""Multigrid's preconditioner, one V-cycle for Ã, and its measure of the error.

A hierarchy can miss a mode, such as the level of one well-conducting island, and the iteration may
then never see it. So the error does not rest on M. A `SpanningTree` bounds ‖r‖_(Ã⁻¹) at any
contrast, and where A is coercive,

    ‖e‖ ≤ ‖r‖_(Ã⁻¹) / γ

Otherwise the smallest singular value of MA that the iteration has seen stands in for γ.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..arrays import Floats, Values
from ..errors import SolveError
from ..fem.problem import Problem
from ..grids.assembly import assemble_whole
from ..grids.operator import Operator
from ..grids.tree import SpanningTree
from ..krylov.cg import ConjugateGradients
from ..krylov.vectors import DistributedVector
from ..linalg.aggregation import Hierarchy
from ..linalg.threads import thread_map
from .controlled import RESONANT_SAFETY, CgPreconditioner, smallest_singular_value
from .islands import APART, HELD, Islands

_EXTENSION_STEPS = 1000


class VCycle(CgPreconditioner):
    """Smoothed aggregation for Ã, on vectors of one piece. It serves any number of solves."""

    patience, allows_lean = 400, False

    def __init__(self, operator: Operator) -> None:
        self._grid = grid = operator.grid
        self.sector = operator.whole_sector
        self.is_proven = replace(self.sector, has_zeros=False).has_bound
        self._seen = 1.0
        self._tree, matrix = thread_map(
            lambda make: make(operator), (SpanningTree, _magnitudes), grid.nodes.size
        )
        if self.is_proven:
            self.slack = math.sqrt(self._tree.contrast) / self.sector.gamma
        self._hierarchy = Hierarchy(matrix, self._tree.roots)

    def __call__(self, r: DistributedVector, z: DistributedVector) -> None:
        z.modify("multigrid", self._solve, r)

    def gain(self, cg: ConjugateGradients, size: float) -> float:
        gain = self._tree.dual_norm(cg.residual.gather()) / size if size else 1.0
        if self.is_proven:
            return gain / self.sector.gamma
        self._seen = min(self._seen, smallest_singular_value(cg))
        return max(gain, RESONANT_SAFETY) / self._seen

    def _solve(self, z: Values, r: Values) -> None:
        grid, free = self._grid, self._grid.free
        values = _part_by_part(self._hierarchy.cycle, grid.fold(r)[free.slices].ravel())
        z[free.slices] = values.reshape(free.shape)
        grid.unfold(z)


def _part_by_part(function: Callable[[Floats], Floats], x: Values) -> Values:
    """A real linear map of single vectors, on one that may be complex."""
    return function(x.real) + 1j * function(x.imag) if x.dtype.kind == "c" else function(x)


def _magnitudes(operator: Operator) -> sparse.csr_array:
    return assemble_whole(operator.grid, *operator.stencil(absolute=True))


class HarmonicExtension:
    """The limit of u for σ → 0, in an insulator and in the levels of the islands that float in it.

    A's energy ignores those unknowns, so they minimise L's.
    """

    def __init__(self, problem: Problem) -> None:
        grid = problem.grid
        self._uniform = replace(
            problem.uniform(), grid=replace(grid, neumann=grid.natural, robin=())
        )
        groups = Islands.of(problem).groups.gather()[grid.free.slices].ravel()
        moved = np.flatnonzero(groups != HELD)
        names = np.where(groups == APART, -np.arange(len(groups)), groups)[moved]
        unknowns, columns = np.unique(names, return_inverse=True)
        where = moved.astype(np.int32), columns.astype(np.int32)
        self._spread = sparse.csr_array((np.ones(len(moved)), where), (len(groups), len(unknowns)))
        if problem.floats:  # one unknown stays as it is
            self._spread = self._spread[:, 1:]
        self._matrix = sparse.csr_array(self._spread.T @ _magnitudes(self._uniform) @ self._spread)
        self._hierarchy = Hierarchy(self._matrix.copy()) if self._matrix.nnz else None

    def fill(self, u: Values, tol: float) -> None:
        """Correct u in place."""
        if self._hierarchy is None:
            return
        grid, matrix = self._uniform.grid, self._matrix
        load = self._spread.T @ grid.fold(self._uniform.apply(u))[grid.free.slices].ravel()
        inverse = LinearOperator(matrix.shape, self._hierarchy.cycle, dtype=float)
        rtol = max(tol / math.sqrt(len(load)), 1e-13)

        def solve(part: Values) -> Values:
            x, unfinished = cg(matrix, part, rtol=rtol, maxiter=_EXTENSION_STEPS, M=inverse)
            if unfinished:
                raise SolveError("Multigrid could not extend u into the insulator.")
            return np.asarray(x)

        change = np.zeros_like(u)
        values = self._spread @ _part_by_part(solve, load)
        change[grid.free.slices] = values.reshape(grid.free.shape)
        u -= grid.unfold(change)
