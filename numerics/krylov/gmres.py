"""Restarted GMRES, preconditioned from the left and in the energy inner product."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Values
from .vectors import DistributedOperator, DistributedVector, combine


class Gmres:
    """Restarted GMRES for A u = b, which minimises the energy norm of M(b − Au).

    The preconditioner M ≈ A⁻¹ acts from the left, so what is minimised is in the norm and the
    units of the error. The caller applies it, and so can serve several iterations in one block:

        iteration.advance(*precondition([iteration.request()]))

    Attributes:
        u: The present solution.
        correction: ‖M(b − Au)‖, which would be the error if M were A⁻¹.
        verified: Whether `correction` comes from u's true residual, and not from the recurrence.
        gain: The largest ‖v‖/‖MAv‖ in the spaces searched so far.
        history: `correction` after each step.
    """

    def __init__(
        self,
        operator: DistributedOperator,
        b: DistributedVector | None,
        u: DistributedVector,
        length: int,
    ) -> None:
        self.u, self.correction, self.verified, self.gain = u, math.inf, False, 1.0
        self.history: list[float] = []
        self._operator, self._b, self._length = operator, b, length
        self._basis: list[DistributedVector] = []
        self._hessenberg, self._weights = np.zeros((1, 0)), np.ones(1)
        self._start, self._start_correction = u, math.inf

    def restart(self) -> None:
        """Make the next request the true residual."""
        self._basis, self._start = [], self.u

    def request(self) -> DistributedVector:
        """The residual that M must be applied to next."""
        operator = self._operator
        if self._basis:
            return operator.apply(self._basis[-1])
        if self._b is None:
            return combine([-1.0], [operator.apply(self.u)])
        return combine([1.0, -1.0], [self._b, operator.apply(self.u)])

    def advance(self, z: DistributedVector) -> None:
        """Take M times the last request."""
        self.verified = not self._basis
        if self.verified:
            self._hessenberg = np.zeros((1, 0))
            self.correction = self._start_correction = size = self._operator.norm(z)
            self._basis.append(combine([1 / (size or 1.0)], [z]))
        else:
            self._step(z)
        exhausted = self.correction <= 1e-12 * self._start_correction  # rounding takes over here
        if exhausted or len(self._basis) > self._length:
            self.restart()

    def _step(self, z: DistributedVector) -> None:
        basis, operator = self._basis, self._operator
        coefficients = operator.products(basis, z)
        z = combine([1, *-coefficients], [z, *basis])
        *again, square = operator.products([*basis, z], z)
        size = math.sqrt(max(0.0, square.real - np.linalg.norm(again) ** 2))
        column = np.append(coefficients + again, size)[:, None]
        matrix = self._hessenberg = np.hstack([np.pad(self._hessenberg, [(0, 1), (0, 0)]), column])

        start = self._start_correction * np.eye(len(matrix))[0]
        weights, _, _, singular_values = np.linalg.lstsq(matrix, start, rcond=1e-15)
        self._weights = weights / self._start_correction
        self.u = combine([*weights, 1], [*basis, self._start])
        basis.append(combine(np.append(1, np.negative(again)) / (size or 1.0), [z, *basis]))
        self.correction = float(np.linalg.norm(start - matrix @ weights))
        self.gain = max(self.gain, 1 / max(float(singular_values[-1]), 1e-16))
        self.history.append(self.correction)

    def polynomial(self) -> "Polynomial":
        """The polynomial p of this cycle so far, for which u − u₀ = p(MA)·M(b − Au₀)."""
        return Polynomial(self._hessenberg, self._weights)

    def stalled(self, patience: int) -> bool:
        """Whether the last so many steps failed to halve the correction."""
        sizes = self.history
        return len(sizes) > patience and not sizes[-1] <= 0.5 * sizes[-1 - patience]


@dataclass(frozen=True)
class Polynomial:
    """The polynomial that GMRES has found for one load, as an approximate inverse for any.

    It repeats that Arnoldi recurrence with its coefficients fixed. So it is linear, as GMRES itself
    is not, and needs no inner product.
    """

    hessenberg: Values
    weights: Values

    def __call__(
        self, apply: Callable[[DistributedVector], DistributedVector], v: DistributedVector
    ) -> DistributedVector:
        """p(T)·v, where `apply` is T."""
        basis = [v]
        for k in range(len(self.weights) - 1):
            *earlier, size = self.hessenberg[: k + 2, k]
            basis.append(
                combine(np.append(1, np.negative(earlier)) / size, [apply(basis[-1]), *basis])
            )
        return combine(self.weights, basis)
