"""What a solver returns."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import getitem

import numpy as np

from ..arrays import Values
from ..krylov.vectors import DistributedVector

NOTABLE_FLUX = 1e-11  # the relative error that the rounding of u may put into a flux


class StopReason(enum.Enum):
    REACHED = enum.auto()
    STALLED = enum.auto()
    ROUNDING = enum.auto()
    UNCHECKED = enum.auto()  # no tolerance was asked for, and the errors are NaN


@dataclass(frozen=True)
class SolveResult:
    """An approximate solution, with its relative energy error and that of the first guess.

    In a very good conductor the slope of u can lie below the rounding of u itself. `terms` then
    holds it apart from the conductor's level.
    """

    u: DistributedVector
    error: float
    start_error: float
    steps: int
    stop: StopReason
    terms: tuple[DistributedVector, ...] = ()  # whose exact sum is u
    guaranteed: bool = False  # whether `error` is a proven bound
    energy: complex | None = None  # uᵀA·u, where the solver knows it better than u shows it

    @classmethod
    def unchecked(cls, u: DistributedVector, steps: int = 0) -> "SolveResult":
        """A solution whose error has not been measured."""
        return cls(u, math.nan, math.nan, steps, StopReason.UNCHECKED)


def rounded_sum(terms: Sequence[DistributedVector]) -> tuple[DistributedVector, DistributedVector]:
    """The sum of terms of falling size, and what its rounding leaves out (Knuth's two-sum)."""
    both = terms[0].map("sum", _two_sum, *terms[1:])
    return both.map("sum", getitem, 0), both.map("sum", getitem, 1)


def _two_sum(*terms: Values) -> tuple[Values, Values]:
    total, lost = terms[0], np.zeros_like(terms[0])
    for term in terms[1:]:
        before, total = total, total + term
        added = total - before
        lost += (before - (total - added)) + (term - added)
    return total, lost
