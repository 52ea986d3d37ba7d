"""SLURM's commands. The jobs of one run have a name in common that no other job has.

dask-jobqueue's `SLURMJob` never asks `squeue`, and cancels by id, which misses a job whose
`sbatch` was interrupted.
"""

import os
import re
import shutil
import subprocess
from typing import NamedTuple

from ....numerics.errors import ClusterError
from ..pool import BusyError
from .directives import options_of, overruled

HOME = ""
"""The cluster that SLURM's commands address when they are given none."""

_TIMEOUT = 120
_TRANSIENT = re.compile(
    r"timed out|unable to contact slurm controller|temporarily|try again|standby mode"
    r"|zero bytes were transmitted|communication \w+ failure|unexpected message received"
    r"|connection (refused|reset)|rate limit|\bretry",
    re.IGNORECASE,
)


class Job(NamedTuple):
    """A job's id, and the cluster on which that id holds."""

    id: str
    cluster: str


class Queued(NamedTuple):
    """A job's line in `squeue`."""

    state: str
    reason: str


def require_slurm() -> None:
    """Raise `ClusterError` unless SLURM's commands are on the PATH."""
    for command in ("sbatch", "squeue", "scancel"):
        if shutil.which(command) is None:
            raise ClusterError(
                f"{command} is not on the PATH. Run on a login node of the SLURM cluster, "
                "or set `cluster: local`."
            )


def destinations(script: str) -> list[str]:
    """The clusters to which `sbatch` may send a script, as far as that shows before it answers."""
    default = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS") or HOME
    return options_of(script).get("--clusters", default).split(",")


def submit(job_name: str, script: str) -> Job:
    """Submit a job. After a `BusyError` it may be in the queue all the same, or arrive later."""
    try:
        output = _run("sbatch", HOME, "--parsable", f"--job-name={job_name}", stdin=script)
    except BusyError:
        raise
    except ClusterError as error:
        header = "\n".join(line for line in script.splitlines() if line.startswith("#SBATCH"))
        raise ClusterError(
            f"{error}\nCorrect the settings under jobqueue.slurm. The job asked for:\n{header}"
        ) from None
    number, _, cluster = output.strip().rpartition("\n")[2].partition(";")
    return Job(number, cluster)


def queue(job_name: str, cluster: str) -> dict[Job, Queued]:
    """The jobs that have not ended."""
    options = ("--all", "--noheader", f"--name={job_name}", "--format=%i|%T|%r")
    lines = _run("squeue", cluster, *options).splitlines()
    rows = (line.split("|", 2) for line in lines if line.count("|") >= 2)
    return {Job(number, cluster): Queued(state, reason) for number, state, reason in rows}


def cancel(job_name: str, cluster: str, *ids: str) -> None:
    """Cancel the jobs, or those of them with these ids, whether they run or wait."""
    _run("scancel", cluster, f"--name={job_name}", *ids)


def nodes(cluster: str) -> set[tuple[str, str]]:
    """Each compute node's host name and address."""
    lines = _run("sinfo", cluster, "--all", "--noheader", "--Node", "--format=%n %o").splitlines()
    rows = (line.split() for line in lines if not line.startswith("CLUSTER:"))
    return {(row[0], row[1]) for row in rows if len(row) == 2}


def _run(program: str, cluster: str, *arguments: str, stdin: str = "") -> str:
    # A user's SQUEUE_STATES and its kin would hide jobs from us.
    hiding = ("SQUEUE_", "SCANCEL_", "SINFO_")
    env = {k: v for k, v in os.environ.items() if not k.startswith(hiding)}
    if program == "sbatch":
        for name in overruled(stdin):
            del env[name]
    command = [program, *([f"--clusters={cluster}"] if cluster else []), *arguments]
    try:
        result = subprocess.run(
            command, input=stdin, env=env, capture_output=True, text=True, timeout=_TIMEOUT
        )
    except subprocess.TimeoutExpired:
        raise BusyError(f"{program} failed: no answer in {_TIMEOUT} seconds") from None
    except OSError as error:
        raise ClusterError(f"{program} failed: {error}") from None
    if result.returncode:
        kind = BusyError if _TRANSIENT.search(result.stderr) else ClusterError
        raise kind(f"{program} failed: {result.stderr.strip()}")
    return result.stdout
