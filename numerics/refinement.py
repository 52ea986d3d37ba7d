"""Refining a solution to a tolerance, with an estimate of its error.

The error e of u is (MA)⁻¹ times its next correction M(b − Au). So

    ‖e‖ ≈ SAFETY · gain · ‖M(b − Au)‖        gain ≈ ‖(MA)⁻¹‖

The gain is measured, from below, on every vector that the iteration sees and on a probe whose
error is known. This is an estimate and not a bound: see docs/accuracy.md.
"""

import enum
import math
from dataclasses import dataclass, field

import numpy as np

from .arrays import Floats
from .assembly import node_scales
from .krylov import Preconditioner, gmres
from .problem import Medium

SAFETY = 3.0
SINGULAR_GAIN = 1e9
MAX_STEPS = 300
_PATIENCE = 40  # steps within which the correction must shrink ...
_PROGRESS = 0.25  # ... to this share
_START_ACCURACY = 0.03  # to which the error of the starting solution is measured
_KRYLOV_BYTES = 2**30


class Outcome(enum.Enum):
    CONVERGED = enum.auto()
    STALLED = enum.auto()
    ROUNDING = enum.auto()


@dataclass(frozen=True)
class Refined:
    u: Floats
    error: float
    start_error: float
    steps: int
    outcome: Outcome


@dataclass
class _History:
    sizes: list[float] = field(default_factory=list)  # of the correction, after each step

    @property
    def stalled(self) -> bool:
        sizes = self.sizes
        slow = len(sizes) > _PATIENCE and not sizes[-1] <= _PROGRESS * sizes[-1 - _PATIENCE]
        return slow or len(sizes) >= MAX_STEPS


def restart_length(nodes: int) -> int:
    return int(np.clip(_KRYLOV_BYTES // (8 * nodes), 10, 150))


def refine(
    medium: Medium, precondition: Preconditioner, b: Floats, start: Floats, tol: float, gain: float
) -> Refined:
    """Improve `start` until its estimated relative energy error is below `tol`."""

    def judge(u: Floats, correction: float) -> tuple[float, float, bool]:
        norm = medium.norm(u) or math.ulp(0.0)
        error, start_error = SAFETY * gain * correction / norm, medium.norm(u - start) / norm
        enough = error <= min(tol, max(_START_ACCURACY * start_error, 1e-12))
        return error, start_error, enough

    u, history, before = start, _History(), math.inf
    while True:
        correction = precondition(medium.residual(b, u))  # afresh: the recurrence may drift
        size = medium.norm(correction)
        error, start_error, enough = judge(u, size)
        at_floor = not size < before / 2
        if size == 0 or (enough and history.sizes) or at_floor or history.stalled:
            break
        before = math.inf
        for step in gmres(medium, precondition, u, correction, restart_length(u.size)):
            u, gain = step.u, max(gain, step.gain)
            history.sizes.append(step.correction)
            if judge(u, 1.5 * step.correction)[2] or step.correction <= 1e-12 * size:
                before = size
                break
            if history.stalled:
                break
    outcome = Outcome.ROUNDING if at_floor else Outcome.STALLED
    outcome = Outcome.CONVERGED if error <= tol else outcome
    return Refined(u, error, start_error, len(history.sizes), outcome)


def probe_gain(medium: Medium, precondition: Preconditioner) -> float:
    """Measure the gain by solving A x = 0 from a random start: there x is the error itself.

    A source may leave a weak direction of M unseen, or a null vector of A. The probe holds a
    little of every direction, and runs until less than that is left of it.
    """
    x, zero = _random_error(medium), np.zeros(medium.grid.nodes.shape)
    goal = 0.03 * medium.norm(x) / math.sqrt(x.size)
    gain, history = 1.0, _History()
    while True:
        correction = precondition(medium.residual(zero, x))
        if not medium.norm(correction) * SINGULAR_GAIN > medium.norm(x):
            return math.inf
        for step in gmres(medium, precondition, x, correction, restart_length(x.size)):
            x, error = step.u, medium.norm(step.u)
            history.sizes.append(step.correction)
            if error <= goal:
                return max(gain, step.gain)
            gain = max(gain, step.gain, error / max(step.correction, error / SINGULAR_GAIN))
            if gain >= SINGULAR_GAIN or history.stalled:
                return gain


def _random_error(medium: Medium) -> Floats:
    """Rough noise with equal energy at every node, plus as much energy in long waves."""
    grid, rng = medium.grid, np.random.default_rng(0)
    rough = rng.standard_normal(grid.nodes.shape) * node_scales(grid, medium.sigma)
    waves = np.arange(1, 17)
    smooth = rng.standard_normal((len(waves),) * grid.dim)
    smooth /= np.linalg.norm(np.indices(smooth.shape) + 1, axis=0)
    for lo, hi, cells in zip(*grid.free, grid.shape, strict=True):
        phase = np.linspace(0 if lo else 0.5, 1 if hi == cells else 0.5 + (not lo), cells + 1)
        smooth = np.tensordot(smooth, np.sin(np.pi * np.outer(waves, phase)), axes=(0, 0))
    parts = [grid.clear_dirichlet(part) for part in (rough, smooth)]
    return np.asarray(sum(part / (medium.norm(part) or 1.0) for part in parts))
