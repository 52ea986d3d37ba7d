"""Read cluster.yaml, and check it before anything is submitted.

Each failure names the key and the remedy.
"""

import difflib
import inspect
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import yaml
from dask.utils import parse_bytes
from distributed import Scheduler

from ...machine import usable_cores
from ...numerics.errors import InputError
from ...storage.files.formats.text.rows import text_encoding
from ..inputs.numbers import positive_integer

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
_WALLTIME = re.compile(r"(?:(?P<days>\d+)-)?(?P<clock>\d+(?::\d+){0,2})")
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
# Web pages and PDFs give no-break and wide spaces. Within a value, such as a path, they are meant.
_SPACES = "[ \u00a0\u2000-\u200a\u202f\u3000]+"
_LAYOUT = re.compile(rf"(?m)^{_SPACES}(?:-{_SPACES})?|(?<=:){_SPACES}|{_SPACES}(?=[:#\r]|$)")


@dataclass(frozen=True)
class LocalConfig:
    """Single-threaded worker processes on this machine."""

    workers: int
    tls: bool = True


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


def configure(cluster: ConfigSource | None, workers: int | None) -> LocalConfig | SlurmConfig:
    """The checked settings of `cluster`, in which `workers` overrides the file."""
    config = load_config({} if cluster is None else cluster)
    if workers is None:
        return config
    if isinstance(config, SlurmConfig):
        raise InputError("workers counts local processes. On SLURM, set jobs in the cluster file.")
    return load_config({"workers": workers, "tls": config.tls})


