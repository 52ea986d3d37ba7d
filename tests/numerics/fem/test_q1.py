import numpy as np
import pytest
from scipy import sparse

from signcem.numerics.fem import q1
from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid

from ... import textbook
from ...samples import speckled
from ...textbook import assert_close

GRIDS = [
    Grid((5, 7), (1.0, 3.0)),
    Grid((2, 2), (1.0, 1.0)),
    Grid((1, 6), (1.0, 2.0), frozenset({"y0", "y1", "x1"})),
    Grid((3, 4, 5), (1.0, 2.0, 0.5), frozenset({"x0", "z1"})),
    Grid((4, 4, 4), (1.0, 1.0, 1.0)),
]


@pytest.mark.parametrize("grid", GRIDS)
def test_operators_are_the_assembled_matrices(grid):
    sigma, u = speckled(grid.shape), np.random.default_rng(1).standard_normal(grid.nodes.shape)
    stiffness = textbook.stiffness(sigma, grid.spacing)
    absolute = textbook.stiffness(abs(sigma), grid.spacing)
    mass = textbook.mass(np.ones(grid.shape), grid.spacing)
    problem = Problem(grid, sigma)
    assert_close(problem.apply(u).ravel(), stiffness @ u.ravel(), 1e-14)
    assert_close(q1.apply_mass(grid.spacing, u).ravel(), mass @ u.ravel(), 1e-14)
    assert problem.norm(u) ** 2 == pytest.approx(u.ravel() @ absolute @ u.ravel())

    free = textbook.node_numbers(grid.shape)[grid.free.slices].ravel()
    upper = problem.assemble()
    assert_close(upper.toarray(), sparse.triu(stiffness[free][:, free]).toarray(), 1e-14)
    assert np.array_equal(upper.indices[upper.indptr[:-1]], np.arange(len(free)))


def test_a_constant_has_exactly_no_energy_at_any_contrast():
    grid = Grid((9, 8), (1.0, 0.7))
    sigma = 10.0 ** np.random.default_rng(0).uniform(-12, 12, grid.shape)
    assert not Problem(grid, sigma).apply(np.full(grid.nodes.shape, np.pi)).any()
