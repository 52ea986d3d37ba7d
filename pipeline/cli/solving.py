"""The commands that compute: run, build, solve, direct and effective."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from ...numerics.errors import SolveError, warn
from ...numerics.fem.loads import Loads
from ...numerics.fem.problem import Problem, errors_against
from ..build.offline import Built, build_store
from ..effective.experiments import axis_names, experiments, is_periodic
from ..effective.values import effective_values
from ..inputs.numbers import check_tolerance
from ..solve.direct import direct_solutions
from ..solve.methods import make_plan, solve_by
from ..solve.multiscale import MultiscaleSolver
from ..solve.solution import Solution, plot_flux
from .arguments import (
    default_source_text,
    execution_from,
    loads_from,
    medium_from,
    problem_from,
    settings_from,
)
from .media import say_what_was_read
from .results import Results, coefficient_text, tensor_text


def run(options: Namespace) -> None:
    problem, model = problem_from(options)
    loads, settings = loads_from(options, problem, model), settings_from(options, model)
    tol, results = check_tolerance(options.tol), _results(options, loads)
    with execution_from(options) as execution, _saving_the_others(results):
        plan = make_plan(
            options.method, tol, options.store, settings, execution, options.checkpoint
        )
        solved = solve_by(plan, [loads])
    results.add_build(solved.report)
    _report(options, results, problem, loads, solved.solutions)


def build(options: Namespace) -> None:
    problem, model = problem_from(options)
    results = Results(options)
    with execution_from(options) as execution:
        built = build_store(problem, options.store, settings_from(options, model), execution)
    warn(built.diagnosis.basis_warnings())
    results.add_build(built.report)
    results.add(f"Store: {built.store.path}", store=str(built.store.path))
    results.print()


def solve(options: Namespace) -> None:
    built = Built.open(options.store)
    problem, model = built.problem, built.state.model
    loads = loads_from(options, problem, model)
    tol, results = check_tolerance(options.tol), _results(options, loads)
    with execution_from(options) as execution, _saving_the_others(results):
        if not options.source:
            execution.log.tell(f"Source: {default_source_text(options, model)}; see --source")
        solver, client = MultiscaleSolver(built, None), execution.solving_client()
        solutions = solver.solve(loads, tol, client, options.checkpoint)
    _report(options, results, problem, loads, solutions)


def direct(options: Namespace) -> None:
    problem, model = problem_from(options)
    loads = loads_from(options, problem, model)
    results = _results(options, loads)
    say_what_was_read(options)
    results.add_solutions(_numbered(direct_solutions(problem, loads)))
    results.print()


def effective(options: Namespace) -> None:
    problem, model = medium_from(options)
    tol = check_tolerance(options.tol)
    axes, periodic = axis_names(problem, options.axis), is_periodic(problem, options.periodic)
    groups = experiments(problem, "all" if periodic else options.axis, periodic, options.subdivide)
    results = _results(options, next(iter(groups[0].values())))
    settings = settings_from(options, model if options.subdivide == 1 else None)
    with execution_from(options) as execution:
        plan = make_plan(
            options.method, tol, options.store, settings, execution, options.checkpoint
        )
        found = effective_values(groups, plan, check=options.check)
    lines = (coefficient_text(axis, found.along(axis), found.checks.get(axis)) for axis in axes)
    results.add("\n".join(lines), effective=found.along(options.axis))
    if found.checks.keys() & axes:
        results.add(bracket=found.bracket(options.axis))
    if periodic:
        results.add(tensor_text(found.tensor), tensor=found.tensor.tolist())
    results.add_build(*found.reports)
    results.add_solutions(found.solutions, plot_flux)
    results.print()


@contextmanager
def _saving_the_others(results: Results) -> Iterator[None]:
    """Write the files of the other sources, if one fails during the block."""
    try:
        yield
    except SolveError as error:
        results.save_survivors(error.solutions)
        raise


def _results(options: Namespace, loads: Loads) -> Results:
    return Results(options, loads.boundary.grid.shape, loads.dtype.itemsize)


def _report(
    options: Namespace, results: Results, problem: Problem, loads: Loads, solutions: list[Solution]
) -> None:
    results.add_solutions(_numbered(solutions))  # saved before the reference can fail
    if options.reference:
        pairs = zip(solutions, direct_solutions(problem, loads), strict=True)
        results.add_errors([errors_against(problem, ours.u, theirs.u) for ours, theirs in pairs])
    results.print()


def _numbered(solutions: list[Solution]) -> dict[str, Solution]:
    return {str(number): solution for number, solution in enumerate(solutions, 1)}
