"""Two phases: Lanczos on T = L⁻¹K, whose coefficients serve any pair of materials (Haydock).

With u₀ the uniform medium's field, g = K·u₀, f = u₀ᵀK·u₀/V and δ = ε₂ − ε₁,

    ε* = ε₁ + δf − δ²·gᵀ(ε₁L + δK)⁻¹g / V

and the tridiagonal matrix gives the last term as a continued fraction.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Floats, Values
from ..linalg.jit import kernel
from ..linalg.vectors import dot, update
from .bounds import Estimates, Materials
from .mixtures import Mixture

Direction = tuple[int, ...]  # one axis, or the diagonal between two

_EXHAUSTED = 1e-14


@dataclass(frozen=True)
class Coefficients:
    share: float  # f
    alphas: Floats
    betas: Floats  # one more; the first is ‖g‖_(L⁻¹) / √V

    @property
    def is_exact(self) -> bool:
        """Whether the recursion has ended, as it does at once for a laminate."""
        return bool(self.betas[-1] <= _EXHAUSTED)

    def estimates(self, materials: Materials) -> Estimates:
        first, step = materials.sigma[:, 0], materials.sigma[:, -1] - materials.sigma[:, 0]
        term, residual, size = _fractions(self.alphas, self.betas, first.copy(), step)
        values, strength = first + step * self.share - step**2 * term, np.abs(step) ** 2
        rounding = materials.precision * materials.largest * (1 + strength * size)
        return Estimates(values[:, None, None], strength * residual, rounding)


class Lanczos:
    """`loads` is L times its last two vectors, which with the coefficients is all of its state."""

    def __init__(self, mixture: Mixture, coefficients: Coefficients, loads: list[Floats]) -> None:
        self._mixture, self.loads, self._share = mixture, loads, coefficients.share
        self._alphas, self._betas = coefficients.alphas.tolist(), coefficients.betas.tolist()
        self._vector = mixture.inverse(loads[1])

    @classmethod
    def start(cls, mixture: Mixture, direction: Direction) -> "Lanczos":
        uniform = sum(map(mixture.uniform, direction)) / np.sqrt(len(direction) * mixture.volume)
        load = mixture.apply(1, uniform)
        share = dot(uniform, load)
        size = math.sqrt(abs(dot(mixture.fold(load), mixture.inverse(load))))
        coefficients = Coefficients(share, np.empty(0), np.array([size]))
        return cls(mixture, coefficients, [np.zeros_like(load), load / (size or 1.0)])

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients(self._share, np.array(self._alphas), np.array(self._betas))

    def advance(self, steps: int) -> None:
        mixture = self._mixture
        for _ in range(steps):
            if self._betas[-1] <= _EXHAUSTED:
                return
            (before, now), load = self.loads, mixture.apply(1, self._vector)
            update(load, 1.0, before, -self._betas[-1])
            alpha = dot(self._vector, load)
            update(load, 1.0, now, -alpha)
            vector = mixture.inverse(mixture.fold(load))
            beta = math.sqrt(abs(dot(load, vector)))
            for each in (load, vector):
                update(each, 1 / (beta or 1.0), each, 0.0)
            self._vector, self.loads = vector, [now, load]
            self._alphas.append(alpha)
            self._betas.append(beta)


def directions(axes: list[int]) -> list[Direction]:
    """The runs that give the tensor on these axes."""
    return [(axis,) for axis in axes] + list(combinations(axes, 2))


def tolerance_share(axes: list[int]) -> float:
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
