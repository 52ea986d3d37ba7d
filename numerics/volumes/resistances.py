"""The resistance 1/(2σ) from the centre of each finite volume to its faces."""

from typing import Any

import numpy as np

from ..arrays import Index, Values
from ..box import Box
from ..fields import Array, Field, Segmented, blocks, mapper_of, selection, window
from ..grids.grid import Grid


class Resistances(Field):
    """The resistances on a slab of the nodes, which are found from σ whenever they are read.

    They are zero in the plates, and infinite in an insulator. `layers` holds slabs of σ, each with
    the plane at which it starts. `grid` is the whole one of the finite volumes.
    """

    def __init__(
        self, grid: Grid, shape: Index, dtype: np.dtype[Any], layers: list[tuple[int, Array]]
    ) -> None:
        self._grid, self.shape, self.dtype, self._layers = grid, shape, dtype, layers
        self.mapper = mapper_of(*(sigma for _, sigma in layers))

    @classmethod
    def of(cls, sigma: Array, grid: Grid) -> "Resistances":
        layers = [(grid.free.lo[0], sigma)]
        if grid.wraps[0]:
            layers.append((len(sigma), window(sigma, Box.whole(sigma.shape).along(0, 0, 1))))
        return cls(grid, grid.nodes.shape, sigma.dtype, layers)

    def window(self, box: Box) -> "Resistances":
        assert box.shape[1:] == self.shape[1:]
        layers = []
        for start, sigma in self._layers:
            lo, hi = max(box.lo[0] - start, 0), min(box.hi[0] - start, len(sigma))
            if lo < hi:
                part = window(sigma, Box.whole(sigma.shape).along(0, lo, hi))
                layers.append((start + lo - box.lo[0], part))
        return Resistances(self._grid, box.shape, self.dtype, layers)

    def __getitem__(self, index: Any) -> Values:
        wanted, rest = selection(index, self.shape)
        slab = self.window(Box.whole(self.shape).along(0, wanted.lo[0], wanted.hi[0]))
        grid, values = self._grid, np.zeros(slab.shape, self.dtype)
        for first, layer in slab._layers:
            for box in blocks(layer.shape):
                inside = values[first + box.lo[0] : first + box.hi[0], *grid.free.slices[1:]]
                sigma, inside[...] = layer[box.slices], np.inf
                np.divide(0.5, sigma, out=inside, where=sigma != 0)
        for axis in range(1, grid.dim):
            if grid.wraps[axis]:
                np.moveaxis(values, axis, 0)[-1] = np.moveaxis(values, axis, 0)[0]
        return np.asarray(values[:, *wanted.slices[1:]][rest])

    def loaded(self) -> Array:
        """The resistances in memory: as labels, if σ is held so."""
        layers = [(k, s.loaded() if isinstance(s, Field) else s) for k, s in self._layers]
        held = Resistances(self._grid, self.shape, self.dtype, layers)
        is_segmented = any(isinstance(each, Segmented) for _, each in layers)
        return (is_segmented and Segmented.of(held)) or np.asarray(held)
