"""A spectrum's files, its picture and its progress."""

import numpy as np
import pytest
from scipy.io import loadmat

import signcem
from benchmarks.smooth import ball
from signcem import InputError
from tests.pipeline.spectra.test_values import GOLD, labels

pytestmark = pytest.mark.filterwarnings("ignore::signcem.SigncemWarning")
UNSORTED = [700.0, 400.0, 900.0, 500.0]


def spectrum(metal=GOLD, **options):
    options = {"progress": False, **options}
    return signcem.spectrum(labels((8, 10), 2), {0: 2.1, 1: metal}, UNSORTED, **options)


@pytest.mark.parametrize("options", [{}, {"periodic": True}, {"check": False}, {"smooth": True}])
def test_files_hold_every_digit(tmp_path, options):
    found = spectrum(**options)
    for name in ("s.npz", "s.mat", "s.CSV"):
        found.save(tmp_path / name)
    with np.load(tmp_path / "s.npz") as npz:
        for arrays in (npz, loadmat(tmp_path / "s.mat", squeeze_me=True)):
            for key in ("wavelengths", "values", "error", "by_volumes", "coarser", "index"):
                assert np.array_equal(arrays.get(key), getattr(found, key))
    table = np.genfromtxt(tmp_path / "s.CSV", delimiter=",", names=True)
    assert table["wavelength_nm"].tolist() == UNSORTED
    assert np.array_equal(table["error"], found.error)
    places = {"_xx": (0, 0), "_xy": (0, 1), "_yy": (1, 1)} if "periodic" in options else {"": ()}
    assert table.dtype.names[1 + 2 * len(places)] == "error"
    last, suffix = ((1,), "_yy") if "periodic" in options else ((), "")
    assert np.array_equal(table[f"n{suffix}"] + 1j * table[f"k{suffix}"], found.index[:, *last])
    assert np.array_equal(table[f"absorption_per_um{suffix}"], found.absorption[:, *last])
    checks = ("volumes_", found.by_volumes), ("coarser_", found.coarser)
    for prefix, values in (("", found.values), *checks):
        for name, place in places.items() if values is not None else ():
            read = table[f"{prefix}re{name}"] + 1j * table[f"{prefix}im{name}"]
            assert np.array_equal(read, values[:, *place])


def test_bad_paths_are_refused(tmp_path):
    found = spectrum(check=False)
    for write in (found.save, found.plot):
        with pytest.raises(InputError, match="unknown extension"):
            write(tmp_path / "s.vti")
    assert not any(tmp_path.iterdir())


def test_the_picture_is_in_the_order_of_wavelength(tmp_path):
    found, order = spectrum(), np.argsort(UNSORTED)
    for panel, part in zip(found.plot(tmp_path / "s.png").axes, (np.real, np.imag), strict=True):
        for line, values in zip(panel.lines, (found.values, found.by_volumes), strict=False):
            assert np.array_equal(line.get_xydata().T, [sorted(UNSORTED), part(values)[order]])
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "names"),
    [({"axis": "all"}, ["xx", "yy"]), ({"periodic": True}, ["xx", "yy", "xy"])],
)
def test_the_picture_names_entries_and_marks_where_there_is_no_bound(options, names):
    figure = spectrum(lambda nm: (610 - nm) / 10, check=False, **options).plot()
    assert [text.get_text() for text in figure.legends[0].texts] == [*names, "no error bound"]
    (band,) = figure.axes[1].patches
    corners = band.get_patch_transform().transform(band.get_path().vertices)
    assert (corners[:, 0].min(), corners[:, 0].max()) == (600, 900)


def test_the_picture_shades_what_is_not_resolved_and_shows_equal_curves():
    disc, metal = ball(2, 24, (0, 0)), lambda nm: np.where(nm < 610, 3.0, -3 + 0.3j)
    found = signcem.spectrum(disc, {0: 2.1, 1: metal}, UNSORTED, periodic=True, progress=False)
    figure = found.plot()
    names = ["xx", "yy", "finite volumes", "smooth surfaces", "not resolved"]
    assert [text.get_text() for text in figure.legends[0].texts] == names
    (band,), (xx, yy, *_) = figure.axes[1].patches, figure.axes[1].lines
    corners = band.get_patch_transform().transform(band.get_path().vertices)
    assert (corners[:, 0].min(), corners[:, 0].max()) == (600, 900)
    assert xx.get_linewidth() > 2 * yy.get_linewidth()


@pytest.mark.parametrize("axis", ["x", "all"])
def test_the_index_and_absorption_of_one_material(axis):
    indices = np.array([1.5, 0.2 + 3j, 2j, 1 + 1e-3j])
    material = dict(zip(UNSORTED, indices**2, strict=True))
    given = np.zeros((4, 4)), {0: np.vectorize(material.get)}, UNSORTED
    found = signcem.spectrum(*given, axis=axis, progress=False)
    assert found.index.shape == found.absorption.shape == ((4,) if axis == "x" else (4, 2))
    assert np.allclose(found.index.T, indices)
    assert np.allclose(found.absorption.T, [0, 4 * np.pi * 3 / 0.4, 8 * np.pi / 0.9, 8e-3 * np.pi])


def test_progress_counts_steps(capsys):
    spectrum(progress=True, check=False)
    assert " steps, worst error " in capsys.readouterr().err
