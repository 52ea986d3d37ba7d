"""The values under a header. No more is decoded than the header's shape takes."""

import bz2
import gzip
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import IO, Any, Literal, TypeAlias, cast

import numpy as np

from .....numerics.arrays import Index, Slices
from .....numerics.errors import InputError, warn
from ..limits import check_text_size, inflating, is_gzipped, read_exactly
from ..stored import Geometry, Loaded, Stored, Values

Encoding: TypeAlias = Literal["raw", "text", "hex", "zlib", "gzip", "bzip2", "run-length"]

_AT_END = -1
_MAX_INFLATED_SKIP = 1 << 20
_LITERAL = 128  # the bit of a run's first byte which says that the run lists its bytes
_TOO_LONG = "it holds more data than its header declares"


@dataclass(frozen=True)
class Payload:
    """The place and encoding of an array's values, in equal parts by file and x fastest."""

    files: tuple[Path, ...]
    shape: Index
    dtype: np.dtype[Any]
    encoding: Encoding
    start: int = 0  # in each file
    length: int | None = None  # of the encoded data, if they do not run to the file's end
    skipped_lines: int = 0
    skipped_bytes: int = 0  # counted after inflating; -1 puts the values at the end

    def stored(self, geometry: Geometry) -> Stored:
        if not self.files or prod(self.shape) % len(self.files):
            raise ValueError(f"its values do not divide among {len(self.files)} data files")
        if self.skipped_bytes < _AT_END:
            raise ValueError(f"its header skips {self.skipped_bytes} bytes")
        plain_size = self._nbytes + max(self.skipped_bytes, 0)
        if self.encoding == "raw" and all(is_gzipped(file, plain_size) for file in self.files):
            skipped = self.start or self.skipped_bytes  # the header does not say that they are
            return replace(self, encoding="gzip", start=0, skipped_bytes=skipped).stored(geometry)
        mapped = self.encoding == "raw" and len(self.files) == 1
        return Stored(self.shape, self._load, sliceable=mapped, geometry=geometry)

    @property
    def _nbytes(self) -> int:
        """The bytes of one file's values."""
        return prod(self.shape) // len(self.files) * self.dtype.itemsize

    def _load(self, window: Slices) -> Loaded:
        if len(self.files) == 1:
            return Loaded(self._read(self.files[0]).reshape(self.shape)[window])
        values = np.empty(self.shape, self.dtype)
        for part, path in zip(values.reshape(len(self.files), -1), self.files, strict=True):
            part[:] = self._read(path)
        return Loaded(values[window])

    def _read(self, path: Path) -> Values:
        with path.open("rb") as file:
            file.seek(self.start)
            for _ in range(self.skipped_lines):
                if not file.readline():
                    raise EOFError("it ends among the lines to skip")
            if self.encoding in ("zlib", "gzip", "bzip2"):
                return np.frombuffer(self._inflate(file), self.dtype)
            start = file.seek(max(self.skipped_bytes, 0), 1)
            length = max(path.stat().st_size - start, 0)
            length = length if self.length is None else min(length, self.length)
            if self.encoding == "raw":
                return self._map(path, start, length)
            if self.encoding == "run-length":
                data = _expand_runs(file.read(min(length, 2 * self._nbytes + 2)), self._nbytes)
                return np.frombuffer(data, self.dtype)
            check_text_size(length)
            return self._parse(file.read(length))

    def _map(self, path: Path, start: int, length: int) -> Values:
        nbytes = self._nbytes
        sizes = f"{path.name} has {length:,} bytes of data, and the header declares {nbytes:,}"
        if length < nbytes:
            raise EOFError(sizes)
        data = np.memmap(path, np.uint8, "r", start, (length,))
        if self.skipped_bytes == _AT_END:
            return data[-nbytes:].view(self.dtype)
        if bytes(data[nbytes:][:3]) not in (b"", b"\n", b"\r\n"):
            warn([f"{sizes}. The rest is ignored; check the header's size and type."])
        return data[:nbytes].view(self.dtype)

    def _inflate(self, file: IO[bytes]) -> bytes:
        if self.skipped_bytes > _MAX_INFLATED_SKIP:
            raise InputError(
                f"its header skips {self.skipped_bytes:,} compressed bytes, over the limit of "
                f"{_MAX_INFLATED_SKIP:,}. Save it uncompressed."
            )
        opener: Any = {"zlib": inflating, "gzip": gzip.open, "bzip2": bz2.open}[self.encoding]
        with cast(IO[bytes], opener(file)) as stream:
            data = read_exactly(stream, max(self.skipped_bytes, 0) + self._nbytes)
            if self.skipped_bytes == _AT_END:
                data += stream.read(_MAX_INFLATED_SKIP)
            if stream.read(1):
                raise ValueError(_TOO_LONG)
        return data[-self._nbytes :]

    def _parse(self, text: bytes) -> Values:
        if self.encoding == "hex":
            numbers = np.frombuffer(bytes.fromhex("".join(text.decode().split())), self.dtype)
        else:
            numbers = np.fromstring(text.replace(b",", b" ").strip(), np.float64, sep=" ")
        if numbers.size != (count := self._nbytes // self.dtype.itemsize):
            raise ValueError(f"it lists {numbers.size:,} values, and its header declares {count:,}")
        with np.errstate(invalid="ignore"):
            values = numbers.astype(self.dtype)
        if self.dtype.kind in "iu" and not np.array_equal(values, numbers):
            raise ValueError(f"it lists values that are not {self.dtype.name}")
        return values


def _expand_runs(runs: bytes, size: int) -> bytearray:
    """Decode Avizo's HxByteRLE: a count, and then one byte to repeat or that many to copy."""
    data, place = bytearray(), 0
    while len(data) < size and place < len(runs):
        count, place = runs[place], place + 1
        if count < _LITERAL:
            data += runs[place : place + 1] * count
            place += 1
        else:
            data += runs[place : place + count - _LITERAL]
            place += count - _LITERAL
    if len(data) < size:
        raise EOFError(f"its data end after {len(data):,} of {size:,} bytes")
    if len(data) > size or runs[place:].strip(b"\0\r\n"):
        raise ValueError(_TOO_LONG)
    return data
