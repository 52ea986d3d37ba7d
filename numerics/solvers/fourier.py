"""The Fourier method's preconditioner, the fast Poisson solver L⁻¹, and its measure of the error.

Where σ lies in a half-plane, its `Sector` turns ‖r‖_(L⁻¹) into a proven bound. Otherwise, if no
eigenvalue of L⁻¹A that matters is nearer to zero than g, and Ã ∓ A ≤ m·L, then

    ‖e‖² ≤ (1/g + m/g²) · ‖r‖²_(L⁻¹)

The recurrence's tridiagonal matrix shows g, but only from above. So that is an estimate.
"""

import math

import numpy as np

from ..grids.operator import Operator
from ..grids.sector import Sector
from ..krylov.cg import ConjugateGradients
from ..krylov.slabs import SlabPoisson
from ..krylov.vectors import DistributedVector, Partition
from .controlled import RESONANT_SAFETY, CgPreconditioner, smallest_singular_value

_SINGLE_TOL = 1e-4
_SAFETY = 3.0


class FastPoisson(CgPreconditioner):
    """L⁻¹ as the preconditioner of one solve to `tol`, on a partition in slabs or in one piece."""

    patience = 5000

    def __init__(self, operator: Operator, tol: float, partition: Partition | None = None) -> None:
        # In single precision it is not quite linear, which only CG proper forgives.
        sector, self._grid = operator.sector, operator.grid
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


def estimated_gain(sector: Sector, seen: float, cells: int) -> float:
    """‖e‖ / ‖r‖_(L⁻¹), from the smallest singular value seen, on a grid so many cells long."""
    gap = min(seen, sector.least) / (RESONANT_SAFETY if sector.opposed else _SAFETY)
    if sector.has_zeros:  # that of a dead end as long as the sample, whether it has shown or not
        gap = min(gap, sector.least / cells**2)
    gain = math.sqrt(1 / gap + sector.opposed / gap**2)
    return min(gain, 1 / (sector.gamma * math.sqrt(gap))) if sector.gamma else gain
