"""A proven bound on the error of any approximate solution, from its residual r.

Suppose that some rotation gives Re(e^(iθ)σ) ≥ γ|σ| on every cell, with γ > 0. Then

    γ‖e‖² ≤ |eᴴAe| = |eᴴr| ≤ ‖e‖_L ‖r‖_(L⁻¹)        so        ‖e‖ ≤ ‖r‖_(L⁻¹) / (γ √min|σ|)

That is, A is coercive. Tensors must meet the condition as matrices, and min|σ| is then the least
eigenvalue. None of this holds with a reaction term, a Robin face or σ = 0.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Values
from ..fields import Array, map_values
from ..tensors import coercivity, is_full, principal_values, scalar_type

_LEAST_GAMMA = 1e-3  # below this the bound overstates the error too much to be of use
_ROUNDING = 4 * sys.float_info.epsilon


@dataclass(frozen=True)
class Sector:
    """Where the values of σ, or its tensors' eigenvalues, lie in the complex plane.

    Zeros are only noted.
    """

    least: float
    most: float
    gamma: float  # 0 if no half-plane holds them all
    opposed: float  # Ã − A, or Ã + A, is at most this times L
    has_zeros: bool
    is_real: bool

    @classmethod
    def of(cls, arrays: Sequence[Array]) -> "Sector":
        few = (map_values("survey", extremes, array) for array in arrays)
        values = np.concatenate([each for of_array in few for each in of_array])
        has_zeros, is_real = not values.all(), not values.imag.any()
        values = values[values != 0]
        sizes, angles = np.abs(values), np.sort(np.angle(values))
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        opening = 2 * np.pi - gaps.max()
        gamma = math.cos(opening / 2) if opening < np.pi - 1e-12 else 0.0
        for array in filter(is_full, arrays):
            if scalar_type(array.dtype).kind == "c":  # its eigenvalues may not span its sector
                rotation, is_real = np.exp(1j * (opening / 2 - angles[gaps.argmax()])), False
                found = map_values("survey", partial(coercivity, rotation), array) if gamma else []
                gamma = max(0.0, min([gamma, *found]))
        opposed = 2 * sizes.max()
        if is_real:
            opposed = 2 * max(0.0, min(values.real.max(), -values.real.min()))
        least, most = float(sizes.min()), float(sizes.max())
        return cls(least, most, gamma, float(opposed), has_zeros, is_real)

    @property
    def contrast(self) -> float:
        return self.most / self.least

    @property
    def has_bound(self) -> bool:
        return self.gamma >= _LEAST_GAMMA and not self.has_zeros

    @property
    def gain(self) -> float:
        """The bound on ‖e‖ / ‖r‖_(L⁻¹)."""
        return 1 / (self.gamma * math.sqrt(self.least))

    @property
    def slack(self) -> float:
        """About the most by which the bound can exceed the error."""
        return self.gain * math.sqrt(self.most)

    @property
    def flux_gain(self) -> float:
        """The most by which the relative error of σ∇u can exceed that in the energy norm."""
        return math.sqrt(self.contrast)

    def relative(self, error: float, norm: float, slack: float | None = None) -> float:
        """From a bound on ‖e‖ and the answer's norm. The residual's own rounding is added.

        That rounding is magnified by `slack`, which is by default the sector's own.
        """
        if not error:
            return 0.0
        rounding = _ROUNDING * min(self.slack, slack or math.inf)
        return error / (norm - error) + rounding if error < norm else math.inf


def extremes(block: Values) -> Values:
    """A few values: any zero, the least, the greatest and those that span the angles."""
    block = principal_values(block)
    values = block[block != 0]
    kept = [np.zeros(int(values.size < block.size), block.dtype)]
    if values.size:
        sizes, reals = np.abs(values), values.real
        kept.append(values[[sizes.argmin(), sizes.argmax(), reals.argmin(), reals.argmax()]])
    if values.size and values.dtype.kind == "c":
        beside = np.angle(values * values[0].conjugate())
        kept.append(values[[0, beside.argmin(), beside.argmax(), np.abs(values.imag).argmax()]])
    return np.concatenate(kept)
