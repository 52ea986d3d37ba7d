"""Which reader opens a file."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from ....numerics.errors import InputError
from .binary import open_npy, open_npz, open_raw
from .groups import ZARR_MARKERS, open_dream3d, open_zarr
from .hdf5 import open_hdf5, open_netcdf
from .matlab import open_matlab
from .png import open_png
from .scans.dicom import DICOM_EXTENSIONS, is_dicom, open_dicom
from .scans.mrc import open_mrc
from .scans.nifti import open_nifti
from .scans.vtk import open_vti, open_vtk
from .stored import Hints, Stored
from .text.table import open_text
from .tiff.reader import open_tiff
from .volumes.avizo import open_avizo
from .volumes.metaimage import open_metaimage
from .volumes.nrrd import open_nrrd


@dataclass(frozen=True)
class Format:
    """A kind of file, its reader, and the hints that the reader takes."""

    name: str
    open: Callable[[Path, Hints], AbstractContextManager[Stored]]
    extensions: tuple[str, ...]
    hints: tuple[str, ...] = ()


_ZARR = Format("Zarr", open_zarr, (".zarr",), ("key",))
_RAW = Format("raw binary", open_raw, (".raw", ".bin"), ("shape", "dtype"))
_MATLAB = Format("MATLAB", open_matlab, (".mat",), ("key",))
_DICOM = Format("DICOM", open_dicom, DICOM_EXTENSIONS, ("key",))
_NIFTI = Format("NIfTI", open_nifti, (".nii", ".nii.gz"))
_IN_EXTRA = (
    _DICOM,
    _NIFTI,
    Format("MRC", open_mrc, (".mrc", ".mrcs", ".map", ".rec", ".ccp4")),
    Format("a VTK image", open_vti, (".vti",), ("key",)),
    Format("legacy VTK", open_vtk, (".vtk",), ("key",)),
)
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".ascii", ".prn", ".out", ".text")
_TEXT = Format("text", open_text, (*_TABLES, ".xyz", ".gslib"), ("shape", "decimal", "key"))
_FORMATS = (
    Format("npy", open_npy, (".npy",)),
    Format("npz", open_npz, (".npz",), ("key",)),
    _MATLAB,
    Format("HDF5", open_hdf5, (".h5", ".hdf5", ".hdf", ".he5"), ("key",)),
    Format("NetCDF", open_netcdf, (".nc", ".nc4", ".cdf"), ("key",)),
    Format("TIFF", open_tiff, (".tif", ".tiff", ".btf"), ("key",)),
    Format("PNG", open_png, (".png",)),
    Format("NRRD", open_nrrd, (".nrrd", ".nhdr")),
    Format("MetaImage", open_metaimage, (".mha", ".mhd")),
    Format("Avizo", open_avizo, (".am",), ("key",)),
    Format("DREAM.3D", open_dream3d, (".dream3d",), ("key",)),
    *_IN_EXTRA,
    _ZARR,
    _RAW,
    _TEXT,
)
_BY_EXTENSION = {extension: kind for kind in _FORMATS for extension in kind.extensions}


def find_format(path: Path, hints: Hints) -> Format:
    """The format of an existing file. A hint that it would ignore is refused."""
    kind = _folder_format(path) if path.is_dir() else _file_format(path, hints)
    for name, value in vars(hints).items():
        if value is not None and name not in kind.hints:
            raise InputError(f"--{name} ({name}=) does not apply to {kind.name}. Leave it out.")
    return kind


def reopens_cheaply(path: Path, hints: Hints) -> bool:
    """Whether a file's format is opened by its header alone, so that each chunk may do so anew."""
    return find_format(path, hints) not in (_TEXT, _MATLAB, *_IN_EXTRA)


def is_readable(path: Path) -> bool:
    """Whether the extension has a reader."""
    return path.suffix.lower() in _BY_EXTENSION


def needs_extra(path: Path) -> bool:
    """Whether the extension's reader needs the `formats` extra."""
    return any(path.name.lower().endswith(kind.extensions) for kind in _IN_EXTRA)


def is_text(path: Path) -> bool:
    return path.suffix.lower() in _TEXT.extensions


def _folder_format(path: Path) -> Format:
    if not any((path / marker).is_file() for marker in ZARR_MARKERS):
        raise InputError("it is a folder that holds no Zarr array. Name a file in it.")
    return _ZARR


def _file_format(path: Path, hints: Hints) -> Format:
    if not path.exists():
        raise InputError(
            f"no such file. Check the path; it was looked for in {path.absolute().parent}."
        )
    if path.stat().st_size == 0:
        raise InputError("the file is empty. Save it again.")
    kind = _BY_EXTENSION.get(path.suffix.lower())
    if hints.dtype is not None and (kind is None or path.suffix.lower() in (".dat", ".out")):
        return _RAW
    if hints.dtype is not None and kind in _IN_EXTRA:  # scanners call raw data .rec or .map too
        return _RAW
    if kind is None and path.name.lower().endswith(_NIFTI.extensions):
        return _NIFTI
    if kind is None and is_dicom(path):
        return _DICOM
    if kind is None:
        raise InputError(
            f"its extension is not one of {', '.join(_BY_EXTENSION)}. Convert or rename it; "
            "for raw binary, gzipped or not, give --shape and --dtype "
            "(in Python, shape= and dtype=)."
        )
    return kind
