"""Users' sources and boundary data, checked and sampled on the grid."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arrays import Bools, Floats, Values, largest
from ...numerics.box import Box
from ...numerics.errors import InputError
from ...numerics.fem.loads import Boundary, Loads, is_loaded
from ...numerics.fem.problem import Problem
from ...numerics.fem.q1 import corners, spread
from ...numerics.fields import Array, Field, Mapper, mapper_of, selection
from ...numerics.grids.grid import Grid
from ...numerics.krylov.vectors import DistributedOperator
from ...numerics.solvers.islands import HELD, Islands
from ...numerics.solvers.system import assemble_loads
from ...numerics.tensors import is_nonzero
from .cutting import Cutting, coarsened_boundary, coarsened_source
from .lazy import Reader
from .numbers import check_scale, number_array, number_field, where, where_in
from .problem import check_face

Source: TypeAlias = ArrayLike | Callable[..., ArrayLike]
BoundaryValues: TypeAlias = Mapping[str, ArrayLike] | None


def make_loads(
    problem: Problem,
    sources: Iterable[Source],
    boundary: BoundaryValues,
    reader: Reader | None = None,
    cutting: Cutting | None = None,
) -> Loads:
    """Checked loads. The balance of those that a cluster reads is left to its workers.

    With the problem's `cutting`, they may also be given on the picture's grid.
    """
    if cutting and cutting.coarsen > 1:
        sources = [
            coarsened_source(each, cutting.coarsen, problem.grid, reader) for each in sources
        ]
        boundary = coarsened_boundary(boundary, cutting.coarsen, problem.grid)
    loads = Loads(make_boundary(problem, boundary), _sample_sources(problem, sources, reader))
    if problem.has_insulator:
        _check_insulator(loads)
    if not loads.is_remote and needs_balance(loads):
        check_balance(loads, DistributedOperator.whole(problem))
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


def sample_source(grid: Grid, source: Source, reader: Reader | None = None) -> Array:
    """A source as an array per cell or per node. It may share the memory of a given array."""
    if callable(source):
        values: Array = _evaluate(source, grid, grid.cells)
    else:
        values = number_field(source, "source", reader)
    if values.shape not in ((), grid.shape, grid.nodes.shape):
        raise InputError(
            f"A source must be a number, a function, or an array per cell, {grid.shape}, or per "
            f"node, {grid.nodes.shape}, but its shape is {values.shape}."
        )
    check_scale(values, "the source")
    return values if values.ndim else np.broadcast_to(np.asarray(values), grid.shape)


def _sample_sources(
    problem: Problem, given: Iterable[Source], reader: Reader | None
) -> list[Array]:
    if not np.iterable(given) or isinstance(given, str):
        raise InputError("sources must be a sequence of sources. For one source, use solve.")
    sources, mapper = [], mapper_of(*problem.fields)
    for source in given:
        if callable(source) and mapper:
            source = _Sampled(source, problem.grid, mapper)
        values = sample_source(problem.grid, source, reader)
        if isinstance(values, np.ndarray) and not isinstance(given, Sequence | np.ndarray):
            values = values.copy()  # a generator may fill one array again and again
        sources.append(values)
    return sources


class _Sampled(Field):
    """A function of the cell centres, which is called where its values are needed."""

    def __init__(self, function: Callable[..., ArrayLike], grid: Grid, mapper: Mapper) -> None:
        self._function, self._grid, self._cells, self.mapper = function, grid, grid.cells, mapper
        corner = Box.whole((2,) * grid.dim) & grid.cells
        self.shape, self.dtype = grid.shape, _evaluate(function, grid, corner).dtype

    def __getitem__(self, index: Any) -> Values:
        box, rest = selection(index, self.shape)
        values = _evaluate(self._function, self._grid, self.window(box)._cells)
        if values.shape != box.shape or not np.can_cast(values.dtype, self.dtype):
            raise InputError(
                "On a cluster the source function is called block by block, so it must return one "
                "value for each point that it is given, and be complex everywhere or nowhere."
            )
        return np.asarray(values[rest], self.dtype)

    def window(self, box: Box) -> "_Sampled":
        part = object.__new__(_Sampled)
        vars(part).update(vars(self))
        part._cells, part.shape = box.seen_from(tuple(-n for n in self._cells.lo)), box.shape
        return part


def _evaluate(function: Callable[..., ArrayLike], grid: Grid, cells: Box) -> Values:
    centres = [each[cells.slices] for each in grid.centres()]
    return number_array(_called(function, centres), "The source function's result")


def _called(function: Callable[..., ArrayLike], centres: list[Floats]) -> Any:
    """Call a source on the cell centres: on all at once if it takes arrays, else one by one."""
    with suppress(TypeError, ValueError):
        values = function(*map(np.copy, centres))  # the function may write to them
        if np.ndim(values):  # one number need not be a constant: it may be `norm([x, y])`
            return np.array(values, subok=True)  # the function may fill the same array again
    try:
        return np.frompyfunc(function, len(centres), 1)(*centres).tolist()
    except (TypeError, ValueError) as error:
        arguments = ", ".join("xyz"[: len(centres)])
        raise InputError(f"The source must be a function of ({arguments}): {error}") from error


_BALANCED = 1e-6  # of the sum of a load's magnitudes: single precision leaves a tenth of that


def needs_balance(loads: Loads) -> bool:
    """Whether some of the loads may have nowhere to flow."""
    problem = loads.boundary.problem
    return (problem.has_insulator or problem.floats) and not loads.is_unloaded


def check_balance(loads: Loads, operator: DistributedOperator) -> None:
    """Refuse loads that have nowhere to flow, for which the problem has no solution."""
    insulates, islands = loads.boundary.problem.has_insulator, Islands.of(operator)
    for k in range(len(loads.sources)):
        b = assemble_loads(loads.part(k, k + 1), operator.partition)[0].map("check", np.squeeze, 0)
        net = islands.sums(b)
        unbalanced = np.abs(net) > _BALANCED * islands.sums(b.map("check", np.abs))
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
        if is_loaded(source) and (place := _stranded_place(source, problem)):
            raise InputError(
                f"The source is not zero in the insulator{place}, from where no flux "
                "can carry it. Make it zero wherever σ is, or drive the flux by boundary values."
            )
    for face in sorted(grid.neumann & loads.boundary.values.keys()):
        behind = is_nonzero(problem.sigma[grid.on_face(face)])
        if (stranded := _stranded(loads.boundary.values[face], behind)).any():
            raise InputError(
                f"boundary[{face!r}] sends a flux into the insulator{where(stranded)} of that "
                "face. Make it zero wherever σ is."
            )


def _stranded_place(source: Array, problem: Problem) -> str:
    """`where` a source loads the insulator, or nothing. Cells are named before lone nodes."""
    place = where_in(_fills_insulator, problem.sigma, problem.reaction, source)
    if place or source.shape == problem.grid.shape:
        return place
    return where_in(np.logical_and, source, _LoneNodes(problem, problem.grid.nodes))


class _LoneNodes(Field):
    """Whether each of a box of nodes is the corner of no cell that takes sources."""

    def __init__(self, problem: Problem, nodes: Box) -> None:
        cells = Box(nodes.grown(1).lo, nodes.hi) & problem.grid.cells
        self._problem, self._nodes = problem.window(cells), nodes.seen_from(cells.lo)
        self.shape, self.dtype = nodes.shape, np.dtype(bool)
        self.mapper = mapper_of(*problem.fields)

    def __getitem__(self, index: Any) -> Values:
        return np.asarray(_lone(self._problem.takes_sources)[self._nodes.slices][index])

    def window(self, box: Box) -> "_LoneNodes":
        return _LoneNodes(self._problem, box.seen_from(tuple(-n for n in self._nodes.lo)))


def _fills_insulator(sigma: Values, reaction: Values | None, source: Values) -> Bools:
    return _filled(source != 0, is_nonzero(sigma) | (reaction is not None and reaction != 0))


def _filled(loaded: Bools, active: Bools) -> Bools:
    """The cells that are not active, and are loaded themselves or at all their corners."""
    if loaded.shape != active.shape:
        cells = Box.whole(active.shape)
        ends = [loaded[cells.seen_from(tuple(-corner)).slices] for corner in corners(active.ndim)]
        loaded = np.logical_and.reduce(ends)
    return loaded & ~active


def _stranded(values: Values, active: Bools) -> Bools:
    """Where nodal values load the cells that are not active."""
    filled = _filled(loaded := values != 0, active)
    return filled if filled.any() else loaded & _lone(active)


def _lone(active: Bools) -> Bools:
    """The nodes that no active cell has as a corner."""
    return np.asarray(spread(active) == 0)
