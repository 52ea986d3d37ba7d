"""Phases whose σ lie too far apart for double precision, and a milder medium to stand in for them.

The magnitudes in a problem are cut into *tiers* at their widest gaps, and σ = 0 is a last tier.
The *softened* problem has each lower tier raised until the gap is moderate. The basis and every
factorisation are those of that problem, and `RescaledOperator` makes them serve the true one.
"""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import tensors
from ..arrays import Floats, Ints, Values
from ..box import Box
from ..fields import Array, chunks, derived, map_blocks
from ..grids.grid import Grid

if TYPE_CHECKING:
    from .problem import Problem

# In powers of two, which scale without rounding.
_SPAN = 27  # σ within so many needs no tiers
_LEAST_GAP, _MOST_GAPS = 17, 3
_ONLY_GAP, _EACH_GAP = 20, 13  # what one gap is narrowed to, and what each of several is


@dataclass(frozen=True)
class Tiers:
    """Tier k holds the magnitudes from `cuts[k]` up, and is multiplied by `factors[k]`."""

    cuts: tuple[float, ...] = ()  # descending; the lowest tier has none
    factors: tuple[float, ...] = (1.0,)
    filler: float = 0.0  # what stands in for σ = 0, if that occurs
    length: float = 1.0  # c and a have the magnitudes |c|·length² and |a|·length

    def __bool__(self) -> bool:
        return bool(self.cuts or self.filler)

    @classmethod
    def of(cls, problem: "Problem") -> "Tiers":
        grid, sector = problem.grid, problem.sector
        least = 0.0 if sector.has_zeros else sector.least
        if sector.most <= least * 2.0**_SPAN:
            return cls()
        length = math.sqrt(max(grid.extent) * min(grid.spacing))
        others = [_powers(np.array([abs(a) * length for _, a in grid.robin]))]
        if problem.reaction is not None:
            others.append(_powers_in(problem.reaction, length**2))
        powers = _powers_in(problem.scalar, 1.0)
        for found in others:  # the far tail of a profile of c is no tier
            powers = np.union1d(powers, found[found >= powers.min() - 2 * _SPAN])
        gaps = np.diff(powers)
        chosen = [k for k in np.argsort(-gaps)[:_MOST_GAPS] if gaps[k] >= _LEAST_GAP]
        target = _ONLY_GAP if len(chosen) + (least == 0) == 1 else _EACH_GAP
        cuts, factors = [], [1.0]
        for k in sorted((k for k in chosen if gaps[k] > target), reverse=True):
            cuts.append(2.0 ** int(powers[k] + gaps[k] // 2))
            factors.append(factors[-1] * 2.0 ** int(gaps[k] - target))
        filler = 0.0 if least else factors[-1] * 2.0 ** int(powers[0] - 1 - target)
        return cls(tuple(cuts), tuple(factors), filler, length)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Tiers":
        return cls(**{**values, "cuts": tuple(values["cuts"]), "factors": tuple(values["factors"])})

    @property
    def all_factors(self) -> tuple[float, ...]:
        """`factors`, and infinity for the insulator."""
        return (*self.factors, math.inf) if self.filler else self.factors

    def softened(self, problem: "Problem", tiers: range | None = None) -> "Problem":
        """The softened problem, or what these tiers add to it."""
        if not self:
            return problem
        grid = self.softened_grid(problem.grid, tiers)
        return type(problem)(grid, *self.softened_fields(problem.fields, tiers))

    def softened_grid(self, grid: Grid, tiers: range | None = None) -> Grid:
        """The grid with its Robin terms softened."""
        robin = (
            (face, self._raised(tiers, self.length, 0.0, np.array(a)).item())
            for face, a in grid.robin
        )
        return replace(grid, robin=tuple(robin)) if self else grid

    def softened_fields(self, fields: list[Array], tiers: range | None = None) -> list[Array]:
        """σ and any c, softened. Labels stay labels, and of another `Field` nothing is read."""
        filler = self.filler if tiers is None or len(self.factors) in tiers else 0.0
        rules = (
            partial(self._raised, tiers, *each) for each in [(1.0, filler), (self.length**2, 0.0)]
        )
        return list(map(derived, rules, fields)) if self else fields

    def _raised(self, tiers: range | None, length: float, filler: float, values: Values) -> Values:
        factors = np.array([f * (tiers is None or k in tiers) for k, f in enumerate(self.factors)])
        sizes = np.abs(tensors.stand_in(values))
        tier = np.digitize(sizes * length, [math.inf, *self.cuts, -1.0]) - 1
        numbers = tensors.entries(values) * np.asarray(factors[tier])[..., None]
        raised = tensors.packed(numbers, tensors.names_of(values)).reshape(values.shape)
        if filler:
            raised[sizes == 0] = tensors.isotropic(filler, raised)
        return raised


def _powers_in(array: Array, scale: float) -> Ints:
    return reduce(
        np.union1d, map_blocks("tiers", partial(_block_powers, scale), [array], chunks(array))
    )


def _block_powers(scale: float, _: Box, block: Values) -> Ints:
    return _powers(np.abs(block) * scale)


def _powers(sizes: Floats) -> Ints:
    """The distinct binary exponents of the sizes that are not zero, ascending."""
    lowest = -1100
    return np.flatnonzero(np.bincount(np.frexp(sizes[sizes > 0])[1] - lowest)) + lowest
