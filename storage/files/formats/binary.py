"""NumPy's files, and raw binary with checks of the byte order and shape that it was given."""

import gzip
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike

from ....numerics.arrays import Floats, Index, Slices
from ....numerics.errors import InputError, warn
from .limits import check_size, is_gzipped
from .stored import Hints, Loaded, Stored, Values, choose, describe, sliceable

_SAMPLE = 1 << 20
_FEW = 16  # distinct values, as in a medium of phases
_ABSURD = 25  # powers of ten from 1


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
    """Open values with no header, gzipped or not, whose last axis runs fastest."""
    size = path.stat().st_size
    if hints.shape is None or hints.dtype is None:
        raise InputError(
            f"raw binary ({size:,} bytes) needs its shape and its type, such as "
            "--shape 100,200,300 --dtype uint8 (in Python, shape= and dtype=)."
        )
    dtype = _number_type(hints.dtype)
    expected, data = prod(hints.shape) * dtype.itemsize, None
    found = f"{size:,} bytes"
    if is_gzipped(path, expected):
        check_size(hints.shape, sliceable=False)
        with gzip.open(path) as stream:
            data = stream.read(expected + 1)
        size = len(data)
        found = f"{'over ' * (size > expected)}{min(size, expected):,} bytes once inflated"
    if size != expected:
        raise InputError(
            f"it has {found}, but {describe(hints.shape)} values of {dtype.name} take "
            f"{expected:,}. Check the shape and the dtype."
        )
    flat = np.memmap(path, dtype, "r") if data is None else np.frombuffer(data, dtype)
    array = flat.reshape(hints.shape)
    warn(_raw_warnings(array, path.name))
    yield replace(sliceable(array), sliceable=data is None)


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


def _raw_warnings(array: Values, name: str) -> list[str]:
    """Warnings that raw binary has another byte order or shape, from a sample in its middle."""
    start = max(0, (array.size - _SAMPLE) // 2)
    sample = np.array(array.reshape(-1)[start : start + _SAMPLE])
    if sample.dtype.kind not in "biuf" or sample.size < 4:
        return []
    messages = []
    with np.errstate(all="ignore"):
        other = sample.view(sample.dtype.newbyteorder())
        if sample.itemsize > 1 and _is_far_likelier(other, sample):
            sample = other
            messages.append(
                f"The values of {name} are far more plausible in the other byte order. If that "
                f"is the file's, give --dtype '{other.dtype.str}' (in Python, dtype=)."
            )
        if reason := _why_reversed(np.nan_to_num(sample.astype(float)), array.shape, name):
            messages.append(
                f"The shape of {name} may be reversed: {reason}, and x comes last here. If so, "
                f"give --shape {','.join(map(str, array.shape[::-1]))} (in Python, shape=)."
            )
    return messages


def _is_far_likelier(other: Values, given: Values) -> bool:
    """Whether the values are far more plausible in the `other` byte order.

    Swapped bytes make whole numbers jump, and floats absurd or no longer round.
    """
    if given.dtype.kind != "f":
        return _roughness(given.astype(float), 1) > 8 * _roughness(other.astype(float), 1)
    if _are_round(given):
        return False
    return _are_round(other) or _absurd_fraction(given) > 0.01 + 10 * _absurd_fraction(other)


def _absurd_fraction(values: Values) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)].astype(float))
    return float(np.mean(np.abs(np.log10(sizes)) > _ABSURD)) if sizes.size else 0.0


def _are_round(values: Values) -> bool:
    """Whether there are few values, each of at most four digits, as people type them."""
    distinct = np.unique(values[np.isfinite(values) & (values != 0)])
    if not 0 < len(distinct) <= _FEW or np.abs(distinct).min() < np.finfo(values.dtype).tiny:
        return False
    return all(values.dtype.type(f"{value:.3e}") == value for value in distinct)


def _why_reversed(values: Floats, shape: Index, name: str) -> str | None:
    """The reason to think that a shape was given in reverse, or None.

    Rows resemble their neighbours, so values differ least at a lag of the true row length.
    """
    lengths = [length for length in shape if length > 1]
    if len(lengths) < 2 or lengths == lengths[::-1] or 2 * max(lengths) > values.size:
        return None
    given, other = lengths[-1], lengths[0]
    rough, other_rough = _roughness(values, given), _roughness(values, other)
    if other_rough < 0.7 * rough and _dips(values, other) and not _dips(values, given):
        return f"its rows match far better at a length of {other} than of {given}"
    in_name = re.search(rf"(?<!\d){'[x×_]'.join(map(str, shape))}(?!\d)", name, re.IGNORECASE)
    if in_name and rough > 0.8 * other_rough:
        return "it is the size in the file's name, which usually has x first"
    return None


def _dips(values: Floats, lag: int) -> bool:
    step = max(1, lag // 4)
    around = min(_roughness(values, lag - step), _roughness(values, lag + step))
    return _roughness(values, lag) < 0.8 * around


def _roughness(values: Floats, lag: int) -> float:
    return float(np.abs(values[lag:] - values[:-lag]).mean())
