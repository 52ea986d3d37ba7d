"""Projecting memory and time from the parameters alone. Times are in steps of the Fourier method.

The figures are fitted to the benchmarks, and depend on the problem alone. So the same input takes
the same route on every machine that has the memory for it.
"""

import math
from dataclasses import dataclass
from functools import cache
from operator import mul

from ...machine import machine_memory, size_text
from ...numerics.arrays import Index
from ...numerics.box import Box
from ...numerics.coarse import blocks
from ...numerics.coarse.hats import global_cuts
from ...numerics.elements.scheme import Scheme
from ...numerics.elements.skeleton import skeleton_of
from ...numerics.errors import InputError
from ...numerics.fem.problem import Problem
from ...numerics.grids.grid import Grid
from ...numerics.linalg.lanes import padded
from ...numerics.schwarz.subdomains import SIDE
from ...storage.layout import Layout

PROCESS = 250_000_000  # Python with its libraries loaded
EXACT_BYTES = 300_000_000  # up to which an exact coarse factor is quicker than blocks
_DOUBLE = 8


@dataclass(frozen=True)
class MemoryEstimate:
    """The bytes that a build and its solves take."""

    worker: int  # for the largest task
    coarse_factor: int  # that one process holds: the exact one, or else the global level's
    coarse_blocks: int  # over all parts, or 0 if the exact factor serves
    tiles: int  # the basis, ready to be applied
    local_solves: int  # the factors of the Schwarz preconditioner, and in 2D the Schur complement
    vectors: int  # of an iterative solve
    vector: int
    store: int

    @property
    def coarse_solve(self) -> int:
        """The bytes for the process that holds the coarse factor, even in a plain solve."""
        return PROCESS + self.coarse_factor + 4 * self.vector

    @property
    def iteration(self) -> int:
        """What an iterative solve of a dozen steps adds over all processes, without tiles."""
        return self.coarse_blocks + self.local_solves + self.vectors


def project(layout: Layout) -> MemoryEstimate:
    scheme = layout.scheme
    scale = layout.itemsize // _DOUBLE  # the formulas are those of real numbers
    exact, in_blocks = exact_factor_bytes(layout), solves_in_blocks(layout)
    return MemoryEstimate(
        worker=PROCESS + scale * _DOUBLE * max(_basis_task(layout), _coarse_task(layout)),
        coarse_factor=scale * _global_factor(scheme) if in_blocks else exact,
        coarse_blocks=scale * _coarse_blocks(scheme) if in_blocks else 0,
        tiles=scale * _tile_bytes(scheme),
        local_solves=scale * _local_factors(scheme),
        vectors=layout.itemsize * _iteration_vectors(scheme),
        vector=layout.itemsize * scheme.grid.nodes.size,
        store=layout.nbytes,
    )


def solves_in_blocks(layout: Layout) -> bool:
    """Whether the coarse problem is cut into blocks, and not factorised whole.

    With one layer in 3D its couplings are so short that blocks soon win. With more, or in 2D, the
    exact factor is kept while it fits with ease. A wave has no use for blocks.
    """
    is_short = layout.scheme.grid.dim == 3 and layout.scheme.layers == 1
    is_slow = is_short and exact_factor_bytes(layout) > EXACT_BYTES
    return not layout.is_wave and (is_slow or not exact_factor_fits(layout))


def exact_factor_bytes(layout: Layout) -> int:
    return layout.itemsize // _DOUBLE * _coarse_factor(layout.scheme)


def exact_factor_fits(layout: Layout) -> bool:
    """Whether the exact coarse factor leaves most of this machine's memory to the rest."""
    return exact_factor_bytes(layout) <= machine_memory() / 4


def direct_bytes(problem: Problem) -> int:
    """The pixel-grid matrix, the solver's copies of it, its factor and the vectors."""
    grid = problem.grid
    factor = _dissected(grid.nodes.shape, tuple((int(wraps),) * 2 for wraps in grid.wraps), 1)
    others: int = (30 + 3 ** (grid.dim + 1)) * grid.nodes.size
    return PROCESS + problem.dtype.itemsize * (factor + others)


def _element(scheme: Scheme) -> tuple[int, int, int]:
    """The widest element's boundary nodes, its interior nodes, and the size of their factor."""
    interior = math.prod(scheme.widest_interior)
    bandwidth = sum(
        math.prod(scheme.widest_interior[axis:]) for axis in range(1, len(scheme.coarse) + 1)
    )
    return (
        math.prod(n + 1 for n in scheme.widest) - interior,
        interior,
        interior * padded(bandwidth + 1),
    )


def _tile_bytes(scheme: Scheme) -> int:
    _, interior, factor = _element(scheme)
    return _DOUBLE * scheme.elements.size * (factor + scheme.modes * (interior + scheme.entries))


def _reached(layout: Layout) -> Index:
    """The elements that a tile's patches hold, per axis."""
    return _at_most(layout.scheme, Box.whole(layout.tile_shape).grown(layout.scheme.reach).shape)


def _at_most(scheme: Scheme, shape: Index) -> Index:
    return scheme.lattice.clip(Box.whole(shape)).shape


