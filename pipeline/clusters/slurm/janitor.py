"""A process that cancels a cluster's jobs and deletes its keys when its parent is done.

It waits on a pipe from the parent, so it also acts after SIGKILL or a second Ctrl-C, which no
`finally` block survives, nor the exit handlers by which dask-jobqueue cancels its jobs.
"""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ....numerics.errors import ClusterError
from ..pool import BusyError
from ..scheduler import child_environment
from . import commands

_CLUSTER = "cluster="
_PATIENCE = 15
"""Seconds to wait for cancelled jobs to leave the queue, or for SLURM to answer."""


@contextmanager
def swept(job_name: str, directory: Path) -> Iterator[Callable[[str], None]]:
    """After the block, no job is called `job_name`, and `directory` is gone.

    This holds on each cluster whose name is given to the function that is yielded.
    """
    program = f"from {__name__} import main; main()"
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", program, job_name, directory],
        stdin=subprocess.PIPE,
        bufsize=0,
        env=child_environment(),
        start_new_session=True,
    )

    def sweep_too(cluster: str) -> None:
        assert process.stdin is not None
        process.stdin.write(f"{_CLUSTER}{cluster}\n".encode())

    try:
        yield sweep_too
    finally:
        process.communicate(b"\n")


def main() -> None:
    """Note the clusters that stdin names, and sweep once it yields another line or closes."""
    job_name, directory = sys.argv[1:]
    clusters = []
    while (line := sys.stdin.readline().strip()).startswith(_CLUSTER):
        clusters.append(line.removeprefix(_CLUSTER))
    try:
        for cluster in clusters:
            try:
                _cancel(job_name, cluster)
            except ClusterError as error:
                options = f"--name={job_name}" + (f" --clusters={cluster}" if cluster else "")
                print(f"{error}\nEnd the jobs with `scancel {options}`.", file=sys.stderr)
    finally:
        shutil.rmtree(directory, ignore_errors=True)


def _cancel(job_name: str, cluster: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    pause = 0.05
    while True:
        overdue = time.monotonic() > deadline
        try:
            commands.cancel(job_name, cluster)  # each time, for an sbatch that was under way
            if overdue or not commands.queue(job_name, cluster):
                return
        except BusyError:
            if overdue:
                raise
        time.sleep(pause := min(2 * pause, 2))
