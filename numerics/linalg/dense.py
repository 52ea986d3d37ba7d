"""Dense symmetric matrices, indefinite or complex, and their scattered blocks in larger arrays.

They are factorised by LAPACK's Bunch–Kaufman routines. Nothing here reports a singular matrix:
callers check a residual.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..arrays import Ints, Values
from .jit import kernel
from .lanes import LANES, load, store

_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}
_PANEL = 64
_STRIPE = 64  # rows of a symmetric product that one call computes


def solver(matrix: Values) -> Callable[[Values], Values]:
    """Factorise in place, and return the function that applies the inverse."""
    factor, pivots = _factorise(matrix)
    return lambda b: np.asarray(_routine("sytrs", matrix)(factor, pivots, b, lower=True)[0])


def inverse(matrix: Values) -> Values:
    """Invert in place."""
    result: Values = _routine("sytri", matrix)(*_factorise(matrix), lower=True, overwrite_a=True)[
        0
    ].T
    _mirror_upper(result)
    return result


def symmetric_product(left: Values, right: Values) -> Values:
    """leftᵀ·right, where that is known to be symmetric: little more than half is computed."""
    if left.size < 5000:
        return left.T @ right
    product = upper_product(left, right, max(_STRIPE, left.shape[1] // 8))
    _mirror_upper(product)
    return product


def upper_product(left: Values, right: Values, stripe: int) -> Values:
    """leftᵀ·right on and above its diagonal blocks of `stripe` rows. The rest is not set."""
    size = left.shape[1]
    product = np.empty((size, size), left.dtype)
    for start in range(0, size, stripe):
        rows = slice(start, start + stripe)
        np.matmul(left[:, rows].T, right[:, start:], out=product[rows, start:])
    return product


def _routine(name: str, matrix: Values) -> Any:
    return getattr(lapack, _PREFIXES[matrix.dtype.char] + name)


def _factorise(matrix: Values) -> tuple[Values, Ints]:
    factor, pivots, _ = _routine("sytrf", matrix)(
        matrix.T, True, _PANEL * len(matrix), overwrite_a=True
    )
    return factor, pivots


@kernel
def _mirror_upper(matrix: Values) -> None:
    for first in range(0, len(matrix), 16):  # by bands, so that the rows read stay in the cache
        for i in range(first, len(matrix)):
            for j in range(first, min(i, first + 16)):
                matrix[np.uintp(i), np.uintp(j)] = matrix[np.uintp(j), np.uintp(i)]


def shared_runs(source: Ints, target: Ints, size: int) -> Ints:
    """The stretches that two lists of nodes share: rows of (start in source, in target, length)."""
    position = np.full(size, -1)
    position[target] = np.arange(len(target))
    shared = np.flatnonzero(position[source] >= 0)
    places = position[source[shared]]
    starts = np.flatnonzero((np.diff(shared, prepend=-2) != 1) | (np.diff(places, prepend=-2) != 1))
    return np.column_stack([shared[starts], places[starts], np.diff(starts, append=len(shared))])


@kernel
def add_block(source: Values, rows: Ints, columns: Ints, target: Values) -> None:
    """Add a block of `source` to `target`. Its rows and its columns are given as `shared_runs`."""
    for row_run in range(len(rows)):
        for i in range(rows[row_run, 2]):
            a, b = rows[row_run, 0] + i, rows[row_run, 1] + i
            for run in range(len(columns)):
                start, place, length = columns[run, 0], columns[run, 1], columns[run, 2]
                whole = length - length % LANES
                for j in range(0, whole, LANES):
                    total = load(target, b, place + j) + load(source, a, start + j)
                    store(target, b, place + j, total)
                for j in range(whole, length):
                    target[np.uintp(b), np.uintp(place + j)] += source[
                        np.uintp(a), np.uintp(start + j)
                    ]


@kernel
def _gather(x: Values, origin: int, rows: Ints, first: int, last: int) -> Values:
    block = np.empty((len(rows), last - first), x.dtype)
    for i, row in enumerate(rows):
        for j in range(last - first):
            block[i, j] = x[np.uintp(origin + row), np.uintp(first + j)]
    return block


@kernel
def _scatter(block: Values, origin: int, rows: Ints, first: int, x: Values) -> None:
    for i, row in enumerate(rows):
        for j in range(block.shape[1]):
            x[np.uintp(origin + row), np.uintp(first + j)] += block[i, j]


@kernel
def add_product(
    matrix: Values,
    origin: int,
    rows: Ints,
    columns: Ints,
    x: Values,
    out: Values,
    first: int,
    last: int,
) -> None:
    """out[origin + rows, first:last] += matrix @ x[origin + columns, first:last]."""
    _scatter(np.dot(matrix, _gather(x, origin, columns, first, last)), origin, rows, first, out)


@kernel
def eliminate_load(
    inverse: Values,
    coupling: Values,
    origin: int,
    inner: Ints,
    outer: Ints,
    loads: Values,
    x: Values,
    first: int,
    last: int,
) -> None:
    """x[inner] += inverse @ loads[inner], and loads[outer] += couplingᵀ @ loads[inner]."""
    block = _gather(loads, origin, inner, first, last)
    _scatter(np.dot(inverse, block), origin, inner, first, x)
    _scatter(np.dot(coupling.T, block), origin, outer, first, loads)
