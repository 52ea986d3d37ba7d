"""The shapes of the model problems, as masks of the cells whose centres they hold.

A mask covers the unit square or cube with `size` cells a side, and has axes [y, x] or [z, y, x].
A `size` or `periods` of None is the default for the dimension `dim`.
"""

import math
from numbers import Integral, Real

import numpy as np

from ..arrays import Bools, Ints
from ..errors import InputError

_DEFAULT_SIZE = {2: 400, 3: 64}
_DEFAULT_PERIODS = {2: 10, 3: 4}
_MOST_CELLS = 2_000_000_000
_RANDOM_LATTICE = {2: 100, 3: 32}
_RANDOM_FRACTION = 0.15
_RANDOM_ATTEMPTS = 20_000


def boxes(size: int | None, dim: int, periods: int | None) -> Bools:
    """A square or cube of half the period, at the centre of each period."""
    return np.asarray(_central_axes(size, dim, periods, parts=2) == dim)


def bars(size: int | None, dim: int, periods: int | None) -> Bools:
    """Bars along every axis through the centre of each period, a fifth of the period wide."""
    return _central_axes(size, dim, periods, parts=5) >= dim - 1


def balls(size: int | None, dim: int, periods: int, radius: float) -> Bools:
    """A disc or ball at the centre of each period, whose `radius` is in periods."""
    size = checked_size(size, dim)
    squares = np.ix_(*[_from_centres(size, periods, parts=5) ** 2] * dim)
    return np.asarray(sum(squares)) < (2 * size * radius) ** 2


def ball_radius(fill: float, dim: int) -> float:
    """The radius, in periods, of the discs or balls that fill this part of the volume."""
    touching = math.pi / (2 * dim)
    if not (isinstance(fill, Real) and 0 < fill <= touching):
        raise InputError(
            f"fill must lie between 0 and {math.floor(1000 * touching) / 1000}, at which the "
            f"{'discs' if dim == 2 else 'balls'} touch, not {fill!r}."
        )
    return float((fill / touching) ** (1 / dim) / 2)


def slab(size: int, dim: int) -> Bools:
    """The slab from x = 3/8 to 5/8."""
    return np.broadcast_to(_central(size, periods=1, parts=4), (size,) * dim)


def lowest_rows(size: int, dim: int, rows: int) -> Bools:
    """The cells below y = rows / size."""
    below = np.zeros((size,) * dim, dtype=bool)
    below[..., :rows, :] = True
    return below


def scattered(size: int | None, dim: int, seed: int) -> Bools:
    """Specks and leaning channels, which the seed places and `size` only samples."""
    size = checked_size(size, dim)
    lattice = _scatter(dim, generator(seed))
    nearest = (2 * np.arange(size) + 1) * len(lattice) // (2 * size)
    return lattice[np.ix_(*[nearest] * dim)]


def _central_axes(size: int | None, dim: int, periods: int | None, parts: int) -> Ints:
    """For each cell, along how many axes it lies in the central 1/`parts` of its period."""
    size = checked_size(size, dim)
    periods = _DEFAULT_PERIODS[dim] if periods is None else periods
    central = _central(size, periods, parts).astype(np.int64)
    return np.asarray(sum(np.ix_(*[central] * dim)))


def _central(size: int, periods: int, parts: int) -> Bools:
    return parts * _from_centres(size, periods, parts) < size


def _from_centres(size: int, periods: int, parts: int) -> Ints:
    """Each cell's distance from its period's centre along an axis, which must resolve `parts`.

    The unit is 1/(2·size) periods: integers keep the symmetry exact.
    """
    periods = checked_integer("periods", periods, least=1)
    distance: Ints = np.abs((2 * np.arange(size) + 1) * periods % (2 * size) - size)
    if size < periods * parts or parts * distance.min() >= size:
        raise InputError(
            f"{size} cells a side cannot resolve {periods} periods. "
            f"Use fewer periods, or a size such as {2 * parts * periods}."
        )
    return distance


def _scatter(dim: int, rng: np.random.Generator) -> Bools:
    """Drop inclusions on a fixed lattice, apart from each other and from the boundary."""
    side = _RANDOM_LATTICE[dim]
    margin = side // 20
    taken = np.zeros((side,) * dim, dtype=bool)
    blocked = np.pad(taken[(slice(2 * margin, None),) * dim], margin, constant_values=True)
    halo = np.indices((3,) * dim).reshape(dim, -1, 1) - 1
    for _ in range(_RANDOM_ATTEMPTS):
        cells = _inclusion(dim, side, rng) + rng.integers(side, size=(dim, 1))
        if not blocked[tuple(cells.clip(0, side - 1))].any():
            taken[tuple(cells)] = True
            blocked[tuple(cells[:, None, :] + halo)] = True
            if taken.mean() >= _RANDOM_FRACTION:
                break
    return taken


def _inclusion(dim: int, side: int, rng: np.random.Generator) -> Ints:
    """The cells, shape (dim, n), of a speck or of a channel along y that steps sideways in x."""
    if rng.random() < 0.3:
        return np.indices((3,) * dim).reshape(dim, -1)
    box = np.full(dim, rng.integers(2, 5))
    box[-2] = rng.integers(side // 6, side // 2)
    cells = np.indices(box.tolist()).reshape(dim, -1)
    cells[-1] += rng.choice([-1, 1]) * (cells[-2] // rng.integers(6, 12))
    return cells


def generator(seed: int) -> np.random.Generator:
    """The random generator of a checked seed."""
    return np.random.default_rng(checked_integer("seed", seed, least=0))


def checked_size(size: int | None, dim: int) -> int:
    """The number of cells a side, once it and the dimension are checked."""
    if not isinstance(dim, Integral) or dim not in _DEFAULT_SIZE:
        raise InputError(f"dim must be 2 or 3, not {dim!r}.")
    size = _DEFAULT_SIZE[dim] if size is None else checked_integer("size", size, least=2)
    if size**dim > _MOST_CELLS:
        raise InputError(f"size {size:,} gives over {_MOST_CELLS:,} cells. Use a smaller size.")
    return size


def checked_integer(name: str, value: object, least: int) -> int:
    """The argument `name` as an int, refused unless it is a whole number from `least` on."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
