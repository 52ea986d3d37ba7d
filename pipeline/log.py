"""The lines of progress that a call prints to stderr."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Log:
    """Prints progress if `is_on`. It calls `before_telling` ahead of each line."""

    is_on: bool = True
    before_telling: Callable[[], None] = lambda: None

    def tell(self, line: str) -> None:
        """Print a line of progress."""
        if self.is_on:
            self.before_telling()
            print(line, file=sys.stderr)

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """Print no progress during the block."""
        before, self.is_on = self.is_on, False
        try:
            yield
        finally:
            self.is_on = before
