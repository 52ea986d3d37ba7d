"""Small media, and ways to look at what a call did to a folder."""

from itertools import product

import numpy as np
import pytest

import signcem
from signcem.storage.store import Store, faults

from .textbook import assert_close

AWKWARD = {
    "coarse": (3, 5),
    "layers": 1,
    "modes": 2,
    "tile": 2,
    "extent": (1.0, 1.5),
    "neumann": ["y1"],
}

LOSSY = {
    "coarse": (3, 5),
    "layers": 1,
    "modes": 2,
    "tile": 2,
    "extent": (1.0, 1.5),
    "robin": {"y0": 2 + 5j},
    "periodic": "x",
}

expects_doubts = pytest.mark.filterwarnings("ignore::signcem.SigncemWarning")
"""For tests whose media are ill-posed on purpose."""


def slow(*case):
    """A case that `make test` leaves to `make test-slow`."""
    return pytest.param(*case, marks=pytest.mark.slow)


def combinations(*axes, usual):
    """A case for each combination of values. Those that `usual` does not pick are slow."""
    return [pytest.param(*case) if usual(*case) else slow(*case) for case in product(*axes)]


def first(count, cases):
    """The cases of one argument, of which all after the first `count` are slow."""
    return [case if k < count else slow(case) for k, case in enumerate(cases)]


def seeds(count, usual):
    """So many seeds, of which all after the first `usual` are slow."""
    return first(usual, range(count))


def speckled(shape, seed=0):
    """A medium in which no two elements are alike, and about a sixth of the cells are negative."""
    random = np.random.default_rng(seed)
    return np.where(random.random(shape) < 1 / 6, -0.02, 1.0) * random.uniform(0.8, 1.2, shape)


def awkward(seed=0):
    """With `AWKWARD`: uneven elements, oblong cells, a Neumann face and six tiles, some partial.

    Element (0, 1) is half +1 and half −1, which makes its interior singular.
    """
    sigma = speckled((14, 19), seed)
    sigma[:4, 3:5], sigma[:4, 5:7] = 1.0, -1.0
    return sigma


def edited():
    """The awkward medium after an edit that reaches every tile, with the same singular element."""
    return awkward(seed=1)


def lossy(shape=(11, 17), seed=0):
    """σ and c, as arguments: a lossy metal in a dielectric, with no two elements alike."""
    sigma = speckled(shape, seed)
    reaction = np.random.default_rng(seed + 1).uniform(0, 1, shape) * (-9 + 2j)
    return {"sigma": np.where(sigma < 0, sigma * (500 - 60j), sigma), "reaction": reaction}


def contents(folder):
    """The bytes of every file, by its path in the folder. The lock file may come and go."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def stamps(folder):
    """Changes if anything in the folder is created, deleted or written, even with equal bytes."""
    stats = {path: path.stat() for path in [folder, *folder.rglob("*")]}
    return {path: (stat.st_ino, stat.st_mtime_ns) for path, stat in stats.items()}


def assert_same_store(path, expected):
    """The same files and bytes or, where a BLAS does not repeat its rounding, the same answer."""
    ours, theirs = contents(path), contents(expected)
    assert ours.keys() == theirs.keys(), ours.keys() ^ theirs.keys()
    if ours != theirs:
        assert not list(faults(Store.open(path)))
        assert_close(*(signcem.open_basis(one).solve(1.0).u for one in (path, expected)), 1e-10)
