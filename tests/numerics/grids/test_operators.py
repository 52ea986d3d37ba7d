"""Both operators on labels, in single precision and in slabs, against their assembled matrices."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import ndimage

from signcem.numerics import fields
from signcem.numerics.arrays import single
from signcem.numerics.box import Box
from signcem.numerics.fem.problem import Problem
from signcem.numerics.fields import Constant, Segmented
from signcem.numerics.grids.grid import Grid
from signcem.numerics.grids.sector import Sector
from signcem.numerics.volumes.operator import Volumes
from tests.textbook import assert_close

KINDS = pytest.mark.parametrize("kind", [lambda problem: problem, Volumes], ids=["q1", "volumes"])
INSULATED = frozenset({"z0", "z1", "y0", "y1"})
GRIDS = [
    Grid((5, 4), (1.0, 0.7), frozenset({"x0", "x1"})),
    Grid((5, 3, 4), (1.0, 0.7, 2.0), periodic=frozenset("xyz")),
    Grid((5, 1, 4), (1.0, 0.7, 2.0), INSULATED),
    Grid((4, 11, 1030), (1.0, 0.7, 2.0)),  # of several strips
]


def medium(grid, values):
    return np.random.default_rng(0).choice(values, grid.shape)


def noise(operator, seed=1):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *operator.grid.nodes.shape))
    return real + 1j * imaginary if operator.dtype.kind == "c" else real


def by_entries(operator, u, absolute=False):
    """A·u from the entries of the stencil."""
    out, nodes = np.zeros_like(u), operator.grid.nodes
    for offset, entries in zip(*operator.stencil(absolute=absolute), strict=True):
        low = nodes & nodes.seen_from(offset)
        high = low.seen_from(tuple(-np.array(offset)))
        out[low.slices] += entries[low.slices] * u[high.slices]
        if any(offset):
            out[high.slices] += entries[low.slices] * u[low.slices]
    return out


@KINDS
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("value", [-3.0, pytest.param(-3 + 1j, marks=pytest.mark.slow)])
def test_labels_and_single_precision_give_the_entries_products(kind, grid, value):
    sigma = medium(grid, [0, 1, value])
    dense, labelled = (kind(Problem(grid, each)) for each in (sigma, Segmented.of(sigma)))
    u, v = single(noise(dense)), noise(dense, 2)
    for operator, absolute in itertools.product((dense, labelled), (False, True)):
        product = by_entries(dense, u.astype(v.dtype), absolute)
        added = operator.apply(u, absolute=absolute, out=v.copy(), factor=value)
        assert_close(added, v + value * product, 1e-13)
        for left, conjugate in itertools.product((u, v), (False, True)):
            expected = np.sum((left.conj() if conjugate else left) * product)
            found = operator.form(left, u, absolute=absolute, conjugate=conjugate)
            assert found == pytest.approx(expected, rel=1e-11)


def test_the_form_has_the_reaction_term_and_robin_faces():
    grid = Grid((4, 3), (1.0, 0.7), robin=(("x1", 2.0), ("y0", -0.5)))
    problem = Problem(grid, medium(grid, [1.0, -3.0]), medium(grid, [0.0, 5.0, 7.0]))
    u, v = noise(problem), noise(problem, 2)
    assert problem.form(u, v) == pytest.approx(np.sum(u * by_entries(problem, v)), rel=1e-12)


@KINDS
@pytest.mark.parametrize("grid", GRIDS[:3])
def test_the_slabs_add_up_to_the_whole(kind, grid):
    sigma = medium(grid, [0.0, 1.0, 4.0])
    whole, in_slabs = kind(Problem(grid, sigma)), kind(Problem(grid, Segmented.of(sigma)))
    u, cells = noise(whole), whole.grid.cells
    total, energy, conducts = np.zeros_like(u), 0.0, np.zeros(u.shape, bool)
    for lo, hi in itertools.pairwise([0, 1, 3, cells.hi[0]]):
        nodes = (slab := cells.along(0, lo, hi)).corners
        part = pickle.loads(pickle.dumps(in_slabs.window(slab))).loaded()
        total[nodes.slices] += part.apply(u[nodes.slices])
        energy += part.norm(u[nodes.slices]) ** 2
        conducts[nodes.slices] |= part.pieces()[0] > 0
        assert np.array_equal(whole.linear(0, nodes), whole.linear(0)[nodes.slices])
    assert_close(total, by_entries(whole, u), 1e-13)
    assert energy == pytest.approx(np.sum(u * total), rel=1e-12)
    assert np.array_equal(conducts, whole.pieces()[0] > 0)


def test_finite_volumes_read_nothing_until_a_window_is_loaded():
    grid = Grid((10**5,) * 3, (1.0,) * 3, periodic=frozenset("xyz"))
    volumes = Volumes(Problem(grid, Constant(2.0, grid.shape)))
    assert len(pickle.dumps(volumes.window(volumes.grid.cells.along(0, 7, 10**5)))) < 5000


def test_the_sector_of_the_conductances_has_every_link(monkeypatch):
    monkeypatch.setattr(fields, "_BLOCK", 1)
    grid = Grid((4, 2), (1.0, 1.0), periodic=frozenset("xy"))
    for shift in range(4):
        sigma = np.roll([[1.0], [-2.0], [-0.1], [5.0]], shift, axis=0).repeat(2, axis=1)
        means = 2 / (1 / sigma + 1 / np.roll(sigma, 1, axis=0))
        found, expected = Volumes(Problem(grid, sigma)).sector, Sector.of([sigma, means])
        assert vars(found) == pytest.approx(vars(expected))
    grid = Grid((2, 1), (1.0, 1.0), frozenset({"x0", "x1"}))
    assert Volumes(Problem(grid, np.array([[1.0], [-1.25]]))).sector.most == pytest.approx(10)


def test_the_pieces_of_q1_are_the_cells_that_share_a_node(monkeypatch):
    monkeypatch.setattr(fields, "_BLOCK", 100)
    grid = Grid((9, 6, 7), (1.0,) * 3)
    sigma = medium(grid, [0.0] * 15 + [1.0])
    cells, count = ndimage.label(sigma, np.ones((3, 3, 3)))
    expected = ndimage.maximum_filter(np.pad(cells, (0, 1)), 2, mode="constant")
    pieces, found, _ = Problem(grid, Segmented.of(sigma)).pieces()
    assert found == count > 3
    assert np.array_equal(pieces, expected)


@pytest.mark.parametrize("unit", [1.0, 1j])
def test_up_to_256_values_become_labels(monkeypatch, unit):
    monkeypatch.setattr(fields, "_BLOCK", 100)
    values = np.random.default_rng(0).permutation(1024).reshape(32, 32).T
    segmented = Segmented.of(sigma := 1 + unit * (values % 256))
    assert np.array_equal(segmented[Box.whole(sigma.shape).slices], sigma)
    assert Segmented.of(1 + unit * (values % 257)) is None
    assert Segmented.of(np.array([[unit, np.nan]])) is None
