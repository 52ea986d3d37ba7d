import json
import os
import re
import stat
import subprocess
import threading
from pathlib import Path

import psutil
import pytest
from distributed import Client

from signcem.numerics.errors import ClusterError, InputError
from signcem.pipeline.clusters.connection import connect
from signcem.pipeline.clusters.execution import resources_of
from signcem.pipeline.clusters.watch import completed

from ..support import PATIENCE, job_ids, listening_hosts, until

pytestmark = pytest.mark.slurm


def job_of(config):
    return config["jobqueue"]["slurm"]


def run_one(client, store):
    task = client.submit(lambda: os.environ["SLURM_JOB_ID"], pure=False)
    (future,) = completed(client, [task], store=store)
    return future.result()


def test_workers_talk_tls_with_private_keys_and_listen_on_loopback(slurm, store, capfd):
    job_of(slurm).update(cores=2, processes=2)
    with connect(slurm) as client:
        assert [run_one(client, store)] == job_ids(slurm)
        client.wait_for_workers(2, timeout=PATIENCE)
        assert all(address.startswith("tls://") for address in client.nthreads())

        (private,) = Path(job_of(slurm)["shared-temp-directory"]).iterdir()
        modes = [stat.S_IMODE(path.stat().st_mode) for path in (private, *private.glob("*.pem"))]
        assert modes == [0o700, 0o600, 0o600, 0o600]
        with pytest.raises(OSError, match=r"Timed out|closed"):
            Client(client.scheduler.address.replace("tls", "tcp"), timeout=0.3)

        spills = client.run(lambda dask_worker: hasattr(dask_worker.data, "disk"))
        assert list(spills.values()) == [False, False]

        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        nannies = workers[0].parent()
        assert listening_hosts([psutil.Process(), nannies, *workers]) == {"127.0.0.1"}
        assert int(workers[0].environ()["MALLOC_TRIM_THRESHOLD_"]) > 50 * 2**20
    assert re.search(
        r"127.0.0.1:(\d+)/status\n.*ssh -N -L \1:127.0.0.1:\1 ", capfd.readouterr().err
    )


def test_queued_jobs_are_reported_and_their_memory_is_known(slurm, store, capfd):
    def release_when_told():
        until(lambda: "queue: 1 of 1 (JobHeldUser)" in capfd.readouterr().err)
        subprocess.run(["scontrol", "release", *job_ids(slurm)], check=True)

    slurm["tls"] = False
    job_of(slurm).update({"cores": 2, "processes": 1, "job-extra-directives": ["--hold"]})
    with connect(slurm, progress=False) as client:
        assert resources_of(client).memory == 10**9
        threading.Thread(target=release_when_told).start()
        assert [run_one(client, store)] == job_ids(slurm)
        assert client.scheduler.address.startswith("tcp://")


def test_job_whose_workers_retire_is_replaced(slurm, store):
    job_of(slurm)["worker-extra-args"] += ["--lifetime", "2s", "--lifetime-stagger", "0s"]
    with connect(slurm, progress=False) as client:
        (first,) = job_ids(slurm)
        until(lambda: first not in job_ids(slurm))
        assert run_one(client, store) != first


def test_rejected_job_is_a_cluster_error(slurm):
    job_of(slurm)["queue"] = "nonesuch"
    with (
        pytest.raises(ClusterError, match=r"(?s)invalid partition.*#SBATCH -p nonesuch"),
        connect(slurm, progress=False),
    ):
        pytest.fail("connected")


def test_missing_sbatch_is_a_cluster_error(slurm, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(tmp_path))
        with pytest.raises(ClusterError, match="sbatch is not on the PATH"), connect(slurm):
            pytest.fail("connected")


def test_directory_for_the_keys_that_cannot_be_made_is_named(slurm, store):
    job_of(slurm)["shared-temp-directory"] = str(store / "zarr.json")
    with pytest.raises(InputError, match="shared-temp-directory"), connect(slurm, progress=False):
        pytest.fail("connected")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"python": "/no/python"}, "/no/python: No such file"),
        ({"python": "/no/python", "log-directory": "logs"}, "/no/python: No such file"),
        ({"job-extra-directives": ["-o /no/directory/log"]}, "left no log"),
    ],
)
def test_jobs_that_die_at_start_are_a_cluster_error(slurm, store, monkeypatch, settings, message):
    monkeypatch.chdir(store)
    slurm["jobs"] = 3
    job_of(slurm).update(settings)
    with pytest.raises(ClusterError, match=message), connect(slurm, progress=False) as client:
        run_one(client, store)


def test_queued_jobs_and_keys_do_not_outlive_a_killed_parent(slurm, python):
    job_of(slurm)["job-extra-directives"] = ["--hold"]
    program = (
        "import json, sys; from signcem import connect\n"
        "with connect(json.loads(sys.argv[1]), progress=False): print(flush=True); input()"
    )
    process = python("-c", program, json.dumps(slurm), stdin=subprocess.PIPE)
    process.stdout.readline()
    assert len(job_ids(slurm)) == 1
    process.kill()
    process.communicate(timeout=PATIENCE)  # the janitor holds the pipes until it has swept
    assert job_ids(slurm) == []
