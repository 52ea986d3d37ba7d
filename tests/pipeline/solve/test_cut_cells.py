"""Fields and effective values with `smooth` and `coarsen`, against exact answers."""

import itertools

import numpy as np
import pytest

import signcem
from signcem import InputError, SigncemWarning
from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid
from signcem.numerics.media.laminates import laminated
from tests import textbook
from tests.samples import combinations, expects_doubts, slow
from tests.textbook import assert_close

METHODS = "fourier", "multiscale", "multigrid", "direct"
SILVER = (-7.0 + 0.2j) / 2.25  # near 451 nm, in glass


def ball(size, dim=2, fill=0.1):
    radius = (fill / np.pi * (1 if dim == 2 else 0.75)) ** (1 / dim)
    centre = np.reshape([0.513, 0.479, 0.507][:dim], (dim,) + (1,) * dim)
    return (((np.indices((size,) * dim) + 0.5) / size - centre) ** 2).sum(axis=0) < radius**2


def rayleigh(x, fill):
    """The square array of discs of σ = x in 1."""
    beta = (x - 1) / (x + 1)
    return 1 + 2 * fill / (1 / beta - fill - 0.305827 * beta * fill**4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_cut_cell_has_the_energy_of_its_laminate(dim):
    """The jump a of the gradient is found by making that energy stationary."""
    random, spacing = np.random.default_rng(dim), (0.7, 1.0, 1.6)[:dim]
    f, sigma, u = 0.3, np.array([2.0, -5.0 + 1j]), random.standard_normal((2,) * dim)
    n = random.standard_normal(dim)
    n /= np.linalg.norm(n)
    kind = [("fractions", "f8", (2,)), ("normal", "f8", (dim,))]
    cuts = np.array([((1 - f, f), n[::-1])], kind).reshape((1,) * dim)
    ours = Problem(Grid((1,) * dim, spacing), laminated(cuts, sigma)).form(u, u)

    g = textbook.gradient([0.5] * dim, spacing) @ u.ravel()
    a = (sigma[0] - sigma[1]) * (g @ n) / (f * sigma[0] + (1 - f) * sigma[1])
    sides = g - f * a * n, g + (1 - f) * a * n
    energy = (1 - f) * sigma[0] * (sides[0] @ sides[0]) + f * sigma[1] * (sides[1] @ sides[1])
    points = itertools.product(0.5 + np.array([-1, 1]) * (0.1 / 12) ** 0.5, repeat=dim)
    hourglass = np.mean(
        [np.sum((textbook.gradient(p, spacing) @ u.ravel() - g) ** 2) for p in points]
    )
    assert ours == pytest.approx((energy + sigma @ [1 - f, f] * hourglass) * np.prod(spacing))


@expects_doubts
def test_a_silver_disc_absorbs_as_rayleigh_says():
    disc, options = ball(64), {"periodic": True, "progress": False}
    sigma, exact = np.where(disc, SILVER, 1.0), rayleigh(SILVER, disc.mean())
    stairs, smooth = (
        signcem.effective_coefficient(sigma, smooth=smooth, **options) for smooth in (False, True)
    )
    assert smooth.imag == pytest.approx(exact.imag, rel=0.15)
    assert smooth.real == pytest.approx(exact.real, rel=0.01)
    assert stairs.imag > 2 * exact.imag


@pytest.mark.parametrize(
    ("inside", "method"),
    combinations(
        [SILVER, -10.0, 1e3, 0.0], METHODS, usual=lambda x, m: x == SILVER and m == "fourier"
    ),
)
@expects_doubts
def test_every_method_solves_the_same_cut_cells(inside, method, run):
    sigma = np.where(ball(48, fill=0.2), inside, 1.0)
    faces = {"boundary": {"x0": 1.0}, "periodic": "y", "coarsen": 2}
    exact = signcem.solve_direct(sigma, **faces)
    solution = run(sigma, tol=1e-7, method=method, **faces)
    assert solution.u.shape == (25, 25)
    assert_close(solution.u, exact.u, 1e-5)
    assert solution.face_flux["x1"] == pytest.approx(exact.flux[..., 0].mean(), rel=1e-5)


@pytest.mark.parametrize("values", [[1.0, -10.0, 1.0], [1.0, -4.0, 30.0], [1.0, SILVER, 3 + 1j]])
def test_the_fourier_method_takes_few_steps_with_its_jumps(values):
    """With a coat, some cells hold three phases."""
    sigma = np.choose(ball(64, fill=0.1) * 1 + ball(64, fill=0.13), np.take(values, [0, 2, 1]))
    options = {"coarsen": 2, "neumann": "y0", "boundary": {"x0": 1j}}
    solution = signcem.run(sigma, 1.0, method="fourier", tol=1e-8, progress=False, **options)
    assert_close(solution.u, signcem.solve_direct(sigma, 1.0, **options).u, 1e-6)
    assert solution.iterations < 600


@pytest.mark.slow
def test_a_sphere_without_loss():
    sphere, options = ball(32, 3), {"periodic": True, "check": False, "progress": False}
    fill, x = sphere.mean(), -10.0
    exact = (
        3 * fill / ((x + 2) / (x - 1) - fill - 1.3045 * fill ** (10 / 3) * (x - 1) / (x + 4 / 3))
    )
    found = signcem.effective_coefficient(np.where(sphere, x, 1.0), smooth=True, **options)
    assert found - 1 == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("cutting", [{"smooth": True}, {"coarsen": 3}, slow({"coarsen": 6})])
def test_layers_stay_exact(cutting):
    row = np.array([1.0, -3 + 1j, 1, 1, 7, 7, -3 + 1j, 1, 1, 1, 7, 1])
    found = signcem.effective_tensor(np.tile(row, (6, 1)), tol=1e-9, progress=False, **cutting)
    assert_close(found, np.diag([1 / np.mean(1 / row), row.mean()]), 1e-9)


def test_a_mean_that_cancels_is_moved_off_its_pole():
    row = np.array([1.0, 1, 1, -1 / 3, 1, 1, 1, 1])  # the first coarse cell has no resistance
    sigma, options = np.tile(row, (4, 1)), {"coarsen": 4, "check": False, "progress": False}
    found = signcem.effective_coefficient(sigma, method="direct", **options)
    assert found == pytest.approx(1 / np.mean(1 / row), rel=2e-4)


def test_an_insulator_keeps_its_pixels_and_coarsen_warns_of_it():
    sigma, options = 1.0 * ~ball(16), {"progress": False, "check": False}
    sigma[:, 2] = 0.0
    assert signcem.effective_coefficient(sigma, smooth=True, **options) == 0.0
    with pytest.warns(SigncemWarning, match="may close gaps"):
        signcem.effective_coefficient(sigma, coarsen=2, **options)


def test_a_high_contrast_warns_that_pixels_are_better():
    sigma, options = np.where(ball(32), 1e5, 1.0), {"periodic": True, "check": False}
    stairs = signcem.effective_coefficient(sigma, progress=False, **options)
    with pytest.warns(SigncemWarning, match="nearer the truth"):
        smooth = signcem.effective_coefficient(sigma, smooth=True, progress=False, **options)
    exact = rayleigh(1e5, ball(32).mean())
    assert abs(stairs - exact) < abs(smooth - exact)


@pytest.mark.parametrize(
    ("sigma", "is_advised"),
    [
        (np.where(ball(12), SILVER, 1.0), True),
        ({"xx": np.where(ball(12), SILVER, 1.0), "yy": np.where(ball(12), SILVER, 1.1)}, False),
        (np.where(np.indices((6, 6)).sum(axis=0) % 2, 1e3j, 1.0), False),
    ],
)
def test_smooth_is_advised_only_where_it_can_help(sigma, is_advised):
    with pytest.warns(SigncemWarning) as caught:
        signcem.effective_coefficient(sigma, progress=False)
    (said,) = (text for each in caught if "do not resolve" in (text := str(each.message)))
    assert ("--smooth" in said) == is_advised


def test_a_single_cell_is_not_its_own_check():
    with pytest.warns(SigncemWarning, match="no check on a coarser grid"):
        signcem.effective_coefficient(1.0 + ball(8), coarsen=8, progress=False)


def test_the_check_is_a_grid_twice_as_coarse():
    sigma, options = np.where(ball(12), SILVER, 1.0), {"periodic": True, "progress": False}
    coarser = signcem.effective_coefficient(sigma, coarsen=2, check=False, **options)
    with pytest.warns(SigncemWarning, match="twice as coarse") as caught:
        signcem.effective_coefficient(sigma, smooth=True, **options)
    assert f"{coarser:.4g}" in str(caught[0].message)


def test_loads_may_lie_on_the_picture():
    random, sigma = np.random.default_rng(0), np.where(ball(12), 5.0, 1.0)
    cells, reaction, side = random.random((12, 12)), random.random((12, 12)), random.random(13)
    means = cells.reshape(4, 3, 4, 3).mean(axis=(1, 3))
    options = {"coarsen": 3, "reaction": reaction}
    ours = signcem.solve_direct(sigma, cells, boundary={"x0": side}, **options)
    assert_close(
        ours.u, signcem.solve_direct(sigma, means, boundary={"x0": side[::3]}, **options).u, 1e-13
    )
    uniform = signcem.solve_direct(sigma, 1.0, neumann="x0,x1,y0,y1", **options).u
    integral = reaction.reshape(4, 3, 4, 3).mean(axis=(1, 3))
    assert (textbook.mass(integral, (0.25, 0.25)) @ uniform.ravel()).sum() == pytest.approx(1.0)


def test_a_store_holds_the_cut_cells(build, tmp_path):
    sigma = np.where(ball(32), 50.0, 1.0)
    build(sigma, tmp_path, coarsen=2)
    solution = signcem.open_basis(tmp_path).solve(1.0, tol=1e-9)
    assert_close(solution.u, signcem.solve_direct(sigma, 1.0, coarsen=2).u, 1e-7)
    with pytest.raises(signcem.StoreError, match="its smooth is True, not False"):
        build(sigma[::2, ::2], tmp_path)


@pytest.mark.parametrize(
    ("sigma", "options", "message"),
    [
        (np.arange(1.0, 17).reshape(4, 4), {"smooth": True}, "a few phases"),
        ({"xx": np.ones((4, 4)), "yy": 2}, {"coarsen": 2}, "not tensors"),
        (np.ones((4, 7)), {"coarsen": 2}, r"Crop it to \(4, 6\)"),
        (np.ones((4, 4)), {"coarsen": 1.5}, "whole number"),
        (np.ones((4, 4)), {"smooth": "yes"}, "True or False"),
        (np.ones((4, 4)), {"smooth": True, "subdivide": 2}, "keeps the pixels' staircase"),
    ],
)
def test_what_cannot_be_cut_is_refused(sigma, options, message):
    with pytest.raises(InputError, match=message):
        signcem.effective_coefficient(sigma, progress=False, **options)


def test_nearly_opposite_phases_warn():
    with pytest.warns(SigncemWarning, match="opposite σ to within 2%"):
        signcem.solve_direct(np.where(ball(12), -1.001, 1.0), 1.0, smooth=True)


def test_a_smooth_spectrum_warns_of_a_high_contrast():
    options = {"smooth": True, "check": False, "progress": False}
    with pytest.warns(SigncemWarning, match="contrast is above 500 at 900 nm"):
        signcem.spectrum(1 * ball(12), {0: 1.0, 1: lambda nm: nm + 1j}, [400, 900], **options)
