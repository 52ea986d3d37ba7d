"""The units in which methods are compared: time in Fourier steps, and memory on this machine.

Each method's figures are fitted to the benchmarks, and depend on the problem alone. So the same
input takes the same route on every machine that has the memory for it.
"""

from ...machine import machine_memory, size_text
from ...numerics.errors import InputError
from ...numerics.fem.problem import Problem
from ...numerics.grids.grid import Grid
from .estimates import PROCESS, direct_bytes

_STEP_OVERHEAD = 15_000  # the nodes that take as long as a step's fixed cost
_COMPLEX = 0.55  # complex values triple a step's time, and the other methods' by less
_USABLE = 0.85  # of the memory
_VECTORS = 8  # of the Fourier method, with σ and b


def in_steps(grid: Grid, work: float) -> float:
    """Work in nodes times steps, as steps on this grid."""
    return work / (grid.nodes.size + _STEP_OVERHEAD)


def relative_steps(problem: Problem, work: float) -> float:
    """Another method's work on a real problem, in nodes times steps, as steps on this problem."""
    return in_steps(problem.grid, work * (_COMPLEX if problem.dtype.kind == "c" else 1.0))


def direct_fits(problem: Problem) -> bool:
    """Whether a direct solve would leave some of this machine's memory free."""
    return direct_bytes(problem) <= _USABLE * machine_memory()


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
