"""Which numbers `phases` and a threshold refer to, in a file that calibrates or masks its own."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.errors import InputError, warn
from .formats.stored import Loaded, Values
from .phases import NAN, Label, covers


def as_labelled(
    image: Loaded, phases: dict[Label, complex], threshold: float | None, *, by_stored: bool
) -> Loaded:
    """The image in the numbers that the user wrote: the calibrated ones, or else the stored.

    Cells without data stay NaN, unless a phase names their stored value exactly.
    """
    if image.stored is None:
        return image
    stored, holes = image.stored.values, image.holes
    named = np.zeros_like(holes)
    for label in phases if threshold is None else ():
        if not isinstance(label, str | tuple):
            named |= holes & covers(stored, label)
    left = holes & ~named
    if left.any() and NAN not in phases:
        raise InputError(no_data(image))
    if phases.keys() == {NAN} and threshold is None:
        return image
    if image.rescaled and not by_stored:
        return replace(image, values=np.where(named, stored, image.values), stored=None)
    if left.any():
        return replace(image.stored, values=np.where(left, np.float32("nan"), stored))
    return image.stored


@dataclass
class _Fit:
    """How phases, or else a threshold, sort one kind of number in the chunks so far."""

    phases: dict[Label, complex]
    threshold: float | None
    low: float = math.inf
    high: float = -math.inf
    has_strays: bool = False  # numbers that no phase covers
    has_lower: bool = False
    has_upper: bool = False

    @property
    def holds(self) -> bool:
        """Whether each number has a phase, or the threshold splits them."""
        return not self.has_strays if self.threshold is None else self.has_lower and self.has_upper

    def sort(self, values: Values) -> Values:
        """Take in some numbers, and return the phase of each."""
        if values.size:
            self.low, self.high = (
                min(self.low, values.real.min()),
                max(self.high, values.real.max()),
            )
        if self.threshold is not None:
            upper = np.asarray(values >= self.threshold)
            self.has_lower |= not upper.all()
            self.has_upper |= bool(upper.any())
            return upper
        owners = np.full(values.shape, -1, np.int32)
        for number, label in enumerate(self.phases):
            owners[covers(values, label)] = number
        self.has_strays |= bool((owners < 0).any())
        return owners


def names_stored(
    chunks: Iterable[Loaded], phases: dict[Label, complex], threshold: float | None
) -> bool:
    """Whether phases or a threshold name a rescaled medium's stored numbers.

    Where both kinds of number fit and would give different media, a warning says which was taken.
    """
    stored, meant = _Fit(phases, threshold), _Fit(phases, threshold)
    differ, first = False, True
    for image in chunks:
        data = ~np.isnan(image.values)
        by_stored = stored.sort((image.stored or image).values[data])
        differ |= not np.array_equal(by_stored, meant.sort(image.values[data]))
        first &= all(calibration.stored_first for calibration in image.calibrations)
        if stored.has_strays or meant.has_strays:
            break
    if not (stored.holds and meant.holds and differ):
        return stored.holds
    spans = [f"{fit.low:.7g} to {fit.high:.7g}" for fit in (stored, meant)]
    message = (
        f"The file stores {spans[0]}, which stand for {spans[1]}, and the "
        f"{'phases fit' if threshold is None else 'threshold fits'} both. The "
        f"{'stored' if first else 'calibrated'} numbers are taken; convert yours if you meant "
        "the others."
    )
    warn([message])
    return first


def no_data(image: Loaded) -> str:
    """Say which cells the file declares to hold no data, and what to do. Empty if none."""
    if image.stored is None or not (holes := image.holes).any():
        return ""
    mark = image.stored.values.flat[np.argmax(holes)]
    count, which = (f"{holes.sum():,}", "the first") if image.origin is None else ("some", "one")
    return (
        f"it declares {mark!s} as no data, so {count} of its cells are NaN, {which} at "
        f"{image.first(holes)}. Give them a σ, as with --phases nan=0 for an insulator "
        "(in Python, phases=), or crop them off."
    )
