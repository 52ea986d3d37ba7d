"""The effective σ by finite volumes, which err the other way than Q1 does."""

import math
from dataclasses import dataclass

import numpy as np

from ...numerics.errors import InputError
from ...numerics.fem.problem import Problem
from ...numerics.grids.sector import Sector
from ...numerics.volumes.operator import Volumes
from ..resources.costs import in_steps
from ..solve.volumes import volume_solutions
from .experiments import Group

CHECK_TOL = 0.01  # the value's error is about its square
DISAGREEMENT = 0.1
_COST = 3  # times the solve's own
_NEGLIGIBLE = 3e8  # nodes times steps, or a few seconds


@dataclass(frozen=True)
class ByVolumes:
    value: complex
    is_ordered: bool  # whether the true coefficient lies between the two schemes' exact values
    is_bound: bool  # and whether the error of this one's solve is proven too


def check_flag(check: bool) -> None:
    if not isinstance(check, bool | np.bool_):
        raise InputError(f"check must be True or False, not {check!r}.")


def affordable(group: Group, steps: float) -> float:
    """The Fourier steps that a check may take, after a solve that took so many."""
    return max(_COST * steps, in_steps(_problem(group).grid, _NEGLIGIBLE))


def by_volumes(group: Group, tol: float, budget: float = math.inf) -> dict[str, ByVolumes]:
    """Raises `SolveError` if there is no value, or none within a budget of Fourier steps."""
    problem = _problem(group)
    volumes, sector = Volumes(problem), Sector.of([problem.sigma])
    is_ordered = sector.is_real and not sector.opposed  # energies are then bounds
    axes = {name: problem.grid.faces[f"{name}0"][0] for name in group}
    open_axes = {name: axis for name, axis in axes.items() if not volumes.is_blocked(axis)}
    found = dict.fromkeys(axes, ByVolumes(problem.dtype.type(0).item(), is_ordered, is_ordered))
    solutions = volume_solutions(problem, volumes, list(open_axes.values()), tol, budget)
    for name in open_axes:
        value, error, is_proven = next(solutions)[1:]
        if is_ordered:  # an unfinished energy is too high
            value /= 1 + error**2
        found[name] = ByVolumes(value, is_ordered, is_ordered and is_proven)
    return found


def disagreement(axis: str, check: ByVolumes, by_q1: complex) -> str | None:
    if abs(check.value - by_q1) <= DISAGREEMENT * max(abs(check.value), abs(by_q1)):
        return None
    meaning = (
        "The true value lies between them" if check.is_ordered else "Neither may be near the truth"
    )
    return (
        f"The pixels do not resolve this medium: along {axis} its coefficient is {by_q1:.4g}, but "
        f"{check.value:.4g} by finite volumes. {meaning}. Cells that touch only at a corner "
        "conduct in the first and not in the second. Use subdivide, or a finer scan."
    )


def _problem(group: Group) -> Problem:
    return next(iter(group.values())).boundary.problem
