"""The program of a local worker process: `python -m signcem.pipeline.clusters.worker NAME`.

It runs Dask's `Worker`. The command `dask worker` does too, but does not end with its parent
while it is in a task.
"""

import asyncio
import gc
import json
import os
import sys
import threading
from pathlib import Path

from distributed import Worker

from .scheduler import local_worker, quiet_logs


async def _work(address: str, key: str | None, name: str) -> None:
    worker = await Worker(address, name=name, **local_worker(key))
    await worker.finished()


def _take_stdin() -> int:
    """Move the parent's pipe to a descriptor of its own, and leave the null device as stdin.

    On Windows, a library that looks at stdin as it loads, as SciPy's do, waits for any read of
    it to end: https://github.com/numpy/numpy/issues/24290
    """
    pipe = os.dup(sys.stdin.fileno())
    with Path(os.devnull).open("rb") as null:
        os.dup2(null.fileno(), sys.stdin.fileno())
    return pipe


def _exit_with_parent(pipe: int) -> None:
    """Exit when the pipe closes, as it does however the parent ends."""
    while os.read(pipe, 1024):
        pass
    os._exit(0)


def main() -> None:
    """Wait for the scheduler's address and key on stdin, then work until that pipe closes."""
    if introduction := sys.stdin.readline().strip():
        address, key = json.loads(introduction)
        threading.Thread(target=_exit_with_parent, args=[_take_stdin()], daemon=True).start()
        gc.freeze()  # spare each later collection the walk over the imported modules
        with quiet_logs():
            asyncio.run(_work(address, key, name=sys.argv[1]))


if __name__ == "__main__":
    main()
