"""What a method is given, what it must offer, and what it returns."""

import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ...machine import machine_memory, size_text
from ...numerics.errors import InputError, SolveError
from ...numerics.fem.loads import Loads
from ...numerics.grids.grid import Grid
from ...numerics.krylov.vectors import DistributedVector
from ...numerics.media.findings import Survey
from ...numerics.solvers.result import SolveResult
from ...storage.store import StorePath
from ..build.offline import Report, examine
from ..clusters.execution import Execution
from ..inputs.lazy import FEW_CELLS
from ..inputs.parameters import Settings
from ..resources.estimates import PROCESS
from .slabs import check_remote_balance
from .solution import Solution


@dataclass(frozen=True)
class Plan:
    """How a call wants its problem solved."""

    method: str
    tol: float | None
    store: StorePath | None = None
    settings: Settings = field(default_factory=Settings)
    execution: Execution = field(default_factory=lambda: Execution(progress=False))
    checkpoint: StorePath | None = None
    out: Path | None = None  # where the parts write u, which is otherwise gathered
    tags_out: bool = False  # whether each case has a folder of its own, named for its slope
    keeps_u: bool = True
    gathers: bool = True  # or else a solution without `out` describes u, and has no values
    wants_energy: bool = False  # uᵀA·u
    may_build: bool = True  # whether auto may choose the multiscale method
    budget: float = math.inf  # the Fourier steps that auto may spend on one method

    @property
    def returns_u(self) -> bool:
        """Whether u comes to the caller's memory."""
        return self.keeps_u and self.gathers and self.out is None


class Job:
    """The cases of one operator, to be solved by a plan. Each case is a set of sources."""

    def __init__(self, plan: Plan, cases: list[Loads]) -> None:
        self.plan, self.cases = plan, cases
        self.problem, self.operator = cases[0].boundary.problem, cases[0].boundary.operator
        self.is_q1 = self.operator is self.problem
        self.sources = sum(len(loads.sources) for loads in cases)
        self.dtype = np.result_type(*(loads.dtype for loads in cases))  # of u
        self.gathered = self.sources * plan.returns_u  # the solutions that the caller must hold

    @cached_property
    def survey(self) -> Survey:
        """The survey of the medium. Asking for it first tells the user what it has found."""
        return examine(self.problem, self.plan.execution)

    @property
    def stays_on_workers(self) -> bool:
        """Whether the medium is in a file that a cluster reads, and too large to load for speed."""
        return self.problem.is_remote and self.problem.grid.cells.size > FEW_CELLS

    def check(self) -> None:
        """Make the checks that all methods need, before their long work."""
        execution = self.plan.execution
        if execution.was_chosen:  # otherwise each method counts them with the rest of its memory
            check_answers_fit(self.problem.grid, self.dtype, self.gathered)
        if self.plan.out and execution.may_be_remote:
            from ..clusters.executor import DaskExecutor

            DaskExecutor(execution.client(), self.plan.out.parent)
        for loads in self.cases:
            check_remote_balance(loads, execution.solving_client)

    def describe(self) -> None:
        """Tell the user of the medium. Finite volumes only check what Q1 has solved."""
        if self.is_q1:
            _ = self.survey


def check_answers_fit(grid: Grid, dtype: np.dtype[Any], count: int) -> None:
    """Refuse to gather so many solutions if this process cannot hold them and one's pieces."""
    needed, memory = (count + 1) * grid.nodes.size * dtype.itemsize, machine_memory()
    if count and PROCESS + needed > memory:
        what = "the answer" if count == 1 else f"{count:,} answers"
        fewer = "Solve for fewer sources at a time, or one by one. " * (count > 1)
        raise InputError(
            f"Holding {what} takes {size_text(PROCESS + needed)} of memory, and there is "
            f"{size_text(memory)}. {fewer}Have the workers write u, with out= or --out u.zarr."
        )


class Attempt(NamedTuple):
    """What became of one source. One that fails stops no other."""

    result: SolveResult | None  # the best that was reached. Its vectors end with their workers
    solution: Solution | None  # if the plan keeps u
    failure: str | None = None


Attempts = Generator[Attempt, None, None]


class Method(Protocol):
    """A way to solve one job. Costs are in steps of the Fourier method on the same grid."""

    name: ClassVar[str]
    title: ClassVar[str]  # in a sentence
    is_trial: ClassVar[bool] = False  # whether only its first steps show what it will cost
    job: Job
    spent: float = 0.0
    steps: int = 0  # of its own, if it is a trial
    report: Report = Report(0, 0)

    def __init__(self, job: Job) -> None:
        self.job = job

    def refusal(self) -> str | None:
        """What in the job the method cannot take, if anything, such as "no Robin face"."""
        return None

    def cost(self) -> float:
        """The likely cost of the whole job, or infinity if it would not fit."""

    def solve(self, cases: list[Loads], start: DistributedVector | None, budget: float) -> Attempts:
        """Yield an attempt at each source in turn.

        `start` is an earlier iterate for the first, in this process. A trial gives up once it is
        clear that the rest would cost more than `budget`.
        """


def opening(method: Method | type[Method]) -> str:
    """A method's title at the start of a sentence."""
    return method.title[0].upper() + method.title[1:]


def solutions_of(attempts: Iterable[Attempt]) -> list[Solution]:
    """All the solutions, or a `SolveError` that names the first failure and holds the others."""
    pairs = [(attempt.solution, attempt.failure) for attempt in attempts]
    reached = [None if failure else solution for solution, failure in pairs]
    for number, (solution, failure) in enumerate(pairs, 1):
        if failure:
            place = f"Source {number} of {len(pairs)}: " * (len(pairs) > 1)
            error = SolveError(place + failure, solution)
            error.solutions = reached
            raise error
    return [each for each in reached if each is not None]


def rounding_message(result: SolveResult, tol: float) -> str:
    return (
        f"tol={tol:g} is below what rounding allows on this problem: the solve ended at "
        f"{progress_text(result)}. Use a larger tol."
    )


def progress_text(result: SolveResult) -> str:
    kind = "a bounded" if result.guaranteed else "an estimated"
    return f"{kind} error of {result.error:.1e} after {result.steps} steps"
