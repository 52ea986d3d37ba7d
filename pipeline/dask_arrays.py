"""Dask arrays over whatever reads on indexing.

Dask is loaded only once such an array is made.
"""

import uuid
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


class _Readable:
    """An array that Dask neither copies nor searches."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.ndim = len(array.shape)

    def __getitem__(self, index: Any) -> Values:
        return np.asarray(self.array[index])
