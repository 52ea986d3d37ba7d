"""The error of nodal values against a reference."""

import math
from functools import partial

import numpy as np

from ..arrays import Floats, Values
from ..box import Box
from ..fields import Array, chunks, map_blocks
from ..grids.grid import Grid
from .problem import Problem
from .q1 import l2_norm


def errors_against(problem: Problem, u: Array, reference: Array) -> tuple[float, float]:
    """The relative errors of nodal values, in the energy norm and in L², block by block."""
    on_block, arrays = partial(_squared_norms, problem.grid), [*problem.fields, u, reference]
    squares = map_blocks("errors", on_block, arrays, chunks(problem.sigma))
    energy, l2 = np.sqrt(np.sum(squares, axis=0)).tolist()
    return _ratio(*energy), _ratio(*l2)


def _squared_norms(grid: Grid, cells: Box, *arrays: Values) -> Floats:
    """Of a block's misfit and of its reference: the energy, and then the square of the L² norm."""
    *fields, u, reference = map(np.ascontiguousarray, arrays)
    part, pair = Problem(grid.window(cells), *fields), (u - reference, reference)
    return np.square([[part.norm(v) for v in pair], [l2_norm(part.grid, v) for v in pair]])


def _ratio(error: float, size: float) -> float:
    return error / size if size else math.inf if error else 0.0
