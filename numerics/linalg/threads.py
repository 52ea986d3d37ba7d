"""Using the cores: many small dense problems want one BLAS thread each, side by side."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, lru_cache
from itertools import pairwise
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from ...machine import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_THREADS = 50_000
_RANGE_SIZE, _MOST_RANGES = 80_000, 32
_BLAS_STAYS_SINGLE = 4096  # on more values BLAS may start threads, which spin against ours
_MOST_THREADS = 16  # the online stage is bound by memory traffic well before this


class ProcessSetting:
    """A context that is global to the process: the first one in enters it, and the last ends it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[object]]) -> None:
        self._setting = setting
        self._lock, self._holders, self._restore = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._restore.enter_context(self._setting())
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._restore.close()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # SciPy loads a BLAS of its own

    return ThreadpoolController()


one_blas_thread = ProcessSetting(lambda: _libraries().limit(limits=1, user_api="blas"))


def threads_for(size: int) -> int:
    """The threads that repay their cost on a job over so many nodes."""
    if size < _WORTH_THREADS or _state.limit == 1:
        return 1
    cores = _cores_at(int(time.monotonic()))
    return min(cores, _state.limit or cores)


@lru_cache(maxsize=1)
def _cores_at(_second: int) -> int:
    """Reading the quota takes longer than some of the jobs that ask for it."""
    return usable_cores()


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], nodes: int
) -> Iterator[Result]:
    """`map` on all cores, for a grid of so many nodes. Only a few results wait at any time.

    It keeps to any `thread_limit`, and inside another such map uses the calling thread alone.
    """
    threads = min(threads_for(nodes), _MOST_THREADS)
    waiting: deque[Future[Result]] = deque()
    with one_blas_thread():
        if threads == 1 or (isinstance(items, Sized) and len(items) == 1):
            yield from map(function, items)
            return
        try:
            for item in items:
                waiting.append(_pool(threads, os.getpid()).submit(function, item))
                if len(waiting) > 2 * threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            wait([future for future in waiting if not future.cancel()])


def for_ranges(
    function: Callable[[int, int], Result], count: int, size: int, *, apart: bool = False
) -> list[Result]:
    """Call `function(start, stop)` on all cores, for ranges that split `count` rows.

    The rows hold `size` values in all. The ranges follow from those two numbers alone, so sums
    do not depend on the machine. With `apart`, neighbouring ranges never run at the same time.
    """
    parts = max(1, min(count, size // _RANGE_SIZE, _MOST_RANGES))
    parts -= parts % 4 if parts > 4 else 0
    ranges = list(pairwise(k * count // parts for k in range(parts + 1)))
    if parts == 1 and size < _BLAS_STAYS_SINGLE:
        return [function(0, count)]
    waves = [ranges[::2], ranges[1::2]] if apart else [ranges]
    return [each for wave in waves for each in thread_map(lambda r: function(*r), wave, size)]


class _State(threading.local):
    limit: int | None = None


_state = _State()


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Keep the block's work to so many threads, as one must that has other workers beside it."""
    before, _state.limit = _state.limit, threads
    try:
        with one_blas_thread() if threads else nullcontext():
            yield
    finally:
        _state.limit = before


def on_one_thread(function: Callable[..., Result], *arguments: object) -> Result:
    """A call on the calling thread alone, in a form that can be sent to a worker."""
    with thread_limit(1):
        return function(*arguments)


@cache
def _pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, and so gets a pool of its own."""
    return ThreadPoolExecutor(threads, "signcem", lambda: setattr(_state, "limit", 1))
