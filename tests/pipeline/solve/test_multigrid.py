"""Multigrid keeps within its error on every kind of problem, and `auto` knows when to take it."""

import numpy as np
import pytest
from scipy import ndimage

import signcem
from signcem import InputError, SolveError
from signcem.numerics.fem.errors import errors_against
from tests import textbook
from tests.samples import combinations, slow

from .test_methods import INCLUSIONS, QUIET, blobs, random_case, serpent

pytestmark = pytest.mark.filterwarnings("ignore::signcem.SigncemWarning")


def graded(shape, seed=0, spread=3):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    return np.exp(spread * (field - field.mean()) / field.std())


def checked(sigma, source, tol, **options):
    """Multigrid's solution and the direct one, once the first has kept within its error."""
    solution = signcem.run(sigma, source, tol=tol, method="multigrid", **options, **QUIET)
    exact = signcem.solve_direct(sigma, source, **options)
    assert solution.method == "multigrid"
    assert solution.error <= tol
    if np.abs(exact.flux).max() > 1e-9:
        error = errors_against(exact._data.boundary.problem, solution.u, exact.u)[0]
        assert error <= max(solution.error, 1e-10)
    return solution, exact


@pytest.mark.parametrize(
    "inclusion",
    combinations(
        [*(each for each in INCLUSIONS if each not in (-0.3, -2, -2 + 0.03j, -3 + 1e-7j)), -1000],
        usual=lambda value: value in (1e9, -1000, -11.7 + 1.26j, 0),
    ),
)
def test_two_phases(inclusion):
    for seed in range(6):
        sigma, source, options = random_case(seed, inclusion)
        solution, _ = checked(sigma, source, 10.0 ** -(2 + seed), **options)
        assert solution.guaranteed == (np.real(inclusion) >= 0 or np.imag(inclusion) > 0.01)


@pytest.mark.parametrize("seed", [0, 1, *map(slow, range(2, 12))])
def test_a_graded_medium_takes_few_steps(seed):
    sigma, source, options = random_case(seed, 1.0)
    solution, _ = checked(graded(sigma.shape, seed), source, 10.0 ** -(2 + seed % 6), **options)
    assert solution.guaranteed
    assert solution.iterations <= 60


@pytest.mark.parametrize(
    "terms",
    [
        {"reaction": 50.0, "periodic": True},
        {"reaction": 1e9},
        {"reaction": 3 - 40j},
        slow({"reaction": -30.0}),
        {"robin": {"x0": 2.0}, "neumann": "x1,y0,y1", "boundary": {"x0": 1.0}},
        slow({"robin": {"y1": 1 + 5j}, "periodic": "x", "boundary": {"y0": 1.0}}),
        {"periodic": "x", "neumann": "y0,y1"},
    ],
)
def test_reaction_terms_and_robin_faces_and_floating(terms):
    source = np.random.default_rng(0).normal(size=(30, 26))
    checked(graded(source.shape, spread=1), source - source.mean(), 1e-7, **terms)


@pytest.mark.parametrize("weak", [0.0, 1e-9])
@pytest.mark.parametrize("tol", [1e-2, slow(1e-4), slow(1e-8)])
def test_a_winding_dead_end(weak, tol):
    checked(serpent(61, weak), 0.0, tol, neumann="y0,y1", boundary={"x0": 1.0})


@pytest.mark.parametrize(
    ("contrast", "strong"), [(1e6, 0.0), slow(1e9, 0.0), slow(1e12, 0.5), slow(6e16, 0.5)]
)
def test_well_conducting_islands(contrast, strong, monkeypatch):
    """With every connection taken as strong, the hierarchy misses the islands' levels."""
    monkeypatch.setattr("signcem.numerics.linalg.aggregation._STRONG", strong)
    sigma = blobs((48, 48), contrast, 1, share=0.2)
    sigma[0] = contrast  # which carries nearly all the energy
    checked(sigma, 0.0, 1e-5, neumann="y0,y1", boundary={"x0": 1.0})


@pytest.mark.parametrize("is_blocked", [False, True])
@pytest.mark.parametrize("options", [{"neumann": "y0,y1"}, slow({"robin": {"y0": 2.0}})])
def test_u_is_harmonic_in_an_insulator(is_blocked, options):
    sigma = blobs((40, 40), 0.0, 2, share=0.5)
    sigma[7], sigma[:, 20] = 1.0, 1.0 - is_blocked
    solution, exact = checked(sigma, 0.0, 1e-8, boundary={"x0": 1.0}, **options)
    textbook.assert_close(solution.u, exact.u, 1e-6)


def test_a_floating_problem_with_an_insulator():
    sigma = blobs((30, 30), 0.0, 3, share=0.3)
    fields = [
        signcem.effective_tensor(sigma, method=method, tol=1e-8, **QUIET)
        for method in ("multigrid", "direct")
    ]
    textbook.assert_close(*fields, 1e-8)


def test_sweeps_in_blocks_do_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr("signcem.numerics.linalg.aggregation._BLOCK", 1000)
    sigma, found = graded((60, 40)), []
    for threads in (1, 3):
        monkeypatch.setattr("signcem.numerics.linalg.threads.threads_for", lambda _, n=threads: n)
        found.append(checked(sigma, 1.0, 1e-6, periodic="y")[0].u)
    assert np.array_equal(*found)


def test_auto_takes_no_fourier_step_on_a_graded_medium(capsys, monkeypatch):
    monkeypatch.setattr("signcem.pipeline.solve.direct.Direct.cost", lambda _: np.inf)
    monkeypatch.delattr("signcem.numerics.solvers.fourier.FastPoisson.__call__")
    sigma = graded((14, 14, 14))
    solution = signcem.run(sigma, 1.0, method="auto")
    line = f"Method: multigrid, since it converged in {solution.iterations} steps"
    assert line in capsys.readouterr().err
    pair = signcem.effective_bracket(sigma, "x", **QUIET)
    monkeypatch.undo()
    assert pair == pytest.approx(signcem.effective_bracket(sigma, "x", method="direct", **QUIET))


def test_auto_goes_on_where_rounding_stops_multigrid(capsys, monkeypatch):
    monkeypatch.setattr("signcem.pipeline.solve.multigrid.Multigrid.cost", lambda _: 140)
    monkeypatch.setattr("signcem.pipeline.solve.direct.Direct.cost", lambda _: 145)
    solution = signcem.run(
        np.pad(np.full((6, 6), 6e16), 5, constant_values=1), 1.0, tol=1e-7, method="auto"
    )
    assert solution.method == "direct"
    assert "since multigrid failed. tol=1e-07 is below what rounding" in capsys.readouterr().err


def test_poor_conductors_that_enclose_nothing_leave_the_floor_low():
    sigma = np.ones((30, 30))
    sigma[10:20, 10:20] = 1e-24
    checked(sigma, 0.0, 1e-9, boundary={"x0": 1.0})


def test_a_resonant_medium_stalls_with_advice():
    with pytest.raises(SolveError, match=r"Multigrid stalled .* multiscale or direct"):
        signcem.run(blobs((120, 120), -1.3, 0), 1.0, method="multigrid", **QUIET)


def test_what_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("signcem.pipeline.solve.multigrid.machine_memory", lambda: 10**6)
    with pytest.raises(InputError, match="multigrid needs"):
        signcem.run(np.ones((9, 9)), 1.0, method="multigrid", **QUIET)
