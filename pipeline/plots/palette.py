"""The colours of σ in a picture: blues below zero and oranges above, each on its own scale.

Zero is grey.
"""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from ...numerics.arrays import Floats, Ints

_MOST_PHASES = 6  # of one sign; more distinct values are drawn as a continuum
_SHADES = 60  # of one sign
_ZERO_SHADES = 20
GREY = (0.6, 0.6, 0.6, 1.0)


class Palette:
    """Numbered shades for σ, from the most negative value up, with a band for each sign."""

    def __init__(self, sigma: Floats) -> None:
        self._negative = _levels(-sigma[sigma < 0])
        self._positive = _levels(sigma[sigma > 0])
        self._zeros = 0 if sigma.all() else _ZERO_SHADES
        greys = np.tile(GREY, (self._zeros, 1))
        blues = _ramp("Blues", self._negative, lightest=0.55)
        oranges = _ramp("YlOrBr", self._positive, lightest=0.12)
        colours = ListedColormap(np.concatenate([blues[::-1], greys, oranges]))
        self.scale = ScalarMappable(Normalize(-0.5, colours.N - 0.5), colours)

    def shades(self, sigma: Floats) -> Ints:
        """The number of the shade for each value."""
        negative, positive = sigma < 0, sigma > 0
        shades = np.zeros(sigma.shape, dtype=np.int64)
        shades[negative] = -1 - _nearest(self._negative, -sigma[negative])
        shades[positive] = self._zeros + _nearest(self._positive, sigma[positive])
        return shades + len(self._negative)

    @property
    def ticks(self) -> dict[float, str]:
        """Labels by their place on the colour bar."""
        zero = len(self._negative)
        below = {zero - 1 - at: f"−{label}" for at, label in _labels(self._negative).items()}
        middle = {zero + (self._zeros - 1) / 2: "0"} if self._zeros else {}
        above = {zero + self._zeros + at: label for at, label in _labels(self._positive).items()}
        return below | middle | above


def _levels(magnitudes: Floats) -> Floats:
    """The |σ| of each shade of one sign: its few phases in equal bands, or a logarithmic scale."""
    phases = np.unique(magnitudes)
    if len(phases) > _MOST_PHASES:
        return np.geomspace(phases[0], phases[-1], _SHADES)
    return np.repeat(phases, _SHADES // max(len(phases), 1))


def _ramp(name: str, levels: Floats, lightest: float) -> Floats:
    """One RGBA colour per level, darker for each larger one."""
    _, rank = np.unique(levels, return_inverse=True)
    depth = rank / max(rank.max(initial=0), 3)
    return np.asarray(colormaps[name](lightest + (1 - lightest) * depth))


def _nearest(levels: Floats, magnitudes: Floats) -> Ints:
    return np.searchsorted((levels[:-1] + levels[1:]) / 2, magnitudes)


def _labels(levels: Floats) -> dict[float, str]:
    """A label at the middle of each phase's band, or at five places along a continuum."""
    values, starts, widths = np.unique(levels, return_index=True, return_counts=True)
    shown = slice(None) if len(values) <= _MOST_PHASES else slice(_SHADES // 10, None, _SHADES // 5)
    middles = starts + (widths - 1) / 2
    pairs = zip(middles[shown].tolist(), values[shown], strict=True)
    return {at: f"{float(f'{value:.3g}'):g}" for at, value in pairs}
