"""The Lanczos recurrence for the pencil of two real symmetric matrices K and L."""

import math
from collections.abc import Callable

from .vectors import DistributedVector

Map = Callable[[DistributedVector], DistributedVector]

EXHAUSTED = 1e-14  # a smaller β ends the recurrence


class Lanczos:
    """Makes T = L⁻¹K tridiagonal, in a basis that is orthonormal in the inner product of L.

    Attributes:
        alphas: The diagonal.
        betas: The norm of the start, and then the entries beside the diagonal.
        loads: L times the last two basis vectors. With the coefficients, they are all its state.
    """

    def __init__(
        self,
        apply: Map,
        inverse: Map,
        loads: list[DistributedVector],
        alphas: list[float],
        betas: list[float],
    ) -> None:
        """`apply` is K, from values to a load, and `inverse` is L⁻¹."""
        self._apply, self._inverse, self._vector = apply, inverse, inverse(loads[1])
        self.loads, self.alphas, self.betas = loads, alphas, betas

    @classmethod
    def start(cls, apply: Map, inverse: Map, load: DistributedVector) -> "Lanczos":
        """Begin from the vector L⁻¹·load. The load is overwritten."""
        norm = math.sqrt(abs(inverse(load).dot(load)))
        load.update(1 / (norm or 1.0), load, 0.0)
        return cls(apply, inverse, [load.zeros_like(), load], [], [norm])

    def advance(self, steps: int) -> None:
        """Take so many steps, or fewer if the Krylov space is exhausted."""
        for _ in range(steps):
            if self.betas[-1] <= EXHAUSTED:
                return
            (before, now), load = self.loads, self._apply(self._vector)
            load.update(1.0, before, -self.betas[-1])
            alpha = self._vector.dot(load)
            load.update(1.0, now, -alpha)
            vector = self._inverse(load)
            beta = math.sqrt(abs(load.dot(vector)))
            for each in (load, vector):
                each.update(1 / (beta or 1.0), each, 0.0)
            self._vector, self.loads = vector, [now, load]
            self.alphas.append(alpha)
            self.betas.append(beta)
