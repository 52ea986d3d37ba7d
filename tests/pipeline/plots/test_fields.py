import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from signcem.numerics.errors import InputError
from signcem.numerics.media.models import square
from signcem.pipeline.plots.fields import (
    PLOT_FORMATS,
    Plot,
    draw_field,
    draw_medium,
    plot_solution,
    save_figure,
)
from signcem.pipeline.plots.planes import central_cell
from tests.samples import combinations

JPEG = b"\xff\xd8"
SIGNATURES = {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml", "jpg": JPEG, "jpeg": JPEG}


@pytest.fixture
def ax():
    return Figure(figsize=(3, 3)).subplots()


def rendered(ax, *points):
    """The red, green and blue of the finished picture at each point (x, y)."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    columns, rows = ax.transData.transform(points).astype(int).T
    return np.asarray(canvas.buffer_rgba())[-1 - rows, columns, :3].astype(int)


def labels(colorbar):
    ticks = sorted(colorbar.ax.get_yticklabels(), key=lambda label: label.get_position()[1])
    return [label.get_text() for label in ticks]


@pytest.mark.parametrize("negative", [-1e-3, -1e3])
def test_row_zero_is_at_the_bottom_and_signs_stand_out_at_any_contrast(ax, negative):
    draw_medium(ax, np.array([[1.0, negative], [1.0, 1.0]]), (2.0, 4.0))
    inclusion, *matrix = rendered(ax, (3, 0.5), (1, 0.5), (1, 1.5), (3, 1.5))
    assert inclusion[2] - inclusion[0] > 80
    assert all(red - blue > 30 for red, _, blue in matrix)
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 4), (0, 2))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")


def test_each_phase_is_labelled_in_its_own_colour(ax):
    colorbar = draw_medium(ax, np.array([[-1000.0, -0.05, 1.0, 10.0]]), (1.0, 4.0))
    (image,) = ax.images
    colours = image.to_rgba(image.get_array())[0]
    assert labels(colorbar) == ["−1000", "−0.05", "1", "10"]
    assert np.array_equal(colours, image.to_rgba(np.sort(colorbar.get_ticks())))
    assert len(np.unique(colours, axis=0)) == 4


@pytest.mark.parametrize("sign", [1, -1])
def test_a_continuum_darkens_with_every_decade(ax, sign):
    draw_medium(ax, sign * np.logspace(-18, -10, 9)[None], (3.0, 9.0))
    brightness = rendered(ax, *[(i + 0.5, 1.5) for i in range(9)]).sum(axis=1)
    assert (np.diff(brightness) < -20).all()


@pytest.mark.parametrize(
    ("low", "high", "limits"), [(-1, 5, (-5, 5)), (2, 3, (2, 3)), (0, 0, (-1, 1))]
)
def test_signed_fields_are_centred_on_zero(ax, low, high, limits):
    draw_field(ax, np.linspace(low, high, 9).reshape(3, 3), (1.0, 1.0))
    assert ax.images[0].get_clim() == limits


def test_nodes_are_drawn_at_their_coordinates(ax):
    draw_field(ax, np.tile([-1.0, 0.0, 1.0, 2.0], (3, 1)), (2.0, 3.0))
    left, zero, right = rendered(ax, (0.5, 1), (1, 1), (1.5, 1))
    assert zero.min() > 235
    assert left[2] > left[0] + 20
    assert right[0] > right[2] + 20


def test_a_large_field_is_sampled_from_end_to_end(ax):
    draw_field(ax, np.tile(np.linspace(1, 2, 5001), (3, 1)), (1.0, 1.0))
    drawn = ax.images[0].get_array()
    assert drawn.shape[1] < 2000
    assert (drawn[0, 0], drawn[0, -1]) == (1, 2)


def test_a_volume_is_shown_as_three_slices_of_each():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(5, 7, 9))
    panels = plot_solution(u, rng.normal(size=(4, 6, 8)), (2.0, 3.0, 4.0)).axes[:6]
    cuts = ["z = 1", "y = 1.5", "x = 2"]
    assert [ax.get_title() for ax in panels] == [f"{f} at {cut}" for f in "σu" for cut in cuts]
    assert [ax.get_ylabel() + ax.get_xlabel() for ax in panels] == ["yx", "zx", "zy"] * 2
    assert [(ax.get_ylim()[1], ax.get_xlim()[1]) for ax in panels] == [(3, 4), (2, 4), (2, 3)] * 2
    for ax, expected in zip(panels[3:], (u[2], u[:, 3], u[:, :, 4]), strict=True):
        assert np.array_equal(ax.images[0].get_array(), expected)


def test_slices_leave_the_middle_only_to_meet_an_inclusion():
    assert central_cell(np.ones((4, 6, 8))) == (2, 3, 4)
    sigma = square(size=16, dim=3, periods=2).sigma
    assert central_cell(sigma) == (10, 10, 10)


@pytest.mark.parametrize("extension", combinations(PLOT_FORMATS, usual=lambda kind: kind == "png"))
def test_the_extension_picks_the_format(tmp_path, extension):
    path = tmp_path / f"u.{extension}"
    plot_solution(np.eye(3), np.ones((2, 2)), (1.0, 1.0), path)
    assert path.read_bytes().startswith(SIGNATURES[extension])
    assert list(tmp_path.iterdir()) == [path]


def test_an_unknown_extension_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"u\.bmp.*\.png"):
        save_figure(Figure(), tmp_path / "u.bmp")


def test_a_failed_drawing_leaves_the_old_file(tmp_path):
    path = tmp_path / "u.svg"
    path.write_text("old")
    figure = Figure()
    figure.text(0, 0, r"$\unknown$")
    with pytest.raises(ValueError, match="unknown"):
        save_figure(figure, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_notebook_gets_a_picture_without_pyplot():
    figure = plot_solution(np.eye(3), np.ones((2, 2)), (1.0, 1.0))
    assert Image.open(io.BytesIO(figure._repr_png_())).format == "PNG"
    assert figure.canvas.manager is None


def test_show_hands_the_figure_to_pyplot(monkeypatch):
    shown = []
    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure = Plot()
    figure.show()
    pyplot.close(figure)
    assert shown == [figure]


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_an_insulator_is_grey(ax, factor):
    colorbar = draw_medium(ax, factor * np.array([[0, -2], [1e-9, 1]]), (2.0, 2.0))
    insulator, *others = rendered(ax, (0.5, 0.5), (1.5, 0.5), (0.5, 1.5), (1.5, 1.5))
    assert np.ptp(insulator) == 0
    assert all(np.ptp(colour) > 30 for colour in others)
    assert labels(colorbar) == ["−2", "0", "1e-09", "1"]


@pytest.mark.parametrize("cells", [(4, 6), (4, 6, 5)])
@pytest.mark.parametrize("slope", [0j, 3 + 4j])
def test_a_complex_solution_shows_its_enhancement(cells, slope):
    extent = (1.0, 2.0, 3.0)[: len(cells)]
    axes = [np.linspace(0, side, n + 1) for side, n in zip(extent, cells, strict=True)]
    u = slope * sum(np.meshgrid(*axes, indexing="ij"))
    figure = plot_solution(u, np.full(cells, slope), extent)
    shown = {ax.get_title().split(" at ")[0]: ax.images[0] for ax in figure.axes if ax.images}
    assert list(shown) == ["Re σ", "Re u", "|u|", "|∇u|²"]
    assert np.allclose(shown["|∇u|²"].get_array(), len(cells) * abs(slope) ** 2)
    assert np.allclose(0.6 * shown["|u|"].get_array(), shown["Re u"].get_array())
