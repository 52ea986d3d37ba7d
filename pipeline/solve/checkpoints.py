"""A folder in which a solve keeps its iterates, so that it goes on when it is run again.

The names in it are digests of texts that are spelt out here. They must never change, or the
checkpoints of earlier releases would no longer be found.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...numerics.arrays import Values
from ...numerics.box import Box
from ...numerics.errors import InputError
from ...numerics.fem.loads import Boundary
from ...numerics.fem.problem import Problem
from ...storage.archive import Archive, name_of
from ...storage.store import StorePath, store_path
from ..inputs.parameters import Settings

_SCRATCH = "scratch"
_SCRATCH_PAUSE = 30.0  # seconds of work that are not worth saving against a lost worker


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
def recovery_archive(checkpoint: Archive) -> Iterator[Archive]:
    """The checkpoint, or where there is none a temporary one that lasts as long as the block."""
    if checkpoint.root:
        yield checkpoint
        return
    with tempfile.TemporaryDirectory(prefix="signcem-", ignore_cleanup_errors=True) as folder:
        yield Archive.open(folder, "checkpoint", _SCRATCH)


def basis_in(checkpoint: Archive, root: Path, settings: Settings) -> Path:
    """Where a checkpoint keeps the basis of a run that has no store."""
    names = "coarse", "layers", "modes", "tile", "overwrite", "model", "draft"
    text = ", ".join(f"{name}={getattr(settings, name)!r}" for name in names)
    return root / checkpoint.medium / f"basis-{name_of(_Text(f'Settings({text})'))}.zarr"


class Iterates:
    """The iterates of a block of sources, for the basis that has this digest.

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
        b: Values,
    ) -> None:
        data = [each for pair in sorted(boundary.values.items()) for each in pair]
        self._archive, self._levels = archive, levels
        self.least_pause = _SCRATCH_PAUSE if archive.medium == _SCRATCH else 0.0
        self._names: dict[int | None, str] = {
            k: f"solution-{name_of(basis, load, boundary.slope, *data)}" for k, load in enumerate(b)
        }
        boxes = ", ".join(f"Box(lo={lo}, hi={hi})" for lo, hi in parts)
        self._names[None] = f"probe-{name_of(basis, _Text(f'[{boxes}]'), b.dtype.str)}"

    def recall(self, number: int | None) -> tuple[Values, float] | None:
        if number is None:
            (levels,) = self._archive.read(self._names[None], "levels") or [np.array("")]
            if str(levels) != self._levels:
                return None
        kept = self._archive.read(self._names[number], "u", "gain")
        return (kept[0], float(kept[1])) if kept else None

    def keep(self, number: int | None, u: Values, gain: float) -> None:
        self._archive.write(
            self._names[number], {"u": u, "gain": np.array(gain), "levels": np.array(self._levels)}
        )


class _Text(str):
    """A text that `name_of` hashes as it is, without quotes."""

    __repr__ = str.__str__


def _are_nested(one: Path, other: Path) -> bool:
    return one.is_relative_to(other) or other.is_relative_to(one)
