"""Preconditioned conjugate gradients, and for a complex symmetric A their variant COCG."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Values
from .vectors import DistributedOperator, DistributedVector

Inverse = Callable[[DistributedVector, DistributedVector], None]
"""z ← M·r, called with r and z. M is real, symmetric and positive definite."""

_ISOTROPIC = 1e-4  # |rᵀMr| over rᴴMr, below which a cycle cannot start


class ConjugateGradients:
    """Solves A·(u + correction) = b for the correction, in four vectors beside u.

    The two stay apart until `restart`. So the residual is not limited by the rounding of u, which
    in a very good conductor would hide all that happens in a poor one.

    Attributes:
        residual_norms: ‖r‖_M at the start of this cycle and after each of its steps.
        alphas, betas: Each step's length, and the weight of its direction in the next one.
    """

    def __init__(
        self,
        operator: DistributedOperator,
        precondition: Inverse,
        b: DistributedVector | None,
        u: DistributedVector,
        *,
        is_real: bool,
    ) -> None:
        """`is_real` is said of A, which is then Hermitian, whatever b and u are."""
        self.u, self._operator, self._inverse, self._b = u, operator, precondition, b
        self._conjugates = is_real
        self._correction, self._r, self._p, self._w = (u.zeros_like() for _ in range(4))
        self.restart()

    @property
    def residual(self) -> DistributedVector:
        """The load r, from the last step or from `true_residual_norm`."""
        return self._r

    def step(self) -> bool:
        """Take one step. Returns False, and changes nothing, if the recurrence has broken down."""
        r, p, w, rho = self._r, self._p, self._w, self._rho
        self._operator.add_product(p, w.clear())
        curvature = p.dot(w, conjugate=self._conjugates)
        if not (curvature and rho):
            return False
        alpha = rho / curvature
        r.update(1.0, w, -alpha)
        self.residual_norms.append(self._precondition())
        beta = self._rho / rho
        self._correction.update(1.0, p, alpha)
        p.update(beta, w, 1.0)
        self.alphas.append(alpha)
        self.betas.append(beta)
        return True

    def _precondition(self) -> float:
        """Set w to M·r and ρ to rᵀw, and return ‖r‖_M."""
        self._inverse(self._r, self._w)
        square = self._r.dot(self._w, conjugate=True)
        self._rho = square if self._conjugates else self._r.dot(self._w)
        return math.sqrt(abs(square))

    def restart(self) -> None:
        """Add the correction to u, and begin a cycle from the true residual."""
        self.u.update(1.0, self._correction, 1.0)
        self._correction.clear()
        self.alphas: list[complex] = []
        self.betas: list[complex] = []
        self.residual_norms = [self.true_residual_norm()]
        if abs(self._rho) < _ISOTROPIC * self.residual_norms[0] ** 2:
            self._add_conjugate()
            self.residual_norms = [self.true_residual_norm()]
        self._p.update(0.0, self._w, 1.0)

    def true_residual_norm(self) -> float:
        """‖r‖_M from A itself. Only `restart` or `finish` may follow."""
        r = self._operator.add_product(self.u, self._r.clear())
        r.update(-1.0, self._b or r, 1.0 if self._b else 0.0)
        if self.alphas:
            r.update(1.0, self._operator.add_product(self._correction, self._w.clear()), -1.0)
        return self._precondition()

    def solution_norm(self) -> float:
        """The energy norm of u with its correction."""
        parts, w = (self.u, self._correction), self._w.clear()
        for part in parts:
            self._operator.add_product(part, w, absolute=True)
        return math.sqrt(abs(sum(part.dot(w, conjugate=True) for part in parts)))

    def finish(self) -> DistributedVector:
        """Add the correction to u, and return what rounding leaves out of that sum."""
        moved = self._w
        moved.update(0.0, self.u, -1.0)
        self.u.update(1.0, self._correction, 1.0)
        moved.update(1.0, self.u, 1.0)
        self._correction.update(1.0, moved, -1.0)
        del self._r, self._p, self._w
        return self._correction

    def _add_conjugate(self) -> None:
        """Mix the error with its own conjugate.

        The plain product of a travelling wave with itself is zero, and in a laminate so is that
        of all that the recurrence could make from it. With the opposite wave it is not.
        """
        self._w.modify("conjugate", _conjugate)
        self.u.update(1.0, self._w, (self.residual_norms[0] / self._operator.norm(self._w)) ** 2)


def _conjugate(values: Values) -> None:
    np.conjugate(values, out=values)
