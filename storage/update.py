"""A build's hold on a store: the lock, the new σ, the tiles to compute, and the final mark."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..numerics.arrays import Floats, Index
from ..numerics.errors import InputError, StoreError
from .chunks import PARTIAL, DamageError, writing
from .descriptions import describe
from .digests import Digests
from .layout import ARRAY_NAMES, BASIS, Layout, Stage
from .lock import LOCK, locked
from .metadata import (
    METADATA,
    STATE,
    State,
    is_store,
    read_root,
    read_state,
    write_root,
    write_state,
)
from .store import Store
from .verification import failing_tiles, faults

_FOLDERS = (STATE, *ARRAY_NAMES)


class OccupiedError(StoreError, InputError):
    """The path that was given for a store holds something else."""


@dataclass(frozen=True)
class Update:
    """A locked store that is being brought up to date with a σ."""

    store: Store
    digests: Digests
    pending: list[tuple[Stage, Index]]
    model: dict[str, Any] | None  # what the store already knew of this σ

    def finish(self, diagnosis: dict[str, Any], model: dict[str, Any] | None) -> None:
        """Mark the store complete."""
        write_state(self.store.path, State(self.digests.whole, diagnosis, model or self.model))


def existing_layout(root: Path, *, overwrite: bool) -> Layout | None:
    """The layout that a build at `root` must keep, if any. Refuses a place that is not ours."""
    if is_store(root):
        return None if overwrite else read_root(root)
    with writing(root):
        if root.exists() and not root.is_dir():
            raise OccupiedError(f"{root} is a file, not a signcem store. Choose another path.")
        others = sorted(entry.name for entry in root.glob("*") if not _is_leftover(entry))
    if others:
        raise OccupiedError(
            f"{root} holds {others[0]!r} and is not a signcem store. Choose a new or empty "
            "folder: signcem deletes nothing else, even with overwrite."
        )
    return None


def check_same(root: Path, existing: Layout | None, wanted: Layout) -> None:
    if existing is None or existing == wanted:
        return
    old, new = existing.parameters(), wanted.parameters()
    changes = "; ".join(
        f"{key} is {old[key]}, not {new[key]}" for key in old if old[key] != new[key]
    )
    raise StoreError(
        f"The store {root} was built with other parameters: its {changes}. Use those, choose "
        "another path, or replace the store with overwrite."
    )


def is_up_to_date(root: Path, layout: Layout, sigma: Floats) -> bool:
    """Whether a build has nothing to do. This takes no lock, so the store may be read-only."""
    is_for_sigma = _state_for(root, Digests(layout, sigma)) is not None
    return is_for_sigma and not any(faults(Store(root, layout)))


@contextmanager
def updating(root: Path, layout: Layout, sigma: Floats, *, overwrite: bool) -> Iterator[Update]:
    """Lock the store, give it this σ, and find the tiles that are not done for it."""
    existing_layout(root, overwrite=overwrite)  # leave no lock file in a stranger's folder
    with locked(root):
        existing = existing_layout(root, overwrite=overwrite)
        check_same(root, existing, layout)
        digests = Digests(layout, sigma)
        if existing is None:
            _start_anew(root, layout, digests)
        store = Store(root, layout, digests)
        pending = [(stage, tile) for stage, tile, _ in failing_tiles(store)]
        state = _state_for(root, digests)
        model = state.model if state else None
        if pending or state is None:
            write_state(root, State(digests.whole, model=model))
        for array in layout.arrays.values():
            describe(root, array)
        _remove(root, _FOLDERS, f"c.*{PARTIAL}")
        _remove(root, (".", *_FOLDERS), f"{METADATA}.*{PARTIAL}")
        _remove_interiors(store, {tile for stage, tile in pending if stage == BASIS})
        _write_sigma(store, sigma)
        yield Update(store, digests, pending, model)


def _start_anew(root: Path, layout: Layout, digests: Digests) -> None:
    """Each step leaves a folder that the next build recognises and that does not solve."""
    if is_store(root):
        write_state(root, State(digests.whole))
    _remove(root, _FOLDERS, "c.[0-9]*")
    write_root(root, layout)


def _state_for(root: Path, digests: Digests) -> State | None:
    """The store's state, if it is sound and is that of this σ."""
    try:
        state = read_state(root)
    except DamageError:
        return None
    return state if state.digest == digests.whole else None


def _write_sigma(store: Store, sigma: Floats) -> None:
    array = store.layout.arrays["sigma"]
    for index in array.chunks_in(array.bounds).indices():
        values = sigma[array.box(index).slices]
        with suppress(DamageError):
            if np.array_equal(array.read(store.path, index)[0], values):
                continue
        array.write(store.path, index, values)


def _remove_interiors(store: Store, tiles: set[Index]) -> None:
    """Drop these tiles' `interiors` chunks: after an edit, their tasks may write none."""
    layout, array = store.layout, store.layout.arrays["interiors"]
    with writing(store.path):
        present = set((store.path / array.name).glob("c.*"))
        for tile in tiles if present else ():
            owners = layout.elements_of(tile).indices()
            for file in present & {array.file(store.path, owner) for owner in owners}:
                file.unlink(missing_ok=True)


def _remove(root: Path, folders: tuple[str, ...], pattern: str) -> None:
    """Delete files by name from the store's own folders. A user's files there are left alone."""
    with writing(root):
        for name in folders:
            for file in (root / name).glob(pattern):
                file.unlink(missing_ok=True)


def _is_leftover(entry: Path) -> bool:
    """Whether a build that was killed before it wrote the root could have left this."""
    if entry.is_dir():
        return entry.name == LOCK.parent.name and {f.name for f in entry.iterdir()} <= {LOCK.name}
    return entry.match(f"{METADATA}.*{PARTIAL}")