def load_config(source: ConfigSource) -> LocalConfig | SlurmConfig:
    """Check a cluster.yaml, or its settings as a mapping. Raises `InputError`."""
    if isinstance(source, Mapping):
        return _parse(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cluster must be the path of a YAML file or a mapping, not {source!r}.")
    try:
        return _parse(_read_yaml(Path(source).expanduser()))
    except OSError as error:
        raise InputError(f"Cannot read the cluster file {source}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _parse(document: object) -> LocalConfig | SlurmConfig:
    top = _section("the cluster's settings", document, _KEYS)
    if "cluster" not in top and top.keys() - {"workers", "tls"}:
        raise InputError("The key 'cluster' is missing. Add `cluster: slurm` or `cluster: local`.")
    kind = str(top.get("cluster", "local")).lower()
    if kind not in _KINDS:
        raise InputError(f"Unknown cluster {kind!r}. {_suggestion(kind, _KINDS)}")
    if kind == "slurm":
        return _slurm(top)
    if "jobqueue" in top:
        _slurm_section(top)  # unused today, but a typo should not wait for the day it is
    return LocalConfig(_count(top.get("workers", usable_cores()), "workers"), _tls(top))


def _tls(top: Mapping[str, Any]) -> bool:
    if not isinstance(tls := top.get("tls", True), bool):
        raise InputError(f"tls must be true or false, not {tls!r}.")
    return tls


def _slurm(top: Mapping[str, Any]) -> SlurmConfig:
    job = _slurm_section(top)
    for key, example in (("cores", "4"), ("memory", "16GB")):
        if key not in job:
            raise InputError(f"jobqueue.slurm needs the {key} of one job: add `{key}: {example}`.")
    job["cores"] = cores = _count(job["cores"], "cores")
    job["processes"] = _count(job.get("processes", cores), "processes")
    if job["processes"] > cores:
        raise InputError(f"processes ({job['processes']}) must not exceed cores ({cores}).")
    if "job-cpu" in job:
        job["job-cpu"] = _count(job["job-cpu"], "job-cpu")
    job |= {key: _words(key, job.get(key, [])) for key in _LISTS}
    job |= {key: _expanded(job[key]) for key in _PATHS if key in job}
    return SlurmConfig(
        jobs=_count(top.get("jobs", 1), "jobs"),
        tls=_tls(top),
        name=str(job.pop("name", "dask-worker")),
        thread_memory=_memory_bytes(job["memory"]) // cores,
        walltime=_walltime_seconds(job.get("walltime", "UNLIMITED")),
        shared_directory=job.pop("shared-temp-directory", Path.cwd()),
        scheduler=_scheduler_options(job.pop("scheduler-options", None)),
        job=_as_arguments(job),
    )


def _slurm_section(top: Mapping[str, Any]) -> dict[str, Any]:
    """The file's `jobqueue.slurm`, laid over the site's settings in Dask's configuration."""
    from .slurm.jobscript import DEFAULTS

    known = {*DEFAULTS["slurm"], *_RENAMED}
    systems = _section("jobqueue", top.get("jobqueue"), DEFAULTS)
    site = {key: dask.config.get(f"jobqueue.slurm.{key}", None) for key in known}
    own = _section("jobqueue.slurm", systems.get("slurm"), known)
    entries = [*((key, value) for key, value in site.items() if value), *own.items()]
    return {_RENAMED.get(key, key): value for key, value in entries}


def _scheduler_options(value: object) -> dict[str, Any]:
    known = [name.replace("_", "-") for name in inspect.signature(Scheduler).parameters]
    return _as_arguments(_section("scheduler-options", value, known))


def _as_arguments(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in entries.items()}


def _expanded(path: object) -> Path:
    return Path(os.path.expandvars(str(path))).expanduser().absolute()


def _section(name: str, value: object, known: Collection[str]) -> dict[str, Any]:
    """The entries that are not null, under keys in lower case. As in Dask, `_` stands for `-`."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must hold `key: value` lines, not {value!r}.")
    entries = {str(key).lower().replace("_", "-"): entry for key, entry in value.items()}
    for key in entries:
        if key not in known:
            raise InputError(f"Unknown key {key!r} in {name}. {_suggestion(key, known)}")
    return {key: entry for key, entry in entries.items() if entry is not None}


def _suggestion(word: str, known: Collection[str]) -> str:
    """The nearest of `known` to a mistyped word, or else all of them."""
    if close := difflib.get_close_matches(word.lower(), known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {', '.join(sorted(known))}."


def _count(value: object, name: str) -> int:
    """A whole number of at least 1, in quotes or not."""
    quoted = isinstance(value, str) and value.isdecimal()
    return positive_integer(int(str(value)) if quoted else value, name)


def _words(name: str, value: object) -> list[str]:
    """A list of strings; YAML's numbers among them are turned back into text."""
    if not isinstance(value, list | tuple) or not all(
        isinstance(word, str | int | float) for word in value
    ):
        raise InputError(f'{name} must be a list of strings, as in ["a", "b"], not {value!r}.')
    return [str(word) for word in value]


def _memory_bytes(value: object) -> int:
    """The bytes in a size such as `16GB`."""
    if not isinstance(value, str) or not value[-1:].isalpha():
        raise InputError(f"memory needs a unit, as in 16GB, but is {value!r}.")
    try:
        size = parse_bytes(value)
    except ValueError:
        size = 0
    if size <= 0:
        raise InputError(f"memory must be a size such as 16GB, not {value!r}.")
    return size


def _walltime_seconds(value: object) -> int | None:
    """The seconds in any of SLURM's time formats, or None for no limit.

    A number is refused: other YAML readers make 43200 of 12:00:00, and SLURM reads minutes.
    """
    if isinstance(value, str) and value.upper() in ("UNLIMITED", "INFINITE"):
        return None
    if not isinstance(value, str) or not (match := _WALLTIME.fullmatch(value)):
        raise InputError(f'walltime must be text such as "12:00:00" or "2-00", not {value!r}.')
    clock = [int(field) for field in match["clock"].split(":")]
    units = (3600, 60, 1) if match["days"] or len(clock) == 3 else (60, 1)
    seconds = sum(field * unit for field, unit in zip(clock, units, strict=False))
    return 86400 * int(match["days"] or 0) + seconds or None


def _read_yaml(path: Path) -> object:
    """A YAML file's contents, as editors save it and as people paste it.

    A file does not say its code page, so text that is not Unicode may stand only in comments.
    """
    data = path.read_bytes()
    text = data.decode(text_encoding(data), errors="replace").rstrip("\x1a")  # DOS's end of file
    text = _LAYOUT.sub(lambda spaces: re.sub("[^-]", " ", spaces[0]), text)
    try:
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        reason = str(error).replace('in "<unicode string>",', "at")
        raise InputError(f"It is not valid YAML: {reason}") from None


class _Loader(yaml.SafeLoader):
    """PyYAML's safe loader, made to take or explain the usual mistakes of a typed file."""

    def scan_to_next_token(self) -> None:
        """Skip a tab after a key or a value, which YAML allows and PyYAML refuses."""
        super().scan_to_next_token()
        while self.peek() == "\t":
            before, after = self.buffer[: self.pointer], self.buffer[self.pointer :]
            if re.search(r"(\A|[\r\n]) *\Z", before) and re.match(r"[ \t]*[^\s#\0]", after):
                raise InputError(f"Line {self.line + 1} is indented with a tab. Use spaces.")
            self.forward()
            super().scan_to_next_token()

    def construct_scalar(self, node: yaml.ScalarNode | yaml.MappingNode) -> str:
        text, line = str(super().construct_scalar(node)), node.start_mark.line + 1
        if _UNDECODED in text:
            raise InputError(f"Line {line} is not UTF-8: {text!r}. Save the file as UTF-8.")
        if text.startswith(tuple("“”„‘’")):
            raise InputError(f'Line {line} has curly quotes: {text}. Use straight ones, as in "a".')
        return text

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        """Keep `walltime` as it was typed: YAML would read 12:00:00 as a number in base 60."""
        super().flatten_mapping(node)
        for key, value in node.value:
            if str(key.value).lower() == "walltime" and value.tag == "tag:yaml.org,2002:int":
                value.tag = self.DEFAULT_SCALAR_TAG
