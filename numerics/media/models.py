"""Model problems on the unit square and cube: the paper's four, two with loss, and a benchmark.

Every model takes `size` cells a side (400 in 2D, 64 in 3D), the dimension `dim`, and the values
`positive` and `negative` of σ in its two phases.
"""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Complex, Real
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from ..arrays import Bools, Floats, Values
from ..errors import InputError
from . import geometry

Function: TypeAlias = Callable[..., Floats]
"""A function of (x, y) or (x, y, z), whose arguments broadcast against each other."""

_METAL_RADIUS = 0.3  # in periods
_LENS_WAVENUMBER = {2: 50.0, 3: 25.0}


@dataclass(frozen=True, eq=False)
class Model:
    """The problem −div(σ∇u) + c·u = f on the unit box, with u = 0 on all but its Robin faces."""

    sigma: Values
    """One value per cell, with axes [y, x] or [z, y, x]."""
    source: Function
    exact: Function | None = None
    """The solution of the continuous problem, where it is known."""
    reaction: Values | None = None
    robin: Mapping[str, complex] = field(default_factory=dict)


def square(
    *,
    size: int | None = None,
    dim: int = 2,
    periods: int | None = None,
    positive: float = 1.0,
    negative: float = -0.1,
) -> Model:
    """A negative square or cube of half the period in each of 10 (3D: 4) periods a side.

    >>> np.sign(square(size=8, periods=2).sigma[1]).astype(int).tolist()
    [1, -1, -1, 1, 1, -1, -1, 1]
    """
    inside = geometry.boxes(size, dim, periods)
    return Model(two_phases(inside, positive, negative), gaussians((1.0,) * dim))


def cross(
    *,
    size: int | None = None,
    dim: int = 2,
    periods: int | None = None,
    positive: float = 1.0,
    negative: float = -1000.0,
) -> Model:
    """Negative bars along every axis, a fifth of the period wide; 10 (3D: 4) periods a side."""
    inside = geometry.bars(size, dim, periods)
    return Model(two_phases(inside, positive, negative), gaussians((1.0,) * dim))


def flat(
    *,
    size: int | None = None,
    dim: int = 2,
    gamma: float = 0.49,
    positive: float = 1.0,
    negative: float = -1.01,
) -> Model:
    """σ = p above the plane y = γ and −q below it, with a known solution.

    With w = x(x−1) · y(y−1)(y−γ), times z(z−1) in 3D,

        u = −q·w above,    u = p·w below,    f = pq·Δw.

    γ moves to the nearest grid line, so that u solves the problem of the pixel medium.
    """
    size = geometry.checked_size(size, dim)
    if not (isinstance(gamma, Real) and 0.5 < gamma * size <= size - 0.5):
        raise InputError(
            f"gamma must lie between 0 and 1 and leave a row of the {size} cells on either side, "
            f"not {gamma!r}."
        )
    rows = math.ceil(gamma * size - 0.5)
    sigma = two_phases(geometry.lowest_rows(size, dim, rows), positive, negative)
    layers = _Layers(p=positive, q=-negative, gamma=rows / size)
    return Model(sigma, layers.source, layers.solution)


def random(
    *,
    size: int | None = None,
    dim: int = 2,
    seed: int = 0,
    positive: float = 1.0,
    negative: float = -0.001,
) -> Model:
    """Scattered negative specks and leaning channels that fill about 15% of the box.

    The field is of the paper's kind but is not the paper's, so its errors differ. The seed fixes
    the geometry, and `size` only sets how finely that is sampled.
    """
    inside = geometry.scattered(size, dim, seed)
    return Model(two_phases(inside, positive, negative), gaussians((1.0,) * dim))


def metal(
    *,
    size: int | None = None,
    dim: int = 2,
    periods: int = 1,
    fill: float | None = None,
    positive: float = 2.1,
    negative: complex = -10.7 + 1.4j,
) -> Model:
    """A disc or ball of lossy metal in glass, of radius 0.3 periods. σ is the permittivity.

    `fill` sets the radius by the part of the volume that is metal. The source, sin 2πx, has no net
    charge, so that every axis can be periodic.
    """
    size = geometry.checked_size(size, dim)
    radius = _METAL_RADIUS if fill is None else geometry.ball_radius(fill, dim)
    inside = geometry.balls(size, dim, periods, radius)
    if fill is not None and not inside.any():
        raise InputError(f"A fill of {fill:g} covers no cell. Use a larger fill or size.")
    return Model(_with_loss(inside, positive, negative), _sine)


