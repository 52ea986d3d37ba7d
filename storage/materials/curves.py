"""n and k as functions of wavelength, each on the range where it is known.

A flaw in a row of a table matters only at the wavelengths that are interpolated from that row.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Values
from ...numerics.errors import InputError, warn

NM_PER_MICRON = 1e3
_ROUNDING = 1e-12  # how far, relatively, a change of unit may move a wavelength
_NOISE = 1e-12  # a negative value no larger than this is a rounded 0
_ROWS_TO_COMPARE = 5


class Curve(NamedTuple):
    """A function of nanometres that holds from the first of its rising `nodes` to the last."""

    function: Callable[[Floats], Floats]
    nodes: Floats


class Flaw(NamedTuple):
    """What is wrong with a table's row. Using the row raises if it is `fatal`, and else warns."""

    wavelength: float
    message: str
    fatal: bool


@dataclass(frozen=True)
class RefractiveIndex:
    """The refractive index n + ik. Without k, the material has no loss."""

    n: Curve
    k: Curve | None = None

    def permittivities(self, wavelengths: Floats) -> Values:
        """ε = (n + ik)², never extrapolated."""
        inside = self._inside(wavelengths)
        n = self.n.function(inside)
        k = self.k.function(inside) if self.k else np.zeros(len(inside))
        for quantity, values in (("n", n), ("k", k)):
            if (negative := np.flatnonzero(values < 0)).size:
                raise InputError(_negative(quantity, inside[negative[0]], values[negative[0]]))
        return np.asarray((n + 1j * k) ** 2, np.complex128)

    def _inside(self, wavelengths: Floats) -> Floats:
        n, k = self.n, self.k or self.n
        low, high = _overlap(n, k)
        outside = (wavelengths < low * (1 - _ROUNDING)) | (wavelengths > high * (1 + _ROUNDING))
        if outside.any():
            known = _span(n) if _span(n) == _span(k) else f"{_span(n)} for n and {_span(k)} for k"
            raise InputError(
                f"its data cover {known}, and {wavelengths[outside][0]:.12g} nm is outside. "
                "Nothing is extrapolated: ask for wavelengths in that range, in nanometres."
            )
        return np.clip(wavelengths, low, high)


def from_permittivity(real: Curve, imaginary: Curve | None) -> RefractiveIndex:
    """The index that is √ε at the wavelengths of ε's tables, and linear between them."""
    loss = imaginary or Curve(np.zeros_like, real.nodes)
    low, high = _overlap(real, loss)
    if low > high:
        raise InputError(f"it gives ε₁ from {_span(real)}, but ε₂ from {_span(loss)}.")
    nodes = np.unique(np.clip(np.concatenate([real.nodes, loss.nodes]), low, high))

    def index(nm: Floats) -> Values:
        used = _neighbours(nodes, nm)
        return np.interp(nm, used, np.sqrt(real.function(used) + 1j * loss.function(used)))

    return RefractiveIndex(
        Curve(lambda nm: index(nm).real, nodes), Curve(lambda nm: index(nm).imag, nodes)
    )


def tabulated(
    quantity: str, wavelengths: Floats, values: Floats, flaws: Iterable[Flaw], *, published: bool
) -> Curve:
    """Interpolate n, k, ε₁ or ε₂ linearly between rows in any order.

    `flaws` are those that only the text shows. Rows that disagree or are negative only warn in a
    `published` table, which its user cannot be asked to correct, and which may list a step so.
    """
    # No light has the other wavelengths. Computed tables often start at an energy of 0.
    rows = np.flatnonzero(np.isfinite(wavelengths) & (wavelengths > 0))
    if not rows.size:
        raise InputError(f"no row of {quantity} has a positive wavelength.")
    rows = rows[np.argsort(wavelengths[rows], kind="stable")]
    nodes, heights = wavelengths[rows], values[rows]
    heights = np.where((heights <= 0) & (heights >= -_NOISE), 0.0, heights)
    found = [*flaws, *_flaws(quantity, nodes, heights, published)]

    def function(nm: Floats) -> Floats:
        used = _neighbours(nodes, nm)
        touched = set(used.tolist())
        met = [flaw for flaw in found if flaw.wavelength in touched]
        if fatal := [flaw.message for flaw in met if flaw.fatal]:
            raise InputError(fatal[0])
        warn([flaw.message for flaw in met[:1]])
        sound = np.isin(nodes, used)
        return np.interp(nm, nodes[sound], heights[sound])

    return Curve(function, nodes)


