"""What a solver returns."""

import enum
import math
from dataclasses import dataclass

from ..arrays import Values


class StopReason(enum.Enum):
    REACHED = enum.auto()
    STALLED = enum.auto()
    ROUNDING = enum.auto()
    UNCHECKED = enum.auto()  # no tolerance was asked for, and the errors are NaN


@dataclass(frozen=True)
class SolveResult:
    """An approximate solution, with its relative energy error and that of the first guess."""

    u: Values
    error: float
    start_error: float
    steps: int
    stop: StopReason
    remainder: Values | None = None  # what rounding has left out of u
    guaranteed: bool = False  # whether `error` is a proven bound
    energy: complex | None = None  # uᵀA·u, where the solver knows it better than u shows it

    @classmethod
    def unchecked(cls, u: Values, steps: int = 0) -> "SolveResult":
        """A solution whose error has not been measured."""
        return cls(u, math.nan, math.nan, steps, StopReason.UNCHECKED)
