"""NIfTI 1 and 2, through nibabel. Its first index runs fastest, so it is the array's last."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from .....numerics.arrays import Slices
from ..lengths import measured
from ..png import from_channels
from ..stored import Calibration, Geometry, Hints, Loaded, Stored
from ..volumes.header import name_axes
from . import library

_SIZE_TOLERANCE = 1e-3
_BLOCK = 1 << 20


@contextmanager
def open_nifti(path: Path, hints: Hints) -> Iterator[Stored]:
    nibabel = library("nibabel", "NIfTI")
    image = nibabel.load(path)
    data, is_packed = image.dataobj, path.suffix.lower() == ".gz"
    end = data.offset + prod(data.shape) * data.dtype.itemsize
    if not is_packed and path.stat().st_size < end:
        raise EOFError(f"it ends after {path.stat().st_size:,} of {end:,} bytes")

    def load(window: Slices) -> Loaded:
        with gzip.open(path) if is_packed else path.open("rb") as file:
            layout = (data.shape, data.dtype, data.offset)
            values = nibabel.arrayproxy.ArrayProxy(file, layout, mmap=False)[window[::-1]].T
            while is_packed and file.read(_BLOCK):  # gzip's checksum comes last
                if file.tell() > end + _BLOCK:
                    raise ValueError("it inflates beyond what its header declares")
            if is_packed and file.tell() < end:
                raise EOFError(f"its data end after {file.tell():,} of {end:,} bytes")
        if values.dtype.names:
            return from_channels(structured_to_unstructured(values))
        return Loaded(values)

    geometry, notes = _geometry(image)
    stored = Stored(data.shape[::-1], load, not data.dtype.names, geometry, notes=notes)
    yield stored.calibrated(Calibration(float(data.slope), float(data.inter), stored_first=False))


def _geometry(image: Any) -> tuple[Geometry, tuple[str, ...]]:
    """Axes and sizes by the map from indices to space, and a note if `pixdim` disagrees."""
    count = len(image.shape)
    steps = image.affine[:3, : min(count, 3)].T
    sizes, listed = np.linalg.norm(steps, axis=1), image.header.get_zooms()[:3]
    notes: tuple[str, ...] = ()
    if not np.allclose(sizes, listed, rtol=_SIZE_TOLERANCE, atol=0):
        used, other = (" × ".join(f"{size:.6g}" for size in s[::-1]) for s in (sizes, listed))
        notes = (f"has cells of {used} by its sform, which is used, but of {other} by pixdim.",)
    axes = (name_axes(steps) + "tccc")[:count]
    unit = image.header.get_xyzt_units()[0]
    return measured(axes[::-1], [*sizes, *[None] * 4][:count][::-1], [unit] * count), notes
