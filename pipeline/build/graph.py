"""The task graph of a build:  modes → basis → coarse → reduce, one task per stage and tile.

Each task waits for the previous stage of the tiles within m layers of its own, and no others.
So stages overlap, and the sum ΦᵀAΦ is a tree: elements into each tile's contribution, and
contributions into rows.
"""

import sys
import uuid
from collections.abc import Iterator
from contextlib import closing

from dask.task_spec import Task, TaskRef
from dask.typing import Key
from distributed import Client
from tqdm import tqdm

from ...numerics.arrays import Index
from ...storage.layout import COARSE, MODES, STAGES, Stage
from ...storage.update import Update
from ...tasks.offline import run_tile
from ..clusters.executor import DaskExecutor


def build_graph(update: Update) -> dict[Key, Task]:
    """The tasks for the tiles that are not done."""
    store, digests, pending = update.store, update.store.pin, set(update.pending)
    token = uuid.uuid4().hex  # a repair repeats a task, which Dask must not take for the old one

    def key(stage: Stage, tile: Index) -> Key:
        return (f"{stage.name}-{token}", *tile)

    def inputs(stage: Stage, tile: Index) -> Iterator[TaskRef]:
        near = store.layout.neighbours(tile) if stage != MODES else []
        needed = [(STAGES[stage.number - 1], other) for other in near]
        if stage == COARSE:
            needed.append((MODES, tile))  # a repair may have no basis task in between
        return (TaskRef(key(*task)) for task in needed if task in pending)

    tasks = (
        Task(
            key(stage, tile),
            run_tile,
            store.path,
            digests.whole,
            store.draft,
            stage,
            tile,
            digests.of(stage, tile),
            *inputs(stage, tile),
        )
        for stage, tile in update.pending
    )
    return {task.key: task for task in tasks}


def compute(update: Update, client: Client, *, progress: bool) -> None:
    """Run the graph to its end."""
    graph = build_graph(update)
    finishing = DaskExecutor(client, update.store.path).compute(graph, progress=progress)
    bar = tqdm(
        total=len(graph), desc="Building", unit="task", file=sys.stderr, disable=not progress
    )
    with closing(finishing), bar:
        for _ in finishing:
            bar.update()
