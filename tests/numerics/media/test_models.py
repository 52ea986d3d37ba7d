import pickle

import numpy as np
import pytest
from scipy import ndimage

from signcem.numerics.errors import InputError
from signcem.numerics.media.models import (
    MODELS,
    cross,
    flat,
    gaussians,
    lens,
    metal,
    random,
    rough,
    square,
)


def picture(*rows):
    return np.array([[mark == "#" for mark in row] for row in rows])


@pytest.mark.parametrize(
    ("name", "negative"), [("square", -0.1), ("cross", -1000), ("flat", -1.01), ("random", -0.001)]
)
@pytest.mark.parametrize(("dim", "size"), [(2, 400), (3, 64)])
def test_defaults_are_the_papers(name, negative, dim, size):
    model = MODELS[name](dim=dim)
    assert model.sigma.shape == (size,) * dim
    assert np.unique(model.sigma).tolist() == [negative, 1.0]
    assert (model.exact is not None) == (name == "flat")


@pytest.mark.parametrize(
    ("model", "options", "share"),
    [
        (square, {}, 1 / 4),
        (square, {"periods": 20}, 1 / 4),
        (square, {"dim": 3}, 1 / 8),
        (cross, {}, 2 / 5 - 1 / 25),
        (cross, {"periods": 20}, 2 / 5 - 1 / 25),
        (cross, {"dim": 3, "size": 40}, 3 / 25 - 2 / 125),
        (flat, {}, 0.49),
    ],
)
def test_inclusions_fill_their_share(model, options, share):
    assert (model(**options).sigma < 0).mean() == pytest.approx(share)


def test_periodic_cells_are_centred():
    box = picture("....", ".##.", ".##.", "....")
    plus = picture("..#..", "..#..", "#####", "..#..", "..#..")
    assert np.array_equal(square(size=12, periods=3).sigma < 0, np.tile(box, (3, 3)))
    assert np.array_equal(cross(size=10, periods=2).sigma < 0, np.tile(plus, (2, 2)))


@pytest.mark.parametrize("dim", [2, 3])
def test_squares_stand_apart_and_crosses_join_up(dim):
    options = {"size": 50, "periods": 3, "dim": dim}
    assert ndimage.label(square(**options).sigma < 0)[1] == 3**dim
    assert ndimage.label(cross(**options).sigma < 0)[1] == 1


@pytest.mark.parametrize("dim", [2, 3])
def test_flat_solution_satisfies_the_equation_in_every_cell(dim):
    model = flat(size=10, dim=dim, gamma=0.33, positive=2.0, negative=-5.0)
    centres = (np.indices(model.sigma.shape)[::-1] + 0.5) / 10
    step = 0.01  # second differences are exact on cubics
    shifts = step * np.eye(dim).reshape(dim, dim, *[1] * dim)
    around = sum(model.exact(*(centres + d)) + model.exact(*(centres - d)) for d in shifts)
    laplacian = (around - 2 * dim * model.exact(*centres)) / step**2
    assert -model.sigma * laplacian == pytest.approx(model.source(*centres), abs=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_flat_solution_meets_the_interface_and_boundary_conditions(dim):
    exact = flat(size=10, dim=dim, gamma=0.33, positive=2.0, negative=-5.0).exact
    below, on, above = (exact(0.4, 0.3 + dy, *[0.6] * (dim - 2)) for dy in (-1e-7, 0, 1e-7))
    assert on == 0
    assert -5.0 * (on - below) / (2.0 * (above - on)) == pytest.approx(1, rel=1e-5)
    u = exact(*np.indices((11,) * dim)[::-1] / 10)
    assert not any(u.take([0, -1], axis).any() for axis in range(dim))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", [0, 1])
def test_random_scatters_a_seventh_of_the_box_clear_of_the_boundary(dim, seed):
    inside = random(dim=dim, seed=seed).sigma < 0
    assert 0.15 <= inside.mean() <= 0.17
    assert ndimage.label(inside)[1] >= 20
    assert not any(inside.take([0, -1], axis).any() for axis in range(dim))


def test_random_geometry_follows_the_seed_and_not_the_size():
    assert np.array_equal(random(size=100).sigma, random(size=400).sigma[::4, ::4])
    assert not np.array_equal(random(seed=1).sigma, random(seed=2).sigma)


def test_source_is_the_papers_four_bumps():
    x, y = np.random.default_rng(0).random((2, 20))
    centres = [(a, b) for a in (0.25, 0.75) for b in (0.25, 0.75)]
    bumps = sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.02) for a, b in centres)
    assert square().source(x, y) == pytest.approx(bumps / (0.02 * np.pi))


