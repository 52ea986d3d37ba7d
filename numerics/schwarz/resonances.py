"""Finding the few places where the preconditioner resonates, and solving exactly around them.

Where σ changes sign, the error operator I − MA has a few large eigenvalues by chance, in proportion
to the volume, and each costs GMRES a step or two. Their eigenvectors are a dozen cells wide. So the
power method shows where they are, and one exact solve on a box around each removes them all.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..arrays import Floats, Values
from ..box import Box
from ..errors import SolveError
from ..fem.factor import Factorisation
from ..fem.problem import Problem
from ..grids.grid import Grid
from ..grids.operator import Operator
from ..krylov.vectors import DistributedOperator, DistributedVector, Preconditioner, combine

SIDE = 20  # cells of a box
CELLS_PER_BOX = 56**3  # at least; where there are more resonances, they are no longer isolated
FEW_CELLS = 100**3  # so small a medium has too few to repay the search
_CUBE = 4  # cells a side over which the error's energy is summed
_POWER_STEPS = 2
_LEAST_FACTOR = 0.2  # by which a step shrinks an error that is worth a box


def may_resonate(problem: Operator) -> bool:
    """Whether to search for resonances."""
    grid = problem.grid
    return grid.dim == 3 and grid.cells.size > FEW_CELLS and not problem.sector.gamma


def resonant_boxes(
    operator: DistributedOperator, precondition: Preconditioner, error: DistributedVector
) -> list[list[Box]]:
    """For each part, boxes of cells in which M leaves most of a random `error` of norm 1.

    No two boxes overlap. They may run on past the end of a periodic axis.
    """
    partition, grid = operator.partition, operator.partition.grid
    for _ in range(_POWER_STEPS):
        error = combine([1, -1], [error, *precondition([operator.apply(error)])])
    least = _LEAST_FACTOR ** (2 * _POWER_STEPS) / grid.nodes.size
    found = operator.parts.collect("resonances", _peaks, error, partition.boxes, least)
    owners = np.repeat(range(len(found)), [len(peaks) for peaks in found])
    peaks = np.concatenate(found)
    order = np.argsort(-peaks[:, 0])
    owners, centres = owners[order], peaks[order, 1:].astype(int)
    periods = np.where(grid.wraps, grid.shape, np.add(grid.shape, SIDE))
    close = KDTree(centres, boxsize=periods).query_pairs(SIDE - 1, np.inf, output_type="ndarray")
    kept = np.setdiff1d(range(len(centres)), close.max(axis=1, initial=0))
    boxes: list[list[Box]] = [[] for _ in found]
    for k in kept[: grid.cells.size // CELLS_PER_BOX].astype(int):
        boxes[owners[k]].append(_around(grid, centres[k]))
    return boxes


def _peaks(problem: Problem, error: Values, cells: Box, least: float) -> Floats:
    """The local maxima of an error's energy, as rows of that energy and their cell."""
    grid, magnitudes = problem.grid, problem.magnitudes
    sums = sum(
        _in_cubes(magnitudes * np.abs(np.diff(error, axis=axis)[grid.cells.slices]) ** 2) / h**2
        for axis, h in enumerate(grid.spacing)
    )
    energies = np.asarray(sums) * grid.cell_volume
    cubes = np.argwhere((energies > least) & (energies == ndimage.maximum_filter(energies, 3)))
    centres = np.minimum(cubes * _CUBE + _CUBE // 2 + cells.lo, np.subtract(cells.hi, 1))
    return np.column_stack([energies[*cubes.T], centres])


def _in_cubes(values: Floats) -> Floats:
    for axis, count in enumerate(values.shape):
        values = np.add.reduceat(values, range(0, count, _CUBE), axis=axis)
    return values


def _around(grid: Grid, centre: Values) -> Box:
    """A box that is no longer than a periodic axis."""
    sides = np.where(grid.wraps, np.minimum(SIDE, grid.shape), SIDE)
    lo = centre - sides // 2
    return grid.cell_lattice.clip(Box(tuple(lo.tolist()), tuple((lo + sides).tolist())))


class BoxSolver:
    """Exact solves on boxes of cells, from loads to values on the `nodes` that hold them all."""

    def __init__(self, boxes: list[Box], nodes: Box, read_problem: Callable[[Box], Problem]):
        self._inverses = []
        for box in boxes:
            problem = read_problem(box)
            with suppress(SolveError):  # a singular box says nothing about the whole problem
                if problem.grid.free.size:
                    self._inverses.append((box.corners.within(nodes), Factorisation(problem, "")))

    def solve(self, loads: Values) -> Values:
        z = np.zeros_like(loads)
        for where, inverse in self._inverses:
            z[:, *where] += inverse(loads[:, *where])
        return z
