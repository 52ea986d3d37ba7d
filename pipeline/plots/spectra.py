"""The picture of a spectrum: Re ε* above Im ε*."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...numerics.arrays import Bools, Floats, Values
from ...storage.files.writing import entries
from .fields import Plot, save_figure

_MOST_DOTS = 30  # so few wavelengths are marked, since the line between them is a guess
_NEGLIGIBLE = 1e-4  # of the largest entry: an entry off the diagonal that stays below is left out


def plot_spectrum(
    wavelengths: Floats,
    values: Values,
    error: Floats,
    by_volumes: Values | None,
    path: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw ε* against wavelength, and write the picture if a path is given.

    The finite volumes are dashed, and wavelengths without a bound have a grey background.
    """
    nm, order = np.unique(wavelengths, return_index=True)
    checks = {} if by_volumes is None else entries(by_volumes[order])
    floor = _NEGLIGIBLE * np.abs(values[np.isfinite(values)]).max(initial=0.0)
    curves = {
        name: entry
        for name, entry in entries(values[order]).items()
        if len(set(name)) < 2 or (np.abs(entry) > floor).any()
    }
    figure = Plot(figsize=(7.5, 5.5), layout="constrained")
    panels, dots = figure.subplots(2, sharex=True), len(nm) <= _MOST_DOTS
    solid = {"marker": "." * dots}
    dashed = {"marker": "x" * dots, "markersize": 4, "linestyle": "--", "linewidth": 1}
    for panel, title, part in zip(panels, ("Re ε*", "Im ε*"), (np.real, np.imag), strict=True):
        for k, (name, entry) in enumerate(curves.items()):
            panel.plot(nm, part(entry), color=f"C{k}", label=name or "finite elements", **solid)
            if checks:
                panel.plot(nm, part(checks[name]), color=f"C{k}", alpha=0.7, **dashed)
        if checks:
            panel.plot([], [], color="0.3", label="finite volumes", **dashed)
        _shade(panel, nm, ~np.isfinite(error[order]))
        panel.set_ylabel(title)
        panel.grid(alpha=0.3)
    panels[1].set_xlabel("Wavelength (nm)")
    handles, names = panels[0].get_legend_handles_labels()
    if len(names) > 1:
        figure.legend(handles, names, loc="outside upper center", ncols=5, frameon=False)
    if path is not None:
        save_figure(figure, path)
    return figure


def _shade(panel: Axes, nm: Floats, where: Bools) -> None:
    """Shade each run of wavelengths `where`, as far as halfway to its neighbours."""
    edges = np.concatenate([nm[:1], (nm[:-1] + nm[1:]) / 2, nm[-1:]])
    runs = np.flatnonzero(np.diff(np.pad(where, 1))).reshape(-1, 2)
    for k, (low, high) in enumerate(edges[runs]):
        panel.axvspan(low, high, color="0.85", zorder=0, label=None if k else "no error bound")
