"""A proven bound in place of an estimate, for the methods that do not bring their own."""

import math
from collections.abc import Callable
from dataclasses import replace

from ..krylov.halo import moved
from ..krylov.slabs import SlabPoisson, slab_partition
from ..krylov.vectors import DistributedVector, PartedOperator, combine
from .result import SolveResult, StopReason
from .system import balance

_MOST_SLACK = 1e3  # a bound that may overstate the error by more says less than the estimate
_ATTEMPTS = 3

Resume = Callable[[dict[int, DistributedVector], float], list[SolveResult]]
"""From starts by their numbers, and a tolerance."""


class Prover:
    """Bounds the errors of one operator's solutions, where its sector allows that."""

    def __init__(self, operator: PartedOperator) -> None:
        self._operator = operator

    def proven(self, result: SolveResult, b: DistributedVector) -> SolveResult | None:
        """The result with a bound for its error, or None if σ allows no useful one."""
        parted, whole, partition = self._operator, self._operator.operator, b.partition
        if result.stop != StopReason.REACHED or not whole.ignores_constants:
            return None
        if not (sector := whole.sector).has_bound or sector.slack > _MOST_SLACK:
            return None
        slabs = slab_partition(whole.grid, len(partition.parts), partition.executor)
        residual = moved(combine([1, -1], [b, parted.apply(result.u)]), slabs)
        if whole.floats:
            balance(residual)
        SlabPoisson(whole.laplacian(), slabs)(residual, z := residual.zeros_like())
        size = math.sqrt(abs(residual.dot(z, conjugate=True)))
        bound = sector.relative(sector.gain * size, parted.norm(result.u))
        return replace(result, error=bound, guaranteed=True)

    def tightened(
        self, results: list[SolveResult], resume: Resume, b: list[DistributedVector], tol: float
    ) -> list[SolveResult]:
        """Go on with those results of a block whose bound is not yet within `tol`.

        Where rounding keeps it from getting there, the estimate stands.
        """
        results, aim, open_ones = list(results), tol, list(range(len(b)))
        for attempt in range(_ATTEMPTS):
            bounds = {k: self.proven(results[k], b[k]) for k in open_ones}
            above = {k: each.error for k, each in bounds.items() if each and each.error > tol}
            for k, each in bounds.items():
                results[k] = each if each and k not in above else results[k]
            if not above or attempt == _ATTEMPTS - 1:
                break
            aim = min(aim, *(results[k].error * tol / bound for k, bound in above.items())) / 2
            further = resume({k: results[k].u for k in above}, aim)
            open_ones = [k for k, new in zip(above, further, strict=True) if new.error <= tol]
            for k, new in zip(above, further, strict=True):
                if k in open_ones:
                    steps = results[k].steps + new.steps
                    results[k] = replace(results[k], u=new.u, error=new.error, steps=steps)
        return results
