"""Find the places where a change of sign makes the continuous problem ill-posed.

With κ = |σ⁻|/σ⁺ between two phases, the problem is not well-posed in H¹ at

    a straight interface                            if κ = 1,
    a right-angled corner, or an edge in 3D         if 1/3 ≤ κ ≤ 3,
    the corner of a cube                            if 1/7 ≤ κ ≤ 7,
    four cells in a checkerboard                    for any κ.

Each shape is a block of 2, 2 × 2 or 2 × 2 × 2 cells. The pixel-grid system may still be solvable
there, but its solution can depend on the grid.

The signs of a complex σ are those of its real part. A shape is then critical only if its values
lie on one line through 0, since it is a real shape times a constant. Loss in one phase takes them
off that line, and an insulating cell has no sign.
"""

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from ..arrays import Bools, Floats, Ints, Values
from .findings import NEAR_CRITICAL, PLACES_KEPT, Places, Survey

_ROUNDING = 1e-12
_COLLINEAR = 1e-3  # radians
_SLAB_CELLS = 1 << 17


def survey(sigma: Values) -> Survey:
    """Survey a finite σ, real or complex, with axes [y, x] or [z, y, x].

    The medium is read in slabs, so that no temporary array grows with its length.

    >>> survey(np.array([[1.0, 1.0], [1.0, -2.0]])).corners
    Places(count=1, first=((1, 1),))
    """
    contrast, negative, lossy, insulating = _contrast_and_fractions(sigma)
    signed = not (insulating or np.iscomplexobj(sigma))
    interfaces = 0
    straight = opposite = corners = cube_corners = checkerboards = Places()
    for pairs in _blocks(sigma, 1, signed):
        changes = pairs.with_negatives(1)
        interfaces += len(changes)
        changes = pairs.collinear(changes)
        gap = np.abs(_balance(pairs.values(changes)))  # |1 − κ| / (1 + κ)
        straight += pairs.places(changes[gap <= NEAR_CRITICAL / (2 - NEAR_CRITICAL)])
        opposite += pairs.places(changes[gap <= _ROUNDING])
    for squares in _blocks(sigma, 2, signed):
        tips = squares.collinear(squares.with_negatives(1, 3))
        corners += squares.places(tips[_is_critical_corner(squares.values(tips))])
        checkerboards += squares.places(squares.collinear(squares.checkered()))
    for cubes in _blocks(sigma, 3, signed):
        tips = cubes.collinear(cubes.with_negatives(1, 7))
        cube_corners += cubes.places(tips[_is_critical_cube_corner(cubes.values(tips))])
    return Survey(
        dim=sigma.ndim,
        contrast=contrast,
        negative_share=negative,
        interfaces=interfaces,
        straight=straight,
        opposite=opposite,
        corners=corners,
        cube_corners=cube_corners,
        checkerboards=checkerboards,
        lossy_share=lossy,
        insulating_share=insulating,
    )


