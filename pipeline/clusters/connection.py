"""Start or reach a cluster for the length of a `with` block."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client

from .config import load_config
from .console import quiet_logs, say
from .local import local_cluster
from .report import recording, report_path
from .scheduler import ON_LOOPBACK, serve
from .signals import exit_on_termination


@contextmanager
def connect(
    cluster: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    report: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Iterator[Client]:
    """Yield the client of a cluster."""
    path = report_path(report)
    config = load_config({"workers": workers})
    opening = local_cluster(config.workers, dashboard=progress, profile=path is not None)
    with _session(opening, path, progress) as client:
        yield client


@contextmanager
def in_process(
    *, progress: bool = True, report: str | os.PathLike[str] | None = None
) -> Iterator[Client]:
    """Like `connect`, with one worker on a thread of this process: for small problems."""
    path = report_path(report)
    opening = serve(ON_LOOPBACK, dashboard=progress, profile=path is not None, worker=True)
    with _session(opening, path, progress) as client:
        yield client


@contextmanager
def _session(
    opening: AbstractContextManager[Client], report: Path | None, progress: bool
) -> Iterator[Client]:
    with exit_on_termination(), quiet_logs(), opening as client, recording(client, report):
        if progress:
            say(f"Dashboard: {client.dashboard_link}")
        yield client
