"""n and k as functions of wavelength, each on the range where it is known."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats, Values
from ...numerics.errors import InputError

NM_PER_MICRON = 1e3
_ROUNDING = 1e-12  # how far, relatively, a change of unit may move the end of a range


@dataclass(frozen=True)
class Curve:
    """A function of nanometres that holds from `shortest` to `longest`."""

    function: Callable[[Floats], Floats]
    shortest: float
    longest: float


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
        _check_signs("n", inside, n)
        _check_signs("k", inside, k)
        return np.asarray((n + 1j * k) ** 2, np.complex128)

    def _inside(self, wavelengths: Floats) -> Floats:
        n, k = self.n, self.k or self.n
        low, high = max(n.shortest, k.shortest), min(n.longest, k.longest)
        outside = (wavelengths < low * (1 - _ROUNDING)) | (wavelengths > high * (1 + _ROUNDING))
        if outside.any():
            known = _span(n) if _span(n) == _span(k) else f"{_span(n)} for n and {_span(k)} for k"
            raise InputError(
                f"its data cover {known}, and {wavelengths[outside][0]:.12g} nm is outside. "
                "Nothing is extrapolated: ask for wavelengths in that range, in nanometres."
            )
        return np.clip(wavelengths, low, high)


def tabulated(quantity: str, wavelengths: Floats, values: Floats) -> Curve:
    """Interpolate n or k linearly between rows in any order. A row may be repeated exactly."""
    if not (sound := np.isfinite(wavelengths) & (wavelengths > 0)).all():
        raise InputError(
            f"the wavelength in row {np.argmin(sound) + 1} of its table is not a positive number."
        )
    if not (finite := np.isfinite(values)).all():
        first = np.argmin(finite)
        raise InputError(
            f"{quantity} is {values[first]} at {wavelengths[first]:g} nm. Delete that row."
        )
    _check_signs(quantity, wavelengths, values)
    nodes, heights = np.unique(np.column_stack([wavelengths, values]), axis=0).T
    if (repeated := np.flatnonzero(np.diff(nodes) == 0)).size:
        first = repeated[0]
        raise InputError(
            f"{nodes[first]:g} nm is listed twice, with {quantity} = {heights[first]:g} and "
            f"{heights[first + 1]:g}. Keep one of the rows."
        )
    return Curve(lambda nm: np.interp(nm, nodes, heights), nodes[0], nodes[-1])


def _span(curve: Curve) -> str:
    return f"{curve.shortest:.12g} to {curve.longest:.12g} nm"


def _check_signs(quantity: str, wavelengths: Floats, values: Floats) -> None:
    if not (values < 0).any():
        return
    first = np.argmax(values < 0)
    if quantity == "n":
        advice = "If the values are ε, convert them by n + ik = √ε."
    elif (values > 0).any():
        advice = "Elsewhere it is positive, which mixes gain with loss. If it is noise, make it 0."
    else:
        advice = "Loss is k > 0 here: if the data are for n − ik, change the sign of k."
    raise InputError(
        f"{quantity} is negative, {values[first]:g}, at {wavelengths[first]:g} nm. {advice}"
    )


def by_quantity(found: Iterable[tuple[str, Curve]], gives: str, parts: str) -> dict[str, Curve]:
    """A file's curves, each at most once and n among them. The two texts word its faults."""
    curves: dict[str, Curve] = {}
    for quantity, curve in found:
        if quantity in curves:
            raise InputError(f"{gives} {quantity} twice. Keep one of the {parts}.")
        curves[quantity] = curve
    if "n" not in curves:
        raise InputError(f"{gives} no n, and ε needs it.")
    return curves