def lens(
    *,
    size: int | None = None,
    dim: int = 2,
    positive: float = 1.0,
    negative: complex = 1 / (-1 + 0.01j),
) -> Model:
    """A point source at x = 1/4, which a slab from x = 3/8 to 5/8 brings to a focus at x = 3/4.

    It is a wave of k = 50 (3D: 25) where ε = μ = 1/σ, so c = −k²/σ. Every face lets it leave.
    """
    size = geometry.checked_size(size, dim)
    sigma, k = _with_loss(geometry.slab(size, dim), positive, negative), _LENS_WAVENUMBER[dim]
    robin = {f"{axis}{end}": complex(0, -k) for axis in "xyz"[:dim] for end in (0, 1)}
    source = partial(_point, (0.25, 0.5, 0.5)[:dim], size)
    return Model(sigma, source, reaction=-(k**2) / sigma, robin=robin)


MODELS: Mapping[str, Callable[..., Model]] = {
    "square": square,
    "cross": cross,
    "flat": flat,
    "random": random,
    "metal": metal,
    "lens": lens,
}


def gaussians(extent: Sequence[float]) -> Function:
    """The paper's source, stretched over a box whose side lengths `extent` are in array order.

    On the unit box it is the sum of exp(−r²/0.02) / (0.02π)^(d/2) about the 2^d points whose
    coordinates are 1/4 or 3/4.
    """
    if len(extent) not in (2, 3) or not all(_is_finite(side) and side > 0 for side in extent):
        raise InputError(f"extent must be two or three positive lengths, not {extent!r}.")
    return partial(_gaussians, tuple(reversed(extent)))


def rough(shape: Sequence[int], seed: int = 0) -> Floats:
    """The benchmark medium, in which no two elements are alike.

    White noise is smoothed over 4 cells. Its top fifth becomes −0.01 and the rest 1, and each cell
    is then multiplied by exp(0.1 · a standard normal).
    """
    if len(shape) not in (2, 3):
        raise InputError(f"shape must have two or three axes, not {shape!r}.")
    shape = tuple(geometry.checked_integer("each side of shape", side, least=1) for side in shape)
    rng = geometry.generator(seed)
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), 4.0)
    phases = np.where(noise > np.quantile(noise, 0.8), -0.01, 1.0)
    return phases * np.exp(0.1 * rng.standard_normal(shape))


@dataclass(frozen=True)
class _Layers:
    """The solution and the source of `flat`."""

    p: float
    q: float
    gamma: float

    def solution(self, x: Floats, y: Floats, z: Floats | None = None) -> Floats:
        w = x * (x - 1) * self._cubic(y) * (1.0 if z is None else z * (z - 1))
        return np.where(y >= self.gamma, -self.q, self.p) * w

    def source(self, x: Floats, y: Floats, z: Floats | None = None) -> Floats:
        laplacian = 2 * self._cubic(y) + x * (x - 1) * (6 * y - 2 * (self.gamma + 1))
        if z is not None:
            laplacian = laplacian * z * (z - 1) + 2 * x * (x - 1) * self._cubic(y)
        return self.p * self.q * laplacian

    def _cubic(self, y: Floats) -> Floats:
        return y * (y - 1) * (y - self.gamma)


def _gaussians(sides: tuple[float, ...], *point: Floats) -> Floats:
    """The sum over 2^d centres, as a product of one pair of bumps per coordinate."""
    value = np.asarray((0.02 * np.pi) ** (-len(sides) / 2))
    for coordinate, side in zip(point, sides, strict=True):
        t = coordinate / side
        value = value * (np.exp(-((t - 0.25) ** 2) / 0.02) + np.exp(-((t - 0.75) ** 2) / 0.02))
    return value


def _sine(x: Floats, *_: Floats) -> Floats:
    return np.sin(2 * np.pi * x)


def _point(place: tuple[float, ...], size: int, *point: Floats) -> Floats:
    """A source of integral 1, divided among the cells whose centres surround `place`."""
    hats = (
        size * np.maximum(0, 1 - size * np.abs(x - at)) for x, at in zip(point, place, strict=True)
    )
    return np.asarray(math.prod(hats))


def two_phases(inside: Bools, positive: float, negative: float) -> Floats:
    """σ for a mask of the negative cells."""
    if not (_is_finite(positive) and positive > 0):
        raise InputError(f"positive must be a finite number above zero, not {positive!r}.")
    if np.iscomplexobj(negative):
        raise InputError(f"negative is {negative!r}, but only metal and lens take a complex value.")
    if not (_is_finite(negative) and negative < 0):
        raise InputError(f"negative must be a finite number below zero, not {negative!r}.")
    return np.where(inside, float(negative), float(positive))


def _with_loss(inside: Bools, positive: float, negative: complex) -> Values:
    """σ for a mask of the negative cells, whose value may be complex."""
    if not (isinstance(negative, Complex) and cmath.isfinite(negative) and negative.real < 0):
        raise InputError(f"negative must be finite, with a real part below zero, not {negative!r}.")
    sigma = two_phases(inside, positive, negative.real)
    return np.where(inside, negative, sigma) if negative.imag else sigma


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
