"""Conjugate gradients. For a complex symmetric A its products are plain transposes."""

import math

import numpy as np

from ..arrays import Values
from ..grids.laplacian import Laplacian
from ..grids.operator import Operator
from ..linalg.vectors import clear, dot, update

_ISOTROPIC = 1e-4  # |rᵀL⁻¹r| over rᴴL⁻¹r, below which a cycle cannot start


class ConjugateGradients:
    """Solves A·(u + correction) = b for the correction, in four vectors beside u.

    The two stay apart until `restart`. So the residual is not limited by the rounding of u, which
    in a very good conductor would hide all that happens in a poor one.

    Attributes:
        sizes: ‖r‖_(L⁻¹) at the start of this cycle and after each of its steps.
        alphas, betas: Each step's length, and the share of its direction in the next one.
    """

    def __init__(
        self,
        operator: Operator,
        laplacian: Laplacian,
        b: Values | None,
        u: Values,
        *,
        is_real: bool,
    ) -> None:
        """`is_real` is said of A, which is then Hermitian, whatever b and u are."""
        self._conjugates = is_real
        self.u, self._operator, self._laplacian, self._b = u, operator, laplacian, b
        self._correction, self._r, self._p, self._w = (np.zeros_like(u) for _ in range(4))
        self.restart()

    def restart(self) -> None:
        """Add the correction to u, and begin a cycle from the true residual."""
        update(self.u, 1.0, self._correction, 1.0)
        clear(self._correction)
        self.alphas: list[complex] = []
        self.betas: list[complex] = []
        self.sizes = [self.true_size()]
        if abs(self._product) < _ISOTROPIC * self.sizes[0] ** 2:
            self._add_conjugate()
            self.sizes = [self.true_size()]
        update(self._p, 0.0, self._w, 1.0)

    def step(self) -> bool:
        """Returns False, and changes nothing, if the recurrence has broken down."""
        p, w, before = self._p, self._w, self._product
        self._operator.grid.fold(self._operator.apply(p, out=clear(w)))
        curvature = dot(p, w, conjugate=self._conjugates)
        if not (curvature and before):
            return False
        alpha = before / curvature
        update(self._r, 1.0, w, -alpha)
        self.sizes.append(self._precondition())
        beta = self._product / before
        update(self._correction, 1.0, p, alpha)
        update(p, beta, w, 1.0)
        self.alphas.append(alpha)
        self.betas.append(beta)
        return True

    def true_size(self) -> float:
        """‖r‖_(L⁻¹) from A itself. Only `restart` or `finish` may follow."""
        r = self._operator.apply(self.u, out=clear(self._r))
        update(r, -1.0, r if self._b is None else self._b, 0.0 if self._b is None else 1.0)
        if self.alphas:
            update(r, 1.0, self._operator.apply(self._correction, out=clear(self._w)), -1.0)
        self._laplacian = self._laplacian.suited_to(self._operator.grid.fold(r))
        return self._precondition()

    def norm(self) -> float:
        """That of u with its correction."""
        parts, w = (self.u, self._correction), clear(self._w)
        for part in parts:
            self._operator.apply(part, absolute=True, out=w)
        return math.sqrt(abs(sum(dot(part, w, conjugate=True) for part in parts)))

    def finish(self) -> Values:
        """Add the correction to u, and return what rounding leaves out of that sum."""
        moved = np.negative(self.u, out=self._w)
        self.u += self._correction
        moved += self.u
        self._correction -= moved
        del self._r, self._p, self._w
        return self._correction

    def _add_conjugate(self) -> None:
        """Give the error a share of its own conjugate.

        The plain product of a travelling wave with itself is zero, and in a laminate so is that
        of all that the recurrence could make from it. With the opposite wave it is not.
        """
        z = np.conjugate(self._w, out=self._w)
        update(self.u, 1.0, z, (self.sizes[0] / self._operator.norm(z)) ** 2)

    def _precondition(self) -> float:
        r, z = self._r, self._laplacian.solve(self._r, self._w)
        square = dot(r, z, conjugate=True)
        self._product = square if self._conjugates else dot(r, z)
        return math.sqrt(abs(square))
