"""The planes of an array that a picture shows: all of a 2D one, or three slices of a volume.

Row 0 is at the bottom, where y = 0. Of a `Field` or a Dask array, only those slices are read.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ...numerics.arrays import Floats, Index, Ints, Values
from ...numerics.fields import Array, Segmented

_MOST_PIXELS = 1200  # along a side; larger arrays are sampled, since no panel could show more
_LAYERS_TRIED = 8  # of a medium in a file, in the search for one that is not uniform
_MOST_STRETCH = 8.0  # a box with a larger ratio of sides is not drawn to scale


def central_cell(sigma: Array) -> Index:
    """The cell to slice through: on each axis, the layer nearest the middle that is not uniform.

    The very middle of a periodic medium often lies between its inclusions, and shows nothing.
    """

    def layer(axis: int) -> int:
        count = sigma.shape[axis]
        step = 1 if isinstance(sigma, np.ndarray | Segmented) else -(-count // _LAYERS_TRIED)
        middle = count // 2
        for i in sorted(range(middle % step, count, step), key=lambda i: abs(i - middle)):
            values = sigma[(slice(None),) * axis + (i,)]
            if (values != values.flat[0]).any():
                return i
        return middle

    return tuple(layer(axis) for axis in range(sigma.ndim))


@dataclass(frozen=True, eq=False)
class Plane:
    """The values for one panel. Pairs are in array order: vertical, then horizontal."""

    values: Values
    sides: Sequence[float]
    names: str
    nodal: bool
    position: str = ""

    def draw(self, ax: Axes, values: Floats | Ints, scale: ScalarMappable, title: str) -> None:
        height, width = self.sides
        # A node is the centre of its pixel, so nodal images overhang the box by half a cell.
        dy, dx = np.divide(self.sides, np.subtract(values.shape, 1)) / 2 if self.nodal else (0, 0)
        to_scale = max(self.sides) <= _MOST_STRETCH * min(self.sides)
        ax.imshow(
            values,
            cmap=scale.cmap,
            norm=cast("Normalize", scale.norm),
            origin="lower",
            extent=(-dx, width + dx, -dy, height + dy),
            aspect="equal" if to_scale else "auto",
            interpolation="bilinear" if self.nodal else "antialiased",
            interpolation_stage="data" if self.nodal else "rgba",
        )
        ax.set(xlim=(0, width), ylim=(0, height), xlabel=self.names[1], ylabel=self.names[0])
        ax.set_title(title + self.position)
        ax.ticklabel_format(scilimits=(-2, 4), useMathText=True)


def planes_in(array: Array, extent: Sequence[float], through: Index, nodal: bool) -> list[Plane]:
    return planes_of(lambda index: np.asarray(array[index]), array.shape, extent, through, nodal)


def planes_of(
    part: Callable[[tuple[slice, ...]], Values],
    shape: Index,
    extent: Sequence[float],
    through: Index,
    nodal: bool,
) -> list[Plane]:
    """The planes to show of an array of this shape, of which `part` gives any box."""
    whole = tuple(slice(0, n) for n in shape)
    if len(shape) == 2:
        return [Plane(_thinned(part(whole)), extent, "yx", nodal)]
    planes = []
    for axis, name in enumerate("zyx"):
        layer = (*whole[:axis], slice(through[axis], through[axis] + 1), *whole[axis + 1 :])
        values = _thinned(part(layer).squeeze(axis))
        sides = [*extent[:axis], *extent[axis + 1 :]]
        coordinate = through[axis] * extent[axis] / (shape[axis] - nodal)
        position = f" at {name} = {coordinate:.3g}"
        planes.append(Plane(values, sides, "zyx".replace(name, ""), nodal, position))
    return planes


def _thinned(values: Values) -> Values:
    sides = values.shape[:2]
    kept = [np.linspace(0, n - 1, min(n, _MOST_PIXELS)).round().astype(int) for n in sides]
    return np.asarray(values[np.ix_(*kept)])
