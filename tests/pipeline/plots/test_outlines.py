"""Pictures of cut cells and of tensors."""

import numpy as np
import pytest

import signcem
from signcem.pipeline.plots.outlines import without_hourglass
from signcem.pipeline.solve.solution import plot_flux


def panels(figure):
    return {ax.get_title(): ax for ax in figure.axes if ax.images}


def image(figure, title):
    ax = next(ax for name, ax in panels(figure).items() if name.startswith(title))
    return ax.images[0].get_array()


def radii(size, dim=2):
    return np.sqrt(sum(np.ix_(*[((np.arange(size) + 0.5) / size - 0.5) ** 2] * dim)))


def between_plates(sigma, **options):
    walls = [f"{axis}{end}" for axis in "yz"[: sigma.ndim - 1] for end in (0, 1)]
    return signcem.solve_direct(sigma, neumann=walls, boundary={"x0": 1.0}, **options)


def test_the_outline_is_finer_than_the_cells():
    sigma = np.select([radii(192) < 0.2, radii(192) < 0.35], [-10 + 1j, 5], 2.0)
    shades = image(between_plates(sigma, coarsen=8).plot(), "Re σ")
    r = radii(len(shades))
    assert len(np.unique(shades)) == 3
    for low, high in ((0, 0.2), (0.2, 0.35), (0.35, 1)):
        assert np.ptp(shades[(low + 0.25 / 24 < r) & (r < high - 0.25 / 24)]) == 0


@pytest.mark.parametrize("dim", [2, 3])
def test_each_side_of_a_cut_layer_has_its_own_gradient(dim):
    line = np.where((np.arange(32) > 8) & (np.arange(32) < 22), -3 + 1j, 2)
    solution = between_plates(np.broadcast_to(line, (8,) * (dim - 1) + (32,)), coarsen=4)
    flux, figure = 1 / abs(np.mean(1 / line)), plot_flux(solution)
    assert np.allclose(image(figure, "Flux"), flux)
    squares = image(figure, "|∇u|²")
    in_metal = np.isclose(squares, flux**2 / 10)
    assert (in_metal | np.isclose(squares, flux**2 / 4)).all()
    assert in_metal.mean() == pytest.approx(13 / 32, abs=0.02)


def test_a_disc_at_resonance_has_no_checkers():
    solution = between_plates(np.where(radii(32) < 0.25, -3 + 0.2j, 2.1), smooth=True)

    def checkers(values):
        mixed = np.diff(np.diff(values, 2, axis=0), 2, axis=1)  # 16 times that mode, if it is there
        return np.abs(mixed[radii(len(mixed)) > 0.35]).max()

    figure = plot_flux(solution)
    centres = image(figure, "Flux")[8::16, 8::16]
    assert checkers(centres) < checkers(np.linalg.norm(solution.flux, axis=-1)) / 10
    assert checkers(image(figure, "Re u")) < checkers(solution.u.real) / 10


def test_an_insulator_keeps_its_outline():
    with pytest.warns(signcem.SigncemWarning, match="may close gaps"):
        flux = image(plot_flux(between_plates(1.0 * (radii(96) > 0.3), coarsen=4)), "Flux")
    r = radii(len(flux))
    assert flux.mask[r < 0.29].all()
    assert not flux.mask[r > 0.31].any()


def test_a_coat_that_fills_no_cell_is_drawn_as_means():
    line = np.array([1.0] * 9 + [5.0] * 2 + [1.0] * 5)
    figure = between_plates(np.tile(line, (8, 1)), coarsen=4).plot()
    assert image(figure, "σ").shape == (2, 4)
    assert "Mean over each cut cell" in [ax.get_ylabel() for ax in figure.axes]


def test_the_filter_takes_out_hourglass_modes_and_keeps_slopes():
    z, y, x = np.indices((5, 6, 7))
    u = x + 2.0 * y + 3 * z
    assert np.array_equal(without_hourglass(u), u)
    noisy = u + (-1) ** (x + y) + (-1) ** (x + y + z)
    assert np.array_equal(without_hourglass(noisy)[:, 1:-1], u[:, 1:-1])


def test_a_tensor_shows_its_mean_and_its_direction():
    fibres = np.arange(8) >= np.full((8, 1), 4)
    sigma = {"xx": 1 + 2.0 * fibres, "yy": 1 + 2.0 * fibres, "xy": -2.0 * fibres}
    solution = signcem.solve_direct(sigma, 1.0)
    figure = plot_flux(solution)
    assert any("Mean of the tensor's diagonal" in ax.get_ylabel() for ax in figure.axes)
    assert any(
        [label.get_text() for label in ax.get_yticklabels()] == ["1", "3"] for ax in figure.axes
    )
    (strokes,) = panels(figure)["σ"].collections
    drawn = ~strokes.Umask
    assert np.array_equal(drawn, strokes.X > 0.5)
    assert np.allclose(strokes.U[drawn], -strokes.V[drawn])
    assert np.allclose(image(figure, "Flux"), np.linalg.norm(solution.flux, axis=-1))
