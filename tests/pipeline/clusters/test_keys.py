"""Who can connect to the clusters that we start on this machine."""

import os
import stat
import tempfile
import urllib.error
import urllib.request

import dask
import psutil
import pytest
from distributed import Client
from distributed.core import rpc

from signcem.pipeline.clusters.connection import connect, in_process
from signcem.pipeline.clusters.keys import new_key, security_of
from tests.samples import slow

from .support import PATIENCE

OPENERS = {"thread": in_process, "process": lambda **options: connect(workers=1, **options)}


async def identity(address, security):
    arguments = security.get_connection_args("client") if security else {}
    async with rpc(address, connection_args=arguments, timeout=0.3 if not security else 1) as peer:
        return (await peer.identity())["type"]


@pytest.mark.parametrize("kind", ["thread", slow("process")])
def test_scheduler_and_worker_admit_only_the_holders_of_their_key(kind):
    with OPENERS[kind](progress=False) as client:
        client.wait_for_workers(1, timeout=PATIENCE)
        stranger = security_of(new_key())
        stranger.tls_ca_file = client.security.tls_ca_file  # so that only the server can refuse
        for address in (client.scheduler.address, *client.nthreads()):
            assert client.sync(identity, address, client.security) in ("Scheduler", "Worker")
            with pytest.raises(OSError, match="before comm was established"):
                client.sync(identity, address.replace("tls", "tcp"), None)
            with pytest.raises(OSError, match="before comm was established"):
                client.sync(identity, address, stranger)


@pytest.mark.slow
def test_the_users_other_processes_find_the_key_and_nobody_else(python, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    program = (
        "import sys, signcem\n"
        "with signcem.connect(scheduler=sys.argv[1]) as c: print(c.submit(abs, -1).result())"
    )
    with connect(workers=1, progress=False) as client:
        other = python("-c", program, client.scheduler.address)
        assert other.communicate(timeout=PATIENCE)[0] == "1\n"
        (file,) = tmp_path.glob("*.pem")
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        worker = psutil.Process(client.submit(os.getpid).result())
        secret = client.security.tls_worker_key.splitlines()[1]
        assert secret not in f"{worker.cmdline()}{worker.environ()}"
    assert not file.exists()


def test_tls_false_opens_a_local_cluster():
    with (
        connect({"tls": False}, workers=1, progress=False) as client,
        Client(client.scheduler.address, set_as_default=False) as other,
    ):
        assert other.submit(abs, -1).result(timeout=PATIENCE) == 1


def test_dashboard_serves_no_route_that_acts():
    routes = {"distributed.scheduler.http.routes": ["distributed.http.scheduler.api"]}
    with dask.config.set(routes), in_process() as client:
        root = client.dashboard_link.removesuffix("status")
        for page in ("status", "info/main/workers.html", "statics/css/base.css"):
            urllib.request.urlopen(root + page).close()
        with pytest.raises(urllib.error.HTTPError, match="404") as refusal:
            urllib.request.urlopen(root + "api/v1")
        refusal.value.close()
