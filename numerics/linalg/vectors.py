"""Sums and products of long vectors, in place and on all cores. All arrays are in C order.

`dot` and `update` also take single precision, and compute in double.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Values
from .jit import kernel, plain
from .threads import for_ranges

_IN_CACHE = 2**16


def dot(x: Values, y: Values, *, conjugate: bool = False) -> Any:
    """xᵀy, or xᴴy."""
    x, y = x.reshape(-1), y.reshape(-1)
    product: Callable[[Values, Values], Any] = np.vdot if conjugate else np.dot
    if _is_single(x) or _is_single(y):  # NumPy would convert it first
        product = partial(_dot, conjugate=conjugate)
    return sum(for_ranges(lambda a, b: product(x[a:b], y[a:b]), x.size, x.size // 2))


def update(y: Values, own: complex, x: Values, other: complex) -> None:
    """y ← own·y + other·x."""
    x, y, number = x.reshape(-1), y.reshape(-1), np.result_type(y, np.float64).type
    for_ranges(
        lambda a, b: _update(y[a:b], number(own), x[a:b], number(other)), x.size, x.size // 2
    )


def combination(weights: Values, *vectors: Values) -> Values:
    """Σ weights[k]·vectors[k], as a new array."""
    out = np.empty(vectors[0].shape, np.result_type(weights, *{x.dtype for x in vectors}, float))
    flat, factors = out.reshape(-1), weights.astype(out.dtype)
    first, *others = (plain(x).reshape(-1) for x in vectors)

    def add(start: int, stop: int) -> None:
        for a in range(start, stop, _IN_CACHE):
            some = slice(a, min(stop, a + _IN_CACHE))
            _scale(flat[some], first[some], factors[0])
            for x, factor in zip(others, factors[1:], strict=True):
                _update(flat[some], out.dtype.type(1), x[some], factor)

    for_ranges(add, out.size, out.size // 2)
    return out


def clear(y: Values) -> Values:
    flat = y.reshape(-1)
    for_ranges(lambda a, b: flat[a:b].fill(0.0), y.size, y.size // 4)
    return y


def _is_single(x: Values) -> bool:
    return x.dtype.char in "fF"


@kernel
def _dot(x: Values, y: Values, conjugate: bool) -> Any:
    total = 0.0 * x[0] * y[0]
    for i in range(len(x)):
        total += 1.0 * (x[i].conjugate() if conjugate else x[i]) * y[i]
    return total


@kernel
def _update(y: Values, own: complex, x: Values, other: complex) -> None:
    for i in range(len(y)):
        y[i] = own * y[i] + other * x[i]


@kernel
def _scale(y: Values, x: Values, weight: complex) -> None:
    for i in range(len(y)):
        y[i] = weight * x[i]
