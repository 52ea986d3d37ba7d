"""Whole chunks of Zarr v3 arrays, as files.

Every array is stored with the codecs `bytes` and `crc32c`, so a chunk is its values followed by
their checksum. Going to the file directly makes a missing chunk an error and not a fill value,
gives the checksum to the caller, and is several times faster than zarr-python.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from ..numerics.arrays import Index
from ..numerics.box import Box
from ..numerics.errors import StoreError
from .filesystem import open_uncached, write_file


class DamageError(StoreError):
    """A part of the store is missing, corrupt or out of date. `build` repairs that."""


@dataclass(frozen=True)
class Array:
    """An array of the store. `chunk` covers its first axes, and the others are not split."""

    name: str
    shape: Index
    chunk: Index
    dtype: str = "<f8"
    dimensions: tuple[str, ...] | None = None  # a name for each axis

    @property
    def chunk_shape(self) -> Index:
        return (*self.chunk, *self.shape[len(self.chunk) :])

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunk_shape) * np.dtype(self.dtype).itemsize + 4

    @property
    def fill(self) -> complex:
        return {"<f8": math.nan, "<c16": complex(math.nan, math.nan)}.get(self.dtype, 0)

    @property
    def bounds(self) -> Box:
        return Box.whole(self.shape[: len(self.chunk)])

    @property
    def cuts(self) -> list[Index]:
        """Per axis that is split, where each chunk starts, and then the axis's length."""
        return [(*range(0, n, step), n) for n, step in zip(self.shape, self.chunk, strict=False)]

    def box(self, index: Index) -> Box:
        """The part of the array in a chunk."""
        lo = tuple(i * n for i, n in zip(index, self.chunk, strict=True))
        return Box(lo, tuple(a + n for a, n in zip(lo, self.chunk, strict=True))) & self.bounds

    def chunks_in(self, box: Box) -> Box:
        """The chunks that hold some of `box`."""
        lo, hi = box & self.bounds
        return Box(
            tuple(a // n for a, n in zip(lo, self.chunk, strict=True)),
            tuple(-(-b // n) for b, n in zip(hi, self.chunk, strict=True)),
        )

    def file(self, root: Path, index: Index) -> Path:
        unsplit = (0,) * (len(self.shape) - len(index))
        return root.joinpath(self.name, ".".join(map(str, ("c", *index, *unsplit))))

    def read(self, root: Path, index: Index) -> tuple[NDArray[Any], int]:
        """A chunk's values, without its padding, and their checksum."""
        file, raw = self.file(root, index), np.empty(self.chunk_bytes + 1, np.uint8)
        try:
            with open_uncached(file) as stream:
                size = stream.readinto(raw.data)
        except FileNotFoundError:
            raise DamageError(f"{self.name}/{file.name} is missing") from None
        except OSError as error:
            raise DamageError(
                f"{self.name}/{file.name} cannot be read: {error.strerror}"
            ) from error
        payload, checksum = raw[:-5], int.from_bytes(raw[-5:-1].tobytes(), "little")
        if size != self.chunk_bytes or google_crc32c.value(payload) != checksum:
            raise DamageError(f"{self.name}/{file.name} fails its checksum")
        values = payload.view(self.dtype).reshape(self.chunk_shape)
        return values[Box.whole(self.box(index).shape).slices], checksum

    def write(self, root: Path, index: Index, values: NDArray[Any]) -> int:
        """Replace a chunk in one step, and return its checksum."""
        if values.shape != self.chunk_shape:
            whole = np.full(self.chunk_shape, self.fill, self.dtype)
            whole[Box.whole(self.box(index).shape).slices] = values
            values = whole
        payload = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8)
        checksum = int(google_crc32c.value(payload))
        write_file(self.file(root, index), payload.data, checksum.to_bytes(4, "little"))
        return checksum
