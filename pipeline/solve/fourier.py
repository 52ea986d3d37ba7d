"""The Fourier method."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ...numerics.arrays import Values
from ...numerics.box import Box
from ...numerics.fem.jumps import jump_blocks
from ...numerics.fields import Array, Segmented, chunks, map_blocks, map_values
from ...numerics.grids.sector import Sector
from ...numerics.krylov.vectors import PartedOperator
from ...numerics.solvers.controlled import CgSolver, vector_bytes
from ...numerics.solvers.fourier import FastPoisson, JumpSolver
from ...numerics.tensors import is_cut, principal_values
from ..resources.limits import check_slabs_fit
from .trial import Trial

if TYPE_CHECKING:
    from distributed import Client

_FEW_STEPS = 150  # a method that costs no more for each source is not worth trying to beat
_SAMPLE = 50_000  # cells of each block, or a few times more, for the histogram


class Fourier(Trial):
    """Its first guess is harmonic in an insulator, and so is every correction."""

    name, title = "fourier", "the Fourier method"

    def refusal(self) -> str | None:
        if self.job.operator.ignores_constants:
            return None
        return "no Robin face" if self.job.problem.reaction is None else "no reaction term"

    def cost(self) -> float:
        return max(_FEW_STEPS, self._least_steps) * self.job.sources

    @property
    def is_graded(self) -> bool:
        """Whether the histogram of |σ| alone shows that the steps will be many."""
        return self._least_steps > _FEW_STEPS

    @cached_property
    def _least_steps(self) -> float:
        """CG's ½√κ·ln(2/tol), for the contrast κ that is left when the gaps in |σ| are closed.

        The eigenvalues of L⁻¹A gather at the values of σ, and CG steps over the gaps between them.
        """
        octaves = len(set().union(*map_values("survey", _octaves, self._coefficients)))
        return 2 ** (octaves / 2 - 1) * math.log(2 / (self.job.plan.tol or 1.0))

    def workers(self) -> "tuple[Client | None, int]":
        job, execution = self.job, self.job.plan.execution
        problem, dtype = job.problem, job.dtype
        held = vector_bytes(self._sector, job.plan.tol or 1.0, dtype, problem.grid)
        held *= 1 + is_cut(problem.sigma)  # for the jumps
        held += dtype.itemsize * any(not loads.is_unloaded for loads in job.cases)
        copies = 1 + problem.is_tensor  # |σ| is kept beside a tensor
        held += 1 if _is_held_as_labels(problem.sigma) else copies * problem.sigma.dtype.itemsize
        vectors = held / dtype.itemsize
        fewest = check_slabs_fit(problem.grid, dtype, execution, job.gathered, vectors)
        return execution.solving_client() if execution.was_chosen else None, fewest

    def solver(self, operator: PartedOperator, tol: float) -> Callable[..., CgSolver]:
        if is_cut(self.job.problem.sigma):
            return partial(JumpSolver, operator, self._sector)
        return partial(CgSolver, operator, FastPoisson(self.job.operator, tol, operator.partition))

    @cached_property
    def _coefficients(self) -> Array:
        """What the eigenvalues of L⁻¹A gather at."""
        return jump_blocks(sigma) if is_cut(sigma := self.job.problem.sigma) else sigma

    @cached_property
    def _sector(self) -> Sector:
        problem = self.job.problem
        return Sector.of([self._coefficients]) if is_cut(problem.sigma) else problem.sector


def _is_held_as_labels(sigma: Array) -> bool:
    """Whether the slabs will hold σ as labels. A file is judged by its middle chunk."""
    if isinstance(sigma, np.ndarray | Segmented):
        return isinstance(sigma, Segmented)
    boxes = chunks(sigma)
    return all(map_blocks("survey", _has_few_values, [sigma], [boxes[len(boxes) // 2]]))


def _has_few_values(_: Box, sigma: Values) -> bool:
    return Segmented.of(sigma) is not None


def _octaves(sigma: Values) -> list[int]:
    """The binary exponents in a sample of |σ|."""
    stride = max(1, int((sigma.size / _SAMPLE) ** (1 / sigma.ndim)))
    sizes = np.abs(principal_values(sigma[(slice(None, None, stride),) * sigma.ndim]))
    found: list[int] = np.unique(np.frexp(sizes[sizes > 0])[1]).tolist()
    return found
