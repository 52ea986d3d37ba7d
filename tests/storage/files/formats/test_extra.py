"""NIfTI, MRC, DICOM and VTK, which need the `formats` extra."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import signcem
from signcem import InputError, SigncemWarning, read_field, read_scan

from ..media import LABELS, PHASES, SIGMA

pytestmark = pytest.mark.filterwarnings("error::signcem.SigncemWarning")
slow = pytest.mark.slow

CELL = (4, 2, 0.5)
EXTENT = (20, 12, 3.5)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def nifti(name="a.nii", values=LABELS, order=(0, 1, 2), scaling=(None, None)):
    import nibabel

    steps = np.diag([*CELL[::-1], 1.0])[:, [*order, 3]]
    image = nibabel.Nifti1Image(values.T.transpose(order), steps)
    image.header.set_slope_inter(*scaling)
    nibabel.save(image, name)
    return name


def mrc(order=(0, 1, 2)):
    import mrcfile

    with mrcfile.new("a.mrc", LABELS.transpose(order).astype(np.int16)) as file:
        header = file.header
        header.maps, header.mapr, header.mapc = (3 - axis for axis in order)
        header.mz, header.my, header.mx = LABELS.shape
        file.voxel_size = CELL[::-1]
    return "a.mrc"


def vtk(name, on="Cell", **settings):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    image = vtkImageData()
    image.SetDimensions(*(length + (on == "Cell") for length in LABELS.shape[::-1]))
    image.SetSpacing(*CELL[::-1])
    getattr(image, f"Get{on}Data")().SetScalars(numpy_to_vtk(LABELS.ravel(), deep=True))
    writer = vtkXMLImageDataWriter() if name.endswith("i") else vtkStructuredPointsWriter()
    for setting, value in {"FileName": name, "InputData": image, **settings}.items():
        getattr(writer, f"Set{setting}")(value)
    writer.Write()
    return name


def dataset(values, **fields):
    import pydicom

    data = pydicom.Dataset()
    data.SOPClassUID = pydicom.uid.CTImageStorage
    data.set_pixel_data(values.astype(np.uint16), "MONOCHROME1", 16)
    data.update({"SeriesInstanceUID": "1.2", "SeriesNumber": 2} | fields)
    return data


def dicom(heights=(0, 4, 8, 12, 16), names="dbeac", slopes=(1,) * 5, **fields):
    """A series whose names are in no order, and have no extension."""
    Path("scan").mkdir(exist_ok=True)
    plane = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": list(CELL[1:])}
    for name, image, z, slope in zip(names, LABELS, heights, slopes, strict=False):
        own = {"ImagePositionPatient": [0, 0, z], "RescaleSlope": slope, "SliceThickness": 1}
        dataset(image, **plane, **own, **fields).save_as(f"scan/{name}", enforce_file_format=True)
    return "scan"


def dicom_frames():
    from pydicom import Dataset

    def holding(**fields):
        item = Dataset()
        item.update(fields)
        return [item]

    shared = holding(PixelMeasuresSequence=holding(PixelSpacing=list(CELL[1:])))
    own = [
        holding(PlanePositionSequence=holding(ImagePositionPatient=[0, 0, -4 * z]))[0]
        for z in range(5)
    ]
    data = dataset(
        LABELS[::-1], SharedFunctionalGroupsSequence=shared, PerFrameFunctionalGroupsSequence=own
    )
    data.save_as("a.dcm", enforce_file_format=True)
    return "a.dcm"


SAVERS = {
    "nii": nifti,
    "nii.gz": lambda: nifti("a.nii.gz"),
    "turned nii": lambda: nifti(order=(2, 0, 1)),
    "mrc": mrc,
    "turned mrc": lambda: mrc((1, 2, 0)),
    "dicom": dicom,
    "dicom frames": dicom_frames,
    "vti": lambda: vtk("a.vti"),
    "raw vti": lambda: vtk("a.vti", "Point", EncodeAppendedData=0, Compressor=None),
    "text vtk": lambda: vtk("a.vtk", "Point"),
    "binary vtk": lambda: vtk("a.vtk", FileType=2),
}


@slow
@pytest.mark.parametrize("kind", SAVERS)
def test_values_axes_and_sizes(kind):
    scan = read_scan(SAVERS[kind](), PHASES)
    assert_array_equal(scan.values, SIGMA)
    assert scan.extent == pytest.approx(EXTENT)


@slow
@pytest.mark.parametrize("kind", ["nii", "nii.gz", "mrc", "dicom", "dicom frames"])
def test_a_crop(kind):
    assert_array_equal(read_scan(SAVERS[kind](), crop="1:3,2:,:4").values, LABELS[1:3, 2:, :4])


@slow
@pytest.mark.parametrize("kind", SAVERS)
def test_a_cut_file_is_refused(kind):
    warnings.simplefilter("ignore")  # pydicom warns of some cuts; pytest restores the filters
    name = SAVERS[kind]()
    path = Path("scan/b" if kind == "dicom" else name)
    whole = path.read_bytes()
    end = len(whole) - 8 if kind == "text vtk" else len(whole.rstrip(b"\n"))
    for length in [*range(1, end, 7), end - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError):
            read_scan(name)


@slow
def test_nifti_is_scaled_and_keeps_nan():
    assert_array_equal(read_scan(nifti(scaling=(0.5, -3))).values, 0.5 * LABELS - 3)
    values = np.where(LABELS, SIGMA, np.nan)
    assert_array_equal(read_scan(nifti(values=values)).values, values)


@slow
def test_older_mrc_bytes_are_unsigned():
    import mrcfile

    with mrcfile.new("a.mrc", LABELS.view(np.int8)) as file:
        file.header.dmin, file.header.dmax = 0, 255
    assert_array_equal(read_scan("a.mrc").values, LABELS)


@slow
def test_each_dicom_slice_is_rescaled():
    dicom(slopes=range(1, 6), RescaleIntercept=-1024)
    expected = LABELS * np.arange(1, 6)[:, None, None] - 1024
    assert_array_equal(read_scan("scan/*").values, expected)
    assert_array_equal(read_scan("scan/b").values, expected[1])


@slow
def test_uneven_dicom_slices_are_named():
    with pytest.raises(InputError, match="e and a are 8 mm apart, and others 4"):
        read_scan(dicom((0, 4, 8, 16, 20)))
    with pytest.raises(InputError, match="at one place"):
        read_scan(dicom((0, 4, 4, 8, 12)))
    with pytest.warns(SigncemWarning, match="differ by up to 5%"):
        read_scan(dicom((0, 4, 8, 12, 16.2)))


@slow
def test_one_of_several_dicom_series_is_chosen():
    dicom()
    dicom(names="xy", SeriesInstanceUID="1.1", SeriesNumber=1)
    with pytest.raises(InputError, match=r"2 \(5 × 6 × 7\), 1 \(2 × 6 × 7\).*--key 2"):
        read_scan("scan")
    assert_array_equal(read_scan("scan", key="2").values, LABELS)


@slow
@pytest.mark.parametrize("sigma", [abs(SIGMA) + 1, abs(SIGMA[0]) + 1j])
def test_a_written_vti_is_read_back(sigma):
    signcem.solve_direct(sigma, 1.0).save("u.vti")
    with pytest.raises(InputError, match="--key sigma "):
        read_field("u.vti")
    assert_array_equal(read_scan("u.vti", key="sigma").values, sigma)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.mrc", "a.dcm", "a.vti", "a.vtk"])
def test_the_missing_extra_is_named(monkeypatch, name):
    for module in (
        "nibabel",
        "mrcfile",
        "pydicom",
        "vtkmodules.vtkIOXML",
        "vtkmodules.vtkIOLegacy",
    ):
        monkeypatch.setitem(sys.modules, module, None)
    Path(name).write_text("content")
    with pytest.raises(InputError, match=r"pip install 'signcem\[formats\]'"):
        read_scan(name)


def test_raw_data_may_have_such_an_extension():
    LABELS.tofile("a.rec")
    assert_array_equal(read_field("a.rec", PHASES, shape=LABELS.shape, dtype="u1"), SIGMA)
