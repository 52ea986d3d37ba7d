"""How an iteration ended."""

import enum
from dataclasses import dataclass

from ..arrays import Values


class StopReason(enum.Enum):
    REACHED = enum.auto()
    STALLED = enum.auto()
    ROUNDING = enum.auto()


@dataclass(frozen=True)
class SolveResult:
    """An iterate, with its relative energy error and that of the first one."""

    u: Values
    error: float
    start_error: float
    steps: int
    outcome: StopReason
    remainder: Values | None = None  # what rounding has left out of u
    guaranteed: bool = False  # whether `error` is a proven bound
