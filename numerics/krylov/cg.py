"""Preconditioned conjugate gradients, and for a complex symmetric A their variant COCG."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Values, largest, single
from ..linalg.vectors import dot
from .vectors import DistributedOperator, DistributedVector

Inverse = Callable[[DistributedVector, DistributedVector], None]
"""z ← M·r, called with r and z. M is real, symmetric and positive definite."""

_ISOTROPIC = 1e-4  # |rᵀMr| over rᴴMr, below which a cycle cannot start
_SINGLE_RANGE = 1e-18, 1e18  # of M·r at the start, with room for its fall and for M's condition


class ConjugateGradients:
    """Solves A·(u + correction) = b for the correction, in four vectors beside u.

    The two stay apart until `restart`. So the residual is not limited by the rounding of u, which
    in a very good conductor would hide all that happens in a poor one.

    The *lean* form adds each step to u itself, and holds the direction p and M·r in single
    precision, so it takes the memory of three vectors in all. Rounding p only changes the
    direction a little: u and r both move along the rounded one, in double precision.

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
        lean: bool = False,
    ) -> None:
        """`is_real` is said of A, which is then Hermitian, whatever b and u are.

        `lean` is for an M of the size of L⁻¹, and is passed over if single precision has no room.
        """
        self.u, self._operator, self._inverse, self._b = u, operator, precondition, b
        self._conjugates = is_real
        self._correction: DistributedVector | None = None
        self._r = u.zeros_like()
        self._find_residual()
        self._allocate(lean=lean and self._fits_single())
        self._begin()

    @property
    def is_lean(self) -> bool:
        return self._correction is None

    @property
    def residual(self) -> DistributedVector:
        """The load r, from the last step or from `true_residual_norm`."""
        return self._r

    def step(self) -> bool:
        """Take one step. Returns False, and changes nothing, if the recurrence has broken down.

        It waits for the parts twice: for pᵀAp, and for rᵀMr.
        """
        operator, p, w, rho = self._operator, self._p, self._w, self._rho
        if self.is_lean:  # which has no room for A·p
            curvature = operator.form(p, p, conjugate=self._conjugates)
        else:
            curvature = p.dot(operator.add_product(p, w.clear()), conjugate=self._conjugates)
        if not (curvature and rho):
            return False
        alpha = rho / (curvature.real if self._conjugates else curvature)
        if self.is_lean:
            operator.add_product(p, self._r, factor=-alpha)
        else:
            self._r.update(1.0, w, -alpha)
        self.residual_norms.append(self._precondition())
        beta = self._rho / rho
        (self._correction or self.u).update(1.0, p, alpha)
        p.update(beta, w, 1.0)
        self.alphas.append(alpha)
        self.betas.append(beta)
        return True

    def _precondition(self) -> float:
        """Set w to M·r and ρ to rᵀw, and return ‖r‖_M."""
        self._inverse(self._r, self._w)
        products = self._r.sum("dot", _products, self._w, self._conjugates)
        self._rho = products[0].real if self._conjugates else products[1]
        return math.sqrt(abs(products[0]))

    def restart(self, *, widen: bool = False) -> None:
        """Add the correction to u, and begin a cycle from the true residual.

        With `widen` the lean form ends.
        """
        if self._correction:
            self.u.update(1.0, self._correction, 1.0)
            self._correction.clear()
        elif widen:
            del self._p, self._w
            self._allocate(lean=False)
        self._find_residual()
        self._begin()

    def true_residual_norm(self) -> float:
        """‖r‖_M from A itself. Only `restart` or `finish` may follow."""
        self._find_residual()
        if self._correction and self.alphas:
            self._r.update(1.0, self._operator.add_product(self._correction, self._w.clear()), -1.0)
        return self._precondition()

    def iterate(self) -> DistributedVector:
        """The present u with its correction. It is not a copy, and holds until the next call."""
        if self._correction is None:
            return self.u
        self._w.update(0.0, self.u, 1.0)
        self._w.update(1.0, self._correction, 1.0)
        return self._w

    def solution_norm(self) -> float:
        """The energy norm of u with its correction."""
        if self._correction is None:
            return self._operator.norm(self.u)
        parts, w = (self.u, self._correction), self._w.clear()
        for part in parts:
            self._operator.add_product(part, w, absolute=True)
        return math.sqrt(abs(sum(part.dot(w, conjugate=True) for part in parts)))

    def finish(self) -> DistributedVector | None:
        """Add the correction to u, and return what rounding leaves out of that sum, if any."""
        if self._correction:
            moved = self._w
            moved.update(0.0, self.u, -1.0)
            self.u.update(1.0, self._correction, 1.0)
            moved.update(1.0, self.u, 1.0)
            self._correction.update(1.0, moved, -1.0)
        del self._r, self._p, self._w
        return self._correction

    def _allocate(self, *, lean: bool) -> None:
        self._p, self._w = (self.u.map("zeros", _zeros, lean) for _ in range(2))
        self._correction = None if lean else self.u.zeros_like()

    def _fits_single(self) -> bool:
        grid = self.u.partition.grid
        h = max(grid.extent) / max(*grid.shape, 1)
        size = max(self._r.collect("largest", largest)) / h ** (grid.dim - 2)
        return bool(not size or _SINGLE_RANGE[0] < size < _SINGLE_RANGE[1])

    def _find_residual(self) -> None:
        """r ← b − A·u, without the correction."""
        self._operator.add_product(self.u, self._r.clear(), factor=-1.0)
        if self._b:
            self._r.update(1.0, self._b, 1.0)

    def _begin(self) -> None:
        self.alphas: list[complex] = []
        self.betas: list[complex] = []
        self.residual_norms = [self._precondition()]
        if abs(self._rho) < _ISOTROPIC * self.residual_norms[0] ** 2:
            self._add_conjugate()
            self.residual_norms = [self.true_residual_norm()]
        self._p.update(0.0, self._w, 1.0)

    def _add_conjugate(self) -> None:
        """Mix the error with its own conjugate.

        The plain product of a travelling wave with itself is zero, and in a laminate so is that
        of all that the recurrence could make from it. With the opposite wave it is not.
        """
        self._w.modify("conjugate", _conjugate)
        self.u.update(1.0, self._w, (self.residual_norms[0] / self._operator.norm(self._w)) ** 2)


def _zeros(like: Values, is_single: bool) -> Values:
    return np.zeros(like.shape, single(np.zeros(0, like.dtype)).dtype if is_single else like.dtype)


def _products(r: Values, w: Values, is_hermitian: bool) -> Values:
    """rᴴw, and for COCG also rᵀw."""
    return np.array([dot(r, w, conjugate=True), *([] if is_hermitian else [dot(r, w)])])


def _conjugate(values: Values) -> None:
    np.conjugate(values, out=values)
