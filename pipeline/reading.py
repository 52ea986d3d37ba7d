"""The public readers: those of `storage.files`, with a Dask array where that gives a field."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from ..numerics.fields import Field, blocks
from ..storage import files
from ..storage.files.media import Scan
from .dask_arrays import as_dask

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def in_chunks(values: Any) -> Any:
    """A file that is read by chunk, or an array that had to be loaded, as a Dask array.

    A tensor gives one for each entry.
    """
    if isinstance(values, dict):
        return {name: in_chunks(entry) for name, entry in values.items()}
    if isinstance(values, Field):
        ends = np.transpose([box.hi for box in values.chunks()])
        sides = (np.diff(np.unique(each), prepend=0).tolist() for each in ends)
        return as_dask(values, tuple(map(tuple, sides)))
    return as_dask(values, blocks(values.shape)[0].shape)


def _public(read: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(read)
    def public(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        found = read(*arguments, **options)
        if not options.get("lazy"):
            return found
        if isinstance(found, Scan):
            return cast(Result, replace(found, values=in_chunks(found.values)))
        return cast(Result, in_chunks(found))

    public.__module__ = __name__  # where pickle must look for it
    return public


read_scan = _public(files.read_scan)
read_field = _public(files.read_field)
