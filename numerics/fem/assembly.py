"""The stiffness matrix of a whole grid as a sparse matrix, for the direct solvers."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Floats, Index, Values
from ..box import Box, Lattice
from .problem import Problem
from .q1 import corners, spread


def upper_stiffness(problem: Problem) -> sparse.csr_array:
    """The upper triangle of A on the free nodes, in C order, with every diagonal entry stored."""
    grid = problem.grid
    free, origin = grid.free, (0,) * grid.dim
    offsets = [offset for offset in Box.at(origin).grown(1).indices() if offset >= origin]
    stencil = np.zeros((len(offsets), *grid.nodes.shape), problem.dtype)
    for cells, weights, local in problem.terms():
        for a, start in enumerate(corners(grid.dim)):
            for b, end in enumerate(corners(grid.dim)[a:], a):
                at_start = cells.seen_from(tuple(-start)).slices
                stencil[offsets.index(tuple(end - start))][at_start] += local[a, b] * weights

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


def node_scales(problem: Problem) -> Floats:
    """diag(Ã)^−½ on the free nodes. It scales A to entries of about 1, whatever the contrast."""
    grid = problem.grid
    diagonal = np.zeros(grid.nodes.shape)
    for cells, weights, local in problem.terms():
        diagonal[cells.corners.slices] += spread(np.abs(weights), local.max())
    return np.asarray(grid.fold(diagonal)[grid.free.slices] ** -0.5)
