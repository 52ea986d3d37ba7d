"""Where each part of a solve will run, and whether it fits there."""

import math
from dataclasses import dataclass

from ...machine import machine_memory, size_text
from ...numerics.errors import InputError
from ...numerics.solvers.iterative import KRYLOV_BYTES
from ...storage.layout import Layout
from ..clusters.execution import WorkerResources
from .estimates import PROCESS, MemoryEstimate, project

KEPT_BYTES = 2_500_000_000  # what a basis from `build` keeps between solves
_CALLERS_VECTORS = 12  # σ, the loads, the answer and its check, and their copies on the way
_PART_NODES = 50_000  # a smaller part's tasks are mostly overhead


@dataclass(frozen=True)
class Placement:
    parts: int
    tile_bytes: int  # that each part may keep
    vectors: int  # that there is room for


def place(
    layout: Layout, resources: WorkerResources | None, places: int, budget: int, *, iterative: bool
) -> Placement:
    """Lay a solve out on so many threads, here or on workers. A plain one keeps within `budget`."""
    needs = project(layout)
    parts = min(places, max(2, layout.scheme.grid.nodes.size // _PART_NODES))
    free = machine_memory() - needs.coarse_solve - parts * PROCESS
    if resources:
        free = int(parts * (min(resources.memory, 2.0**50) - PROCESS))
    free -= needs.iteration * iterative
    room = free // 2 if iterative else min(budget, max(0, free))
    tiles = room if 2 * room >= needs.tiles else 0  # too few would not speed up a solve
    spare = (free - min(tiles, needs.tiles)) // 2
    return Placement(parts, tiles // parts, max(KRYLOV_BYTES, spare) // needs.vector)


def coarse_fits(layout: Layout, resources: WorkerResources | None) -> bool:
    """Whether a worker can hold the coarse solve."""
    return resources is None or project(layout).coarse_solve <= resources.memory


def parts_fit(layout: Layout, resources: WorkerResources | None) -> bool:
    """Whether the workers can hold an iterative solve."""
    return resources is None or fewest_threads(layout, resources) <= resources.threads


def fewest_threads(layout: Layout, resources: WorkerResources | None) -> int:
    """The number of threads that can hold an iterative solve."""
    room = max(1, resources.memory - PROCESS) if resources else math.inf
    return max(1, math.ceil(project(layout).iteration / room))


def check_iteration_fits(layout: Layout, resources: WorkerResources | None) -> None:
    """Refuse an iterative solve that would fit neither on the workers nor on this machine."""
    needs, memory = project(layout), machine_memory()
    if (needed := _needed_here(needs, layout, resources)) <= memory:
        return
    remedy = (
        "Use a larger machine, or spread it over a cluster with --cluster or --scheduler (in "
        "Python, client=)."
    )
    if resources and not parts_fit(layout, resources):
        total = fewest_threads(layout, resources)
        remedy = f"The cluster is too small to take it: it needs {total:,} workers like these."
    elif resources:
        remedy = "Call from a larger machine, give the workers more memory, or crop the medium."
    raise InputError(
        f"The iterative solve needs {size_text(needed)} of memory, and there is "
        f"{size_text(memory)}. {remedy}"
    )


def _needed_here(needs: MemoryEstimate, layout: Layout, resources: WorkerResources | None) -> int:
    if resources is None or not parts_fit(layout, resources):
        return needs.coarse_solve + needs.iteration
    coarse = 0 if coarse_fits(layout, resources) else needs.coarse_factor
    return PROCESS + _CALLERS_VECTORS * needs.vector + coarse
