"""A grid's geometry, from the coordinates of its cells along each axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .lengths import measured
from .stored import Stored, Values

_EVEN = 0.02  # of a step: how far rounding may move a coordinate


@dataclass(frozen=True)
class Coordinate:
    """The places of the cells along one axis."""

    name: str
    values: Values
    unit: str | None = None

    @property
    def step(self) -> float:
        """The mean step, which is negative if the coordinate falls."""
        return (float(self.values[-1]) - float(self.values[0])) / (len(self.values) - 1)

    @property
    def rounding(self) -> float:
        return float(np.spacing(np.abs(self.values).max())) if self.values.dtype.kind == "f" else 0

    @property
    def deviation(self) -> float:
        """The furthest that a cell lies from its place on an even grid."""
        even = float(self.values[0]) + self.step * np.arange(len(self.values))
        return float(np.abs(self.values - even).max())

    @property
    def is_even(self) -> bool:
        return bool(self.step) and self.deviation <= _EVEN * abs(self.step) + 2 * self.rounding

    @property
    def error(self) -> float:
        """How well the step is known, given that the coordinates are rounded."""
        return 2 * max(self.deviation * self.is_even, self.rounding) / (len(self.values) - 1)


def placed(stored: Stored, axes: str, coordinates: Sequence[Coordinate | None]) -> Stored:
    """The array with the cell size that its coordinates give, and notes on what is not obeyed."""
    given = {
        axis: one
        for axis, one in enumerate(coordinates)
        if one and len(one.values) > 1 and axes[axis] not in "ct"
    }
    if not given:
        return stored
    sizes = [
        _size(given[a], list(given.values())) if a in given else None for a in range(len(axes))
    ]
    units = [_unit(given[a]) if a in given else None for a in range(len(axes))]
    geometry = measured(axes, sizes, units)
    notes = [note for one in given.values() if (note := _fault(one))]
    spacing = geometry.spacing or ()
    if any(
        length > 1 and a not in "ct" and not size
        for length, a, size in zip(stored.shape, axes, spacing, strict=True)
    ):
        steps = ", ".join(
            f"{abs(one.step):.6g} {one.unit or ''}".strip() + f" along {one.name}"
            for one in given.values()
        )
        notes.append(
            f"has steps of {steps}, which do not give a cell's size along every axis in one unit. "
            "Give the side lengths with --extent (in Python, extent=)."
        )
    elif geometry.unit == "degree":
        notes.append(
            "has its coordinates in degrees, which are taken as equal lengths. Away from the "
            "equator they are not, so give the side lengths with --extent (in Python, extent=)."
        )
    return replace(stored, geometry=geometry).noting(*notes)


def _unit(coordinate: Coordinate) -> str | None:
    return "degree" if (coordinate.unit or "").lower().startswith("deg") else coordinate.unit


def _size(coordinate: Coordinate, others: list[Coordinate]) -> float:
    """The roundest step that the coordinates allow. Axes that may have one step get the same."""
    alike = [
        other
        for other in others
        if other.unit == coordinate.unit
        and abs(abs(other.step) - abs(coordinate.step)) <= other.error + coordinate.error
    ]
    best = min(alike, key=lambda other: other.error, default=coordinate)
    step = abs(best.step)
    rounded = (float(f"{step:.{digits}g}") for digits in range(1, 16))
    return next((size for size in rounded if abs(size - step) <= best.error), step)


def _fault(coordinate: Coordinate) -> str | None:
    if not coordinate.is_even:
        steps = np.diff(coordinate.values.astype(float))
        return (
            f"has uneven steps in {coordinate.name}, from {steps.min():.6g} to {steps.max():.6g}, "
            "but its cells are taken as equal. Resample it to an even grid."
        )
    if coordinate.step < 0:
        return (
            f"has {coordinate.name} falling from {coordinate.values[0]:.6g} to "
            f"{coordinate.values[-1]:.6g}, and is not flipped. That axis's face 0 is at the "
            "largest coordinate, and fluxes along it count towards the smallest."
        )
    return None
