"""A proven bound in place of an estimate, for the methods that do not bring their own."""

import math
from collections.abc import Callable
from dataclasses import replace

from ..arrays import Values
from ..grids.operator import Operator
from ..linalg.vectors import dot
from .result import SolveResult, StopReason

_MOST_SLACK = 1e3  # a bound that may overstate the error by more says less than the estimate
_ATTEMPTS = 3

Resume = Callable[[dict[int, Values], float], list[SolveResult]]  # from starts by number, and tol


class Prover:
    """Bounds the errors of one operator's solutions, where its sector allows that."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def proven(self, result: SolveResult, b: Values) -> SolveResult | None:
        """The result with a bound for its error, or None if σ allows no useful one."""
        operator = self._operator
        if result.stop != StopReason.REACHED or not operator.ignores_constants:
            return None
        if not (sector := operator.sector).has_bound or sector.slack > _MOST_SLACK:
            return None
        residual = operator.residual(b, result.u)
        size = math.sqrt(abs(dot(residual, operator.laplacian().solve(residual), conjugate=True)))
        bound = sector.relative(sector.gain * size, operator.norm(result.u))
        return replace(result, error=bound, guaranteed=True)

    def tightened(
        self, results: list[SolveResult], resume: Resume, b: Values, tol: float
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
