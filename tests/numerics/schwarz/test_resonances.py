"""The search for resonances, on a preconditioner whose faults are planted."""

import numpy as np
import pytest

from signcem.numerics.fem.factor import Factorisation
from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid
from signcem.numerics.krylov.vectors import DistributedOperator
from signcem.numerics.schwarz import resonances
from signcem.numerics.solvers.iterative import random_error

SHAPE = 8, 8, 64


def boxes_for(faults, monkeypatch, most=4, periodic=""):
    """The boxes found for the exact inverse, spoilt by a factor at each of these nodes along x."""
    monkeypatch.setattr(resonances, "CELLS_PER_BOX", np.prod(SHAPE) // most)
    problem = Problem(Grid(SHAPE, (1.0, 1.0, 8.0), periodic=frozenset(periodic)), np.ones(SHAPE))
    inverse, operator = Factorisation(problem, ""), DistributedOperator.whole(problem)

    def precondition(loads):
        (z,) = inverse(problem.grid.fold(loads[0].gather()[None].copy()))
        for x, factor in faults.items():
            z[3:6, 3:6, x] *= factor
        return [operator.partition.values(z)]

    (boxes,) = resonances.resonant_boxes(operator, precondition, random_error(operator)[0])
    return boxes


def holds(box, x):
    return any(box.lo[2] + 5 < x + shift < box.hi[2] - 5 for shift in (-64, 0, 64))


def test_a_sound_preconditioner_gets_no_box(monkeypatch):
    assert boxes_for({}, monkeypatch) == []


def test_each_fault_gets_a_box_and_the_worst_comes_first(monkeypatch):
    first, second = boxes_for({14: 2.0, 46: 9.0}, monkeypatch)
    assert holds(first, 46)
    assert holds(second, 14)
    assert boxes_for({14: 2.0, 46: 9.0}, monkeypatch, most=1) == [first]


@pytest.mark.parametrize(("periodic", "count"), [("", 2), ("x", 1)])
def test_boxes_do_not_overlap_across_a_periodic_face(monkeypatch, periodic, count):
    assert len(boxes_for({5: 9.0, 58: 3.0}, monkeypatch, periodic=periodic)) == count
