import os
import shutil
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from signcem.pipeline.clusters.config import load_config

from .support import job_ids, threaded_cluster


@pytest.fixture
def load(tmp_path):
    def load(text):
        path = tmp_path / "cluster.yaml"
        path.write_text(text, "utf-8")
        return load_config(path)

    return load


@pytest.fixture
def store(tmp_path):
    """As much of a store as the check of the workers looks at."""
    (tmp_path / "zarr.json").touch()
    return tmp_path


@pytest.fixture
def users_client():
    """A client that signcem did not start, of a scheduler that has no workers yet."""
    with threaded_cluster(0) as client:
        yield client


@pytest.fixture
def python(tmp_path):
    """Starts Python with the given arguments, and kills it after the test."""
    processes = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, *map(str, arguments)]
        processes.append(subprocess.Popen(command, cwd=tmp_path, **pipes, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def slurm(tmp_path):
    """Settings for the test SLURM. Afterwards no job and no key may be left."""
    if not (os.environ.get("SLURM_CONF") and shutil.which("sbatch")):
        pytest.skip("needs sbatch, and SLURM_CONF set to a one-node test cluster")
    shared = Path(tmp_path, "shared dir")
    shared.mkdir()
    job = {
        "name": f"test-{uuid.uuid4().hex[:8]}",
        "cores": 1,
        "memory": "2GB",
        "walltime": "00:05:00",
        "shared-temp-directory": str(shared),
        "scheduler-options": {"host": "127.0.0.1"},
        "worker-extra-args": ["--host", "127.0.0.1"],
    }
    config = {"cluster": "slurm", "jobs": 1, "jobqueue": {"slurm": job}}
    yield config
    assert job_ids(config) == []
    assert list(shared.iterdir()) == []
