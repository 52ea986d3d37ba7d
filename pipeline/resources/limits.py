"""Where each part of a build and a solve will run, and refusing at once what would not fit."""

import math
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...machine import machine_memory, size_text
from ...numerics.errors import InputError, StoreError
from ...numerics.grids.grid import Grid
from ...numerics.solvers.iterative import KRYLOV_BYTES
from ...numerics.tensors import scalar_type
from ...storage.layout import Layout
from ..clusters.execution import Execution, WorkerResources
from ..inputs.cutting import Cutting
from ..inputs.lazy import is_lazy
from ..inputs.parameters import default_tile, make_scheme
from .estimates import PROCESS, MemoryEstimate, project

if TYPE_CHECKING:
    from distributed import Client

_BLOCK_BYTES = 2**30  # of sources that share one pass over the store
_SMALL_CELLS = {2: 200_000, 3: 40_000}  # these are built before worker processes would repay


@dataclass(frozen=True)
class Room:
    """The bytes that there are."""

    memory: float  # of this machine, or of a worker if that is more
    worker: float
    disk: float
    workers: float = 1  # that have such memory

    def shortage(self, layout: Layout) -> str | None:
        needs = project(layout)
        coarse = "exact coarse solve, which a wave needs" if layout.is_wave else "coarse solve"
        blocks = needs.coarse_blocks / self.workers
        for what, needed, there in (
            ("memory for each worker", needs.worker, self.worker),
            (f"memory for the {coarse}", needs.coarse_solve + blocks, self.memory),
            ("disk space for the store", needs.store, self.disk),
        ):
            if needed > there:
                return f"{size_text(needed)} of {what}, and there is {size_text(there)}"
        return None


def check_build_fits(layout: Layout, root: Path, execution: Execution) -> None:
    """Refuse a build whose tasks, coarse solve or store would not fit."""
    needs = project(layout)
    execution.log.tell(
        f"Projected: {size_text(needs.worker)} per worker, "
        f"{size_text(needs.coarse_solve + needs.coarse_blocks)} for the coarse solve, "
        f"{size_text(needs.store)} on disk"
    )
    check_room(layout, _room(execution, _disk_space(root)))


def multiscale_fits(layout: Layout, execution: Execution) -> bool:
    """Whether there is memory for a build and an iterative solve, where each would run."""
    here = _needed_here(project(layout), layout, execution.resources)
    return here <= machine_memory() and not _room(execution, math.inf).shortage(layout)


def _room(execution: Execution, disk: float) -> Room:
    memory, resources = machine_memory(), execution.resources
    return Room(
        max(memory, resources.memory if resources else 0),
        execution.worker_memory(memory),
        disk,
        resources.threads if resources else 1,
    )


def check_room(layout: Layout, room: Room) -> None:
    if (shortage := room.shortage(layout)) is None:
        return
    fitting = next((other for other in _alternatives(layout) if not room.shortage(other)), None)
    remedy = "No choice of parameters fits: crop the medium"
    if fitting:
        scheme = fitting.scheme
        remedy = (
            f"It would fit with coarse={','.join(map(str, scheme.coarse))}, "
            f"layers={scheme.layers}, modes={scheme.modes} and tile={fitting.tile}"
        )
    if not replace(room, disk=math.inf).shortage(layout):
        raise StoreError(
            f"This build needs {shortage}. Free some space or use another disk. {remedy}."
        )
    raise InputError(f"This build needs {shortage}. {remedy}, or use fewer workers or more memory.")


