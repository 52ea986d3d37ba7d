"""What Zarr, HDF5 and NetCDF files say of the meaning and place of their numbers."""

import h5py
import numpy as np
import pytest
import zarr
from scipy.io import netcdf_file

from signcem import InputError, SigncemWarning, read_field, read_scan

STORED = np.int16([[10, 20, 30], [40, 50, -99]])
HOLED = np.where(STORED < 0, np.nan, STORED)
LABELS = np.arange(24, dtype=np.int16).reshape(2, 3, 4)


def to_zarr(path, variables):
    group = zarr.create_group(path)
    for name, (dimensions, values, attributes) in variables.items():
        plain = {key: np.asarray(value).tolist() for key, value in attributes.items()}
        group.create_array(name, data=values, dimension_names=dimensions, attributes=plain)


def to_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, (_, values, attributes) in variables.items():
            file.create_dataset(name, data=values).attrs.update(attributes)
        for axis, dimension in enumerate(variables["k"][0]):
            if dimension in variables:
                file[dimension].make_scale(dimension)
                file["k"].dims[axis].attach_scale(file[dimension])


def to_classic(path, variables):
    with netcdf_file(path, "w") as file:
        for dimension, length in zip(variables["k"][0], variables["k"][1].shape, strict=True):
            file.createDimension(dimension, length)
        for name, (dimensions, values, attributes) in variables.items():
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)


WRITERS = {"a.zarr": to_zarr, "a.h5": to_hdf5, "4.nc": to_hdf5, "3.nc": to_classic}


@pytest.fixture(params=WRITERS)
def write(request, tmp_path):
    def write(values, attributes=(), **coordinates):
        variables = {n: ([n], np.asarray(c[0]), c[1]) for n, c in coordinates.items()}
        variables["k"] = list(coordinates or "zyx"[-values.ndim :]), values, dict(attributes)
        WRITERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return write


def test_packed_values_are_unpacked_and_either_kind_of_number_is_a_label(write):
    path = write(STORED, {"scale_factor": 0.5, "add_offset": 1000.0})
    assert read_field(path).tolist() == [[1005, 1010, 1015], [1020, 1025, 950.5]]
    assert read_field(path, crop=":,1:").tolist() == [[1010, 1015], [1025, 950.5]]
    for phases in ("-99=2,0-60=1", "950.5=2,1000-1030=1"):
        assert read_field(path, phases).tolist() == [[1, 1, 1], [1, 1, 2]]
    for level in (0, 1000):
        assert read_field(path, "0=2,1=1", threshold=level).tolist() == [[1, 1, 1], [1, 1, 2]]


def test_a_threshold_that_fits_both_kinds_of_number_warns(write):
    path = write(STORED, {"scale_factor": 0.5})
    with pytest.warns(SigncemWarning, match="stores -99 to 50, which stand for -49.5 to 25"):
        values = read_scan(path, threshold=18).values
    assert values.sum() == (2 if path.suffix == ".nc" else 4)


@pytest.mark.parametrize("name", ["_FillValue", "missing_value", "valid_min", "valid_range"])
def test_cells_without_data_are_nan(write, name):
    value = {"valid_min": 0, "valid_range": [0, 50]}.get(name, -99)
    path = write(STORED, {name: np.int16(value)})
    with pytest.warns(SigncemWarning, match="declares -99 as no data"):
        np.testing.assert_array_equal(read_scan(path).values, HOLED)
    np.testing.assert_array_equal(read_field(path, "nan=0"), np.nan_to_num(HOLED))
    assert read_field(path, "-99=2,0-60=1")[1].tolist() == [1, 1, 2]
    with pytest.raises(InputError, match=r"no data.*nan=0"):
        read_field(path, "-100-60=1")


def test_unsigned_bytes(write):
    path = write(np.int8([[1, -56], [-1, 1]]), {"_Unsigned": "true", "_FillValue": np.int8(-1)})
    assert read_field(path, "1=1,200=2,nan=3").tolist() == [[1, 2], [3, 1]]
    with pytest.raises(InputError, match="labels, not σ"):
        read_field(path, "nan=3")


