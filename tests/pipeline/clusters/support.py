"""Small settings, and looking at real processes, sockets and jobs."""

import subprocess
import time
from contextlib import contextmanager

import psutil
from distributed import Client, LocalCluster

PATIENCE = 90
"""Seconds after which a test that waits for something has hung."""
SLURM = "cluster: slurm\njobqueue:\n  slurm:\n    cores: 4\n    memory: 16GB\n"


def job(**entries):
    return {"cluster": "slurm", "jobqueue": {"slurm": {"cores": 1, "memory": "1GB", **entries}}}


@contextmanager
def threaded_cluster(workers, **options):
    """The client of a cluster that signcem did not start, with its workers in this process."""
    with (
        LocalCluster(
            n_workers=workers,
            processes=False,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def until(condition):
    """Wait for `condition()` to be true, and return its value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def listening_hosts(processes):
    return {
        connection.laddr.ip
        for process in processes
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }


def job_ids(config):
    """The queued and running jobs of a cluster that the `slurm` fixture describes."""
    command = ["squeue", "--noheader", "--format=%i %j"]
    rows = map(str.split, subprocess.check_output(command, text=True).splitlines())
    return [job for job, name in rows if name.startswith(config["jobqueue"]["slurm"]["name"])]
