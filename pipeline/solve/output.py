"""Answers in Zarr: u from the parts that hold it, and the flux and σ chunk by chunk."""

import itertools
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
from ...numerics.fields import window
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
from ..dask_arrays import as_dask

if TYPE_CHECKING:
    from dask.array import Array as DaskArray


def check_out(out: str | os.PathLike[str]) -> Path:
    """The absolute path for `out=`: a .zarr folder that is new, empty or an earlier answer."""
    return check_answer_folder(out)


def write_distributed(
    root: Path, grid: Grid, vectors: dict[str, DistributedVector], dtype: DTypeLike
) -> dict[str, "DaskArray"]:
    """Have the parts write nodal values, "u" and any "term0", "term1", …, and open them."""
    kind, nodes = np.dtype(dtype), grid.nodes.shape
    largest = np.max([part.corners.shape for part in vectors["u"].partition.parts], axis=0)
    chunks = chunk_shape(nodes, tuple(largest.tolist()))
    with drafting(root, grid) as draft:
        for name, vector in vectors.items():
            ends = _write_vector(draft.add(name, nodes, chunks, kind), chunks, vector)
            if name == "u":
                draft.record["range"] = ends
    folder, mark = draft.folder.parent, draft.record["id"]
    return {
        name: as_dask(AnswerArray(folder, mark, name, nodes, kind), chunks, f"{name}-{mark}")
        for name in vectors
    }


def _write_vector(target: Target, chunks: Index, vector: DistributedVector) -> list[float]:
    """Write values, and return the ends of their real part.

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

    ends = []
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
        ends += executor.gather(written)
    return [float(np.min(ends)), float(np.max(ends))]


def _cut(piece: Values, index: tuple[slice, ...]) -> Values:
    return piece[index].copy()


def _write(target: Target, chunk: Box, boxes: list[Box], *cuts: Values) -> tuple[float, float]:
    values = np.empty(chunk.shape, np.result_type(*cuts))
    for box, each in zip(boxes, cuts, strict=True):
        values[box.within(chunk)] = each
    target[chunk.slices] = values
    return values.real.min(), values.real.max()


def written_record(u: Any, path: str | os.PathLike[str]) -> dict[str, Any]:
    """The `record` of a folder if u is the array that the parts wrote there, and else nothing."""
    found = record(Path(path).expanduser())
    return found if found and getattr(u, "name", None) == f"u-{found.get('id')}" else {}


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
    """Write u, σ and the flux by chunk. A u that the parts wrote to that folder stays."""
    import dask.array as da

    grid, flux, is_there = problem.grid, lazy_flux(problem, terms), bool(written_record(u, path))
    arrays: dict[str, Any] = {"flux": flux}
    for name, values in zip(("sigma", "reaction"), problem.fields, strict=False):
        arrays[name] = as_dask(window(values, grid.cells), flux.chunks[:-1])
    if not is_there:
        arrays["u"] = as_dask(u, _node_chunk(u))
    here: dict[str, Any] = {"scheduler": "threads"} if isinstance(u, np.ndarray) else {}
    with drafting(path, grid, keep=is_there) as draft:
        targets: Any = [
            draft.add(name, a.shape, a.chunksize, a.dtype) for name, a in arrays.items()
        ]
        da.store(list(arrays.values()), targets, lock=False, **here)
