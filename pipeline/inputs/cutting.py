"""The arguments `smooth` and `coarsen`, which turn a picture into a medium of cut cells."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...machine import machine_memory
from ...numerics.arrays import Index, Values
from ...numerics.box import Box
from ...numerics.errors import InputError, warn
from ...numerics.fem.problem import Problem
from ...numerics.fields import (
    Array,
    Field,
    chunks,
    derived,
    loaded,
    map_blocks,
    map_values,
    mapper_of,
    selection,
    window,
)
from ...numerics.grids.grid import Grid
from ...numerics.media.cuts import cut_cells
from ...numerics.media.findings import NEAR_CRITICAL
from ...numerics.media.laminates import MOST_CONTRAST, far_apart, laminated
from ...numerics.tensors import is_tensor
from .lazy import FEW_CELLS, Reader
from .numbers import check_flag, number_array, number_field, positive_integer

_MOST_PHASES = 12
STIFF_CONTRAST = 500.0  # above which cut cells are further from the truth than pixels


@dataclass(frozen=True)
class Cutting:
    """So many of the picture's cells a side make one cell of the grid."""

    coarsen: int = 1
    is_check: bool = False  # whether sides that it does not divide are rounded up

    @property
    def coarser(self) -> "Cutting":
        """The cutting of the check."""
        return Cutting(2 * self.coarsen, is_check=True)

    def shape_of(self, picture: Index) -> Index:
        """The grid's shape."""
        if not self.is_check and any(n % self.coarsen for n in picture):
            fitting = tuple(n - n % self.coarsen for n in picture)
            remedy = f"Crop it to {fitting}, or choose" if all(fitting) else "Choose"
            raise InputError(
                f"coarsen={self.coarsen} does not divide the medium's shape {picture}. {remedy} "
                "another coarsen."
            )
        return tuple(-(-n // self.coarsen) for n in picture)


def make_cutting(smooth: bool, coarsen: int, subdivide: int = 1) -> Cutting | None:
    """The cutting that these arguments ask for, if any."""
    check_flag(smooth, "smooth")
    if (coarsen := positive_integer(coarsen, "coarsen")) == 1 and not smooth:
        return None
    if positive_integer(subdivide, "subdivide") > 1:
        raise InputError(
            "subdivide keeps the pixels' staircase, which smooth and coarsen remove. Drop one."
        )
    return Cutting(coarsen)


def cut_problem(problem: Problem, cutting: Cutting | None) -> Problem:
    """The problem of cut cells that a picture's problem stands for, on the same faces."""
    if cutting is None:
        return problem
    picture, values = problem.grid, _phase_values(problem.sigma)
    shape, sharp = cutting.shape_of(picture.shape), far_apart(values)
    if not cutting.is_check:
        warn(_doubts(values, cutting))
    phases = derived(partial(_labels, values), problem.sigma)
    sigma = laminated(cut_cells(phases, len(values), picture, shape, sharp), values)
    if not mapper_of(sigma) and sigma.size * sigma.dtype.itemsize > machine_memory() / 2:
        raise InputError(
            f"The cut cells of a grid of {shape} take over half of this machine's memory. Use a "
            "larger coarsen, or read the medium by chunk on a cluster."
        )
    reaction = None if problem.reaction is None else coarsened(problem.reaction, shape)
    return Problem(replace(picture, shape=shape), _settled(sigma), reaction)


def coarsened(array: Array, shape: Index) -> Array:
    """The means of an array over the cells of a coarser grid, whose shape divides its own."""
    if array.shape == shape:
        return array
    return _settled(_Averaged(array, len(array) // shape[0]))


def _settled(array: Array) -> Array:
    """What is found from a picture, in memory, unless workers find it and it is large."""
    if not mapper_of(array):
        return loaded(array)
    if array.size > FEW_CELLS:
        return array
    values, boxes = np.empty(array.shape, array.dtype), chunks(array)
    for box, block in zip(boxes, map_blocks("cut", _values, [array], boxes), strict=True):
        values[box.slices] = block
    return values


def _values(_: Box, block: Values) -> Values:
    return block


def coarsened_source(source: Any, step: int, grid: Grid, reader: Reader | None) -> Any:
    """A source on the cells or nodes of a picture `step` times finer, brought to the grid."""
    if callable(source):
        return source
    values = number_field(source, "source", reader)
    if values.shape == tuple(step * n for n in grid.shape):
        return coarsened(values, grid.shape)
    return _at_nodes(values, step, grid.nodes.shape)


def coarsened_boundary(boundary: Any, step: int, grid: Grid) -> Any:
    """Boundary data on the nodes of a picture `step` times finer, taken at those of the grid."""
    if not isinstance(boundary, Mapping):
        return boundary
    return {
        face: _at_nodes(number_array(given, f"boundary[{face!r}]"), step, grid.face_shape(face))
        if face in grid.faces
        else given
        for face, given in boundary.items()
    }


def _at_nodes(values: Array, step: int, shape: Index) -> Array:
    """Every so many of the values, if they have this shape. Otherwise all, to be checked later."""
    if values.shape != tuple(step * (n - 1) + 1 for n in shape):
        return values
    return values[(slice(None, None, step),) * values.ndim]


def _phase_values(sigma: Array) -> Values:
    """The distinct values of σ, sorted."""
    if is_tensor(sigma):
        raise InputError("smooth and coarsen need phases whose σ are scalars, and not tensors.")
    values = np.unique(np.concatenate(map_values("phases", _few_values, sigma)))
    if len(values) > _MOST_PHASES:
        raise InputError(
            f"smooth and coarsen need a medium of a few phases, but sigma has over {_MOST_PHASES} "
            "values. Segment it, or drop them."
        )
    return values


def _few_values(block: Values) -> Values:
    """A block's distinct values, or enough of them to show that there are too many."""
    found: list[complex] = []
    left = block.ravel()
    while left.size and len(found) <= _MOST_PHASES:
        found.append(left[0])
        left = left[left != left[0]]
    return np.array(found, block.dtype)


def _labels(values: Values, sigma: Values) -> Values:
    return np.searchsorted(values, sigma).astype(np.uint8)


def _doubts(values: Values, cutting: Cutting) -> list[str]:
    messages = []
    if (np.abs(np.add.outer(values, values)) < NEAR_CRITICAL * np.abs(values)).any():
        messages.append(
            f"Two phases have opposite σ to within {NEAR_CRITICAL:.0%}, so the problem is "
            "ill-posed or nearly so where they meet, and the answer depends on the grid."
        )
    if (far_apart(values, STIFF_CONTRAST) & ~far_apart(values)).any():
        messages.append(
            f"At a contrast above {STIFF_CONTRAST:g}, a cut cell on a curved surface acts as if "
            "its better conductor filled it. The pixels are then usually nearer the truth, so "
            "compare with the result without smooth and coarsen."
        )
    if cutting.coarsen > 1 and far_apart(values).any():
        messages.append(
            f"At a contrast above {MOST_CONTRAST:.0e}, as beside an insulator, a cut cell conducts "
            f"in all directions. So coarsen={cutting.coarsen} may close gaps that are under "
            f"{2 * cutting.coarsen} cells wide. To keep them, give the poor phase a larger σ."
        )
    return messages


class _Averaged(Field):
    """The means of an array over cubes of so many cells a side."""

    def __init__(self, source: Array, side: int) -> None:
        self._source, self._side, self.mapper = source, side, mapper_of(source)
        self.shape, self.dtype = tuple(n // side for n in source.shape), source.dtype

    def __getitem__(self, index: Any) -> Values:
        box, rest = selection(index, self.shape)
        cubes = np.asarray(self.window(box)._source).reshape(
            [each for n in box.shape for each in (n, self._side)]
        )
        return np.asarray(cubes.mean(axis=tuple(range(1, cubes.ndim, 2)))[rest])

    def window(self, box: Box) -> "_Averaged":
        fine = Box(*(tuple(self._side * n for n in end) for end in box))
        return _Averaged(window(self._source, fine), self._side)
