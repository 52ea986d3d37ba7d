"""The fast path against the general one, and both against the definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from signcem.numerics.box import Box
from signcem.numerics.coarse.matrix import coarse_contribution, coarse_matrix
from signcem.numerics.coarse.prolongation import Prolongation, TileColumns, as_sparse
from signcem.numerics.elements.condensation import condensed_elements
from signcem.numerics.elements.interior import Extension
from signcem.numerics.elements.modes import element_spectra
from signcem.numerics.elements.region import Region
from signcem.numerics.elements.scheme import Scheme
from signcem.numerics.elements.skeleton import skeleton_of
from signcem.numerics.errors import SolveError
from signcem.numerics.fem.problem import Problem
from signcem.numerics.grids.grid import Grid
from signcem.numerics.patches.columns import Columns, basis_columns, general_columns
from signcem.numerics.patches.condensed import solve_patches
from signcem.numerics.patches.multifrontal import aligned_runs

from ... import textbook
from ...samples import speckled
from ...textbook import assert_close


def region_of(sigma, coarse, layers, modes, neumann=(), extent=None):
    grid = Grid(sigma.shape, extent or (1.0,) * sigma.ndim, frozenset(neumann))
    scheme = Scheme(grid, coarse, layers, modes)
    problem = Problem(grid, sigma)
    spectra = element_spectra(scheme, scheme.elements, problem)
    return Region(scheme, scheme.elements, problem, spectra.modes, spectra.singular)


def matrix_of(region, columns):
    scheme, box = region.scheme, region.box
    tile, extension = TileColumns(scheme, box, columns, box, False), Extension(region, box)
    basis = Prolongation(scheme, box, lambda _: [box], lambda _: tile, lambda _: extension)
    return as_sparse(scheme, basis, region.problem.dtype)


def halved(width):
    """Element (1, 1) is half +1 and half −1, cut across a side of `width` cells."""
    sigma = speckled((3 * width, 12))
    sigma[width : 2 * width, 4:6], sigma[width : 2 * width, 6:8] = 1.0, -1.0
    return sigma


def high_contrast():
    return np.where(speckled((24, 24)) < 0, -1e6, 1.0) * abs(speckled((24, 24), 1).clip(0.8))


REGULAR = {
    "even": (speckled((40, 40)), (8, 8), 3, 3),
    "uneven and oblong": (speckled((23, 31)), (5, 7), 2, 3, (), (1.0, 4.0)),
    "four layers": (speckled((33, 30)), (11, 10), 4, 2),
    "patches cover the domain": (speckled((14, 15)), (3, 2), 5, 3),
    "one element": (speckled((7, 6)), (1, 1), 1, 3, ("x1",)),
    "one cell wide": (speckled((7, 30)), (7, 5), 2, 2),
    "one or two cells wide": (speckled((9, 11)), (6, 8), 2, 1),
    "Neumann faces": (speckled((22, 25)), (6, 5), 2, 3, ("x0", "x1", "y1")),
    "high contrast": (high_contrast(), (4, 4), 2, 3),
    "half and half, with no interior": (halved(1), (3, 3), 1, 1),
    "3D": (speckled((9, 9, 9)), (3, 3, 3), 1, 4),
    "3D, uneven": (speckled((7, 9, 11)), (2, 3, 4), 1, 4, ("z0", "x1"), (1.0, 2.0, 1.5)),
    "3D, two layers": (speckled((5, 6, 13)), (2, 2, 6), 2, 2, ("y0", "y1")),
}


@pytest.mark.parametrize("case", REGULAR)
def test_fast_path_agrees_with_the_general_one(case):
    region = region_of(*REGULAR[case])
    owners = list(region.box.indices())
    solved = list(solve_patches(region, condensed_elements(region), owners))
    assert sorted(owner for owner, *_ in solved) == owners
    for owner, entries, residual in solved[:: max(1, len(solved) // 17)]:
        assert residual < 1e-10
        assert_close(
            entries, general_columns(region.part(region.scheme.patch(owner)), owner)[0], 1e-8
        )


@pytest.mark.parametrize(
    ("arguments", "singular"),
    [
        (REGULAR["uneven and oblong"], 0),
        (REGULAR["one cell wide"], 0),
        (REGULAR["3D, uneven"], 0),
        ((halved(4), (3, 3), 1, 3, (), (1.0, 1.3)), 1),
        ((halved(5), (3, 3), 2, 2, ("y0",)), 1),
    ],
)
def test_columns_and_coarse_matrix_follow_the_definition(arguments, singular):
    region = region_of(*arguments)
    scheme, grid = region.scheme, region.scheme.grid
    assert region.singular.sum() == singular
    columns = basis_columns(region, region.box)
    phi = matrix_of(region, columns).toarray()
    expected, _ = textbook.multiscale_basis(
        region.problem.sigma, grid.extent, scheme.coarse, scheme.layers, scheme.modes, grid.neumann
    )
    assert_close(phi * np.sign(np.sum(phi * expected, axis=0)), expected, 1e-8)

    margins = [(reach, reach) for reach in scheme.reach] + [(0, 0)] * 2
    share = coarse_contribution(
        region, Columns(np.pad(columns.entries, margins), columns.interiors)
    )
    upper = coarse_matrix(scheme, share[region.box.within(region.box.grown(scheme.reach))])
    galerkin = phi.T @ textbook.stiffness(region.problem.sigma, grid.spacing) @ phi
    assert_close(upper.toarray(), sparse.triu(galerkin).toarray(), 1e-10)


def test_a_singular_strip_shows_in_the_residual_and_takes_the_general_path():
    """The first two rows of elements mirror each other with opposite signs."""
    sigma = speckled((16, 12))
    sigma[:4], sigma[4:8] = abs(sigma[:4]), -abs(sigma[3::-1])
    region = region_of(sigma, (4, 3), 3, 3, extent=(0.2, 1.0))
    assert not region.singular.any()
    solved = solve_patches(region, condensed_elements(region), [(1, 1)])
    assert not next(solved)[2] < 1e-10
    phi = matrix_of(region, basis_columns(region, region.box)).toarray()
    expected, _ = textbook.multiscale_basis(sigma, (0.2, 1.0), (4, 3), 3, 3)
    assert_close(abs(phi), abs(expected), 1e-8)


def test_a_singular_patch_is_named():
    sigma = np.ones((12, 12))
    sigma[:6] = -1.0
    region = region_of(sigma, (3, 3), 1, 3)
    with pytest.raises(SolveError, match=r"patch of element \(1, 0\) is singular"):
        basis_columns(region, Box.at((1, 0)))


@pytest.mark.parametrize(("neumann", "distinct"), [((), 5 * 5), (("x0", "y1"), 6 * 6)])
def test_a_periodic_medium_solves_each_kind_of_patch_once(neumann, distinct, monkeypatch):
    region = region_of(np.tile(speckled((4, 4)), (9, 9)), (9, 9), 2, 2, neumann)
    asked = []

    def counted(region, elements, owners):
        asked.extend(owners)
        return solve_patches(region, elements, owners)

    monkeypatch.setattr("signcem.numerics.patches.columns.solve_patches", counted)
    entries = basis_columns(region, region.box).entries
    assert len(asked) == distinct
    for owner, each, _ in solve_patches(
        region, condensed_elements(region), list(region.box.indices())
    ):
        assert_close(entries[owner], each, 1e-12)


@pytest.mark.parametrize("case", REGULAR)
def test_the_scheme_counts_the_entries_that_the_skeleton_lists(case):
    scheme = region_of(*REGULAR[case]).scheme
    assert scheme.entries == len(skeleton_of(scheme).entries)


@given(st.integers(0, 100), st.integers(1, 20), st.integers(1, 16))
def test_aligned_runs_cover_their_range(lo, length, longest):
    runs = list(aligned_runs(lo, lo + length, longest))
    assert [i for run in runs for i in range(*run)] == list(range(lo, lo + length))
    assert all(a % (b - a) == 0 and b - a <= longest and (b - a).bit_count() == 1 for a, b in runs)
