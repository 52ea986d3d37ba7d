"""The time to a refined answer by the multiscale method, and where its memory goes."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
from distributed import Client

import signcem

from . import runs
from .measuring import PeakMemory, Row, isolated, timed

RELEASE = "SIGNCEM_RELEASE"  # the variable that names a checkout of the last release
_RUN = """
import json, sys, time, signcem
sigma = signcem.read_field(sys.argv[1], {0: -0.01, 255: 1.0})
signcem.run(sigma[:24, :24, :24], 1.0, progress=False)
start = time.perf_counter()
steps = signcem.run(sigma, 1.0, workers=json.loads(sys.argv[2]), progress=False).iterations
print(json.dumps([time.perf_counter() - start, steps]))
"""


def answer(_: Path | None) -> Iterator[Row]:
    baseline = runs.measured_baseline(1600)
    yield from _rows(1600, baseline, 1.25, None)
    first, second = isolated(_on_an_open_basis, 1600)
    detail = f"{second:.3g} s against {baseline['seconds']:.3g} s; the first took {first:.3g} s"
    yield Row("A second refined solve, 1600²", detail, second / baseline["seconds"], "×", 0.3)


def large_answer(_: Path | None) -> Iterator[Row]:
    yield from _rows(3200, runs.measured_baseline(3200), 0.75, 0.5)


def release(scan: Path | None) -> Iterator[Row]:
    """Needs a scan, and the last release."""
    if scan is None or RELEASE not in os.environ:
        return
    old = {**os.environ, "PYTHONPATH": str(Path(os.environ[RELEASE], "src"))}

    def run(workers: int | None, environment: dict[str, str] | None) -> list[float]:
        command = [sys.executable, "-c", _RUN, str(scan), json.dumps(workers)]
        return json.loads(subprocess.check_output(command, env=environment))

    theirs, _ = run(None, old)  # it starts one worker a core, and refines on them
    for workers, limit in ((None, 0.6), (2, 1)):
        ours, steps = run(workers, None)
        detail = f"{ours:.3g} s and {steps} steps against {theirs:.3g} s"
        case = f"`run(workers={workers})`, 128³, against the last release"
        yield Row(case, detail, ours / theirs, "×", limit)


def spread(scan: Path | None) -> Iterator[Row]:
    seconds, caller, workers = isolated(_on_six_workers, str(scan or "rough"))
    yield Row("`run(workers=6)`, 128³: the caller", f"{seconds:.3g} s", caller, "GB", 0.6)
    detail = ", ".join(f"{each:.2g}" for each in workers)
    yield Row("The largest worker", f"{detail} GB", max(workers), "GB", 2.4)


def _rows(
    size: int, baseline: dict[str, float], limit: float, memory_limit: float | None
) -> Iterator[Row]:
    seconds, steps, gigabytes = isolated(_on_a_running_cluster, size)
    detail = f"{seconds:.3g} s and {steps} steps against {baseline['seconds']:.3g} s"
    yield Row(f"`run` to 1e-6, {size}²", detail, seconds / baseline["seconds"], "×", limit)
    detail = f"{gigabytes:.3g} GB against {baseline['memory']:.3g} GB"
    yield Row("Its memory", detail, gigabytes / baseline["memory"], "×", memory_limit)


def _on_a_running_cluster(size: int) -> tuple[float, int, float]:
    sigma = runs.medium("rough", size)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client:
        signcem.run(sigma[:200, :200], 1.0, client=client, progress=False)
        with PeakMemory() as peak:
            seconds, solution = timed(signcem.run, sigma, 1.0, client=client, progress=False)
    return seconds, solution.iterations, peak.gigabytes


def _on_an_open_basis(size: int) -> list[float]:
    with runs.running_cluster() as (_, build, folder):
        basis = build(runs.medium("rough", size), folder / "store")
        return [timed(basis.solve, source, tol=1e-6)[0] for source in (1.0, lambda x, y: x * y)]


def _on_six_workers(name: str) -> tuple[float, float, list[float]]:
    """The seconds, and each process's peak memory in GB."""
    sigma, own, over = runs.medium(name, 128, 3), psutil.Process(), threading.Event()
    peaks: dict[int, float] = {}

    def watch() -> None:
        while not over.wait(0.1):
            with suppress(psutil.Error):
                for each in (own, *own.children()):
                    peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss / 1e9)

    threading.Thread(target=watch, daemon=True).start()
    seconds, _ = timed(signcem.run, sigma, 1.0, workers=6, progress=False)
    over.set()
    return seconds, peaks.pop(own.pid), sorted(peaks.values())
