import numpy as np
import pytest
from scipy import linalg

from signcem.numerics.box import Box
from signcem.numerics.elements.scheme import Scheme
from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid
from signcem.numerics.patches.bordered import BorderedSystem
from signcem.numerics.schwarz.blocks import BandedBlocks
from signcem.numerics.schwarz.dissection import Dissection
from signcem.numerics.schwarz.subdomains import local_solver, subdomains

from ... import textbook
from ...samples import speckled
from ...textbook import assert_close
from ..patches.test_columns import REGULAR, halved, region_of


def solved_on(nodes, matrix, loads):
    """The solution of each row of loads on these nodes, with zero on all others."""
    free, u = nodes.ravel(), np.zeros_like(loads)
    u[:, free] = np.linalg.solve(matrix[np.ix_(free, free)], loads[:, free].T).T
    return u


@pytest.mark.parametrize("case", REGULAR)
def test_dissection_agrees_with_the_general_path(case):
    whole = region_of(*REGULAR[case])
    region = whole.part(Box(tuple(min(1, n // 4) for n in whole.box.hi), whole.box.hi))
    loads = np.random.default_rng(0).standard_normal((3, *region.cells.corners.shape))
    expected = BorderedSystem(region, "singular").solve(loads)
    assert_close(Dissection(region).solve(loads), expected, 1e-8)


def test_one_block_is_a_direct_solve_in_single_precision():
    grid = Grid((5, 4, 6), (1.0, 2.0, 1.0), frozenset({"y0", "y1", "x1"}))
    sigma = 1e-45 * speckled(grid.shape)
    u = grid.unfold(np.random.default_rng(0).standard_normal(grid.nodes.shape))
    b = (textbook.stiffness(sigma, grid.spacing) @ u.ravel()).reshape(u.shape)
    assert_close(
        BandedBlocks(grid, grid.nodes, grid.nodes, Problem(grid, sigma)).solve(b[None])[0], u, 1e-4
    )


def test_blocks_solve_for_their_own_loads_and_their_overlaps_add_up():
    grid = Grid((4, 5, 13), (1.0, 2.0, 1.0))
    sigma, nodes = speckled(grid.shape), textbook.node_numbers(grid.shape)
    matrix = textbook.stiffness(sigma, grid.spacing).toarray()
    loads = np.random.default_rng(0).standard_normal((2, nodes.size))
    expected = 0.0
    for core, block in (np.s_[1:7, 1:8], np.s_[7:13, 6:13]):
        own = loads * np.isin(nodes, nodes[..., core]).ravel()
        expected += solved_on(nodes[1:-1, 1:-1, block], matrix, own)
    blocks = BandedBlocks(grid, grid.nodes, grid.nodes, Problem(grid, sigma))
    found = blocks.solve(loads.reshape(2, *nodes.shape))
    assert_close(found.reshape(2, -1), expected, 1e-4)


def test_a_block_that_resonates_by_chance_does_not_magnify_its_mode():
    grid, inside = Grid((6, 6, 6), (1.0,) * 3), np.zeros((6, 6, 6))
    inside[2, 3, 2] = 1.0
    free = textbook.node_numbers(grid.shape)[grid.free.slices].ravel()
    positive, negative = (
        textbook.stiffness(cells, grid.spacing).toarray()[np.ix_(free, free)]
        for cells in (1 - inside, inside)
    )
    ratios, modes = linalg.eigh(negative, positive)
    size, mode = 0.999 / ratios[-1], modes[:, -1]
    magnitudes, load = positive + size * negative, np.zeros((1, *grid.nodes.shape))
    load.flat[free] = magnitudes @ mode
    assert np.linalg.norm(np.linalg.solve(positive - size * negative, load.flat[free])) > 1e3 * (
        np.linalg.norm(mode)
    )
    blocks = BandedBlocks(grid, grid.nodes, grid.nodes, Problem(grid, 1 - (1 + size) * inside))
    assert 1 < np.linalg.norm(blocks.solve(load).flat[free]) / np.linalg.norm(mode) < 4


def with_modes(sigma):
    return textbook.patch_problem(sigma, (1.0, 1.0), (3, 3), 3)[0]


def of_a_neighbouring_medium(sigma):
    a = textbook.stiffness(np.where(sigma < 0, 1.1 * sigma, sigma), (1 / 12, 1 / 12)).toarray()
    return a + 0.001 * np.diag(a.diagonal())


@pytest.mark.parametrize(
    ("sigma", "solver", "matrix", "tolerance"),
    [
        (speckled((12, 12)), Dissection, with_modes, 1e-9),
        (halved(4), BorderedSystem, with_modes, 1e-9),
        (np.repeat([1.0, -1.0], 72).reshape(12, 12), BandedBlocks, of_a_neighbouring_medium, 1e-4),
    ],
)
def test_each_subdomain_gets_a_solver_that_is_stable_on_it(sigma, solver, matrix, tolerance):
    region = region_of(sigma, (3, 3), 1, 3)
    (subdomain,) = subdomains(region.scheme, region.box)
    chosen = local_solver(region.scheme, subdomain, region.part, region.problem.part)
    assert isinstance(chosen, solver)
    loads = np.random.default_rng(0).standard_normal((2, 13 * 13))
    expected = solved_on(textbook.node_numbers(sigma.shape)[1:-1, 1:-1], matrix(sigma), loads)
    assert_close(chosen.solve(loads.reshape(2, 13, 13)).reshape(2, -1), expected, tolerance)


@pytest.mark.parametrize(("shape", "coarse"), [((50, 83), (17, 9)), ((40, 9, 75), (5, 2, 9))])
def test_every_node_has_one_owner(shape, coarse):
    grid = Grid(shape, (1.0,) * len(shape))
    owners = np.zeros(grid.nodes.shape)
    for subdomain in subdomains(Scheme(grid, coarse, 1, 1), Box.whole(coarse)):
        owners[subdomain.owned.slices] += 1
        assert subdomain.owned & subdomain.nodes == subdomain.owned
    assert (owners == grid.unfold(np.ones(owners.shape))).all()
