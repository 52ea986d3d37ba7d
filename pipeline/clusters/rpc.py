"""Calls to the scheduler that end in time. `Client`'s own methods would wait without limit."""

from typing import Any

from distributed import Client

from ...numerics.errors import ClusterError

RESUME = "Run the same command again: a store keeps its finished tiles."


def ask(client: Client, operation: str, *, timeout: float = 300, **arguments: Any) -> Any:
    """The answer of one of the scheduler's handlers, which is slow while it takes in a graph."""
    lost = f"The connection to the scheduler is lost. Check that it still runs. {RESUME}"
    if client.status != "running":
        raise ClusterError(lost)
    try:
        handler = getattr(client.scheduler, operation)
        return client.sync(handler, callback_timeout=timeout, **arguments)
    except OSError as error:
        raise ClusterError(lost) from error
