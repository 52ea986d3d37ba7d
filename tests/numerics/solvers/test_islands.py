"""Islands that are found part by part are those that a search over all nodes finds."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid
from signcem.numerics.krylov.vectors import PartedOperator, Partition
from signcem.numerics.solvers.islands import APART, HELD, Islands


def searched(problem):
    """The group of each node, from the graph that joins the corners of each conducting cell."""
    grid = problem.grid
    numbers = grid.repeat(np.arange(grid.nodes.size).reshape(grid.nodes.shape))

    def corners(cells):
        where = np.argwhere(cells)
        return [numbers[*(where + step).T] for step in itertools.product((0, 1), repeat=grid.dim)]

    ends = corners(problem.sigma != 0)
    pairs = np.tile(ends[0], len(ends)), np.concatenate(ends)
    links = sparse.coo_array((np.ones(len(pairs[0])), pairs), (numbers.size,) * 2)
    parts = connected_components(links, directed=False)[1]
    held = [numbers[grid.on_face(face)].ravel() for face in grid.dirichlet]
    held = np.concatenate([*held, *corners(problem.reaction != 0)])
    groups = np.where(np.isin(np.arange(numbers.size), pairs[1]), parts + 2, APART)
    groups[np.isin(parts, parts[held])] = HELD
    return groups[numbers]


@pytest.mark.parametrize("seed", range(24))
def test_on_any_partition(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(5, 12, 2 + seed % 2).tolist())
    names = "xyz"[: len(shape)]
    periodic = frozenset(name for name in names if rng.random() < 0.4)
    faces = [f"{name}{end}" for name in names if name not in periodic for end in (0, 1)]
    neumann = frozenset(face for face in faces if rng.random() < 0.7)
    grid = Grid(shape, (1.0,) * len(shape), neumann, (), periodic)
    sigma = 1.0 * (rng.random(shape) < (0.25, 0.05)[seed % 2])
    problem = Problem(grid, sigma, 1.0 * (rng.random(shape) < 0.01))
    partition = Partition(grid, grid.cells.bisected(1 + seed % 9))
    found = Islands.of(PartedOperator(problem, partition)).groups.gather()
    expected = searched(problem)
    assert np.array_equal(np.minimum(found, 2), np.minimum(expected, 2))
    pairs = set(zip(found.ravel(), expected.ravel(), strict=True))
    assert len(pairs) == len(np.unique(found)) == len(np.unique(expected))
