"""Reading by chunk gives what loading does, and reads no more than it is asked for."""

import pickle

import dask.array as da
import h5py
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import signcem
from signcem import InputError, SigncemWarning, read_scan
from signcem.numerics.box import Box
from signcem.pipeline.inputs.lazy import as_field
from signcem.storage.files import chunked
from signcem.storage.files.formats import limits

from .media import LABELS, PHASES, SIGMA


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch, tmp_path):
    monkeypatch.setattr(chunked, "_CHUNK", 90)
    monkeypatch.chdir(tmp_path)


def hdf5(values, name="a.h5", **attributes):
    with h5py.File(name, "w") as file:
        file.create_dataset("a", data=values, chunks=(2, 4, 4)).attrs.update(attributes)
    return name


def save(name, folder):
    """Write the labels, and return the options that read them."""
    if name == "a.npy":
        np.save(name, LABELS)
    elif name == "a.npz":
        np.savez(name, LABELS)
    elif name == "a.h5":
        hdf5(LABELS, element_size_um=[2.0, 1.0, 0.5])
    elif name == "a.zarr":
        zarr.create_array(name, data=LABELS.T, chunks=(3, 4, 2), dimension_names=list("xyz"))
    elif name == "a.tif":
        tifffile.imwrite(name, LABELS, compression="zlib", photometric="minisblack")
    elif name == "slices":
        (folder / name).mkdir()
        for k, plane in enumerate(LABELS):
            Image.fromarray(plane).save(f"slices/s{k}.png")
    else:
        LABELS.tofile("a.raw")
        header = "NDims = 3\nDimSize = 7 6 5\nElementType = MET_UCHAR\nElementDataFile = a.raw\n"
        (folder / "a.mhd").write_text(header)
    return {"shape": LABELS.shape, "dtype": "uint8"} if name == "a.raw" else {}


def assert_alike(path, *arguments, **options):
    eager, lazy = (read_scan(path, *arguments, **options, lazy=each) for each in (False, True))
    assert isinstance(lazy.values, da.Array)
    assert (lazy.values.dtype, lazy.extent, lazy.unit) == (
        eager.values.dtype,
        eager.extent,
        eager.unit,
    )
    np.testing.assert_array_equal(lazy.values.compute(), eager.values, strict=True)
    return lazy.values


@pytest.mark.parametrize(
    "name", ["a.npy", "a.h5", "a.zarr", "a.tif", "slices", "a.raw", "a.mhd", "a.npz"]
)
def test_each_format_gives_what_loading_does(tmp_path, monkeypatch, name):
    options = save(name, tmp_path)
    assert_alike(name, crop="1:5,1:,:-2", **options)
    assert_alike(name, {0: 2j, 1: 1}, threshold=100, crop="2:3,:,1:5", **options)
    values = assert_alike(name, PHASES, **options)
    assert name == "a.npz" or values.npartitions > 1
    monkeypatch.chdir(tmp_path.parent)
    sent = pickle.loads(pickle.dumps(values))
    np.testing.assert_array_equal(sent[3:0:-2, 2, 1::3], SIGMA[3:0:-2, 2, 1::3])


def test_a_channel_is_chosen_and_axes_are_turned():
    values = np.stack([LABELS, 255 - LABELS], 1).transpose(2, 1, 3, 0)
    zarr.create_array("a.zarr", data=values, chunks=(2, 1, 3, 2), dimension_names=list("ycxz"))
    np.testing.assert_array_equal(assert_alike("a.zarr", channel=1), 255 - LABELS)
    assert signcem.read_field(hdf5(SIGMA), lazy=True).compute().tolist() == SIGMA.tolist()


def test_only_what_is_sliced_is_read_or_sent(tmp_path):
    save("slices", tmp_path)
    values = read_scan("slices", PHASES, lazy=True).values
    assert as_field(read_scan("slices", lazy=True).values)[0].dtype == float
    assert values.chunks == ((2, 2, 1), (6,), (7,))
    assert b"s3.png" not in pickle.dumps(as_field(values).window(Box((1, 0, 0), (3, 6, 7))))
    (tmp_path / "slices" / "s3.png").write_bytes(b"broken")
    np.testing.assert_array_equal(values[:2], SIGMA[:2])
    np.testing.assert_array_equal(as_field(values)[1:3], SIGMA[1:3])
    with pytest.raises(InputError, match=r"Cannot read slices: slice s3\.png"):
        values.compute()


def test_the_limit_is_on_what_is_loaded(monkeypatch):
    np.save("a.npy", LABELS)
    monkeypatch.setattr(limits, "MAX_VALUES", 100)
    with pytest.raises(InputError, match="too large"):
        read_scan("a.npy", PHASES)
    np.testing.assert_array_equal(read_scan("a.npy", PHASES, lazy=True).values, SIGMA)


def test_an_unknown_label_is_named_with_its_file_and_place():
    labels = LABELS.copy()
    labels[3, 4, 5] = 7
    values = read_scan(hdf5(labels), PHASES, lazy=True).values
    with pytest.raises(InputError, match=r"Cannot read a\.h5: .* label 7, as at \(3, 4, 5\)"):
        values.compute()


@pytest.mark.parametrize(("odd", "sigma"), [(2, 10), (4, 20)])
def test_all_chunks_take_phases_in_the_same_numbers(odd, sigma):
    """Only one cell shows which numbers are meant: the others fit both ways."""
    stored = np.ones(LABELS.shape, np.uint8)
    stored[4, 5, 6] = odd
    assert assert_alike(hdf5(stored, scale_factor=2.0), {1: 10, 2: 20, 8: 80})[0, 0, 0] == sigma


def test_one_cell_widens_the_type_of_all_chunks():
    labels = LABELS.astype(np.int16)
    labels[4, 5, 6] = -9
    assert assert_alike(hdf5(labels), PHASES | {-9: 1j}).dtype == complex
    assert assert_alike(hdf5(labels), PHASES | {-9: 1, 3: 1j}).dtype == float
    assert assert_alike(hdf5(np.where(labels < 0, 1j, SIGMA))).dtype == complex
    assert assert_alike(hdf5(labels, _FillValue=-8)).dtype == np.int16
    assert assert_alike(hdf5(labels, _FillValue=-9), PHASES | {"nan": 0})[4, 5, 6] == 0
    with pytest.warns(SigncemWarning, match=r"-9 as no data.* at \(4, 5, 6\)"):
        assert assert_alike("a.h5").dtype == float


def test_a_threshold_is_judged_on_the_whole_scan():
    grey = np.zeros(LABELS.shape, np.uint8)
    grey[4, 5, 6] = 200
    assert assert_alike(hdf5(grey), threshold=100).sum() == 1
    with pytest.warns(SigncemWarning, match="leaves one phase: the values run from 0 to 200"):
        read_scan("a.h5", threshold=201, lazy=True)


def test_a_grey_slice_among_colours_has_their_labels(tmp_path):
    pixels = np.full((*LABELS.shape, 3), 255, np.uint8)
    pixels[2, :3, :, 1:] = 0
    for k, plane in enumerate(pixels):
        Image.fromarray(plane).save(f"s{k}.png")
    assert assert_alike("s*.png", {"#ff0000": 1, "#ffffff": 2}).min() == 1