def test_coordinates_give_the_order_and_the_size(write):
    path = write(
        LABELS.T,
        x=(np.float32(100 + 0.1 * np.arange(4)), {"units": "um"}),
        row=([0.0, 100, 200], {"units": "nm", "axis": "Y"}),
        z=([0.0, 0.4], {"units": "micrometres"}),
    )
    scan = read_scan(path)
    np.testing.assert_array_equal(scan.values, LABELS)
    assert (scan.extent, scan.unit) == (pytest.approx((0.8, 0.3, 0.4), rel=1e-12), "µm")


@pytest.mark.parametrize(
    ("x", "unit", "message"),
    [([2.0, 1, 0], "m", "x falling"), ([0.0, 1, 3], "m", "uneven"), ([0.0, 1, 2], "K", "one unit")],
)
def test_coordinates_that_are_not_obeyed_are_named(write, x, unit, message):
    path = write(STORED, y=([0.0, 1], {"units": "m"}), x=(x, {"units": unit}))
    with pytest.warns(SigncemWarning, match=message):
        np.testing.assert_array_equal(read_scan(path).values, STORED)


def test_a_size_in_no_known_order_is_named(write):
    with pytest.warns(SigncemWarning, match="voxel_size = 1 4"):
        assert read_scan(write(STORED, {"voxel_size": np.int32([1, 4])})).extent is None


@pytest.mark.parametrize("name", ["3.nc", "4.nc"])
def test_cut_netcdf_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, {"k": (list("zyx"), LABELS, {})})
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="damaged"):
        read_scan(path)


@pytest.mark.parametrize(("version", "fill"), [(2, -99), (2, 0), (3, "AAAAAADAWMA=")])
def test_the_fill_value_as_xarray_writes_it(tmp_path, version, fill):
    attributes = {"_ARRAY_DIMENSIONS": ["y", "x"]} if version == 2 else {"_FillValue": fill}
    zarr.create_array(
        path := tmp_path / "a.zarr",
        data=np.float32([[0, 1], [2, -99]]),
        zarr_format=version,
        fill_value=fill if version == 2 else 0,
        attributes=attributes,
    )
    assert read_field(path, "nan=7").tolist() == [[0, 1], [2, 7 if fill else -99]]


def test_the_order_of_fans(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("ms", data=LABELS.T).attrs["permute_order"] = "xyz"
    np.testing.assert_array_equal(read_scan(path).values, LABELS)


def test_the_spacing_and_directions_of_itk(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        image = file.create_group("ITKImage/0")
        image["VoxelData"], image["Spacing"] = LABELS, [1.0, 2, 5]
        image["Directions"] = [[0.0, 1, 0], [0, 0, 1], [1, 0, 0]]  # along y, z and x
    scan = read_scan(path)
    np.testing.assert_array_equal(scan.values, LABELS.transpose(1, 2, 0))
    assert scan.extent == (6, 4, 10)


def test_the_spacing_of_vtkhdf_and_the_axes_of_nexus(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["VTKHDF/CellData/k"] = file["entry/k"] = LABELS
        file["VTKHDF"].attrs["Spacing"] = [1.0, 2, 5]
        file["entry"].attrs.update(NX_class="NXdata", axes=list("zyx"))
        file["entry"].update(z=[0, 5], y=[0, 2, 4], x=[0, 1, 2, 3])
    for key in ("VTKHDF/CellData/k", "entry/k"):
        assert read_scan(path, key=key).extent == (10, 6, 4)


def test_a_virtual_dataset_without_its_source_is_refused(tmp_path):
    layout = h5py.VirtualLayout((2, 3), "f8")
    layout[:] = h5py.VirtualSource("gone.h5", "k", (2, 3))
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("k", layout)
    with pytest.raises(InputError, match=r"gone\.h5, is missing"):
        read_scan(path)
