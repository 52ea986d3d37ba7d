"""From the experiments to the effective σ, with the finite volumes' value beside it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from scipy.linalg import block_diag

from ...numerics.arrays import Values
from ...numerics.errors import InputError, SolveError, warn
from ...numerics.fem.flux import mutual_energies
from ...storage.metadata import is_store
from ...storage.store import StorePath, store_path
from ..build.offline import Report
from ..solve.job import Plan
from ..solve.methods import solve_by
from ..solve.solution import Solution
from .check import CHECK_TOL, ByVolumes, affordable, by_volumes, check_flag, disagreement
from .experiments import Group


@dataclass(frozen=True)
class Effective:
    """Results by axis, from x on."""

    tensor: Values  # between plates, only its diagonal is known, and the rest is zero
    solutions: dict[str, Solution]
    reports: list[Report]
    checks: dict[str, ByVolumes]  # of the axes that were checked

    def along(self, axis: str) -> Any:
        values = dict(zip(self.solutions, self.tensor.diagonal().tolist(), strict=True))
        return values if axis == "all" else values[axis]

    def bracket(self, axis: str) -> Any:
        """(by finite volumes, by Q1), or a dict of those."""
        pairs = {name: (check.value, self.along(name)) for name, check in self.checks.items()}
        return pairs if axis == "all" else pairs[axis]


def effective_values(
    groups: list[Group], plan: Plan, *, check: bool, to_tol: bool = False
) -> Effective:
    """With `to_tol` the finite volumes are no mere check: they are solved to `tol` at any cost."""
    check_flag(check)
    solutions: dict[str, Solution] = {}
    blocks, reports, checks = [], [], {}
    for group in groups:
        if to_tol:  # first, so that a refusal does not waste the other solve
            checks.update(by_volumes(group, plan.tol or CHECK_TOL))
        own = plan  # each group has other faces, and so a store of its own
        if plan.store is not None and len(groups) > 1:
            own = replace(plan, store=_store_of(next(iter(group)), plan.store))
        solved = solve_by(own, list(group.values()))
        solutions.update(zip(group, solved.solutions, strict=True))
        blocks.append(_tensor(group, solved.solutions))
        reports.append(solved.report)
        if check and not to_tol:
            try:
                checks.update(by_volumes(group, CHECK_TOL, affordable(group, solved.steps)))
            except SolveError as error:
                axes = ", ".join(group)
                warn([f"There is no check by finite volumes along {axes}. {error}"])
    found = Effective(block_diag(*blocks), solutions, reports, checks)
    if not to_tol:
        messages = (disagreement(name, checks[name], found.along(name)) for name in checks)
        warn([message for message in messages if message])
    return found


def _tensor(group: Group, solutions: list[Solution]) -> Values:
    boundaries = [loads.boundary for loads in group.values()]
    problem, grid = boundaries[0].problem, boundaries[0].grid
    tensor = mutual_energies(problem, [solution.u for solution in solutions])
    if not grid.periodic:  # a unit drop, and not a unit slope
        tensor *= grid.extent[grid.faces[f"{next(iter(group))}0"][0]] ** 2
    for k, boundary in enumerate(boundaries):
        if boundary.is_blocked:
            tensor[k] = tensor[:, k] = 0.0
    return tensor


def _store_of(axis: str, folder: StorePath) -> Path:
    root = store_path(folder)
    if is_store(root) or root.is_file():
        raise InputError(
            f"All axes need a folder for one store per axis, but {root} is a store or a file. "
            "Choose another path."
        )
    return root / f"{axis}.zarr"
