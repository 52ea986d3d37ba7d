"""Complex values, read and written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from signcem.numerics.errors import InputError
from signcem.storage.files import parse_number, read_array, read_field, read_scan, write_solution

from . import savers
from .media import LABELS, SIGMA

LOSSY = SIGMA + 0.25j * LABELS
TABLE = np.array([[1 + 2j, -3.5 - 0.004j], [5, -6j]])


@pytest.mark.parametrize("text", ["-2+.5i", "(-2+0.5j)", " −2 + 5e-1I "])
def test_spellings_of_a_number(text):
    assert parse_number(text) == -2 + 0.5j


@pytest.mark.parametrize("text", ["", "1 2", "1+2", "pi", "a.npy", "1,5"])
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text)


@pytest.mark.parametrize(
    ("phases", "values"),
    [
        ("0=-10.7+1.4i,1-255=0", (-10.7 + 1.4j, 0)),
        ({0: np.complex64(2j), "1-255": "1-1j"}, (2j, 1 - 1j)),
        ({0: -625 + 0j, "1-255": 625, 300: 1j}, (-625.0, 625.0)),
    ],
)
def test_phases_are_complex_only_if_a_cell_is(tmp_path, phases, values):
    np.save(path := tmp_path / "a.npy", LABELS)
    assert_array_equal(read_field(path, phases), np.where(LABELS == 0, *values), strict=True)


@pytest.mark.parametrize("name", savers.ARRAYS)
def test_arrays(tmp_path, name):
    if name == "v73.mat":
        parts = LOSSY.T.copy().view([("real", float), ("imag", float)])
        savers.hdf5(tmp_path / name, eps=parts)
    else:
        savers.ARRAYS[name](tmp_path / name, LOSSY)
    assert_array_equal(read_field(tmp_path / name), LOSSY, strict=True)
    assert_array_equal(read_scan(tmp_path / name).values, LOSSY, strict=True)


def test_raw_and_records(tmp_path):
    single = LOSSY.astype(">c8")
    single.tofile(tmp_path / "a.raw")
    savers.hdf5(tmp_path / "a.h5", eps=single.view([("Re", ">f4"), ("Im", ">f4")]))
    raw = read_array(tmp_path / "a.raw", shape=LOSSY.shape, dtype=">c8")
    for values in (raw, read_array(tmp_path / "a.h5")):
        assert_array_equal(values, single.astype(complex), strict=True)


def test_an_imaginary_part_of_zero_is_dropped(tmp_path):
    np.save(tmp_path / "a.npy", SIGMA + 0j)
    assert_array_equal(read_field(tmp_path / "a.npy"), SIGMA, strict=True)


def test_complex_values_are_no_labels_but_may_have_holes(tmp_path):
    np.save(path := tmp_path / "a.npy", np.where(TABLE == 5, np.nan, TABLE))
    assert_array_equal(read_field(path, "nan=5"), TABLE)
    for options in ({"phases": {0: 1}}, {"threshold": 1}):
        with pytest.raises(InputError, match="complex values, which are no labels"):
            read_field(path, **options)


@pytest.mark.parametrize(
    "text",
    [
        "1+2i,-3.5-4e-3i\n5,-6i\n",
        "a b\n (1+2j)  (-3.5-0.004j)\n (5+0j)  (-0-6j)\n",
        "1+2i;-3,5-0,004i\n5;-6i\n",
        "   1.0 + 2.0i  -3.5 - 0.004i\n   5.0 + 0.0i   0.0 - 6.0i\n",
        " (1.0,2.0) ( -3.5, -4.0D-3)\n (5.,0.) (0.0,-6.0)\n",
    ],
)
def test_text(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    assert_array_equal(read_field(tmp_path / "a.txt"), TABLE, strict=True)


def write(path):
    rng = np.random.default_rng(0)
    shapes = {"u": (3, 4), "sigma": (2, 3), "reaction": (2, 3), "flux": (2, 3, 2)}
    arrays = {name: rng.normal(size=(*shape, 2)) @ [1, 1j] for name, shape in shapes.items()}
    write_solution(path, spacing=(1, 2), **arrays | {"flux": lambda: arrays["flux"]})
    return arrays


def test_csv_is_exact(tmp_path):
    u = write(path := tmp_path / "u.csv")["u"]
    assert_array_equal(read_array(path), u)
    assert_array_equal(np.loadtxt(path, complex, delimiter=","), u)


@pytest.mark.parametrize(("name", "load"), [("u.npz", np.load), ("u.mat", loadmat)])
def test_named_arrays(tmp_path, name, load):
    for key, array in write(tmp_path / name).items():
        assert_array_equal(load(str(tmp_path / name))[key], array, strict=True)


@pytest.mark.slow
def test_vtk_reads_the_parts(tmp_path):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLImageDataReader()
    arrays = write(tmp_path / "u.vti")
    reader.SetFileName(str(tmp_path / "u.vti"))
    reader.Update()
    image = reader.GetOutput()
    assert image.GetCellData().GetVectors().GetName() == "flux_real"
    arrays["flux"] = np.pad(arrays["flux"], [(0, 0), (0, 0), (0, 1)])
    for name, array in arrays.items():
        data = image.GetPointData() if name == "u" else image.GetCellData()
        real, imag, size = (
            np.array(memoryview(data.GetArray(f"{name}_{part}")))
            for part in ("real", "imag", "magnitude")
        )
        assert_array_equal((real + 1j * imag).reshape(array.shape), array)
        assert_allclose(size**2, (abs(array) ** 2).reshape(len(size), -1).sum(axis=1))
