"""A folder in which a solve keeps its iterates, so that it goes on when it is run again.

The names in it are digests of texts that are spelt out here. They must never change, or the
checkpoints of earlier releases would no longer be found.
"""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.arrays import Values
from ...numerics.box import Box
from ...numerics.errors import InputError
from ...numerics.fem.loads import Boundary
from ...numerics.fem.problem import Problem
from ...numerics.fields import Array, Constant, Field, map_blocks, window
from ...numerics.grids.grid import Grid
from ...numerics.krylov.vectors import DistributedVector, Partition
from ...storage.archive import Archive, name_of
from ...storage.filesystem import writing
from ...storage.store import StorePath, store_path
from ..inputs.parameters import Settings

_SCRATCH = "scratch"
_SCRATCH_PAUSE = 30.0  # seconds of work that are not worth saving against a lost worker
_MOST_GATHERED = 2_000_000  # nodes of a grid whose iterates are named by their loads
_HASHED_SIDE = {2: 1024, 3: 128}  # by dimension, of the blocks of a source. Names depend on it


def open_checkpoint(folder: StorePath | None, problem: Problem, store: StorePath | None) -> Archive:
    if folder is None:
        return Archive(None)
    root, grid = store_path(folder, "checkpoint"), problem.grid
    if store is not None and _are_nested(root, store_path(store)):
        raise InputError(
            f"The checkpoint {root} must lie outside the store, which a solve only reads, and "
            "the store outside it. Choose another folder."
        )
    faces = sorted(grid.neumann), grid.robin, sorted(grid.periodic)
    return Archive.open(
        root, "checkpoint", name_of(problem.sigma, problem.reaction, grid.extent, faces)
    )


@contextmanager
def recovery_archive(checkpoint: Archive, parent: Path | None) -> Iterator[Archive]:
    """The checkpoint, or where there is none a temporary one that lasts as long as the block.

    That lies in `parent`, which the workers should see, or failing that with the system's own.
    """
    if checkpoint.root:
        yield checkpoint
        return
    if parent is None or not os.access(parent, os.W_OK):
        parent = Path(tempfile.gettempdir())
    with writing(parent):
        folder = tempfile.TemporaryDirectory(
            prefix="signcem-", dir=parent, ignore_cleanup_errors=True
        )
    with folder:
        yield Archive.open(folder.name, "checkpoint", _SCRATCH)


def basis_in(checkpoint: Archive, root: Path, settings: Settings) -> Path:
    """Where a checkpoint keeps the basis of a run that has no store."""
    names = "coarse", "layers", "modes", "tile", "overwrite", "model", "draft"
    text = ", ".join(f"{name}={getattr(settings, name)!r}" for name in names)
    return root / checkpoint.medium / f"basis-{name_of(_Text(f'Settings({text})'))}.zarr"


class Iterates:
    """The iterates of a block of loads `b`, for the basis that has this digest, or another method.

    On a small grid an iterate is named by its load, and on a large one by the source that the load
    was made from. A load may be None, if the boundary data is all there is.

    The probe's is that of one preconditioner. Its subdomains also depend on the `parts`, and its
    `levels` are saved with it, so that a probe of other levels is not taken for this one's.
    """

    def __init__(
        self,
        archive: Archive,
        basis: str,
        parts: list[Box],
        levels: str,
        boundary: Boundary,
        b: Sequence[DistributedVector | None],
        sources: Sequence[Array | None],
    ) -> None:
        self._archive, self._basis, self._parts, self._levels = archive, basis, parts, levels
        self.least_pause = _SCRATCH_PAUSE if archive.medium == _SCRATCH else 0.0
        data = [each for pair in sorted(boundary.values.items()) for each in pair]
        self._boundary, self._b = (boundary.slope, *data), list(b)
        self._names = [
            self._name(_identity(load, source)) for load, source in zip(b, sources, strict=True)
        ]

    def recall(
        self, number: int | None, partition: Partition, dtype: np.dtype[Any]
    ) -> tuple[DistributedVector, float] | None:
        for name in self._candidates(number):
            if kept := self._archive.read_vectors(name, partition, ["u"], dtype):
                return kept[0]["u"], float(kept[1]["gain"])
        return None

    def keep(self, number: int | None, u: DistributedVector, gain: float) -> None:
        name = self._probe if number is None else self._names[number]
        small = {"gain": np.array(gain), "levels": np.array(self._levels)}
        self._archive.write_vectors(name, {"u": u}, small)

    def _name(self, load: object) -> str:
        return f"solution-{name_of(self._basis, load, *self._boundary)}"

    @cached_property
    def _probe(self) -> str:
        load = next(filter(None, self._b), None)
        kind = load.collect("name", attrgetter("dtype.str"))[0] if load else None
        boxes = ", ".join(f"Box(lo={lo}, hi={hi})" for lo, hi in self._parts)
        return f"probe-{name_of(self._basis, _Text(f'[{boxes}]'), kind)}"

    def _candidates(self, number: int | None) -> Iterator[str]:
        """The names that an iterate may have. Version 0.2.0 named a large one by its load too."""
        if number is None:
            (levels,) = self._archive.read(self._probe, "levels") or [np.array("")]
            if str(levels) == self._levels:
                yield self._probe
            return
        yield self._names[number]
        load = self._b[number]
        is_at_hand = load and load.partition.is_whole and not _is_small(load)
        if load and is_at_hand and self._archive.names("solution-"):
            yield self._name(_folded(load))


def _is_small(load: DistributedVector) -> bool:
    return load.partition.grid.nodes.size <= _MOST_GATHERED


def _identity(load: DistributedVector | None, source: Array | None) -> object:
    """What stands for a load in a name. It is the same on every partition."""
    if load is None:
        return None
    if _is_small(load):
        return _folded(load)
    assert source is not None
    shape = tuple(map(int, source.shape))
    whole = Box.whole(shape)
    if isinstance(window(source, whole), Constant):
        return shape, source[whole.lo].item()
    return shape, map_blocks("name", _block_name, [source], whole.cut(_HASHED_SIDE[len(shape)]))


def _block_name(_: Box, block: Values) -> str:
    return name_of(block)


def _folded(load: DistributedVector) -> Field:
    """The whole of a load, in this process."""
    partition = load.partition
    if partition.is_whole:
        return _Folded(partition.grid, load.gather())
    pieces = partition.executor.gather(load.pieces)
    total = np.zeros(partition.grid.nodes.shape, pieces[0].dtype)
    for part, piece in zip(partition.parts, pieces, strict=True):
        total[part.corners.slices] += piece
    return _Folded(partition.grid, total)


class _Folded(Field):
    """A load as `Grid.fold` would leave it, for hashing by slabs without a copy of the whole."""

    def __init__(self, grid: Grid, load: Values) -> None:
        self._grid, self._load, self.shape, self.dtype = grid, load, load.shape, load.dtype

    def __getitem__(self, index: Any) -> Values:
        wanted = np.arange(len(self))[index[0]]
        planes = np.union1d(wanted, [0, len(self) - 1])  # the two that folding may join
        folded = self._grid.fold(self._load[planes])
        return np.asarray(folded[np.searchsorted(planes, wanted), *index[1:]])

    def window(self, box: Box) -> Field:
        raise NotImplementedError("A folded load stays in its process.")


class _Text(str):
    """A text that `name_of` hashes as it is, without quotes."""

    __repr__ = str.__str__


def _are_nested(one: Path, other: Path) -> bool:
    return one.is_relative_to(other) or other.is_relative_to(one)
