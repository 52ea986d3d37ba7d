"""The Dask actor that holds one part's objects on its worker, and runs batches of commands on them.

Commands name objects by number. The caller gives all actors theirs in one order, and sending
waits for nothing, so no `Receive` can wait for ever while all actors live. A message that cannot
be delivered ends its sender's batch, and the caller then calls off the others.
"""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from distributed import Worker, get_worker, secede
from distributed.protocol.serialize import to_serialize
from distributed.utils import thread_state  # type: ignore[attr-defined]

from ...numerics.linalg.threads import thread_limit


class WorkerLostError(Exception):
    """A worker has gone, and with it the part that it held."""


class Address(NamedTuple):
    worker: str
    key: str  # of the actor


class Name(NamedTuple):
    """An object that an actor holds."""

    number: int


class Call(NamedTuple):
    result: int
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    threads: int | None  # None for all the machine's cores
    send_to: list[Address]  # the actors that need the result


class Receive(NamedTuple):
    number: int


class Release(NamedTuple):
    number: int


Command = Call | Receive | Release


@dataclass
class Parcel:
    """A value that Dask must pickle whole, and not search for futures and tasks."""

    value: Any


@dataclass
class Failure:
    """What stands in for the result of a call that raised, and of every call that needs it."""

    error: BaseException


async def call_actor(rpc: Any, address: Address, method: str, *arguments: Any) -> Any:
    """Call a method of an actor, over a connection to its worker and past the scheduler.

    Dask's own proxy would look for a default client, and wait for a lost actor to come back.
    """
    try:
        reply = await rpc.actor_execute(
            actor=address.key, function=method, args=[to_serialize(Parcel(arguments))]
        )
    except (OSError, KeyError) as error:
        raise WorkerLostError(address.worker) from error
    if reply["status"] != "OK":
        raise reply["exception"]
    return reply["result"].value


class PartHost:
    """The actor. Its batches run on a thread of its own, so that its mail arrives meanwhile."""

    def __init__(self) -> None:
        self._worker = get_worker()
        self._thread = ThreadPoolExecutor(1, "signcem-part", _belong_to, (self._worker,))
        self._objects: dict[int, Any] = {}
        self._mail: queue.SimpleQueue[tuple[int | None, Any]] = queue.SimpleQueue()
        self._failure: Failure | None = None
        self._is_called_off = False
        self._finished, self._changed = 0, threading.Condition()

    async def run(self, parcel: Parcel) -> Parcel:
        """Run commands, and return the first failure so far or else the objects asked for."""
        loop = asyncio.get_running_loop()
        return Parcel(await loop.run_in_executor(self._thread, self._run, loop, *parcel.value))

    async def deliver(self, parcel: Parcel) -> Parcel:
        """Take an object from another actor."""
        self._mail.put(parcel.value)
        return Parcel(None)

    async def call_off(self, _: Parcel) -> Parcel:
        """End all waiting, skip the calls that are left, and drop the objects."""
        error = WorkerLostError("the solve was called off")
        with self._changed:
            self._failure, self._is_called_off = Failure(error), True
            self._changed.notify_all()
        self._mail.put((None, error))
        self._thread.submit(self._objects.clear)
        return Parcel(None)

    def await_batch(self, number: int) -> None:
        """Wait until so many batches have ended."""
        with self._changed:
            self._changed.wait_for(lambda: self._finished >= number or self._failure)

    def _run(
        self,
        loop: asyncio.AbstractEventLoop,
        earlier_batches: int,
        commands: list[Command],
        wanted: list[int],
    ) -> list[Any] | Failure:
        objects = self._objects
        sending: list[Future[Any]] = []
        try:
            if earlier_batches != self._finished:  # Dask made it anew, on a restarted worker
                raise WorkerLostError(self._worker.address)
            while commands:  # each is dropped once it is done, with any array that it carries
                match commands.pop():
                    case Call(result, function, arguments, threads, send_to):
                        objects[result] = self._call(function, arguments, threads)
                        if self._is_called_off:
                            break
                        sending += (self._send(loop, result, to) for to in send_to)
                        del arguments
                    case Receive(number):
                        self._receive(number)
                    case Release(number):
                        del objects[number]
            for each in sending:
                each.result()
        except Exception as error:
            self._failure = self._failure or Failure(error)
            objects.clear()
        finally:
            with self._changed:
                self._finished += 1
                self._changed.notify_all()
        return self._failure or [objects[number] for number in wanted]

    def _call(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], threads: int | None
    ) -> Any:
        values = [self._objects[a.number] if isinstance(a, Name) else a for a in arguments]
        self._failure = self._failure or next((v for v in values if isinstance(v, Failure)), None)
        if not self._failure:
            try:
                with thread_limit(threads):
                    return function(*values)
            except Exception as error:
                self._failure = Failure(error)
        return self._failure

    def _send(self, loop: asyncio.AbstractEventLoop, number: int, to: Address) -> Future[Any]:
        rpc, value = self._worker.rpc(to.worker), self._objects[number]
        sent = asyncio.run_coroutine_threadsafe(call_actor(rpc, to, "deliver", number, value), loop)
        sent.add_done_callback(self._stop_waiting_if_failed)
        return sent

    def _stop_waiting_if_failed(self, sent: Future[Any]) -> None:
        if not sent.cancelled() and (error := sent.exception()):
            self._mail.put((None, error))

    def _receive(self, wanted: int) -> None:
        while wanted not in self._objects:
            number, value = self._mail.get()
            if number is None:
                raise value
            self._objects[number] = value


def _belong_to(worker: Worker) -> None:
    """Let this thread find its worker, as a task's does. Reading a persisted array needs that."""
    thread_state.execution_state = worker.execution_state


def show_batch(key: str, number: int) -> None:
    """A task that lasts as long as an actor's batch does, so that the dashboard shows that work."""
    if host := get_worker().state.actors.get(key):
        secede()
        host.await_batch(number)  # type: ignore[attr-defined]
