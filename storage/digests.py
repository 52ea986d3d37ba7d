"""Digests of all that a tile's results are computed from.

Resuming, repairing and updating are one rule: compute the tiles whose record does not hold the
digest that the present σ asks for. Nothing global enters a tile's digest.
"""

import hashlib
import json

import numpy as np

from ..numerics.arrays import Floats, Index
from .layout import DIGEST_WORDS, Layout, Stage

_BYTES = 4 * DIGEST_WORDS


class Digests:
    def __init__(self, layout: Layout, sigma: Floats) -> None:
        scheme = layout.scheme
        spans = [list(map(slice, cuts[:-1], cuts[1:])) for cuts in scheme.cuts]
        cells = (sigma[tuple(map(list.__getitem__, spans, at))] for at in scheme.elements.indices())
        joined = b"".join(_digest(block.astype("<f8").tobytes()) for block in cells)
        self._layout = layout
        self._elements = np.frombuffer(joined, np.uint8).reshape(*scheme.coarse, _BYTES)
        self._parameters = json.dumps(layout.parameters(), sort_keys=True).encode()
        self.whole = _digest(self._parameters + joined).hex()

    def of(self, stage: Stage, tile: Index) -> bytes:
        scheme = self._layout.scheme
        reached = scheme.around(self._layout.elements_of(tile), stage.number * scheme.layers)
        place = json.dumps([stage.name, *tile]).encode()
        return _digest(self._parameters + place + self._elements[reached.slices].tobytes())


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:_BYTES]
