"""Single calls on a cluster.

A cluster's workers as the team of a refinement.

Every task prefers the worker of its part, so that pieces stay where they are. If that worker is
lost, Dask computes them again on another, from the last vector that the caller sent.
"""

import math
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Future

from ...numerics.linalg.threads import on_one_thread
from .completion import completed, drain
from .rpc import ask
from .scheduler import OwnClient
from .watch import Watch, check_workers, watching


@contextmanager
def large_graphs_allowed() -> Iterator[None]:
    """For input data. Dask suggests scattering it, but scattered data dies with its worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


class Remote:
    """A client whose workers have been checked for the store at `path`."""

    def __init__(self, client: Client, path: Path) -> None:
        check_workers(client, path)
        self._client, self._path = client, path

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start a task that the dashboard shows as `name`."""
        with large_graphs_allowed():
            future: Future[Any] = self._client.submit(
                function, *arguments, key=f"{name}-{uuid.uuid4().hex}"
            )
        return future

    def wait(self, futures: list[Future[Any]]) -> None:
        """It prints nothing, unless the cluster has no workers."""
        for _ in completed(self._client, futures, store=self._path):
            pass

    def gather(self, futures: list[Future[Any]]) -> list[Any]:
        self.wait(futures)
        return list(self._client.gather(futures))


_STRAGGLERS = 30  # seconds for which a solve that could start waits for one more worker
_OWN_WORKER = 4  # from so many workers on, the coarse solve has one to itself


class DaskExecutor:
    """Place k is the k-th worker thread. With `coarse_here` the caller keeps the coarse solve."""

    is_remote = True

    def __init__(self, client: Client, store: Path, fewest: int) -> None:
        """It waits for the `fewest` threads that can hold the solve, and a while for all."""
        self.client, self._store, self.coarse_here = client, store, False
        self._watch: Watch | None = None
        with watching(client, store, progress=True) as watch:
            threads = _assembled(client, watch, fewest)
        self._coarse, *others = self.addresses = sorted(threads)
        sharing = others if len(threads) >= _OWN_WORKER else [*others, self._coarse]
        turns = range(max(threads.values()))
        self.places = [each for turn in turns for each in sharing if turn < threads[each]]

    @property
    def is_intact(self) -> bool:
        """Whether the cluster still has just the workers that it had."""
        return self.client.status == "running" and self.addresses == sorted(
            ask(self.client, "ncores_running")
        )

    @contextmanager
    def working(self) -> Iterator[None]:
        """Results can be gathered only within this block, which watches over the cluster."""
        with watching(self.client, self._store, progress=True) as self._watch:
            yield

    def submit(
        self, name: str, place: int | None, function: Callable[..., Any], *arguments: Any
    ) -> Any:
        if place is None and self.coarse_here:
            here = iter(self.gather([each for each in arguments if isinstance(each, Future)]))
            return function(
                *(next(here) if isinstance(each, Future) else each for each in arguments)
            )
        worker = self._coarse if place is None else self.places[place]
        if place is not None:  # the coarse solve alone may use all of its machine's cores
            function, arguments = on_one_thread, (function, *arguments)
        return self.client.submit(
            _call,
            function,
            *(each if isinstance(each, Future) else _Literal(each) for each in arguments),
            key=f"{name}-{uuid.uuid4().hex}",
            workers=[worker],
            allow_other_workers=True,
        )

    def put(self, place: int | None, value: Any) -> Any:
        with large_graphs_allowed():
            return self.submit("receive", place, _same, value)

    def gather(self, handles: list[Any]) -> list[Any]:
        assert self._watch is not None
        for _ in drain(self.client, set(handles), self._watch):
            pass
        return list(self.client.gather(handles))


def _assembled(client: Client, watch: Watch, fewest: int) -> dict[str, int]:
    """Each worker's threads. Only of our own clusters is it known how many are still to come."""
    pool = client.pool if isinstance(client, OwnClient) else None
    present, deadline = 0, math.inf
    while True:
        threads: dict[str, int] = ask(client, "ncores_running")
        if (count := sum(threads.values())) > present:
            present, deadline = count, time.monotonic() + _STRAGGLERS
        is_complete = count >= (pool.threads if pool else 1)
        if is_complete or (count >= fewest and time.monotonic() > deadline):
            return threads
        watch.check()
        watch.comment()
        time.sleep(0.2)


class _Literal:
    """An argument that Dask must not search for futures and tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*(each.value if isinstance(each, _Literal) else each for each in arguments))


def _same(value: Any) -> Any:
    return value
