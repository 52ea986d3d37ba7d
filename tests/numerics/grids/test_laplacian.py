"""L⁻¹ undoes L for every mix of faces, by dense transforms and by the FFT."""

import itertools

import numpy as np
import pytest

from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid
from signcem.numerics.grids.laplacian import Laplacian
from signcem.numerics.volumes.operator import Volumes
from tests import textbook


def grids(shape):
    for kinds in itertools.product(["", "0", "1", "01", "wraps"], repeat=len(shape)):
        axes = dict(zip("xyz", kinds, strict=False))
        periodic = frozenset(name for name in axes if axes[name] == "wraps")
        neumann = frozenset(name + end for name in axes.keys() - periodic for end in axes[name])
        yield Grid(shape, (1.0, 2.3, 0.7)[: len(shape)], neumann, (), periodic)


def assert_inverts(operator, laplacian, tolerance):
    rng, grid = np.random.default_rng(0), operator.grid
    u = grid.unfold(rng.normal(size=grid.nodes.shape) + 1j * rng.normal(size=grid.nodes.shape))
    solved = laplacian.solve(grid.fold(operator.apply(u)))
    assert operator.norm(solved - u) <= tolerance * operator.norm(u)


@pytest.mark.parametrize("shape", [(5, 7), (2, 2), (3, 150), (150, 4), (3, 4, 5)])
def test_every_mix_of_faces(shape):
    for grid in grids(shape):
        problem = Problem(grid, np.ones(shape, complex))
        assert_inverts(problem, Laplacian(grid), 1e-11)
        assert_inverts(problem, Laplacian(grid, None, np.float32), 1e-4)
        if all(grid.is_natural(axis, 0) == grid.is_natural(axis, 1) for axis in range(grid.dim)):
            volumes = Volumes(problem)
            assert_inverts(volumes, volumes.laplacian(np.float64), 1e-11)


@pytest.mark.parametrize("shape", [(700, 500), (90, 60, 62)])
def test_a_grid_that_is_split_among_threads(shape):
    rng, extent = np.random.default_rng(1), (1.0, 2.0, 1.5)[: len(shape)]
    grid = Grid(shape, extent, frozenset({"x0"}), (), frozenset("y"))
    assert_inverts(Problem(grid, np.ones(shape, complex)), Laplacian(grid), 1e-10)
    sigma, u = rng.normal(size=shape), rng.normal(size=grid.nodes.shape)
    column = sigma[..., :3]
    expected = textbook.stiffness(column, grid.spacing) @ u[..., :4].ravel()
    found = Problem(grid, sigma).apply(u)[..., :3]
    textbook.assert_close(found, expected.reshape(*u.shape[:-1], 4)[..., :3], 1e-13)
