"""Users' sources and boundary data, checked and sampled on the grid."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arrays import Bools, Values, largest
from ...numerics.box import Box
from ...numerics.errors import InputError
from ...numerics.fem.loads import Boundary, Loads
from ...numerics.fem.problem import Problem
from ...numerics.fem.q1 import corners, spread
from ...numerics.grids.grid import Grid
from ...numerics.grids.islands import HELD
from .numbers import check_scale, number_array, where
from .problem import check_face

Source: TypeAlias = ArrayLike | Callable[..., ArrayLike]
BoundaryValues: TypeAlias = Mapping[str, ArrayLike] | None


def make_loads(problem: Problem, sources: Iterable[Source], boundary: BoundaryValues) -> Loads:
    loads = Loads(make_boundary(problem, boundary), _sample_sources(problem.grid, sources))
    check_balance(loads)
    return loads


def make_boundary(problem: Problem, boundary: BoundaryValues) -> Boundary:
    if boundary is None:
        return Boundary(problem)
    if not isinstance(boundary, Mapping):
        raise InputError(
            f'boundary must map faces to values, such as {{"x0": 1.0}}, not {boundary!r}.'
        )
    grid, values = problem.grid, {}
    for face, given in boundary.items():
        check_face(grid, face, "boundary")
        if face[0] in grid.periodic:
            raise InputError(f"boundary names {face}, but the axis {face[0]} is periodic.")
        array, shape = number_array(given, f"boundary[{face!r}]"), grid.face_shape(face)
        if array.shape not in ((), shape):
            raise InputError(
                f"boundary[{face!r}] must be a number or have one value per node of that face, "
                f"shape {shape}, but its shape is {array.shape}."
            )
        check_scale(array, f"boundary[{face!r}]")
        values[face] = np.full(shape, array)
        _check_ends(grid, face, values[face])
    return Boundary(problem, values)


def _check_ends(grid: Grid, face: str, values: Values) -> None:
    """On a periodic axis, a Dirichlet face's last nodes are its first."""
    nodal = np.expand_dims(values, grid.faces[face][0])
    for name in sorted(grid.periodic) if face in grid.dirichlet else ():
        first, last = (nodal[grid.on_face(f"{name}{end}")] for end in (0, 1))
        if largest(last - first) > 1e-6 * largest(values):
            raise InputError(
                f"boundary[{face!r}] differs at the two ends of the periodic axis {name}, which "
                "are the same nodes. Make its last values repeat the first."
            )


def sample_source(grid: Grid, source: Source) -> Values:
    """A source as an array per cell or per node. It may share the memory of a given array."""
    if callable(source):
        values = number_array(_evaluate(source, grid), "The source function's result")
    else:
        values = number_array(source, "source")
    if values.shape not in ((), grid.shape, grid.nodes.shape):
        raise InputError(
            f"A source must be a number, a function, or an array per cell, {grid.shape}, or per "
            f"node, {grid.nodes.shape}, but its shape is {values.shape}."
        )
    check_scale(values, "the source")
    return values if values.ndim else np.broadcast_to(values, grid.shape)


def _sample_sources(grid: Grid, sources: Iterable[Source]) -> list[Values]:
    if not np.iterable(sources) or isinstance(sources, str):
        raise InputError("sources must be a sequence of sources. For one source, use solve.")
    if isinstance(sources, Sequence | np.ndarray):
        return [sample_source(grid, source) for source in sources]
    # A generator may fill one array again and again.
    return [sample_source(grid, source).copy() for source in sources]


def _evaluate(function: Callable[..., ArrayLike], grid: Grid) -> Any:
    """Call a source on the cell centres: on all at once if it takes arrays, else one by one."""
    centres = grid.centres()
    with suppress(TypeError, ValueError):
        values = function(*map(np.copy, centres))  # the function may write to them
        if np.ndim(values):  # one number need not be a constant: it may be `norm([x, y])`
            return np.array(values, subok=True)  # the function may fill the same array again
    try:
        return np.frompyfunc(function, grid.dim, 1)(*centres).tolist()
    except (TypeError, ValueError) as error:
        arguments = ", ".join("xyz"[: grid.dim])
        raise InputError(f"The source must be a function of ({arguments}): {error}") from error


_BALANCED = 1e-6  # of the sum of a load's magnitudes: single precision leaves a tenth of that


def check_balance(loads: Loads) -> None:
    """Refuse loads that have nowhere to flow, for which the problem has no solution."""
    problem, grid = loads.boundary.problem, loads.boundary.grid
    insulates = problem.has_insulator
    if insulates:
        _check_insulator(loads)
    inflows = loads.boundary.has_inflow
    loaded = [k for k, source in enumerate(loads.sources) if inflows or source.any()]
    if not (loaded and (insulates or problem.floats)):
        return
    islands = problem.islands()
    for k in loaded:
        b = grid.fold(loads.add_to(np.zeros(grid.nodes.shape, loads.dtype), k))
        net = islands.sums(b)
        unbalanced = np.abs(net) > _BALANCED * islands.sums(np.abs(b))
        for group in np.flatnonzero(unbalanced[HELD + 1 :]) + HELD + 1:
            if not insulates:
                raise InputError(
                    "No face is Dirichlet or Robin and there is no reaction term, so the source "
                    f"and the inflow must sum to zero, but they sum to {net[group]:.3g}. Subtract "
                    "the source's mean, or leave at least one face Dirichlet."
                )
            raise InputError(
                f"The island at node {list(islands.place(int(group)))} has a net source of "
                f"{net[group]:.3g}, and no Dirichlet face, Robin face or reaction term to take it. "
                "Make the source zero there, or give the insulator a small σ."
            )


def _check_insulator(loads: Loads) -> None:
    problem, grid = loads.boundary.problem, loads.boundary.grid
    for source in loads.sources:
        if (stranded := _stranded(source, problem.takes_sources)).any():
            raise InputError(
                f"The source is not zero in the insulator{where(stranded)}, from where no flux "
                "can carry it. Make it zero wherever σ is, or drive the flux by boundary values."
            )
    for face in sorted(grid.neumann & loads.boundary.values.keys()):
        behind = problem.conducts[grid.on_face(face)]
        if (stranded := _stranded(loads.boundary.values[face], behind)).any():
            raise InputError(
                f"boundary[{face!r}] sends a flux into the insulator{where(stranded)} of that "
                "face. Make it zero wherever σ is."
            )


def _stranded(values: Values, active: Bools) -> Bools:
    """Where values, per cell or per node, load the cells that are not active."""
    loaded: Bools = values != 0
    if values.shape == active.shape:
        return loaded & ~active
    cells = Box.whole(active.shape)
    at_corners = [loaded[cells.seen_from(tuple(-corner)).slices] for corner in corners(active.ndim)]
    filled: Bools = np.logical_and.reduce(at_corners) & ~active
    return filled if filled.any() else loaded & (spread(active) == 0)
