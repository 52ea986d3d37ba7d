"""Checks of single numbers, and of arrays of them."""

import numbers
import os
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...machine import machine_memory
from ...numerics.arrays import Bools, Floats, Values, largest
from ...numerics.box import Box
from ...numerics.errors import InputError
from ...numerics.fields import Array, chunks, map_blocks, map_values
from .lazy import Chunked, Reader, as_field, is_lazy

MAGNITUDES = 1e-60, 1e60  # products of a few such numbers still fit a double
_EXTENSION = re.compile(r"\.[A-Za-z]\w*$")


def check_tolerance(tol: float | None) -> float | None:
    if tol is not None and not (_is_real(tol) and 0 < tol < 1):
        raise InputError(f"tol is a relative error, so it must lie between 0 and 1, not {tol!r}.")
    return None if tol is None else float(tol)


def check_flag(value: object, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")


def positive_integer(value: object, name: str) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def real_array(given: object, name: str) -> Floats:
    array = number_array(given, name)
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex, and must be real.")
    return array


def number_array(given: object, name: str) -> Values:
    """`given` as a C array of finite numbers: float64, or complex128 if it is complex."""
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise InputError(f"{name} has masked values{where(np.ma.getmaskarray(given))}. Fill them.")
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind not in "biufc":
        is_path = isinstance(given, str | os.PathLike) and _EXTENSION.search(str(given))
        hint = " Load a file with read_field." if is_path else ""
        raise InputError(
            f"{name} must hold numbers, not {type(given).__name__} of {array.dtype}.{hint}"
        )
    array = np.require(array, np.complex128 if array.dtype.kind == "c" else np.float64, ["C", "W"])
    check_finite(array, name)
    return array


def number_field(given: object, name: str, reader: Reader | None = None) -> Array:
    """`number_array`, but what `is_lazy` stays in its file if a cluster reads it or it is large."""
    if not is_lazy(given):
        return number_array(given, name)
    field = as_field(given, reader)
    if isinstance(field, Chunked) and field.stored_type.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {field.stored_type}.")
    if not all(isinstance(length, numbers.Integral) for length in field.shape):
        raise InputError(f"{name} has an unknown shape. Call its compute_chunk_sizes first.")
    if not (field.ndim and field.size):
        return number_array(np.asarray(field), name)
    is_light = field.size * field.dtype.itemsize <= machine_memory() / 4
    array = field.loaded() if is_light and not field.mapper else field
    check_finite(array, name)
    return array


def check_finite(array: Array, name: str) -> None:
    if occurs(_is_not_finite, array):
        kind, test = ("NaN", np.isnan) if occurs(np.isnan, array) else ("infinite", np.isinf)
        raise InputError(f"{name} is {kind}{where_in(test, array)}. Every value must be finite.")


def occurs(test: Callable[[Values], Bools], array: Array) -> bool:
    """Whether any value passes a test."""
    return any(map_values("check", partial(_passes, test), array))


def largest_of(array: Array) -> float:
    return float(max(map_values("check", largest, array), default=0.0))


def where_in(test: Callable[..., Bools], *arrays: Array | None) -> str:
    """`where` for a test of arrays, block by block. It is empty if no value passes."""
    first = next(array for array in arrays if array is not None)
    if not first.ndim:
        return ""
    found = map_blocks("check", partial(_first_and_count, test), arrays, chunks(first))
    count = sum(each[1] for each in found)
    return _at(min(index for index, some in found if some), count) if count else ""


def where(bad: Bools) -> str:
    if not bad.ndim:
        return ""
    return _at(*_first_and_count(np.asarray, Box.whole(bad.shape), bad))


def check_scale(values: Array, name: str) -> None:
    """Refuse values whose energy would underflow or overflow, and so hide any error."""
    size, (low, high) = largest_of(values), MAGNITUDES
    if size and not low <= size <= high:
        raise InputError(
            f"The largest magnitude of {name} is {size:.3g}, outside {low:g} to {high:g}. "
            "Change its units."
        )


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_not_finite(values: Values) -> Bools:
    return ~np.isfinite(values)


def _passes(test: Callable[[Values], Bools], values: Values) -> bool:
    return bool(test(values).any())


def _first_and_count(test: Callable[..., Bools], box: Box, *values: Any) -> tuple[list[int], int]:
    bad = test(*values)
    first = np.add(np.unravel_index(np.argmax(bad), bad.shape), box.lo)
    return first.tolist(), int(np.count_nonzero(bad))


def _at(first: list[int], count: int) -> str:
    return f" at {first}" + (f" and {count - 1:,} more places" if count > 1 else "")
