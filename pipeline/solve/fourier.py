"""The Fourier method."""

import math
from functools import cached_property

import numpy as np

from ...numerics.arrays import Values
from ...numerics.fem.loads import Loads
from ...numerics.solvers.fourier import FastPoisson
from ..resources.estimates import check_fits
from .job import Attempts
from .trial import Trial

_FEW_STEPS = 150  # a method that costs no more for each source is not worth trying to beat
_SAMPLE = 50_000  # cells, or a few times more, for the histogram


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
        sigma = self.job.problem.sigma
        stride = max(1, int((sigma.size / _SAMPLE) ** (1 / sigma.ndim)))
        sizes = np.abs(sigma[(slice(None, None, stride),) * sigma.ndim])
        octaves = len(np.unique(np.frexp(sizes[sizes > 0])[1]))
        return 2 ** (octaves / 2 - 1) * math.log(2 / (self.job.plan.tol or 1.0))

    def solve(self, cases: list[Loads], start: Values | None, budget: float) -> Attempts:
        check_fits(self.job.problem, self.name, self.job.sources)
        yield from super().solve(cases, start, budget)

    def preconditioner(self, tol: float) -> FastPoisson:
        return FastPoisson(self.job.operator, tol)
