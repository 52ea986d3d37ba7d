"""Saving iterations as they go, and resuming them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from ..krylov.gmres import Gmres
from ..krylov.vectors import DistributedVector, Partition

_PAUSE = 10  # between two saves, in times what one takes


class SaveTimer:
    """Says when unfinished work is due to be saved, so that saving takes a tenth of the time."""

    def __init__(self, least_pause: float = 0.0) -> None:
        """`least_pause` is in seconds, and comes before the first save too."""
        self._least_pause, self._due = least_pause, time.monotonic() + least_pause

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    @contextmanager
    def saving(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._due = start + max(self._least_pause, _PAUSE * (time.monotonic() - start))


class Checkpoint(Protocol):
    """Keeps iterates, each with its gain: a block's by their numbers, and the probe's as None."""

    least_pause: float  # seconds between saves. With any, a finished solve is not saved

    def recall(
        self, number: int | None, partition: Partition, dtype: np.dtype[Any]
    ) -> tuple[DistributedVector, float] | None: ...

    def keep(self, number: int | None, u: DistributedVector, gain: float) -> None: ...


class Checkpointer:
    """Resumes iterations from a checkpoint, and saves them to it."""

    def __init__(
        self,
        checkpoint: Checkpoint | None,
        iterations: dict[int | None, Gmres | None],
        dtype: np.dtype[Any],
    ) -> None:
        pause = checkpoint.least_pause if checkpoint else 0.0
        self._checkpoint, self._timer, self._dtype = checkpoint, SaveTimer(pause), dtype
        self._numbers: dict[Gmres, int | None] = {}
        self._unsaved: set[Gmres] = set()
        for number, each in iterations.items():
            self.include(number, each)

    def include(self, number: int | None, each: Gmres | None) -> None:
        """Resume one more iteration, and save it from now on."""
        if each is None:
            return
        self._numbers[each] = number
        if self._checkpoint and (
            kept := self._checkpoint.recall(number, each.u.partition, self._dtype)
        ):
            each.u, each.gain = kept
            each.restart()

    def note(self, advanced: list[Gmres]) -> None:
        """Note that these iterations have taken a step, and save if that is due."""
        self._unsaved.update(advanced)
        if self._timer.is_due:
            self.save()

    def finish(self) -> None:
        if self._checkpoint and not self._checkpoint.least_pause:
            self.save()

    def save(self) -> None:
        with self._timer.saving():
            while self._checkpoint and self._unsaved:
                each = self._unsaved.pop()
                self._checkpoint.keep(self._numbers[each], each.u, each.gain)
