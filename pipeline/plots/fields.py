"""Pictures of media and of nodal fields.

A 2D array fills one panel, and a volume three, one for each of its `planes`. Nothing here needs a
display, and only `Plot.show` touches pyplot.
"""

import io
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ...numerics.arrays import Floats, Index, Values
from ...numerics.box import Box
from ...numerics.fem.flux import cell_flux
from ...numerics.fem.problem import Problem
from ...numerics.fields import Array
from ...numerics.grids.grid import Grid
from ...numerics.tensors import MEAN, is_cut, is_nonzero, is_tensor, matrices
from ...storage.files import check_output, replacing
from .outlines import outlines, without_hourglass
from .palette import GREY, Palette
from .planes import Plane, central_cell, planes_in, planes_of

PLOT_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")

Panels: TypeAlias = Axes | Iterable[Axes]
"""One set of axes for a 2D array, or three for a volume."""

_DPI = 150
_PANEL_INCHES = 4.0
_ENHANCEMENT_RANGE = 1e4  # of the logarithmic scale; weaker fields get its darkest colour
_FLUX_QUANTILE = 0.995  # of the cells with flux; the few above it, at corners, would dim all others
_STROKES = 20  # along the longer side of a tensor medium
_ISOTROPIC = 0.01  # the relative difference of principal values below which there is no stroke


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
    planes = _nodal_planes(u, extent, through, is_cut(sigma))
    _draw_nodal(panels[1], planes, "u")
    if np.iscomplexobj(u):
        _draw_nodal(panels[2], [replace(one, values=np.abs(one.values)) for one in planes], "|u|")
        _draw_enhancement(panels[3], _sizes(sigma, [u], extent, through)[0])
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
    slopes, fluxes = _sizes(sigma, parts, extent, through)
    _draw_flux(panels[1], fluxes)
    if np.iscomplexobj(u):
        _draw_nodal(panels[2], _nodal_planes(u, extent, through, is_cut(sigma)), "u")
        _draw_enhancement(panels[3], slopes)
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
    shows its real part. Cut cells show their phases' outline, and another tensor the mean of its
    diagonal, with strokes for its directions.
    """
    panels = _as_list(ax)
    planes = planes_in(sigma, extent, through or central_cell(sigma), nodal=False)
    shown, meaning = _scalars([plane.values for plane in planes])
    palette = Palette(np.concatenate([values.real.ravel() for values in shown]))
    for panel, plane, values in zip(panels, planes, shown, strict=True):
        plane.draw(panel, palette.shades(values.real), palette.scale, _titled(values, title))
        if is_tensor(sigma) and not is_cut(sigma):
            _draw_directions(panel, plane)
    colorbar = panels[0].figure.colorbar(palette.scale, ax=panels, label=meaning)
    colorbar.set_ticks(list(palette.ticks), labels=list(palette.ticks.values()))
    return colorbar


def _scalars(planes: list[Values]) -> tuple[list[Values], str]:
    """One number a pixel for each plane of σ, and what it is, unless that is σ itself."""
    if not is_tensor(planes[0]):
        return planes, ""
    if not is_cut(planes[0]):
        means = [matrices(plane).diagonal(0, -2, -1).mean(axis=-1) for plane in planes]
        return means, "Mean of the tensor's diagonal;\nstrokes lie along the larger |σ|"
    if found := outlines(planes):
        return [outline.sigma() for outline in found], ""
    return [plane[MEAN] for plane in planes], "Mean over each cut cell"


def _draw_directions(ax: Axes, plane: Plane) -> None:
    """Strokes along the plane's principal axis of larger |σ|, longer where the other is smaller."""
    counts = np.ceil(_STROKES * np.divide(plane.sides, max(plane.sides))).astype(int)
    places = [(np.arange(count) + 0.5) / count for count in counts]
    cells = [(at * n).astype(int) for at, n in zip(places, plane.values.shape, strict=True)]
    own = ["xyz".index(name) for name in plane.names[::-1]]
    tensors = matrices(plane.values[np.ix_(*cells)])[..., own, :][..., own]
    squares, axes = np.linalg.eigh((tensors.conj() @ tensors).real)
    low, high = np.moveaxis(np.sqrt(squares.clip(0)), -1, 0)
    lengths = np.ma.masked_less((high - low) / np.where(high > 0, high, 1), _ISOTROPIC)
    y, x = (at * side for at, side in zip(places, plane.sides, strict=True))
    dx, dy = (np.ma.sqrt(lengths) * axes[..., k, -1] for k in (0, 1))
    plain: dict[str, Any] = {
        "headwidth": 1,
        "headlength": 0,
        "headaxislength": 0,
        "pivot": "middle",
    }
    plain |= {"angles": "xy", "scale_units": "xy", "scale": 1.2 * _STROKES / max(plane.sides)}
    ax.quiver(x, y, dx, dy, width=0.005, **plain)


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
    middle = tuple((n - 1) // 2 for n in u.shape)
    return _draw_nodal(ax, planes_in(u, extent, through or middle, nodal=True), title)


def _nodal_planes(u: Values, extent: Sequence[float], through: Index, cut: bool) -> list[Plane]:
    """The planes of u. On cut cells its hourglass modes are weakly held, and are left out."""
    if not cut:
        return planes_in(u, extent, through, nodal=True)

    def filtered(index: tuple[slice, ...]) -> Values:
        box = Box(tuple(each.start for each in index), tuple(each.stop for each in index))
        around = box.grown(1) & Box.whole(u.shape)
        return without_hourglass(np.asarray(u[around.slices]))[box.within(around)]

    return planes_of(filtered, u.shape, extent, through, nodal=True)


def _draw_nodal(ax: Panels, planes: list[Plane], title: str) -> Colorbar:
    panels = _as_list(ax)
    scale = _field_scale(np.concatenate([plane.values.real.ravel() for plane in planes]))
    for panel, plane in zip(panels, planes, strict=True):
        plane.draw(panel, plane.values.real, scale, _titled(plane.values, title))
    colorbar = panels[0].figure.colorbar(scale, ax=panels)
    colorbar.ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    return colorbar


def _draw_enhancement(ax: Panels, slopes: list[Plane]) -> None:
    """Draw |∇u|², on a logarithmic scale if it spans a decade."""
    panels = _as_list(ax)
    planes = [replace(plane, values=plane.values**2) for plane in slopes]
    high = max(float(plane.values.max()) for plane in planes)
    low = max(min(float(plane.values.min()) for plane in planes), high / _ENHANCEMENT_RANGE)
    norm = LogNorm(low, high) if high > 10 * low else Normalize(0, high or 1)
    scale = ScalarMappable(norm, "inferno")
    for panel, plane in zip(panels, planes, strict=True):
        plane.draw(panel, np.maximum(plane.values, low), scale, "|∇u|²")
    panels[0].figure.colorbar(scale, ax=panels)


def _draw_flux(ax: Panels, planes: list[Plane]) -> None:
    panels = _as_list(ax)
    sizes = np.concatenate([plane.values[plane.values > 0] for plane in planes])
    high = float(np.quantile(sizes, _FLUX_QUANTILE, method="higher")) if sizes.size else 1.0
    scale = ScalarMappable(Normalize(0, high), colormaps["inferno"].with_extremes(bad=GREY))
    for panel, plane in zip(panels, planes, strict=True):
        plane.draw(panel, plane.values, scale, "Flux |σ∇u|")
    arrow = "max" if sizes.max(initial=0.0) > 1.001 * high else "neither"
    colorbar = panels[0].figure.colorbar(scale, ax=panels, extend=arrow)
    colorbar.ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)


