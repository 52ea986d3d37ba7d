"""Axes and cell sizes that files record, ranges of grey, and slips with raw files."""

import json

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.ndimage import gaussian_filter

from signcem import InputError, SigncemWarning, read_field, read_scan

from .media import LABELS, PHASES, SIGMA

pytestmark = pytest.mark.filterwarnings("error::signcem.SigncemWarning")

PAIR = np.stack([0 * LABELS, LABELS])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imagej():
    sizes = {"spacing": 500, "unit": "micron", "zunit": "nm", "axes": "ZCYX"}
    tifffile.imwrite("a.tif", PAIR.swapaxes(0, 1), imagej=True, resolution=(10, 5), metadata=sizes)
    return "a.tif"


def ome_tiff():
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 500}
    tifffile.imwrite(
        "a.ome.tif", PAIR, metadata=sizes | {"PhysicalSizeZUnit": "nm", "axes": "CZYX"}
    )
    return "a.ome.tif"


def ome_zarr(version):
    axes = [{"name": "stain", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    image = {
        "axes": axes,
        "datasets": [
            {"path": name, "coordinateTransformations": [{"type": "scale", "scale": scale}]}
            for name, scale in (("full", [1, 5, 2, 1]), ("coarse", [1, 5, 4, 2]))
        ],
        "coordinateTransformations": [{"type": "scale", "scale": [1, 0.1, 0.1, 0.1]}],
    }
    pyramid = {"multiscales": [image]}
    attributes = pyramid if version == 2 else {"ome": pyramid}
    group = zarr.open_group("a.zarr", mode="w", zarr_format=version, attributes=attributes)
    group.create_array("full", data=PAIR)
    group.create_array("coarse", data=PAIR[..., ::2, ::2])
    return "a.zarr"


def ilastik():
    with h5py.File("a.h5", "w") as file:
        file["data"] = PAIR.T
        file["data"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "xyzc"]})
        file["data"].attrs["element_size_um"] = [0.5, 0.2, 0.1]
    return "a.h5"


@pytest.mark.parametrize(
    "save",
    [
        imagej,
        ome_tiff,
        ilastik,
        lambda: ome_zarr(2),
        lambda: ome_zarr(3),
        lambda: ome_zarr(3) + "/full",
    ],
)
def test_channels_axes_and_sizes_are_believed(save):
    path = save()
    scan = read_scan(path, PHASES, 1)
    assert_array_equal(scan.values, SIGMA, strict=True)
    assert (scan.extent, scan.unit) == (pytest.approx((2.5, 1.2, 0.7)), "µm")
    with pytest.raises(InputError, match=r"2 channels are no axis of space.*--channel"):
        read_scan(path, PHASES)
    with pytest.raises(InputError, match="no channel 2"):
        read_scan(path, PHASES, 2)
    with pytest.warns(SigncemWarning) as doubts:
        read_field(path, PHASES, channel=1)
    assert "not square" in str(doubts[-1].message)


@pytest.mark.parametrize("version", [2, 3])
def test_dimension_names_order_the_axes_after_the_crop(version):
    names = {"attributes": {"_ARRAY_DIMENSIONS": list("xzy")}}
    names = names if version == 2 else {"dimension_names": list("xzy")}
    zarr.create_array("a.zarr", data=LABELS.transpose(2, 0, 1), zarr_format=version, **names)
    scan = read_scan("a.zarr", crop="1:4,:,:")
    assert_array_equal(scan.values, LABELS[..., 1:4], strict=True)
    assert scan.extent is scan.unit is None
    assert_array_equal(read_scan("a.zarr", crop=":,:,2:3").values, LABELS[:, 2])
    with pytest.warns(SigncemWarning, match="names its axes x, z, y"):
        assert_array_equal(read_field("a.zarr", PHASES), SIGMA.transpose(2, 0, 1))


