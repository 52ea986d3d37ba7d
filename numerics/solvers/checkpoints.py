"""Saving iterations as they go, and resuming them."""

import time
from typing import Protocol

from ..arrays import Values
from ..krylov.gmres import Gmres
from ..krylov.vectors import System

_PAUSE = 10  # between two saves, in times what one takes


class Checkpoint(Protocol):
    """Keeps iterates, each with its gain: a block's by their numbers, and the probe's as None."""

    def recall(self, number: int | None) -> tuple[Values, float] | None: ...

    def keep(self, number: int | None, u: Values, gain: float) -> None: ...


class Keeper:
    """Resumes iterations from a checkpoint, and spends up to a tenth of the time on saving them."""

    def __init__(
        self,
        checkpoint: Checkpoint | None,
        system: System,
        iterations: dict[int | None, Gmres | None],
    ) -> None:
        self._checkpoint, self._space, self._due = checkpoint, system.space, 0.0
        self._numbers = {each: number for number, each in iterations.items() if each}
        self._unsaved: set[Gmres] = set()
        for each, number in self._numbers.items():
            if checkpoint and (kept := checkpoint.recall(number)):
                each.u, each.gain = self._space.values(kept[0]), kept[1]
                each.restart()

    def note(self, advanced: list[Gmres]) -> None:
        self._unsaved.update(advanced)
        if (now := time.monotonic()) >= self._due:
            self.save()
            self._due = now + _PAUSE * (time.monotonic() - now)

    def save(self) -> None:
        while self._checkpoint and self._unsaved:
            each = self._unsaved.pop()
            self._checkpoint.keep(self._numbers[each], self._space.whole(each.u), each.gain)
