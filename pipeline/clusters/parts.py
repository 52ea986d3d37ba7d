"""A cluster's workers as the `Executor` of a solve, with one part to a process.

Each part lives in an actor, and uses its worker's threads. Calls are only noted, until a result is
needed. Then every actor gets its calls as one batch, and the actors send each other what they need.
So a step costs one message to each part for each inner product, and no task.

The parts' state is disposable. If a worker is lost, the caller makes all parts anew, and goes on
from the iterate that it last saved.
"""

import asyncio
import itertools
import math
import threading
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

from distributed import Client, fire_and_forget
from distributed.actor import ProxyRPC

from ...numerics.errors import ClusterError
from .actor import (
    Address,
    Call,
    Command,
    Failure,
    Name,
    PartHost,
    Receive,
    Release,
    WorkerLostError,
    call_actor,
    show_batch,
)
from .scheduler import OwnClient
from .watch import RESUME, Watch, ask, say, watching

Result = TypeVar("Result")

_STRAGGLERS = 30  # seconds for which a solve that could start waits for one more worker
_OWN_WORKER = 4  # from so many workers on, a large top level has one to itself
_SHOWN_AFTER, _LOOK = 0.3, 1.0  # seconds until a batch is shown, and between looks at the cluster
_MOST_LOSSES = 3  # in quick succession
_CALM = 600  # seconds after which earlier losses are forgotten


class _Handle:
    """An object on the workers in `holders`. They drop it when this is dropped."""

    def __init__(
        self, number: int, worker: str, batch: int, dropped: deque[tuple[int, list[str]]]
    ) -> None:
        self.number, self.holders, self._dropped = number, [worker], dropped
        self.send_to: list[Address] = []  # as in its `Call`, which is in the batch of this number
        self.batch = batch

    def __del__(self) -> None:
        self._dropped.append((self.number, self.holders))


