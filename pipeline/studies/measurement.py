"""One row of a study: build, solve, and compare with the reference."""

import math
import re
import time
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.coarse.q1_baseline import BilinearSolver
from ...numerics.errors import SigncemWarning, SolveError
from ...numerics.fem.problem import errors_against
from ...numerics.fem.tiers import Tiers
from ...storage.layout import Layout
from ..build.offline import Built, build_store
from ..clusters.execution import Execution
from ..inputs.parameters import Settings
from ..solve.multiscale import MultiscaleSolver
from ..solve.solution import Solution, assemble_loads, finished
from .cases import Case
from .configurations import Configuration


@dataclass(frozen=True)
class Outcome:
    """What is recorded of a row. Of several sources, the worst counts. None does not apply."""

    energy_error: float = math.nan  # stays NaN if the configuration is singular
    l2_error: float = math.nan
    build_seconds: float | None = None
    solve_seconds: float | None = None  # with the factorisation of the coarse matrix
    iterations: int | None = None
    refine_seconds: float | None = None
    workers: int | None = None
    store_bytes: int | None = None
    tied: int | None = None  # elements whose last kept eigenvalue equals the next
    ranges: list[list[float]] = field(default_factory=list)  # [λ_k][least, most] over elements
    note: str = ""

    @property
    def failed(self) -> bool:
        return math.isnan(self.energy_error)


@dataclass(frozen=True)
class Row:
    case: Case
    configuration: Configuration
    outcome: Outcome
    reused: bool  # from an earlier run, or from an identical configuration


Measured = tuple[Outcome, Floats | None]  # with the first source's u, unless it failed


def measure_baseline(case: Case, references: Floats, layout: Layout) -> Measured:
    solver = BilinearSolver(Tiers.of(case.problem).softened(case.problem), layout.scheme.cuts)
    solutions = []
    for b, given in zip(*assemble_loads(case.loads), strict=True):
        u = case.loads.boundary.lifting(b.dtype)
        solver.solve(b, u)
        solutions.append(finished(given, u))
    return Outcome(*_worst_errors(case, solutions, references)), solutions[0].u


def measure_multiscale(
    case: Case,
    references: Floats,
    layout: Layout,
    store: Path,
    tol: float | None,
    execution: Execution,
) -> Measured:
    """The solves run in this process, as those of `open_basis` do. Raises `SolveError`."""
    start = time.perf_counter()
    built = _build(case, layout, store, execution)
    solver, ready = MultiscaleSolver(built), time.perf_counter()
    solutions = solver.solve(case.loads)
    solved = time.perf_counter()
    values = built.eigenvalues().reshape(-1, layout.scheme.modes + 1)
    outcome = Outcome(
        *_worst_errors(case, solutions, references),
        build_seconds=ready - start,
        solve_seconds=solved - ready,
        store_bytes=layout.nbytes,
        tied=built.diagnosis.tied,
        ranges=np.transpose([values.min(axis=0), values.max(axis=0)]).tolist(),
    )
    return outcome if tol is None else _with_refinement(outcome, case, solver, tol), solutions[0].u


def _build(case: Case, layout: Layout, store: Path, execution: Execution) -> Built:
    scheme = layout.scheme
    settings = Settings(scheme.coarse, scheme.layers, scheme.modes, layout.tile)
    with warnings.catch_warnings():
        for doubt in case.doubts:  # the study gives each one once
            warnings.filterwarnings("ignore", re.escape(doubt), SigncemWarning)
        return build_store(case.problem, store, settings, execution)


def _with_refinement(outcome: Outcome, case: Case, solver: MultiscaleSolver, tol: float) -> Outcome:
    start = time.perf_counter()
    try:
        solutions = solver.solve(case.loads, tol=tol)
    except SolveError as error:
        return replace(outcome, note=str(error))
    steps = max(solution.iterations for solution in solutions)
    return replace(outcome, iterations=steps, refine_seconds=time.perf_counter() - start)


def _worst_errors(case: Case, solutions: list[Solution], references: Floats) -> tuple[float, float]:
    pairs = zip(solutions, references, strict=True)
    energy, l2 = np.max([errors_against(case.problem, s.u, exact) for s, exact in pairs], axis=0)
    return float(energy), float(l2)
