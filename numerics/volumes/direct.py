"""The finite volumes solved directly, as a network of resistors of any contrast.

The matrix is GᵀCG, where G takes the drop along each link. Beside a far better conductor, rounding
would lose a poor one from that sum. So each island of the better one gets one unknown for its
level, and the others count from there. G then has exact zeros where the island moves as a whole.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Values
from ..errors import SolveError
from ..linalg.sparse_direct import CheckedSolver, scaled
from ..linalg.threads import threads_for
from .operator import Volumes

_TIER = 2.0**20  # the range of conductances whose islands are found together
_SINGULAR = "The matrix of the finite volumes is singular."


def solve_network(volumes: Volumes, axes: list[int]) -> tuple[Values, Values]:
    """The solutions of unit slope along these axes, and each one's uᵀA u."""
    grid, links = volumes.grid, list(volumes.links())
    numbers = np.zeros(grid.nodes.shape, np.int32)  # the plates are number 0
    numbers[grid.free.slices] = np.arange(1, grid.free.size + 1).reshape(grid.free.shape)
    conductances = np.concatenate([shape * mean.ravel() for *_, mean, shape in links])
    live = conductances != 0
    conductances = conductances[live]

    def at_ends(values: Values) -> Values:
        ends = [
            (values[low.slices].ravel(), values[high.slices].ravel()) for low, high, *_ in links
        ]
        return np.hstack(ends)[:, live]

    fields = np.stack([volumes.linear(axis) for axis in axes])
    drops = np.stack([np.subtract(*at_ends(u)) for u in fields], axis=1)
    low, high = at_ends(grid.repeat(numbers))
    levels = _levels(low, high, np.abs(conductances), grid.free.size + 1)
    gradient = levels[low] - levels[high]
    if gradient.shape[1]:
        flows = sparse.csr_array(gradient.T * conductances)
        scales = (abs(flows) @ np.ones(len(conductances))) ** -0.5
        solver = CheckedSolver(
            scaled(_upper(flows @ gradient), scales), _SINGULAR, threads_for(len(scales))
        )
        for _ in range(3):
            step = scales[:, None] * solver.solve(scales[:, None] * (flows @ drops))
            drops -= gradient @ step
            fields -= (levels @ step).T[:, numbers]
    energies = conductances @ drops**2
    if not np.isfinite(energies).all():
        raise SolveError(_SINGULAR)
    return fields, energies


def _levels(low: Values, high: Values, sizes: Values, count: int) -> sparse.csr_array:
    """From the unknowns to each point's value: its own, plus the levels of its islands.

    The plates have none, and nor has one point of each floating island.
    """
    points = np.arange(count)
    levels, roots, cut = sparse.csr_array((count, count)), points, sizes.max(initial=0.0)
    while True:
        strong = sizes >= cut / _TIER
        graph = sparse.coo_array((sizes[strong], (low[strong], high[strong])), (count, count))
        labels = connected_components(graph, directed=False)[1]
        inner, roots = roots, np.unique(labels, return_index=True)[1][labels]
        own = inner != roots  # otherwise it is the larger island's level
        levels += sparse.csr_array((np.ones(own.sum()), (points[own], inner[own])), levels.shape)
        if strong.all():
            return sparse.csr_array(levels[:, roots != points])
        cut = sizes[~strong].max()


def _upper(matrix: sparse.csr_array) -> sparse.csr_array:
    """The upper triangle, with every diagonal entry stored."""
    upper, diagonal = sparse.triu(matrix, 1), np.arange(matrix.shape[0], dtype=np.int32)
    where = (np.concatenate([each, diagonal], dtype=np.int32) for each in (upper.row, upper.col))
    return sparse.csr_array(
        (np.concatenate([upper.data, matrix.diagonal()]), tuple(where)), matrix.shape
    )
