"""CG's lean form against its full one and against a direct solve."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from signcem.numerics.fem.problem import Problem
from signcem.numerics.fields import Segmented
from signcem.numerics.grids.grid import Grid
from signcem.numerics.krylov.cg import ConjugateGradients
from signcem.numerics.krylov.vectors import DistributedOperator, InProcess, Partition
from signcem.numerics.linalg.threads import thread_limit
from signcem.numerics.solvers import controlled
from signcem.numerics.solvers.controlled import CgSolver, vector_bytes
from signcem.numerics.solvers.fourier import FastPoisson
from signcem.numerics.solvers.result import StopReason


def medium(values, side=24):
    grid = Grid((side, side), (1.0, 1.0), frozenset({"y0", "y1"}))
    labels = np.random.default_rng(0).random(grid.shape) < 0.3
    return Problem(grid, Segmented(labels.view(np.uint8), np.array(values)))


def solve(problem, tol=1e-6, on_step=None):
    """u between plates, and the result."""
    whole = DistributedOperator.whole(problem)
    u = whole.partition.values(problem.linear(1).astype(problem.dtype, order="C"))
    solver = CgSolver(whole, FastPoisson(problem, tol), None, u, tol)
    result = solver.solve(lambda *_: False, on_step)
    assert result.stop == StopReason.REACHED
    return u.gather(), result


def error_of(problem, u):
    upper, free = problem.assemble(), problem.grid.free
    matrix, error = sparse.csc_array(upper + sparse.triu(upper, 1).T), np.zeros_like(u)
    error[free.slices] = spsolve(matrix, problem.apply(u)[free.slices].ravel()).reshape(free.shape)
    return problem.norm(error) / problem.norm(u)


@pytest.mark.parametrize("values", [(1.0, 100.0), (1.0, 5 + 9j), (1e-60, 1e-58), (1e60, 1e58)])
def test_the_lean_form_takes_the_steps_of_the_full_one(monkeypatch, values):
    monkeypatch.setattr(controlled, "_MANY_NODES", 0)
    problem = medium(values)
    u, lean = solve(problem)
    assert error_of(problem, u) <= lean.error <= 1e-6
    monkeypatch.setattr(controlled, "suits_lean", lambda *_: False)
    assert lean.steps == pytest.approx(solve(problem)[1].steps, rel=0.05)


def test_a_lean_solve_that_stops_gaining_goes_on_in_the_full_form(monkeypatch):
    monkeypatch.setattr(controlled, "suits_lean", lambda *_: True)
    assert solve(medium((1.0, 1e8)), 1e-9)[1].error <= 1e-9


@pytest.mark.parametrize("other", [10.0, -0.01])
def test_the_iterates_can_be_watched_without_changing_them(other):
    problem, seen = medium((1.0, other), 8), []
    u, result = solve(problem, 1e-6, lambda *now: seen.append((*now[:2], now[2]().gather().copy())))
    steps, errors, iterates = zip(*seen, strict=True)
    assert steps == tuple(range(1, result.steps + 1))
    assert errors[-1] <= 1e-6
    assert np.array_equal(iterates[-1], u)
    assert np.array_equal(solve(problem)[0], u)


@pytest.mark.parametrize(("other", "size"), [(3.0, 24), (-1e-9, 40)])
def test_a_solve_holds_only_its_vectors(other, size):
    values = np.array([1.0, other])
    solve(medium(values, 8), 1e-2)  # which compiles the kernels
    grid = medium(values, 800).grid
    labels = np.zeros(grid.shape, np.uint8)
    labels[:400, :400] = 1
    problem = Problem(grid, Segmented(labels, values))
    assert vector_bytes(problem.sector, 1e-2, problem.dtype) == size
    tracemalloc.start()
    try:
        with thread_limit(1):
            whole = DistributedOperator.whole(problem)
            u = whole.partition.values(problem.linear(1).copy())
            CgSolver(whole, FastPoisson(problem, 1e-2), None, u, 1e-2).solve(lambda *_: True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert size <= peak / grid.nodes.size < size + 3


def test_a_step_waits_for_the_parts_twice():
    class Counting(InProcess):
        trips = 0

        def gather(self, handles):
            self.trips += 1
            return handles

    problem, executor = medium((1.0, 5 + 9j), 8), Counting()
    partition = Partition(problem.grid, executor=executor)
    operator = DistributedOperator(partition.put(problem.window))
    u = partition.values(problem.linear(1).astype(complex, order="C"))
    cg = ConjugateGradients(operator, FastPoisson(problem, 1e-6), None, u, is_real=False)
    executor.trips = 0
    assert all(cg.step() for _ in range(3))
    assert executor.trips == 6
