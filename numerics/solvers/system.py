"""The given side of A u = b, made where the parts are: loads, boundary values and their checks."""

from operator import getitem
from typing import Any

import numpy as np

from ..arrays import Floats, Slices, Values
from ..box import Box
from ..fem.flux import face_totals
from ..fem.loads import Boundary, Loads
from ..grids.grid import Grid
from ..krylov.vectors import DistributedOperator, DistributedVector, Partition
from ..linalg.threads import thread_map
from .islands import Islands

FaceTotals = dict[str, complex]


def assemble_loads(
    loads: Loads, partition: Partition
) -> tuple[DistributedVector, list[FaceTotals]]:
    """The stack of loads b, each folded within its part, and the `face_totals` of each."""
    made = partition.put(loads.window).map(
        "assemble", _assembled, loads.dtype, partition.grid, partition.boxes
    )
    totals = [
        {face: sum(part[face] for part in parts) for face in parts[0]}
        for parts in zip(*made.collect("assemble", getitem, 1), strict=True)
    ]
    return made.map("assemble", getitem, 0), totals


def lifting(boundary: Boundary, partition: Partition, dtype: np.dtype[Any]) -> DistributedVector:
    """A u that meets the Dirichlet values less `Boundary.level`, or has the slope."""

    def line(cells: Box) -> Floats:
        if (axis := boundary.slope) is None:
            return np.zeros(())
        first = Box.whole((1,) * len(cells.lo))
        return boundary.operator.linear(axis, first.along(axis, cells.lo[axis], cells.hi[axis] + 1))

    u = partition.put(line).map("lift", _filled, partition.boxes, dtype)
    impose(boundary, u, boundary.level)
    return u


def impose(boundary: Boundary, u: DistributedVector, level: Any = 0.0) -> None:
    """`Boundary.impose` on each part."""
    u.modify("impose", _impose, u.partition.put(boundary.window), level)


def blocking_islands(boundary: Boundary, operator: DistributedOperator) -> Islands | None:
    """The islands, if an insulator keeps this data from driving any flux through them."""
    if not boundary.problem.has_insulator or boundary.has_inflow:
        return None
    kind, islands = np.result_type(float, *boundary.values.values()), Islands.of(operator)
    given = lifting(boundary, operator.partition, kind)
    return islands if islands.is_blocked(given, boundary.slope) else None


def balance(load: DistributedVector) -> None:
    """Take the mean out of a load on a grid without Dirichlet faces."""
    partition = load.partition
    mean = load.sum("balance", np.sum) / partition.grid.free.size
    load.modify("balance", _subtract, partition.owned_nodes, mean)


def _assembled(
    loads: Loads, dtype: np.dtype[Any], whole: Grid, cells: Box
) -> tuple[Values, list[FaceTotals]]:
    grid = loads.boundary.grid
    b = np.zeros((len(loads.sources), *grid.nodes.shape), dtype)

    def assemble(k: int) -> FaceTotals:
        return face_totals(whole, loads.add_to(b[k], k), cells)

    totals = list(thread_map(assemble, range(len(b)), grid.nodes.size))
    return grid.fold(b), totals


def _filled(line: Floats, cells: Box, dtype: np.dtype[Any]) -> Values:
    return np.full(cells.corners.shape, line, dtype)


def _impose(u: Values, boundary: Boundary, level: Any) -> None:
    boundary.impose(u, level)


def _subtract(load: Values, where: Slices, value: complex) -> None:
    load[where] -= value
