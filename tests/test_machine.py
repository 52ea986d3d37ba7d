"""Trees laid out as the kernel shows them under each kind of manager."""

import os
from functools import partial

import pytest

from signcem import machine
from signcem.machine import machine_memory, usable_cores
from signcem.pipeline.clusters.config import LocalConfig, load_config

pytestmark = pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")

GB = 2**30
UNLIMITED = 9223372036854771712
V2 = "/ /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"


def v1(controllers, top="/"):
    return f"{top} /sys/fs/cgroup/{controllers} ro,nosuid - cgroup cgroup rw,{controllers}"


def lay_out(root, memberships, mounts, files):
    mounts = ["/ / rw - ext4 /dev/sda1 rw", *mounts]
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    texts["proc/self/cgroup"] = "\n".join(memberships)
    texts["proc/self/mountinfo"] = "\n".join(f"33 32 0:30 {mount}" for mount in mounts)
    for name, text in texts.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


MACHINES = {
    "docker, version 2": (
        ["0::/"],
        [V2],
        {"cpu.max": "150000 100000", "memory.max": 2 * GB},
        (1.5, 2 * GB),
    ),
    "docker, version 1, which mounts only its own group": (
        ["5:cpuset:/", "4:cpu,cpuacct:/docker/f00", "3:memory:/docker/f00"],
        [v1("cpuset"), v1("cpu,cpuacct", "/docker/f00"), v1("memory", "/docker/f00")],
        {
            "cpu,cpuacct/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/cpu.cfs_period_us": 50000,
            "memory/memory.limit_in_bytes": GB,
        },
        (3, GB),
    ),
    "kubernetes, version 1, with the limit on a pod that is not mounted": (
        ["3:memory:/kubepods/pod1/f00"],
        [v1("memory", "/kubepods/pod1/f00")],
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/memory.stat": f"cache 4096\nhierarchical_memory_limit {GB}\nrss 8192",
        },
        (None, GB),
    ),
    "systemd, with the tightest limits at different levels": (
        ["0::/user.slice/user-7.slice/run:1.scope"],
        [V2],
        {
            "user.slice/cpu.max": "200000 100000",
            "user.slice/memory.max": 8 * GB,
            "user.slice/user-7.slice/cpu.max": "max 100000",
            "user.slice/user-7.slice/memory.max": "max",
            "user.slice/user-7.slice/run:1.scope/cpu.max": "40000 10000",
            "user.slice/user-7.slice/run:1.scope/memory.max": 4 * GB,
            "user.slice/user-8.slice/memory.max": GB,
        },
        (2, 4 * GB),
    ),
    "slurm, version 1 beside an empty version 2": (
        ["4:memory:/slurm/job_9/step_0/task_0", "2:cpu:/", "1:name=systemd:/slurmd", "0::/slurmd"],
        [v1("memory"), v1("cpu"), "/ /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"],
        {
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/slurm/job_9/memory.limit_in_bytes": 3 * GB,
            "memory/slurm/job_9/step_0/task_0/memory.limit_in_bytes": UNLIMITED,
        },
        (None, 3 * GB),
    ),
    "paths that the kernel escapes": (
        [r"0::/a\x2db.slice/job"],
        [r"/a\134x2db.slice /sys/fs/cgroup/my\040groups rw - cgroup2 none rw"],
        {"my groups/job/memory.max": GB},
        (None, GB),
    ),
    "another group's mount": (["0::/mine"], ["/other" + V2[1:]], {"memory.max": GB}, (None, None)),
    "outside the namespace": (["0::/../mine"], [V2], {"memory.max": GB}, (None, None)),
    "nonsense": (["?", "0::/"], ["?", V2], {"cpu.max": "1 0", "memory.max": ""}, (None, None)),
}


@pytest.mark.parametrize("name", MACHINES)
def test_tightest_limits_are_found(tmp_path, name):
    *tree, limits = MACHINES[name]
    root = lay_out(tmp_path, *tree)
    assert (machine.cpu_quota(root), machine.memory_limit(root)) == limits


def test_system_without_cgroups_has_no_limits(tmp_path):
    assert (machine.cpu_quota(tmp_path), machine.memory_limit(tmp_path)) == (None, None)


@pytest.mark.parametrize(("quota", "cores"), [(10, 1), (100, 1), (150, 2), (10**6, 10**4)])
def test_threads_workers_and_memory_keep_to_the_limits(tmp_path, monkeypatch, quota, cores):
    files = {"job/cpu.max": f"{quota} 100", "job/memory.max": 2**20}
    root = lay_out(tmp_path, ["0::/job/step"], [V2], files)
    for reader in (machine.cpu_quota, machine.memory_limit):
        monkeypatch.setattr(machine, reader.__name__, partial(reader, root))
    cores = min(cores, len(os.sched_getaffinity(0)))
    assert (usable_cores(), load_config({}), machine_memory()) == (cores, LocalConfig(cores), 2**20)
