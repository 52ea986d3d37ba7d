"""The most that is read from one file, checked against its header before loading."""

from math import prod

from ....machine import machine_memory, size_text
from ....numerics.arrays import Index
from ....numerics.errors import InputError
from .stored import describe

MAX_VALUES = 2_000_000_000
MAX_TEXT_BYTES = 2_000_000_000
_BYTES_PER_VALUE = 16  # the float64 result, and one working copy


def check_size(shape: Index, sliceable: bool) -> None:
    """Refuse to load an array of this shape if it is over the limit or cannot fit in memory."""
    count = prod(shape)
    remedy = (
        "Read a part of it with --crop (in Python, crop=)."
        if sliceable
        else "Save a part of it, or save it as npy, HDF5 or Zarr, which --crop reads in part."
    )
    if count > MAX_VALUES:
        raise InputError(
            f"it is too large: {describe(shape)} is over the limit of {MAX_VALUES:,} values. "
            f"{remedy}"
        )
    needed, memory = count * _BYTES_PER_VALUE, machine_memory()
    if needed > memory:
        raise InputError(
            f"it is too large: reading {describe(shape)} values takes {size_text(needed)} of "
            f"memory, and this process may use {size_text(memory)}. {remedy}"
        )


def check_text_size(size: int) -> None:
    """Refuse to parse this many bytes of text if they are over the limit."""
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"it is too large: {size:,} bytes is over the limit of {MAX_TEXT_BYTES:,} for text. "
            "Save it as npy or HDF5."
        )
