"""How much memory a task may use."""

from distributed import Client

from .rpc import ask
from .scheduler import OwnClient


def worker_memory(client: Client) -> int | None:
    """Bytes that one task thread may use on the smallest worker.

    None if that is unknown, or if the workers are our own and share this machine's memory.
    """
    if isinstance(client, OwnClient):
        return client.pool.thread_memory if client.pool else None
    workers = ask(client, "identity")["workers"].values()
    shares = [w["memory_limit"] // w["nthreads"] for w in workers if w["memory_limit"]]
    return min(shares, default=None)
