"""From a file's loaded numbers to σ or labels, alike for a whole medium and for a chunk of one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...numerics.errors import InputError, warn
from .formats.complex_values import complex_if_needed
from .formats.stored import Loaded, Values
from .labels import as_labelled, no_data
from .phases import NAN, Label, apply_phases, check_holds_sigma, split_at


class Converted(NamedTuple):
    values: Values
    fractions: dict[str, float]  # of the cells, by phase
    no_data: str = ""  # why some values are NaN, if the file declares cells without data


@dataclass(frozen=True)
class Conversion:
    """What the user asked for. With none of it, the file's numbers are σ."""

    name: str  # of the file, for messages
    phases: dict[Label, complex] | None = None
    threshold: float | None = None
    labels: bool = False  # a file of labels needs no phases
    numbers: bool = False  # it is no medium, but a source or the like
    by_stored: bool = False  # phases and threshold name the stored numbers, not the calibrated

    @property
    def sorts(self) -> bool:
        return self.phases is not None or self.threshold is not None

    def __call__(self, image: Loaded) -> Converted:
        if self.numbers:
            return Converted(self._numbers(image), {})
        phases, origin = self.phases, image.origin
        two_level = self.threshold is not None or image.values.dtype == bool
        image = replace(self.labelled(image), origin=origin)
        if self.threshold is not None:
            image = split_at(image, self.threshold, keep_nan=NAN in (phases or ()))
        if phases is not None:
            sigma, fractions = apply_phases(image, phases, two_level=two_level)
            return Converted(doubles(sigma), fractions)
        if self.labels and image.values.dtype.kind not in "fc":
            own = np.uint8 if two_level else image.values.dtype.newbyteorder("=")
            return Converted(np.array(image.values, own, order="C"), {})
        check_holds_sigma(image)
        return Converted(doubles(image.values), {}, no_data(image))

    def labelled(self, image: Loaded) -> Loaded:
        """The image in the numbers that its labels are."""
        if self.sorts:
            return as_labelled(image, self.phases or {}, self.threshold, by_stored=self.by_stored)
        if (
            self.labels
            and image.stored
            and not image.rescaled
            and image.stored.values.itemsize == 1
        ):
            marks = ", ".join(map(str, np.unique(image.stored.values[image.holes])))
            warn([f"{self.name} declares {marks} as no data. Such cells keep their label."])
            return image.stored
        return image

    def _numbers(self, image: Loaded) -> Values:
        if image.content == "colour":
            raise InputError("it is in colour, so it has no one number per pixel. Save it as grey.")
        if count := image.stored and int(image.holes.sum()):
            amount = f"{count:,}" if image.origin is None else "some"
            warn([f"{self.name} declares that {amount} of its values are no data, so NaN."])
        return doubles(image.values)


def as_numbers(image: Loaded) -> Loaded:
    """An image as it was loaded, with plain real or complex values. Any others are refused."""
    values = complex_if_needed(image.values)
    if values.dtype.kind not in "biufc":
        raise InputError(f"it holds values of type {values.dtype}. Save real or complex numbers.")
    return replace(image, values=values, indices=None)


def doubles(values: Values) -> Values:
    """A C-ordered array in memory of its own, never a view of a mapped file."""
    values = complex_if_needed(values)
    dtype = np.complex128 if values.dtype.kind == "c" else np.float64
    return np.require(values, dtype, ["C", "OWNDATA", "WRITEABLE", "ENSUREARRAY"])
