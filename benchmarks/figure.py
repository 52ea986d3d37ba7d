"""Time and memory against size."""

from pathlib import Path

from matplotlib.figure import Figure

from .cases import Points


def draw(points: Points, path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2)
    sizes = sorted({cells for series in points.values() for cells in series})
    for k, (panel, label) in enumerate(zip(panels, ("seconds", "peak memory, GB"), strict=True)):
        for name, series in points.items():
            cells = sorted(series)
            panel.loglog(cells, [series[n][k] for n in cells], "o-", label=name)
        shown = [n for n in sizes if round(n**0.5) in (400, 1600, 4000)] or sizes
        panel.set_xticks(shown, [f"{round(n**0.5)}²" for n in shown])
        panel.set(xlabel="cells", ylabel=label)
        panel.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        panel.grid(alpha=0.3)
    panels[0].legend(fontsize="small")
    figure.savefig(path, dpi=110)
