"""The content hash behind every stored name, and the digests of a store's tiles.

A tile's digest covers all that its results are computed from, and nothing global. Resuming,
repairing and updating are then one rule: compute the tiles whose record does not hold the digest
that the present σ asks for.
"""

import hashlib
import json
from collections.abc import Iterable
from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.arrays import Index, Slices
from ..numerics.box import Box
from ..numerics.fem.tiers import Tiers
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
        scheme, softened = layout.scheme, tiers.softened(problem)

        def of_element(cells: Slices) -> bytes:
            true = _bytes(problem, cells)
            stand_in = _bytes(softened, cells) if tiers else true
            return _record_digest(true if stand_in == true else true + stand_in)

        joined = b"".join(of_element(cells) for _, cells in scheme.each_element(scheme.elements))
        self._layout, self.tiers = layout, tiers
        self._elements = np.frombuffer(joined, np.uint8).reshape(*scheme.coarse, _BYTES)
        parameters = {
            key: value
            for key, value in layout.parameters().items()
            if value != LATER_PARAMETERS.get(key)
        }
        if softened.grid != problem.grid:
            parameters["softened_robin"] = [abs(a) for _, a in softened.grid.robin]
        self._parameters = json.dumps(parameters, sort_keys=True).encode()
        self._of_tiles: dict[tuple[str, Index], bytes] = {}
        self.whole = _record_digest(self._parameters + joined).hex()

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


def _bytes(problem: "Problem", cells: Slices) -> bytes:
    fields = problem.fields
    kind = problem.dtype.newbyteorder("<")
    return b"".join(field[cells].astype(kind, copy=False).tobytes() for field in fields)


def _record_digest(data: bytes) -> bytes:
    return bytes.fromhex(digest(data, digits=2 * _BYTES))
