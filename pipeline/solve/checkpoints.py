"""A folder in which a solve keeps its iterates, so that it goes on when it is run again.

The names in it are digests of texts that are spelt out here. They must never change, or the
checkpoints of earlier releases would no longer be found.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.arrays import Index, Values
from ...numerics.box import Box
from ...numerics.errors import InputError
from ...numerics.fem.loads import Loads
from ...numerics.fem.problem import Problem
from ...numerics.fields import Array, chunks, map_blocks
from ...numerics.krylov.vectors import DistributedVector, Partition
from ...storage.archive import Archive, name_of
from ...storage.filesystem import scratch_folder
from ...storage.store import StorePath, store_path
from ..inputs.parameters import Settings

_SCRATCH = "scratch"
_SCRATCH_PAUSE = 30.0  # seconds of work that are not worth saving against a lost worker
_MOST_ASSEMBLED = 2**26  # nodes, beyond any solve that version 0.2.0 could have saved
_SQUARE = 128  # the side of the squares that a field is hashed by. Names depend on it
_OLDER_NAME = "[0-9a-f]" * 16  # the pattern of a medium's folder in version 0.2.0


def open_checkpoint(folder: StorePath | None, problem: Problem, store: StorePath | None) -> Archive:
    """A problem's part of a checkpoint. One that version 0.2.0 began keeps its name."""
    if folder is None:
        return Archive(None)
    root, grid = store_path(folder, "checkpoint"), problem.grid
    if store is not None and _are_nested(root, store_path(store)):
        raise InputError(
            f"The checkpoint {root} must lie outside the store, which a solve only reads, and "
            "the store outside it. Choose another folder."
        )
    faces = sorted(grid.neumann), grid.robin, sorted(grid.periodic)
    medium = f"medium-{name_of(_contents(*problem.fields), grid.extent, faces)}"
    if not (root / medium).is_dir() and any(root.glob(_OLDER_NAME)):
        older = name_of(problem.sigma, problem.reaction, grid.extent, faces)  # in one long task
        medium = older if (root / older).is_dir() else medium
    return Archive.open(root, "checkpoint", medium)


@contextmanager
def recovery_archive(checkpoint: Archive, parent: Path | None) -> Iterator[Archive]:
    """The checkpoint, or where there is none a temporary one in a `scratch_folder`."""
    if checkpoint.root:
        yield checkpoint
        return
    with scratch_folder(parent) as folder:
        yield Archive.open(folder, "checkpoint", _SCRATCH)


def basis_in(checkpoint: Archive, root: Path, settings: Settings) -> Path:
    """Where a checkpoint keeps the basis of a run that has no store."""
    names = "coarse", "layers", "modes", "tile", "overwrite", "model", "draft"
    text = ", ".join(f"{name}={getattr(settings, name)!r}" for name in names)
    return root / checkpoint.medium / f"basis-{name_of(_Text(f'Settings({text})'))}.zarr"


class Iterates:
    """The iterates of a block of loads, for the basis that has this digest, or another method.

    The probe's is that of one preconditioner. Its subdomains also depend on the `parts`, and its
    `levels` are saved with it, so that a probe of other levels is not taken for this one's.
    """

    def __init__(
        self,
        archive: Archive,
        basis: str,
        loads: Loads,
        parts: Sequence[Box] = (),
        levels: str = "",
    ) -> None:
        self._archive, self._basis, self._loads, self._levels = archive, basis, loads, levels
        self.least_pause = _SCRATCH_PAUSE if archive.medium == _SCRATCH else 0.0
        self._may_be_older = bool(parts) and archive.medium != _SCRATCH  # a multiscale checkpoint
        self._names = [self._name(_identity(source)) for source in loads.sources]
        boxes = ", ".join(f"Box(lo={lo}, hi={hi})" for lo, hi in parts)
        self._probe = f"probe-{name_of(basis, _Text(f'[{boxes}]'), loads.dtype.str)}"

    def recall(
        self, number: int | None, partition: Partition, dtype: np.dtype[Any]
    ) -> tuple[DistributedVector, float] | None:
        for name in self._candidates(number):
            if kept := self._archive.read_vectors(name, partition, ["u"], dtype):
                if number is not None:
                    self._names[number] = name
                return kept[0]["u"], float(kept[1]["gain"])
        return None

    def keep(self, number: int | None, u: DistributedVector, gain: float) -> None:
        name = self._probe if number is None else self._names[number]
        small = {"gain": np.array(gain), "levels": np.array(self._levels)}
        self._archive.write_vectors(name, {"u": u}, small)

    def _name(self, load: object) -> str:
        boundary = self._loads.boundary
        data = [each for pair in sorted(boundary.values.items()) for each in pair]
        return f"solution-{name_of(self._basis, load, boundary.slope, *data)}"

    def _candidates(self, number: int | None) -> Iterator[str]:
        """The names that an iterate may have. Version 0.2.0 named it by its assembled load."""
        if number is None:
            (levels,) = self._archive.read(self._probe, "levels") or [np.array("")]
            if str(levels) == self._levels:
                yield self._probe
            return
        yield self._names[number]
        grid = self._loads.boundary.grid
        others = set(self._archive.names("solution-")) - set(self._names)
        if others and self._may_be_older and grid.nodes.size <= _MOST_ASSEMBLED:
            b = np.zeros(grid.nodes.shape, self._loads.dtype)
            yield self._name(grid.fold(self._loads.add_to(b, number)))


def _identity(source: Array) -> object:
    """What stands for a source in a name."""
    if isinstance(source, np.ndarray) and not any(source.strides):
        return tuple(map(int, source.shape)), source.flat[0].item()
    return _contents(source)


def _contents(*arrays: Array) -> Values:
    """The names of the squares that tile each plane of some arrays of one shape.

    They are the same however the arrays are held. A task takes the squares that start in one
    chunk, so it reads little else, whether the chunks are planes or cubes.
    """
    whole = Box.whole(arrays[0].shape)
    sides = (1,) * (len(whole.lo) - 2) + (_SQUARE, _SQUARE)

    def in_squares(index: Index) -> Index:
        return tuple(-(-i // side) for i, side in zip(index, sides, strict=True))

    def in_values(index: Index) -> Index:
        return tuple(i * side for i, side in zip(index, sides, strict=True))

    tasks = [box for chunk in chunks(arrays[0]) if (box := Box(*map(in_squares, chunk))).size]
    boxes = [Box(*map(in_values, box)) & whole for box in tasks]
    names = np.empty(in_squares(whole.hi), "S16")
    for box, found in zip(tasks, map_blocks("name", _square_names, arrays, boxes), strict=True):
        names[box.slices] = np.reshape(found, box.shape)
    return names


def _square_names(box: Box, *blocks: Values) -> list[str]:
    squares = Box.whole(box.shape[-2:]).cut(_SQUARE)
    return [
        name_of(*(block[plane][square.slices] for block in blocks))
        for plane, square in itertools.product(np.ndindex(box.shape[:-2]), squares)
    ]


class _Text(str):
    """A text that `name_of` hashes as it is, without quotes."""

    __repr__ = str.__str__


def _are_nested(one: Path, other: Path) -> bool:
    return one.is_relative_to(other) or other.is_relative_to(one)
