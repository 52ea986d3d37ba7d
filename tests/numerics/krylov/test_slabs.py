"""L⁻¹ in slabs is the whole solve, however the slabs are cut and wherever they are."""

import itertools
import tracemalloc

import numpy as np
import pytest

from signcem.numerics.arrays import single
from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid
from signcem.numerics.krylov.slabs import SlabPoisson, slab_partition
from signcem.numerics.krylov.vectors import DistributedOperator, InProcess, Partition
from signcem.numerics.linalg.threads import thread_limit
from signcem.numerics.solvers.controlled import CgSolver
from signcem.numerics.solvers.fourier import FastPoisson
from signcem.numerics.volumes.operator import Volumes
from signcem.pipeline.clusters.execution import Execution
from signcem.pipeline.clusters.parts import PartExecutor
from tests.numerics.grids.test_laplacian import grids


def uniform_operators(shape):
    for grid in grids(shape):
        yield Problem(grid, np.ones(shape))
        if all(grid.is_natural(axis, 0) == grid.is_natural(axis, 1) for axis in range(grid.dim)):
            yield Volumes(Problem(grid, np.ones(shape)))


def cut_at(grid, *cuts):
    ends = itertools.pairwise([0, *cuts, grid.shape[0]])
    return Partition(grid, [grid.cells.along(0, *pair) for pair in ends])


def assert_solves(operator, partition, tolerance, *, precision=np.float64, kept=np.copy, unit=1.0):
    """The load is unfolded, and its pieces are far larger than their sum where slabs meet."""
    rng, grid = np.random.default_rng(0), operator.grid
    u = grid.unfold(unit * rng.normal(size=grid.nodes.shape))
    u = u + 1j * grid.unfold(u[::-1].copy()) if isinstance(unit, complex) else u
    load = operator.apply(u)
    pieces = [load[part.corners.slices].copy() for part in partition.parts]
    for low, high in itertools.pairwise(pieces):
        high[0] = 1e3 * np.abs(load).max() * rng.normal(size=high[0].shape)
        low[-1] -= high[0]
    own = dict(zip(partition.parts, pieces, strict=True))
    r = partition.put(own.get).map("copy", np.copy)
    z = partition.values(kept(np.ones_like(u)))
    inverse = SlabPoisson(operator.laplacian(precision), partition)
    whole = operator.laplacian().solve(grid.fold(load.copy()))
    for _ in range(2):  # the first call must leave the load its meaning
        inverse(r, z)
        found = z.gather()
        for expected in (u, whole):
            assert operator.norm(found - expected) <= tolerance * operator.norm(u)
    assert np.array_equal(found, grid.unfold(found.copy()))
    for part, piece in zip(partition.parts, partition.executor.gather(z.pieces), strict=True):
        assert np.array_equal(piece, found[part.corners.slices])


@pytest.mark.parametrize("shape", [(7, 5), pytest.param((7, 3, 4), marks=pytest.mark.slow)])
def test_every_mix_of_faces(shape):
    for operator in uniform_operators(shape):
        grid = operator.grid
        for cuts in [(), (3,), (1, 2, 5), range(1, grid.shape[0])]:
            assert_solves(operator, cut_at(grid, *cuts), 1e-11)
        partition = cut_at(grid, 1, 4)
        assert_solves(operator, partition, 1e-11, unit=1j)
        assert_solves(operator, partition, 2e-6, kept=single, unit=1j)
        assert_solves(operator, partition, 1e-5, precision=np.float32, kept=single)


@pytest.mark.parametrize("periodic", ["", "z", "xyz"])
@pytest.mark.parametrize("count", [1, 3, 64])
def test_thick_slabs_and_thin_ones(periodic, count):
    neumann = frozenset() if "x" in periodic else frozenset({"x0", "x1"})
    grid = Grid((130, 9, 12), (13.0, 1.0, 1.1), neumann, (), frozenset(periodic))
    problem = Problem(grid, np.ones(grid.shape))
    for operator in (problem, Volumes(problem)):
        partition = slab_partition(operator.grid, count, InProcess())
        assert len(partition.parts) == count
        assert_solves(operator, partition, 1e-11)
        assert_solves(operator, partition, 1e-5, precision=np.float32)


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_loads_beyond_the_range_of_single_precision(unit):
    problem = Problem(Grid((9, 5), (1.0, 1.0)), np.ones((9, 5)))
    for count in (1, 3):
        partition = slab_partition(problem.grid, count)
        assert_solves(problem, partition, 1e-5, precision=np.float32, unit=unit)


class Counting(InProcess):
    """Counts the values of the long waves, and cannot be waited for."""

    count = 0

    def submit(self, name, place, function, *arguments):
        if function.__name__ == "solve":
            self.count = sum(np.size(each) for each in arguments[1:])
        return function(*arguments)

    def gather(self, handles):
        raise AssertionError("a round trip")


def test_only_the_long_waves_go_to_one_place():
    """At 32 cells, exp(−|k|·t) is above rounding for |k| < 1.13 of π: a tenth of a plane."""
    grid, executor = Grid((128, 64, 64), (2.0, 1.0, 1.0)), Counting()
    partition = slab_partition(grid, 4, executor)
    r = partition.loads(np.ones(grid.nodes.shape))
    SlabPoisson(Problem(grid, np.ones(grid.shape)).laplacian(), partition)(r, r.zeros_like())
    assert 0.07 < executor.count / (3 * 63**2) < 0.13


def test_no_temporary_is_of_a_slabs_size():
    grid = Grid((600, 60, 60), (10.0, 1.0, 1.0), periodic=frozenset("z"))
    partition = slab_partition(grid, 2)
    r = partition.loads(np.ones(grid.nodes.shape))
    z, uniform = r.zeros_like(), Problem(grid, np.broadcast_to(1.0, grid.shape))
    inverse = SlabPoisson(uniform.laplacian(np.float32), partition)
    inverse(r, z)
    tracemalloc.start()
    with thread_limit(1):
        inverse(r, z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < r.pieces[0].nbytes / 5


@pytest.mark.parametrize("tol", [1e-4, 1e-11])
@pytest.mark.parametrize("periodic", ["", "xy"])
def test_conjugate_gradients_take_the_same_steps(tol, periodic):
    rng, grid = np.random.default_rng(1), Grid((40, 24), (1.0, 0.7), periodic=frozenset(periodic))
    problem = Problem(grid, np.where(rng.random(grid.shape) < 0.3, 30.0, 1.0))
    steps, solutions = [], []
    for count in (1, 7):
        partition = slab_partition(grid, count)
        operator = DistributedOperator(partition.put(problem.window))
        inverse, u = FastPoisson(problem, tol, partition), partition.values(problem.linear(0))
        result = CgSolver(operator, inverse, None, u, tol).solve(lambda *_: False)
        assert result.error <= tol
        steps.append(result.steps)
        solutions.append(u.gather())
    assert abs(steps[1] - steps[0]) <= 1
    assert problem.norm(solutions[1] - solutions[0]) <= 2 * tol * problem.norm(solutions[0])


@pytest.mark.slow
def test_on_worker_processes():
    grid = Grid((20, 6, 150), (1.0, 0.4, 7.0), periodic=frozenset("xyz"))
    with Execution(workers=2, progress=False) as execution:
        executor = PartExecutor(execution.client(), None)
        with executor.working():
            partition = slab_partition(grid, len(executor.places), executor)
            assert len(partition.parts) == 2
            assert_solves(Problem(grid, np.ones(grid.shape)), partition, 1e-11, unit=1j)
