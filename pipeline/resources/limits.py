"""Refusing work that cannot fit, before it starts, and saying what would."""

import math
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...machine import machine_memory, size_text
from ...numerics.errors import InputError, StoreError
from ...numerics.grids.grid import Grid
from ...storage.layout import Layout
from ..clusters.execution import Execution
from ..inputs.parameters import default_tile, make_scheme
from .estimates import project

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

    def shortage(self, layout: Layout) -> str | None:
        needs = project(layout)
        for what, needed, there in (
            ("memory for each worker", needs.worker, self.worker),
            ("memory for the coarse solve", needs.coarse_solve, self.memory),
            ("disk space for the store", needs.store, self.disk),
        ):
            if needed > there:
                return f"{size_text(needed)} of {what}, and there is {size_text(there)}"
        return None


def check_build_fits(layout: Layout, root: Path, execution: Execution) -> None:
    """Refuse a build whose tasks, coarse solve or store would not fit."""
    memory = machine_memory()
    room = Room(
        max(memory, execution.resources.memory if execution.resources else 0),
        execution.worker_memory(memory),
        _disk_space(root),
    )
    needs = project(layout)
    execution.log.tell(
        f"Projected: {size_text(needs.worker)} per worker, {size_text(needs.coarse_solve)} "
        f"for the coarse solve, {size_text(needs.store)} on disk"
    )
    check_room(layout, room)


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
