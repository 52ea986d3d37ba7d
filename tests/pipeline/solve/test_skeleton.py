"""The 2D iteration on the skeleton, against the same quantities on the pixel grid."""

import numpy as np
import pytest

import signcem
from signcem.numerics.elements import schur
from signcem.numerics.solvers import iterative
from signcem.pipeline.build.offline import Built
from signcem.pipeline.solve.multiscale import MultiscaleSolver
from tests.samples import speckled
from tests.textbook import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::signcem.SigncemWarning")

SIGMA = speckled((23, 58))


@pytest.mark.parametrize(
    ("sigma", "options"),
    [
        (SIGMA, {"periodic": "x"}),
        (np.where(SIGMA < 0, (1 - 0.3j) * SIGMA, SIGMA), {"reaction": -2.0, "neumann": "y0"}),
    ],
)
def test_the_matrix_and_the_norm_are_those_of_the_extension(sigma, options, build, tmp_path):
    built = Built.open(build(sigma, tmp_path, (5, 14), 1, 2, **options).path)
    problem = built.problem
    with MultiscaleSolver(built, None).staged(None, iterative=True) as stage:
        stage.preconditioner()
        skeleton = stage.gmres.condensation
    nodal = iterative.random_error(stage.operator)[0].map("cast", np.asarray, problem.dtype)
    x = skeleton.trace(nodal)
    (u,) = skeleton.extend([x], [nodal.zeros_like()])
    assert skeleton.operator.norm(x) == pytest.approx(problem.norm(u.gather()), rel=1e-10)
    product = skeleton.operator.apply(x).dot(x)
    assert_close(product, np.sum(u.gather() * problem.apply(u.gather())), 1e-10)


def steps_on_all_nodes(monkeypatch):
    counts, advance = [], iterative._advance

    def counted(iterations, *arguments):
        counts.append(iterations[0].u.partition.grid.shape == SIGMA.shape)
        advance(iterations, *arguments)

    monkeypatch.setattr(iterative, "_advance", counted)
    return counts


def test_only_the_last_check_is_on_all_nodes(run, monkeypatch):
    nodal = steps_on_all_nodes(monkeypatch)
    solution = run(SIGMA, 1.0, coarse=(5, 14), layers=1, tol=1e-8)
    assert nodal == [False] * (len(nodal) - 1) + [True]
    assert signcem.relative_errors(SIGMA, solution.u, signcem.solve_direct(SIGMA, 1.0).u)[0] <= 1e-8


def test_steps_on_all_nodes_correct_a_rounded_schur_complement(run, monkeypatch):
    packed = schur._packed
    monkeypatch.setattr(schur, "_packed", lambda matrices, pulled: packed(1.001 * matrices, pulled))
    nodal = steps_on_all_nodes(monkeypatch)
    solution = run(SIGMA, 1.0, coarse=(5, 14), layers=1, tol=1e-8, client=None)
    assert sum(nodal) > 1
    assert signcem.relative_errors(SIGMA, solution.u, signcem.solve_direct(SIGMA, 1.0).u)[0] <= 1e-8
