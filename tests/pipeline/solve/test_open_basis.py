"""What an open basis keeps between its solves."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import signcem
from signcem.tasks.coarse import CoarseFactor
from tests.samples import AWKWARD, awkward, expects_doubts
from tests.textbook import assert_close

pytestmark = expects_doubts


def test_threads_share_one_coarse_factor(pristine, monkeypatch):
    factors, prepare = [], CoarseFactor._prepare
    monkeypatch.setattr(CoarseFactor, "_prepare", lambda self: factors.append(prepare(self)))
    basis, sources = signcem.open_basis(pristine), [1.0, 2.0, 3.0, 4.0]
    with ThreadPoolExecutor(4) as threads:
        solutions = list(threads.map(lambda source: basis.solve(source, tol=1e-9), sources))
    exact = signcem.solve_direct(
        awkward(), 1.0, extent=AWKWARD["extent"], neumann=AWKWARD["neumann"]
    )
    for source, solution in zip(sources, solutions, strict=True):
        assert_close(solution.u, source * exact.u, 1e-7)
    assert len(factors) == 1


def test_a_solution_can_be_pickled(pristine):
    solution = signcem.open_basis(pristine).solve(1.0, tol=1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solution)).flux, solution.flux)