def test_source_stretches_over_a_box_given_in_array_order():
    x, y, z = np.random.default_rng(0).random((3, 20))
    assert gaussians((2, 3, 5))(5 * x, 3 * y, 2 * z) == pytest.approx(gaussians((1, 1, 1))(x, y, z))


def test_source_has_eight_unit_bumps_in_a_cube():
    centres = (np.indices((30, 30, 30)) + 0.5) / 30
    inside_the_cube = 0.99379**3  # each centre lies 2.5 standard deviations from three faces
    assert gaussians((1, 1, 1))(*centres).mean() == pytest.approx(8 * inside_the_cube, rel=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_models_can_be_sent_to_another_process(name):
    model = MODELS[name](size=100)
    assert pickle.loads(pickle.dumps(model)).source(0.3, 0.2) == model.source(0.3, 0.2)


@pytest.mark.parametrize("shape", [(100, 150), (20, 25, 30)])
def test_rough_is_two_noisy_phases_without_equal_cells(shape):
    sigma = rough(shape)
    noise = np.log(sigma / np.where(sigma < 0, -0.01, 1.0))
    assert sigma.shape == shape
    assert (sigma < 0).mean() == pytest.approx(0.2)
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.1), abs=0.003)
    assert len(np.unique(sigma)) == sigma.size
    assert np.array_equal(sigma, rough(shape, seed=0))
    assert not np.array_equal(sigma, rough(shape, seed=1))


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (square, {"dim": 4}, "dim must be 2 or 3"),
        (square, {"size": 40.5}, "size must be a whole number"),
        (square, {"periods": 0}, "periods must be a whole number"),
        (square, {"size": 20}, "cannot resolve 10 periods.*such as 40"),
        (cross, {"size": 40}, "cannot resolve 10 periods.*such as 100"),
        (cross, {"positive": 0}, "positive must be"),
        (cross, {"negative": -np.inf}, "negative must be"),
        (flat, {"negative": 1.01}, "below zero"),
        (flat, {"gamma": np.nan}, "gamma must"),
        (flat, {"size": 10, "gamma": 0.99}, "leave a row"),
        (random, {"seed": -1}, "seed must"),
        (rough, {"shape": (8,)}, "two or three axes"),
        (rough, {"shape": (8, 0)}, "each side"),
        (gaussians, {"extent": (1, 0)}, "positive lengths"),
    ],
)
def test_bad_values_are_named(function, options, message):
    with pytest.raises(InputError, match=message):
        function(**options)


@pytest.mark.parametrize(("dim", "share"), [(2, np.pi * 0.3**2), (3, 4 / 3 * np.pi * 0.3**3)])
def test_metal_repeats_a_centred_ball(dim, share):
    sigma = metal(dim=dim, size=60).sigma
    assert set(sigma.flat) == {2.1, -10.7 + 1.4j}
    assert np.mean(sigma != 2.1) == pytest.approx(share, rel=0.02)
    assert np.array_equal(sigma, np.flip(sigma.T))
    assert np.array_equal(metal(dim=dim, size=120, periods=2).sigma, np.tile(sigma, (2,) * dim))
    assert metal(dim=dim, size=8, negative=-3).sigma.dtype == float


@pytest.mark.parametrize(("dim", "size"), [(2, 16), (2, 21), (3, 10)])
def test_lens_has_a_unit_source_in_its_place(dim, size):
    point = (np.indices((size,) * dim)[::-1] + 0.5) / size
    shares = lens(dim=dim, size=size).source(*point) / size**dim
    assert shares.sum() == pytest.approx(1)
    assert [(shares * x).sum() for x in point] == pytest.approx([0.25, 0.5, 0.5][:dim])


@pytest.mark.parametrize("dim", [2, 3])
def test_metal_has_the_fill_that_is_asked_for(dim):
    assert (metal(dim=dim, size=60, fill=0.4).sigma.real < 0).mean() == pytest.approx(0.4, rel=0.01)
