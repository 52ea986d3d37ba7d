"""A u = b with its equations rescaled, so that a solver of the softened problem serves it.

Let Q_k project on the functions without energy in the tiers above k, with Q_0 = I, and let s_k be
tier k's factor. Those tiers' matrices vanish under Q_k, and are left out exactly. So with

    R = Σ s_k (Q_k − Q_(k+1))

RA is the softened matrix up to terms as small as its gaps are wide, and R A u = R b has the true
solution. For σ = 0 the factor is infinite, and its rows say that u is harmonic there. Past the
last tier Q is the mean if the problem floats, and zero otherwise. Without tiers, RA is A.
"""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Values
from ..fem.problem import Problem
from ..fem.tiers import Tiers
from ..krylov.vectors import (
    Distributed,
    DistributedOperator,
    DistributedVector,
    PartedOperator,
    Partition,
    Preconditioner,
    combine,
)
from .checkpoints import Checkpoint
from .islands import Islands
from .iterative import GmresSolver
from .result import SolveResult, StopReason, rounded_sum


class RescaledOperator(DistributedOperator):
    """RA, with the inner product of the softened problem."""

    def __init__(self, problem: Problem, tiers: Tiers, partition: Partition) -> None:
        self.problem, self.softened, self.partition = problem, tiers.softened(problem), partition
        self.true = PartedOperator(problem, partition)
        self._tiers, self.factors = tiers, tiers.all_factors
        self.last = self._lowest = len(self.factors) - 1
        self.islands = [  # those of the tiers down to each one
            Islands.of(self._added_by(range(k + 1))) for k in range(self.last + problem.floats)
        ]

    @cached_property
    def parts(self) -> Distributed:  # type: ignore[override]  # a plain solve never sends them
        """Each part's softened problem."""
        return self._added_by(None).parts

    @cached_property
    def _of_tiers(self) -> list[DistributedOperator]:
        return [self._added_by(range(k, k + 1)) for k in range(self.last + 1)]

    def _added_by(self, tiers: range | None) -> DistributedOperator:
        return DistributedOperator(self.true.parts.map("soften", self._tiers.softened, tiers))

    def down_to(self, tier: int) -> "RescaledOperator":
        """The rows of the tiers down to one, with zeros for the others."""
        upper = copy(self)
        upper._lowest = tier
        return upper

    def load(self, b: DistributedVector) -> DistributedVector:
        """R·b."""
        return self._rows(b, [factor if factor < math.inf else 0.0 for factor in self.factors])

    def apply(self, u: DistributedVector) -> DistributedVector:
        """R·A·u."""
        terms = [
            self._rows(tier.apply(u), [*(s / self.factors[j] for s in self.factors[:j]), 1.0])
            for j, tier in enumerate(self._of_tiers)
        ]
        return combine(np.ones(len(terms)), terms) if self.last else terms[0]

    def residual(self, b: DistributedVector, u: DistributedVector) -> DistributedVector:
        """R·(b − A·u)."""
        return combine([1, -1], [self.load(b), self.apply(u)])

    def confined(self, precondition: Preconditioner) -> Preconditioner:
        """A preconditioner whose corrections lack what these rows do not determine."""
        if self._lowest >= len(self.islands):
            return precondition
        project = self.islands[self._lowest].project
        return lambda loads: [
            combine([1, -1], [z, project(z, is_load=False)]) for z in precondition(loads)
        ]

    def _rows(self, load: DistributedVector, weights: list[float]) -> DistributedVector:
        """Σ weights[k] · (Q_k − Q_(k+1)) · load."""
        if not self.islands:
            return load
        weights = weights[: self._lowest + 1]
        projected = (each.project(load, is_load=True) for each in self.islands[: len(weights)])
        return load.map("rescale", _weighted_steps, np.array(weights), *projected)


def _weighted_steps(load: Values, weights: Values, *projected: Values) -> Values:
    rows = np.zeros_like(load)
    for weight, upper, lower in zip(weights, [load, *projected], [*projected, 0.0], strict=False):
        rows += weight * (upper - lower)
    return rows


def solve_in_tiers(
    solver: GmresSolver,
    operator: RescaledOperator,
    precondition: Preconditioner,
    b: list[DistributedVector],
    starts: list[DistributedVector],
    dtype: np.dtype[Any],
    slope: int | None,
    tol: float,
    checkpoint: Checkpoint | None = None,
) -> list[SolveResult]:
    """Solve for a block of loads, until the error is small in the true energy norm too.

    GMRES measures errors in the norm of the softened problem. Where the better conductor carries
    no flux, that norm is far larger than the true one, and an error that it tolerates there could
    outweigh the whole solution, or at least its flux. The islands of each upper tier are then made
    flat, and its equations are solved again, alone, for a further term of u.

    `precondition` approximates the inverse of the softened matrix. `slope` is as in `Boundary`.
    """
    true, tier_tol = operator.true, tol / (operator.last + 1)

    def sharpened(result: SolveResult, load: DistributedVector) -> SolveResult:
        u, steps, stops, terms = result.u, result.steps, {result.stop}, []
        size, true_size = operator.norm(u), true.norm(u)
        error = result.error * size
        if (error > tol * true_size or size > 2 * true_size) and StopReason.STALLED not in stops:
            error /= math.sqrt(operator.factors[-1])
            terms = [u.map("copy", np.copy)]
            for tier in reversed(range(operator.last)):
                upper = operator.down_to(tier)
                for k, term in enumerate(terms):
                    operator.islands[tier].flatten(term, None if k else slope)
                products = [upper.apply(term) for term in terms]
                residual = combine([1] + [-1] * len(terms), [upper.load(load), *products])
                inverse, zero = upper.confined(precondition), u.zeros_like()
                (step,) = solver.solve(upper, inverse, [residual], [zero], dtype, tier_tol)
                error += step.error * operator.norm(step.u) / math.sqrt(operator.factors[tier])
                terms.append(step.u)
                steps += step.steps
                stops.add(step.stop)
            u, lost = rounded_sum(terms)
            error += true.norm(lost)
        error /= true.norm(u) or math.ulp(0.0)
        stop = StopReason.REACHED if error <= tol else StopReason.ROUNDING
        stop = StopReason.STALLED if StopReason.STALLED in stops else stop
        return replace(result, u=u, error=error, steps=steps, stop=stop, terms=tuple(terms))

    inverse, loads = operator.confined(precondition), list(map(operator.load, b))
    results = solver.solve(operator, inverse, loads, starts, dtype, tier_tol, checkpoint)
    return list(map(sharpened, results, b)) if operator.last else results
