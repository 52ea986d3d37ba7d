import numpy as np
import pytest

from signcem.numerics.elements.condensation import condense, find_singular
from signcem.numerics.elements.modes import lowest_modes
from signcem.numerics.elements.region import batches
from signcem.numerics.elements.scheme import Scheme
from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid


@pytest.mark.parametrize("shape", [(72, 72), (12, 12, 12)])
def test_the_probes_find_what_condensing_every_element_finds(shape):
    """Values near ±1 give interiors at every distance from singular."""
    rng, grid = np.random.default_rng(0), Grid(shape, (1.0,) * len(shape))
    scheme = Scheme(grid, tuple(n // 3 for n in shape), 1, 3)
    distances = np.kron(10 ** rng.uniform(-9, -1, scheme.coarse), np.ones((3,) * len(shape)))
    sigma = rng.choice([-1.0, 1.0], shape) + distances * rng.standard_normal(shape)
    found, expected = [], []
    for batch in batches(scheme, scheme.elements, Problem(grid, sigma)):
        modes = lowest_modes(batch.mesh, batch.sigma, 3).vectors
        found += find_singular(batch, modes).tolist()
        expected += condense(batch, modes, probing=True).singular.tolist()
    assert found == expected
    assert 0 < sum(expected) < len(expected)
