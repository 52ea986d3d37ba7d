"""Volumes that the libraries of the `formats` extra read: `nifti`, `mrc`, `dicom` and `vtk`.

SimpleITK is not used. It reads a cut NIfTI, MRC or VTK file as if it were whole, turns NIfTI's NaN
into 0, ignores MRC's order of axes and inverts DICOM's MONOCHROME1, all without an error.
"""

from importlib import import_module
from typing import Any

from .....numerics.errors import InputError


def library(module: str, kind: str) -> Any:
    """Import a module of the extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"reading {kind} needs more libraries ({error}). "
            "Install them with: pip install 'signcem[formats]'"
        ) from error
