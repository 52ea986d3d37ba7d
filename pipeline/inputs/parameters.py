"""The method's parameters: their defaults, and the combinations that cannot work."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ...numerics.arrays import Index
from ...numerics.elements.scheme import Scheme
from ...numerics.errors import InputError
from ...numerics.fem.problem import Problem
from ...numerics.fem.q1 import coordinates
from ...numerics.grids.grid import Grid
from ...numerics.media.findings import Survey
from .numbers import positive_integer

Coarse: TypeAlias = int | Sequence[int] | None

# By dimension; docs/performance.md has the reasons.
_LAYERS = {2: 3, 3: 1}
_DRAFT_LAYERS = {2: 2, 3: 1}
MODES = {2: 3, 3: 4}
_LEAN_CELLS = 2000**2  # from which a smaller coarse factor repays a further step or two in 2D
_MARGIN = 4.1  # by which a medium may raise other eigenvalues over that of a very thin axis
_DRAFT_CONTRAST, _DRAFT_ENTRIES = 3e3, (1e-12, 1e12)  # what single precision has room for


@dataclass(frozen=True)
class Settings:
    """The arguments of `build` that shape the store. None stands for the default."""

    coarse: Coarse = None
    layers: int | None = None
    modes: int | None = None
    tile: int | None = None
    overwrite: bool = False
    model: dict[str, Any] | None = None  # for `State.model`
    draft: bool = False  # as in `Store`

    @property
    def shapes_basis(self) -> bool:
        """Whether any of them was given."""
        given = (self.coarse, self.layers, self.modes, self.tile)
        return bool(self.overwrite) or any(value is not None for value in given)


def quickest(problem: Problem, found: Survey) -> Settings:
    """The settings of a basis that only preconditions. Waves and critical media need its best."""
    if problem.reaction is not None or found.warnings():
        return Settings()
    grid, (low, high) = problem.grid, _DRAFT_ENTRIES
    entry = problem.sector.most * grid.cell_volume / min(grid.spacing) ** 2
    contrast = problem.sector.contrast if problem.is_tensor else found.contrast
    contrast *= (max(grid.spacing) / min(grid.spacing)) ** 2
    is_mild = contrast <= _DRAFT_CONTRAST and not found.insulating_share and low < entry < high
    is_lean = is_mild and grid.dim == 2 and grid.cells.size >= _LEAN_CELLS
    return Settings(layers=_DRAFT_LAYERS[grid.dim], modes=2 if is_lean else None, draft=is_mild)


def make_scheme(grid: Grid, coarse: Coarse, layers: int | None, modes: int | None) -> Scheme:
    scheme = Scheme(
        grid,
        _element_counts(grid, coarse),
        _LAYERS[grid.dim] if layers is None else positive_integer(layers, "layers"),
        MODES[grid.dim] if modes is None else positive_integer(modes, "modes"),
    )
    if modes is None and coarse is None:
        scheme = replace(scheme, modes=_independent_modes(scheme))
    nodes = math.prod(width + 1 for width in scheme.narrowest)
    if scheme.modes >= nodes:
        raise InputError(
            f"modes is {scheme.modes}, but the smallest element, of {scheme.narrowest} cells, has "
            f"only {nodes} nodes. Use fewer modes than that, or larger elements (a smaller coarse)."
        )
    if scheme.columns > grid.free.size:
        raise InputError(
            f"coarse {scheme.coarse} with {scheme.modes} modes gives {scheme.columns:,} basis "
            f"columns, more than the grid's {grid.free.size:,} free nodes. Use fewer modes or "
            "larger elements (a smaller coarse), or solve so small a grid directly."
        )
    return scheme


def _independent_modes(scheme: Scheme) -> int:
    """How many of the scheme's modes the free nodes can tell apart, in a uniform medium.

    Those modes are cosines. An axis with few free nodes to an element has room for few of them.
    """
    grid = scheme.grid
    room = np.array(grid.free.shape) // scheme.coarse
    waves = coordinates(tuple(np.minimum(scheme.narrowest, scheme.modes) + 1))
    cosines = np.cos(np.pi * waves / scheme.narrowest)
    eigenvalues = ((1 - cosines) / (2 + cosines) / np.square(grid.spacing)).sum(axis=1)
    first_lost = eigenvalues[(waves >= room).any(axis=1)].min(initial=np.inf)
    margin = _MARGIN if room.min() <= 2 else 1.001
    return int(np.clip(np.count_nonzero(margin * eigenvalues < first_lost), 1, scheme.modes))


def default_tile(scheme: Scheme) -> int:
    """Elements a side of a task's tile. It follows from the scheme, never from the workers.

    Large tiles share more work between patches. Small ones spread over more workers, need less
    memory, and are cheaper to compute again after an edit.
    """
    longest, width = max(scheme.coarse), max(scheme.widest)
    if scheme.grid.dim == 2:
        tile = min(20, max(12, 200 // width, longest // 5), 400 // width)
    else:
        tile = min(6, 36 // width)
    tiles = max(2, math.ceil(longest / max(1, tile)))
    return math.ceil(longest / tiles)


def _default_width(grid: Grid) -> int:
    """The most cells a side of an element."""
    if grid.dim == 3:
        return 6
    return min(20, max(8, round(math.sqrt(grid.cells.size) / 40)))


def _element_counts(grid: Grid, coarse: Coarse) -> Index:
    if coarse is None:
        return tuple(math.ceil(n / _default_width(grid)) for n in grid.shape)
    if isinstance(coarse, Iterable) and np.iterable(coarse) and not isinstance(coarse, str):
        counts = tuple(positive_integer(count, "coarse") for count in coarse)
        if len(counts) != grid.dim:
            raise InputError(
                f"coarse must be one number or {grid.dim}, one per axis, not {coarse!r}."
            )
    else:
        counts = _near_square(grid, positive_integer(coarse, "coarse"))
    for axis, (count, cells) in enumerate(zip(counts, grid.shape, strict=True)):
        if count > cells:
            raise InputError(
                f"coarse asks for {count} elements along {grid.axis_name(axis)}, but there are "
                f"only {cells} cells. Use a smaller coarse."
            )
    return counts


def _near_square(grid: Grid, count: int) -> Index:
    """`count` elements along the longest side, and elements of that size along the others."""
    longest = max(range(grid.dim), key=lambda axis: (grid.extent[axis], grid.shape[axis]))
    return tuple(
        # The offset keeps a change of units from tipping an exact half either way.
        count
        if axis == longest
        else min(cells, max(1, round(count * length / grid.extent[longest] + 1e-9)))
        for axis, (cells, length) in enumerate(zip(grid.shape, grid.extent, strict=True))
    )
