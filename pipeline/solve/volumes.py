"""Solutions by finite volumes: by the Fourier method, or directly where that is quicker."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Values
from ...numerics.errors import SolveError
from ...numerics.fem.flux import mutual_energies
from ...numerics.fem.problem import Problem
from ...numerics.grids.sector import Sector
from ...numerics.solvers.fourier import Iteration, precision_for
from ...numerics.solvers.result import StopReason
from ...numerics.volumes.direct import solve_network
from ...numerics.volumes.operator import Volumes
from ..resources.costs import direct_steps
from .methods import FEW_STEPS, is_worth_leaving


class VolumeSolution(NamedTuple):
    u: Values
    coefficient: complex
    error: float  # of u
    is_proven: bool


def volume_solutions(
    problem: Problem, volumes: Volumes, axes: list[int], tol: float, budget: float = math.inf
) -> Iterator[VolumeSolution]:
    """For a unit slope along each axis. `budget` is in Fourier steps."""
    sector, direct, axes = _sector(problem, volumes), direct_steps(problem), list(axes)
    other = min(direct, budget) / max(1, len(axes))
    laplacian = volumes.laplacian(precision_for(sector, tol))
    while axes and direct > FEW_STEPS * len(axes):
        result = Iteration(volumes, laplacian, sector, None, volumes.linear(axes[0])).run(
            tol, lambda steps, left: is_worth_leaving(steps, left, other)
        )
        if result.outcome != StopReason.REACHED:
            break
        value = mutual_energies(volumes, [result.u]).item()
        yield VolumeSolution(result.u, value, result.error, result.guaranteed)
        del axes[0], result
    if not axes:
        return
    if direct > budget or direct == math.inf:
        raise SolveError(
            "The finite volumes converge too slowly on this medium, and their direct solve would "
            + ("not fit." if direct == math.inf else "take long. effective_bracket waits for it.")
        )
    fields, energies = solve_network(volumes, axes)
    for u, energy in zip(fields, energies.tolist(), strict=True):
        yield VolumeSolution(u, energy / math.prod(problem.grid.extent), 0.0, True)


def _sector(problem: Problem, volumes: Volumes) -> Sector:
    """That of the conductances. They stay in σ's sector, if a half-plane holds that."""

    def finite(means: Values) -> Values:
        if np.isinf(means).any():
            raise SolveError(
                "Neighbours with exactly opposite σ have no finite conductance between them."
            )
        return means

    sector = Sector.of([problem.sigma])
    return sector if sector.gamma else Sector.of(finite(means) for *_, means, _ in volumes.links())
