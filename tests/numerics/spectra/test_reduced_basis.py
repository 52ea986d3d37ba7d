"""The reduced basis against dense algebra, on three phases between plates."""

import numpy as np
import pytest

from signcem.numerics.grids.grid import Grid
from signcem.numerics.spectra.bounds import Materials
from signcem.numerics.spectra.mixtures import Q1Mixture
from signcem.numerics.spectra.reduced_basis import ReducedBasis

from ... import textbook

GRID = Grid((5, 6), (1.0, 2.0), frozenset({"y0", "y1"}))
VOLUME = 2.0
PHASES = np.random.default_rng(0).integers(3, size=GRID.shape)
SIGMA = np.array([[2, 5 + 1j, 1], [2, 6 + 2j, 1.5], [1, 3, 2]])
MATERIALS = Materials(SIGMA, GRID)
UNIFORM = np.tile(np.linspace(0, 2, 7), 6)
FREE = textbook.node_numbers(GRID.shape)[:, 1:-1].ravel()


def stiffness(sigma):
    return textbook.stiffness(sigma[PHASES], GRID.spacing).toarray()


def galerkin(sigma, vectors):
    """The solution in the uniform field plus the span of some vectors."""
    matrix = stiffness(sigma)
    weights = np.linalg.solve(vectors.T @ matrix @ vectors, vectors.T @ matrix @ UNIFORM)
    return UNIFORM - vectors @ weights


def exact(sigma):
    return galerkin(sigma, np.eye(UNIFORM.size)[:, FREE])


def value(sigma, u):
    return u @ stiffness(sigma) @ u / VOLUME


@pytest.fixture(scope="module")
def snapshot():
    return exact(SIGMA[0]) - UNIFORM


@pytest.fixture(scope="module")
def found(snapshot):
    basis = ReducedBasis(Q1Mixture(GRID, PHASES, 3), [1])
    basis.extend(np.stack([snapshot, 2 * snapshot]))
    assert basis.size == 3  # the uniform field, and the real and imaginary parts once
    return basis.estimates(MATERIALS)


def test_values_and_residuals_are_those_of_the_galerkin_solution(found, snapshot):
    laplacian = stiffness(np.ones(3))[np.ix_(FREE, FREE)]
    for k, sigma in enumerate(SIGMA):
        u = galerkin(sigma, np.c_[snapshot.real, snapshot.imag])
        residual = (stiffness(sigma) @ u)[FREE]
        square = np.vdot(residual, np.linalg.solve(laplacian, residual)).real / VOLUME
        assert found.values[k, 0, 0] == pytest.approx(value(sigma, u), rel=1e-12)
        assert found.residuals[k] == pytest.approx(square, abs=1e-12)


def test_the_bound_holds_and_vanishes_at_the_snapshot(found):
    errors = abs(found.values[:, 0, 0] / [value(sigma, exact(sigma)) for sigma in SIGMA] - 1)
    bounds = MATERIALS.errors(found)
    assert (errors <= bounds).all()
    assert bounds[0] < 1e-10 < bounds[1:].min() <= bounds.max() < 0.1
