"""Sparse matrices on a grid, for the solvers that need their entries."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Index, Values
from ..box import Box, Lattice
from .grid import Grid


def forward_offsets(dim: int) -> list[Index]:
    """The steps from a node to itself and to those of its neighbours that come later in C order."""
    origin = (0,) * dim
    return [offset for offset in Box.at(origin).grown(1).indices() if offset >= origin]


def assemble_stencil(grid: Grid, offsets: list[Index], stencil: Values) -> sparse.csr_array:
    """An upper triangle on the free nodes, from its entries `stencil[offset, *node]`.

    The first offset is that of the diagonal. The stencil is overwritten.
    """
    free = grid.free
    values = np.moveaxis(grid.fold(stencil)[:, *free.slices], 0, -1)
    columns = neighbours(Lattice(Box.whole(free.shape), grid.wraps), offsets)
    stored = columns >= 0
    upper = csr_where(stored.reshape(free.size, -1), values[stored], columns[stored])
    return folded(upper) if grid.periodic else upper


def neighbours(lattice: Lattice, offsets: list[Index]) -> NDArray[np.int32]:
    """The number of the point at each offset from each point, or −1: (*shape, offsets)."""
    box = lattice.bounds
    numbers = np.arange(1, box.size + 1, dtype=np.int32).reshape(box.shape)
    moved = (box.seen_from(tuple(-step for step in offset)) for offset in offsets)
    found = np.stack([lattice.take(numbers, each) for each in moved], axis=-1)
    found -= 1
    return found


def folded(half: sparse.csr_array) -> sparse.csr_array:
    """An upper triangle from one whose columns have wrapped. Each row starts on the diagonal."""
    rows = np.repeat(np.arange(half.shape[0], dtype=np.int32), np.diff(half.indptr))
    values = np.where(rows == half.indices, 2 * half.data, half.data)  # with the mirror entry
    values[half.indptr[:-1]] /= 2
    where = np.minimum(rows, half.indices), np.maximum(rows, half.indices)
    return sparse.csr_array((values, where), half.shape)


def csr_where(stored: np.ndarray, values: Values, columns: np.ndarray) -> sparse.csr_array:
    """The square matrix whose row i has one entry for each true value in `stored[i]`."""
    starts = np.concatenate([[0], np.cumsum(np.count_nonzero(stored, axis=1))])
    if starts[-1] <= np.iinfo(np.int32).max:
        starts = starts.astype(np.int32)
    return sparse.csr_array((values, columns, starts), shape=(len(stored), len(stored)))


def upper_triangle(matrix: sparse.csr_array) -> sparse.csr_array:
    """A matrix's upper triangle, with every diagonal entry stored, also one that is zero."""
    strict, diagonal = sparse.triu(matrix, 1, format="coo"), np.arange(matrix.shape[0])
    where = (np.concatenate([diagonal, each], dtype=np.int32) for each in (strict.row, strict.col))
    values = np.concatenate([matrix.diagonal(), strict.data])
    return sparse.csr_array((values, tuple(where)), matrix.shape)
