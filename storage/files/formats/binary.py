"""NumPy's files and raw binary."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike

from ....numerics.arrays import Index, Slices
from ....numerics.errors import InputError, warn
from .raw_checks import raw_doubts
from .stored import Hints, Loaded, Stored, choose, describe, sliceable


@contextmanager
def open_npy(path: Path, hints: Hints) -> Iterator[Stored]:
    with path.open("rb") as file:
        shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError("it holds Python objects, which are never unpickled. Save plain numbers.")
    yield Stored(shape, lambda window: Loaded(npy.open_memmap(path, "r")[window]), sliceable=True)


@contextmanager
def open_npz(path: Path, hints: Hints) -> Iterator[Stored]:
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _header(file)
                if dtype.kind in "biufc":
                    shapes[member.removesuffix(".npy")] = shape
        name = choose(shapes, hints.key)

        def load(window: Slices) -> Loaded:
            with archive.open(f"{name}.npy") as file:
                return Loaded(npy.read_array(file, allow_pickle=False)[window])

        yield Stored(shapes[name], load)


@contextmanager
def open_raw(path: Path, hints: Hints) -> Iterator[Stored]:
    """Values with no header, the last axis running fastest."""
    size = path.stat().st_size
    if hints.shape is None or hints.dtype is None:
        raise InputError(
            f"raw binary ({size:,} bytes) needs its shape and its type, such as "
            "--shape 100,200,300 --dtype uint8 (in Python, shape= and dtype=)."
        )
    dtype = _number_type(hints.dtype)
    if (expected := prod(hints.shape) * dtype.itemsize) != size:
        raise InputError(
            f"it has {size:,} bytes, but {describe(hints.shape)} values of {dtype.name} take "
            f"{expected:,}. Check the shape and the dtype."
        )
    array = np.memmap(path, dtype, "r", shape=hints.shape)
    warn(raw_doubts(array, path.name))
    yield sliceable(array)


def _header(file: IO[bytes]) -> tuple[Index, np.dtype[np.generic]]:
    version = npy.read_magic(file)
    read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _number_type(name: DTypeLike) -> np.dtype[np.generic]:
    try:
        dtype: np.dtype[np.generic] = np.dtype(name)
    except (TypeError, ValueError, SyntaxError):
        raise InputError(
            f"dtype {name!r} is unknown. Use a NumPy name: uint8, float32, or >u2 for big-endian."
        ) from None
    return dtype
