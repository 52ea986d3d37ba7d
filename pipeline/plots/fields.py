"""Pictures of media and of nodal fields.

A 2D array fills one panel, and a volume three, one for a slice across each axis. Row 0 is at the
bottom, where y = 0. Nothing here needs a display, and only `Plot.show` touches pyplot.
Of a `Field` or a Dask array, only the slices that are drawn are read.
"""

import io
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ...numerics.arrays import Floats, Index, Ints, Values
from ...numerics.fem.flux import cell_flux
from ...numerics.fem.problem import Problem
from ...numerics.fields import Array, Segmented
from ...numerics.grids.grid import Grid
from ...storage.files import check_output, replacing
from .palette import GREY, Palette

PLOT_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")

Panels: TypeAlias = Axes | Iterable[Axes]
"""One set of axes for a 2D array, or three for a volume."""

_DPI = 150
_PANEL_INCHES = 4.0
_MOST_PIXELS = 1200  # along a side; larger arrays are sampled, since no panel could show more
_ENHANCEMENT_RANGE = 1e4  # of the logarithmic scale; weaker fields get its darkest colour
_FLUX_QUANTILE = 0.995  # of the cells with flux; the few above it, at corners, would dim all others
_LAYERS_TRIED = 8  # of a medium in a file, in the search for one that is not uniform
_MOST_STRETCH = 8.0  # a box with a larger ratio of sides is not drawn to scale


class Plot(Figure):
    """A figure that displays in a notebook, and that pyplot does not keep alive."""

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window, through pyplot."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", bbox_inches="tight")
        return buffer.getvalue()


def plot_solution(
    u: Values, sigma: Array, extent: Sequence[float], path: str | os.PathLike[str] | None = None
) -> Figure:
    """Draw the medium beside the solution, and write the picture if a path is given.

    `u` is per node, `sigma` per cell, and `extent` holds the box's sides in array order.
    A complex u is shown as Re u, |u| and the field enhancement |∇u|².
    """
    figure, panels = _figure(extent, 4 if np.iscomplexobj(u) else 2)
    through = central_cell(sigma)
    draw_medium(panels[0], sigma, extent, through=through)
    draw_field(panels[1], u, extent, through=through)
    if np.iscomplexobj(u):
        draw_field(panels[2], np.abs(u), extent, title="|u|", through=through)
        _draw_enhancement(panels[3], u, extent, through)
    if path is not None:
        save_figure(figure, path)
    return figure


def plot_flux(
    problem: Problem, parts: Sequence[Values], path: str | os.PathLike[str] | None = None
) -> Figure:
    """Draw the medium beside |σ∇u|, for the sum u of `parts`. Insulators are grey.

    A complex u adds Re u and the field enhancement |∇u|².
    """
    sigma, extent, u = problem.sigma, problem.grid.extent, parts[0]
    figure, panels = _figure(extent, 4 if np.iscomplexobj(u) else 2)
    through = central_cell(sigma)
    draw_medium(panels[0], sigma, extent, through=through)
    _draw_flux(panels[1], sigma, parts, extent, through)
    if np.iscomplexobj(u):
        draw_field(panels[2], u, extent, through=through)
        _draw_enhancement(panels[3], u, extent, through)
    if path is not None:
        save_figure(figure, path)
    return figure


