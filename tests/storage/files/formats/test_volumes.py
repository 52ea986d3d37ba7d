"""NRRD, MetaImage and Avizo: from real writers where there are any, and else by the format."""

import bz2
import gzip
import itertools
import tracemalloc
import zlib

import nrrd
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from signcem.numerics.errors import InputError, SigncemWarning
from signcem.storage.files import read_array, read_field, read_scan
from signcem.storage.files.formats.stored import Geometry

from ..media import LABELS, PHASES, SIGMA
from .opening import opened

pytestmark = pytest.mark.filterwarnings("error::signcem.numerics.errors.SigncemWarning")

DATA = LABELS.tobytes()
NRRD = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 7 6 5\nencoding: {}\n"
META = "NDims = 3\nDimSize = 7 6 5\nElementType = MET_UCHAR\n{}ElementDataFile = {}\n"
DETACHED = {"a.nhdr": NRRD.format("raw") + "data file: {}\n", "a.mhd": META.format("", "{}")}


def save(path, header, data=b"", encoding="utf-8"):
    path.write_bytes(header.encode(encoding) + data)
    return path


def avizo(fields, form="BINARY-LITTLE-ENDIAN", parameters=""):
    return (
        f"# AmiraMesh {form} 2.1\n\ndefine Lattice 7 6 5\n\nParameters {{\n{parameters}\n}}\n\n"
        f"{fields}\n\n# Data section follows\n@1\n"
    )


def runs(data):
    """Repeats as runs, and the bytes between them as they are."""
    groups = [bytes(group) for _, group in itertools.groupby(data)]
    packed = b""
    for single, parts in itertools.groupby(groups, lambda group: len(group) == 1):
        for part in [b"".join(parts)] if single else parts:
            for piece in (part[i : i + 127] for i in range(0, len(part), 127)):
                packed += bytes([128 + len(piece), *piece] if single else [len(piece), piece[0]])
    return packed


@pytest.mark.parametrize("dtype", ["u1", "<i2", ">u2", ">f8"])
@pytest.mark.parametrize("encoding", ["raw", "ascii", "gzip", "bzip2"])
@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
def test_nrrd_from_pynrrd(tmp_path, name, encoding, dtype):
    header = {"encoding": encoding, "spacings": [1, 2, 5], "units": ["mm"] * 3}
    nrrd.write(str(tmp_path / name), LABELS.astype(dtype), header, index_order="C")
    assert opened(tmp_path / name)[1] == Geometry("zyx", (5, 2, 1), "mm")
    scan = read_scan(tmp_path / name, PHASES, crop="1:4,:5,3:")
    assert_array_equal(scan.values, SIGMA[1:4, :5, 3:])


@pytest.mark.parametrize(
    ("fields", "geometry"),
    [
        ("", Geometry("zyx")),
        ('labels: "z" "y" "x"\nsizes:=mine', Geometry("xyz")),
        ("kinds: domain domain time\nspacings: 1 -2 9", Geometry("tyx", (None, 2, 1))),
        ("kinds: vector space space\nspacings: nan 2 3", Geometry("yxc", (3, 2, None))),
        ("space directions: none (2, 0) (0, 3)", Geometry("yxc", (3, 2, None))),
        ("space directions: (0,-1,0) (0,0,2) (3,0,0)", Geometry("xzy", (3, 2, 1))),
        ("space directions: (3,4,0) (-8,6,0) (0,0,1)", Geometry("zyx", (1, 10, 5))),
        ('spacings: 1 1 2\nunits: "mm" "mm" "m"', Geometry("zyx", (2000, 1, 1), "mm")),
    ],
)
def test_nrrd_axes(tmp_path, fields, geometry):
    path = save(tmp_path / "a.nrrd", (NRRD.format("raw") + fields).strip() + "\n\n", DATA)
    assert opened(path)[1] == geometry


def test_a_sheared_grid_warns(tmp_path):
    header = NRRD.format("raw") + "space directions: (1,0,0) (0,1,0) (0,1,1)\n\n"
    with pytest.warns(SigncemWarning, match="right angles"):
        opened(save(tmp_path / "a.nrrd", header, DATA))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_a_header_saved_on_windows(tmp_path, encoding):
    fields = '# Grès\nspace directions: (1,0,0) (0,1,0) (0,0,2)\nspace units: "µm" "µm" "µm"\n\n'
    header = (NRRD.format("raw") + fields).replace("\n", "\r\n")
    values, geometry = opened(save(tmp_path / "a.nrrd", header, DATA, encoding))
    assert_array_equal(values, LABELS)
    assert geometry == Geometry("zyx", (2, 1, 1), "µm")


