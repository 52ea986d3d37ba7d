"""The figures of the studies."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from ...numerics.arrays import Floats, Values
from ...numerics.fem.problem import Problem
from ..plots.fields import draw_field, draw_medium
from ..plots.planes import central_cell
from .reports import best_for_their_time
from .runner import StudyRow

_NORMS = {"energy_error": "relative energy error", "l2_error": "relative L² error"}
_MARKERS = "osD^vP*X"
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "frameon": False}
_INCHES = 3.6  # a side of one panel


def fields(problem: Problem, reference: Values, u: Values | None, method: str) -> Figure:
    """The medium, the reference solution, and the error of u if there is one."""
    grid, through = problem.grid, central_cell(np.asarray(problem.sigma))
    nodal = {"reference solution": reference}
    if u is not None:
        nodal[f"error: {method}" if grid.dim == 2 else "error"] = u - reference
    count = 1 + len(nodal)
    if grid.dim == 2:
        height = float(np.clip(grid.extent[0] / grid.extent[1], 0.4, 1.5))
        figure, panels = _panels(1, count, width=1.25, height=height)
        groups = panels.T
    else:
        figure, groups = _panels(count, 3, width=1.1)
    draw_medium(groups[0], np.asarray(problem.sigma), grid.extent, through=through)
    for group, (title, values) in zip(groups[1:], nodal.items(), strict=True):
        draw_field(group, values, grid.extent, title=title, through=through)
    return figure


def convergence(cases: Sequence[Sequence[StudyRow]]) -> Figure:
    """Both errors against H on logarithmic axes: a row per case, and a line per method."""
    figure, panels = _panels(len(cases), 2, width=1.4, height=0.9)
    for pair, rows in zip(panels, cases, strict=True):
        for ax, norm in zip(pair, _NORMS, strict=True):
            _draw_convergence(ax, rows, norm)
    panels[0, -1].legend(**_BESIDE)
    return figure


def cost(rows: Sequence[StudyRow]) -> Figure:
    """The energy error against the build time: a colour per coarse grid, and the best joined."""
    figure, panels = _panels(1, 1, width=2.2, height=1.3)
    ax, markers = panels[0, 0], itertools.cycle(_MARKERS)
    built = [row for row in rows if row.measurement.build_seconds is not None]
    for coarse, group in itertools.groupby(built, lambda row: row.configuration.coarse_text):
        ax.plot(*_costs(list(group)), next(markers), label=f"coarse {coarse}")
    offsets = itertools.cycle([(4, 4), (4, -10), (-20, 4)])  # neighbours in the table lie close
    for row, *point in zip(built, *_costs(built), strict=True):
        text = f"{row.configuration.layers}, {row.configuration.modes}"
        ax.annotate(text, point, next(offsets), textcoords="offset points", fontsize="small")
    best = _costs(best_for_their_time(rows))
    ax.step(*best, where="post", color="0.6", zorder=1, label="best for its time")
    ax.set(xlabel="build time, s", ylabel=_NORMS["energy_error"], title="labels: layers, modes")
    if built:
        ax.set(xscale="log", yscale="log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.margins(0.1)
    ax.grid(alpha=0.3)
    ax.legend(**_BESIDE)
    return figure


def beside_medium(problem: Problem, nodal: dict[str, Values]) -> Figure:
    """A 2D medium and some fields on it, in one row."""
    figure, panels = _panels(1, 1 + len(nodal), width=1.1, height=0.85)
    draw_medium(panels[0, 0], np.asarray(problem.sigma), problem.grid.extent)
    for ax, (title, values) in zip(panels[0, 1:], nodal.items(), strict=True):
        # Rounded, so that a constant does not show its rounding errors in full colour.
        shape = np.round(values / (np.abs(values).max() or 1), 8)
        draw_field(ax, shape, problem.grid.extent, title=title)
    return figure


def decay(layers: Sequence[int], differences: Floats) -> Figure:
    """The plot of `differences[layers, function, norm]` against the layers."""
    figure, panels = _panels(1, 2, width=1.2, height=0.95)
    for ax, values, norm in zip(panels[0], differences.T, ("energy", "L²"), strict=True):
        for number, (line, marker) in enumerate(zip(values, itertools.cycle(_MARKERS)), 1):
            shown = np.where(line > 0, line, np.nan)  # zero once the patch fills the box
            ax.plot(layers, shown, marker=marker, fillstyle="none", label=f"function {number}")
        ax.set(xlabel="layers m", ylabel=f"relative {norm} difference", xticks=layers)
        ax.set_yscale("log" if values.any() else "linear")
        ax.grid(alpha=0.3)
    panels[0, 0].legend(frameon=False)
    return figure


def _panels(
    rows: int, columns: int, *, width: float, height: float = 1.0
) -> tuple[Figure, NDArray[Any]]:
    size = _INCHES * width * columns, _INCHES * height * rows + 0.4
    figure = Figure(figsize=size, layout="compressed")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _draw_convergence(ax: Axes, rows: Sequence[StudyRow], norm: str) -> None:
    lines: dict[str, list[StudyRow]] = {}
    for row in sorted(rows, key=lambda row: row.configuration.element_size):
        lines.setdefault(row.configuration.method_text, []).append(row)
    markers = itertools.cycle(_MARKERS)
    for method, line in lines.items():
        points = [(row.configuration.element_size, getattr(row.measurement, norm)) for row in line]
        if line[0].configuration.is_baseline:
            ax.plot(*np.transpose(points), "x--", color="0.35", label=method)
        else:
            ax.plot(*np.transpose(points), marker=next(markers), fillstyle="none", label=method)
    sizes = sorted({row.configuration.element_size for row in rows})
    ax.set(xscale="log", xlabel="H", ylabel=_NORMS[norm])
    ax.set_title(str(rows[0].case.label), fontsize="medium")
    ax.set_yscale("log" if any(getattr(row.measurement, norm) > 0 for row in rows) else "linear")
    ax.set_xticks(sizes, [f"1/{1 / size:.3g}" for size in sizes])
    ax.set_xticks([], minor=True)
    ax.grid(alpha=0.3)


def _costs(rows: Sequence[StudyRow]) -> tuple[list[float | None], list[float]]:
    return [row.measurement.build_seconds for row in rows], [
        row.measurement.energy_error for row in rows
    ]
