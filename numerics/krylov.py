"""GMRES in the energy norm."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .problem import Medium

Preconditioner = Callable[[Floats], Floats]  # M ≈ A⁻¹, from a nodal residual to a correction


@dataclass(frozen=True)
class Step:
    u: Floats
    correction: float  # ‖M(b − Au)‖, which would be the error if M were A⁻¹
    gain: float  # the largest ‖v‖/‖MAv‖ in the space searched so far


def gmres(
    medium: Medium, precondition: Preconditioner, u: Floats, correction: Floats, steps: int
) -> Iterator[Step]:
    """Minimise the energy norm of the next correction, which is M(b − Au) at the start.

    M acts from the left, so what is minimised is in the norm and the units of the error.
    """
    size = medium.norm(correction)
    basis = np.empty((steps + 1, u.size))  # only the rows that are reached take memory
    basis[0] = correction.ravel() / size
    hessenberg, start = np.zeros((steps + 1, steps)), size * np.eye(steps + 1)[0]
    for k in range(1, steps + 1):
        new = precondition(medium.grid.clear_dirichlet(medium.apply(basis[k - 1].reshape(u.shape))))
        for _ in range(2):
            shares = basis[:k] @ medium.apply(new, absolute=True).ravel()
            new -= (shares @ basis[:k]).reshape(u.shape)
            hessenberg[:k, k - 1] += shares
        hessenberg[k, k - 1] = medium.norm(new)
        matrix = hessenberg[: k + 1, :k]
        if not np.isfinite(matrix).all():
            return
        weights, _, _, singular_values = np.linalg.lstsq(matrix, start[: k + 1], rcond=1e-15)
        left = float(np.linalg.norm(start[: k + 1] - matrix @ weights))
        gain = 1 / max(float(singular_values[-1]), 1e-16)
        yield Step(u + (weights @ basis[:k]).reshape(u.shape), left, gain)
        if hessenberg[k, k - 1] <= 1e-14 * singular_values[0]:
            return  # the space holds the solution
        np.divide(new.ravel(), hessenberg[k, k - 1], out=basis[k])
