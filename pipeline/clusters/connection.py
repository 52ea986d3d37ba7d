"""Start or reach a cluster for the length of a `with` block, and save its performance report."""

import getpass
import os
import shlex
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from types import FrameType

from distributed import Client, performance_report
from distributed.comm.addressing import parse_address, parse_host_port
from distributed.comm.registry import get_backend

from ...numerics.errors import ClusterError, InputError, SigncemWarning
from .config import ConfigSource, LocalConfig, SlurmConfig, configure
from .keys import find_key, new_key, security_of
from .local import local_cluster
from .scheduler import LOOPBACK, OwnClient, quiet_logs, serve_locally
from .watch import say

_TERMINATION = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


@contextmanager
def connect(
    cluster: ConfigSource | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    report: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Iterator[Client]:
    """Yield a `distributed.Client` to pass as `client=`, and end what was started for it.

    Args:
        cluster: The path of a cluster.yaml, or the same settings as a mapping.
        scheduler: The address of a scheduler that already runs. It is left running.
        workers: The number of local worker processes. The default is one per core.
        report: An HTML file for Dask's performance report, written if the block succeeds.
        progress: Whether to serve the dashboard and print its address to stderr.

    With neither `cluster` nor `scheduler`, the cluster is local::

        with signcem.connect(workers=4) as client:
            basis = signcem.build(sigma, "basis.zarr", client=client)
    """
    path = report_path(report)
    opening: AbstractContextManager[Client]
    if scheduler is not None:
        if cluster is not None or workers is not None:
            raise InputError("A running scheduler has its own workers: drop cluster and workers.")
        opening = _remote_cluster(scheduler, progress=progress)
    elif isinstance(config := configure(cluster, workers), LocalConfig):
        opening = local_cluster(config, dashboard=progress, profile=path is not None)
    else:
        from .slurm.jobs import slurm_cluster

        opening = slurm_cluster(config, dashboard=progress, profile=path is not None)
    tunnel = scheduler is None and isinstance(config, SlurmConfig)
    with _session(opening, path, progress=progress, tunnel=tunnel) as client:
        yield client


@contextmanager
def in_process(
    *, progress: bool = True, report: str | os.PathLike[str] | None = None
) -> Iterator[Client]:
    """Yield a client whose one worker is a thread of this process: for small problems."""
    path = report_path(report)
    opening = serve_locally(new_key(), dashboard=progress, profile=path is not None, worker=True)
    with _session(opening, path, progress=progress, tunnel=False) as client:
        yield client


@contextmanager
def _session(
    opening: AbstractContextManager[Client], report: Path | None, progress: bool, tunnel: bool
) -> Iterator[Client]:
    with _exit_on_termination(), quiet_logs(), opening as client, _recording(client, report):
        if progress:
            _announce(client, tunnel=tunnel)
        yield client


def _announce(client: Client, *, tunnel: bool) -> None:
    say(f"Dashboard: {client.dashboard_link}")
    if tunnel and isinstance(client, OwnClient):
        host, port = client.dashboard_address
        login = f"{getpass.getuser()}@{socket.gethostname()}"
        say(f"To reach it from your own machine: ssh -N -L {port}:{host}:{port} {login}")


@contextmanager
def _remote_cluster(address: str, *, progress: bool) -> Iterator[Client]:
    """Yield a client of the scheduler at `address`, and leave the scheduler running."""
    scheme, host, port = _parts_of(address)
    key = find_key(port) if scheme == "tls" and host in (LOOPBACK, "localhost") else None
    if progress:
        say(f"Connecting to {address}")
    try:
        client = Client(address, security=security_of(key), set_as_default=False)
    except (OSError, TypeError, RuntimeError) as error:  # the last two: TLS without keys
        raise ClusterError(
            f"Cannot reach a scheduler at {address}: {error}\nCheck that it runs there. "
            "For tls://, name the keys under distributed.comm.tls in Dask's configuration."
        ) from error
    try:
        yield client
    finally:
        with suppress(TimeoutError):  # a client whose scheduler is lost keeps trying to reach it
            client.close(timeout=2)


def _parts_of(address: str) -> tuple[str, str, int]:
    """The scheme, host and port of a scheduler's address."""
    try:
        scheme, location = parse_address(address)
        get_backend(scheme)
        return scheme, *parse_host_port(location)
    except (ValueError, TypeError):
        raise InputError(
            f"scheduler must be an address such as tcp://host:8786, not {address!r}."
        ) from None


def report_path(report: str | os.PathLike[str] | None) -> Path | None:
    """The report's absolute path, refused now if it could not be written after the work."""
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
def _recording(client: Client, path: Path | None) -> Iterator[None]:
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


@contextmanager
def _exit_on_termination() -> Iterator[None]:
    """Raise `SystemExit` on SIGTERM and SIGHUP, unless the program handles or ignores them."""
    in_main = threading.current_thread() is threading.main_thread()
    taken = [n for n in _TERMINATION if in_main and signal.getsignal(n) is signal.SIG_DFL]
    for number in taken:
        signal.signal(number, _exit)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _exit(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)
