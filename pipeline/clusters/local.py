"""Worker processes on this machine, as plain subprocesses.

Dask's two local clusters take over twice as long to start, and neither will do:

- `LocalCluster` runs a script that has no `__main__` guard again in each worker, and leaves
  `MKL_NUM_THREADS=1` and its kin in this process's environment.
- `SubprocessCluster` leaves its scheduler and workers running when this process is killed. It
  takes no environment for them, and refuses to run on Windows.
"""

import json
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from ...numerics.errors import ClusterError
from .config import LocalConfig
from .keys import new_key
from .pool import Pool
from .scheduler import OwnClient, child_environment, serve_locally, worker_environment


@contextmanager
def local_cluster(config: LocalConfig, *, dashboard: bool, profile: bool) -> Iterator[OwnClient]:
    """Yield the client of worker processes, which may still be starting."""
    pool = ProcessPool(config.workers, profile=profile)
    try:
        # The workers import while the scheduler starts. On this thread, Ctrl-C could come between
        # the start of a process and our note of it.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(pool.fill).result()
        key = new_key() if config.tls else None
        with serve_locally(key, dashboard=dashboard, profile=profile) as client:
            client.pool = pool
            with pool.maintained(client.server):
                pool.introduce(client.server.address, key)
                yield client
    finally:
        pool.kill()


class ProcessPool(Pool):
    """Processes that read the scheduler's address and key from stdin, and exit when it closes."""

    def __init__(self, size: int, *, profile: bool) -> None:
        super().__init__(size)
        self._introduction: str | None = None
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._launching = threading.Lock()
        self._environment = child_environment() | worker_environment(profile=profile)

    def introduce(self, address: str, key: str | None) -> None:
        """Give the scheduler's address and key to the processes, and to those that start later."""
        self._introduction = json.dumps([address, key])
        for process in list(self._processes.values()):
            self._send_introduction(process)

    def launch(self, name: str) -> None:
        with self._launching:
            if not self._closing:
                self._start(name)

    def _start(self, name: str) -> None:
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.worker", name],
                stdin=subprocess.PIPE,
                bufsize=0,
                env=self._environment,
                start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
            )
        except OSError as error:
            raise ClusterError(f"Cannot start a worker: {error}. Try fewer workers.") from error
        self._processes[name] = process
        self._send_introduction(process)

    def alive(self) -> set[str]:
        return {name for name, process in self._processes.items() if process.poll() is None}

    def autopsy(self, name: str) -> str:
        return (
            f"Worker processes keep ending as they start, the last with status "
            f"{self._processes[name].returncode}. Their own messages, if any, are above. "
            f"Check that {sys.executable} can import signcem, and that memory is free."
        )

    def kill(self) -> None:
        """Kill the processes. They hold nothing to save, since a chunk is written atomically."""
        self._closing = True
        with self._launching:  # a process that is starting is killed too
            processes = list(self._processes.values())
        for process in processes:
            process.kill()
        for process in processes:
            process.communicate()

    def _send_introduction(self, process: subprocess.Popen[bytes]) -> None:
        if self._introduction and process.stdin:
            with suppress(OSError):  # it has died, and will be replaced
                process.stdin.write(f"{self._introduction}\n".encode())
