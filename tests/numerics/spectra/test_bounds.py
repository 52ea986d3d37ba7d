"""The distance from 0 to the hull of the materials, and the error that follows from it."""

import numpy as np
import pytest

from signcem.numerics.grids.grid import Grid
from signcem.numerics.spectra.bounds import Estimates, Materials

GRID = Grid((4, 4), (1.0, 1.0))


@pytest.mark.parametrize(
    ("sigma", "distance"),
    [
        ([2, 5], 2),
        ([-3, -3], 3),
        ([-4 + 1j, 2 + 1j], 1),
        ([1, 1j, 5 + 5j], 0.5**0.5),
        ([-1, 2], 0),
        ([0, 2], 0),
        ([1, -1 + 1j, -1 - 1j], 0),
    ],
)
def test_the_clearance_is_the_distance_to_the_hull(sigma, distance):
    materials = Materials(np.array([sigma], complex), GRID)
    assert materials.clearance == pytest.approx([distance])
    assert materials.has_bound[0] == (distance > 0)


def test_the_error_is_relative_to_the_smallest_value_that_is_possible():
    materials = Materials(np.array([[2, 5]] * 3, complex), GRID)
    found = Estimates(np.full((3, 1, 1), 3.0), np.array([0.0, 2.0, 8.0]), np.zeros(3))
    assert materials.errors(found) == pytest.approx([0, 1 / (3 - 1), np.inf])
    assert materials.unsettled(found, 0.6).tolist() == [False, False, True]
