"""Conjugate gradients to a tolerance, with any definite preconditioner M.

The recurrence knows ‖r‖_M at each step. The preconditioner says what that means for the error, as
the *gain* ‖e‖ / ‖r‖_M, which is a proven bound or an estimate. The solve ends only on a residual
that was computed afresh.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..arrays import Values
from ..grids.grid import Grid
from ..grids.sector import Sector
from ..krylov.cg import ConjugateGradients
from ..krylov.vectors import DistributedOperator, DistributedVector
from ..linalg.threads import one_blas_thread
from .result import NOTABLE_FLUX, SolveResult, StopReason

GivesUp = Callable[[int, float], bool]  # from the steps taken, and those that are likely left
OnStep = Callable[[int, float, Callable[[], DistributedVector]], None]  # steps, error, the iterate

_CYCLE = 1e-12  # after so large a gain the recurrence's residual is no longer the true one
_UNPROVEN_TOL = 1e-4  # where σ changes sign, the spectrum must be explored at least so far
RESONANT_SAFETY = 10.0  # on the smallest singular value: a weakly driven resonance shows late
_SINGULAR = 1e-100  # whose square is still a number

# Where the lean form of CG costs no accuracy, and few steps.
_LEAN_CONTRAST, _LEAN_GAMMA = 1e4, 0.5
_LEAN_TOL = 1e-11  # times the contrast: a margin over what the rounding of u adds to the bound
_LEAN_ROUGHNESS = 1e6  # cells along a side, times √contrast: by so much a rounded p gains energy
_MILD_CONTRAST = 100.0  # beyond which it takes up to 15% more steps in 2D
_MANY_NODES = 2**25  # on which the memory saved is worth some time


class CgPreconditioner(Protocol):
    """M ≈ Ã⁻¹ for one solve, with what it knows of the error."""

    sector: Sector  # of A's coefficients
    is_proven: bool  # whether `gain` is a bound
    slack: float | None = None  # what magnifies the residual's rounding, if not the sector's
    allows_lean: bool = True  # whether it is of the size of L⁻¹, and takes z in single precision
    patience: int  # after so many steps, their second half must have quartered the residual

    def __call__(self, r: DistributedVector, z: DistributedVector) -> None:
        """z ← M·r."""

    def gain(self, cg: ConjugateGradients, size: float) -> float:
        """‖e‖ / ‖r‖_M for the present residual, whose ‖r‖_M is `size`."""


def suits_lean(sector: Sector, tol: float, grid: Grid | None = None) -> bool:
    """Whether to take the lean form of `ConjugateGradients`. The grid is by default a large one."""
    contrast = sector.contrast
    if grid is not None:
        takes_steps = grid.dim == 2 and (sector.has_zeros or contrast > _MILD_CONTRAST)
        if (takes_steps or not sector.is_real) and grid.nodes.size < _MANY_NODES:
            return False
        finest = min(side / max(n, 1) for side, n in zip(grid.extent, grid.shape, strict=True))
        if max(grid.extent) / finest * sector.flux_gain > _LEAN_ROUGHNESS:
            return False
    return sector.gamma >= _LEAN_GAMMA and contrast <= min(_LEAN_CONTRAST, tol / _LEAN_TOL)


def vector_bytes(sector: Sector, tol: float, dtype: np.dtype[Any], grid: Grid | None = None) -> int:
    """The bytes a node of the Fourier method's vectors, with u of this type and without b."""
    return np.dtype(dtype).itemsize * (3 if suits_lean(sector, tol, grid) else 5)


