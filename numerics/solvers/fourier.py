"""The Fourier method's preconditioner, the fast Poisson solver L⁻¹, and its measure of the error.

Where σ lies in a half-plane, its `Sector` turns ‖r‖_(L⁻¹) into a proven bound. Otherwise, if no
eigenvalue of L⁻¹A that matters is nearer to zero than g, and Ã ∓ A ≤ m·L, then

    ‖e‖² ≤ (1/g + m/g²) · ‖r‖²_(L⁻¹)

The recurrence's tridiagonal matrix shows g, but only from above. So that is an estimate.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from operator import getitem
from typing import Any

import numpy as np

from ..arrays import Values
from ..fem.jumps import JumpOperator
from ..grids.operator import Operator
from ..grids.sector import Sector
from ..krylov.cg import ConjugateGradients
from ..krylov.slabs import SlabPoisson
from ..krylov.vectors import DistributedOperator, DistributedVector, PartedOperator, Partition
from .controlled import (
    RESONANT_SAFETY,
    CgPreconditioner,
    CgSolver,
    GivesUp,
    OnStep,
    smallest_singular_value,
)
from .result import SolveResult

_SINGLE_TOL = 1e-4
_SAFETY = 3.0


class FastPoisson(CgPreconditioner):
    """L⁻¹ as the preconditioner of one solve to `tol`, on a partition in slabs or in one piece."""

    patience = 5000

    def __init__(
        self,
        operator: Operator,
        tol: float,
        partition: Partition | None = None,
        sector: Sector | None = None,
    ) -> None:
        # In single precision it is not quite linear, which only CG proper forgives.
        sector, self._grid = sector or operator.sector, operator.grid
        is_mild = tol >= _SINGLE_TOL and not sector.opposed and sector.most <= 1e4 * sector.least
        laplacian = operator.laplacian(np.float32 if is_mild else np.float64)
        self._inverse = SlabPoisson(laplacian, partition or Partition(self._grid))
        self.sector, self.is_proven = sector, sector.has_bound
        self._seen = math.inf

    def __call__(self, r: DistributedVector, z: DistributedVector) -> None:
        self._inverse(r, z)

    def gain(self, cg: ConjugateGradients, size: float) -> float:
        if self.is_proven:
            return self.sector.gain
        self._seen = min(self._seen, smallest_singular_value(cg))
        return estimated_gain(self.sector, self._seen, max(self._grid.nodes.shape))


class _PoissonWithJumps(FastPoisson):
    """On the stacks of a `JumpOperator`. L does not couple the jumps to u, or to each other."""

    def __call__(self, r: DistributedVector, z: DistributedVector) -> None:
        super().__call__(_nodal(r), _nodal(z))
        z.modify("jumps", _scale_jumps, r, 1 / self._grid.cell_volume)


class JumpSolver(CgSolver):
    """The Fourier method on cut cells. It takes and returns nodal vectors, and adds the jumps.

    `sector` is that of the `jump_blocks`. The error is in the energy norm of the laminates.
    """

    def __init__(
        self,
        operator: PartedOperator,
        sector: Sector,
        b: DistributedVector | None,
        u: DistributedVector,
        tol: float,
        *others: Any,
    ) -> None:
        parts = operator.parts.map("jumps", JumpOperator)
        inverse = _PoissonWithJumps(operator.operator, tol, operator.partition, sector)
        stacks = b and b.map("jumps", _without_jumps), parts.map("jumps", JumpOperator.stacked, u)
        super().__init__(DistributedOperator(parts), inverse, *stacks, tol, *others)

    def solve(self, gives_up: GivesUp, on_step: OnStep | None = None) -> SolveResult:
        def on_nodal_step(steps: int, error: float, stack: Callable[[], DistributedVector]) -> None:
            if on_step:
                on_step(steps, error, lambda: _nodal(stack()))

        result = super().solve(gives_up, on_nodal_step)
        u, *terms = (_nodal(each).map("copy", np.copy) for each in (result.u, *result.terms))
        return replace(result, u=u, terms=tuple(terms))


def _nodal(stack: DistributedVector) -> DistributedVector:
    """A view of u."""
    return stack.map("unstack", getitem, 0)


def _without_jumps(load: Values) -> Values:
    return np.stack([load, np.zeros_like(load)])


def _scale_jumps(z: Values, r: Values, factor: float) -> None:
    np.multiply(r[1], factor, out=z[1], casting="same_kind")


def estimated_gain(sector: Sector, seen: float, cells: int) -> float:
    """‖e‖ / ‖r‖_(L⁻¹), from the smallest singular value seen, on a grid so many cells long."""
    gap = min(seen, sector.least) / (RESONANT_SAFETY if sector.opposed else _SAFETY)
    if sector.has_zeros:  # that of a dead end as long as the sample, whether it has shown or not
        gap = min(gap, sector.least / cells**2)
    gain = math.sqrt(1 / gap + sector.opposed / gap**2)
    return min(gain, 1 / (sector.gamma * math.sqrt(gap))) if sector.gamma else gain
