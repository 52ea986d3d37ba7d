"""Answers in Zarr: u from the parts that hold it, and the flux and σ chunk by chunk."""

import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from ...numerics.arrays import Index, Values
from ...numerics.box import Box
from ...numerics.fem.flux import cell_flux
from ...numerics.fem.problem import Problem
from ...numerics.fields import Array, mapper_of, window
from ...numerics.grids.grid import Grid
from ...numerics.krylov.vectors import DistributedVector
from ...storage.files.answers import (
    AnswerArray,
    Target,
    check_answer_folder,
    chunk_shape,
    drafting,
    record,
)
from ...storage.files.writing import coefficients
from ..dask_arrays import as_dask, source_of
from ..inputs.lazy import Chunked

if TYPE_CHECKING:
    from dask.array import Array as DaskArray

_ROW = 2**23  # cells that one task saves


def check_out(out: str | os.PathLike[str]) -> Path:
    """The absolute path for `out=`: a .zarr folder that is new, empty or an earlier answer."""
    return check_answer_folder(out)


def tagged(path: Path, tag: str) -> Path:
    """The path of one of several solutions, such as u-x.zarr or u-2.npy. A tag may be empty."""
    return path.with_stem(f"{path.stem}-{tag}") if tag else path


def write_distributed(
    root: Path, grid: Grid, vectors: dict[str, DistributedVector], dtype: DTypeLike
) -> dict[str, "DaskArray"]:
    """Have the parts write nodal values, "u" and any "term0", "term1", …, and open them."""
    kind, nodes = np.dtype(dtype), grid.nodes.shape
    largest = np.max([part.corners.shape for part in vectors["u"].partition.parts], axis=0)
    chunks = chunk_shape(nodes, tuple(largest.tolist()))
    with drafting(root, grid) as draft:
        for name, vector in vectors.items():
            _write_vector(draft.add(name, nodes, chunks, kind), chunks, vector)
    folder, mark = draft.folder.parent, draft.record["id"]
    return {
        name: as_dask(AnswerArray(folder, mark, name, nodes, kind), chunks, f"{name}-{mark}")
        for name in vectors
    }


def _write_vector(target: Target, chunks: Index, vector: DistributedVector) -> None:
    """Write nodal values.

    A chunk is written by the part that holds most of it, and the others send that part the rest.
    Each part writes one chunk in a round, so that little is ever on its way.
    """
    partition, executor = vector.partition, vector.partition.executor
    parts, nodes = partition.parts, partition.grid.nodes
    owned = [part.owned_corners(partition.grid.cells) for part in parts]
    lows, highs = np.array(owned).swapaxes(0, 1)
    queues: list[list[tuple[Box, list[int]]]] = [[] for _ in parts]
    for lo in itertools.product(*map(range, nodes.lo, nodes.hi, chunks)):
        chunk = Box(lo, tuple(a + side for a, side in zip(lo, chunks, strict=True))) & nodes
        shared = (np.minimum(highs, chunk.hi) - np.maximum(lows, chunk.lo)).clip(0).prod(axis=1)
        queues[shared.argmax()].append((chunk, np.flatnonzero(shared).tolist()))

    def cut(k: int, chunk: Box) -> Any:
        index = (owned[k] & chunk).within(parts[k])
        return executor.submit("write", k, _cut, vector.pieces[k], index)

    for turn in itertools.zip_longest(*queues):
        jobs = {k: job for k, job in enumerate(turn) if job}
        cuts = {k: [cut(j, chunk) for j in holders] for k, (chunk, holders) in jobs.items()}
        written = [
            executor.submit(
                "write", k, _write, target, chunk, [owned[j] & chunk for j in holders], *cuts[k]
            )
            for k, (chunk, holders) in jobs.items()
        ]
        del cuts
        executor.gather(written)


def _cut(piece: Values, index: tuple[slice, ...]) -> Values:
    return piece[index].copy()


def _write(target: Target, chunk: Box, boxes: list[Box], *cuts: Values) -> None:
    values = np.empty(chunk.shape, np.result_type(*cuts))
    for box, each in zip(boxes, cuts, strict=True):
        values[box.within(chunk)] = each
    target[chunk.slices] = values


def is_written(u: Any, path: str | os.PathLike[str]) -> bool:
    """Whether u is the array that the parts wrote to this folder."""
    return getattr(u, "name", None) == f"u-{record(Path(path).expanduser()).get('id')}"


