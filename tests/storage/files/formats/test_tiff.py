"""Cut TIFF files, and what TIFF and PNG say of their numbers and their pixels' size."""

import logging
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, PngImagePlugin

from signcem import InputError, SigncemWarning, read_field, read_scan
from tests.samples import first

from ..media import LABELS, PHASES, SIGMA
from ..savers import tiff_by_pillow

pytestmark = pytest.mark.filterwarnings("error::signcem.SigncemWarning")

IMAGE = LABELS[0]  # 6 × 7


@pytest.fixture(autouse=True)
def _silent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)


def text_tag(code, text):
    return code, "s", 0, text, True


@pytest.mark.parametrize(
    "options",
    first(
        2,
        [
            {"compression": "lzw", "metadata": None},
            {"imagej": True, "metadata": {"axes": "ZYX"}},
            {},
            {"metadata": None},
            {"truncate": True},
            {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
            {"compression": "packbits", "rowsperstrip": 2, "byteorder": ">"},
            {"compression": "zlib", "tile": (16, 16), "bigtiff": True},
            {"ome": True, "metadata": {"axes": "ZYX"}},
            None,
        ],
    ),
)
def test_no_cut_changes_a_stack_silently(options):
    path = Path("a.tif")
    tiff_by_pillow(path, LABELS) if options is None else tifffile.imwrite(path, LABELS, **options)
    whole = path.read_bytes()
    assert_array_equal(read_scan(path).values, LABELS)
    for length in range(1, len(whole), 3):
        path.write_bytes(whole[:length])
        try:
            values = read_scan(path).values
        except InputError:
            continue
        assert length > len(whole) - 32  # only padding is lost
        assert_array_equal(values, LABELS)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    "description",
    [
        "ImageJ=1.54f\nimages=6\nslices=6",
        '{"shape": [6, 6, 7]}',
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">'
        '<Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="7" SizeY="6" SizeZ="6" SizeC="1" '
        'SizeT="1"><TiffData PlaneCount="5"/></Pixels></Image></OME>',
    ],
    ids=["ImageJ", "tifffile", "OME"],
)
def test_fewer_pages_than_declared_are_refused(description, compression):
    tifffile.imwrite(
        "a.tif", LABELS, description=description, metadata=None, compression=compression
    )
    with pytest.raises(InputError, match=r"cut short: .*declares"):
        read_scan("a.tif")


def test_pages_in_a_circle_are_refused():
    tifffile.imwrite("a.tif", LABELS, metadata=None)
    with tifffile.TiffFile("a.tif") as file:
        link, start = file.pages.next_page_offset, file.pages[1].offset
    with Path("a.tif").open("r+b") as file:
        file.seek(link)
        file.write(struct.pack("<I", start))
    with pytest.raises(InputError, match="circle"):
        read_scan("a.tif")


@pytest.mark.parametrize("key", [None, "0", "1"])
def test_pages_that_take_turns_in_white_are_one_stack(key):
    with tifffile.TiffWriter("a.tif") as file:
        for number, image in enumerate(LABELS):
            file.write(image, photometric=1 - number % 2, metadata=None)
    with pytest.warns(SigncemWarning, match="only some pages"):
        assert_array_equal(read_field("a.tif", PHASES, key=key, crop="1:,2:,:"), SIGMA[1:, 2:])