def _sizes(
    sigma: Array, parts: Sequence[Values], extent: Sequence[float], through: Index
) -> tuple[list[Plane], list[Plane]]:
    """|∇u|, and |σ∇u| with NaN in insulators. Only the layers that are shown are computed."""

    def gradient(cells: tuple[slice, ...]) -> Values:
        shape = tuple(each.stop - each.start for each in cells)
        grid = Grid(shape, tuple(np.multiply(extent, shape) / sigma.shape))
        nodes = tuple(slice(each.start, each.stop + 1) for each in cells)
        uniform = Problem(grid, np.broadcast_to(-1.0, shape))
        return sum((cell_flux(uniform, np.asarray(u[nodes])) for u in parts), np.zeros(()))

    media = [plane.values for plane in planes_in(sigma, extent, through, nodal=False)]
    planes = planes_of(gradient, sigma.shape, extent, through, nodal=False)
    found = outlines(media) if is_cut(sigma) else None
    slopes, fluxes = [], []
    for k, (medium, plane) in enumerate(zip(media, planes, strict=True)):
        slope = np.linalg.norm(plane.values, axis=-1)
        if is_tensor(medium):
            flux = np.einsum("...ij,...j", matrices(medium), plane.values)
            size = np.where(is_nonzero(medium), np.linalg.norm(flux, axis=-1), np.nan)
            if found:
                slope, medium = found[k].slopes(plane.values, flux), found[k].sigma()
        if not is_tensor(medium):
            size = np.where(medium == 0, np.nan, np.abs(medium) * slope)
        slopes.append(replace(plane, values=slope))
        fluxes.append(replace(plane, values=size))
    return slopes, fluxes


def _titled(values: Values, title: str) -> str:
    """The title, which says so if only the real part is drawn."""
    if not np.iscomplexobj(values):
        return title
    return f"Re {title}" if len(title) == 1 else f"{title} (real part)"


def _as_list(ax: Panels) -> list[Axes]:
    return [ax] if isinstance(ax, Axes) else list(ax)


def _field_scale(values: Floats) -> ScalarMappable:
    low, high = float(values.min()), float(values.max())
    limit = max(-low, high)
    if low < high and min(-low, high) <= 1e-9 * limit:  # of one sign, but for rounding
        return ScalarMappable(Normalize(low, high), "viridis")
    limit = abs(limit) or 1.0
    return ScalarMappable(Normalize(-limit, limit), "RdBu_r")