def lazy_flux(problem: Problem, terms: Sequence[Any]) -> "DaskArray":
    """`cell_flux` of the sum of `terms`, as a Dask array with about their chunks."""
    import dask.array as da

    grid, cells = problem.grid, _cell_chunks(problem.grid, terms[0])
    nodes = tuple((*sides[:-1], sides[-1] + 1) for sides in cells)
    depth = dict.fromkeys(range(grid.dim), (0, 1))
    corners = [da.overlap.overlap(as_dask(u, nodes), depth, "none") for u in terms]
    sigma = as_dask(window(problem.sigma, grid.cells), cells)
    flux: DaskArray = da.map_blocks(
        _block_flux,
        grid.spacing,
        sigma,
        *corners,
        chunks=(*cells, (grid.dim,)),
        new_axis=grid.dim,
        meta=np.empty((0,) * (grid.dim + 1), terms[0].dtype),
    )
    return flux


def _cell_chunks(grid: Grid, u: Any) -> tuple[Index, ...]:
    return tuple(
        tuple(min(side, n - start) for start in range(0, n, side))
        for n, side in zip(grid.shape, _node_chunk(u), strict=True)
    )


def _node_chunk(u: Any) -> Index:
    return chunk_shape(u.shape) if isinstance(u, np.ndarray) else tuple(u.chunksize)


def _block_flux(spacing: tuple[float, ...], sigma: Values, *terms: Values) -> Values:
    extent = tuple(n * h for n, h in zip(sigma.shape, spacing, strict=True))
    problem = Problem(Grid(sigma.shape, extent), sigma)
    return np.asarray(sum(cell_flux(problem, u) for u in terms))


def save_zarr(path: str | os.PathLike[str], problem: Problem, u: Any, terms: Sequence[Any]) -> None:
    """Write u, σ and the flux by chunk. A u that the parts wrote to that folder stays.

    If u is in a folder and a cluster reads the medium, its workers do this. Or else this process
    does, with one row of chunks in memory at a time.
    """
    grid, sides, is_there = problem.grid, _node_chunk(u), is_written(u, path)
    chunk = tuple(map(min, sides, grid.shape))
    nodal = [
        each if isinstance(each, np.ndarray) else Chunked(source_of(each)) for each in (u, *terms)
    ]
    mapper = None if isinstance(u, np.ndarray) else mapper_of(*problem.fields)
    with drafting(path, grid, keep=is_there) as draft:
        flux = draft.add("flux", (*grid.shape, grid.dim), (*chunk, grid.dim), u.dtype)
        targets = {
            name: draft.add(name, grid.shape, chunk, field.dtype)
            for name, field in coefficients(problem.sigma, problem.reaction).items()
        }
        new_u = None if is_there else draft.add("u", u.shape, sides, u.dtype)

        def call(row: Box) -> tuple[Any, ...]:
            nodes, medium = row.owned_corners(grid.cells), [window(a, row) for a in problem.fields]
            copy = new_u and (new_u, nodes, window(nodal[0], nodes))
            corners = [window(term, row.corners) for term in nodal[1:]]
            return row, targets, medium, copy, corners, flux, chunk[-1], grid.spacing

        calls = map(call, _rows(grid.cells, chunk))
        if mapper:
            mapper("save", _save_row, calls)
        else:
            for each in calls:
                _save_row(*each)


def _rows(cells: Box, chunk: Index) -> list[Box]:
    """Chunks that are joined along the last axis, since a scan's own file is read by planes."""
    sides = (*chunk[:-1], chunk[-1] * max(1, _ROW // math.prod(chunk)))
    starts = itertools.product(*map(range, cells.lo, cells.hi, sides))
    return [Box(lo, tuple(np.add(lo, sides).tolist())) & cells for lo in starts]


def _save_row(
    row: Box,
    targets: dict[str, Target],
    medium: list[Array],
    copy: tuple[Target, Box, Array] | None,
    terms: list[Array],
    flux: Target,
    width: int,
    spacing: tuple[float, ...],
) -> None:
    """Write σ and c on a row of cells, any `copy` of u, and the flux in chunks of this width."""
    if copy:
        target, nodes, values = copy
        target[nodes.slices] = np.asarray(values)
    sigma = np.asarray(medium[0])
    for name, field in coefficients(sigma, *medium[1:]).items():
        targets[name][row.slices] = np.asarray(field)
    corners = [np.asarray(term) for term in terms]
    for start in range(row.lo[-1], row.hi[-1], width):
        cells = row.along(len(spacing) - 1, start, start + width) & row
        own = (u[cells.corners.within(row)] for u in corners)
        flux[cells.slices] = _block_flux(spacing, sigma[cells.within(row)], *own)
