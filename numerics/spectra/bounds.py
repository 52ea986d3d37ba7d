"""From a residual to the error of the effective σ.

That error is rᵀA⁻¹r / V. With α the distance from 0 to the hull of the materials' σ, it is at most

    ‖r‖²_(L⁻¹) / (α·V)

A floor is added for rounding, which acts like a small change of the matrices.
"""

import sys
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Bools, Floats, Values
from ..grids.grid import Grid

_UNBOUNDED_CLEARANCE = 1e-4  # times the largest |σ|: what stands in for α where that is zero


@dataclass(frozen=True)
class Estimates:
    """For each set of materials: the effective σ as a matrix, and what limits its accuracy."""

    values: Values  # (n, d, d)
    residuals: Floats  # ‖r‖²_(L⁻¹) / V, to be divided by α
    rounding: Floats  # an absolute error


class Materials:
    """σ of each phase at each wavelength, (n, phases)."""

    def __init__(self, sigma: Values, grid: Grid) -> None:
        self.sigma, self.largest = sigma, np.abs(sigma).max(axis=1)
        self.clearance = _clearance(sigma)
        self.has_bound: Bools = self.clearance > 1e-13 * self.largest
        self.precision = sys.float_info.epsilon * max(1e3, max(grid.shape) ** 2 / 10)

    def errors(self, found: Estimates) -> Floats:
        """Relative, in the Frobenius norm. They are bounds where `has_bound`."""
        clearance = np.where(self.has_bound, self.clearance, _UNBOUNDED_CLEARANCE * self.largest)
        with np.errstate(all="ignore"):
            errors = found.residuals / clearance + found.rounding
            margins = np.linalg.norm(found.values, axis=(1, 2)) - errors
            return np.where(errors == 0, 0.0, np.where(margins > 0, errors / margins, np.inf))

    def unsettled(self, found: Estimates, tol: float) -> Bools:
        """Where `tol` is not met, and more work would help."""
        above_floor = ~(found.residuals <= 0.01 * found.rounding * self.clearance)
        return np.asarray(~(self.errors(found) <= tol) & above_floor & (self.largest > 0))


def _clearance(sigma: Values) -> Floats:
    """The distance from 0 to the convex hull of each row."""
    distances = []
    for a, b in combinations_with_replacement(sigma.T, 2):
        length = np.abs(b - a) ** 2
        place = np.clip((a.conj() * (a - b)).real / np.where(length, length, 1), 0, 1)
        distances.append(np.abs(a + place * (b - a)))
    angles = np.sort(np.angle(sigma), axis=1)
    widest_gap = np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(axis=1)
    return np.where(widest_gap > np.pi, np.min(distances, axis=0), 0.0)