@pytest.mark.parametrize(
    ("name", "header", "data"),
    [
        ("a.nrrd", NRRD.format("hex") + "\n", DATA.hex("\n", 35).encode()),
        ("a.nrrd", NRRD.format("raw") + "line skip: 1\nbyte skip: 2\n\n", b"one\nab" + DATA),
        ("a.nrrd", NRRD.format("raw") + "byte skip: -1\n\n", b"other" + DATA),
        ("a.nrrd", NRRD.format("gz") + "byte skip: 2\n\n", gzip.compress(b"ab" + DATA)),
        ("a.nrrd", NRRD.format("gz") + "byte skip: -1\n\n", gzip.compress(b"ab" + DATA)),
        ("a.mha", META.format("HeaderSize = -1\n", "LOCAL"), b"other" + DATA),
        ("a.mha", META.format("BinaryData = False\n", "Local"), " ".join(map(str, DATA)).encode()),
    ],
    ids=range(7),
)
def test_rarer_layouts(tmp_path, name, header, data):
    assert_array_equal(opened(save(tmp_path / name, header, data))[0], LABELS, strict=True)


@pytest.mark.slow
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ["a.mha", "a.mhd"])
def test_metaimage_from_vtk(tmp_path, name, compressed, channels):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOImage import vtkMetaImageWriter

    expected = np.stack([SIGMA, -SIGMA][:channels], axis=-1)
    image, writer = vtkImageData(), vtkMetaImageWriter()
    image.SetDimensions(7, 6, 5)
    image.SetSpacing(1, 2, 5)
    image.GetPointData().SetScalars(numpy_to_vtk(expected.reshape(-1, channels), deep=True))
    writer.SetInputData(image)
    writer.SetFileName(str(tmp_path / name))
    writer.SetCompression(compressed)
    writer.Write()
    values, geometry = opened(tmp_path / name)
    assert_array_equal(values, expected.squeeze())
    assert geometry == Geometry("zyxc"[: values.ndim], (5, 2, 1, None)[: values.ndim])


def test_metaimage_byte_order_and_directions(tmp_path):
    fields = "ElementByteOrderMSB = True\nTransformMatrix = 0 1 0 0 0 1 1 0 0\n"
    header = META.format(fields, "LOCAL").replace("UCHAR", "LONG")
    values, geometry = opened(save(tmp_path / "a.mha", header, LABELS.astype(">i4").tobytes()))
    assert_array_equal(values, LABELS)
    assert geometry == Geometry("xzy")


@pytest.mark.parametrize("entry", ["s%02d.raw 8 0 -2", "LIST\n" + "s0{}.raw\n" * 5])
@pytest.mark.parametrize("name", DETACHED)
def test_a_file_per_slice(tmp_path, name, entry):
    for number, image in zip(range(8, -1, -2), LABELS, strict=True):
        image.tofile(tmp_path / f"s0{number}.raw")
    path = save(tmp_path / name, DETACHED[name].format(entry.format(8, 6, 4, 2, 0)))
    assert_array_equal(read_field(path, PHASES), SIGMA)
    (tmp_path / "s04.raw").unlink()
    with pytest.raises(InputError, match=r"s04.raw, is missing"):
        read_field(path, PHASES)


@pytest.mark.parametrize(
    "entry",
    [
        "../1.raw",
        "..\\1.raw",
        "{}/1.raw",
        "link.raw",
        "up/1.raw",
        "LIST\n../1.raw",
        "../%d.raw 1 1 1",
    ],
)
@pytest.mark.parametrize("name", DETACHED)
def test_data_stay_inside_the_headers_folder(tmp_path, name, entry):
    LABELS.tofile(tmp_path / "1.raw")
    (folder := tmp_path / "scan").mkdir()
    (folder / "link.raw").symlink_to(tmp_path / "1.raw")
    (folder / "up").symlink_to(tmp_path)
    with pytest.raises(InputError, match="outside the header's folder"):
        read_field(save(folder / name, DETACHED[name].format(entry.format(tmp_path))), PHASES)


def test_raw_data_of_another_size(tmp_path):
    path = save(tmp_path / "a.mhd", META.format("", "a.raw"))
    save(tmp_path / "a.raw", "", DATA * 2)
    with pytest.warns(SigncemWarning, match="420 bytes of data, and the header declares 210"):
        read_field(path, PHASES)


