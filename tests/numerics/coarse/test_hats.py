from functools import reduce

import numpy as np
import pytest

from signcem import SolveError
from signcem.numerics.coarse.hats import BilinearSolver
from signcem.numerics.elements.scheme import Scheme
from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid

from ... import textbook
from ...samples import lossy, speckled
from ...textbook import assert_close


def solve(sigma, extent, coarse, b, neumann=(), dirichlet=0.0):
    grid = Grid(sigma.shape, extent, frozenset(neumann))
    u = np.full(grid.nodes.shape, dirichlet)
    u[grid.free.slices] = 0.0
    BilinearSolver(Problem(grid, sigma), Scheme(grid, coarse, 1, 1).cuts).solve(b, u)
    return u


def coarse_functions(shape, coarse, neumann):
    """Dense columns, from the formula for a hat."""
    lines = []
    for name, n, c in zip("zyx"[-len(shape) :], shape, coarse, strict=True):
        at, x = [-1, *(k * n // c for k in range(c + 1)), n + 1], np.arange(n + 1)[:, None]
        left, top, right = np.array([at[:-2], at[1:-1], at[2:]])
        hats = np.minimum((x - left) / (top - left), (right - x) / (right - top)).clip(0)
        lines.append(hats[:, f"{name}0" not in neumann : c + (f"{name}1" in neumann)])
    return reduce(np.kron, lines)


@pytest.mark.parametrize(
    ("shape", "extent", "coarse", "neumann"),
    [
        ((12, 12), (1.0, 1.0), (4, 4), ()),
        ((11, 17), (2.0, 1e-1), (3, 5), ("y0", "x1")),
        ((7, 9), (1.0, 1.0), (1, 4), ("y0", "y1")),
        ((7, 8, 9), (1.0, 2.0, 3.0), (2, 3, 4), ("z1",)),
    ],
)
def test_is_the_galerkin_solution(shape, extent, coarse, neumann):
    sigma, b = speckled(shape), np.random.default_rng(0).standard_normal(np.add(shape, 1))
    a, p = (
        textbook.stiffness(sigma, np.divide(extent, shape)),
        coarse_functions(shape, coarse, neumann),
    )
    expected = p @ np.linalg.solve(p.T @ (a @ p), p.T @ b.ravel())
    assert_close(solve(sigma, extent, coarse, b, neumann).ravel(), expected, 1e-11)


def test_is_the_galerkin_solution_with_loss_a_robin_face_and_a_periodic_axis():
    fields, extent, robin = lossy((11, 17)), (1.0, 1.5), {"y0": 5j}
    grid = Grid((11, 17), extent, robin=tuple(robin.items()), periodic=frozenset("x"))
    b, u = np.random.default_rng(0).standard_normal((12, 18)) + 1j, np.zeros((12, 18), complex)
    BilinearSolver(Problem(grid, **fields), Scheme(grid, (3, 5), 1, 1).cuts).solve(b.copy(), u)

    hats = coarse_functions((11, 17), (3, 5), ("y0", "x0", "x1")).reshape(-1, 3, 6)
    hats[..., 0] += hats[..., -1]
    p, a = hats[..., :-1].reshape(-1, 15), textbook.operator(extent=extent, robin=robin, **fields)
    expected = (p @ np.linalg.solve(p.T @ (a @ p), p.T @ b.ravel())).reshape(u.shape)
    assert_close(u[:, :-1], expected[:, :-1], 1e-11)


def test_one_cell_per_element_gives_the_pixel_grid_solution():
    sigma, extent = speckled((6, 7)), (1.0, 1.5)
    b = textbook.mass(np.ones(sigma.shape), np.divide(extent, sigma.shape)) @ np.ones(7 * 8)
    u = solve(sigma, extent, sigma.shape, b.reshape(7, 8))
    assert_close(u, textbook.solve(sigma, extent, 1.0), 1e-11)


@pytest.mark.parametrize("coarse", [(1, 1), (3, 4)])
def test_bilinear_boundary_data_is_reproduced(coarse):
    x, y = textbook.node_coordinates((10, 13), (1.0, 2.0))
    exact = 1 + x - 2 * y + x * y
    u = solve(np.full((10, 13), -3.0), (1.0, 2.0), coarse, np.zeros(x.shape), dirichlet=exact)
    assert_close(u, exact, 1e-12)


def test_converges_at_second_order():
    x, y = textbook.node_coordinates((64, 64), (1.0, 1.0))
    exact = np.sin(np.pi * x) * np.sin(np.pi * y)
    b, counts = 2 * np.pi**2 * exact / 64**2, [4, 8, 16]
    errors = [
        np.linalg.norm(solve(np.ones((64, 64)), (1.0, 1.0), (c, c), b) - exact) for c in counts
    ]
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-2, abs=0.1)


def test_a_coarse_matrix_that_cancels_is_singular():
    sigma = np.repeat([1.0, -1.0], 32).reshape(8, 8)
    with pytest.raises(SolveError, match="Q1 matrix"):
        solve(sigma, (1.0, 1.0), (4, 4), np.ones((9, 9)))
