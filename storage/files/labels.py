"""Which numbers `phases` and a threshold refer to, in a file that calibrates or masks its own."""

from dataclasses import replace

import numpy as np

from ...numerics.errors import InputError, warn
from .formats.stored import Loaded, Values
from .phases import NAN, Label, covers


def as_labelled(image: Loaded, phases: dict[Label, complex], threshold: float | None) -> Loaded:
    """The image in the numbers that the user wrote: the calibrated ones, or else the stored.

    Cells without data stay NaN, unless a phase names their stored value exactly. Where both kinds
    of number fit and would give different media, a warning says which was taken.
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
    raw = image.stored
    if left.any():
        raw = replace(raw, values=np.where(left, np.float32("nan"), stored))
    if not image.rescaled:
        return raw
    meant = replace(image, values=np.where(named, stored, image.values), stored=None)
    data = ~np.isnan(image.values)
    by_stored, by_meant = (_sorting(v[data], phases, threshold) for v in (stored, image.values))
    if by_stored is None:
        return meant
    if by_meant is None or np.array_equal(by_stored, by_meant):
        return raw
    first = all(calibration.stored_first for calibration in image.calibrations)
    spans = [f"{v[data].min():.7g} to {v[data].max():.7g}" for v in (stored, image.values)]
    message = (
        f"The file stores {spans[0]}, which stand for {spans[1]}, and the "
        f"{'phases fit' if threshold is None else 'threshold fits'} both. The "
        f"{'stored' if first else 'calibrated'} numbers are taken; convert yours if you meant "
        "the others."
    )
    warn([message])
    return raw if first else meant


def no_data(image: Loaded) -> str:
    """Say which cells the file declares to hold no data, and what to do. Empty if none."""
    if image.stored is None or not (holes := image.holes).any():
        return ""
    place = tuple(np.argwhere(holes)[0].tolist())
    return (
        f"it declares {image.stored.values[place]!s} as no data, so {holes.sum():,} of its cells "
        f"are NaN, the first at {place}. Give them a σ, as with --phases nan=0 for an insulator "
        "(in Python, phases=), or crop them off."
    )


def _sorting(
    values: Values, phases: dict[Label, complex], threshold: float | None
) -> Values | None:
    """Each value's phase. None if one has no phase, or if the threshold splits nothing."""
    if threshold is not None:
        upper = np.asarray(values >= threshold)
        return upper if upper.any() and not upper.all() else None
    owners = np.full(values.shape, -1, np.int32)
    for number, label in enumerate(phases):
        owners[covers(values, label)] = number
    return None if (owners < 0).any() else owners
