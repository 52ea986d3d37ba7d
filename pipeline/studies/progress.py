"""What a study prints while it works."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..venue import Venue


def tell(venue: Venue, line: str) -> None:
    if venue.progress:
        print(line, file=sys.stderr)


@contextmanager
def quiet(venue: Venue) -> Iterator[None]:
    """Keep builds from printing their own lines and bars."""
    before, venue.progress = venue.progress, False
    try:
        yield
    finally:
        venue.progress = before