def _basis_task(layout: Layout) -> int:
    """Doubles: the condensed elements, and the fronts of two lines of patches."""
    scheme, reached = layout.scheme, _reached(layout)
    boundary, _, factor = _element(scheme)
    spans = list(map(mul, _at_most(scheme, scheme.window.shape), scheme.widest))
    section = math.prod(spans[1:])  # the nodes across a patch
    if scheme.grid.dim == 2:
        fronts = 2 * (15 * reached[0] + 8 * layout.tile_shape[0]) * section**2
    else:
        fronts = (35 * reached[0] + 10 * layout.tile_shape[0]) * section**2
    columns = 2 * math.prod(layout.tile_shape) * scheme.modes * scheme.entries
    return math.prod(reached) * boundary**2 + 4 * factor + fronts + columns


def _coarse_task(layout: Layout) -> int:
    scheme = layout.scheme
    owners = Box.whole(layout.tile_shape).grown(scheme.reach).size + math.prod(layout.tile_shape)
    return owners * scheme.modes * (scheme.entries + 2 * len(scheme.couplings) * scheme.modes)


def _coarse_factor(scheme: Scheme) -> int:
    """Bytes of the coarse matrix, of the solver's copies of it, and of its factor."""
    entries = scheme.elements.size * len(scheme.couplings) * scheme.modes**2
    ring = 2 * scheme.layers  # a periodic axis is cut open by one more separator
    closed = tuple((ring * wraps,) * 2 for wraps in scheme.grid.wraps)
    return 36 * entries + _DOUBLE * scheme.modes**2 * _dissected(
        scheme.coarse, closed, 2 * scheme.layers
    )


def _coarse_blocks(scheme: Scheme) -> int:
    """Bytes of the coarse matrix, and of its blocks' inverses in single precision."""
    block = _at_most(scheme, (blocks.SIDE[scheme.grid.dim] + 2 * scheme.layers,) * scheme.grid.dim)
    per_element = _DOUBLE * len(scheme.couplings) + 4 * math.prod(block)
    return scheme.elements.size * scheme.modes**2 * per_element


def _global_factor(scheme: Scheme) -> int:
    """Bytes of the global level's matrix and factor."""
    nodes = tuple(map(len, global_cuts(scheme.grid)))
    return _DOUBLE * (_dissected(nodes, ((1, 1),) * len(nodes), 1) + 100 * math.prod(nodes))


@cache
def _dissected(shape: Index, margins: tuple[tuple[int, int], ...], width: int) -> int:
    """The entries of a nested-dissection factor of a box with separators `width` points thick.

    `margins` are the separators around the box, to which its own unknowns are coupled.
    """
    axis = max(range(len(shape)), key=shape.__getitem__)
    around = math.prod(
        n + sum(margin) for n, margin in zip(shape, margins, strict=True)
    ) - math.prod(shape)
    separator = math.prod(shape) // shape[axis] * min(width, shape[axis])
    entries = separator * (separator // 2 + around)
    if shape[axis] > width:
        rest, (low, high) = shape[axis] - width, margins[axis]
        for length, margin in ((rest // 2, (low, width)), (rest - rest // 2, (width, high))):
            if length:
                half = (*shape[:axis], length, *shape[axis + 1 :])
                entries += _dissected(half, (*margins[:axis], margin, *margins[axis + 1 :]), width)
    return entries


def _local_factors(scheme: Scheme) -> int:
    if scheme.grid.dim == 3:
        return 760 * scheme.grid.nodes.size
    boundary, *_ = _element(scheme)
    held = math.prod(c + 2 * (math.ceil(c / SIDE) - 1) for c in scheme.coarse)
    fronts = held * boundary * (5 * boundary // 4 + scheme.modes + 4)
    return _DOUBLE * (fronts + scheme.elements.size * boundary * (boundary + 1))


def _iteration_vectors(scheme: Scheme) -> int:
    """Doubles: the vectors of a dozen steps. In 2D GMRES keeps its own on the skeleton."""
    nodes = scheme.grid.nodes.size
    if scheme.grid.dim == 3:
        return 32 * nodes
    return 12 * nodes + 32 * scheme.elements.corners.size * skeleton_of(scheme).slots


_STEP_OVERHEAD = 15_000  # the nodes that take as long as a step's fixed cost
_COMPLEX = 0.55  # complex values triple a step's time, and the other methods' by less
_USABLE = 0.85  # of the memory


def in_steps(grid: Grid, work: float) -> float:
    """Work in nodes times steps, as steps on this grid."""
    return work / (grid.nodes.size + _STEP_OVERHEAD)


def relative_steps(problem: Problem, work: float) -> float:
    """Another method's work on a real problem, in nodes times steps, as steps on this problem."""
    return in_steps(problem.grid, work * (_COMPLEX if problem.dtype.kind == "c" else 1.0))


def direct_fits(problem: Problem) -> bool:
    """Whether a direct solve would leave some of this machine's memory free."""
    return direct_bytes(problem) <= _USABLE * machine_memory()


def check_direct_fits(problem: Problem, solutions: int) -> None:
    """Refuse a direct solve that this machine cannot hold."""
    vector, memory = problem.grid.nodes.size * problem.dtype.itemsize, machine_memory()
    if (needed := direct_bytes(problem) + (solutions - 1) * vector) > memory:
        raise InputError(
            f"The method direct needs {size_text(needed)} of memory, and there is "
            f"{size_text(memory)}. Use the method auto, or crop the medium."
        )
