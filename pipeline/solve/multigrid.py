"""The multigrid method."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...machine import machine_memory, size_text
from ...numerics.errors import InputError
from ...numerics.fem.loads import Loads
from ...numerics.krylov.vectors import DistributedVector, PartedOperator
from ...numerics.solvers.controlled import CgSolver
from ...numerics.solvers.multigrid import HarmonicExtension, VCycle
from ...numerics.tensors import principal_values
from ..resources.estimates import PROCESS, in_steps
from .job import Attempts, Job
from .trial import Trial

_SET_UP, _STEP = 150, 4.0  # in steps of the Fourier method
_START = 1e7  # nodes times steps, for loading PyAMG and the kernels
_STEPS_A_DIGIT = 5
_APART, _SIGNED = 300, 4  # the contrast between the signs that it takes, and the steps' factor then
_BYTES = {5: 400, 7: 550, 9: 500, 27: 900}  # a node, by the points of the stencil
_USABLE = 0.85  # of the memory


class Multigrid(Trial):
    """One hierarchy serves all sources."""

    name, title, step_cost = "multigrid", "multigrid", _STEP

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        grid = job.operator.grid
        self._points = 3**grid.dim if job.is_q1 else 2 * grid.dim + 1
        vectors = (8 + job.sources) * job.problem.dtype.itemsize
        self._bytes = PROCESS + (_BYTES[self._points] + vectors) * grid.nodes.size

    def refusal(self) -> str | None:
        most = np.iinfo(np.int32).max // self._points  # PyAMG's indices have 32 bits
        return f"at most {most:,} nodes" if self.job.operator.grid.nodes.size > most else None

    def cost(self) -> float:
        if self._bytes > _USABLE * machine_memory() or self.job.stays_on_workers:
            return math.inf
        problem, digits = self.job.problem, 1 - math.log10(self.job.plan.tol or 1.0)
        steps = _STEPS_A_DIGIT * digits * self._hardness * self.job.sources
        work = (_SET_UP + _STEP * steps) * problem.grid.nodes.size
        return in_steps(problem.grid, work + _START)

    @cached_property
    def _hardness(self) -> float:
        """The steps over those for |σ|, or infinity where resonances are likely."""
        problem = self.job.problem
        if gamma := problem.whole_sector.gamma:
            return 1 / gamma
        if problem.dtype.kind == "c" or not problem.ignores_constants:
            return math.inf
        sigma = principal_values(np.asarray(problem.sigma))
        up, down = sigma[sigma > 0], -sigma[sigma < 0]
        apart = max(up.min() / down.max(), down.min() / up.max())
        return _SIGNED if apart >= _APART else math.inf

    def solve(self, cases: list[Loads], start: DistributedVector | None, budget: float) -> Attempts:
        if self._bytes > (memory := machine_memory()):
            raise InputError(
                f"The method multigrid needs {size_text(self._bytes)} of memory, and there is "
                f"{size_text(memory)}. Use the method auto, or crop the medium."
            )
        self.spent += _SET_UP
        try:
            yield from super().solve(cases, start, budget)
        finally:  # the next method needs the memory
            for name in ("_cycle", "_extension"):
                vars(self).pop(name, None)

    def solver(self, operator: PartedOperator, tol: float) -> Callable[..., CgSolver]:
        return partial(CgSolver, operator, self._cycle)

    def complete(self, u: DistributedVector, tol: float) -> None:
        """Fill the insulator in. Finite volumes are asked only for their energy."""
        if self.job.is_q1 and self.job.problem.has_insulator:
            self._extension.fill(u.gather(), tol)

    @cached_property
    def _cycle(self) -> VCycle:
        return VCycle(self.job.operator)

    @cached_property
    def _extension(self) -> HarmonicExtension:
        return HarmonicExtension(self.job.problem)
