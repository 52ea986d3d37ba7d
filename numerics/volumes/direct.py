"""The direct solve of the finite volumes, at any contrast.

The matrix is GᵀCG, where G takes the drop along each link. Beside a far better conductor, rounding
would lose a poor one from that sum. So each island of the better one gets one unknown for its
level, and the others count from there. G then has exact zeros where the island moves as a whole.
"""

import numpy as np
from scipy import sparse

from ..arrays import Values
from ..errors import SolveError
from ..grids.assembly import upper_triangle
from ..grids.islands import APART, HELD
from ..linalg.sparse_direct import CheckedSolver, scaled
from ..linalg.threads import threads_for
from ..solvers.result import SolveResult, StopReason
from .operator import Volumes

_TIER = 2.0**20  # the range of |σ| whose islands are found together
_SINGULAR = "The matrix of the finite volumes is singular."


class VolumeSolver:
    """A factorisation of the finite volumes' matrix."""

    def __init__(self, volumes: Volumes) -> None:
        grid, self._links = volumes.grid, list(volumes.links())
        self._numbers = np.zeros(grid.nodes.shape, np.int32)  # the plates are number 0
        self._numbers[grid.free.slices] = np.arange(1, grid.free.size + 1).reshape(grid.free.shape)
        conductances = np.concatenate([shape * mean.ravel() for *_, mean, shape in self._links])
        self._live = conductances != 0
        self._conductances = conductances[self._live]
        low, high = self._at_ends(grid.repeat(self._numbers))
        self._levels = _levels(volumes)
        self._gradient = self._levels[low] - self._levels[high]
        self._flows = sparse.csr_array(self._gradient.T * self._conductances)
        self._scales = (abs(self._flows) @ np.ones(len(low))) ** -0.5
        if len(self._scales):
            upper = scaled(upper_triangle(self._flows @ self._gradient), self._scales)
            self._factor = CheckedSolver(upper, _SINGULAR, threads_for(len(self._scales)))

    def solve(self, b: Values, u: Values, slope: int | None) -> SolveResult:
        """Solve for the free nodes of u in place. Only the given values drive it: b is zero."""
        drops = np.subtract(*self._at_ends(u))
        for _ in range(3 if len(self._scales) else 0):
            step = self._scales * self._factor.solve(self._scales * (self._flows @ drops))
            drops -= self._gradient @ step
            u -= (self._levels @ step)[self._numbers]
        if not np.isfinite(energy := self._conductances @ drops**2):
            raise SolveError(_SINGULAR)
        return SolveResult(u, 0.0, 0.0, 0, StopReason.REACHED, None, True, energy.item())

    def _at_ends(self, values: Values) -> Values:
        """The values at the two ends of each link that conducts, (2, links)."""
        ends = [(values[a.slices].ravel(), values[b.slices].ravel()) for a, b, *_ in self._links]
        return np.hstack(ends)[:, self._live]


def _levels(volumes: Volumes) -> sparse.csr_array:
    """The matrix from the unknowns to each point's value: its own, plus its islands' levels.

    The plates have no unknown, and nor has one point of each floating island.
    """
    sizes, free = volumes.problem.magnitudes, volumes.grid.free
    points = np.arange(free.size + 1)
    levels, roots, cut = sparse.csr_array((len(points),) * 2), points, sizes.max()
    while cut:
        strong = sizes >= cut / _TIER
        groups = np.append(HELD, volumes.islands(strong).groups[free.slices])
        _, firsts, labels = np.unique(groups, return_index=True, return_inverse=True)
        inner, roots = roots, np.where(groups == APART, points, firsts[labels])
        own = inner != roots  # otherwise it is the larger island's level
        levels += sparse.csr_array((np.ones(own.sum()), (points[own], inner[own])), levels.shape)
        cut = sizes[~strong].max(initial=0.0)
    return sparse.csr_array(levels[:, roots != points])
