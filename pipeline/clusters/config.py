"""Read cluster.yaml, and check it before anything is submitted."""

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Scheduler

from ...machine import usable_cores
from ...numerics.errors import InputError
from . import checks
from .yaml_file import read_yaml

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]

_KEYS = ("cluster", "workers", "jobs", "tls", "jobqueue")
_KINDS = ("local", "slurm")
_LISTS = ("worker-extra-args", "job-script-prologue", "job-extra-directives", "job-directives-skip")
_PATHS = ("log-directory", "shared-temp-directory")
_RENAMED = {
    "project": "account",
    "extra": "worker-extra-args",
    "env-extra": "job-script-prologue",
    "job-extra": "job-extra-directives",
    "header-skip": "job-directives-skip",
    "job-name": "name",
}


@dataclass(frozen=True)
class LocalConfig:
    """Single-threaded worker processes on this machine."""

    workers: int


@dataclass(frozen=True)
class SlurmConfig:
    """Workers in SLURM jobs."""

    jobs: int
    tls: bool
    name: str
    thread_memory: int
    walltime: int | None
    """In seconds."""
    shared_directory: Path
    scheduler: dict[str, Any]
    """Arguments of `distributed.Scheduler`."""
    job: dict[str, Any]
    """Arguments of `dask_jobqueue.slurm.SLURMJob`."""


def load_config(source: ConfigSource) -> LocalConfig | SlurmConfig:
    """Check a cluster.yaml, or the same as a mapping. Raises `InputError`."""
    if isinstance(source, Mapping):
        return _parse(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cluster must be the path of a YAML file or a mapping, not {source!r}.")
    try:
        return _parse(read_yaml(Path(source).expanduser()))
    except OSError as error:
        raise InputError(f"Cannot read the cluster file {source}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _parse(document: object) -> LocalConfig | SlurmConfig:
    top = checks.section("the cluster's settings", document, _KEYS)
    if "cluster" not in top and top.keys() - {"workers"}:
        raise InputError("The key 'cluster' is missing. Add `cluster: slurm` or `cluster: local`.")
    kind = str(top.get("cluster", "local")).lower()
    if kind not in _KINDS:
        raise InputError(f"Unknown cluster {kind!r}. {checks.suggestion(kind, _KINDS)}")
    if kind == "slurm":
        return _slurm(top)
    if "jobqueue" in top:
        _slurm_section(top)  # unused today, but a typo should not wait for the day it is
    return LocalConfig(checks.count(top.get("workers", usable_cores()), "workers"))


def _slurm(top: Mapping[str, Any]) -> SlurmConfig:
    job = _slurm_section(top)
    for key, example in (("cores", "4"), ("memory", "16GB")):
        if key not in job:
            raise InputError(f"jobqueue.slurm needs the {key} of one job: add `{key}: {example}`.")
    job["cores"] = cores = checks.count(job["cores"], "cores")
    job["processes"] = checks.count(job.get("processes", cores), "processes")
    if job["processes"] > cores:
        raise InputError(f"processes ({job['processes']}) must not exceed cores ({cores}).")
    if "job-cpu" in job:
        job["job-cpu"] = checks.count(job["job-cpu"], "job-cpu")
    if not isinstance(tls := top.get("tls", True), bool):
        raise InputError(f"tls must be true or false, not {tls!r}.")
    job |= {key: checks.words(key, job.get(key, [])) for key in _LISTS}
    job |= {key: _expanded(job[key]) for key in _PATHS if key in job}
    return SlurmConfig(
        jobs=checks.count(top.get("jobs", 1), "jobs"),
        tls=tls,
        name=str(job.pop("name", "dask-worker")),
        thread_memory=checks.memory_bytes(job["memory"]) // cores,
        walltime=checks.walltime_seconds(job.get("walltime", "UNLIMITED")),
        shared_directory=job.pop("shared-temp-directory", Path.cwd()),
        scheduler=_scheduler_options(job.pop("scheduler-options", None)),
        job=_as_arguments(job),
    )


def _slurm_section(top: Mapping[str, Any]) -> dict[str, Any]:
    """The file's `jobqueue.slurm`, laid over the site's settings in Dask's configuration."""
    from .slurm.jobqueue import DEFAULTS

    known = {*DEFAULTS["slurm"], *_RENAMED}
    systems = checks.section("jobqueue", top.get("jobqueue"), DEFAULTS)
    site = {key: dask.config.get(f"jobqueue.slurm.{key}", None) for key in known}
    own = checks.section("jobqueue.slurm", systems.get("slurm"), known)
    entries = [*((key, value) for key, value in site.items() if value), *own.items()]
    return {_RENAMED.get(key, key): value for key, value in entries}


def _scheduler_options(value: object) -> dict[str, Any]:
    known = [name.replace("_", "-") for name in inspect.signature(Scheduler).parameters]
    return _as_arguments(checks.section("scheduler-options", value, known))


def _as_arguments(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in entries.items()}


def _expanded(path: object) -> Path:
    return Path(os.path.expandvars(str(path))).expanduser().absolute()
