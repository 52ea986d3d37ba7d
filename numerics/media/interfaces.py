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
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Index, Ints, Slices, Values
from ..box import Box
from ..fields import Array, Field, chunks, map_blocks, window
from .findings import NEAR_CRITICAL, PLACES_KEPT, Places, Survey

_ROUNDING = 1e-12
_COLLINEAR = 1e-3  # radians
_SLAB_CELLS = 1 << 17
_SHAPES = "straight", "opposite", "corners", "cube_corners", "checkerboards"


def survey(sigma: Array) -> Survey:
    """Survey a finite σ, real or complex, with axes [y, x] or [z, y, x].

    The medium is read in slabs, so that no temporary array grows with its length.

    >>> survey(np.array([[1.0, 1.0], [1.0, -2.0]])).corners
    Places(count=1, first=((1, 1),))
    """
    whole = Box.whole(sigma.shape)
    boxes = [  # each with one more layer. It also counts that, if it is the medium's last
        box.corners & whole
        for box in chunks(sigma)
        if not any(0 < lo == n - 1 for lo, n in zip(box.lo, sigma.shape, strict=True))
    ]
    found = map_blocks("survey", partial(_tally, sigma.shape), [sigma], boxes)
    least, most, *counts = zip(*(each[0] for each in found), strict=True)
    negatives, lossy, zeros, interfaces = map(sum, counts)
    return Survey(
        dim=sigma.ndim,
        contrast=max(most) / min(least) if max(most) else 1.0,
        negative_share=negatives / sigma.size,
        interfaces=interfaces,
        lossy_share=lossy / sigma.size,
        insulating_share=zeros / sigma.size,
        **{name: sum((each[1][name] for each in found), Places()) for name in _SHAPES},
    )


def _tally(shape: Index, box: Box, sigma: Values) -> tuple[tuple[float, ...], dict[str, Places]]:
    """`_extremes_and_counts` with the count of interfaces, and the critical shapes, of a box.

    Its last layers belong to the next boxes, except where the medium of this `shape` ends.
    """
    own = tuple(slice(None if hi == n else -1) for hi, n in zip(box.hi, shape, strict=True))
    signed = not np.iscomplexobj(sigma) and bool(sigma.all())
    of_rank = partial(_blocks, sigma, own, box.lo, signed)
    interfaces, found = 0, dict.fromkeys(_SHAPES, Places())
    for pairs in of_rank(1):
        changes = pairs.with_negatives(1)
        interfaces += len(changes)
        changes = pairs.collinear(changes)
        gap = np.abs(_balance(pairs.values(changes)))  # |1 − κ| / (1 + κ)
        found["straight"] += pairs.places(changes[gap <= NEAR_CRITICAL / (2 - NEAR_CRITICAL)])
        found["opposite"] += pairs.places(changes[gap <= _ROUNDING])
    for squares in of_rank(2):
        tips = squares.collinear(squares.with_negatives(1, 3))
        found["corners"] += squares.places(tips[_is_critical_corner(squares.values(tips))])
        found["checkerboards"] += squares.places(squares.collinear(squares.checkered()))
    for cubes in of_rank(3):
        tips = cubes.collinear(cubes.with_negatives(1, 7))
        found["cube_corners"] += cubes.places(tips[_is_critical_cube_corner(cubes.values(tips))])
    return (*_extremes_and_counts(sigma[own]), interfaces), found


def mirror_axis(sigma: Array) -> int | None:
    """An axis with an even number of cells along which σ is exactly minus its mirror image.

    If the axis's two end faces are of one type, the stiffness matrix is then singular: it maps
    even functions to odd ones, and the nodes on the mirror plane make the even ones more.
    That need not hold where σ has zeros, so such a medium has no mirror axis.
    """
    corner = [Box.at((0,) * sigma.ndim)]  # which nearly always settles it
    for axis, cells in enumerate(sigma.shape):
        pair = [sigma, _Mirrored(sigma, axis)]
        tests = (
            map_blocks("survey", _are_opposite, pair, boxes) for boxes in (corner, chunks(sigma))
        )
        if cells % 2 == 0 and all(map(all, tests)):
            return axis
    return None


def _are_opposite(_: Box, values: Values, others: Values) -> bool:
    return bool(values.all()) and np.array_equal(values, -others)


class _Mirrored(Field):
    """An array's mirror image along an axis. Only its windows are meant to be read."""

    def __init__(self, array: Array, axis: int) -> None:
        self._array, self._axis, self.shape, self.dtype = array, axis, array.shape, array.dtype

    def __getitem__(self, index: Any) -> Values:
        return np.asarray(np.flip(np.asarray(self._array), self._axis)[index])

    def window(self, box: Box) -> "_Mirrored":
        axis, length = self._axis, self.shape[self._axis]
        image = box.along(axis, length - box.hi[axis], length - box.lo[axis])
        return _Mirrored(window(self._array, image), axis)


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

    def __init__(self, slab: Values, origin: Index, axes: tuple[int, ...], signed: bool) -> None:
        self._signed = signed
        self._shape = slab.shape
        self._sigma = slab.ravel()
        self._negative = (self._sigma.real < 0).view(np.uint8)
        self._origin = origin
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
        cells += self._origin
        return Places(len(blocks), tuple(map(tuple, cells.tolist())))

    def _cells(self, blocks: Ints) -> Values:
        return np.asarray(self._sigma[self._offsets[:, None] + blocks])

    @property
    def _last(self) -> int:
        return int(self._offsets[-1])


def _blocks(
    sigma: Values, own: Slices, origin: Index, signed: bool, rank: int
) -> Iterator[_Blocks]:
    """Every block that is two cells long on `rank` axes and starts in `own`, each exactly once.

    σ is the part of the medium from `origin` on.
    """
    for axes in combinations(range(sigma.ndim), rank):
        reached = tuple(slice(None) if axis in axes else each for axis, each in enumerate(own))
        for first_row, slab in _slabs(sigma[reached], overlap=int(0 in axes)):
            if all(slab.shape[axis] > 1 for axis in axes):
                yield _Blocks(slab, (origin[0] + first_row, *origin[1:]), axes, signed)


def _slabs(sigma: Values, overlap: int = 0) -> Iterator[tuple[int, Values]]:
    """Views of σ that fit in the processor's cache, cut along axis 0, with their first rows."""
    rows = max(1, _SLAB_CELLS // sigma[0].size)
    for first_row in range(0, len(sigma), rows):
        yield first_row, sigma[first_row : first_row + rows + overlap]


def _extremes_and_counts(sigma: Values) -> tuple[float, float, int, int, int]:
    """The least and greatest |σ| ≠ 0, and the counts of negative, lossy and insulating cells."""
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
    return least, most, negatives, lossy, zeros
