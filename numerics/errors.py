"""Every deliberate failure and warning, at the bottom layer so that all layers can raise them."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_IS_MUTED = ContextVar("is_muted", default=False)


class SigncemError(Exception):
    """Base of every deliberate failure."""


class InputError(SigncemError, ValueError):
    """An argument or a file cannot be used as given."""


class StoreError(SigncemError):
    """A basis store is missing, incomplete, damaged, locked or cannot be written."""


class SolveError(SigncemError):
    """A system is singular, or an iteration did not reach its tolerance.

    `solution` is the best `Solution` reached when the iteration stalled, and otherwise None.
    If there were several sources, `solutions` has each one's, with None for those that failed.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution
        self.solutions: list[Any] = []


class ClusterError(SigncemError):
    """A cluster cannot be started or reached, or its workers cannot do the job."""


class SigncemWarning(UserWarning):
    """A warning about the problem that the user should act on."""


def warn(messages: list[str]) -> None:
    """Give each message as a warning, at the line of the user's own code."""
    for message in () if _IS_MUTED.get() else messages:
        warnings.warn(message, SigncemWarning, stacklevel=_callers_level())


@contextmanager
def muted() -> Iterator[Callable[[], object]]:
    """Silence `warn` in this thread, until the block ends or the yielded function is called."""
    before = _IS_MUTED.get()
    _IS_MUTED.set(True)
    try:
        yield lambda: _IS_MUTED.set(before)
    finally:
        _IS_MUTED.set(before)


def _callers_level() -> int:
    """The `stacklevel` of the first frame outside signcem."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("signcem."):
        level, frame = level + 1, frame.f_back
    return level
