"""The picture of a spectrum: Re ε* above Im ε*."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from ...numerics.arrays import Bools, Floats, Values
from ...storage.files.writing import entries
from .fields import Plot, save_figure

_MOST_DOTS = 30  # so few wavelengths are marked, since the line between them is a guess
_NEGLIGIBLE = 1e-4  # of the largest entry: an entry off the diagonal that stays below is left out
_WIDTH_STEP = 1.7  # points by which a curve is wider than the next, which is drawn on top of it
_NEAR = 0.01  # of the range of all values: curves that are closer look equal
_CHECK_STYLES = (("--", "x"), (":", "+"))


def plot_spectrum(
    wavelengths: Floats,
    values: Values,
    error: Floats,
    checks: dict[str, Values],
    doubtful: Bools,
    path: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw ε* against wavelength, and write the picture if a path is given.

    The `checks` are broken lines, under their names. The background is yellow at the `doubtful`
    wavelengths, and grey at those without a bound.
    """
    nm, order = np.unique(wavelengths, return_index=True)
    floor = _NEGLIGIBLE * np.abs(values[np.isfinite(values)]).max(initial=0.0)
    curves = {
        name: entry
        for name, entry in entries(values[order]).items()
        if len(set(name)) < 2 or (np.abs(entry) > floor).any()
    }
    figure = Plot(figsize=(7.5, 5.5), layout="constrained")
    panels, dots = figure.subplots(2, sharex=True), len(nm) <= _MOST_DOTS
    widths = _widths(list(curves.values()))
    for panel, title, part in zip(panels, ("Re ε*", "Im ε*"), (np.real, np.imag), strict=True):
        for k, ((name, entry), width) in enumerate(zip(curves.items(), widths, strict=True)):
            solid = {"marker": "." * dots, "markersize": 3 + 2 * width, "linewidth": width}
            panel.plot(nm, part(entry), color=f"C{k}", label=name or "this grid", **solid)
        for (label, others), (line, marker) in zip(checks.items(), _CHECK_STYLES, strict=False):
            broken = {"marker": marker * dots, "markersize": 4, "linestyle": line, "linewidth": 1}
            for k, name in enumerate(curves):
                darker = 0.55 * np.array(to_rgb(f"C{k}"))
                panel.plot(nm, part(entries(others[order])[name]), color=darker, **broken)
            panel.plot([], [], color="0.2", label=label, **broken)
        _shade(panel, nm, doubtful[order], "#fdeeb8", "not resolved")
        _shade(panel, nm, ~np.isfinite(error[order]), "0.85", "no error bound")
        panel.set_ylabel(title)
        panel.grid(alpha=0.3)
    panels[1].set_xlabel("Wavelength (nm)")
    handles, names = panels[0].get_legend_handles_labels()
    if len(names) > 1:
        columns = len(names) if len(names) <= 5 else -(-len(names) // 2)
        figure.legend(handles, names, loc="outside upper center", ncols=columns, frameon=False)
    if path is not None:
        save_figure(figure, path)
    return figure


def _widths(curves: list[Values]) -> list[float]:
    """Each curve's width, which is greater for every later one that would hide much of it."""
    near = _NEAR * np.abs(np.ptp(np.real(curves)) + 1j * np.ptp(np.imag(curves)))
    return [
        1.5 + _WIDTH_STEP * sum(np.median(np.abs(curve - each)) <= near for each in curves[k + 1 :])
        for k, curve in enumerate(curves)
    ]


def _shade(panel: Axes, nm: Floats, where: Bools, colour: str, label: str) -> None:
    """Shade each run of wavelengths `where`, as far as halfway to its neighbours."""
    edges = np.concatenate([nm[:1], (nm[:-1] + nm[1:]) / 2, nm[-1:]])
    runs = np.flatnonzero(np.diff(np.pad(where, 1))).reshape(-1, 2)
    for k, (low, high) in enumerate(edges[runs]):
        panel.axvspan(low, high, color=colour, linewidth=0, zorder=0, label=None if k else label)
