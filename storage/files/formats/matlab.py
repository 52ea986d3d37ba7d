"""MATLAB files. `A(i, j, k)` is `array[i - 1, j - 1, k - 1]` in every version.

In versions 5 to 7 the numeric arrays are found here, and one is cut out for SciPy to decode.
SciPy's own listing fails on strings, tables and dates, and it loads a struct only whole. The layout
is that of MathWorks' "MAT-File Format".
"""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from ....numerics.arrays import Index, Slices
from ....numerics.errors import warn
from .groups import datasets
from .limits import inflating, read_exactly, skip
from .stored import Hints, Loaded, Stored, choose, describe

_CLASSES = dict(
    enumerate(
        ["sparse", "double", "single"]
        + [f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")],
        start=5,
    )
)
_MAX_STRUCTS = 100  # a longer struct array is a list of records, and is not searched

_FILE_HEADER = 128
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15
_STRUCT, _LOGICAL = 2, 0x200
_MAX_DESCRIPTION = 1 << 24  # bytes of one array's sizes or names
_MAX_BYTES_PER_VALUE = 24  # complex and sparse, with its row and column

_TYPES = {name: name for name in _CLASSES.values()} | {"sparse": "double", "logical": "bool"}


class _Variable:
    """One top-level element, read forwards only. What lies after the last read is not inflated."""

    def __init__(self, file: IO[bytes], start: int) -> None:
        file.seek(_FILE_HEADER - 2)
        self.order = "<" if file.read(2) == b"IM" else ">"
        file.seek(start)
        kind, length = struct.unpack(f"{self.order}II", read_exactly(file, 8))
        self.start, self.next, self.compressed = start, start + 8 + length, kind == _COMPRESSED
        if kind not in (_MATRIX, _COMPRESSED) or self.next > file.seek(0, io.SEEK_END):
            raise ValueError(f"the variable at byte {start:,} is not whole")
        file.seek(start + 8 * self.compressed)
        self._stream = inflating(file) if self.compressed else file
        self.place = self._reached = 0
        self.end = 8 + self.numbers("II")[1]

    def read(self, size: int) -> bytes:
        if self.place < self._reached:
            raise ValueError("an array is longer than it declares")
        if self.compressed:
            skip(self._stream, self.place - self._reached)
        else:
            self._stream.seek(self.place - self._reached, io.SEEK_CUR)
        self.place = self._reached = self.place + size
        return read_exactly(self._stream, size)

    def numbers(self, codes: str) -> tuple[int, ...]:
        return struct.unpack(self.order + codes, self.read(struct.calcsize(self.order + codes)))

    def description(self) -> bytes:
        """The next element's bytes. Up to four of them may be packed into its tag."""
        (word,) = self.numbers("I")
        if word >> 16:
            return self.read(4)[: word >> 16]
        (length,) = self.numbers("I")
        if length > _MAX_DESCRIPTION:
            raise ValueError(f"an array's description takes {length:,} bytes")
        return self.read(length + -length % 8)[:length]

    def integers(self) -> tuple[int, ...]:
        data = self.description()
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)

    def verify(self) -> None:
        """Reach the checksum, which follows the compressed data."""
        if self.compressed:
            self.place = max(self.place, self.end)
            self.read(0)
            if self._stream.read(8).strip(b"\0") or self._stream.read(1):
                raise ValueError("it holds more data than its header declares")


@dataclass(frozen=True)
class MatlabArray:
    """A numeric array, and where its values lie within its top-level variable."""

    shape: Index
    flags: tuple[int, ...]
    variable: int
    start: int
    end: int

    @property
    def matlab_class(self) -> str:
        return "logical" if self.flags[0] & _LOGICAL else _CLASSES[self.flags[0] & 0xFF]

    def load(self, file: IO[bytes]) -> Any:
        from scipy.io import loadmat

        length = self.end - self.start
        if not 0 <= length <= _MAX_BYTES_PER_VALUE * prod(self.shape) + 1024:
            raise ValueError("it holds more data than its header declares")
        file.seek(0)
        header = file.read(_FILE_HEADER)
        variable = _Variable(file, self.variable)
        variable.place, order, count = self.start, variable.order, len(self.shape)
        head = struct.pack(
            f"{order}4I 2I{count}I{count % 2 * 4}x 2I8s",
            *(_UINT32, 8, *self.flags),
            *(_INT32, 4 * count, *self.shape),
            *(_INT8, 1, b"a"),
        )
        tag = struct.pack(f"{order}II", _MATRIX, len(head) + length)
        alone = io.BytesIO(header + tag + head + variable.read(length))
        variable.verify()
        return loadmat(alone)["a"]


def _numeric_arrays(file: IO[bytes]) -> dict[str, MatlabArray]:
    """The arrays at the top level and in structs, by names such as `scan.labels`."""
    arrays: dict[str, MatlabArray] = {}
    start, size = _FILE_HEADER, file.seek(0, io.SEEK_END)
    while start < size:
        variable = _Variable(file, start)
        arrays.update(_walk(variable, variable.end, None))
        start = variable.next
    return arrays


