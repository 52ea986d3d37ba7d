"""The picture of the flux."""

import tracemalloc

import numpy as np
import pytest
from PIL import Image

import signcem
from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid
from signcem.pipeline.plots import fields
from signcem.pipeline.solve.solution import plot_flux

BETWEEN_PLATES = {"neumann": "y0,y1", "boundary": {"x0": 1.0}}


def drawn(figure):
    return [ax.images[0].get_array() for ax in figure.axes if ax.get_title().startswith("Flux")]


@pytest.mark.parametrize("middle", [-0.1, -10 + 2j, 1e20])
def test_layers_in_series_carry_the_same_flux(middle):
    sigma = np.tile([1, 1, middle, middle, 1, 1], (4, 1))
    (image,) = drawn(plot_flux(signcem.solve_direct(sigma, **BETWEEN_PLATES)))
    assert np.allclose(image, 1 / abs(np.mean(1 / sigma)))


def test_a_blocked_medium_has_no_flux_and_its_insulator_is_masked(tmp_path):
    sigma = np.tile([1.0, 1, 0, 1, 1], (4, 1))
    (image,) = drawn(plot_flux(signcem.solve_direct(sigma, **BETWEEN_PLATES), tmp_path / "a.png"))
    assert (image.mask == (sigma == 0)).all()
    assert image.max() < 1e-12


def test_slices_are_those_of_the_whole_flux():
    sigma = np.random.default_rng(0).uniform(1, 9, (4, 5, 7))
    solution = signcem.solve_direct(sigma, 1.0, extent=(1, 3, 2))
    whole = np.linalg.norm(solution.flux, axis=-1)
    expected = whole[2], whole[:, 2], whole[:, :, 3]
    for image, layer in zip(drawn(plot_flux(solution)), expected, strict=True):
        assert np.allclose(image, layer)


def test_a_volume_is_drawn_without_an_array_of_its_size():
    n = 300
    sigma, u = (np.broadcast_to(np.arange(1.0, m + 1), (m, m, m)) for m in (n, n + 1))
    tracemalloc.start()
    fields.plot_flux(Problem(Grid(sigma.shape, (1.0,) * 3), sigma), [u])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sigma.nbytes / 4


def test_effective_draws_the_flux_of_each_axis(cli, monkeypatch):
    figures, save = [], fields.save_figure
    monkeypatch.setattr(fields, "save_figure", lambda *args: (figures.append(args[0]), save(*args)))
    sigma = np.tile([1.0, 3.0], (2, 1))
    np.save("layers.npy", sigma)
    cli("effective layers.npy --axis all --plot flux.png")
    (across,), (along,) = map(drawn, figures)
    assert np.allclose(across, 1.5)
    assert np.allclose(along, sigma)
    with Image.open("flux-y.png") as picture:
        assert picture.format == "PNG"
