"""Wait for a cluster, but never for ever and never in silence.

Dask's `as_completed` and `Client`'s own methods would wait without limit on a cluster that can
never answer. A `Watch` raises what is fatal, and says what is slow.
"""

import math
import queue
import sys
import time
import uuid
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Client, Future, KilledWorker, Worker, WorkerPlugin, as_completed
from distributed.protocol.pickle import dumps
from tqdm import tqdm

from ... import __version__
from ...numerics.errors import ClusterError
from .scheduler import OwnClient, is_this_process

RESUME = "Run the same command again: a store keeps its finished tiles."
_GRACE = 3
"""Seconds for which a lack of workers is not worth a line."""
_REMINDER = 60
"""Seconds after which the same line is printed again."""
_PAUSE = 2
"""Seconds by which a timeout is late only if this process was paused, as by Ctrl-Z."""
_INTERVAL = 1.0
"""Seconds between looks at the cluster. A finished future does not wait for one."""


def say(message: str) -> None:
    """Print a line to stderr without tearing a progress bar."""
    tqdm.write(message, file=sys.stderr)


def ask(client: Client, operation: str, *, timeout: float = 300, **arguments: Any) -> Any:
    """The answer of one of the scheduler's handlers, which is slow while it takes in a graph."""
    lost = f"The connection to the scheduler is lost. Check that it still runs. {RESUME}"
    if client.status != "running":
        raise ClusterError(lost)
    asked = time.monotonic()
    try:
        handler = getattr(client.scheduler, operation)
        return client.sync(handler, callback_timeout=timeout, **arguments)
    except OSError as error:
        if isinstance(error, TimeoutError) and time.monotonic() - asked > timeout + _PAUSE:
            return ask(client, operation, timeout=timeout, **arguments)
        raise ClusterError(lost) from error


class Watch:
    """The state of a cluster, as far as the user needs to know it."""

    def __init__(self, client: Client, topic: str, *, progress: bool) -> None:
        self._client = client
        self._topic = topic
        self._progress = progress
        self._pool = client.pool if isinstance(client, OwnClient) else None
        self._last_with_workers = time.monotonic()
        self._last_said = -math.inf
        self._last_line: str | None = None

    def check(self) -> None:
        """Raise `ClusterError` if the scheduler is gone, or a worker cannot do the job."""
        if self._pool and self._pool.error:
            raise self._pool.error
        if is_this_process(self._client) and not ask(self._client, "ncores"):
            raise ClusterError(f"The worker inside this process has ended. {RESUME}")
        if faults := ask(self._client, "events", topic=self._topic):
            _, message = faults[0]
            raise ClusterError(message)

    def comment(self) -> None:
        """Say what we wait for. A standstill is reported even without `progress`."""
        now = time.monotonic()
        if ask(self._client, "ncores_running"):
            self._last_with_workers = now
        line = self._pool.waiting() if self._pool else None
        idle = now - self._last_with_workers
        if line is None and idle > _GRACE:
            line = "Waiting for workers: the cluster has none that can take tasks."
        wanted = self._progress or idle > _REMINDER
        if line and wanted and (line != self._last_line or now - self._last_said > _REMINDER):
            say(line)
            self._last_line, self._last_said = line, now


@contextmanager
def watching(client: Client, store: Path | None, *, progress: bool) -> Iterator[Watch]:
    """Vet and tune the present workers now, and those that join during the block as they do."""
    name = f"signcem-vetting-{uuid.uuid4().hex}"
    plugin = dumps(_vetting_plugin(name, store, is_own=isinstance(client, OwnClient)))
    watch = Watch(client, name, progress=progress)
    try:
        with suppress(ClusterError):  # a worker left meanwhile; `check` notices a lost scheduler
            ask(client, "register_worker_plugin", plugin=plugin, name=name, idempotent=False)
        watch.check()
        yield watch
    finally:
        with suppress(ClusterError):  # busy workers are not worth waiting for
            ask(client, "unregister_worker_plugin", name=name, timeout=1)


def _vetting_plugin(topic: str, store: Path | None, *, is_own: bool) -> WorkerPlugin:
    """A plugin that logs to `topic` what is wrong with a worker, and tunes one that is fit.

    Dask sets it up on the present workers, and on each later one before its first task. The
    class is local so that it is pickled by value, and runs where signcem is missing.
    """
    version, directory = __version__, store and str(store)
    is_plain = store is not None and store.is_dir() and not (store / "zarr.json").exists()

    def fault() -> str | None:
        try:
            import signcem
        except ImportError as error:
            return f"cannot import signcem ({error}). Install signcem {version} on the workers."
        if (theirs := getattr(signcem, "__version__", "unknown")) != version:
            return f"has signcem {theirs}, but this is {version}. Install the same on both."
        try:
            from ...storage.filesystem import read_uncached

            if directory and is_plain:
                Path(directory).stat()
            elif directory:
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
            else:
                from .tuning import sampling_rarely, tuned

                self.undo = ExitStack()
                self.undo.enter_context(tuned())
                if not is_own:  # ours have a profiler only if a report needs it
                    self.undo.enter_context(sampling_rarely(worker))

        def teardown(self, worker: Worker) -> None:
            if hasattr(self, "undo"):
                self.undo.close()

    return Vetting()


def completed(
    client: Client, futures: Iterable[Future[Any]], *, store: Path | None, progress: bool = True
) -> Generator[Future[Any], None, None]:
    """Yield futures as they finish, and cancel the rest if one fails or the caller stops.

    A task's own error is raised as it is, and a fault of the cluster as `ClusterError`.
    """
    outstanding = set(futures)
    del futures  # a result must be freed once the caller drops its future
    try:
        with watching(client, store, progress=progress) as watch:
            yield from drain(client, outstanding, watch)
    finally:
        if outstanding and client.status == "running":
            client.cancel(list(outstanding))


def drain(client: Client, outstanding: set[Future[Any]], watch: Watch) -> Iterator[Future[Any]]:
    """Yield futures as they finish, and remove them from `outstanding`, under a running watch."""
    # The queue of `as_completed`, unlike its iterator, can be read with a timeout.
    arrivals = as_completed(outstanding, loop=client.loop).queue
    next_look = time.monotonic() + _INTERVAL
    while outstanding:
        if time.monotonic() >= next_look:
            watch.check()
            watch.comment()
            next_look = time.monotonic() + _INTERVAL
        try:
            future = arrivals.get(timeout=_INTERVAL)
        except queue.Empty:
            continue
        failed = future.status in ("error", "cancelled")
        if failed or len(outstanding) == 1:
            watch.check()  # an unfit worker explains a failure, and spoils a success
        if failed:
            _raise_failure(future)
        outstanding.remove(future)
        yield future
        del future


def _raise_failure(future: Future[Any]) -> None:
    try:
        future.result()
    except KilledWorker as error:
        raise ClusterError(
            f"{error.allowed_failures + 1} workers died while running the task {error.task}, "
            "most likely for lack of memory. Use a smaller tile, fewer workers, or jobs with "
            f"more memory. {RESUME}"
        ) from error
    except CancelledError as error:
        raise ClusterError(f"The cluster dropped a task: {error} {RESUME}") from error
    except RuntimeError as error:
        if "deserialization of the task graph" not in str(error):
            raise
        raise ClusterError(
            "The scheduler cannot load the tasks. Install the same versions of signcem and Dask "
            "where it runs."
        ) from error
