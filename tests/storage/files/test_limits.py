"""A header that declares too much is refused. No file here holds the data that it declares."""

import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import sparse

from signcem import machine
from signcem.numerics.errors import InputError
from signcem.storage.files import read_field
from signcem.storage.files.formats.limits import MAX_TEXT_BYTES

from .savers import matlab_5

HUGE = (50_000, 60_000)
NPY_HEADER = {"descr": "<f8", "fortran_order": False, "shape": HUGE}


def npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, NPY_HEADER)


def npz(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("eps.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, NPY_HEADER)


def png(path):
    Image.new("L", (2, 2)).save(path)
    data = bytearray(path.read_bytes())
    data[16:24] = struct.pack(">II", *HUGE[::-1])
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)


def tiff(path):
    tifffile.imwrite(path, np.ones((2, 2), np.uint8), compression="zlib", metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        sizes = {"ImageLength": HUGE[0], "RowsPerStrip": HUGE[0], "ImageWidth": HUGE[1]}
        for tag, value in sizes.items():
            file.pages[0].tags[tag].overwrite(value)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("eps", HUGE, float, chunks=(64, 64), fillvalue=2)


def zarr_array(path):
    zarr.create_array(path, shape=HUGE, dtype=float, chunks=(64, 64), fill_value=2)


SLICEABLE = {"a.h5": hdf5, "a.zarr": zarr_array}
DECLARING = SLICEABLE | {
    "a.npy": npy,
    "a.npz": npz,
    "a.png": png,
    "a.tif": tiff,
    "a.mat": lambda path: matlab_5(path, eps=sparse.csc_array(HUGE)),
}


@pytest.mark.parametrize("name", DECLARING)
def test_the_header_is_refused(tmp_path, name):
    DECLARING[name](tmp_path / name)
    with pytest.raises(InputError, match="50000 × 60000 is over the limit of 2,000,000,000"):
        read_field(tmp_path / name)


@pytest.mark.parametrize("name", SLICEABLE)
def test_a_crop_reads_part_of_an_array_over_the_limit(tmp_path, name):
    SLICEABLE[name](tmp_path / name)
    assert_array_equal(read_field(tmp_path / name, crop=":3,-4:"), np.full((3, 4), 2))


def test_a_crop_does_not_help_a_format_that_loads_whole(tmp_path):
    png(tmp_path / "a.png")
    with pytest.raises(InputError, match=r"over the limit.*save it as npy"):
        read_field(tmp_path / "a.png", crop=":3,:4")


def test_text_is_limited_in_bytes(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_field(tmp_path / "a.csv")


def test_an_array_over_the_containers_memory_is_refused(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.ones((300, 300)))
    monkeypatch.setattr(machine, "memory_limit", lambda: 1_000_000)
    with pytest.raises(InputError, match=r"1\.44 MB of memory, and this process may use 1 MB"):
        read_field(tmp_path / "a.npy")
    assert read_field(tmp_path / "a.npy", crop=":100,:").shape == (100, 300)
