"""The large arrays of an archive, which the parts of a grid write and read for themselves.

A part saves its piece of a vector as a chunked array of its own. The saved pieces add up to the
vector, so a part of any other partition sums those that overlap it. See docs/store.md.
"""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Index, Ints, Values
from ..numerics.box import Box
from ..numerics.errors import StoreError
from .chunks import Array
from .filesystem import open_uncached, writing

_CHUNK = 2**20  # values, unless a single plane has more


class Form(NamedTuple):
    """What the pieces of one vector have in common."""

    stack: Index  # the axes before the grid's
    dtype: str
    planes: int  # the most in a chunk


class Pieces(NamedTuple):
    """A vector that is saved in a folder, with one piece on each box of nodes."""

    folder: Path
    key: str
    form: Form
    boxes: Ints  # (pieces, 2, dim)

    def add_to(self, out: Values, wanted: Box) -> None:
        """Add the vector's values on a box to an array over that box."""
        lows, highs = self.boxes.swapaxes(0, 1)
        for k in np.flatnonzero(((lows < wanted.hi) & (highs > wanted.lo)).all(axis=1)):
            held, array = self._piece(int(k))
            both = _stacked(self.form.stack, (held & wanted).seen_from(held.lo))
            target = _stacked(self.form.stack, wanted.seen_from(held.lo))
            for index in array.chunks_in(both).indices():
                chunk, values = array.box(index), array.read(self.folder, index)[0]
                out[(chunk & both).within(target)] += values[(chunk & both).within(chunk)]

    def check(self) -> None:
        """Read every chunk. Raises `DamageError` unless all are sound."""
        for _, array in map(self._piece, range(len(self.boxes))):
            for index in array.chunks_in(array.bounds).indices():
                array.read(self.folder, index)

    def _piece(self, k: int) -> tuple[Box, Array]:
        box = Box(*map(tuple, self.boxes[k].tolist()))
        return box, _array(self.key, box, self.form)


class Member(NamedTuple):
    """A vector that is one array of a .npz file."""

    file: Path
    key: str
    form: Form
    nodes: Index

    @classmethod
    def of(cls, file: Path, arrays: zipfile.ZipFile, key: str, nodes: Index) -> "Member":
        """Read the array's header. Raises `ValueError` unless it lies on these nodes."""
        with arrays.open(f"{key}.npy") as stream:
            shape, dtype = _header(stream)
        if shape[-len(nodes) :] != nodes:
            raise ValueError(f"{key} has the shape {shape}")
        return cls(file, key, Form(shape[: -len(nodes)], dtype.str, 1), nodes)

    def add_to(self, out: Values, wanted: Box) -> None:
        """Add the vector's values on a box to an array over that box, plane by plane.

        The file has one checksum for the whole array, which the box with the first node checks.
        """
        with open_uncached(self.file) as stream, zipfile.ZipFile(stream) as arrays:
            if not any(wanted.lo) and arrays.testzip():
                raise zipfile.BadZipFile(f"{self.file} fails its checksum")
            for number, index in enumerate(np.ndindex(self.form.stack)):
                planes = (number * self.nodes[0] + k for k in range(wanted.lo[0], wanted.hi[0]))
                for target, plane in zip(out[index], self._read(arrays, planes), strict=True):
                    target += plane[wanted.slices[1:]]

    def _read(self, arrays: zipfile.ZipFile, planes: Iterator[int]) -> Iterator[Values]:
        with arrays.open(f"{self.key}.npy") as stream:
            _, dtype = _header(stream)
            start, size = stream.tell(), math.prod(self.nodes[1:]) * dtype.itemsize
            for k in planes:
                if stream.tell() != start + k * size:
                    stream.seek(start + k * size)
                yield np.frombuffer(stream.read(size), dtype).reshape(self.nodes[1:])


def planes_per_chunk(boxes: list[Box]) -> int:
    return max(1, _CHUNK // max(math.prod(box.shape[1:]) for box in boxes))


def write_piece(
    piece: Values, part: Box, saved: Box, folder: Path, key: str, planes: int
) -> Form | None:
    """Save a box of a part's nodes. The result is None if this process does not find the folder."""
    form = Form(piece.shape[: -len(part.lo)], piece.dtype.newbyteorder("<").str, planes)
    array, values = _array(key, saved, form), piece[saved.seen_from(part.lo).last_axes]
    try:
        with writing(folder):
            (folder / array.name).mkdir(exist_ok=True)
        for index in array.chunks_in(array.bounds).indices():
            array.write(folder, index, values[array.box(index).slices])
    except StoreError as error:
        if isinstance(error.__cause__, FileNotFoundError):
            return None
        raise
    return form


def _array(key: str, box: Box, form: Form) -> Array:
    """A piece's array, in chunks of equal thickness."""
    length, *rest = box.shape
    planes = math.ceil(length / math.ceil(length / form.planes))
    name, chunk = ".".join(map(str, (key, *box.lo))), (*(1 for _ in form.stack), planes, *rest)
    return Array(name, (*form.stack, *box.shape), chunk, form.dtype)


def _stacked(stack: Index, box: Box) -> Box:
    return Box((*(0 for _ in stack), *box.lo), (*stack, *box.hi))


def _header(stream: Any) -> tuple[Index, np.dtype[Any]]:
    np.lib.format.read_magic(stream)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if is_fortran:
        raise ValueError("the array is not in C order")
    return shape, dtype
