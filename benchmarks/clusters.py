"""What a cluster costs and saves: memory by process, the price of a step, and a projection."""

import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zarr
from distributed import Client, get_task_stream

import signcem
from signcem.numerics.arrays import Floats

from .measuring import PeakMemory, Row, isolated, timed
from .media import pores

_PHASES = {0: 0.01, 255: 1.0}
_STEP_WORKERS = 8, 16, 32, 64
_THREADS_EACH = 8  # of a worker in the projection
_ONE_THREAD: dict[str, Any] = {
    "n_workers": 1,
    "threads_per_worker": 1,
    "protocol": "tcp://",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


def write_rock(scan: Path, size: int, path: Path) -> None:
    """The scan's labels, mirrored up to a size, in Zarr."""
    labels = signcem.read_field(scan, {0: 0.0, 255: 255.0}).astype(np.uint8)
    rows = np.pad(np.arange(len(labels)), (0, max(0, size - len(labels))), "symmetric")[:size]
    array = zarr.create_array(path, shape=(size,) * 3, chunks=(64,) * 3, dtype=np.uint8)
    for start in range(0, size, 64):
        array[start : start + 64] = labels[np.ix_(rows[start : start + 64], rows, rows)]


class Peaks(threading.Thread):
    """The largest resident memory of this process, and of any one of its children, in GB."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.own = self.child = 0.0
        self.start()

    def run(self) -> None:
        own = psutil.Process()
        while True:
            with suppress(psutil.Error):
                self.own = max(self.own, own.memory_info().rss / 1e9)
                sizes = (each.memory_info().rss / 1e9 for each in own.children(recursive=True))
                self.child = max(self.child, *sizes, 0.0)
            time.sleep(0.1)


def _zarr_to_zarr(rock: Path, method: str, tol: float) -> dict[str, float]:
    peaks, sigma = Peaks(), signcem.read_scan(rock, _PHASES, lazy=True).values
    options = {"method": method, "tol": tol, "workers": 4, "out": rock.with_name("u.zarr")}
    seconds, solution = timed(signcem.run, sigma, 1.0, progress=False, **options)
    steps = solution.iterations
    return {"caller": peaks.own, "worker": peaks.child, "seconds": seconds, "steps": steps}


def _effective(rock: Path, workers: int | None, tol: float) -> dict[str, float]:
    sigma = signcem.read_scan(rock, _PHASES, lazy=True).values
    with PeakMemory() as peak:
        seconds, _ = timed(
            signcem.effective_coefficient, sigma, workers=workers, tol=tol, progress=False
        )
    return {"seconds": seconds, "memory": peak.gigabytes}


def _on_rock(scan: Path | None, sizes: tuple[int, ...]) -> Iterator[tuple[int, Path]]:
    for size in sizes if scan else ():
        with tempfile.TemporaryDirectory(dir=".") as folder:
            isolated(write_rock, scan, size, rock := Path(folder, "rock.zarr").resolve())
            yield size, rock


def caller(scan: Path | None) -> Iterator[Row]:
    for method, sizes in (("fourier", (192, 384)), ("multiscale", (80, 160))):
        for size, rock in _on_rock(scan, sizes):
            found = isolated(_zarr_to_zarr, rock, method, 1e-3)
            case = f"`{method}`, {size}³, Zarr to Zarr on four workers"
            detail = f"{found['seconds']:.3g} s, {found['steps']} steps"
            yield Row(f"{case}: the caller", detail, found["caller"], "GB", 0.35)
            if method == "fourier":  # labels, b, and the three vectors' worth of CG
                limit = round(0.3 + 1.3 * 33 * size**3 / 4e9, 2)
                yield Row(f"{case}: the largest worker", "", found["worker"], "GB", limit)


def slabs(scan: Path | None) -> Iterator[Row]:
    for _, rock in _on_rock(scan, (256,)):
        here, there = (isolated(_effective, rock, n, 1e-6)["seconds"] for n in (None, 2))
        detail = f"{there:.3g} s against {here:.3g} s"
        yield Row("`effective`, 256³, two workers over two threads", detail, there / here, "×", 1.3)


def lean(scan: Path | None) -> Iterator[Row]:
    for size, rock in _on_rock(scan, (512, 800)):
        found = isolated(_effective, rock, None, 1e-6 if size == 512 else 1e-3)
        detail = f"{found['seconds']:.3g} s, {found['memory']:.3g} GB"
        each = 1e9 * found["memory"] / size**3
        yield Row(f"`effective`, {size}³, with its check", detail, each, "bytes a voxel", 36)


def _step_cost(workers: int) -> dict[str, tuple[float, float, float]]:
    """For each method: a step's processor time in the caller and in all workers, and its tasks.

    The parts are tiny. Two solves differ only in their number of steps.
    """
    from signcem.pipeline.resources import limits

    limits._PART_NODES, found = 1, {}
    sigma = np.where(np.random.default_rng(0).random((4 * workers, 8, 8)) < 0.3, 0.001, 1.0)
    with (
        tempfile.TemporaryDirectory(dir=".") as folder,
        signcem.connect(workers=workers, progress=False) as client,
    ):
        client.wait_for_workers(workers)
        options = {"client": client, "progress": False}
        basis = signcem.build(sigma, Path(folder, "basis"), (workers, 2, 2), 1, 1, **options)
        solves = {
            "fourier": lambda tol: signcem.run(sigma, 1.0, method="fourier", tol=tol, **options),
            "multiscale": lambda tol: basis.solve(1.0, tol=tol, client=client),
        }
        for method, solve in solves.items():
            marks = []
            for tol in (0.5, 0.5, 1e-9):
                before = sum(client.run(time.process_time).values())
                with get_task_stream(client) as stream:
                    start = time.process_time()
                    steps = solve(tol).iterations
                    own = time.process_time() - start
                theirs = sum(client.run(time.process_time).values()) - before
                marks.append([steps, own, theirs, len(stream.data)])
            steps, *spent = np.subtract(marks[2], marks[1])
            found[method] = tuple(each / steps for each in spent)
    return found


def _arithmetic() -> dict[str, float]:
    """Processor seconds for each voxel: of a build, and of a step of each method."""

    def spent(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
        start, result = time.process_time(), function(*arguments, progress=False, **options)
        return time.process_time() - start, result

    def of_a_step(sigma: Floats, solve: Callable[..., Any]) -> float:
        _, (few, short), (many, long) = (spent(solve, tol=tol) for tol in (0.1, 0.1, 1e-9))
        return (many - few) / (long.iterations - short.iterations) / sigma.size

    large, small = (np.where(pores(None, (n,) * 3), 0.01, 1.0) for n in (192, 72))
    found = {"fourier": of_a_step(large, partial(signcem.run, large, 1.0, method="fourier"))}
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(processes=False, **_ONE_THREAD) as client,
    ):
        seconds, basis = spent(signcem.build, small, folder, client=client)
        found["multiscale"] = of_a_step(small, lambda tol, **_: basis.solve(1.0, tol=tol))
    return found | {"build": seconds / small.size}


def step_cost(_: Path | None) -> Iterator[Row]:
    for workers in _STEP_WORKERS:
        costs = isolated(_step_cost, workers)
        for method, (own, theirs, tasks) in costs.items():
            case = f"A step of `{method}` on {workers} workers"
            detail = f"{1000 * theirs / workers:.2g} ms in each worker"
            yield Row(f"{case}: the caller's time", detail, 1000 * own / workers, "ms a part")
            limit = 5 if method == "fourier" else 12
            yield Row(f"{case}: tasks", "", tasks / workers, "a part", limit)
    yield from _projection({method: np.divide(each, workers) for method, each in costs.items()})


def _projection(per_part: dict[str, Floats]) -> Iterator[Row]:
    """The arithmetic is spread over the cores, and the caller's time is summed over the parts."""
    work = isolated(_arithmetic)
    for name, seconds in work.items():
        yield Row(f"Arithmetic: {name}", "", 1e9 * seconds, "ns a voxel")
    for size, cores in product((1024, 2048), (64, 1000)):
        where = f"{size}³ on {cores:,} cores"
        yield Row(f"Projection: `build`, {where}", "", work["build"] * size**3 / cores, "s")
        for method, (own, theirs, _) in per_part.items():
            overhead = own * cores / _THREADS_EACH + theirs
            seconds = work[method] * size**3 / cores + overhead
            detail = f"{overhead:.2g} s apart from its arithmetic"
            yield Row(f"Projection: a step of `{method}`, {where}", detail, seconds, "s")
