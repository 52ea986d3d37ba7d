"""Algebraic multigrid by smoothed aggregation, for a real symmetric matrix that is definite.

PyAMG finds the strong connections and the aggregates. Its products and sweeps take one thread, so
those are done here, on all cores.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from .jit import kernel
from .threads import for_ranges, thread_map

_STRONG = 0.5  # |a_ij| / √(a_ii·a_jj), times the mean length of a row
_DAMPING = 1.5  # of the prolongation's Jacobi step, over a bound on the spectral radius
_COARSEST = 300  # unknowns
_SHIFT = 2.0**-46  # of the diagonal, so that rounding cannot make a coarse matrix indefinite
_BLOCK, _MOST_BLOCKS = 500_000, 32  # the entries that are worth a thread


class Hierarchy:
    """The levels for a matrix, which is overwritten. Rows of zeros are left out.

    A singular matrix needs one `pinned` row for each of its null vectors.
    """

    def __init__(self, matrix: sparse.csr_array, pinned: Ints | None = None) -> None:
        factors = np.full(matrix.shape[0], 1 + _SHIFT)
        if pinned is not None:
            factors[pinned] = 2.0
        _scale_diagonal(*_arrays(matrix), factors)
        self._levels: list[_Level] = []
        while matrix.shape[0] > _COARSEST:
            self._levels.append(level := _Level(matrix))
            matrix = _product(level.restriction, _product(matrix, level.prolongation))
        self._scales = np.sqrt(_reciprocal(matrix.diagonal()))
        values, vectors = np.linalg.eigh(self._scales * matrix.toarray() * self._scales[:, None])
        self._coarsest = (vectors / np.maximum(values, _SHIFT)) @ vectors.T

    def cycle(self, b: Floats, depth: int = 0) -> Floats:
        """One V-cycle from zero, which is a symmetric and definite approximation of A⁻¹b."""
        if depth == len(self._levels):
            return np.asarray(self._scales * (self._coarsest @ (self._scales * b)))
        level, b, x = self._levels[depth], np.ascontiguousarray(b), np.zeros(len(b))
        level.sweep(b, x, backward=False)
        residual = _add_product(b.copy(), -1.0, level.matrix, x)
        coarse = _add_product(
            np.zeros(level.restriction.shape[0]), 1.0, level.restriction, residual
        )
        _add_product(x, 1.0, level.prolongation, self.cycle(coarse, depth + 1))
        level.sweep(b, x, backward=True)
        return x


class _Level:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix, self._inverse_diagonal = matrix, _reciprocal(matrix.diagonal())
        self.prolongation = _prolongation(matrix, self._inverse_diagonal)
        self.restriction = sparse.csr_array(self.prolongation.T)
        blocks = _blocks(matrix, _bandwidth(*_arrays(matrix)[:2]))
        self._colours = blocks[::2], blocks[1::2]  # no two blocks of one colour are coupled

    def sweep(self, b: Floats, x: Floats, *, backward: bool) -> None:
        """One sweep of Gauss–Seidel, whose order does not depend on the number of threads."""
        relax = partial(_relax, *_arrays(self.matrix), self._inverse_diagonal, b, x, backward)
        for blocks in self._colours[:: -1 if backward else 1]:
            list(thread_map(lambda rows: relax(*rows), blocks, self.matrix.nnz))


def _prolongation(matrix: sparse.csr_array, inverse_diagonal: Floats) -> sparse.csr_array:
    """(I − ωD⁻¹A)·T, where T has the aggregates' indicators.

    A node with no strong connection is in no aggregate, and follows its neighbours with ω = 1.
    """
    from pyamg.aggregation import standard_aggregation
    from pyamg.amg_core import symmetric_strength_of_connection

    size, arrays = matrix.shape[0], (matrix.indptr, matrix.indices, matrix.data)
    threshold = _STRONG * np.count_nonzero(inverse_diagonal) / max(matrix.nnz, 1)
    strong = [np.empty_like(each) for each in arrays]
    symmetric_strength_of_connection(size, min(threshold, 0.1), *arrays, *strong)
    tentative = sparse.csr_array(
        standard_aggregation(sparse.csr_array(tuple(strong[::-1]), matrix.shape))[0], dtype=float
    )
    del strong
    radii = np.maximum(1.0, inverse_diagonal * _row_sizes(*_arrays(matrix)))  # by Gershgorin
    weights = np.where(np.diff(tentative.indptr), _DAMPING / radii, 1.0) * inverse_diagonal
    step = _product(matrix, tentative)
    step.data *= np.repeat(weights, np.diff(step.indptr))
    return sparse.csr_array(tentative - step)


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    def rows(block: tuple[int, int]) -> sparse.csr_array:
        starts = left.indptr[block[0] : block[1] + 1]
        some = slice(starts[0], starts[-1])
        arrays = left.data[some], left.indices[some], starts - starts[0]
        return sparse.csr_array(arrays, (len(starts) - 1, left.shape[1])) @ right

    return sparse.vstack(list(thread_map(rows, _blocks(left), left.nnz)), "csr")


def _blocks(matrix: sparse.csr_array, least: int = 1) -> list[tuple[int, int]]:
    """Ranges of at least so many rows: a single one, or an even number."""
    size = matrix.shape[0]
    count = min(matrix.nnz // _BLOCK, size // max(least, 1), _MOST_BLOCKS)
    count = max(1, count - count % (4 if count > 4 else 2))
    return list(pairwise(k * size // count for k in range(count + 1)))


def _add_product(out: Floats, factor: float, matrix: sparse.csr_array, x: Floats) -> Floats:
    for_ranges(partial(_add_rows, *_arrays(matrix), x, factor, out), len(out), matrix.nnz // 6)
    return out


def _reciprocal(diagonal: Floats) -> Floats:
    return np.asarray(1 / np.where(diagonal > 0, diagonal, np.inf))


def _arrays(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """A matrix for the kernels. Unsigned indices spare them the test for a negative one."""
    starts, columns = (each.view(f"u{each.itemsize}") for each in (matrix.indptr, matrix.indices))
    return starts, columns, matrix.data


@kernel
def _add_rows(
    starts: Ints,
    columns: Ints,
    data: Floats,
    x: Floats,
    factor: float,
    out: Floats,
    low: int,
    high: int,
) -> None:
    for row in range(low, high):
        total = 0.0
        for k in range(starts[row], starts[row + 1]):
            total += data[k] * x[columns[k]]
        out[row] += factor * total


@kernel
def _relax(
    starts: Ints,
    columns: Ints,
    data: Floats,
    inverse_diagonal: Floats,
    b: Floats,
    x: Floats,
    backward: bool,
    low: int,
    high: int,
) -> None:
    for step in range(high - low):
        row = high - 1 - step if backward else low + step
        total = 0.0
        for k in range(starts[row], starts[row + 1]):
            total += data[k] * x[columns[k]]
        x[row] += inverse_diagonal[row] * (b[row] - total)


@kernel
def _scale_diagonal(starts: Ints, columns: Ints, data: Floats, factors: Floats) -> None:
    for row in range(len(factors)):
        for k in range(starts[row], starts[row + 1]):
            if columns[k] == row:
                data[k] *= factors[row]


@kernel
def _row_sizes(starts: Ints, columns: Ints, data: Floats) -> Floats:
    sizes = np.zeros(len(starts) - 1)
    for row in range(len(sizes)):
        for k in range(starts[row], starts[row + 1]):
            sizes[row] += abs(data[k])
    return sizes


@kernel
def _bandwidth(starts: Ints, columns: Ints) -> int:
    """The largest distance of an entry from the diagonal, on a ring."""
    size, width = len(starts) - 1, 0
    for row in range(size):
        for k in range(starts[row], starts[row + 1]):
            distance: Any = abs(np.int64(columns[k]) - row)
            width = max(width, min(distance, size - distance))
    return width
