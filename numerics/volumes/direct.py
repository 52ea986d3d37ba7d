"""The direct solve of the finite volumes, at any contrast.

The matrix is GᵀCG, where G takes the drop along each link. Beside a far better conductor, rounding
would lose a poor one from that sum. So each island of the better one gets one unknown for its
level, and the others count from there. G then has exact zeros where the island moves as a whole.
"""

import numpy as np
from scipy import sparse

from ..arrays import Values
from ..box import Box
from ..errors import SolveError
from ..grids.assembly import upper_triangle
from ..krylov.vectors import Distributed, Partition
from ..linalg.sparse_direct import CheckedSolver, scaled
from ..linalg.threads import threads_for
from ..solvers.islands import APART, HELD, Islands
from ..solvers.result import SolveResult, StopReason
from .operator import Volumes

_TIER = 2.0**20  # the range of |σ| whose islands are found together
_STEPS, _EXACT = 30, 1e-7  # iterative refinement ends with so small a change; its square is left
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
        self._partition, self._islands = Partition(grid), _nested_islands(volumes)
        self._levels = _levels(grid.free, self._islands)
        self._gradient = self._levels[low] - self._levels[high]
        self._flows = sparse.csr_array(self._gradient.T * self._conductances)
        self._scales = (abs(self._flows) @ np.ones(len(low))) ** -0.5
        if len(self._scales):
            upper = scaled(upper_triangle(self._flows @ self._gradient), self._scales)
            self._factor = CheckedSolver(upper, _SINGULAR, threads_for(len(self._scales)))

    def solve(self, b: Values, u: Values, slope: int | None) -> SolveResult:
        """Solve for the free nodes of u in place. Only the given values drive it: b is zero."""
        values = self._partition.values(u)
        for islands in reversed(self._islands):  # no step could remove the rounding of a slope
            islands.flatten(values, slope)
        drops, gained = np.subtract(*self._at_ends(u)), np.inf if len(self._scales) else 0.0
        for _ in range(_STEPS):
            if gained <= _EXACT**2 * (np.abs(self._conductances) @ np.abs(drops) ** 2):
                break
            step = self._scales * self._factor.solve(self._scales * (self._flows @ drops))
            drops -= (change := self._gradient @ step)
            u -= (self._levels @ step)[self._numbers]
            gained = np.abs(self._conductances) @ np.abs(change) ** 2
        else:
            raise SolveError(_SINGULAR)
        energy = self._conductances @ drops**2
        return SolveResult(values, 0.0, 0.0, 0, StopReason.REACHED, (), True, energy.item())

    def _at_ends(self, values: Values) -> Values:
        """The values at the two ends of each link that conducts, (2, links)."""
        ends = [(values[a.slices].ravel(), values[b.slices].ravel()) for a, b, *_ in self._links]
        return np.hstack(ends)[:, self._live]


def _nested_islands(volumes: Volumes) -> list[Islands]:
    """The islands of the best conductors, then of those with the next best, and so on."""
    sizes, found = volumes.problem.magnitudes, []
    cut = sizes.max()
    while cut:
        pieces = volumes.pieces(strong := sizes >= cut / _TIER)
        found.append(Islands(Distributed(Partition(volumes.grid), [pieces])))
        cut = sizes[~strong].max(initial=0.0)
    return found


def _levels(free: Box, nested: list[Islands]) -> sparse.csr_array:
    """The matrix from the unknowns to each point's value: its own, plus its islands' levels.

    The plates have no unknown, and nor has one point of each floating island.
    """
    roots = points = np.arange(free.size + 1)
    levels = sparse.csr_array((len(points),) * 2)
    for islands in nested:
        groups = np.append(HELD, islands.groups.gather()[free.slices])
        _, firsts, labels = np.unique(groups, return_index=True, return_inverse=True)
        inner, roots = roots, np.where(groups == APART, points, firsts[labels])
        own = inner != roots  # otherwise it is the larger island's level
        levels += sparse.csr_array((np.ones(own.sum()), (points[own], inner[own])), levels.shape)
    return sparse.csr_array(levels[:, roots != points])
