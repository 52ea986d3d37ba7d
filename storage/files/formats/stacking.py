"""Slices that were loaded from files of their own, as one volume."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ....numerics.errors import InputError
from .stored import Loaded


def stacked(files: list[Path], slices: list[Loaded]) -> Loaded:
    """Stack slices, each with its own calibration. Slices of another type are refused."""
    if not any(one.stored for one in slices):
        return _stacked_labels(files, slices)
    stored = _stacked_labels(files, [one.stored or one for one in slices])
    calibrations = dict.fromkeys(law for one in slices for law in one.calibrations)
    values = np.stack([one.values for one in slices])
    return Loaded(values, stored=stored, calibrations=tuple(calibrations))


def _stacked_labels(files: list[Path], slices: list[Loaded]) -> Loaded:
    """Stack slices. One that happens to be all grey gets the others' kind of labels."""
    contents = {one.content for one in slices}
    if "palette" in contents:
        slices = [s if s.indices is None else Loaded(s.indices, "palette") for s in slices]
    elif "colour" in contents:
        slices = [
            Loaded(s.values * np.uint32(0x010101), "colour") if s.values.dtype == np.uint8 else s
            for s in slices
        ]
    kinds = [f"{one.values.dtype.name} ({one.content})" for one in slices]
    for file, kind in zip(files, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(
                f"slice {file.name} holds {kind}, but {files[0].name} holds {kinds[0]}. "
                "Save them alike."
            )
    whole = Loaded(np.stack([one.values for one in slices]), slices[0].content)
    return replace(whole, inverted=any(one.inverted for one in slices))
