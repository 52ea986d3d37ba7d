"""Keep a number of processes or jobs running, and give up when they cannot start.

Dask's `SpecCluster` and its `adapt` learn of a death only from the scheduler. A member that dies
before it connects is never replaced or reported, and tasks wait for it for ever. `Nanny` restarts
a worker, but starts it by `multiprocessing`, which runs the user's script again.
"""

import itertools
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Scheduler, SchedulerPlugin

from ...numerics.errors import ClusterError

FAILED_STARTS = 3
"""After this many in a row, no more members are started."""
BUSY_SECONDS = 600
"""How long a pool with no members goes on trying while each start meets a `BusyError`."""


class BusyError(ClusterError):
    """A failure that may pass by itself."""


class Pool(SchedulerPlugin, ABC):
    """`size` members, each of which runs workers called `NAME` or `NAME-INDEX`.

    A member that ends is replaced. One that ends before the scheduler has seen a worker of
    its name is a failed start.
    """

    thread_memory: int | None = None
    """Bytes for one task thread, or None if the workers draw on this machine's memory."""

    def __init__(self, size: int, threads_each: int = 1) -> None:
        self.size, self.threads = size, size * threads_each
        self.error: ClusterError | None = None
        self._names = (f"signcem{index}" for index in itertools.count())
        self._members: set[str] = set()
        self._joined: set[str] = set()
        self._failures: list[ClusterError] = []
        self._busy: BusyError | None = None  # why the last start failed, if it is to be repeated
        self._busy_since = 0.0
        self._changed = time.monotonic()
        self._wake = threading.Event()
        self._closing = False

    @abstractmethod
    def launch(self, name: str) -> None:
        """Start a member, or raise `ClusterError`."""

    @abstractmethod
    def alive(self) -> set[str]:
        """The members that run or wait to run."""

    @abstractmethod
    def autopsy(self, name: str) -> str:
        """Why a member ended before its workers joined, and what to do about it."""

    def waiting(self) -> str | None:
        """A line about the members that wait to run, if any do."""
        busy = self._busy
        return f"{busy}. Trying again." if busy else None

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._joined.add(str(scheduler.workers[worker].name).partition("-")[0])

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        self._changed = time.monotonic()
        self._wake.set()

    def fill(self) -> None:
        """Start members until there are `size` of them, or until one must be tried again later."""
        while len(self._members) < self.size and not self._closing:
            name = next(self._names)
            try:
                self.launch(name)
            except BusyError as error:
                if self._busy is None:
                    self._busy_since = self._changed = time.monotonic()
                self._busy = error
                return
            self._busy = None
            self._members.add(name)
            self._changed = time.monotonic()

    @contextmanager
    def maintained(self, scheduler: Scheduler) -> Iterator[None]:
        """Fill the pool, and keep it full from a thread."""
        scheduler.add_plugin(self)
        self.fill()
        thread = threading.Thread(target=self._maintain, name="signcem-pool", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._closing = True
            self._wake.set()
            thread.join()

    def _maintain(self) -> None:
        while self.error is None:
            # Look often after a change and seldom otherwise: each look may be a call to SLURM.
            calm = time.monotonic() - self._changed
            self._wake.wait(min(max(calm / 4, 0.5), 30))
            self._wake.clear()
            if self._closing:
                return
            self._bury()
            self._replace()

    def _bury(self) -> None:
        for name in sorted(self._members - self.alive()):
            self._members.remove(name)
            if name in self._joined:
                self._failures.clear()
            else:
                self._failures.append(ClusterError(self.autopsy(name)))

    def _replace(self) -> None:
        if len(self._failures) < FAILED_STARTS:
            try:
                self.fill()
            except ClusterError as error:
                self._busy = None
                self._failures.append(error)
            if self._busy and not self._members:
                self._give_up_in_time()
        elif not self._members:  # one bad node must not end a build that others carry on
            self.error = self._failures[-1]

    def _give_up_in_time(self) -> None:
        if time.monotonic() - self._busy_since > BUSY_SECONDS:
            self.error = ClusterError(
                f"{self._busy}. It kept failing for {BUSY_SECONDS} seconds. Run the same command "
                "again when the cluster answers."
            )
