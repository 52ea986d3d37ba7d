import numpy as np
import pytest
from scipy import sparse

from signcem.numerics.errors import SolveError
from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid
from signcem.numerics.linalg import sparse_direct
from signcem.numerics.linalg.sparse_direct import CheckedSolver, scaled

from ...samples import speckled
from ...textbook import assert_close


@pytest.fixture(params=["PARDISO", "SuperLU"], autouse=True)
def library(request, monkeypatch):
    if request.param == "SuperLU":
        monkeypatch.setattr(sparse_direct, "pardiso", lambda: None)
    elif sparse_direct.pardiso() is None:
        pytest.skip("there is no MKL on this platform")


def stiffness(sigma):
    problem = Problem(Grid(sigma.shape, (1.0, 1.0)), sigma)
    return scaled(problem.assemble(), problem.node_scales().ravel())


def checkerboard():
    """Its diagonal is zero, so every pivot must be a pair."""
    return np.where(np.indices((9, 11)).sum(axis=0) % 2, 1.0, -1.0)


@pytest.mark.parametrize("sigma", [speckled((20, 23)), np.sign(speckled((20, 23))), checkerboard()])
@pytest.mark.parametrize("columns", [(), (1,), (5,)])
def test_solves_indefinite_matrices(sigma, columns):
    upper = stiffness(sigma)
    x = np.random.default_rng(0).standard_normal((upper.shape[0], *columns))
    b = (upper + sparse.triu(upper, 1).T) @ x
    assert_close(CheckedSolver(upper, "singular").solve(b), x, 1e-9)


@pytest.mark.slow
def test_pivots_that_cancel_are_not_taken_for_a_singularity():
    """This one is too large for full pivoting, so it needs the nudge."""
    upper = stiffness(np.random.default_rng(0).choice([-1.0, 1.0], (300, 300)))
    x = np.random.default_rng(0).standard_normal(upper.shape[0])
    b = (upper + sparse.triu(upper, 1).T) @ x
    assert_close(CheckedSolver(upper, "singular").solve(b), x, 1e-7)


def test_a_singular_matrix_is_refused_before_any_right_hand_side():
    half = speckled((6, 13))
    with pytest.raises(SolveError, match="our words"):
        CheckedSolver(stiffness(np.vstack([half, -half[::-1]])), "our words")


def test_a_floating_island_is_not_taken_for_a_singularity():
    sigma = np.full((20, 20), 1e-10)
    sigma[5:15, 5:15] = 1.0
    assert not CheckedSolver(stiffness(sigma), "singular").solve(np.zeros(19**2)).any()


def test_a_solution_that_is_not_finite_is_refused():
    solver = CheckedSolver(stiffness(speckled((5, 5))), "our words")
    with pytest.raises(SolveError, match="our words"):
        solver.solve(np.full(16, np.nan))


@pytest.fixture
def factorisations(monkeypatch):
    """Counts them, and treats every matrix as large."""
    calls, factorise = [], sparse_direct.factorise
    monkeypatch.setattr(sparse_direct, "_STABLE_ENTRIES", 0)
    monkeypatch.setattr(sparse_direct, "factorise", lambda *a: calls.append(a) or factorise(*a))
    return calls


@pytest.mark.parametrize("value", [-1.0, -2.0, -5.0])
def test_two_values_are_factorised_once(value, factorisations):
    upper = stiffness(np.random.default_rng(0).choice([value, 1.0], (120, 120)))
    x = np.random.default_rng(0).standard_normal(upper.shape[0])
    b = (upper + sparse.triu(upper, 1).T) @ x
    assert_close(CheckedSolver(upper, "singular", threads=2).solve(b), x, 1e-8)
    assert len(factorisations) == 1


@pytest.mark.parametrize("value", [-1.0, -2.0])
def test_a_nudge_from_the_start_hides_no_singularity(value, factorisations):
    half = np.random.default_rng(0).choice([value, 1.0], (15, 30))
    upper = stiffness(np.vstack([half, -half[::-1]]))
    with pytest.raises(SolveError, match="our words"):
        CheckedSolver(upper, "our words")
    assert factorisations[0][0] is not upper
