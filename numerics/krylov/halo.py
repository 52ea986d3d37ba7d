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
        for target, transfers in zip(targets, self._transfers, strict=True):
            for wanted, image in lattice.pieces(target):
                for n in np.flatnonzero(((lows < wanted.hi) & (highs > wanted.lo)).all(axis=1)):
                    k, held, original = sent[n]
                    taken = _in_array(held & wanted, held, original, sources[k])
                    transfers.append(
                        _Transfer(k, taken, _in_array(held & wanted, wanted, image, target))
                    )

    def __call__(
        self, pieces: DistributedVector, plus: DistributedVector | None = None
    ) -> DistributedVector:
        """The sums, each added to its piece of `plus`."""
        submit, sums = self._partition.executor.submit, []
        halos = [  # all are on their way before any part waits for one
            [
                submit("halo", source, _cut, pieces.pieces[source], taken) if source != k else None
                for source, taken, _ in transfers
            ]
            for k, transfers in enumerate(self._transfers)
        ]
        for k, (transfers, shape) in enumerate(zip(self._transfers, self._shapes, strict=True)):
            start = plus.pieces[k] if plus else None
            sums.append(
                submit("assemble", k, _sum, transfers, shape, start, pieces.pieces[k], *halos[k])
            )
        return DistributedVector(self._partition, sums)


def _in_array(box: Box, inside: Box, image: Box, array: Box) -> Slices:
    """Where a box in `inside` lies in an array that holds `inside` at `image`."""
    moved = box.seen_from(inside.lo).seen_from(tuple(-step for step in image.lo))
    return slice(None), *moved.within(array)


def _cut(piece: Values, taken: Slices) -> Values:
    return piece[taken].copy()


def _sum(
    transfers: list[_Transfer],
    shape: Index,
    start: Values | None,
    own: Values,
    *halos: Values | None,
) -> Values:
    trailing = own.shape[1 + len(shape) :]
    out = np.zeros((len(own), *shape, *trailing), own.dtype) if start is None else start.copy()
    for (_, taken, added), halo in zip(transfers, halos, strict=True):
        out[added] += own[taken] if halo is None else halo
    return out


def summed(load: DistributedVector) -> DistributedVector:
    """A load's whole value at each node of each part."""
    closed = [part.corners for part in load.partition.parts]
    return _exchanged(load, closed, load.partition, closed)


def from_owners(vector: DistributedVector) -> DistributedVector:
    """The values that each free node has in the part that owns it, and zero on Dirichlet faces."""
    partition = vector.partition
    closed = [part.corners for part in partition.parts]
    return _exchanged(_owned(vector), closed, partition, closed)


def moved(load: DistributedVector, partition: Partition) -> DistributedVector:
    """A load, folded, on another partition that has the same executor and no more parts."""
    sources, targets = (
        [part.corners for part in each.parts] for each in (load.partition, partition)
    )
    return _owned(_exchanged(load, sources, partition, targets))


def _exchanged(
    vector: DistributedVector, sources: list[Box], partition: Partition, targets: list[Box]
) -> DistributedVector:
    stack = HaloExchange(partition, sources, targets)(vector.map("stack", np.expand_dims, 0))
    return stack.map("stack", np.squeeze, 0)


def _owned(vector: DistributedVector) -> DistributedVector:
    return vector.map("own", _only, vector.partition.owned_nodes)


def _only(piece: Values, where: Slices) -> Values:
    out = np.zeros_like(piece)
    out[where] = piece[where]
    return out