def test_time_is_not_space():
    tifffile.imwrite("a.tif", LABELS, imagej=True, metadata={"axes": "TYX"})
    with pytest.raises(InputError, match=r"time is no axis of space.*--crop 0:1,:,:"):
        read_scan("a.tif")
    assert_array_equal(read_scan("a.tif", crop="3:4,:,:").values, LABELS[3])


@pytest.mark.parametrize("more", [{}, {"imagej": True, "metadata": {"unit": "inch"}}])
def test_a_print_resolution_is_no_size(more):
    tifffile.imwrite("a.tif", LABELS[0], resolution=(72, 72), resolutionunit="inch", **more)
    assert read_scan("a.tif").extent is None


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_an_inverting_table_gives_the_stored_values(name):
    image = Image.fromarray(LABELS[0])
    image.putpalette(np.arange(255, -1, -1).repeat(3).tolist())
    image.save(name)
    with pytest.warns(SigncemWarning, match="inverting table"):
        assert_array_equal(read_field(name, PHASES), SIGMA[0])


@pytest.mark.parametrize("count", [3, 4])
def test_planes_are_slices(count):
    tifffile.imwrite("a.tif", LABELS[:count], photometric="rgb", planarconfig="separate")
    assert_array_equal(read_field("a.tif", PHASES), SIGMA[:count])


def test_planes_are_colours_if_the_phases_say_so():
    red = np.uint8(255) * (LABELS[0] > 0)
    planes = np.stack([red, 0 * red, 0 * red])
    tifffile.imwrite("a.tif", planes, photometric="rgb", planarconfig="separate")
    assert_array_equal(read_field("a.tif", "#ff0000=2,#000000=1"), np.where(red, 2, 1))


def test_ranges_and_nan():
    np.save("a.npy", np.float32([[-7, -2, 0.1], [np.nan, 89, 90]]))
    sigma = read_field("a.npy", "-7--2=1,1e-1-89=2,90=3,NaN=0")
    assert_array_equal(sigma, [[1, 1, 2], [0, 2, 3]])
    assert_array_equal(read_field("a.npy", {"nan": 5})[1], [5, 89, 90])
    split = read_field("a.npy", {0: 1, 255: 2, np.nan: 3}, threshold=1)
    assert_array_equal(split, [[1, 1, 1], [3, 2, 2]])
    for phases, cause in [
        ("0-89=1,89-99=2", "0-89 and 89-99 overlap"),
        ("5=1,0-9=2", "0-9 and 5 overlap"),
        ("9-0=1", "is empty"),
        ("-9-99=1", "no σ for label nan"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_field("a.npy", phases)


SMOOTH = gaussian_filter(np.random.default_rng(0).normal(size=(12, 20, 31)), 2)
RAW = {
    "phases": np.where(SMOOTH > 0, 0.1, 0.3).astype("f4"),
    "permeability": 1e-15 * np.exp(20 * SMOOTH),
    "labels": (SMOOTH > 0).astype("u2"),
    "grey": (20_000 + 10_000 * SMOOTH).astype("u2"),
}


@pytest.mark.parametrize("kind", RAW)
def test_slips_with_raw_files(kind):
    values = RAW[kind].astype(RAW[kind].dtype.newbyteorder(">"))
    values.tofile("a.raw")
    assert_array_equal(read_scan("a.raw", shape=values.shape, dtype=values.dtype).values, values)
    with pytest.warns(SigncemWarning, match=f"--dtype '{values.dtype.str}'"):
        read_scan("a.raw", shape=values.shape, dtype=values.dtype.name)
    with pytest.warns(SigncemWarning, match="--shape 12,20,31"):
        read_scan("a.raw", shape=values.shape[::-1], dtype=values.dtype)


@pytest.mark.parametrize("axis", range(3))
def test_layers_are_no_slip(axis):
    (np.indices((8, 20, 40))[axis] // 2 % 2).astype("u1").tofile("a.raw")
    assert read_scan("a.raw", shape=(8, 20, 40), dtype="u1").values.mean() == 0.5
