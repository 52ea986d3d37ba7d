"""A folder in which a solve keeps its iterates, so that it goes on when it is run again.

The names in it are digests of texts that are spelt out here. They must never change, or the
checkpoints of earlier releases would no longer be found.
"""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.arrays import Values
from ...numerics.box import Box
from ...numerics.errors import InputError
from ...numerics.fem.loads import Loads
from ...numerics.fem.problem import Problem
from ...numerics.fields import Array, map_blocks
from ...numerics.krylov.vectors import DistributedVector, Partition
from ...storage.archive import Archive, name_of
from ...storage.filesystem import writing
from ...storage.store import StorePath, store_path
from ..inputs.parameters import Settings

_SCRATCH = "scratch"
_SCRATCH_PAUSE = 30.0  # seconds of work that are not worth saving against a lost worker
_MOST_ASSEMBLED = 2**26  # nodes, beyond any solve that version 0.2.0 could have saved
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
    """What stands for a source in a name. It is the same however the source is held."""
    shape = tuple(map(int, source.shape))
    if isinstance(source, np.ndarray) and not any(source.strides):
        return shape, source.flat[0].item()
    return shape, [name for block in map_blocks("name", _plane_names, [source]) for name in block]


def _plane_names(_: Box, block: Values) -> list[str]:
    return list(map(name_of, block))


class _Text(str):
    """A text that `name_of` hashes as it is, without quotes."""

    __repr__ = str.__str__


def _are_nested(one: Path, other: Path) -> bool:
    return one.is_relative_to(other) or other.is_relative_to(one)
