"""GMRES with dense preconditioners, whose faults are known because they are put there."""

import numpy as np
import pytest

from signcem.numerics.grids.grid import Grid
from signcem.numerics.krylov.gmres import Gmres
from signcem.numerics.krylov.vectors import DistributedOperator
from signcem.numerics.solvers.iterative import GmresSolver, StopReason

from ...textbook import assert_close

SIZE = 361
ROOTS = np.geomspace(0.1, 10, SIZE)  # A is diagonal, and ROOTS * u is as long as u's energy norm
EXACT, NOISE = np.random.default_rng(1).standard_normal((2, SIZE))
LOAD = ROOTS * EXACT


class Diagonal:
    grid = Grid((SIZE - 1,), (1.0,))

    def apply(self, u, **_):
        return ROOTS**2 * u

    def norm(self, u):
        return np.linalg.norm(ROOTS * u)


OPERATOR = DistributedOperator.whole(Diagonal())
vector = OPERATOR.partition.values


def preconditioner(product):
    """MA is `product`, in the coordinates ROOTS * u."""
    return lambda loads: [vector(product @ (r.gather() / ROOTS) / ROOTS) for r in loads]


def refine(product, tol, start_error=EXACT, patience=30, vectors=1000):
    """The result and its true error."""
    solver = GmresSolver(vectors, lambda: (vector(NOISE / ROOTS), SIZE**-0.5), patience)
    start, inverse = vector((EXACT - start_error) / ROOTS), preconditioner(product)
    (result,) = solver.solve(OPERATOR, inverse, [vector(LOAD)], [start], LOAD.dtype, tol)
    return result, np.linalg.norm(ROOTS * result.u.gather() - EXACT) / np.linalg.norm(EXACT)


def test_the_gain_is_the_norm_of_the_inverse_once_every_eigenvalue_is_seen():
    precondition = preconditioner(np.diag(np.resize([0.02, -0.3, 1.0], SIZE)))
    iteration = Gmres(OPERATOR, vector(LOAD), vector(np.zeros(SIZE)), 10)
    for _ in range(4):
        iteration.advance(*precondition([iteration.request()]))
    assert iteration.gain == pytest.approx(50)
    assert_close(ROOTS * iteration.u.gather(), EXACT, 1e-10)


@pytest.mark.parametrize("scale", [1e-3, 1.0])
def test_the_estimate_keeps_its_margin_whatever_the_preconditioners_scale(scale):
    """MA is within a tenth of `scale`, so the estimate is about three times the error."""
    result, error = refine(np.diag(scale * np.linspace(0.9, 1.0, SIZE)), 1e-6)
    assert result.stop == StopReason.REACHED
    assert 2.5 * error < result.error < 3.5 * error
    assert result.error <= 1e-6


def test_an_error_that_the_preconditioner_hides_is_found():
    """The error's first entry is far above tol, and M shrinks it to far below."""
    weights, start_error = np.linspace(0.9, 1.0, SIZE), EXACT.copy()
    weights[0], start_error[0] = 1e-6, 0.02
    result, error = refine(np.diag(weights), 1e-5, start_error)
    assert result.stop == StopReason.REACHED
    assert error <= result.error <= 1e-5


def test_no_progress_is_a_stall_once_patience_runs_out():
    """A cyclic shift, on which GMRES gains next to nothing until it has seen every direction."""
    result, error = refine(np.roll(np.eye(SIZE), 1, axis=0), 1e-6, patience=15)
    assert result.stop == StopReason.STALLED
    assert 15 <= result.steps <= 30
    assert 0.5 < error < result.error


def test_steady_progress_outlasts_patience():
    result, error = refine(np.diag(np.linspace(0.01, 1.0, SIZE)), 1e-8, patience=20)
    assert result.stop == StopReason.REACHED
    assert result.steps > 60
    assert error <= result.error <= 1e-8


def test_short_restarts_cost_steps_and_no_accuracy():
    product = np.diag(np.linspace(0.02, 1.0, SIZE)) + 0.01 * np.eye(SIZE, k=1)
    unbroken, _ = refine(product, 1e-8)
    result, error = refine(product, 1e-8, vectors=0)
    assert result.stop == StopReason.REACHED
    assert error <= result.error <= 1e-8
    assert unbroken.steps < result.steps < 2 * unbroken.steps