def _walk(variable: _Variable, end: int, name: str | None) -> Iterator[tuple[str, MatlabArray]]:
    if variable.place == end:  # a field that was never set
        return
    flags = variable.integers()
    if (kind := flags[0] & 0xFF) != _STRUCT and kind not in _CLASSES:
        return
    shape, own_name = variable.integers(), variable.description().decode("latin-1")
    if not (name := name or own_name):  # the workspace of objects and function handles
        return
    if kind != _STRUCT:
        yield name, MatlabArray(shape, flags, variable.start, variable.place, end)
    elif (count := prod(shape)) <= _MAX_STRUCTS:
        (width,), names = variable.integers(), variable.description()
        fields = [
            names[i : i + width].partition(b"\0")[0] for i in range(0, len(names), width or 1)
        ]
        for index in range(count):
            for field in fields:
                stop = variable.numbers("II")[1] + variable.place
                yield from _walk(
                    variable, stop, member(name, index, count, field.decode("latin-1"))
                )
                variable.place = stop


def member(name: str, index: int, count: int, field: str) -> str:
    """A field of one of `count` structs, as MATLAB writes it."""
    return f"{name}.{field}" if count == 1 else f"{name}({index + 1}).{field}"


@contextmanager
def open_matlab(path: Path, hints: Hints) -> Iterator[Stored]:
    import h5py
    from scipy.io.matlab import matfile_version

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as tree:
            yield _version_73(tree, hints.key)
    else:
        with path.open("rb") as file:
            yield (_version_5 if matfile_version(file)[0] else _version_4)(file, hints.key)


def _choose(shapes: dict[str, Index], key: str | None) -> str:
    """Name the array to read. With no key, one at the top level goes before those in structs."""
    if key is not None:
        return choose(shapes, key if key in shapes else key.strip("/").replace("/", "."))
    top = {name: shape for name, shape in shapes.items() if "." not in name and prod(shape) > 1}
    name = choose(shapes if len(top) != 1 else top, None)
    largest = max(shapes, key=lambda other: prod(shapes[other]))
    if prod(shapes[largest]) > prod(shapes[name]):
        found = f"Reading {name} ({describe(shapes[name])}), though {largest} is larger."
        warn([f"{found} Choose with --key (in Python, key=)."])
    return name


def _version_4(file: IO[bytes], key: str | None) -> Stored:
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, kind in whosmat(file) if kind in _TYPES}
    name = choose(shapes, key)
    return Stored(
        shapes[name],
        lambda window: _as_class(loadmat(file, variable_names=[name])[name], window, "double"),
    )


def _version_5(file: IO[bytes], key: str | None) -> Stored:
    arrays = _numeric_arrays(file)
    array = arrays[_choose({name: array.shape for name, array in arrays.items()}, key)]
    return Stored(
        array.shape, lambda window: _as_class(array.load(file), window, array.matlab_class)
    )


def _version_73(file: Any, key: str | None) -> Stored:
    """Open a variable of version 7.3, whose HDF5 dataset has its axes reversed."""
    numeric = {array for array in datasets(file).values() if _is_variable(array)}
    tops = [name for name in file if not name.startswith("#")]  # #refs# holds the insides of cells
    arrays = {
        name: node for top in tops for name, node in _leaves(file[top], top) if node in numeric
    }
    array = arrays[_choose({name: array.shape[::-1] for name, array in arrays.items()}, key)]

    def load(window: Slices) -> Loaded:
        values = array[window[::-1]].T
        return Loaded(values.astype(bool) if _class(array) == "logical" else values)

    return Stored(array.shape[::-1], load, sliceable=True)


def _leaves(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    """A variable, or the fields of a struct. Objects and sparse matrices are other groups."""
    import h5py

    if not isinstance(node, h5py.Group):
        yield name, node
    elif _class(node) in ("struct", "") and "MATLAB_sparse" not in node.attrs:
        for field, child in node.items():
            if isinstance(child, h5py.Group) or _class(child) or child.dtype != h5py.ref_dtype:
                yield from _leaves(child, member(name, 0, 1, field))
            elif child.size <= _MAX_STRUCTS:  # a struct array refers to each element's value
                for index, target in enumerate(child[()].flat):
                    yield from _leaves(node.file[target], member(name, index, child.size, field))


def _is_variable(dataset: Any) -> bool:
    """Whether a dataset holds numbers, and is not text, a table, a date or empty."""
    return (_class(dataset) or "double") in _TYPES and "MATLAB_empty" not in dataset.attrs


def _class(node: Any) -> str:
    return str(np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item())


def _as_class(array: Any, window: Slices, matlab_class: str) -> Loaded:
    """A window of an array, in the type of its MATLAB class.

    MATLAB packs whole doubles into bytes, which would pass for an image's labels. SciPy's
    `mat_dtype` undoes that too, but drops imaginary parts on the way.
    """
    values = (array if isinstance(array, np.ndarray) else array.toarray())[window]
    if np.iscomplexobj(values):
        return Loaded(values)
    return Loaded(values.astype(_TYPES[matlab_class], copy=False))