class PartExecutor:
    """Place k is the k-th of `places`. With `top_here` the caller does the top level's work.

    Threads take turns with it, since each actor must get its calls in the order of their noting.
    """

    is_remote = True

    def __init__(
        self, client: Client, folder: Path | None, fewest: int = 1, *, large_top: bool = False
    ) -> None:
        """Check that the workers see `folder`. Wait for `fewest` threads, and a while for all."""
        self.client, self._folder, self.top_here = client, folder, False
        with watching(client, folder, progress=True) as self._watch:
            self._threads = _await_threads(client, self._watch, fewest)
        workers = sorted(self._threads)
        self._top = workers[0]
        self.places = workers[1:] + workers[: not large_top or len(workers) < _OWN_WORKER]
        self.threads_each = min(self._threads.values())
        self._actors: dict[str, Any] = {}  # each worker's, as a future
        self._commands: dict[str, list[Command]] = defaultdict(list)
        self._batches: dict[str, int] = defaultdict(int)
        self._numbers, self._turn = itertools.count(), threading.Lock()
        self._dropped: deque[tuple[int, list[str]]] = deque()
        self._seen_names: set[str] = set()
        self._new_name, self._shown, self._is_broken = "", -math.inf, False

    @property
    def is_intact(self) -> bool:
        """Whether the parts are sound, and the cluster still has just the workers that it had.

        One that Dask has paused for its memory still counts, since it runs its actor.
        """
        if self._is_broken or self.client.status != "running":
            return False
        running, present = (set(ask(self.client, each)) for each in ("ncores_running", "ncores"))
        return running <= set(self._threads) <= present

    @contextmanager
    def working(self) -> Iterator[None]:
        """Vet and tune the workers during a block, and end the actors if it fails."""
        with watching(self.client, self._folder, progress=True) as self._watch:
            try:
                yield
                self.gather([])  # so that the workers drop what is no longer needed
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        """End the actors, also those that wait for a lost one."""
        self._is_broken, actors, self._actors = True, self._actors, {}
        if self.client.status == "running":
            calls = [self._call(Address(at, f.key), "call_off") for at, f in actors.items()]
            futures.wait(calls, timeout=_LOOK)
            self.client.cancel(list(actors.values()))

    def submit(
        self, name: str, place: int | None, function: Callable[..., Any], *arguments: Any
    ) -> Any:
        """Note a call at a place, or for None the top level, which may use all cores."""
        if place is None and self.top_here:
            return function(*self.gather(list(arguments)))
        with self._turn:
            return self._note(name, place, function, arguments)

    def put(self, place: int | None, value: Any) -> Any:
        return self.submit("receive", place, _same, value)

    def gather(self, handles: list[Any]) -> list[Any]:
        """Run all calls that are noted, and fetch these results. Other objects stay as they are."""
        with self._turn:
            try:
                return self._run(handles)
            except BaseException:
                self._is_broken = True
                raise

    def _note(
        self, name: str, place: int | None, function: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> _Handle:
        worker = self._top if place is None else self.places[place]
        self._release()
        if name not in self._seen_names:
            self._seen_names.add(name)
            self._new_name = self._new_name or name
        names = tuple(self._at(worker, each) for each in arguments)
        handle = _Handle(next(self._numbers), worker, self._batches[worker], self._dropped)
        threads = None if place is None else self._threads[worker]
        self._commands[worker].append(Call(handle.number, function, names, threads, handle.send_to))
        return handle

    def _run(self, handles: list[Any]) -> list[Any]:
        self._release()
        wanted: dict[str, list[int]] = {worker: [] for worker in self._commands}
        for each in handles:
            if isinstance(each, _Handle):
                wanted.setdefault(each.holders[0], []).append(each.number)
        actors = list(map(self._actor, wanted))
        self._await(lambda: all(actor.done() for actor in actors))
        calls = {}
        for at, numbers in wanted.items():
            batch = self._batches[at], self._commands.pop(at, [])[::-1], numbers
            calls[at] = self._call(self._address(at), "run", *batch)
        self._await_batches(calls)
        found = {at: iter(call.result()) for at, call in calls.items()}
        return [next(found[h.holders[0]]) if isinstance(h, _Handle) else h for h in handles]

    def _at(self, worker: str, argument: Any) -> Any:
        """An argument as a worker knows it. One that another holds is sent to it."""
        if not isinstance(argument, _Handle):
            return argument
        if worker not in argument.holders:
            number, home, send_to = argument.number, argument.holders[0], argument.send_to
            if argument.batch != self._batches[home]:  # the call that made it has run already
                self._commands[home].append(Call(number, _same, (Name(number),), 1, send_to := []))
            send_to.append(self._address(worker))
            self._commands[worker].append(Receive(number))
            argument.holders.append(worker)
        return Name(argument.number)

    def _release(self) -> None:
        while self._dropped:
            number, holders = self._dropped.popleft()
            for worker in holders:
                self._commands[worker].append(Release(number))

    def _actor(self, worker: str) -> Any:
        if worker not in self._actors:
            key = f"part-{uuid.uuid4().hex}"
            self._actors[worker] = self.client.submit(
                PartHost, actor=True, key=key, workers=[worker]
            )
        return self._actors[worker]

    def _address(self, worker: str) -> Address:
        return Address(worker, self._actor(worker).key)

    def _call(self, address: Address, method: str, *arguments: Any) -> futures.Future[Any]:
        """Only the workers of our own clusters are known to be within the caller's reach."""
        client = self.client
        is_direct = isinstance(client, OwnClient) or client.direct_to_workers
        rpc = (
            client.rpc(address.worker) if is_direct else ProxyRPC(client.scheduler, address.worker)
        )
        call = call_actor(rpc, address, method, *arguments)
        return asyncio.run_coroutine_threadsafe(call, cast(Any, client.loop).asyncio_loop)

    def _await_batches(self, calls: dict[str, futures.Future[Any]]) -> None:
        """Wait, and raise any failure. The dashboard shows slow batches, and one a second."""
        name, self._new_name = self._new_name or "step", ""
        for worker in calls:
            self._batches[worker] += 1

        def have_ended(patience: float) -> bool:
            done, waiting = futures.wait(calls.values(), patience, futures.FIRST_EXCEPTION)
            for reply in (call.result() for call in done):
                if isinstance(reply, Failure):
                    raise reply.error
            return not waiting

        if time.monotonic() - self._shown < _LOOK and have_ended(_SHOWN_AFTER):
            return
        for at in calls:
            key, batch = f"{name}-{uuid.uuid4().hex}", (self._address(at).key, self._batches[at])
            shown = self.client.submit(
                show_batch, *batch, key=key, workers=[at], allow_other_workers=True
            )
            fire_and_forget(shown)
        self._shown = time.monotonic()
        self._await(lambda: have_ended(_LOOK))

    def _await(self, is_over: Callable[[], bool]) -> None:
        next_look = time.monotonic() + _LOOK
        while not is_over():
            if time.monotonic() >= next_look:
                self._watch.check()
                present = ask(self.client, "ncores")
                if lost := self._actors.keys() - present.keys():
                    raise WorkerLostError(min(lost))
                next_look = time.monotonic() + _LOOK
            time.sleep(0.002)


def surviving(solve: Callable[[], Result]) -> Result:
    """Call a solve, and again whenever it loses a worker. It must go on from what it has saved."""
    losses: list[float] = []
    while True:
        try:
            return solve()
        except WorkerLostError as error:
            losses = [
                *(each for each in losses if time.monotonic() - each < _CALM),
                time.monotonic(),
            ]
            if len(losses) > _MOST_LOSSES:
                raise ClusterError(
                    f"{len(losses)} workers died during the solve, most likely for lack of memory. "
                    f"Use more workers, or jobs with more memory. {RESUME}"
                ) from error
            say(f"The worker at {error} is lost. The solve goes on from its last save.")
        time.sleep(_LOOK)  # for the scheduler to notice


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


def _same(value: Any) -> Any:
    return value
