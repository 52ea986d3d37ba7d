"""Builds through the command line, disturbed and not. All must end in the same solution."""

import json
import signal
import subprocess

import numpy as np
import psutil
import pytest
import yaml

import signcem
from signcem.pipeline.cli import main

from .support import PATIENCE, is_alive, job_ids, until

pytestmark = pytest.mark.slow

PROBLEM = ["random", "--size=72", "--coarse=12", "--layers=1", "--tile=2", "--json"]
ELEMENTS, TILES = 12**2, 6**2
PROGRAM = "import sys; from signcem.pipeline.cli import main; sys.exit(main())"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    store = tmp_path_factory.mktemp("undisturbed") / "basis.zarr"
    assert main(["build", *PROBLEM, "--quiet", f"--store={store}"]) == 0
    return signcem.open_basis(store).solve(1.0).u


class Builds:
    """Runs the command line as a process, on one store."""

    def __init__(self, python, folder, expected):
        self.python, self.folder, self.expected = python, folder, expected
        self.store = folder / "basis.zarr"

    def start(self, *options, command="build"):
        # A shell starts background jobs, such as CI's, with SIGINT ignored.
        program = f"import signal; signal.signal(2, signal.default_int_handler); {PROGRAM}"
        return self.python("-c", program, command, *PROBLEM, f"--store={self.store}", *options)

    def midway(self, *options):
        """A build that has finished some of its tiles."""
        process = self.start("--quiet", *options)
        until(lambda: self.tiles() >= 3 or process.poll() is not None)
        assert process.poll() is None, process.communicate()
        return process

    def tiles(self):
        return len(list(self.store.glob("columns/c.*[0-9]")))

    def finish(self, process):
        """Check a build's solution, and return its results and its stderr."""
        out, err = process.communicate(timeout=PATIENCE)
        assert process.returncode == 0, err
        self.check()
        return json.loads(out), err

    def check(self):
        solution = signcem.open_basis(self.store).solve(1.0).u
        np.testing.assert_allclose(solution, self.expected, atol=1e-10 * abs(self.expected).max())

    def on(self, config):
        path = self.folder / "cluster.yaml"
        path.write_text(yaml.safe_dump(config))
        return f"--cluster={path}"


@pytest.fixture
def builds(python, tmp_path, undisturbed):
    return Builds(python, tmp_path, undisturbed)


def test_run_from_the_shipped_file_saves_a_report(builds, pytestconfig, tmp_path):
    shipped = pytestconfig.rootpath / "cluster.yaml"
    options = [f"--cluster={shipped}", "--workers=2", "--report=report.html"]
    _, err = builds.finish(builds.start(*options, command="run"))
    report = (tmp_path / "report.html").read_text()
    assert "Dashboard: http://127.0.0.1:" in err
    assert all(f'"{task}' in report for task in ("modes", "basis", "coarse", "reduce", "open-"))


def test_build_on_a_running_scheduler(builds, users_client):
    users_client.cluster.scale(1)
    builds.finish(builds.start(f"--scheduler={users_client.scheduler.address}"))
    assert users_client.cluster.scheduler.n_tasks >= 4 * TILES
    assert users_client.submit(abs, -1).result() == 1


def test_only_local_worker_is_killed_midway(builds):
    process = builds.midway("--workers=1")
    (worker,) = psutil.Process(process.pid).children()
    worker.kill()
    assert builds.tiles() < TILES
    _, err = builds.finish(process)
    assert "Traceback" not in err


@pytest.mark.parametrize(
    ("where", "number"),
    [
        ("local", signal.SIGINT),
        ("local", signal.SIGTERM),
        pytest.param("slurm", signal.SIGINT, marks=pytest.mark.slurm),
        pytest.param("slurm", signal.SIGTERM, marks=pytest.mark.slurm),
    ],
)
def test_interrupted_build_leaves_nothing_and_is_finished_here(builds, request, cli, where, number):
    config = request.getfixturevalue("slurm") if where == "slurm" else {"workers": 2}
    process = builds.midway(builds.on(config))
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    assert process.wait(PATIENCE) == 128 + number
    assert not any(map(is_alive, children))
    assert where == "local" or job_ids(config) == []
    assert "Traceback" not in process.stderr.read()

    results = json.loads(cli(f"build {' '.join(PROBLEM)} --quiet --store=basis.zarr").out)
    builds.check()
    assert 0 < results["reused"] < ELEMENTS


@pytest.mark.slurm
def test_build_on_slurm(builds, slurm):
    slurm["jobs"] = 2
    results, err = builds.finish(builds.start(builds.on(slurm)))
    assert results["computed"] == ELEMENTS
    assert "ssh -N -L" in err


@pytest.mark.slurm
def test_only_job_is_cancelled_midway(builds, slurm):
    process = builds.midway(builds.on(slurm))
    (job,) = job_ids(slurm)
    subprocess.run(["scancel", job], check=True)
    until(lambda: job not in job_ids(slurm))
    assert builds.tiles() < TILES
    builds.finish(process)


@pytest.mark.slurm
def test_a_build_outlasts_many_short_jobs(builds, slurm):
    slurm["jobqueue"]["slurm"]["worker-extra-args"] += ["--lifetime=4s", "--lifetime-stagger=0s"]
    builds.finish(builds.start(builds.on(slurm)))


@pytest.mark.slurm
def test_rejected_job_ends_the_command_with_its_cause(builds, slurm):
    slurm["jobqueue"]["slurm"]["queue"] = "nonesuch"
    process = builds.start("--quiet", builds.on(slurm))
    _, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 1
    assert "signcem: error: sbatch failed" in err
    assert "Traceback" not in err
