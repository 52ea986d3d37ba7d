"""Timing, peak memory, and running a measurement in a process of its own."""

import multiprocessing
import platform
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from signcem.machine import usable_cores
from signcem.numerics.linalg.sparse_direct import pardiso


@dataclass(frozen=True)
class Row:
    """One line of the table. `limit` is the target for `value`, which `unit` describes."""

    case: str
    detail: str
    value: float
    unit: str
    limit: float | None = None
    at_least: bool = False

    def __str__(self) -> str:
        target = verdict = ""
        if self.limit is not None:
            met = self.value >= self.limit if self.at_least else self.value <= self.limit
            target = f"{'≥' if self.at_least else '≤'} {self.limit:g} {self.unit}"
            verdict = "met" if met else "missed"
        return (
            f"| {self.case} | {self.detail} | {self.value:.3g} {self.unit} | {target} | {verdict} |"
        )


HEADER = "| Case | Measured | Result | Target | |\n|---|---|---|---|---|"


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def fastest(repeats: int, function: Callable[[], Any]) -> float:
    return min(timed(function)[0] for _ in range(repeats))


class PeakMemory(threading.Thread):
    """The largest resident memory of this process and its children together, in GB."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.gigabytes, self._over = 0.0, threading.Event()

    def __enter__(self) -> "PeakMemory":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self.join()

    def run(self) -> None:
        own = psutil.Process()
        while not self._over.wait(0.1):
            with suppress(psutil.Error):
                total = sum(one.memory_info().rss for one in (own, *own.children(recursive=True)))
                self.gigabytes = max(self.gigabytes, total / 1e9)


def isolated(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call in a new process, so that no earlier measurement's memory counts."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def machine() -> str:
    processor = platform.processor()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    libraries = (
        "signcem",
        "numpy",
        "scipy",
        "numba",
        "distributed",
        "mkl" if pardiso() else "scipy",
    )
    return (
        f"{usable_cores()} cores of {processor}, {psutil.virtual_memory().total / 1e9:.0f} GB, "
        f"{platform.system()}, Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in dict.fromkeys(libraries))
    )
