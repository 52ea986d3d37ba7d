"""Conjugate gradients and Lanczos against dense algebra, whole, in parts and on a cluster."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy import linalg, sparse

from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid
from signcem.numerics.krylov.cg import ConjugateGradients
from signcem.numerics.krylov.halo import HaloExchange
from signcem.numerics.krylov.lanczos import Lanczos
from signcem.numerics.krylov.vectors import DistributedOperator, Partition
from signcem.numerics.volumes.operator import Volumes
from signcem.pipeline.clusters.parts import PartExecutor
from tests.textbook import assert_close

GRID = Grid((3, 3), (1.0, 1.5), frozenset({"y0"}))
RANDOM = np.random.default_rng(0)
SIGMA, LOAD = RANDOM.uniform(1, 3, GRID.shape), GRID.fold(RANDOM.normal(size=GRID.nodes.shape))
FREE = GRID.free.slices


def dense(operator):
    upper = operator.assemble()
    return (upper + sparse.triu(upper, 1).T).toarray()


@pytest.fixture(params=["whole", "parts", "cluster"])
def partition(request, client):
    executor = PartExecutor(client, None) if request.param == "cluster" else None
    with executor.working() if executor else nullcontext():
        parts = GRID.cells.bisected(3 if request.param == "parts" else 1)
        yield Partition(GRID, parts, executor)


def operator_and_identity(partition, sigma):
    """A, and the map that sums a load's pieces into values on the free nodes."""
    nodes = [part.corners for part in partition.parts]
    add_up = HaloExchange(partition, nodes, nodes)
    free = partition.values(GRID.unfold(np.ones(GRID.nodes.shape)))

    def identity(load):
        summed = add_up(load.map("stack", np.expand_dims, 0))
        return summed.map("mask", np.multiply, free).map("unstack", np.squeeze, 0)

    return DistributedOperator(partition.put(Problem(GRID, sigma).part)), identity


@pytest.mark.parametrize("loss", [0.0, 2j])
def test_conjugate_gradients_end_after_as_many_steps_as_unknowns(partition, loss):
    sigma = SIGMA + loss
    operator, identity = operator_and_identity(partition, sigma)
    b, u = partition.loads(LOAD.astype(sigma.dtype)), partition.values(np.zeros_like(LOAD + loss))
    cg = ConjugateGradients(
        operator, lambda r, z: z.update(0.0, identity(r), 1.0), b, u, is_real=not loss
    )
    assert all(cg.step() for _ in range(GRID.free.size))
    cg.finish()
    exact = np.linalg.solve(dense(Problem(GRID, sigma)), LOAD[FREE].ravel())
    assert_close(cg.u.gather()[FREE].ravel(), exact, 1e-9)


def test_lanczos_finds_the_eigenvalues(partition):
    operator, identity = operator_and_identity(partition, SIGMA)
    lanczos = Lanczos.start(operator.apply, identity, partition.loads(LOAD.copy()))
    lanczos.advance(GRID.free.size)
    found = linalg.eigvalsh_tridiagonal(lanczos.alphas, lanczos.betas[1:-1])
    assert_close(found, np.linalg.eigvalsh(dense(Problem(GRID, SIGMA))), 1e-9)


@pytest.mark.parametrize("kind", [lambda problem: problem, Volumes])
@pytest.mark.parametrize("periodic", [frozenset(), frozenset("y"), frozenset("xyz")])
def test_an_operator_assembles_the_matrix_that_it_applies(kind, periodic):
    grid = Grid((3, 2, 4), (1.0, 0.7, 2.0), periodic=periodic)
    random = np.random.default_rng(1)
    operator = kind(Problem(grid, random.choice([0, 1, -3 + 1j], grid.shape)))
    layout = operator.grid
    u = layout.unfold(random.normal(size=layout.nodes.shape) + 0j)
    applied = layout.fold(operator.apply(u))[layout.free.slices]
    assert_close(dense(operator) @ u[layout.free.slices].ravel(), applied.ravel(), 1e-12)
