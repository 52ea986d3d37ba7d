"""Single calls on a cluster, for the online stage."""

import uuid
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distributed import Client, Future

from .clusters import completed


def submit(client: Client, name: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Start a task that the dashboard shows as `name`."""
    with warnings.catch_warnings():
        # Dask suggests scattering large arguments, but scattered data dies with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        future: Future[Any] = client.submit(function, *arguments, key=f"{name}-{uuid.uuid4().hex}")
    return future


def wait(client: Client, futures: list[Future[Any]], store: Path) -> None:
    for _ in completed(client, futures, store=store, progress=False):
        pass


def gather(client: Client, futures: list[Future[Any]], store: Path) -> list[Any]:
    wait(client, futures, store)
    return list(client.gather(futures))
