"""Users' Dask and Zarr arrays, as fields that are read only where they are needed."""

import itertools
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol, cast

import numpy as np

from ...numerics.arrays import Index, Values
from ...numerics.box import Box
from ...numerics.errors import InputError
from ...numerics.fields import Field, Mapper, as_type, blocks, selection
from ...storage.files.chunked import ChunkedFile
from ..dask_arrays import anchored, as_dask, source_of

FEW_CELLS = 2**18  # of a grid that the caller may load for speed, though a cluster reads it
_LARGE = 2**21  # values, from which an array of a narrower type is not converted at once
_BLOCK = 2**21  # values that are read together, where the chunks are smaller
_MOST = 2**24  # values in a chunk that is still read whole


class Reader(Protocol):
    """What a field needs to know of a call's cluster."""

    @property
    def mapper(self) -> Mapper | None: ...


def is_lazy(given: object) -> bool:
    """Whether it is a field, a Dask or Zarr array, or a large array that doubles would bloat."""
    if isinstance(given, np.ndarray):
        is_narrow = given.dtype.kind in "biuf" and given.dtype.itemsize < 8
        return is_narrow and given.size > _LARGE and not isinstance(given, np.ma.MaskedArray)
    kinds = [sys.modules[name].Array for name in ("dask.array", "zarr") if name in sys.modules]
    return isinstance(_unlabelled(given), (Field, *kinds))


def as_field(given: Any, reader: Reader | None = None) -> Field:
    """What `is_lazy` as a field of doubles. The `reader`'s workers read it, if it is in a file."""
    if isinstance(file := source_of(given), ChunkedFile):  # it reads any box, and needs no graph
        file = file.window(Box.whole(file.shape))
        file.mapper = reader.mapper if reader else file.mapper
        return cast(Field, as_type(file, np.result_type(file.dtype, float)))
    if isinstance(given, Field):
        return given
    mapper = reader.mapper if reader and not isinstance(given, np.ndarray) else None
    source, folders = anchored(_unlabelled(given))
    return Chunked(source, mapper, folders)


def unstacked(given: Iterable[Any]) -> Iterable[Any]:
    """A stack whose arrays can be taken one by one unread. Those of a Zarr array cannot."""
    stack = _unlabelled(given)
    if "zarr" in sys.modules and isinstance(stack, sys.modules["zarr"].Array) and stack.ndim > 1:
        return cast(Iterable[Any], as_dask(stack, (1, *stack.chunks[1:])))
    return given


class Chunked(Field):
    """A box of a Dask, Zarr or NumPy array."""

    def __init__(
        self, source: Any, mapper: Mapper | None = None, folders: Sequence[Path] = ()
    ) -> None:
        """Whoever reads it must see the `folders`. Zarr would give fill values in their place."""
        self._source, self._box = source, Box.whole(source.shape)
        self.mapper, self._folders, self._holder = mapper, folders, _holder_of(source)
        self.shape, self.stored_type = tuple(source.shape), np.dtype(source.dtype)
        self.dtype = np.dtype(complex if self.stored_type.kind == "c" else float)

    def __getitem__(self, index: Any) -> Values:
        box, rest = selection(index, self.shape)
        if folder := next((each for each in self._folders if not each.is_dir()), None):
            raise InputError(
                f"Cannot see {folder}. Put it on a file system that all workers share."
            )
        values = self._source[self.window(box)._box.slices]
        if _is_dask(values):
            values = values.compute(scheduler=self._holder() if self._holder else "synchronous")
        if np.ma.is_masked(values):
            values = values.astype(self.dtype).filled(np.nan)
        return np.require(np.asarray(values)[rest], self.dtype, ["C", "W"])

    def __getstate__(self) -> dict[str, Any]:
        """Only the box is sent: its part of a graph, or of an array in memory."""
        state = super().__getstate__()
        if self._holder:  # a worker asks its own cluster
            state["_holder"] = sys.modules["distributed"].get_client
        if _is_dask(self._source) or isinstance(self._source, np.ndarray):
            source = self._source[self._box.slices]
            if _is_dask(source):
                from dask.base import optimize

                (source,) = optimize(source)
            state.update(_source=source, _box=Box.whole(self.shape))
        return state

    def window(self, box: Box) -> "Chunked":
        part = object.__new__(Chunked)
        vars(part).update(vars(self))
        part._box, part.shape = box.seen_from(tuple(-n for n in self._box.lo)), box.shape
        return part

    def chunks(self) -> list[Box]:
        """Whole chunks, joined from the last axis on."""
        cuts = self._cuts()
        sides = [int(np.diff(each).max()) for each in cuts]
        if np.prod(sides, dtype=float) > _MOST:
            return blocks(self.shape)
        for axis in reversed(range(self.ndim)):
            joined = max(1, _BLOCK // int(np.prod(sides)))
            cuts[axis] = [*cuts[axis][:-1:joined], self.shape[axis]]
            sides[axis] = min(joined * sides[axis], self.shape[axis])
        ranges = itertools.product(*map(itertools.pairwise, cuts))
        return [Box(*zip(*each, strict=True)) for each in ranges]

    def _cuts(self) -> list[list[int]]:
        given: Index = getattr(self._source, "chunks", (1,) * self.ndim)
        cuts = []
        for sizes, lo, hi in zip(given, *self._box, strict=True):
            ends = np.cumsum(sizes) if np.ndim(sizes) else np.arange(sizes, hi, sizes)
            cuts.append([0, *(ends[(lo < ends) & (ends < hi)] - lo).tolist(), hi - lo])
        return cuts


def _unlabelled(given: Any) -> Any:
    """The array behind an xarray `DataArray`, if it is chunked."""
    is_labelled = "xarray" in sys.modules and isinstance(given, sys.modules["xarray"].DataArray)
    return given.data if is_labelled and given.chunks else given


def _holder_of(array: Any) -> Callable[[], Any] | None:
    """What returns the client whose cluster holds a persisted Dask array, if it is one."""
    is_possible = _is_dask(array) and "distributed" in sys.modules
    futures = sys.modules["distributed"].futures_of(array) if is_possible else []
    return (lambda: futures[0].client) if futures else None


def _is_dask(array: Any) -> bool:
    return hasattr(array, "__dask_graph__")
