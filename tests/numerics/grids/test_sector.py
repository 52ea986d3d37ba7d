"""Where σ's values lie in the complex plane."""

import numpy as np

from signcem.numerics.grids.sector import Sector


def test_a_complex_phase_counts_though_the_extremes_are_real():
    sigma = np.array([100, -0.01, 5j])
    assert Sector.of([sigma]).opposed >= np.abs(np.abs(sigma) - sigma).max()
