"""The program of a local worker process: `python -m signcem.pipeline.clusters.worker NAME`.

It runs Dask's `Worker`. The command `dask worker` does too, but does not end with its parent
while it is in a task.
"""

import asyncio
import gc
import os
import sys
import threading

from distributed import Worker

from .scheduler import LOCAL_WORKER, quiet_logs


async def _work(address: str, name: str) -> None:
    worker = await Worker(address, name=name, **LOCAL_WORKER)
    await worker.finished()


def _exit_with_parent() -> None:
    """Exit when stdin closes, as it does however the parent ends."""
    while os.read(sys.stdin.fileno(), 1024):
        pass
    os._exit(0)


def main() -> None:
    """Wait for the scheduler's address on stdin, then work until stdin closes."""
    if address := sys.stdin.readline().strip():
        threading.Thread(target=_exit_with_parent, daemon=True).start()
        gc.freeze()  # spare each later collection the walk over the imported modules
        with quiet_logs():
            asyncio.run(_work(address, name=sys.argv[1]))


if __name__ == "__main__":
    main()