def block_size(grid: Grid) -> int:
    """How many sources a plain solve takes at once."""
    return min(64, max(8, _BLOCK_BYTES // (64 * grid.nodes.size) * 8))


def is_small(layout: Layout, tiles: int) -> bool:
    """Whether so many tiles are done sooner without starting worker processes."""
    grid = layout.scheme.grid
    return grid.cells.size * tiles / layout.tiles.size <= _SMALL_CELLS[grid.dim]


def client_for(layout: Layout, tiles: int, execution: Execution) -> "Client":
    """The execution's client, sized for computing so many tiles."""
    fitting = max(1, machine_memory() // project(layout).worker)
    return execution.client(small=is_small(layout, tiles), fitting=fitting)


def _disk_space(root: Path) -> int:
    """Free bytes, and those of the store's present chunks, which a build keeps or replaces."""
    folder = next(path for path in (root, *root.parents) if path.exists())
    held = 0
    with suppress(OSError):  # another build is renaming them; its lock will refuse this one
        held = sum(file.stat().st_size for file in root.glob("*/c.*"))
    return shutil.disk_usage(folder).free + held


def _alternatives(layout: Layout) -> Iterator[Layout]:
    """Other parameters, nearest first: smaller tiles, then other elements, then fewer layers."""
    given = layout.scheme
    ratios = sorted((1.25**k for k in range(-14, 15)), key=lambda ratio: abs(math.log(ratio)))
    for layers in range(min(given.layers, 4), 0, -1):
        for ratio in ratios:
            with suppress(InputError):
                coarse = [max(1, round(count * ratio)) for count in given.coarse]
                scheme = make_scheme(given.grid, coarse, layers, given.modes)
                for tile in range(default_tile(scheme), 0, -1):
                    yield replace(layout, scheme=scheme, tile=tile)


KEPT_BYTES = 2_500_000_000  # what a basis from `build` keeps between solves
# Fewer of the tiles than this do not repay their memory, in a plain and in an iterative solve.
_KEPT_SHARE = {False: 0.7, True: 0.25}
_PART_NODES = 50_000  # a smaller part's tasks are mostly overhead


@dataclass(frozen=True)
class Placement:
    parts: int
    tile_bytes: int  # that each part may keep
    vectors: int  # that there is room for
    top_bytes: float  # that the process of the top level has


def place(
    layout: Layout, resources: WorkerResources | None, places: int, budget: int, *, iterative: bool
) -> Placement:
    """Lay a solve out on so many threads, here or on workers. A plain one keeps within `budget`."""
    needs = project(layout)
    parts = min(places, max(2, layout.scheme.grid.nodes.size // _PART_NODES))
    free = machine_memory() - needs.coarse_solve - parts * PROCESS
    if resources:
        free = int(parts * (min(resources.memory, 2.0**50) - PROCESS))
    free -= needs.iteration if iterative else needs.coarse_blocks
    room = 3 * free // 4 if iterative else min(budget, max(0, free))
    tiles = room if room >= _KEPT_SHARE[iterative] * needs.tiles else 0
    spare = (free - min(tiles, needs.tiles)) // 2
    return Placement(
        parts,
        tiles // parts,
        max(KRYLOV_BYTES, spare) // needs.vector,
        resources.memory if resources else machine_memory(),
    )


def coarse_fits(layout: Layout, resources: WorkerResources | None) -> bool:
    """Whether a worker can hold the coarse solve."""
    return resources is None or project(layout).coarse_solve <= resources.memory


def parts_fit(layout: Layout, resources: WorkerResources | None) -> bool:
    """Whether the workers can hold an iterative solve."""
    return resources is None or fewest_threads(layout, resources) <= resources.threads


def plain_fits(layout: Layout, resources: WorkerResources | None) -> bool:
    """Whether the workers can hold a plain solve."""
    fewest = fewest_threads(layout, resources, iterative=False)
    return resources is None or (coarse_fits(layout, resources) and fewest <= resources.threads)


def fewest_threads(
    layout: Layout, resources: WorkerResources | None, *, iterative: bool = True
) -> int:
    """The number of threads that can hold a solve."""
    needs, room = project(layout), _thread_room(resources) if resources else math.inf
    return max(1, math.ceil((needs.iteration if iterative else needs.coarse_blocks) / room))


def _thread_room(resources: WorkerResources) -> float:
    """A thread's bytes, less its fraction of the libraries that its process has loaded."""
    return max(1, resources.memory - PROCESS / resources.threads_each)


def _workers_for(threads: float, resources: WorkerResources) -> str:
    return f"{math.ceil(threads / resources.threads_each):,}"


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
        total = _workers_for(fewest_threads(layout, resources), resources)
        remedy = f"The cluster is too small to take it: it needs {total} workers like these."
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
    return PROCESS + coarse


_LEAST_VECTORS = 3.125  # of the Fourier method on labels, which is the leanest of all methods


def check_slabs_fit(
    grid: Grid,
    dtype: np.dtype[Any],
    execution: Execution | None,
    solutions: int = 0,
    vectors: float = _LEAST_VECTORS,
    subject: str = "The method fourier",
) -> int:
    """The threads that the Fourier method needs, if it fits beside any `solutions` kept there."""
    vector, memory = grid.nodes.size * dtype.itemsize, machine_memory()
    needed, resources = vectors * vector, execution.resources if execution else None
    if resources is None:
        processes = 1 + ((execution and execution.workers) or 0)
        if (here := processes * PROCESS + needed + max(0, solutions - 1) * vector) > memory:
            raise InputError(
                f"{subject} needs {size_text(here)} of memory, and there is "
                f"{size_text(memory)}. Use a cluster of at least "
                f"{math.ceil(here / max(1, memory - PROCESS)):,} workers with that much each, or "
                "crop the medium."
            )
        return 1
    fewest = max(1, math.ceil(needed / _thread_room(resources)))
    if fewest > resources.threads:
        raise InputError(
            f"{subject} needs {size_text(needed)} of memory. The cluster is too small to "
            f"take it: it needs {_workers_for(fewest, resources)} workers like these, and has "
            f"{_workers_for(resources.threads, resources)}."
        )
    return fewest


def check_solvable(sigma: Any, execution: Execution, cutting: Cutting | None = None) -> None:
    """Refuse a medium in a file that no method could hold, before any of it is read."""
    for array in sigma.values() if isinstance(sigma, Mapping) else [sigma]:
        if is_lazy(array) and len(shape := array.shape) in (2, 3) and np.isfinite(shape).all():
            shape = cutting.shape_of(tuple(shape)) if cutting else tuple(shape)
            kind = np.dtype(complex if scalar_type(array.dtype).kind == "c" else float)
            check_slabs_fit(Grid(shape, (1.0,) * len(shape)), kind, execution)