class CgSolver:
    """Improves u in place, to `tol`. `scale` replaces its norm where that tends to zero.

    A solve that is resumed has less left to explore, so it is given the `least_gain` seen before.
    """

    def __init__(
        self,
        operator: DistributedOperator,
        preconditioner: CgPreconditioner,
        b: DistributedVector | None,
        u: DistributedVector,
        tol: float,
        scale: float | None = None,
        least_gain: float = 0.0,
    ) -> None:
        self._operator, self._preconditioner = operator, preconditioner
        self._sector, self._tol, self._scale = preconditioner.sector, tol, scale
        lean = preconditioner.allows_lean and suits_lean(self._sector, tol, u.partition.grid)
        self._cg = ConjugateGradients(
            operator, preconditioner, b, u, is_real=self._sector.is_real, lean=lean
        )
        self._norm, self._gain, self._least_gain = 0.0, math.inf, least_gain
        self._history = [self._cg.residual_norms[0]]  # the least residual that each step allows
        self._damping = 1.0  # the square of that over the recurrence's own

    @one_blas_thread()
    def solve(self, gives_up: GivesUp, on_step: OnStep | None = None) -> SolveResult:
        """Iterate to the end. The result's `start_error` is left for the caller to fill in.

        `on_step` is called after each step. Its error is infinite until the first estimate, and
        the iterate that it may ask for holds only until it returns.
        """
        cg, sector, tol = self._cg, self._sector, self._tol
        goal = tol if sector.gamma > 1e-3 else min(tol, _UNPROVEN_TOL)
        error, stop = math.inf, None
        while stop is None:
            gave_up = self._cycle(0.9 * goal, gives_up, on_step)
            self._norm = self._scale or cg.solution_norm()
            promised, size = cg.residual_norms[-1], cg.true_residual_norm()
            self._measure_gain(size)
            before, error = error, self._error(size, recurred=size <= 1.1 * promised)
            is_stuck = before < math.inf and not error < before / 2
            if error <= goal:
                stop = StopReason.REACHED
            elif gave_up:
                stop = StopReason.STALLED
            elif is_stuck and not cg.is_lean:
                stop = StopReason.REACHED if error <= tol else StopReason.ROUNDING
            else:
                cg.restart(widen=is_stuck)
                self._damping = 1.0
        remainder = cg.finish()
        lost = self._operator.norm(remainder) / (self._norm or 1.0) if remainder else 0.0
        if stop == StopReason.REACHED and error + lost > tol:
            stop = StopReason.ROUNDING
        u, is_notable = cg.u, lost * sector.flux_gain > NOTABLE_FLUX
        return SolveResult(
            u,
            error + lost,
            math.nan,
            len(self._history) - 1,
            stop,
            (u.map("copy", np.copy), remainder) if remainder and is_notable else (),
            self._preconditioner.is_proven,
        )

    def _cycle(self, goal: float, gives_up: GivesUp, on_step: OnStep | None) -> bool:
        """Take steps until the residual should be checked. Returns whether to give up."""
        cg, history = self._cg, self._history
        sizes, due = cg.residual_norms, len(history) + 3
        while sizes[-1] > _CYCLE * sizes[0]:
            if not cg.step():
                return not cg.alphas
            self._damping /= self._damping + (sizes[-1] / sizes[-2]) ** 2
            history.append(sizes[-1] * math.sqrt(self._damping))
            steps = len(history) - 1
            if steps >= due or self._error(sizes[-1]) <= goal:
                self._norm = self._scale or cg.solution_norm()
                self._measure_gain(sizes[-1])
                due = steps + max(12, steps // 3)
            error = self._error(sizes[-1])
            if on_step:
                on_step(steps, error, cg.iterate)
            if error <= goal:
                break
            if steps % 4 == 0 and self._is_hopeless(goal, gives_up):
                return True
        return not math.isfinite(sizes[-1])

    @property
    def estimated_gain(self) -> float:
        """The gain so far, or 0 if it is proven or not yet known."""
        return 0.0 if self._preconditioner.is_proven or self._gain == math.inf else self._gain

    def _measure_gain(self, size: float) -> None:
        self._gain = max(self._least_gain, self._preconditioner.gain(self._cg, size))

    def _error(self, size: float, *, recurred: bool = True) -> float:
        sector = self._sector
        if self._preconditioner.is_proven:
            return sector.relative(self._gain * size, self._norm, self._preconditioner.slack)
        if recurred and not sector.opposed:  # the Gauss–Radau bound of Meurant and Tichý
            size *= math.sqrt(self._damping)
        return size and (self._gain * size / self._norm if self._norm else math.inf)

    def _is_hopeless(self, goal: float, gives_up: GivesUp) -> bool:
        history, steps = self._history, len(self._history) - 1
        gained = math.log(history[steps // 2] / history[-1]) if history[-1] else math.inf
        if steps >= self._preconditioner.patience and not gained > math.log(4):
            return True
        needed = math.log(max(1.0, self._gain * history[-1] / (goal * self._norm or math.ulp(0.0))))
        return gives_up(steps, needed * steps / (2 * gained) if gained > 0 else math.inf)


def smallest_singular_value(cg: ConjugateGradients) -> float:
    """The smallest singular value of MA on the space searched in this cycle.

    An indefinite matrix can look singular on any one space, but not on two in a row.
    """
    alphas, betas, sizes = map(np.array, (cg.alphas, cg.betas, cg.residual_norms))
    if len(alphas) < 4:
        return math.inf if not len(alphas) else float(np.abs(1 / alphas).min())
    diagonal, shrinking = 1 / alphas, sizes[1:-1] / sizes[:-2]
    below, above = -shrinking / alphas[:-1], -betas[:-1] / (alphas[:-1] * shrinking)
    diagonal[1:] += betas[:-1] / alphas[:-1]
    return max(
        _by_inverse_iteration(below[: n - 1], diagonal[:n], above[: n - 1])
        for n in (len(alphas), len(alphas) - 1)
    )


def _by_inverse_iteration(below: Values, diagonal: Values, above: Values) -> float:
    factorise, solve = get_lapack_funcs(("gttrf", "gttrs"), (diagonal,))
    *factor, singular = factorise(below, diagonal, above)
    if singular:
        return _SINGULAR
    x = np.random.default_rng(0).standard_normal(len(diagonal)).astype(diagonal.dtype)
    for transposed in "NC" * 3:
        x = solve(*factor, x / np.linalg.norm(x), trans=transposed)[0]
    return float(1 / np.linalg.norm(x))
