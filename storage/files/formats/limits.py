"""The most that is read from one file, checked before loading it and while inflating it."""

import io
import zlib
from math import prod
from pathlib import Path
from typing import IO, Any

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


_BLOCK = 1 << 20
_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32


class _Inflating(io.RawIOBase):
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._inflater = file, zlib.decompressobj(_ZLIB_OR_GZIP)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(_BLOCK // 16)
            if data := self._inflater.decompress(packed, min(len(buffer), _BLOCK)):
                buffer[: len(data)] = data
                return len(data)
            if not packed:
                raise EOFError("its compressed data end early")
        return 0


def inflating(file: IO[bytes]) -> IO[bytes]:
    """The zlib or gzip stream that starts at the file's position. Its end verifies the checksum."""
    return io.BufferedReader(_Inflating(file))


def is_gzipped(path: Path, plain_size: int) -> bool:
    """Whether data that would take `plain_size` bytes are gzipped. Raw values may begin alike."""
    with path.open("rb") as file:
        begins = file.read(3) == b"\x1f\x8b\x08"
    return begins and (path.suffix.lower() == ".gz" or path.stat().st_size != plain_size)


def read_exactly(stream: IO[bytes], size: int) -> bytes:
    data = stream.read(size)
    if len(data) != size:
        raise EOFError(f"its data end after {len(data):,} of {size:,} bytes")
    return data


def skip(stream: IO[bytes], size: int) -> None:
    """Pass over bytes of a stream that cannot seek, without keeping them."""
    for start in range(0, size, _BLOCK):
        read_exactly(stream, min(_BLOCK, size - start))
