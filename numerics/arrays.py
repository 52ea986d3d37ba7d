"""The array types that cross function boundaries, and what real and complex arrays share."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Values: TypeAlias = NDArray[Any]  # real or complex
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = tuple[int, ...]
Slices: TypeAlias = tuple[slice, ...]


def largest(values: Values) -> float:
    """The largest magnitude. Of real values it takes no temporary array."""
    if values.dtype.kind == "c":
        return float(np.abs(values).max())
    return max(float(values.max()), -float(values.min()))


def single(values: Values) -> Values:
    """These values in single precision."""
    return values.astype(np.complex64 if values.dtype.kind == "c" else np.float32)


def by_parts(operator: Callable[[Values], Values], block: Values) -> Values:
    """Apply a real linear operator to `block[vector, ...]`, which may be complex."""
    if block.dtype.kind != "c":
        return operator(block)
    real, imaginary = np.split(operator(np.concatenate([block.real, block.imag])), 2)
    return np.asarray(real + 1j * imaginary)
