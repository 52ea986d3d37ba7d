"""MRC and CCP4 maps, through mrcfile."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..lengths import measured
from ..stored import Hints, Stored, sliceable
from . import library

_IMOD_STAMP = 1146047817
_IMOD_STAMP_WORD = 38  # of the header's 32-bit words; IMOD's flags follow it


@contextmanager
def open_mrc(path: Path, hints: Hints) -> Iterator[Stored]:
    mrcfile = library("mrcfile", "MRC")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # older files lack the newer marks
        file = mrcfile.mmap(path, permissive=True)
    with file:
        header, data = file.header, file.data
        if data is None:
            raise EOFError("its data are cut short, or of an unknown mode")
        if data.dtype == np.int8 and _has_unsigned_bytes(header):
            data = data.view(np.uint8)
        order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
        letters = "".join("xyz"[n - 1] for n in order) if sorted(order) == [1, 2, 3] else "zyx"
        sizes = {a: float(header.cella[a]) / max(int(header[f"m{a}"]), 1) for a in "xyz"}
        axes = f"t{letters}"[-data.ndim :]
        geometry = measured(axes, [sizes.get(axis) for axis in axes], ["Å"] * data.ndim)
        stored = replace(sliceable(data), geometry=geometry)
        if any(angle and abs(angle - 90) > 0.05 for angle in header.cellb.item()):
            stored = stored.noting("has axes that are not at right angles, but is read as if so.")
        yield replace(stored, load=lambda window: stored.load(window).changed(np.array))


def _has_unsigned_bytes(header: Any) -> bool:
    """Whether mode 0 is unsigned, as it was before 2014: by IMOD's flag, or by the stated range."""
    words = np.frombuffer(header.tobytes(), header.dtype["nx"])
    if words[_IMOD_STAMP_WORD] == _IMOD_STAMP:
        return not words[_IMOD_STAMP_WORD + 1] & 1
    return bool(header.dmin >= 0 and header.dmax > np.iinfo(np.int8).max)
