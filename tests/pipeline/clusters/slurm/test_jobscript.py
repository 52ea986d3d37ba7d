import re
from pathlib import Path

import dask
import pytest

from signcem.pipeline.clusters.slurm.directives import overruled
from signcem.pipeline.clusters.slurm.jobscript import job_script

from ..support import SLURM


def script_of(config):
    options = {"address": "tls://127.0.0.1:1", "tls": [], "logs": Path("logs"), "profile": False}
    return job_script(config, "signcem0", **options)


@pytest.mark.parametrize(
    ("typed", "seconds"),
    [
        ("12:00:00", 12 * 3600),
        ('"12:00:00"', 12 * 3600),
        ("01:30:00", 5400),
        ("30:15", 1815),
        ("90", 5400),
        ("2-00", 2 * 86400),
        ("1-02:03", 86400 + 7380),
    ],
)
def test_walltime_means_what_slurm_reads_and_workers_retire_before_it(load, typed, seconds):
    config = load(f"{SLURM}    walltime: {typed}")
    script = script_of(config)
    lifetime, stagger = re.search(r"--lifetime (\d+)s --lifetime-stagger (\d+)s", script).groups()
    assert config.walltime == seconds
    assert f"#SBATCH -t {typed.strip(chr(34))}\n" in script
    assert 0.8 * seconds < int(lifetime) + int(stagger) < seconds


@pytest.mark.parametrize("typed", ["UNLIMITED", "0"])
def test_workers_without_a_walltime_never_retire(load, typed):
    assert "--lifetime" not in script_of(load(f"{SLURM}    walltime: {typed}"))


def test_file_is_laid_over_the_sites_settings(load):
    load(SLURM)  # brings in dask-jobqueue's defaults
    with dask.config.set({"jobqueue.slurm.account": "physics", "jobqueue.slurm.queue": "long"}):
        script = script_of(load(f"{SLURM}    queue: debug\n    job_extra: [--qos=low]"))
    assert {"#SBATCH -A physics", "#SBATCH -p debug", "#SBATCH --qos=low"} <= {*script.split("\n")}


@pytest.mark.parametrize(
    ("variable", "value", "ignored"),
    [
        ("SBATCH_PARTITION", "long", True),
        ("SBATCH_PARTITION", "debug", False),
        ("SBATCH_MEM_PER_CPU", "1G", True),
        ("SBATCH_QOS", "high", True),
        ("SLURM_CLUSTERS", "near", True),
        ("SBATCH_WAIT", "1", True),
        ("SBATCH_ACCOUNT", "physics", False),
    ],
)
def test_only_variables_that_contradict_are_overruled(load, monkeypatch, variable, value, ignored):
    monkeypatch.setenv(variable, value)
    config = load(f"{SLURM}    queue: debug\n    job_extra: [--hold --qos=low, -Mfar]")
    assert (variable in overruled(script_of(config))) == ignored
