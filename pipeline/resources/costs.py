"""What each method is likely to cost, for choosing among them. Times are in Fourier steps.

The figures are fitted to the benchmarks, and depend on the problem alone. So the same input takes
the same route on every machine that has the memory for it.
"""

import math

from ...machine import machine_memory, size_text
from ...numerics.errors import InputError
from ...numerics.fem.problem import Problem
from ...numerics.grids.grid import Grid
from ...storage.layout import Layout
from ..inputs.parameters import Settings, default_tile, make_scheme
from .estimates import PROCESS, direct_bytes, project

_STEP_OVERHEAD = 15_000  # the nodes that take as long as a step's fixed cost
_DIRECT = {2: 270, 3: 300}  # before the dense work on separators
_MULTISCALE = {2: 450, 3: 1500}
_CLUSTER_START = 2e8  # in nodes times steps
_COMPLEX = 0.55  # complex values triple a step's time, and the other methods' by less
_USABLE = 0.85  # of the memory
_VECTORS = 8  # of the Fourier method, with σ and b


def in_steps(grid: Grid, work: float) -> float:
    """Work in nodes times steps, as steps on this grid."""
    return work / (grid.nodes.size + _STEP_OVERHEAD)


def direct_steps(problem: Problem) -> float:
    """Infinite if the factor would not fit."""
    grid = problem.grid
    if direct_bytes(problem) > _USABLE * machine_memory():
        return math.inf
    *thin, middle, _ = sorted(grid.nodes.shape)
    separators = math.prod(thin) ** 2 * middle * 2 ** len(grid.periodic)
    work = (_DIRECT[grid.dim] + separators / 150) * grid.nodes.size
    return in_steps(grid, work * _relative(problem))


def multiscale_steps(problem: Problem, settings: Settings, *, on_cluster: bool) -> float:
    """Infinite if the refinement would not fit, or the grid is too small for a basis."""
    grid = problem.grid
    try:
        scheme = make_scheme(grid, settings.coarse, settings.layers, settings.modes)
    except InputError:
        if settings.shapes_basis:
            raise
        return math.inf
    needs = project(Layout.of(problem, scheme, default_tile(scheme)))
    if not on_cluster and needs.coarse_solve + needs.refinement > machine_memory():
        return math.inf
    return in_steps(
        grid, (_MULTISCALE[grid.dim] * grid.nodes.size + _CLUSTER_START) * _relative(problem)
    )


def check_fits(problem: Problem, method: str, solutions: int = 1) -> None:
    """Refuse a Fourier or direct solve that this machine cannot hold."""
    vector, memory = problem.grid.nodes.size * problem.dtype.itemsize, machine_memory()
    needed = direct_bytes(problem) if method == "direct" else PROCESS + _VECTORS * vector
    if (needed := needed + (solutions - 1) * vector) > memory:
        remedy = "Use the method auto" if method == "direct" else "Use a larger machine"
        raise InputError(
            f"The method {method} needs {size_text(needed)} of memory, and there is "
            f"{size_text(memory)}. {remedy}, or crop the medium."
        )


def _relative(problem: Problem) -> float:
    return _COMPLEX if problem.dtype.kind == "c" else 1.0
