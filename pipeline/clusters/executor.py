"""The one way to submit tasks to a cluster: calls at a place, calls anywhere, and graphs."""

import math
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dask.task_spec import Task
from dask.typing import Key
from distributed import Client, Future

from ...numerics.linalg.threads import on_one_thread
from .scheduler import OwnClient
from .watch import Watch, ask, completed, drain, watching

_STRAGGLERS = 30  # seconds for which a solve that could start waits for one more worker
_OWN_WORKER = 4  # from so many workers on, the coarse solve has one to itself


class DaskExecutor:
    """An `Executor` on a cluster whose workers have this signcem, and see the folder `store`.

    Place k is the k-th worker thread. A task prefers the worker of its place, so that a vector's
    pieces stay where they are. If that worker is lost, Dask computes them again on another, from
    the last vector that the caller sent. With `coarse_here` the caller does the coarse solve.
    """

    is_remote = True

    def __init__(self, client: Client, store: Path, fewest: int | None = None) -> None:
        """Check the workers, and wait for `fewest` threads and then a while for the rest.

        Without `fewest` it waits for none, and has no places. The check comes before any task,
        because a worker that cannot unpickle one exits, and takes the reason with it.
        """
        self.client, self._store, self.coarse_here = client, store, False
        self._watch: Watch | None = None
        with watching(client, store, progress=True) as watch:
            threads = {} if fewest is None else _await_threads(client, watch, fewest)
        self.addresses = sorted(threads)
        coarse, others = self.addresses[:1], self.addresses[1:]
        for_parts = others if len(threads) >= _OWN_WORKER else others + coarse
        turns = range(max(threads.values(), default=0))
        self.places = [each for turn in turns for each in for_parts if turn < threads[each]]

    @property
    def is_intact(self) -> bool:
        """Whether the cluster still has just the workers that it had."""
        return self.client.status == "running" and self.addresses == sorted(
            ask(self.client, "ncores_running")
        )

    @contextmanager
    def working(self) -> Iterator[None]:
        """Watch over the cluster during a block, outside which `gather` cannot be called."""
        with watching(self.client, self._store, progress=True) as self._watch:
            yield

    def submit(
        self, name: str, place: int | None, function: Callable[..., Any], *arguments: Any
    ) -> Any:
        """Start a call at a place, or for None the coarse solve. The dashboard shows `name`."""
        if place is not None:
            return self._start(name, self.places[place], on_one_thread, function, *arguments)
        if not self.coarse_here:  # the coarse solve alone may use all of its machine's cores
            return self._start(name, self.addresses[0], function, *arguments)
        here = iter(self.gather([each for each in arguments if isinstance(each, Future)]))
        return function(*(next(here) if isinstance(each, Future) else each for each in arguments))

    def put(self, place: int | None, value: Any) -> Any:
        """Send a value to a place, and return its handle."""
        with _large_graphs_allowed():
            return self.submit("receive", place, _same, value)

    def gather(self, handles: list[Any]) -> list[Any]:
        """The values of handles, once they are computed."""
        assert self._watch is not None
        for _ in drain(self.client, set(handles), self._watch):
            pass
        return list(self.client.gather(handles))

    def map(
        self, name: str, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
    ) -> list[Any]:
        """The result of `function(*each)` for each tuple, from one thread of any worker."""
        with _large_graphs_allowed():
            futures = [self._start(name, None, on_one_thread, function, *a) for a in arguments]
        return self._results(futures)

    def broadcast(
        self, name: str, addresses: Iterable[str], function: Callable[..., Any], *arguments: Any
    ) -> list[Any]:
        """The result of the same call on each of these workers, or on another if one is lost."""
        return self._results([self._start(name, at, function, *arguments) for at in addresses])

    def compute(
        self, graph: dict[Key, Task], *, progress: bool
    ) -> Generator[Future[Any], None, None]:
        """Start a graph, and yield its futures as they finish.

        None is kept, or Dask would run finished tasks again when their worker retires.
        """
        with _large_graphs_allowed():
            futures = self.client.get(graph, list(graph), sync=False)
        return completed(self.client, futures, store=self._store, progress=progress)

    def _start(
        self, name: str, worker: str | None, function: Callable[..., Any], *arguments: Any
    ) -> Future[Any]:
        future: Future[Any] = self.client.submit(
            _call,
            function,
            *(each if isinstance(each, Future) else _Literal(each) for each in arguments),
            key=f"{name}-{uuid.uuid4().hex}",
            workers=None if worker is None else [worker],
            allow_other_workers=worker is not None,
        )
        return future

    def _results(self, futures: list[Future[Any]]) -> list[Any]:
        for _ in completed(self.client, futures, store=self._store):
            pass
        return list(self.client.gather(futures))


@contextmanager
def _large_graphs_allowed() -> Iterator[None]:
    """Silence Dask's advice to scatter large inputs: scattered data dies with its worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _await_threads(client: Client, watch: Watch, fewest: int) -> dict[str, int]:
    """The number of threads of each worker, once enough have joined.

    Only of our own clusters is it known how many are still to come.
    """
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
