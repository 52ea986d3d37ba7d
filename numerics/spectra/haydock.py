"""Haydock's recursion for two phases: one Lanczos run on T = L⁻¹K serves any pair of materials.

With u₀ the uniform medium's field, g = K·u₀, f = u₀ᵀK·u₀/V and δ = ε₂ − ε₁,

    ε* = ε₁ + δf − δ²·gᵀ(ε₁L + δK)⁻¹g / V

and the tridiagonal matrix gives the last term as a continued fraction.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Floats, Values
from ..krylov.lanczos import EXHAUSTED, Lanczos
from ..krylov.vectors import DistributedVector
from ..linalg.jit import kernel
from .bounds import Estimates, Materials
from .pencil import Pencil

Direction = tuple[int, ...]  # one axis, or the diagonal between two


@dataclass(frozen=True)
class Coefficients:
    fraction: float  # f
    alphas: Floats
    betas: Floats  # one more; the first is ‖g‖_(L⁻¹) / √V

    @property
    def is_exact(self) -> bool:
        """Whether the recursion has ended, as it does at once for a laminate."""
        return bool(self.betas[-1] <= EXHAUSTED)

    def estimates(self, materials: Materials) -> Estimates:
        first, step = materials.sigma[:, 0], materials.sigma[:, -1] - materials.sigma[:, 0]
        term, residual, size = _fractions(self.alphas, self.betas, first.copy(), step)
        values, strength = first + step * self.fraction - step**2 * term, np.abs(step) ** 2
        rounding = materials.precision * materials.largest * (1 + strength * size)
        return Estimates(values[:, None, None], strength * residual, rounding)


class Recursion:
    """The Lanczos run of one mixture along one direction."""

    def __init__(self, fraction: float, lanczos: Lanczos) -> None:
        self._fraction, self.lanczos = fraction, lanczos

    @classmethod
    def start(cls, pencil: Pencil, direction: Direction) -> "Recursion":
        uniform = pencil.uniform(direction)
        load = pencil.apply(uniform)
        fraction = float(uniform.dot(load))
        del uniform
        return cls(fraction, Lanczos.start(pencil.apply, pencil.inverse, load))

    @classmethod
    def resume(
        cls, pencil: Pencil, coefficients: Coefficients, loads: list[DistributedVector]
    ) -> "Recursion":
        """Go on from the `coefficients` and the `loads` of an earlier run."""
        alphas, betas = coefficients.alphas.tolist(), coefficients.betas.tolist()
        lanczos = Lanczos(pencil.apply, pencil.inverse, loads, alphas, betas)
        return cls(coefficients.fraction, lanczos)

    @property
    def coefficients(self) -> Coefficients:
        lanczos = self.lanczos
        return Coefficients(self._fraction, np.array(lanczos.alphas), np.array(lanczos.betas))


def directions(axes: list[int]) -> list[Direction]:
    """The runs that give the tensor on these axes."""
    return [(axis,) for axis in axes] + list(combinations(axes, 2))


def tolerance_fraction(axes: list[int]) -> float:
    """What each run's relative error may be, for the tensor's to be 1."""
    return 1 / math.sqrt(len(axes) + 4 * len(axes) * (len(axes) - 1))


def tensor_from(axes: list[int], runs: dict[Direction, Estimates]) -> Estimates:
    """An entry off the diagonal is the value along the diagonal, less the mean of the axes'."""
    count = len(runs[axes[0],].values)
    values, errors = np.zeros((count, len(axes), len(axes)), complex), np.zeros((2, count))
    for i, j in np.ndindex(values.shape[1:]):
        a, b = axes[min(i, j)], axes[max(i, j)]
        weights = {(a,): 1.0} if i == j else {(a, b): 1.0, (a,): -0.5, (b,): -0.5}
        values[:, i, j] = sum(w * runs[run].values[:, 0, 0] for run, w in weights.items())
        parts = [
            [abs(w) * runs[k].residuals, abs(w) * runs[k].rounding] for k, w in weights.items()
        ]
        errors += np.sum(parts, axis=0) ** 2
    return Estimates(values, *np.sqrt(errors))


@kernel
def _fractions(
    alphas: Floats, betas: Floats, firsts: Values, steps: Values
) -> tuple[Values, Floats, Floats]:
    """With (ε₁ + δT)·y = β₀e₁: β₀y₁, the squared residual, and ‖y‖², for each pair of materials."""
    terms, tails = np.zeros_like(firsts), np.zeros(len(alphas) + 1, firsts.dtype)
    residuals, sizes = np.zeros(len(firsts)), np.zeros(len(firsts))
    for n in range(len(firsts)):
        for k in range(len(alphas) - 1, -1, -1):
            pivot = firsts[n] + steps[n] * alphas[k] - (steps[n] * betas[k + 1]) ** 2 * tails[k + 1]
            tails[k] = 1 / pivot if pivot else 1e100
        terms[n], left = betas[0] ** 2 * tails[0], betas[0]
        for k in range(len(alphas)):
            size = left * abs(tails[k])
            sizes[n] += size**2
            left = abs(steps[n]) * betas[k + 1] * size
        residuals[n] = left**2
    return terms, residuals, sizes
