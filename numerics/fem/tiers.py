"""Phases whose σ lie too far apart for double precision, and a milder medium to stand in for them.

The magnitudes in a problem are cut into *tiers* at their widest gaps, and σ = 0 is a last tier.
The *softened* problem has each lower tier raised until the gap is moderate. The basis and every
factorisation are those of that problem, and `RescaledOperator` makes them serve the true one.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Ints, Values
from ..fields import derived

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
        grid, sizes = problem.grid, problem.magnitudes
        least = sizes.min()
        if sizes.max() <= least * 2.0**_SPAN:
            return cls()
        length = math.sqrt(max(grid.extent) * min(grid.spacing))
        others = [np.array([abs(a) * length for _, a in grid.robin])]
        if problem.reaction is not None:
            others.append(np.abs(problem.reaction) * length**2)
        powers = _powers(sizes)
        for found in map(_powers, others):  # the far tail of a profile of c is no tier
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
        kept = range(len(self.all_factors)) if tiers is None else tiers
        factors = np.array([factor * (k in kept) for k, factor in enumerate(self.factors)])

        filler = self.filler * (len(self.factors) in kept)
        raised = partial(_raised, self.cuts, factors)
        sigma = derived(partial(raised, 1.0, filler), problem.sigma)
        reaction = problem.reaction
        if reaction is not None:
            reaction = derived(partial(raised, self.length**2, 0.0), reaction)
        pairs = problem.grid.robin
        robin = ((face, raised(self.length, 0.0, np.array(a)).item()) for face, a in pairs)
        grid = replace(problem.grid, robin=tuple(robin))
        return replace(problem, grid=grid, sigma=sigma, reaction=reaction)


def _raised(
    cuts: tuple[float, ...], factors: Floats, length: float, filler: float, values: Values
) -> Values:
    tiers = np.digitize(np.abs(values) * length, [math.inf, *cuts, -1.0]) - 1
    return np.where(values == 0, filler, values * factors[tiers])


def _powers(sizes: Floats) -> Ints:
    """The distinct binary exponents of the sizes that are not zero, ascending."""
    lowest = -1100
    return np.flatnonzero(np.bincount(np.frexp(sizes[sizes > 0])[1] - lowest)) + lowest
