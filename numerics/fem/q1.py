"""Q1 finite elements on the pixel grid: cell matrices, loads and the mass matrix."""

import itertools
import math
from functools import lru_cache, reduce

import numpy as np

from ..arrays import Floats, Index, Ints, Values
from ..grids.grid import Grid
from ..linalg.jit import kernel, plain
from ..tensors import MEAN, places
from .stencil import apply_cells

_LINE_STIFFNESS = np.array([[1.0, -1.0], [-1.0, 1.0]])
_LINE_MASS = np.array([[2.0, 1.0], [1.0, 2.0]]) / 6
_LINE_SLOPE = np.array([[-1.0, -1.0], [1.0, 1.0]]) / 2  # ∫ φ_i′ φ_j

WEAK_HOURGLASS = 0.1  # ρ in a medium of cut cells


def corners(dim: int) -> Ints:
    """A cell's 2^dim corners, in the order of the cell matrices."""
    return np.array(list(itertools.product((0, 1), repeat=dim)))


def cell_mass(spacing: tuple[float, ...]) -> Floats:
    return np.asarray(reduce(np.kron, [_LINE_MASS * h for h in spacing]))


@lru_cache(maxsize=64)
def cell_stiffness(spacing: tuple[float, ...], hourglass: float = 1.0) -> Floats:
    """∫ ∇φ_i·∇φ_j over one cell, with the `hourglass` factor of `_derivatives`."""
    along = [_derivatives(spacing, axis, axis, hourglass) for axis in range(len(spacing))]
    return np.asarray(np.sum(along, axis=0))


@lru_cache(maxsize=64)
def entry_stiffness(spacing: tuple[float, ...], names: tuple[str, ...]) -> Floats:
    """The matrices that a tensor's entries multiply, (entries, corners, corners).

    In a cut cell the tensor sees only the mean gradient, and `MEAN` has the weakened rest.
    """
    last, hourglass, found = len(spacing) - 1, float(MEAN not in names), []
    for a, b in zip(*places(names), strict=True):
        matrix = _derivatives(spacing, last - a, last - b, hourglass)
        found.append(matrix if a == b else matrix + matrix.T)
    if MEAN in names:
        found.append(cell_stiffness(spacing, WEAK_HOURGLASS) - cell_stiffness(spacing, 0.0))
        found.append(0 * found[-1])  # `JUMP` adds nothing to the nodes' matrix
    return np.array(found)


def _derivatives(spacing: tuple[float, ...], first: int, second: int, hourglass: float) -> Floats:
    """∫ ∂φ_i ∂φ_j over one cell, with the two derivatives along these axes.

    Across the other axes, what is not the mean of a derivative counts `hourglass` times.
    """
    mass = (3 + hourglass * _LINE_STIFFNESS) / 12
    lines = [mass * h for h in spacing]
    lines[first], lines[second] = _LINE_SLOPE, _LINE_SLOPE.T
    if first == second:
        lines[first] = _LINE_STIFFNESS / spacing[first]
    return np.asarray(reduce(np.kron, lines))


def face_mass(spacing: tuple[float, ...], axis: int, end: int) -> Floats:
    """∫ φ_i φ_j over one face of a cell, as a cell matrix."""
    point = np.diag([1.0 - end, end])
    lines = [point if a == axis else _LINE_MASS * h for a, h in enumerate(spacing)]
    return np.asarray(reduce(np.kron, lines))


def strides(shape: Index) -> Ints:
    """The step in a flattened C array of this shape for one step along each axis."""
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])


def coordinates(shape: Index) -> Ints:
    """Every index of an array of this shape, in C order: (size, dim)."""
    return np.indices(shape).reshape(len(shape), math.prod(shape)).T


@lru_cache(maxsize=32)
def _rows(shape: Index) -> tuple[Ints, Ints]:
    """The flat node at which each row of cells starts, and the steps to a cell's corners."""
    steps = strides(tuple(n + 1 for n in shape))
    return coordinates(shape[:-1]) @ steps[:-1], corners(len(shape)) @ steps


def spread(cells: Values, weight: float = 1.0, out: Values | None = None) -> Values:
    """Add `weight` times each cell's value to each of its corners."""
    rows = plain(cells).reshape(-1, cells.shape[-1])
    if out is None:
        out = np.zeros(tuple(n + 1 for n in cells.shape), rows.dtype)
    _spread(rows, *_rows(cells.shape), float(weight), out.reshape(-1))
    return out


def apply_mass(spacing: tuple[float, ...], u: Values, weights: Values | None = None) -> Values:
    """The consistent mass matrix of a grid, or of a face, times the nodal values u."""
    if weights is not None:
        return apply_cells(weights, cell_mass(spacing), u)
    for axis, h in enumerate(spacing):
        line = np.moveaxis(u, axis, 0)
        pair_sums = line[:-1] + line[1:]
        product = np.zeros_like(line)
        product[:-1] += pair_sums + line[:-1]
        product[1:] += pair_sums + line[1:]
        u = np.moveaxis(product * (h / 6), 0, axis)
    return u


def l2_norm(grid: Grid, u: Values) -> float:
    return math.sqrt(abs(np.vdot(u, apply_mass(grid.spacing, u))))


@kernel
def _spread(rows: Values, starts: Ints, steps: Ints, weight: float, out: Values) -> None:
    for row in range(len(rows)):
        values = rows[row]
        for step in steps:
            target = out[starts[row] + step :]
            for i in range(len(values)):
                target[i] += weight * values[i]
