"""What the headers of text, volume and MATLAB files say of their numbers, and gzipped data."""

import gzip

import h5py
import numpy as np
import pytest

from signcem import InputError, SigncemWarning, read_field, read_scan

VALUES = np.arange(24, dtype=np.uint8).reshape(2, 3, 4)
LISTED = "".join(f"{value}\n" for value in VALUES.flat)
ESRI = "NCOLS 3\nNROWS 2\nxllcorner 5\nyllcorner 7\n"
NRRD = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 4 3 2\nencoding: ascii\n"
META = "NDims = 3\nDimSize = 4 3 2\nElementType = MET_UCHAR\n"


def avizo(parameters):
    return (
        f"# AmiraMesh ASCII 2.1\ndefine Lattice 4 3 2\nParameters {{\n{parameters}\n"
        f"BoundingBox 0 12 0 6 0 2\n}}\nLattice {{ byte Labels }} @1\n@1\n{LISTED}"
    )


def points(header, row):
    cells = np.random.default_rng(0).permutation(list(np.ndindex(VALUES.shape)))
    return header + "".join(
        row.format(x=x / 3, y=y / 3, z=2 * z, v=VALUES[z, y, x]) + "\n" for z, y, x in cells
    )


@pytest.fixture
def saved(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        ESRI + "dx 2\ndy 5\nNODATA_value -1\n1 2 3\n4 -1 6\n",
        ESRI + "dx 2,0\ndy 5,0\n1,0 2,0 3,0 4,0\n-9999 6,0\n",
        ESRI + "dx 2\ndy 5\nnodata_value -3.4028234663852886e+38\n1 2 3\n4 -3.402823e+38 6\n",
        "north: 10\nsouth: 0\neast: 7\nwest: 1\nrows: 2\ncols: 3\n1 2 3\n4 * 6\n",
    ],
)
def test_rasters(saved, text):
    scan = read_scan(saved("a.asc", text), "nan=0")
    assert (scan.values.tolist(), scan.extent) == ([[1, 2, 3], [4, 0, 6]], (10, 6))


@pytest.mark.parametrize(
    ("name", "text", "options", "extent"),
    [
        ("a.out", "title\n1\nperm\n" + LISTED, {"shape": (2, 3, 4)}, None),
        ("a.gslib", "grid (4x3x2)\n1\nperm\n" + LISTED, {}, None),
        (
            "a.dat",
            "t\n2 4 3 2 0 0 0 1 2 5\na\nb\n" + LISTED.replace("\n", " 7\n"),
            {"key": "a"},
            (10, 6, 4),
        ),
        ("a.dat", points("t\n4\nX\nY\nZ\nperm\n", "{x} {y} {z} {v}"), {}, (4, 1, 4 / 3)),
        ("a.txt", points("", "{x} {y} {z} {v}"), {}, (4, 1, 4 / 3)),
        (
            "a.csv",
            points("k,z (mm),y (m),x (m)\n", "{v},{z}000,{y},{x}").replace(",0000", ",0"),
            {},
            (4, 1, 4 / 3),
        ),
        ("a.txt", points("% x y z a b\n", "{x} {y} {z} 1 {v}"), {"key": "b"}, (4, 1, 4 / 3)),
        ("a.nrrd", NRRD + "axis mins: 0 1 2\naxis maxs: 8 4 12\n\n" + LISTED, {}, (10, 3, 8)),
        (
            "a.nrrd",
            NRRD + "axis mins: 0 0 0\naxis maxs: 3 3 3\ncenters: node cell node\n\n" + LISTED,
            {},
            (6, 3, 4),
        ),
        ("a.am", avizo('DREAM3DParams { Author "DREAM.3D" }'), {}, (2, 6, 12)),
    ],
    ids=lambda value: "" if "\n" in str(value) else None,
)
def test_the_grid_and_its_extent(saved, name, text, options, extent):
    scan = read_scan(saved(name, text), **options)
    np.testing.assert_array_equal(scan.values, VALUES)
    assert scan.extent == (extent and pytest.approx(extent))


def test_rounded_coordinates_leave_square_cells_square(saved):
    rows = (f"{x / 7:.3f} {y / 7:.3f} 1\n" for x in range(9) for y in range(4))
    height, width = read_scan(saved("a.txt", "".join(rows))).extent
    assert height / 4 == width / 9 == pytest.approx(1 / 7, rel=1e-2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ESRI + "cellsize 1\n1 2 3\n", "3 values, but its header declares 2 × 3"),
        ("title\n1\nperm\n" + LISTED, "GSLIB.*--shape"),
        ("g (4x3x3)\n1\nperm\n" + LISTED, "24 values, but the shape 3 × 3 × 4"),
        ("".join(f"{i % 6} {i // 6} 1\n" for i in range(33)), "33 points.*6 × 6"),
    ],
    ids=["raster", "no shape", "list", "points"],
)
def test_incomplete_grids_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_scan(saved("a.txt", text))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.nrrd", NRRD + "old min: 1\nold max: 2\n\n" + LISTED, "quantised from values of 1 to 2"),
        ("a.nrrd", NRRD + "thicknesses: nan nan 3\n\n" + LISTED, "thicknesses"),
        ("a.am", avizo("TransformationMatrix 2 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1"), "transformation"),
        ("a.out", "g (2x2x1)\n1\nperm\n1\n2\n-999\n4\n", "holds -999"),
        ("a.csv", "x,y,k\n0,0,\n1,0,\n", "no values for those points"),
    ],
    ids=["quantised", "thick", "transformed", "trimmed", "valueless"],
)
def test_what_is_not_obeyed_is_named(saved, name, text, message):
    with pytest.warns(SigncemWarning, match=message):
        read_scan(saved(name, text))


@pytest.mark.parametrize("named", ["a.raw.gz", "a.raw"])
def test_metaimage_with_gzipped_data_and_a_slope(saved, named):
    saved("a.raw.gz", gzip.compress(VALUES.tobytes()))
    law = "ElementToIntensityFunctionSlope = 2\nElementToIntensityFunctionOffset = -3\n"
    values = read_field(saved("a.mhd", f"{META}{law}ElementDataFile = {named}\n"))
    np.testing.assert_array_equal(values, 2.0 * VALUES - 3)


def test_gzipped_raw_data(saved):
    data, options = gzip.compress(VALUES.tobytes()), {"shape": (2, 3, 4), "dtype": "u1"}
    np.testing.assert_array_equal(read_scan(saved("a.raw.gz", data), **options).values, VALUES)
    with pytest.raises(InputError, match="over 12 bytes once inflated"):
        read_scan(saved("a.raw.gz", data), shape=(3, 4), dtype="u1")
    with pytest.raises(InputError, match="damaged"):
        read_scan(saved("a.raw.gz", data[:-4]), **options)
    alike = read_scan(saved("b.raw", data[:24]), **options).values
    assert alike.tobytes() == data[:24]


def test_a_logical_array_of_matlab_73_has_two_levels(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w") as file:
        file.create_dataset("A", data=np.uint8([[0, 1], [0, 0]])).attrs["MATLAB_class"] = "logical"
    assert read_field(path, "0=1,255=2").tolist() == [[1, 1], [2, 1]]