PACKED = {
    "raw.nrrd": (NRRD.format("raw") + "\n", bytes),
    "gzip.nrrd": (NRRD.format("gzip") + "\n", gzip.compress),
    "bzip2.nrrd": (NRRD.format("bzip2") + "\n", bz2.compress),
    "zlib.mha": (META.format("CompressedData = True\n", "LOCAL"), zlib.compress),
    "raw.am": (avizo("Lattice { byte Labels } @1"), bytes),
    "zip.am": (avizo("Lattice { byte Labels } @1(HxZip,SIZE)"), zlib.compress),
    "runs.am": (avizo("Lattice { byte Labels } @1(HxByteRLE,SIZE)"), runs),
}


def packed(folder, name, data, sizes="7 6 5"):
    header, pack = PACKED[name]
    data = pack(data)
    return save(folder / name, header.replace("SIZE", str(len(data))).replace("7 6 5", sizes), data)


@pytest.mark.parametrize("name", PACKED)
def test_whole_files_are_read_and_short_ones_refused(tmp_path, name):
    path = packed(tmp_path, name, DATA)
    assert_array_equal(read_field(path, PHASES), SIGMA)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(InputError, match="damaged"):
        read_field(path, PHASES)


@pytest.mark.parametrize("name", PACKED)
def test_a_header_over_the_limit(tmp_path, name):
    with pytest.raises(InputError, match="over the limit of 2,000,000,000"):
        read_field(packed(tmp_path, name, DATA, "2000 2000 2000"))


@pytest.mark.parametrize("name", [name for name in PACKED if "raw" not in name])
def test_a_stream_is_not_inflated_beyond_its_header(tmp_path, name):
    path = packed(tmp_path, name, bytes(size := 2_000_000))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more data than its header declares"):
            read_array(path)
        assert tracemalloc.get_traced_memory()[1] < size / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", ["BINARY", "3D BINARY", "BINARY-LITTLE-ENDIAN", "3D ASCII"])
def test_avizo_fields_by_key(tmp_path, form):
    def encode(array):
        if "ASCII" in form:
            return "\n".join(map(str, array.ravel())).encode()
        return array.astype(array.dtype.newbyteorder("<" if "LITTLE" in form else ">")).tobytes()

    first, pairs = LABELS.copy(), np.stack([SIGMA, -SIGMA], axis=-1)
    first[0, 0, :4] = list(b"\n@2\n")
    header = avizo(
        "Lattice { byte Labels } @1\nLattice { double[2] Pairs } = @2\nLattice { ushort Grey } @3",
        form,
        'History {\nBoundingBox 0 1 0 1 0 1\n}\nUnits {\nCoordinates "nm"\n}\n'
        'BoundingBox -3 3 1 11 0 2e1,\nCoordType "uniform"',
    )
    data = b"%b\n@2\n%b\n\n@3\n%b\n" % (encode(first), encode(pairs), encode(LABELS.astype("u2")))
    path = save(tmp_path / "a.am", header, data)
    for key, expected in {"Labels": first, "Pairs": pairs, "Grey": LABELS}.items():
        values, geometry = opened(path, key)
        assert_array_equal(values, expected)
        assert geometry == Geometry("zyxc"[: values.ndim], (5, 2, 1, None)[: values.ndim], "nm")
    with pytest.raises(InputError, match=r"several arrays: Labels .* Pairs .* Grey"):
        read_field(path)


@pytest.mark.parametrize(
    ("name", "header", "cause"),
    [
        ("a.am", avizo("Lattice { byte A } @1", parameters='CoordType "stacked"'), "stacked"),
        ("a.am", "# AmiraMesh 3D ASCII 2.0\ndefine Vertices 3\n@1\n", "no lattice"),
        ("a.am", avizo("Lattice { byte A } @1(HxRLEZ,210)"), "compression, 'HxRLEZ'"),
        ("a.am", avizo("Lattice { byte A } @1").replace("7 6 5", "7 6 4"), "more data"),
        ("a.nrrd", NRRD.format("raw").replace("uchar", "short") + "\n", "no 'endian'"),
        ("a.nrrd", NRRD.format("zrl") + "\n", "encoding, 'zrl'"),
        ("a.nrrd", "<html>\n", "is not NRRD"),
        ("a.mha", "<html>\n", "is not MetaImage"),
    ],
    ids=range(8),
)
def test_faults_are_named(tmp_path, name, header, cause):
    with pytest.raises(InputError, match=cause):
        read_field(save(tmp_path / name, header, DATA), PHASES)
