"""The content hash behind every stored name, and the digests of a store's tiles.

A tile's digest covers all that its results are computed from, and nothing global. Resuming,
repairing and updating are then one rule: compute the tiles whose record does not hold the digest
that the present σ asks for.
"""

import hashlib
import json
from collections.abc import Iterable
from copy import copy
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.arrays import Index, Slices, Values
from ..numerics.box import Box
from ..numerics.elements.scheme import Scheme
from ..numerics.fem.tiers import Tiers
from ..numerics.fields import Array, aligned_blocks, map_blocks
from .layout import DIGEST_WORDS, LATER_PARAMETERS, Layout, Stage

if TYPE_CHECKING:
    from ..numerics.fem.problem import Problem

_BYTES = 4 * DIGEST_WORDS


def digest(*parts: bytes | memoryview, digits: int = 16) -> str:
    """The first hexadecimal digits of the SHA-256 of the parts, joined.

    Users' stores and checkpoints are found by these values, so they must never change.

    >>> digest(b"a", b"bc")
    'ba7816bf8f01cfea'
    """
    return streamed_digest(parts, digits)


def streamed_digest(parts: Iterable[bytes | memoryview], digits: int = 16) -> str:
    """The `digest` of parts that need not all be in memory at once."""
    state = hashlib.sha256()
    for part in parts:
        state.update(part)
    return state.hexdigest()[:digits]


class Digests:
    """The digests of a problem in a layout: `whole` for the store, and `of` a stage and tile."""

    def __init__(self, layout: Layout, problem: "Problem", tiers: Tiers) -> None:
        scheme, boxes = layout.scheme, aligned_blocks(layout.scheme.cuts)
        found = map_blocks("digest", partial(_of_elements, scheme, tiers), problem.fields, boxes)
        self._layout, self.tiers = layout, tiers
        self._elements = np.empty((*scheme.coarse, _BYTES), np.uint8)
        for box in reversed(boxes):
            self._elements[scheme.elements_on(box).slices] = found.pop()
        parameters = {
            key: value
            for key, value in layout.parameters().items()
            if value != LATER_PARAMETERS.get(key)
        }
        if (softened := tiers.softened_grid(problem.grid)) != problem.grid:
            parameters["softened_robin"] = [abs(a) for _, a in softened.robin]
        self._parameters = json.dumps(parameters, sort_keys=True).encode()
        self._of_tiles: dict[tuple[str, Index], bytes] = {}
        self.whole = _record_digest(self._parameters, self._elements.data).hex()

    def only(self, stages: Iterable[Stage], elements: Box) -> "Digests":
        """A copy with only the digests of these elements' tiles, small enough to send to a task."""
        layout, few = self._layout, copy(self)
        boxes = (inside for inside, _ in layout.scheme.lattice.pieces(elements))
        tiles = {
            tile for box in boxes for tile in layout.arrays["columns"].chunks_in(box).indices()
        }
        few._of_tiles = {
            (stage.name, tile): self.of(stage, tile) for stage in stages for tile in tiles
        }
        del few._elements
        return few

    def of(self, stage: Stage, tile: Index) -> bytes:
        if known := self._of_tiles.get((stage.name, tile)):
            return known
        scheme = self._layout.scheme
        reached = scheme.around(self._layout.elements_of(tile), stage.number * scheme.layers)
        place = json.dumps([stage.name, *tile]).encode()
        return _record_digest(
            self._parameters + place + scheme.lattice.take(self._elements, reached).tobytes()
        )


def _of_elements(scheme: Scheme, tiers: Tiers, cells: Box, *fields: Array) -> Values:
    """The digests of a block's elements, (*elements, bytes)."""
    elements, softened = scheme.elements_on(cells), tiers.softened_fields(list(fields))
    kinds = [field.dtype.newbyteorder("<") for field in fields]

    def joined(arrays: Iterable[Array], own: Slices) -> bytes:
        pairs = zip(arrays, kinds, strict=True)
        return b"".join(array[own].astype(kind, copy=False).tobytes() for array, kind in pairs)

    def of_element(own: Slices) -> bytes:
        true = joined(fields, own)
        stand_in = joined(softened, own) if tiers else true
        return _record_digest(true if stand_in == true else true + stand_in)

    digests = b"".join(of_element(own) for _, own in scheme.each_element(elements))
    return np.frombuffer(digests, np.uint8).reshape(*elements.shape, _BYTES)


def _record_digest(*parts: bytes | memoryview) -> bytes:
    return bytes.fromhex(digest(*parts, digits=2 * _BYTES))
