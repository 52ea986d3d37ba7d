"""The settings under which our own schedulers and workers run."""

import os
import sys

_MALLOC = {
    # glibc hands freed arrays back to the kernel, and the next task faults them in again.
    # 32 MiB is the largest threshold that every version accepts.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(512 * 2**20),
}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def dask_settings(*, profile: bool) -> dict[str, object]:
    """Dask's configuration. Its samplers compete with tasks for the GIL, so most are off."""
    return {
        "distributed.worker.profile.enabled": profile,
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.worker.memory.pause": False,  # with nothing to spill it would never resume
        "distributed.worker.http.routes": [],
        "distributed.nanny.pre-spawn-environ": _MALLOC,
    }


def worker_environment(*, profile: bool) -> dict[str, str]:
    """The variables that a worker process must start with."""
    settings = dask_settings(profile=profile)
    return {
        **_MALLOC,
        **_ONE_THREAD,
        **{_variable(key): repr(value) for key, value in settings.items()},
    }


def _variable(key: str) -> str:
    return "DASK_" + key.upper().replace(".", "__").replace("-", "_")


def child_environment() -> dict[str, str]:
    """Our own variables, and what makes a child interpreter import the modules that we do."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
