"""Sums of overlapping pieces, for which parts send each other only their halos."""

from typing import NamedTuple

import numpy as np

from ..arrays import Index, Slices, Values
from ..box import Box, Lattice
from .vectors import DistributedVector, Partition


class _Transfer(NamedTuple):
    source: int
    taken: Slices
    added: Slices


class HaloExchange:
    """From pieces on one box of nodes for each part to their sum on another.

    Pieces are `[vector, *node, ...]`. On a periodic axis a box may run on past the end.
    """

    def __init__(
        self,
        partition: Partition,
        sources: list[Box],
        targets: list[Box],
        *,
        lattice: Lattice | None = None,
    ) -> None:
        """The boxes are of the partition's nodes, or of another `lattice`."""
        grid, self._partition = partition.grid, partition
        unique = tuple(n + (not wraps) for n, wraps in zip(grid.shape, grid.wraps, strict=True))
        lattice = lattice or Lattice(Box.whole(unique), grid.wraps)
        sent = [(k, *pair) for k, box in enumerate(sources) for pair in lattice.pieces(box)]
        lows, highs = np.array([inside for _, inside, _ in sent]).swapaxes(0, 1)
        self._shapes = [box.shape for box in targets]
        self._transfers: list[list[_Transfer]] = [[] for _ in targets]
        self._halos: list[dict[tuple[int, int], Slices]] = [{} for _ in sources]
        for place, (target, transfers) in enumerate(zip(targets, self._transfers, strict=True)):
            for wanted, image in lattice.pieces(target):
                for n in np.flatnonzero(((lows < wanted.hi) & (highs > wanted.lo)).all(axis=1)):
                    k, held, original = sent[n]
                    taken = _in_array(held & wanted, held, original, sources[k])
                    if k != place:
                        self._halos[k][place, len(transfers)] = taken
                    transfers.append(
                        _Transfer(k, taken, _in_array(held & wanted, wanted, image, target))
                    )

    def __call__(
        self, pieces: DistributedVector, plus: DistributedVector | None = None
    ) -> DistributedVector:
        """The sums, each added to its piece of `plus`."""
        submit, sums = self._partition.executor.submit, []
        halos = {
            k: submit("halo", k, _cut, piece, halo)
            for k, (piece, halo) in enumerate(zip(pieces.pieces, self._halos, strict=True))
            if halo
        }
        for k, (transfers, shape) in enumerate(zip(self._transfers, self._shapes, strict=True)):
            near = [
                halos[source]
                for source in sorted({transfer.source for transfer in transfers} - {k})
            ]
            start = plus.pieces[k] if plus else None
            sums.append(
                submit("assemble", k, _sum, k, transfers, shape, start, pieces.pieces[k], *near)
            )
        return DistributedVector(self._partition, sums)


def _in_array(box: Box, inside: Box, image: Box, array: Box) -> Slices:
    """Where a box in `inside` lies in an array that holds `inside` at `image`."""
    moved = box.seen_from(inside.lo).seen_from(tuple(-step for step in image.lo))
    return slice(None), *moved.within(array)


def _cut(piece: Values, halo: dict[tuple[int, int], Slices]) -> dict[tuple[int, int], Values]:
    return {key: piece[taken].copy() for key, taken in halo.items()}


def _sum(
    place: int,
    transfers: list[_Transfer],
    shape: Index,
    start: Values | None,
    own: Values,
    *halos: dict[tuple[int, int], Values],
) -> Values:
    received = {key: values for halo in halos for key, values in halo.items()}
    out = (
        np.zeros((len(own), *shape, *own.shape[1 + len(shape) :]), own.dtype)
        if start is None
        else start.copy()
    )
    for number, (source, taken, added) in enumerate(transfers):
        out[added] += own[taken] if source == place else received[place, number]
    return out
