"""The checks of an effective σ: by finite volumes, which err the other way, or a coarser grid."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.errors import SolveError
from ...numerics.fem.loads import Boundary, Loads
from ...numerics.fem.problem import Problem
from ...numerics.solvers.result import SolveResult
from ...numerics.volumes.operator import Volumes
from ..resources.estimates import direct_fits, in_steps
from ..solve.job import Job, Plan
from ..solve.methods import candidates, in_turn
from .experiments import Group, problem_of

CHECK_TOL = 0.01  # the value's error is about its square
DISAGREEMENT = 0.1
MODERATE_CONTRAST = 20.0  # of a metal, above which its staircase is nearer the truth than cut cells
_COST = 3  # times the solve's own
_NEGLIGIBLE = 3e8  # nodes times steps, or a few seconds


@dataclass(frozen=True)
class ByVolumes:
    value: complex
    is_ordered: bool  # whether the true coefficient lies between the two schemes' exact values
    is_bound: bool  # and whether the error of this one's solve is proven too


def affordable(group: Group, steps: float) -> float:
    """The Fourier steps that a check may take, after a solve that took so many."""
    return max(_COST * steps, in_steps(problem_of(group).grid, _NEGLIGIBLE))


def by_volumes(group: Group, plan: Plan) -> dict[str, ByVolumes]:
    """The value along each axis. Raises `SolveError` if none is found within the plan's budget."""
    problem, found = problem_of(group), {}
    cases = unit_slopes(problem, [problem.grid.faces[f"{name}0"][0] for name in group])
    is_ordered = problem.sector.is_real and not problem.sector.opposed  # energies are then bounds
    results = volume_solutions(cases, replace(plan, keeps_u=False, wants_energy=True))
    for name in group:
        result = next(results)
        value = problem.dtype.type(result.energy).item() / math.prod(problem.grid.extent)
        if is_ordered:  # an unfinished energy is too high
            value /= 1 + result.error**2
        found[name] = ByVolumes(value, is_ordered, is_ordered and result.guaranteed)
        del result
    results.close()
    return found


def unit_slopes(problem: Problem, axes: list[int]) -> list[Loads]:
    """The finite volumes' cases of unit slope along these axes."""
    volumes, none = Volumes(problem), [np.broadcast_to(0.0, problem.grid.shape)]
    return [Loads(Boundary(problem, slope=axis, volumes=volumes), none) for axis in axes]


def volume_solutions(cases: list[Loads], plan: Plan) -> Generator[SolveResult, None, None]:
    """Solve these cases of `unit_slopes` one by one."""
    job = Job(plan, cases)
    for attempt in in_turn(job, candidates(job)):
        if attempt.failure or not attempt.result:
            long = "take long. effective_bracket waits for it."
            raise SolveError(
                "The finite volumes converge too slowly on this medium, and their direct solve "
                f"would {long if direct_fits(job.problem) else 'not fit.'}"
            )
        yield attempt.result
        del attempt


def disagreement(axis: str, check: ByVolumes, by_q1: complex, problem: Problem) -> str | None:
    """A warning if the two schemes are far apart on this problem's medium."""
    if _agree(check.value, by_q1):
        return None
    meaning, remedy = "Neither may be near the truth", "Use subdivide, or a finer scan."
    if check.is_ordered:
        meaning = f"The true value {'lies' if check.is_bound else 'should lie'} between them"
    elif not problem.is_tensor and problem.sector.most <= MODERATE_CONTRAST * problem.sector.least:
        remedy = "If the picture samples smooth shapes, use smooth (--smooth), or else subdivide."
    return (
        f"The pixels do not resolve this medium: along {axis} its coefficient is {by_q1:.4g}, but "
        f"{check.value:.4g} by finite volumes. {meaning}. Cells that touch only at a corner "
        f"conduct in the first and not in the second. {remedy}"
    )


def unsettled(axis: str, coarser: complex, value: complex) -> str | None:
    """A warning if a grid twice as coarse is far off."""
    if _agree(coarser, value):
        return None
    return (
        f"The grid does not resolve this medium: along {axis} its coefficient is {value:.4g}, but "
        f"{coarser:.4g} on a grid twice as coarse. Use a finer scan, or a smaller coarsen."
    )


def _agree(check: complex, value: complex) -> bool:
    """Whether two values are close. A loss is judged by itself too, since a real part hides it."""
    pairs = (check, value), (check.imag, value.imag)
    return all(
        abs(a - b) <= DISAGREEMENT * max(abs(a), abs(b), 1e-6 * abs(value)) for a, b in pairs
    )
