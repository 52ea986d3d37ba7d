"""A scheduler that already runs."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from distributed import Client
from distributed.comm.addressing import parse_address, parse_host_port
from distributed.comm.registry import get_backend

from ...numerics.errors import ClusterError, InputError
from .console import say


@contextmanager
def remote_cluster(address: str, *, progress: bool) -> Iterator[Client]:
    """Yield a client of the scheduler at `address`, and leave the scheduler running."""
    _check(address)
    if progress:
        say(f"Connecting to {address}")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, TypeError, RuntimeError) as error:  # the last two: TLS without keys
        raise ClusterError(
            f"Cannot reach a scheduler at {address}: {error}\nCheck that it runs there. "
            "For tls://, name the keys under distributed.comm.tls in Dask's configuration."
        ) from error
    try:
        yield client
    finally:
        with suppress(TimeoutError):  # a client whose scheduler is lost keeps trying to reach it
            client.close(timeout=2)


def _check(address: str) -> None:
    try:
        scheme, location = parse_address(address)
        get_backend(scheme)
        parse_host_port(location)
    except (ValueError, TypeError):
        raise InputError(
            f"scheduler must be an address such as tcp://host:8786, not {address!r}."
        ) from None
