"""The continued fraction against dense solves with its tridiagonal matrix."""

import numpy as np
import pytest
from scipy.linalg import hessenberg

from signcem.numerics.grids.grid import Grid
from signcem.numerics.spectra.bounds import Materials
from signcem.numerics.spectra.haydock import Coefficients

from ...textbook import assert_close

SIZE, FRACTION, NORM = 12, 0.4, 0.3
SIGMA = np.array([[1, 7], [2.1, -11.7 + 6j], [3 + 1j, -2 + 2j]])
MATERIALS = Materials(SIGMA, Grid((4, 4), (1.0, 1.0)))


def tridiagonal():
    """A symmetric tridiagonal matrix whose eigenvalues lie in [0, 1], as those of L⁻¹K do."""
    rotation, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((SIZE, SIZE)))
    return np.abs(hessenberg(rotation * np.linspace(0, 1, SIZE) @ rotation.T))


def estimates(steps):
    matrix = tridiagonal()
    betas = np.r_[NORM, np.diag(matrix, 1), 0.0]
    alphas = np.diag(matrix)[:steps].copy()
    return Coefficients(FRACTION, alphas, betas[: steps + 1]).estimates(MATERIALS)


def dense(steps):
    """For each pair of materials: the value after so many steps, and its squared residual."""
    values, residuals, load = [], [], NORM * np.eye(SIZE)[0]
    for first, second in SIGMA:
        step = second - first
        matrix = first * np.eye(SIZE) + step * tridiagonal()
        y = np.linalg.solve(matrix[:steps, :steps], load[:steps])
        values.append(first + step * FRACTION - step**2 * NORM * y[0])
        residuals.append(np.linalg.norm(step * (load - matrix[:, :steps] @ y)) ** 2)
    return np.array(values), np.array(residuals)


@pytest.mark.parametrize("steps", [1, 2, 7, SIZE])
def test_values_and_residuals_are_those_of_dense_solves(steps):
    found, (values, residuals) = estimates(steps), dense(steps)
    assert_close(found.values[:, 0, 0], values, 1e-13)
    assert found.residuals == pytest.approx(residuals, rel=1e-9, abs=1e-25)


def test_the_bound_holds_before_the_fraction_ends():
    found, (exact, _) = estimates(9), dense(SIZE)
    bounds = MATERIALS.errors(found)
    assert np.isfinite(bounds).all()
    assert (abs(found.values[:, 0, 0] / exact - 1) <= bounds).all()
