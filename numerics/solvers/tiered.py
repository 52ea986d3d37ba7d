"""Q, which projects on the functions without energy in a medium's conducting cells.

They are constant on each floating island, zero on the held ones, and free elsewhere. The parts
exchange one sum for each island.

A u = b with its equations rescaled, so that a solver of the softened problem serves it.

Let Q_k project on the functions without energy in the tiers above k, with Q_0 = I, and let s_k be
tier k's factor. Those tiers' matrices vanish under Q_k, and are left out exactly. So with

    R = Σ s_k (Q_k − Q_(k+1))

RA is the softened matrix up to terms as small as its gaps are wide, and R A u = R b has the true
solution. For σ = 0 the factor is infinite, and its rows say that u is harmonic there. Past the
last tier Q is the mean if the problem floats, and zero otherwise. Without tiers, RA is A.

Refining the rescaled equations, until the error is small in the true energy norm too.

The iteration measures errors in the norm of the softened problem. Where the better conductor
carries no flux, that norm is far larger than the true one, and an error that it tolerates there
could outweigh the whole solution. The equations of each upper tier are then solved again, alone.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Slices, Values
from ..fem.problem import Problem
from ..fem.tiers import Tiers
from ..grids.islands import APART, HELD, Islands
from ..krylov.vectors import DistributedVector, Partition, Preconditioner, System
from .checkpoints import Checkpoint
from .iterative import Refiner
from .result import SolveResult, StopReason


class _Labels(NamedTuple):
    groups: Values  # of a part's nodes
    owned: Slices


class Deflation:
    def __init__(self, space: Partition, islands: Islands) -> None:
        self._space, self._sizes = space, np.maximum(islands.sizes, 1)
        self._labels = space.put(
            lambda part: _Labels(
                islands.groups[part.corners.slices], space.owned(part).within(part)
            )
        )

    def loads(self, load: DistributedVector) -> DistributedVector:
        return self._projected(load, is_load=True)

    def values(self, values: DistributedVector) -> DistributedVector:
        return self._projected(values, is_load=False)

    def _projected(self, vector: DistributedVector, *, is_load: bool) -> DistributedVector:
        sums = self._space.total("islands", _sums, self._labels, vector, len(self._sizes), is_load)
        means = sums / self._sizes
        means[[APART, HELD]] = 0.0
        return self._space.each("project", _levelled, self._labels, vector, means, is_load)


def _sums(labels: _Labels, piece: Values, count: int, is_load: bool) -> Values:
    where, totals = ... if is_load else labels.owned, np.zeros(count, piece.dtype)
    np.add.at(totals, labels.groups[where].ravel(), piece[where].ravel())
    return totals


def _levelled(labels: _Labels, piece: Values, means: Values, is_load: bool) -> Values:
    where, out = labels.owned if is_load else ..., np.where(labels.groups == APART, piece, 0)
    out[where] += means[labels.groups[where]]
    return out


class Rescaled:
    def __init__(self, problem: Problem, tiers: Tiers, space: Partition) -> None:
        self.problem, self.softened, self.space = problem, tiers.softened(problem), space
        self._tiers, self.factors = tiers, tiers.all_factors
        self.last = len(self.factors) - 1
        self.islands = [  # those of the tiers down to each one
            Islands(tiers.softened(problem, range(k + 1)))
            for k in range(self.last + problem.floats)
        ]
        self._projections = [Deflation(space, each) for each in self.islands]

    @cached_property
    def weights(self) -> DistributedVector:
        """Each part's softened problem."""
        return self.space.each("soften", self._tiers.softened, self._parts)

    @cached_property
    def _parts(self) -> DistributedVector:
        problem = self.problem
        return self.space.put(
            lambda box: problem if box == problem.grid.cells else problem.part(box)
        )

    @cached_property
    def _of_tiers(self) -> list[DistributedVector]:
        tiers = (range(k, k + 1) for k in range(self.last + 1))
        return [
            self.space.each("soften", self._tiers.softened, self._parts, each) for each in tiers
        ]

    def load(self, b: DistributedVector, down_to: int | None = None) -> DistributedVector:
        """R·b, or its rows for the tiers down to one."""
        weights = [factor if factor < math.inf else 0.0 for factor in self.factors]
        return self._rows(b, weights, down_to)

    def apply(self, u: DistributedVector, down_to: int | None = None) -> DistributedVector:
        """R·A·u likewise."""

        def of_tier(j: int) -> DistributedVector:
            weights = [*(factor / self.factors[j] for factor in self.factors[:j]), 1.0]
            return self._rows(
                self.space.each("apply", Problem.apply, self._of_tiers[j], u), weights, down_to
            )

        terms = list(map(of_tier, range(self.last + 1)))
        return self.space.combine(np.ones(len(terms)), terms) if self.last else terms[0]

    def residual(
        self, b: DistributedVector, u: DistributedVector, down_to: int | None = None
    ) -> DistributedVector:
        return self.space.combine([1, -1], [self.load(b, down_to), self.apply(u, down_to)])

    def system(self, precondition: Preconditioner, down_to: int | None = None) -> System:
        """`precondition` is an approximate inverse of the softened matrix."""
        lowest = self.last if down_to is None else down_to

        def confined(loads: list[DistributedVector]) -> list[DistributedVector]:
            """The corrections without their parts that these rows do not determine."""
            corrections = precondition(loads)
            if lowest >= len(self.islands):
                return corrections
            project = self._projections[lowest].values
            return [self.space.combine([1, -1], [z, project(z)]) for z in corrections]

        return System(self.space, lambda u: self.apply(u, down_to), self.weights, confined)

    def _rows(
        self, load: DistributedVector, weights: list[float], down_to: int | None
    ) -> DistributedVector:
        """Σ weights[k] · (Q_k − Q_(k+1)) · load."""
        if not self.islands:
            return load
        weights = weights if down_to is None else weights[: down_to + 1]
        projected = [load, *(each.loads(load) for each in self._projections[: len(weights)])]
        return self.space.each("rescale", _weighted_steps, np.array(weights), *projected)


