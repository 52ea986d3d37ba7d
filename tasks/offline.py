"""The tasks of a build. Each reads from the store, computes one tile and writes its chunks.

These pass nothing to each other but through the store, so a worker that dies takes no finished
work with it, and each may run twice.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..numerics.arrays import Index
from ..numerics.box import Box
from ..numerics.coarse.matrix import coarse_contribution
from ..numerics.elements.modes import element_spectra
from ..numerics.elements.region import Region
from ..numerics.linalg.threads import one_blas_thread
from ..numerics.patches.columns import Columns, basis_columns
from ..storage.layout import BASIS, COARSE, MODES, REDUCE, Stage
from ..storage.store import Store

TIED, SINGULAR = 0, 1  # the last axis of the store's `flags`


def read_region(store: Store, box: Box) -> Region:
    scheme = store.layout.scheme
    singular = store.read("flags", box)[..., SINGULAR].astype(bool)
    problem = store.softened(scheme.cells(box))
    return Region(scheme, box, problem, store.read("modes", box), singular, store.draft)


def read_columns(store: Store, box: Box) -> Columns:
    return Columns(store.read("columns", box), store.read_interiors(box))


Chunks = tuple[NDArray[Any], ...]  # one for each of the stage's arrays


def modes(store: Store, tile: Index) -> Chunks:
    """The eigenproblems."""
    scheme, box = store.layout.scheme, store.layout.elements_of(tile)
    spectra = element_spectra(scheme, box, store.softened(scheme.cells(box)), draft=store.draft)
    return spectra.eigenvalues, np.stack([spectra.tied, spectra.singular], axis=-1), spectra.modes


def basis(store: Store, tile: Index) -> Chunks:
    """The patch solves."""
    scheme, box = store.layout.scheme, store.layout.elements_of(tile)
    columns = basis_columns(read_region(store, scheme.around(box, scheme.layers)), box)
    return columns.entries, store.write_interiors(tile, columns.interiors)


def coarse(store: Store, tile: Index) -> Chunks:
    """What the tile's elements add to ΦᵀAΦ."""
    scheme, box = store.layout.scheme, store.layout.elements_of(tile)
    contribution = coarse_contribution(
        read_region(store, box), read_columns(store, box.grown(scheme.reach))
    )
    chunk = np.zeros(store.layout.arrays["shares"].chunk_shape, contribution.dtype)
    chunk[Box.whole(contribution.shape).last_axes] = contribution
    return (chunk,)


def reduce(store: Store, tile: Index) -> Chunks:
    """The tile's rows of ΦᵀAΦ: the sum of the contributions that reach them."""
    layout, box = store.layout, store.layout.elements_of(tile)
    rows = np.zeros((*box.shape, *layout.arrays["matrix"].shape[len(tile) :]), layout.dtype)
    for other in layout.neighbours(tile):
        covered = layout.elements_of(other).grown(layout.scheme.reach)
        contribution = store.read_tile("shares", other)[(0,) * len(tile)]
        for inside, part in layout.scheme.lattice.pieces(covered):
            if min((both := box & inside).shape) > 0:
                rows[both.within(box)] += contribution[part.within(covered)][both.within(inside)]
    return (rows,)


_WORK: dict[Stage, Callable[[Store, Index], Chunks]] = {
    MODES: modes,
    BASIS: basis,
    COARSE: coarse,
    REDUCE: reduce,
}


def run_tile(
    path: Path, build: str, draft: bool, stage: Stage, tile: Index, digest: bytes, *_: None
) -> None:
    """Run one task of the build whose σ has the digest `build`. Further arguments order tasks."""
    store = replace(Store.open(path), build=build, draft=draft)
    if store.holds(stage, tile, digest):
        return  # Dask runs a finished task again when the worker that ran it is lost
    with store.explaining(), one_blas_thread():
        chunks = _WORK[stage](store, tile)
    store.write_tile(stage, tile, digest, *chunks)
