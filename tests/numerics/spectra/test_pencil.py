"""Lanczos in slabs takes the steps of the whole mixture, and goes on in any other slabs."""

from dataclasses import replace

import numpy as np
import pytest

from signcem.numerics.grids.grid import Grid
from signcem.numerics.media.cuts import cut_cells
from signcem.numerics.spectra.cut_mixture import CutMixture
from signcem.numerics.spectra.haydock import Recursion
from signcem.numerics.spectra.mixtures import Q1Mixture, VolumeMixture
from signcem.numerics.spectra.pencil import Pencil
from signcem.pipeline.spectra.two_phases import _resumed, _save
from signcem.storage.archive import Archive

from ...textbook import assert_close

STEPS = 6
CASES = {
    "across": (Grid((9, 6), (1.0, 2.0), frozenset({"y0", "y1"})), (1,)),
    "along": (Grid((9, 6), (1.0, 2.0), frozenset({"x0", "x1"})), (0,)),
    "periodic": (Grid((9, 4, 5), (1.0, 0.6, 0.9), periodic=frozenset("xyz")), (2, 0)),
}


def cut_mixture(grid, phases, count):
    """Cut cells from a picture that is four times finer, and has its phases moved off the cells."""
    picture = np.roll(np.kron(phases, np.ones((4,) * grid.dim, int)), 1, range(grid.dim))
    cuts = cut_cells(picture, count, replace(grid, shape=picture.shape), grid.shape)
    return CutMixture(grid, cuts, count)


@pytest.fixture(params=[Q1Mixture, VolumeMixture, cut_mixture])
def kind(request):
    return request.param


def mixture(kind, grid):
    return kind(grid, np.random.default_rng(0).integers(2, size=grid.shape), 2)


def textbook_lanczos(whole, direction):
    """f, the diagonal and what is beside it, on plain arrays."""
    u = sum(map(whole.uniform, direction)) / np.sqrt(len(direction) * whole.volume)
    load = whole.apply(1, u)
    fraction, before, alphas, betas = u @ load, 0.0, [], []
    for _ in range(STEPS):
        v = whole.inverse(whole.fold(load))
        betas.append(np.sqrt(v @ load))
        v, now = v / betas[-1], load / betas[-1]
        product = whole.apply(1, v)
        alphas.append(v @ product)
        load, before = product - alphas[-1] * now - betas[-1] * before, now
    return np.r_[fraction, alphas, betas]


def numbers(recursion):
    found = recursion.coefficients
    return np.r_[found.fraction, found.alphas, found.betas[:-1]]


@pytest.mark.parametrize("case", CASES)
def test_any_slabs_take_the_same_steps(kind, case):
    grid, direction = CASES[case]
    expected = textbook_lanczos(mixture(kind, grid), direction)
    for slabs in (1, 2, 4, 64):
        recursion = Recursion.start(Pencil(mixture(kind, grid), slabs), direction)
        recursion.lanczos.advance(STEPS)
        assert_close(numbers(recursion), expected, 1e-11)


@pytest.mark.parametrize("case", ["along", "periodic"])
def test_a_run_goes_on_in_other_slabs(kind, case, tmp_path):
    (grid, direction), archive = CASES[case], Archive.open(tmp_path, "spectrum", "medium")
    for slabs in (1, 3, 2, 1):
        pencil = Pencil(mixture(kind, grid), slabs)
        recursion = _resumed(archive, "run", pencil) or Recursion.start(pencil, direction)
        recursion.lanczos.advance(min(2, slabs))
        _save(archive, "run", pencil, recursion)
    assert_close(numbers(recursion), textbook_lanczos(mixture(kind, grid), direction), 1e-11)


def test_a_laminate_ends_at_once_in_slabs(kind):
    grid = Grid((12, 6), (1.0, 0.5), periodic=frozenset("xy"))
    layers = np.broadcast_to(np.arange(12)[:, None] < 5, grid.shape)
    recursion = Recursion.start(Pencil(kind(grid, layers, 2), 3), (1,))
    assert recursion.coefficients.is_exact
    assert recursion.coefficients.fraction == pytest.approx(5 / 12)
