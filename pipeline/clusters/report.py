"""Dask's performance report."""

import os
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Client, performance_report

from ...numerics.errors import InputError, SigncemWarning


def report_path(report: str | os.PathLike[str] | None) -> Path | None:
    """Refuse, before the work, a path that could not be written after it."""
    if report is None:
        return None
    path = Path(report).expanduser().absolute()
    if path.is_dir():
        raise InputError(f"The report {path} is a directory. Name a file, such as report.html.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write the report {path}: there is no directory {path.parent}.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write the report {path}: permission denied.")
    return path


@contextmanager
def recording(client: Client, path: Path | None) -> Iterator[None]:
    """Save a report of the block's tasks to `path`, if there is one and the block succeeds."""
    if path is None:
        yield
        return
    report = performance_report(str(path), mode="inline")
    with client.as_current():  # the report takes no client, and ours is not the default
        client.sync(report.__aenter__)
    yield
    try:
        with client.as_current():
            client.sync(report.__aexit__, None, None, None, code=shlex.join(sys.argv))
    except (OSError, ImportError) as error:  # the work is done, and must not be lost for this
        warnings.warn(f"The report {path} was not saved: {error}", SigncemWarning, stacklevel=1)
