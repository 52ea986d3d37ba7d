"""How the inner loops are compiled, and how their machine code is kept on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching

from ..arrays import Values
from .stamps import note_sources, source_digest, stamp

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused. NaN and infinity keep their meaning: the checks rely on it.
_FAST_MATH = {"contract", "reassoc", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first use, for each set of types, and run without the GIL.

    Pass arrays that are C-contiguous and writable: any other kind is compiled anew.
    """
    return _compiled(function, _FAST_MATH)


def exact_kernel(function: Function) -> Function:
    """A `kernel` that keeps the order of its sums, so that differences cancel as written."""
    return _compiled(function, _FAST_MATH - {"reassoc"})


def plain(values: Values) -> Values:
    """The kind of array that kernels are compiled for."""
    return np.require(values, np.result_type(values, np.float64), ["C", "W"])


def _compiled(function: Function, liberties: set[str]) -> Function:
    compiled = numba.njit(nogil=True, fastmath=liberties, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # no folder to write to, or no source to read
        cache = caching.FunctionCache(function)
        cache._cache_file = _Entries(cache, function)
        cache._guard_against_spurious_io_errors = lambda: suppress(Exception)
        compiled._cache = cache
    return cast(Function, compiled)


class _Entries:
    """Numba's cache files, made harmless: whatever goes wrong, the kernel is compiled instead.

    Each set of types has an index of its own. In a shared one, two processes that compile two
    variants at the same moment can give them the same number.

    Under `NUMBA_CACHE_DIR`, Numba keeps a folder for each path of the source. We keep one for all,
    with the stamp in each file's name, so that checkouts share the kernels that are equal.
    """

    def __init__(self, cache: Any, function: Callable[..., Any]) -> None:
        note_sources(function)
        self._function, self._options = function, source_digest(__name__)
        chosen = numba.config.CACHE_DIR  # which Numba passes over if it cannot write there
        self._shared = bool(chosen) and Path(cache.cache_path).is_relative_to(chosen)
        self._folder = Path(chosen, "signcem") if self._shared else cache.cache_path
        self._name = cache._impl.filename_base

    @cached_property
    def _stamp(self) -> tuple[str, str]:
        """The kernel's stamp, taken at its first call, when all the names that it uses exist."""
        return stamp(self._function), self._options

    def load(self, key: tuple[Any, ...]) -> Any:
        return self._file(key).load(key)

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        file = self._file(key)
        Path(self._folder).mkdir(exist_ok=True)
        Path(file._index_path).unlink(missing_ok=True)  # saving would read it, damaged or not
        file.save(key, data)

    def _file(self, key: tuple[Any, ...]) -> Any:
        types_and_processor = key[:2]
        identity = (types_and_processor, self._stamp) if self._shared else types_and_processor
        variant = hashlib.sha256(repr(identity).encode()).hexdigest()[:12]
        return caching.IndexDataCacheFile(self._folder, f"{self._name}.{variant}", self._stamp)
