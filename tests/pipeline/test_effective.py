"""The effective coefficient."""

from functools import partial

import numpy as np
import pytest

import signcem

from ..samples import expects_doubts, slow, speckled, stamps

ROCK = {0: -0.01, 255: 1.0}


@pytest.fixture
def multiscale(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return partial(signcem.effective_coefficient, client=client, progress=False, check=False)


@pytest.fixture(params=["multiscale", "fourier", "direct"])
def effective(request, multiscale):
    if request.param == "multiscale":
        return multiscale
    return partial(multiscale, client=None, method=request.param)


@pytest.mark.parametrize(("shape", "value"), [((10, 23), -3e-15), ((4, 5, 7), 4.5)])
def test_uniform_medium_gives_its_own_value(shape, value, effective):
    found = effective(np.full(shape, value), "all", extent=(1e-6, 2e-6, 5e-6)[: len(shape)])
    assert found == pytest.approx(dict.fromkeys("xyz"[: len(shape)], value), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("shape", "across"), [((40, 21), "y"), slow((17, 40), "x"), ((10, 4, 5), "z")]
)
def test_laminate_gives_the_two_means(shape, across, effective):
    axis = len(shape) - 1 - "xyz".index(across)
    layers = np.repeat([1.0, -0.1, 5.0, -20.0], np.array([3, 1, 4, 2]) * shape[axis] // 10)
    sigma = np.ones(shape) * layers.reshape(-1, *[1] * (len(shape) - 1 - axis))
    expected = dict.fromkeys("xyz"[: len(shape)], layers.mean()) | {across: 1 / np.mean(1 / layers)}
    assert effective(sigma, "all") == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("conductor", [slow(1.0), -4e-12])
def test_wall_gives_zero_or_a_tiny_number_of_the_right_sign(conductor, effective):
    sigma = np.full((24, 40), conductor)
    sigma[:, 17:20] = 0
    assert effective(sigma) == 0
    sigma[:, 17:20] = 1e-9 * conductor
    value = effective(sigma)
    assert value == pytest.approx(1 / np.mean(1 / sigma), rel=1e-6, abs=0)
    assert 0 < value / conductor < 1e-7


def test_single_row_is_a_chain_of_resistors(effective):
    sigma = speckled((1, 40))
    assert effective(sigma) == pytest.approx(1 / np.mean(1 / sigma), rel=1e-8)


def test_value_is_the_flux_of_the_direct_solution(effective):
    sigma = speckled((18, 25))
    faces = {"neumann": "x0,x1", "boundary": {"y0": 1}}
    flux = signcem.solve_direct(sigma, extent=(2, 5), **faces).face_flux["y1"]
    assert effective(sigma, "y", extent=(2, 5)) == pytest.approx(flux * 2 / 5, rel=1e-9)


def test_all_axes_keep_a_store_each(multiscale, tmp_path):
    sigma = speckled((12, 16))
    values = multiscale(sigma, "all", store="stores")
    before = stamps(tmp_path)
    assert multiscale(sigma, "y", store="stores/y.zarr") == pytest.approx(values["y"], rel=1e-12)
    assert stamps(tmp_path) == before


def test_all_axes_are_not_put_inside_a_store(multiscale, copy):
    before = stamps(copy)
    with pytest.raises(signcem.InputError, match="one store per axis"):
        multiscale(speckled((12, 16)), "all", store=copy)
    assert stamps(copy) == before


@expects_doubts
@pytest.mark.parametrize(
    ("name", "reading", "extent", "expected"),
    [
        slow("berea-slice.tif", {"phases": ROCK}, None, {"x": -1.13264936, "y": 0.134311971}),
        ("berea-cube.tif", {"phases": ROCK, "crop": ":32,:32,:32"}, None, {"z": 0.731454700}),
        slow(
            "three-phase.tiff",
            {"phases": {85: -0.05, 170: 1, 255: 10}, "crop": ":400,:600"},
            None,
            {"x": 0.0483153508},
        ),
        ("spe10-layer36.csv", {}, (2200, 1200), {"x": 0.533887205, "y": 0.295175930}),
    ],
)
def test_real_media_match_an_independent_implementation(name, reading, extent, expected, data):
    sigma = signcem.read_field(data / name, **reading)
    options = {"extent": extent, "check": False, "progress": False}
    options["tol"] = 1e-4  # the coefficient's error is of the order of its square
    found = {axis: signcem.effective_coefficient(sigma, axis, **options) for axis in expected}
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_real_pore_space_has_the_bracket_of_an_independent_implementation(data):
    sigma = signcem.read_field(data / "berea-cube.tif", {0: 1, 255: 0}, crop=":32,:40,:48")
    found = signcem.effective_bracket(sigma, "z", tol=1e-4, progress=False)
    assert found == pytest.approx((0.0201861647, 0.0252134256), rel=1e-7)
