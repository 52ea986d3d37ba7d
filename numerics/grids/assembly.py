"""Sparse matrices on a grid, for the solvers that need their entries."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Bools, Floats, Index, Ints, Values
from ..box import Box, Lattice
from ..linalg.jit import kernel
from .grid import Grid

Numbers = NDArray[np.int32]  # of nodes or links

_NIL = 2.0**-52  # of the diagonal: what rounding leaves of the zeros in a cube's Q1 matrix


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


def assemble_whole(grid: Grid, offsets: list[Index], stencil: Floats) -> sparse.csr_array:
    """Both triangles of the real matrix of `assemble_stencil`, without its zeros.

    The stencil is overwritten.
    """
    size, padding = grid.free.size, (0,) * (3 - grid.dim)
    values = np.ascontiguousarray(grid.fold(stencil)[:, *grid.free.slices])
    values = values.reshape(len(offsets), *(1 for _ in padding), *grid.free.shape)
    used = [k for k, each in enumerate(values) if k and (np.abs(each) > _NIL * values[0]).any()]
    steps = [(k, -1, *padding, *np.negative(offsets[k])) for k in reversed(used)]
    steps += [(k, 1, *padding, *offsets[k]) for k in (0, *used)]
    data, columns = np.empty(size * len(steps)), np.empty(size * len(steps), np.int32)
    starts, wraps = np.zeros(size + 1, np.int32), np.array((*padding, *grid.wraps), bool)
    _fill_rows(values, np.array(steps), wraps, data, columns, starts)
    whole = sparse.csr_array((data[: starts[-1]], columns[: starts[-1]], starts), (size, size))
    if grid.periodic:
        whole.sum_duplicates()
    return whole


@kernel
def _fill_rows(
    values: Floats, steps: Ints, wraps: Bools, data: Floats, columns: Numbers, starts: Numbers
) -> None:
    """Each step is an offset's number, its sign, and the three steps to the neighbour."""
    _, nz, ny, nx = values.shape
    count = 0
    for row in range(nz * ny * nx):
        z, y, x = row // (ny * nx), row // nx % ny, row % nx
        for s in range(len(steps)):
            k, j, i = z + steps[s, 2], y + steps[s, 3], x + steps[s, 4]
            if not (0 <= k < nz and 0 <= j < ny and 0 <= i < nx):
                k = k % nz if wraps[0] else k
                j = j % ny if wraps[1] else j
                i = i % nx if wraps[2] else i
                if not (0 <= k < nz and 0 <= j < ny and 0 <= i < nx):
                    continue
            offset = steps[s, 0]
            value = values[offset, z, y, x] if steps[s, 1] > 0 else values[offset, k, j, i]
            if value:
                data[count], columns[count] = value, (k * ny + j) * nx + i
                count += 1
        starts[row + 1] = count


def neighbours(lattice: Lattice, offsets: list[Index]) -> Numbers:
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