def _neighbours(nodes: Floats, wavelengths: Floats) -> Floats:
    """The nodes on both sides of each wavelength, or the one node that it lies on."""
    below = np.searchsorted(nodes, wavelengths * (1 + _ROUNDING), "right") - 1
    above = np.searchsorted(nodes, wavelengths * (1 - _ROUNDING), "left")
    return np.unique(nodes.take(np.concatenate([below, above]), mode="clip"))


def _flaws(quantity: str, nodes: Floats, heights: Floats, published: bool) -> Iterable[Flaw]:
    for nm in nodes[~np.isfinite(heights)]:
        cause = f"{quantity} is missing or not a number at {nm:g} nm."
        yield Flaw(nm, f"{cause} Correct or delete that row.", fatal=True)
    if quantity != "ε₁":
        for nm, value in zip(nodes[heights < 0], heights[heights < 0], strict=True):
            yield Flaw(nm, _negative(quantity, nm, value), fatal=not published)
    advice = "It is read as a step from one to the other." if published else "Keep one of the rows."
    for row in np.flatnonzero((nodes[1:] == nodes[:-1]) & (heights[1:] != heights[:-1])):
        cause = f"{nodes[row]:g} nm is listed twice, with {quantity} = {heights[row]:g} and"
        yield Flaw(nodes[row], f"{cause} {heights[row + 1]:g}. {advice}", fatal=not published)


def cut_number(wavelength: float, column: Sequence[str]) -> list[Flaw]:
    """The flaw of a text that stops in its last column's last number, if that may be cut short.

    It may be if it has fewer decimals than the rows above agree on, though a whole number can have
    dropped its zeros. It surely is if it ends in the decimal mark or lacks their exponent.
    """
    *above, last = (cell.lstrip("+-−") for cell in column[-_ROWS_TO_COMPARE - 1 :])
    *usual, decimals = (len(cell.lstrip("0123456789")) for cell in (*above, last))
    if len(above) < _ROWS_TO_COMPARE or len(set(usual)) > 1 or decimals >= usual[0]:
        return []
    exponents = all(re.search("[eE]", cell) for cell in above) and last != "0"
    message = (
        f"the file stops at {last!r}, which has fewer decimals than the rows above, so it may be "
        "cut short. If it is whole, end it with a line break."
    )
    return [Flaw(wavelength, message, fatal=exponents or last.endswith((".", ",")))]


def _overlap(first: Curve, second: Curve) -> tuple[float, float]:
    return max(first.nodes[0], second.nodes[0]), min(first.nodes[-1], second.nodes[-1])


def _span(curve: Curve) -> str:
    return f"{curve.nodes[0]:.12g} to {curve.nodes[-1]:.12g} nm"


def _negative(quantity: str, wavelength: float, value: float) -> str:
    advice = (
        "If the columns hold ε, name them eps1 and eps2."
        if quantity == "n"
        else f"Loss is {quantity} > 0 here. If this is noise, make it 0. If the data are for the "
        f"other convention, as in n − ik, change the sign of {quantity}."
    )
    return f"{quantity} is negative, {value:g}, at {wavelength:g} nm. {advice}"


def by_quantity(found: Iterable[tuple[str, Curve]]) -> RefractiveIndex:
    """The index from a file's curves, each given once."""
    curves: dict[str, Curve] = {}
    for quantity, curve in found:
        if quantity in curves:
            raise InputError(f"it gives {quantity} twice. Keep one of the blocks.")
        curves[quantity] = curve
    if "n" in curves and curves.keys() <= {"n", "k"}:
        return RefractiveIndex(**curves)
    if "ε₁" in curves and curves.keys() <= {"ε₁", "ε₂"}:
        return from_permittivity(curves["ε₁"], curves.get("ε₂"))
    lack = "n" if curves.keys() <= {"k"} else "pair of n and k, or of ε₁ and ε₂"
    raise InputError(f"it gives no {lack}, and ε needs it.")
