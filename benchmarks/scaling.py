"""The scheduler's share of a build, and a projection of the build to many cores."""

import heapq
import time
from collections import defaultdict

import numpy as np
from dask.utils import key_split
from distributed import get_task_stream

from signcem.storage.layout import STAGES, Layout
from signcem.storage.store import Store
from signcem.tasks.coarse import CoarseFactor

from .measuring import timed
from .runs import medium, running_cluster


def traced_build(size: int, coarse: int, tile: int | None) -> dict[str, object]:
    """A build's mean task time by stage, and the processor time of scheduler and client."""
    sigma = medium("rough", size)
    with running_cluster() as (client, build, folder):
        with get_task_stream(client) as stream:
            before = time.process_time()
            seconds, basis = timed(build, sigma, folder / "store", coarse, tile=tile)
            own = time.process_time() - before
        coarse_solve, _ = timed(CoarseFactor.made, basis._built.store, None, 0)
        layout = Store.open(basis.path).layout
    durations = defaultdict(list)
    for task in stream.data:
        spans = [span for span in task["startstops"] if span["action"] == "compute"]
        durations[key_split(task["key"])] += [span["stop"] - span["start"] for span in spans]
    return {
        "layout": layout,
        "seconds": seconds,
        "driver": own,
        "coarse_solve": coarse_solve,
        "tasks": sum(map(len, durations.values())),
        "means": {stage.name: float(np.mean(durations[stage.name])) for stage in STAGES},
    }


def makespan(layout: Layout, means: dict[str, float], cores: int, per_task: float) -> float:
    """Replay the graph on `cores` workers, with a scheduler that takes `per_task` for each task.

    With more cores than tiles this is the critical path. Reading and writing are in the task
    times as they were on a local disk.
    """
    free, scheduler, finished = [0.0] * cores, 0.0, {}
    for stage in STAGES:
        earlier, finished = finished, {}
        for tile in layout.tiles.indices():
            ready = max(earlier.get(other, 0.0) for other in layout.neighbours(tile))
            scheduler += per_task
            finished[tile] = max(ready, scheduler, heapq.heappop(free)) + means[stage.name]
            heapq.heappush(free, finished[tile])
    return max(finished.values())
