"""Wait for futures."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from distributed import Client, Future, as_completed


def completed(
    client: Client, futures: Iterable[Future[Any]], *, store: Path, progress: bool = True
) -> Iterator[Future[Any]]:
    """Yield futures as they finish, and raise the first error."""
    for future in as_completed(futures, loop=client.loop):
        if future.status != "finished":
            future.result()
        yield future
