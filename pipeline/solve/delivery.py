"""From a result on the parts to what the caller asked for: u in memory, u in Zarr, or a number."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.arrays import Values
from ...numerics.fem.flux import outflows
from ...numerics.fem.loads import Boundary
from ...numerics.fem.q1 import apply_mass
from ...numerics.krylov.vectors import DistributedOperator
from ...numerics.solvers.result import NOTABLE_FLUX, SolveResult, StopReason
from ...numerics.solvers.system import blocking_islands, impose
from .job import Attempt, Plan, rounding_message
from .output import tagged, write_distributed
from .solution import LoadData, Solution, unknown_values


def deliver(
    plan: Plan,
    method: str,
    operator: DistributedOperator,
    data: LoadData,
    result: SolveResult,
    failure: str | None = None,
    *,
    is_blocked: bool | None = None,
) -> Attempt:
    """The attempt that ends in this result. The rounding of u itself may yet exceed `tol`.

    A method that has looked for `blocking_islands` says what it found, which spares a second look.
    """
    boundary = data.boundary
    if plan.wants_energy and result.energy is None and not failure:
        if is_blocked is None:
            is_blocked = blocking_islands(boundary, operator) is not None
        result = replace(result, energy=0.0 if is_blocked else operator.form(result.u, result.u))
    is_wanted = plan.keeps_u
    if failure:  # the error carries the best that was reached, if the caller can hold that
        is_wanted = not boundary.problem.is_remote or plan.returns_u
    if boundary.volumes or not is_wanted:
        return Attempt(result, None, failure)
    out = None if failure else _folder(plan, boundary)
    solution = make_solution(
        operator, data, result, method, out, gathers=plan.gathers or bool(failure)
    )
    if not failure and plan.tol and solution.error and solution.error > plan.tol:
        failure = rounding_message(replace(result, error=solution.error), plan.tol)
    return Attempt(result, solution, failure)


def make_solution(
    operator: DistributedOperator,
    data: LoadData,
    result: SolveResult,
    method: str,
    out: Path | None = None,
    *,
    gathers: bool = True,
) -> Solution:
    """The solution whose values less `Boundary.level` are `result.u`, which may be overwritten.

    Its error includes what rounding does to u as that constant is put back.
    """
    u, terms, error = result.u, result.terms, result.error
    boundary, problem, grid = data.boundary, data.boundary.problem, data.boundary.grid
    level = boundary.level
    if problem.floats:
        level = -u.sum("mean", _integral, grid.spacing) / math.prod(grid.extent)
    if level:
        u = u.map("level", np.add, level)
        lost = operator.norm(u.map("level", np.subtract, level), result.u)
        error += (lost := lost / (operator.norm(result.u) or 1.0))
        if lost * problem.sector.flux_gain > NOTABLE_FLUX:
            terms = terms or (result.u,)
    impose(boundary, u)
    vectors = {"u": u, **{f"term{k}": term for k, term in enumerate(terms)}}
    arrays: list[Any]
    if out is None and gathers:
        arrays = [vector.gather() for vector in vectors.values()]
    else:
        kind, ends = u.collect("type", np.result_type)[0], u.collect("ends", _ends)
        parts = operator.parts, operator.partition.boxes, grid
        outflow = np.sum([term.sum("flux", outflows, *parts) for term in terms or (u,)], axis=0)
        data = replace(data, ends=(float(np.min(ends)), float(np.max(ends))), outflow=outflow)
        arrays = [unknown_values(grid.nodes.shape, kind)]
        if out is not None:
            arrays = list(write_distributed(out, grid, vectors, kind).values())
    data = replace(data, terms=tuple(arrays[1:]))
    if result.stop == StopReason.UNCHECKED:
        return Solution(arrays[0], None, None, result.steps, data, method)
    errors = error, result.start_error
    return Solution(arrays[0], *errors, result.steps, data, method, result.guaranteed)


def _folder(plan: Plan, boundary: Boundary) -> Path | None:
    """The cases of a periodic cell each get a folder of their own."""
    if plan.out is None or boundary.slope is None or not plan.tags_out:
        return plan.out
    return tagged(plan.out, boundary.grid.axis_name(boundary.slope))


def _ends(u: Values) -> tuple[float, float]:
    return u.real.min(), u.real.max()


def _integral(u: Values, spacing: tuple[float, ...]) -> Any:
    for h in spacing:
        u = np.tensordot(apply_mass((h,), np.ones(len(u))), u, 1)
    return u[()]