def _figure(extent: Sequence[float], count: int) -> tuple[Figure, list[Panels]]:
    """A figure with room for `count` fields."""
    if len(extent) == 3:
        figure = Plot(figsize=(3 * _PANEL_INCHES + 1, count * _PANEL_INCHES), layout="compressed")
        return figure, list(figure.subplots(count, 3, squeeze=False))
    height = _PANEL_INCHES * float(np.clip(extent[0] / extent[1], 0.4, 1.5))
    figure = Plot(figsize=(2 * _PANEL_INCHES + 3, count // 2 * (height + 0.9)), layout="compressed")
    return figure, list(figure.subplots(count // 2, 2, squeeze=False).ravel())


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure in the format of the path's extension, either whole or not at all."""
    with replacing(check_output(path, PLOT_FORMATS)) as temporary:
        figure.savefig(temporary, dpi=_DPI, bbox_inches="tight")


def draw_medium(
    ax: Panels,
    sigma: Array,
    extent: Sequence[float],
    *,
    title: str = "σ",
    through: Index | None = None,
) -> Colorbar:
    """Draw σ: negative cells in blue and positive ones in orange, darker where |σ| is larger.

    Each sign has a scale of its own, so that both stay legible at any contrast. A volume is sliced
    through the cell `through`, by default `central_cell(sigma)`. Zero is grey, and a complex σ
    shows its real part.
    """
    panels = _as_list(ax)
    planes = _real_planes(sigma, extent, through or central_cell(sigma), nodal=False)
    palette = Palette(np.concatenate([plane.values.ravel() for plane in planes]))
    for panel, plane in zip(panels, planes, strict=True):
        plane.draw(panel, palette.shades(plane.values), palette.scale, _titled(sigma, title))
    colorbar = panels[0].figure.colorbar(palette.scale, ax=panels)
    colorbar.set_ticks(list(palette.ticks), labels=list(palette.ticks.values()))
    return colorbar


def draw_field(
    ax: Panels,
    u: Values,
    extent: Sequence[float],
    *,
    title: str = "u",
    through: Index | None = None,
) -> Colorbar:
    """Draw a nodal field; one that takes both signs gets a diverging map centred on zero.

    A volume is sliced through the node `through`, by default the middle one. A complex field shows
    its real part.
    """
    panels = _as_list(ax)
    planes = _real_planes(u, extent, through or tuple((n - 1) // 2 for n in u.shape), nodal=True)
    scale = _field_scale(np.concatenate([plane.values.ravel() for plane in planes]))
    for panel, plane in zip(panels, planes, strict=True):
        plane.draw(panel, plane.values, scale, _titled(u, title))
    colorbar = panels[0].figure.colorbar(scale, ax=panels)
    colorbar.ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    return colorbar


def _draw_enhancement(ax: Panels, u: Values, extent: Sequence[float], through: Index) -> None:
    """Draw |∇u|² per cell, on a logarithmic scale if it spans a decade."""
    panels = _as_list(ax)
    slopes = _flux_planes(np.broadcast_to(1.0, np.subtract(u.shape, 1)), [u], extent, through)
    planes = [replace(plane, values=plane.values**2) for plane in slopes]
    high = max(float(plane.values.max()) for plane in planes)
    low = max(min(float(plane.values.min()) for plane in planes), high / _ENHANCEMENT_RANGE)
    norm = LogNorm(low, high) if high > 10 * low else Normalize(0, high or 1)
    scale = ScalarMappable(norm, "inferno")
    for panel, plane in zip(panels, planes, strict=True):
        plane.draw(panel, np.maximum(plane.values, low), scale, "|∇u|²")
    panels[0].figure.colorbar(scale, ax=panels)


def _draw_flux(
    ax: Panels, sigma: Array, parts: Sequence[Values], extent: Sequence[float], through: Index
) -> None:
    panels, planes = _as_list(ax), _flux_planes(sigma, parts, extent, through)
    sizes = np.concatenate([plane.values[plane.values > 0] for plane in planes])
    high = float(np.quantile(sizes, _FLUX_QUANTILE, method="higher")) if sizes.size else 1.0
    scale = ScalarMappable(Normalize(0, high), colormaps["inferno"].with_extremes(bad=GREY))
    media = _planes(sigma, extent, through, nodal=False)
    for panel, plane, medium in zip(panels, planes, media, strict=True):
        plane.draw(panel, np.where(medium.values == 0, np.nan, plane.values), scale, "Flux |σ∇u|")
    arrow = "max" if sizes.max(initial=0.0) > 1.001 * high else "neither"
    colorbar = panels[0].figure.colorbar(scale, ax=panels, extend=arrow)
    colorbar.ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)


def _flux_planes(
    sigma: Array, parts: Sequence[Values], extent: Sequence[float], through: Index
) -> "list[_Plane]":
    """|σ∇u| per cell. Of a volume, only the layers that are shown are computed."""

    def sizes(cells: tuple[slice, ...]) -> Floats:
        layer, nodes = sigma[cells], tuple(slice(each.start, each.stop + 1) for each in cells)
        sides = tuple(np.multiply(extent, layer.shape) / sigma.shape)
        problem = Problem(Grid(layer.shape, sides), layer)
        flux = sum((cell_flux(problem, np.asarray(u[nodes])) for u in parts), np.zeros(()))
        return np.asarray(np.linalg.norm(flux, axis=-1))

    return _planes_of(sizes, sigma.shape, extent, through, nodal=False)


def _titled(values: Array, title: str) -> str:
    """The title, which says so if only the real part is drawn."""
    if not np.iscomplexobj(values):
        return title
    return f"Re {title}" if len(title) == 1 else f"{title} (real part)"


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
class _Plane:
    """The values for one panel. Pairs are in array order: vertical, then horizontal."""

    values: Floats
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


def _planes(array: Array, extent: Sequence[float], through: Index, nodal: bool) -> list[_Plane]:
    return _planes_of(lambda index: np.asarray(array[index]), array.shape, extent, through, nodal)


def _real_planes(
    array: Array, extent: Sequence[float], through: Index, nodal: bool
) -> list[_Plane]:
    planes = _planes(array, extent, through, nodal)
    return [replace(plane, values=plane.values.real) for plane in planes]


def _planes_of(
    part: Callable[[tuple[slice, ...]], Floats],
    shape: Index,
    extent: Sequence[float],
    through: Index,
    nodal: bool,
) -> list[_Plane]:
    """The planes to show of an array of this shape, of which `part` gives any box."""
    whole = tuple(slice(0, n) for n in shape)
    if len(shape) == 2:
        return [_Plane(_thinned(part(whole)), extent, "yx", nodal)]
    planes = []
    for axis, name in enumerate("zyx"):
        layer = (*whole[:axis], slice(through[axis], through[axis] + 1), *whole[axis + 1 :])
        values = _thinned(part(layer).squeeze(axis))
        sides = [*extent[:axis], *extent[axis + 1 :]]
        coordinate = through[axis] * extent[axis] / (shape[axis] - nodal)
        position = f" at {name} = {coordinate:.3g}"
        planes.append(_Plane(values, sides, "zyx".replace(name, ""), nodal, position))
    return planes


def _thinned(values: Floats) -> Floats:
    kept = [np.linspace(0, n - 1, min(n, _MOST_PIXELS)).round().astype(int) for n in values.shape]
    return np.asarray(values[np.ix_(*kept)])


def _as_list(ax: Panels) -> list[Axes]:
    return [ax] if isinstance(ax, Axes) else list(ax)


def _field_scale(values: Floats) -> ScalarMappable:
    low, high = float(values.min()), float(values.max())
    limit = max(-low, high)
    if low < high and min(-low, high) <= 1e-9 * limit:  # of one sign, but for rounding
        return ScalarMappable(Normalize(low, high), "viridis")
    limit = abs(limit) or 1.0
    return ScalarMappable(Normalize(-limit, limit), "RdBu_r")
