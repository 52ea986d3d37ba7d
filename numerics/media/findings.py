"""What `interfaces.survey` finds in a medium, and the words in which users are told of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ..arrays import Index

NEAR_CRITICAL = 0.02
"""A straight interface counts as critical when κ is this close to 1."""

PLACES_KEPT = 3


@dataclass(frozen=True)
class Places:
    """How often a shape occurs, and where it first does in the array's order.

    A place is the index of the last cell of the block, which is also that of a node where all of
    the block's cells meet.
    """

    count: int = 0
    first: tuple[Index, ...] = ()

    def __bool__(self) -> bool:
        return self.count > 0

    def __add__(self, other: "Places") -> "Places":
        first = sorted({*self.first, *other.first})[:PLACES_KEPT]
        return Places(self.count + other.count, tuple(first))

    def __str__(self) -> str:
        where = ", ".join(str(list(place)) for place in self.first)
        return f"{self.count:,}, first at {where}" if self else "none"


@dataclass(frozen=True)
class Survey:
    """What a medium's values and signs say about the problem, before anything is solved."""

    dim: int
    contrast: float
    """max |σ| / min |σ|, over the cells that are not zero."""
    negative_share: float
    """The fraction of cells where Re σ < 0. The fields' names are keys in a store."""
    interfaces: int
    """Pairs of neighbouring cells whose real parts differ in sign, neither being an insulator."""
    straight: Places
    """The interfaces with κ within `NEAR_CRITICAL` of 1."""
    opposite: Places
    """The interfaces with κ = 1, to rounding."""
    corners: Places
    """Critical right-angled corners; in 3D, critical edges, counted once per cell of length."""
    cube_corners: Places
    checkerboards: Places
    lossy_share: float = 0.0
    """The fraction of cells where σ has an imaginary part."""
    insulating_share: float = 0.0
    """The fraction of cells where σ = 0."""

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `asdict`, also after a round trip through JSON."""
        places = {
            name: Places(value["count"], tuple(map(tuple, value["first"])))
            for name, value in values.items()
            if isinstance(value, Mapping)
        }
        return cls(**{**values, **places})

    def lines(self) -> list[str]:
        """The description to print, one fact a line."""
        lines = [
            f"contrast {self.contrast:.3g}, {100 * self.negative_share:.3g}% of cells negative, "
            f"{self.interfaces:,} sign-changing interfaces"
        ]
        fractions = {"lossy": self.lossy_share, "insulating": self.insulating_share}
        lines += [f"{100 * f:.3g}% of cells {name}" for name, f in fractions.items() if f]
        if not self.interfaces:
            return lines
        critical = {
            f"interfaces with |σ⁻|/σ⁺ within {NEAR_CRITICAL:.0%} of 1": self.straight,
            "interfaces between exactly opposite values": self.opposite,
            f"critical {self._corner_name}": self.corners,
            "critical cube corners": self.cube_corners,
        }
        found = [f"{name}: {places}" for name, places in critical.items() if places]
        lines += found or ["no interface or corner is in the critical range"]
        if self.checkerboards:
            lines.append(f"checkerboard points: {self.checkerboards}")
        return lines

    def warnings(self) -> list[str]:
        """Warnings that the user should act on, each with its remedy.

        Checkerboard points give none, since real scans nearly always hold a few and solve well.
        Nor do interfaces that are only near κ = 1, where the problem is still well-posed.
        """
        warnings = []
        if self.opposite:
            warnings.append(
                f"σ takes exactly opposite values across interfaces ({self.opposite}). The problem "
                "is ill-posed there and its matrix may be singular. Change one of the values so "
                "that |σ⁻|/σ⁺ is not 1."
            )
        if self.corners or self.cube_corners:
            name, places = self._worst_corners
            limit = 3 if self.dim == 2 else 7
            warnings.append(
                f"The medium has critical {name} ({places}). The problem is ill-posed there, so "
                "the solution can depend on the pixel grid and the iteration may stall. Choose "
                f"values with |σ⁻|/σ⁺ below 1/{limit} or above {limit}, or check the answer "
                "against a direct solve on a finer grid."
            )
        return warnings

    def likely_cause(self) -> str | None:
        """One sentence on why a solve may have stalled, or None if the medium suggests nothing."""
        if self.opposite:
            cause = f"interfaces between exactly opposite values ({self.opposite})"
        elif self.corners or self.cube_corners:
            name, places = self._worst_corners
            cause = f"{name} with |σ⁻|/σ⁺ in the critical range ({places})"
        elif self.straight:
            cause = f"interfaces with |σ⁻|/σ⁺ close to the critical value 1 ({self.straight})"
        elif self.checkerboards:
            cause = f"checkerboard points, which are critical at any ratio ({self.checkerboards})"
        else:
            return None
        return f"The likely cause is that the medium has {cause}."

    @property
    def _corner_name(self) -> str:
        return "corners" if self.dim == 2 else "edges"

    @property
    def _worst_corners(self) -> tuple[str, Places]:
        if self.corners:
            return self._corner_name, self.corners
        return "cube corners", self.cube_corners
