"""Solutions, read back by each format's own reader, and the paths that they go to."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from signcem.numerics.errors import InputError, SigncemError
from signcem.storage.files import (
    SOLUTION_FORMATS,
    check_output,
    check_solution_output,
    read_array,
    replacing,
    write_solution,
)


def write(path, cells):
    rng = np.random.default_rng(0)
    u, sigma = rng.normal(size=np.add(cells, 1)), np.asfortranarray(rng.normal(size=cells))
    flux, spacing = rng.normal(size=(*cells, len(cells))), np.array([3e-7, 0.5, 2])[-len(cells) :]
    write_solution(path, u, sigma=sigma, spacing=tuple(spacing), flux=lambda: flux)
    return {"u": u, "sigma": sigma, "flux": flux, "spacing": spacing}


@pytest.mark.parametrize("name", ["u.npy", "U.NPY", "u.csv"])
def test_u_alone_is_exact_and_needs_no_flux(tmp_path, name):
    u = np.random.default_rng(0).normal(size=(3, 4)) * 1e-30
    write_solution(tmp_path / name, u, sigma=u[1:, 1:], spacing=(1, 1), flux=pytest.fail)
    assert_array_equal(read_array(tmp_path / name), u)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("cells", [(2, 3), (2, 3, 4)])
@pytest.mark.parametrize(("name", "load"), [("u.npz", np.load), ("u.MAT", loadmat)])
def test_named_arrays(tmp_path, name, load, cells):
    arrays = write(tmp_path / name, cells)
    loaded = load(str(tmp_path / name))
    for key, array in arrays.items():
        assert_array_equal(loaded[key].squeeze(), array, strict=True)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(2, 3), (2, 3, 4)])
def test_vtk_finds_each_value_at_its_coordinates(tmp_path, cells):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLImageDataReader()
    arrays = write(tmp_path / "u.vti", cells)
    reader.SetFileName(str(tmp_path / "u.vti"))
    reader.Update()
    image, ndim = reader.GetOutput(), len(cells)
    on_points, on_cells = image.GetPointData(), image.GetCellData()
    assert (image.GetNumberOfPoints(), image.GetDataDimension()) == (arrays["u"].size, ndim)

    for node in np.ndindex(arrays["u"].shape):
        xyz = np.pad((node * arrays["spacing"])[::-1], (0, 3 - ndim))
        point = image.FindPoint(xyz)
        assert_allclose(image.GetPoint(point), xyz, rtol=1e-14)
        assert on_points.GetArray("u").GetValue(point) == arrays["u"][node]
    for cell in np.ndindex(cells):
        number = image.ComputeCellId([*cell[::-1], 0][:3])
        assert on_cells.GetArray("sigma").GetValue(number) == arrays["sigma"][cell]
        assert on_cells.GetVectors().GetTuple3(number) == (*arrays["flux"][cell], 0)[:3]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("u.xyz", r"unknown extension. Use one of .npy, .npz, .mat, .vti\."),
        ("u", "unknown extension"),
        ("u.csv", ".csv cannot hold 3D"),
        ("missing/u.npy", "missing does not exist"),
        ("folder.npy", "it is a folder"),
        ("u" * 300 + ".npy", "too long"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_output_paths(tmp_path, name, cause):
    (tmp_path / "folder.npy").mkdir()
    with pytest.raises(InputError, match=cause):
        check_output(tmp_path / name, SOLUTION_FORMATS, ndim=3)
    assert [path.name for path in tmp_path.iterdir()] == ["folder.npy"]


def test_a_read_only_folder_is_refused(tmp_path):
    folder = tmp_path / "locked"
    folder.mkdir(mode=0o500)
    if os.access(folder, os.W_OK):
        pytest.skip("this user may write anywhere")
    with pytest.raises(InputError, match="Permission denied"):
        check_output(folder / "u.npy", SOLUTION_FORMATS)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    path, u = tmp_path / "u.vti", np.ones((2, 2))
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_solution(path, u, sigma=u[1:, 1:], spacing=(1, 1), flux=interrupt)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


FULL_DISK = """
import resource, sys
import numpy as np
from signcem.numerics.errors import SigncemError
from signcem.storage.files import write_solution

u, flux = np.full((101, 101), 1 / 3), np.ones((100, 100, 2))
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
for path in sys.argv[1:]:
    try:
        write_solution(path, u, sigma=u[1:, 1:], spacing=(1, 1), flux=lambda: flux)
    except SigncemError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_write_that_runs_out_of_room_leaves_the_old_file(tmp_path):
    paths = [tmp_path / f"u{extension}" for extension in SOLUTION_FORMATS]
    for path in paths:
        path.write_text("old")
    printed = subprocess.check_output([sys.executable, "-B", "-c", FULL_DISK, *paths], text=True)
    assert printed.count("Nothing was replaced") == len(paths)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"] * len(paths)


def test_replacing_follows_a_link_and_keeps_permissions(tmp_path):
    file, link = tmp_path / "plot.png", tmp_path / "link.png"
    file.touch(mode=0o600)
    link.symlink_to(file)
    with replacing(link) as partial:
        partial.write_text("new")
        assert (partial.suffix, file.read_text()) == (".png", "")
    assert (link.is_symlink(), file.read_text()) == (True, "new")
    assert file.stat().st_mode & 0o777 == 0o600


def test_replacing_names_the_path_that_failed(tmp_path):
    with pytest.raises(SigncemError, match=r"u\.png"), replacing(tmp_path / "no/u.png") as partial:
        partial.touch()


def test_matlabs_limit_is_known_from_the_grid(tmp_path):
    assert check_solution_output(tmp_path / "u.mat", (400, 400, 400)) == tmp_path / "u.mat"
    assert check_solution_output(tmp_path / "u.npz", (500, 500, 500)) == tmp_path / "u.npz"
    for cells, bytes_per_value in [((500, 500, 500), 8), ((400, 400, 400), 16)]:
        with pytest.raises(InputError, match="over MATLAB's 2 GB"):
            check_solution_output(tmp_path / "u.mat", cells, bytes_per_value)