def _weighted_steps(weights: Values, *projected: Values) -> Values:
    rows = np.zeros_like(projected[0])
    for weight, upper, lower in zip(weights, projected, [*projected[1:], 0.0], strict=False):
        rows += weight * (upper - lower)
    return rows


def refine_in_tiers(
    refiner: Refiner,
    equations: Rescaled,
    precondition: Preconditioner,
    b: list[DistributedVector],
    starts: list[DistributedVector],
    dtype: np.dtype[Any],
    slope: int | None,
    tol: float,
    checkpoint: Checkpoint | None = None,
) -> list[SolveResult]:
    """Refine a block of solutions. `slope` is that of their `Boundary`."""
    true, softened, space = equations.problem, equations.softened, equations.space
    share = tol / (equations.last + 1)

    def sharpened(result: SolveResult, load: DistributedVector) -> SolveResult:
        u, steps, outcomes, remainder = result.u, result.steps, {result.outcome}, None
        error = result.error * softened.norm(u)
        if error > tol * true.norm(u) and StopReason.STALLED not in outcomes:
            error /= math.sqrt(equations.factors[-1])
            for tier in reversed(range(equations.last)):
                equations.islands[tier].flatten(u := u.copy(), slope)
                residual = equations.residual(load, space.values(u), tier)
                upper, zero = equations.system(precondition, tier), space.values(np.zeros_like(u))
                (step,) = refiner.refine(upper, [residual], [zero], dtype, share)
                error += step.error * softened.norm(step.u) / math.sqrt(equations.factors[tier])
                before, u = u, u + step.u
                remainder, steps = step.u - (u - before), steps + step.steps
                outcomes.add(step.outcome)
            error += 0.0 if remainder is None else true.norm(remainder)
        error /= true.norm(u) or math.ulp(0.0)
        outcome = StopReason.REACHED if error <= tol else StopReason.ROUNDING
        if StopReason.STALLED in outcomes:
            outcome = StopReason.STALLED
        return replace(result, u=u, error=error, steps=steps, outcome=outcome, remainder=remainder)

    system, loads = equations.system(precondition), list(map(equations.load, b))
    results = refiner.refine(system, loads, starts, dtype, share, checkpoint)
    return list(map(sharpened, results, b)) if equations.last else results
