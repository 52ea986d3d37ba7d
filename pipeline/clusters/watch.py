"""Watch over a cluster while it works: raise what is fatal, and say what is slow."""

import math
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distributed import Client, Worker, WorkerPlugin
from distributed.protocol.pickle import dumps

from ... import __version__
from ...numerics.errors import ClusterError
from .console import say
from .rpc import ask
from .scheduler import OwnClient

_GRACE = 3
"""Seconds for which a lack of workers is not worth a line."""
_REMINDER = 60
"""Seconds after which the same line is printed again."""


class Watch:
    """The state of a cluster, as far as the user needs to know it."""

    def __init__(self, client: Client, topic: str, *, progress: bool) -> None:
        self._client = client
        self._topic = topic
        self._progress = progress
        self._pool = client.pool if isinstance(client, OwnClient) else None
        self._last_staffed = time.monotonic()
        self._last_said = -math.inf
        self._last_line: str | None = None

    def check(self) -> None:
        """Raise `ClusterError` if the scheduler is gone, or a worker cannot do the job."""
        if self._pool and self._pool.error:
            raise self._pool.error
        if faults := ask(self._client, "events", topic=self._topic):
            _, message = faults[0]
            raise ClusterError(message)

    def comment(self) -> None:
        """Say what we wait for. A standstill is reported even without `progress`."""
        now = time.monotonic()
        if ask(self._client, "ncores_running"):
            self._last_staffed = now
        line = self._pool.waiting() if self._pool else None
        idle = now - self._last_staffed
        if line is None and idle > _GRACE:
            line = "Waiting for workers: the cluster has none that can take tasks."
        wanted = self._progress or idle > _REMINDER
        if line and wanted and (line != self._last_line or now - self._last_said > _REMINDER):
            say(line)
            self._last_line, self._last_said = line, now


def check_workers(client: Client, store: Path) -> None:
    """Raise `ClusterError` if a worker lacks our version of signcem, or cannot see `store`.

    Call it before submitting: a worker that cannot unpickle a task exits, and takes the
    reason with it.
    """
    with watching(client, store, progress=False):
        pass


@contextmanager
def watching(client: Client, store: Path, *, progress: bool) -> Iterator[Watch]:
    """Vet the present workers now, and those that join during the block as they do."""
    name = f"signcem-vetting-{uuid.uuid4().hex}"
    plugin = dumps(_vetting_plugin(name, store))
    watch = Watch(client, name, progress=progress)
    try:
        with suppress(ClusterError):  # a worker left meanwhile; `check` notices a lost scheduler
            ask(client, "register_worker_plugin", plugin=plugin, name=name, idempotent=False)
        watch.check()
        yield watch
    finally:
        with suppress(ClusterError):  # busy workers are not worth waiting for
            ask(client, "unregister_worker_plugin", name=name, timeout=1)


def _vetting_plugin(topic: str, store: Path) -> WorkerPlugin:
    """A plugin that logs to `topic` what is wrong with a worker.

    Dask sets it up on the present workers, and on each later one before its first task. The
    class is local so that it is pickled by value, and runs where signcem is missing.
    """
    version, directory = __version__, str(store)

    def fault() -> str | None:
        try:
            import signcem
        except ImportError as error:
            return f"cannot import signcem ({error}). Install signcem {version} on the workers."
        if (theirs := getattr(signcem, "__version__", "unknown")) != version:
            return f"has signcem {theirs}, but this is {version}. Install the same on both."
        try:
            from ...storage.filesystem import read_uncached

            read_uncached(Path(directory, "zarr.json"))
        except OSError as error:
            return (
                f"cannot see the store {directory} ({error.strerror}). "
                "Put the store on a file system that every worker shares, under the same path."
            )
        return None

    class Vetting(WorkerPlugin):
        async def setup(self, worker: Worker) -> None:
            if found := fault():
                message = f"The worker at {worker.address} {found}"
                await worker.scheduler.log_event(topic=topic, msg=message)

    return Vetting()
