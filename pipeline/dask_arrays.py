"""Dask arrays over whatever reads on indexing, and arrays that read the same in any process.

Dask is loaded only once such an array is made.
"""

import io
import pickle
import sys
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..numerics.arrays import Values

if TYPE_CHECKING:
    from dask.array import Array as DaskArray


def as_dask(array: Any, chunks: Any, name: str | None = None) -> "DaskArray":
    """Anything with a shape and a type that reads on indexing, as a Dask array. Nothing is read."""
    import dask.array as da

    if isinstance(array, da.Array):
        return cast("DaskArray", array.rechunk(chunks))
    name = name or f"read-{uuid.uuid4().hex}"
    meta = np.empty((0,) * len(array.shape), array.dtype)
    return cast("DaskArray", da.from_array(_Readable(array), chunks, name, fancy=False, meta=meta))


def source_of(given: Any) -> Any:
    """What `as_dask` made this very array of. Anything else is returned as it is."""
    layers = getattr(getattr(given, "dask", None), "layers", {})
    key = f"original-{getattr(given, 'name', '')}"
    found = layers[key].get(key) if key in layers else None
    return found.array if isinstance(found, _Readable) else given


def anchored(array: Any) -> tuple[Any, list[Path]]:
    """An array whose Zarr stores have absolute paths, and those paths.

    Workers may have another working directory, where Zarr would take all chunks for missing. The
    stores are found as pickle walks the array, however deep in a Dask graph they lie.
    """
    if "zarr" not in sys.modules or isinstance(array, np.ndarray):
        return array, []
    from cloudpickle import Pickler
    from zarr.storage import LocalStore

    kept: list[Any] = []
    folders: set[Path] = set()

    class Walker(Pickler):  # type: ignore[misc]
        def persistent_id(self, found: Any) -> int | None:
            if folder := _folder_of(found):
                folders.add(folder)
                found = LocalStore(folder.absolute(), read_only=True)
            elif not isinstance(found, np.ndarray):  # which need not be copied
                return None
            kept.append(found)
            return len(kept) - 1

    class Builder(pickle.Unpickler):
        def persistent_load(self, number: Any) -> Any:
            return kept[number]

    try:
        Walker(stream := io.BytesIO()).dump(array)
    except Exception:  # what cannot be pickled never reaches a worker
        return array, []
    if not all(map(Path.is_absolute, folders)):
        array = Builder(io.BytesIO(stream.getvalue())).load()
    return array, sorted(map(Path.absolute, folders))


def _folder_of(store: Any) -> Path | None:
    """The folder of a Zarr store on disk. Anything else has none."""
    from zarr.storage import FsspecStore, LocalStore

    if isinstance(store, FsspecStore) and "file" in getattr(store.fs, "sync_fs", store.fs).protocol:
        return Path(store.path)
    return store.root if isinstance(store, LocalStore) else None


class _Readable:
    """An array that Dask neither copies nor searches."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.ndim = len(array.shape)

    def __getitem__(self, index: Any) -> Values:
        return np.asarray(self.array[index])
