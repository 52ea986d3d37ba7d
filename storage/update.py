"""A build's hold on a store: the lock, the new σ, the tiles to compute, and the final mark."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..numerics.arrays import Index, Values
from ..numerics.box import Box
from ..numerics.errors import InputError, StoreError
from ..numerics.fem.problem import Problem
from ..numerics.fields import aligned_blocks, map_blocks, mapper_of
from ..numerics.tensors import MEAN, entries, is_tensor
from .chunks import DamageError
from .digests import Digests
from .filesystem import PARTIAL, writing
from .layout import ARRAY_NAMES, BASIS, STAGES, Layout, Stage
from .lock import LEASE, LOCK, locked
from .metadata import (
    METADATA,
    STATE,
    State,
    describe,
    is_store,
    predates_scans,
    read_root,
    read_state,
    write_root,
    write_state,
)
from .store import Store, description_faults, failing_tiles

_FOLDERS = (STATE, *ARRAY_NAMES)


class OccupiedError(StoreError, InputError):
    """The path that was given for a store holds something else."""


@dataclass(frozen=True)
class Update:
    """A locked store that is being brought up to date with a σ."""

    store: Store
    pending: list[tuple[Stage, Index]]
    model: dict[str, Any] | None  # what the store already knew of this σ

    def finish(self, diagnosis: dict[str, Any], model: dict[str, Any] | None) -> State:
        """Mark the store complete."""
        store, digests = self.store, self.store.pin
        state = State(digests.whole, diagnosis, model or self.model, digests.tiers, store.draft)
        write_state(store.path, state, store.layout.version)
        return state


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
    old, new = map(_as_users_give_them, (existing, wanted))
    changes = "; ".join(
        f"{key} is {old[key]}, not {new[key]}" for key in old if old[key] != new[key]
    )
    raise StoreError(
        f"The store {root} was built with other parameters: its {changes}. Use those, choose "
        "another path, or replace the store with overwrite."
    )


def _as_users_give_them(layout: Layout) -> dict[str, Any]:
    is_smooth = MEAN in layout.entries
    names = [] if is_smooth else list(layout.entries)
    return layout.parameters() | {"entries": names, "smooth": is_smooth}


def finished_state(store: Store, problem: Problem) -> State | None:
    """The state of a store pinned to `problem`, if a build has nothing to do.

    This takes no lock, so the store may be read-only.
    """
    state = _state_for(store)
    if state is None or not state.complete or any(description_faults(store)):
        return None
    is_stale = _compare_fields(store, problem, mend=False)
    return None if is_stale or _pending(store, problem) else state


@contextmanager
def updating(store: Store, problem: Problem, *, overwrite: bool) -> Iterator[Update]:
    """Lock a store pinned to `problem`, write the problem into it, and find the tiles to do."""
    root, layout, digests = store.path, store.layout, store.pin
    existing_layout(root, overwrite=overwrite)  # leave no lock file in a stranger's folder
    with locked(root):
        existing = existing_layout(root, overwrite=overwrite)
        check_same(root, existing, layout)
        if existing is None or (_is_draft(root) and not store.draft):
            _start_anew(root, layout, digests)
        elif existing.version < layout.version:
            write_root(root, layout, old_reading=predates_scans(root))
        pending = _pending(store, problem)
        state = _state_for(store)
        model = state.model if state else None
        if pending or state is None:
            unfinished = State(digests.whole, None, model, digests.tiers, store.draft)
            write_state(root, unfinished, layout.version)
        for array in layout.arrays.values():
            describe(root, array)
        _remove(root, _FOLDERS, f"c.*{PARTIAL}")
        _remove(root, (".", *_FOLDERS), f"{METADATA}.*{PARTIAL}")
        _remove_interiors(store, {tile for stage, tile in pending if stage == BASIS})
        _compare_fields(store, problem, mend=True)
        yield Update(store, pending, model)


def _start_anew(root: Path, layout: Layout, digests: Digests) -> None:
    """Empty the store, so that a kill at any step leaves one that is known and incomplete.

    A draft keeps its mark for as long as any of its tiles is left.
    """
    if is_store(root):
        write_state(root, State(digests.whole, draft=_is_draft(root)), layout.version)
    _remove(root, _FOLDERS, "c.[0-9]*")
    write_root(root, layout)


def _is_draft(root: Path) -> bool:
    with suppress(DamageError):
        return read_state(root).draft
    return False


def _state_for(store: Store) -> State | None:
    """The store's state, if it is sound and agrees on σ and on being a draft."""
    try:
        state = read_state(store.path)
    except DamageError:
        return None
    return state if (state.digest, state.draft) == (store.pin.whole, store.draft) else None


def _pending(store: Store, problem: Problem) -> list[tuple[Stage, Index]]:
    """The stages and tiles that do not hold. Whoever reads the problem checks them."""
    layers = store.map_tiles("check-tiles", _failing, STAGES, mapper_of(*problem.fields))
    return sorted((each for layer in layers for each in layer), key=lambda each: each[0].number)


def _failing(store: Store, tiles: Box) -> list[tuple[Stage, Index]]:
    return [(stage, tile) for stage, tile, _ in failing_tiles(store, tiles)]


def _compare_fields(store: Store, problem: Problem, *, mend: bool) -> bool:
    """Whether the store lacks any chunk of the problem. With `mend`, those are written."""
    compare = partial(_compare_block, replace(store, digests=None, build=store.pin.whole), mend)
    boxes = aligned_blocks(store.layout.arrays["sigma"].cuts)
    return any(map_blocks("store-medium", compare, problem.fields, boxes))


def _compare_block(store: Store, mend: bool, cells: Box, *fields: Values) -> bool:
    if mend and not is_store(store.path):
        raise StoreError(
            f"A worker does not see the store {store.path}. Put it on a file system that the "
            "workers share."
        )
    is_stale = False
    for name, block in zip(store.layout.fields, fields, strict=True):
        array = store.layout.arrays[name]
        for index in array.chunks_in(cells).indices():
            values = block[array.box(index).within(cells)]
            values = entries(values) if is_tensor(values) else values
            with suppress(DamageError):
                if np.array_equal(array.read(store.path, index)[0], values):
                    continue
            is_stale = True
            if mend:
                store.check_build()
                array.write(store.path, index, values)
    return is_stale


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
        locks = {LOCK.name, LOCK.with_suffix(LEASE).name}
        return entry.name == LOCK.parent.name and {f.name for f in entry.iterdir()} <= locks
    return entry.match(f"{METADATA}.*{PARTIAL}")