def mirror_axis(sigma: Values) -> int | None:
    """An axis with an even number of cells along which σ is exactly minus its mirror image.

    If the axis's two end faces are of one type, the stiffness matrix is then singular: it maps
    even functions to odd ones, and the nodes on the mirror plane make the even ones more.
    That need not hold where σ has zeros, so such a medium has no mirror axis.
    """
    for axis, cells in enumerate(sigma.shape):
        layers = np.moveaxis(sigma, axis, 0)
        mirrored = (np.array_equal(layers[i], -layers[-1 - i]) for i in range(cells // 2))
        if cells % 2 == 0 and all(mirrored):
            return axis if sigma.all() else None
    return None


def _is_critical_corner(quadrants: Floats) -> Bools:
    """Whether four quadrants, one of which differs in sign, are critical; shape (4, n) to (n,).

    They are when they admit a solution r^(iη) φ(θ) with real η, whose energy is infinite. Carrying
    φ once round the corner shows that one exists if

        Σ σ_i · Σ 1/σ_i · Π (σ_i + σ_j) ≥ 0,

    with the product over the four pairs of neighbours. For two phases that is 1/3 ≤ κ ≤ 3.
    """
    sides = _balance(quadrants[[[0, 1, 3, 2], [1, 3, 2, 0]]]).prod(axis=0)
    return np.asarray(_balance(quadrants) * _balance(1 / quadrants) * sides >= -_ROUNDING)


def _is_critical_cube_corner(octants: Floats) -> Bools:
    """Whether eight octants, one of which differs in sign, are critical; shape (8, n) to (n,).

    The test is Σ σ_i · Σ 1/σ_i ≥ 0. For two phases that is 1/7 ≤ κ ≤ 7; for more it is a guide.
    """
    return _balance(octants) * _balance(1 / octants) >= -_ROUNDING


def _balance(terms: Floats) -> Floats:
    """Σ t / Σ |t| along the first axis: a sum's sign and nearness to zero, free of units."""
    return np.asarray(terms.sum(axis=0) / np.abs(terms).sum(axis=0))


class _Blocks:
    """The blocks of a slab that are two cells long on the given axes and one on the others.

    A block is named by the flat index in the slab of its first cell. `signed` promises that σ is
    real and nowhere zero.
    """

    def __init__(self, slab: Values, first_row: int, axes: tuple[int, ...], signed: bool) -> None:
        self._signed = signed
        self._shape = slab.shape
        self._sigma = slab.ravel()
        self._negative = (self._sigma.real < 0).view(np.uint8)
        self._first_row = first_row
        strides = [math.prod(slab.shape[axis + 1 :]) for axis in axes]
        self._offsets = np.array(list(product((0, 1), repeat=len(axes)))) @ strides
        # A block that would stick out of the slab wraps round in flat indices; it counts zero.
        counts = np.zeros(slab.size, dtype=np.uint8)
        for offset in self._offsets:
            counts[: slab.size - offset] += self._negative[offset:]
        for axis in axes:
            np.moveaxis(counts.reshape(slab.shape), axis, 0)[-1] = 0
        self._negatives = counts

    def with_negatives(self, *counts: int) -> Ints:
        """The blocks with no insulator and one of these numbers, above zero, of negative cells."""
        blocks = np.flatnonzero(np.logical_or.reduce([self._negatives == n for n in counts]))
        return blocks if self._signed else blocks[self._cells(blocks).all(axis=0)]

    def collinear(self, blocks: Ints) -> Ints:
        """The blocks whose negative cells point against the others in the complex plane."""
        if not np.iscomplexobj(self._sigma):
            return blocks
        directions = self._cells(blocks) / self.values(blocks)
        angles = np.angle(directions / directions[0])
        return np.asarray(blocks[np.ptp(angles, axis=0) <= _COLLINEAR])

    def checkered(self) -> Ints:
        """The 2 × 2 blocks with one negative and one positive diagonal."""
        halved = self.with_negatives(2)
        return np.asarray(halved[self._negative[halved] == self._negative[halved + self._last]])

    def values(self, blocks: Ints) -> Floats:
        """±|σ| on the cells of each block in the array's order, shape (cells, blocks)."""
        cells = self._cells(blocks)
        if np.iscomplexobj(cells):
            cells = np.where(cells.real < 0, -1, 1) * np.abs(cells)
        return np.asarray(cells, dtype=np.float64)

    def places(self, blocks: Ints) -> Places:
        """Where the blocks lie in the whole medium."""
        cells = np.transpose(np.unravel_index(blocks[:PLACES_KEPT] + self._last, self._shape))
        cells[:, 0] += self._first_row
        return Places(len(blocks), tuple(map(tuple, cells.tolist())))

    def _cells(self, blocks: Ints) -> Values:
        return np.asarray(self._sigma[self._offsets[:, None] + blocks])

    @property
    def _last(self) -> int:
        return int(self._offsets[-1])


def _blocks(sigma: Values, rank: int, signed: bool) -> Iterator[_Blocks]:
    """Every block of the medium that is two cells long on `rank` axes, each exactly once."""
    for axes in combinations(range(sigma.ndim), rank):
        for first_row, slab in _slabs(sigma, overlap=int(0 in axes)):
            if all(slab.shape[axis] > 1 for axis in axes):
                yield _Blocks(slab, first_row, axes, signed)


def _slabs(sigma: Values, overlap: int = 0) -> Iterator[tuple[int, Values]]:
    """Views of σ that fit in the processor's cache, cut along axis 0, with their first rows."""
    rows = max(1, _SLAB_CELLS // sigma[0].size)
    for first_row in range(0, len(sigma), rows):
        yield first_row, sigma[first_row : first_row + rows + overlap]


def _contrast_and_fractions(sigma: Values) -> tuple[float, float, float, float]:
    """The contrast where σ ≠ 0, and the negative, lossy and insulating fractions."""
    least, most, negatives, lossy, zeros = math.inf, 0.0, 0, 0, 0
    for _, slab in _slabs(sigma):
        magnitude = np.abs(slab)
        if not (smallest := float(magnitude.min())):
            conducting = magnitude[magnitude > 0]
            zeros += slab.size - conducting.size
            smallest = float(conducting.min()) if conducting.size else math.inf
        least, most = min(least, smallest), max(most, float(magnitude.max()))
        negatives += int(np.count_nonzero(slab.real < 0))
        if np.iscomplexobj(slab):
            lossy += int(np.count_nonzero(slab.imag))
    contrast = most / least if most else 1.0
    return contrast, negatives / sigma.size, lossy / sigma.size, zeros / sigma.size