def test_an_ome_stack_may_span_files():
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="{z}.tif">urn:{z}</UUID></TiffData>'
        for z in range(5)
    )
    for z, image in enumerate(LABELS):
        xml = (
            f'<OME UUID="urn:{z}"><Image><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="7" '
            f'SizeY="6" SizeZ="5" SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"{z}.tif", image, description=xml, metadata=None)
    assert_array_equal(read_scan("0.tif").values, LABELS)
    Path("3.tif").unlink()
    with pytest.raises(InputError, match="image 4 of the 5"):
        read_scan("0.tif")


def test_imagej_calibration_is_applied_and_stored_labels_still_work():
    stored = np.where(IMAGE, 33968, 31768).astype(np.uint16)
    tifffile.imwrite("a.tif", stored, imagej=True, metadata={"cf": 0, "c0": -32768.0, "c1": 1.0})
    assert_array_equal(read_field("a.tif"), np.where(IMAGE, 1200, -1000))
    for phases in ({31768: 1, 33968: 2}, {-1000: 1, 1200: 2}):
        assert_array_equal(read_field("a.tif", phases), np.where(IMAGE, 2, 1))


def test_imagej_curves_are_applied_or_named():
    terms = {"c0": 1.0, "c1": 2.0, "c2": 3.0}
    tifffile.imwrite("a.tif", IMAGE, imagej=True, metadata={"cf": 1, **terms})
    assert_array_equal(read_field("a.tif"), 1 + 2.0 * IMAGE + 3.0 * IMAGE * IMAGE)
    tifffile.imwrite("a.tif", IMAGE, imagej=True, metadata={"cf": 7, **terms})
    with pytest.warns(SigncemWarning, match="function 7, which is not applied"):
        read_scan("a.tif")


def test_each_slice_has_its_own_scale_and_no_data():
    for z, image in enumerate(LABELS):
        items = f'<Item sample="0" role="scale">{z + 1}</Item><Item role="offset">0.5</Item>'
        tags = [text_tag(42113, "-9999"), text_tag(42112, f"<GDALMetadata>{items}</GDALMetadata>")]
        tifffile.imwrite(f"s{z}.tif", np.where(image, np.int16(image), -9999), extratags=tags)
    expected = np.where(LABELS, 0.5 + LABELS * np.arange(1, 6)[:, None, None], 0)
    assert_array_equal(read_field("s*.tif", {"nan": 0}), expected)
    with pytest.warns(SigncemWarning, match="-9999 as no data"):
        assert_array_equal(np.isnan(read_field("s0.tif")), IMAGE == 0)


def geo_keys(model):
    return 34735, "H", 12, (1, 1, 0, 2, 1024, 0, 1, model, 3076, 0, 1, 9001), True


@pytest.mark.parametrize(
    ("options", "cell", "unit"),
    [
        ({"resolution": (25400, 20000)}, (1.27, 1), "µm"),
        ({"resolution": (100, 100), "resolutionunit": "centimeter"}, (0.1, 0.1), "mm"),
        ({"resolution": (2, 1), "resolutionunit": "none"}, (1, 0.5), None),
        ({"resolution": (2, 1), "resolutionunit": "none", "imagej": True}, (1, 0.5), None),
        ({"resolution": (25400, 20000), "ome": True}, (1.27, 1), "µm"),
        ({"extratags": [(33550, "d", 3, (30, 10, 0), True), geo_keys(1)]}, (10, 30), "m"),
        ({"extratags": [(34264, "d", 16, (3, 8, 0, 0, 4, -6, *[0] * 10), True)]}, (10, 5), None),
        ({"extratags": [text_tag(34682, "[Scan]\nPixelWidth=2\nPixelHeight=3\n")]}, (3, 2), "m"),
        (
            {"extratags": [text_tag(34118, "AP_IMAGE_PIXEL_SIZE\nSize = 2.5 nm\n")]},
            (2.5, 2.5),
            "nm",
        ),
    ],
)
def test_a_tiffs_pixel_size(options, cell, unit):
    tifffile.imwrite("a.tif", IMAGE, **options)
    scan = read_scan("a.tif")
    assert (scan.extent, scan.unit) == (pytest.approx((6 * cell[0], 7 * cell[1])), unit)


def test_one_resolution_holds_for_both_axes():
    Image.fromarray(IMAGE).save("a.tif", x_resolution=25400)
    assert read_scan("a.tif").extent == pytest.approx((6, 7))


def test_a_degree_of_longitude_is_half_as_long_at_60_degrees():
    tags = [(33550, "d", 3, (1, 1, 0), True), (33922, "d", 6, (0, 0, 0, 5, 63, 0), True)]
    tifffile.imwrite("a.tif", IMAGE, extratags=[*tags, geo_keys(2)])
    with pytest.warns(SigncemWarning, match="in degrees"):
        assert_allclose(read_scan("a.tif").extent, (6 * 111.2e3, 7 * 55.6e3), rtol=1e-3)


def test_a_pngs_pixel_size():
    image = Image.fromarray(IMAGE)
    image.save("a.png", dpi=(72, 72))
    assert read_scan("a.png").extent is None
    image.save("a.png", dpi=(25400, 12700))
    assert read_scan("a.png").extent == pytest.approx((12, 7))
    whole = Path("a.png").read_bytes()
    with Path("a.png").open("wb") as file:
        file.write(whole[:33])  # the signature and the header
        PngImagePlugin.putchunk(file, b"sCAL", b"\x010.5\x002")
        file.write(whole[33:])
    assert read_scan("a.png").extent == (12, 3.5)
    Path("a.pgw").write_text("3\n0\n0\n-4\n100\n200\n")
    assert read_scan("a.png").extent == (24, 21)


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_an_orientation_turns_the_axes_and_names_a_mirroring(name):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(IMAGE).save(name, exif=exif, dpi=(25400, 12700))
    with pytest.warns(SigncemWarning, match="first row at the right"):
        scan = read_scan(name)
    assert_array_equal(scan.values, IMAGE.T)
    assert scan.extent == pytest.approx((7, 12))
