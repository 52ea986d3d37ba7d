"""The batch script of one job, written by dask-jobqueue, and the TLS keys that it names.

dask-jobqueue writes keys only as part of a `SLURMCluster`, and does not quote their paths.
"""

import math
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Security

from ..config import SlurmConfig
from ..scheduler import LOOPBACK, worker_environment


@contextmanager
def _handlers_kept() -> Iterator[None]:
    """Ignore this thread's calls of `signal.signal`.

    Importing dask-jobqueue 0.9.0 installs a handler that turns Ctrl-C into a silent exit with
    status 0, and so fails off the main thread: https://github.com/dask/dask-jobqueue/issues/696
    """
    install, importer = signal.signal, threading.get_ident()

    def guarded(signalnum: int, handler: Any) -> Any:
        return None if threading.get_ident() == importer else install(signalnum, handler)

    signal.signal = guarded
    try:
        yield
    finally:
        signal.signal = install


with _handlers_kept():
    from dask_jobqueue.slurm import SLURMJob

DEFAULTS: dict[str, dict[str, Any]] = dask.config.merge(*dask.config.defaults)["jobqueue"]
"""The keys and default values of each batch system."""


def job_script(
    config: SlurmConfig,
    name: str,
    *,
    address: str,
    tls: Sequence[str],
    logs: Path,
    profile: bool,
) -> str:
    """A script whose workers are called `name`, and whose stderr is `logs/*-JOBID.err`.

    In each list ours come first, so that the user's entries override them.
    """
    environment = worker_environment(profile=profile)
    ours = {
        "job_extra_directives": [] if "log_directory" in config.job else [f'-o "{logs}/j-%j.err"'],
        "job_script_prologue": [f"export {k}={shlex.quote(v)}" for k, v in environment.items()],
        "worker_extra_args": [
            *("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"),
            *lifetime_arguments(config.walltime),
            *map(shlex.quote, tls),
        ],
    }
    arguments = {"python": shlex.quote(sys.executable), **config.job}
    arguments |= {key: [*entries, *config.job[key]] for key, entries in ours.items()}
    job: Any = SLURMJob(address, name=name, **arguments)  # type: ignore[no-untyped-call]
    return str(job.job_script())


def write_worker_keys(security: Security, directory: Path) -> list[str]:
    """Write the workers' keys for the user's eyes only; return the arguments that name them."""
    config = security.get_tls_config_for_role("worker")
    arguments = []
    for role in ("ca_file", "cert", "key"):
        path = directory / f"{role}.pem"
        path.touch(mode=0o600, exist_ok=False)
        path.write_text(config[role])
        arguments += [f"--tls-{role.replace('_', '-')}", str(path)]
    return arguments


def lifetime_arguments(walltime: int | None) -> list[str]:
    """Retire workers before SLURM kills them, one by one, so that they can hand results on."""
    if walltime is None:
        return []
    granted = 60 * math.ceil(walltime / 60)  # SLURM rounds up to whole minutes
    reserve = min(max(granted // 10, 21), 600)
    return ["--lifetime", f"{granted - reserve}s", "--lifetime-stagger", f"{reserve // 3}s"]
