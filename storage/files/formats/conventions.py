"""The CF conventions, by which NetCDF, xarray's Zarr and HDF5 describe a variable's numbers.

See sections 2.5.1 (missing data), 4 and 5 (coordinates) and 8.1 (packing) of cfconventions.org.
"""

import base64
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any

import numpy as np

from ....numerics.arrays import Index, Slices
from ....numerics.errors import InputError
from .coordinates import Coordinate, placed
from .stored import Calibration, Geometry, Loaded, Stored, Values

_NAMES = {
    "c": "c ch channel channels band bands",
    "t": "t time times frame frames",
    "x": "x nx lon longitude easting projection_x_coordinate grid_longitude",
    "y": "y ny lat latitude northing projection_y_coordinate grid_latitude",
    "z": "z nz",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}


@dataclass(frozen=True)
class Variable:
    """An array in a file, with its attributes and the names of its dimensions."""

    shape: Index
    dtype: np.dtype[Any]
    read: Callable[[Slices], Values]
    attributes: Mapping[str, Any]
    dimensions: tuple[str, ...] = ()
    fill: float | None = None  # what the format itself declares as no data

    def text(self, name: str) -> str:
        return text(self.attributes.get(name, ""))

    def numbers(self, name: str) -> list[float]:
        """An attribute's numbers. Single precision's 0.1 stays 0.1."""
        if (value := self.attributes.get(name)) is None:
            return []
        try:
            return [_number(entry) for entry in np.ravel(value)]
        except (ValueError, struct.error):
            raise InputError(f"its {name}, {value!r}, is not a number. Correct it.") from None


def text(value: Any) -> str:
    """An attribute as text, however the library hands it over."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def letter(name: Any) -> str:
    """The axis that a dimension's name stands for: x, y, z, c, t, or ? if it is none."""
    return _LETTERS.get(text(name).lower(), "?")


def _number(entry: Any) -> float:
    if isinstance(entry, np.floating) and float(entry).is_integer():
        return float(entry)
    if (word := text(entry)).endswith("="):  # xarray writes Zarr 3's floats in base 64
        return float(struct.unpack_from("<d", base64.b64decode(word))[0])
    return float({"True": "1", "False": "0"}.get(word, word))


def decoded(variable: Variable, *, stored_first: bool = True) -> Stored:
    """A variable's values: in their declared sign, unpacked, and NaN where there are no data."""
    own = dtype = variable.dtype
    sign = {"true": "u", "false": "i"}.get(variable.text("_Unsigned").lower())
    if sign and own.kind in "iu":
        dtype = np.dtype(f"{sign}{own.itemsize}")

    def load(window: Slices) -> Loaded:
        return Loaded(np.asarray(variable.read(window)).astype(dtype, copy=False))

    stored = Stored(variable.shape, load, sliceable=True)
    if dtype.kind not in "iufc":
        return stored
    return stored.calibrated(replace(_calibration(variable, dtype), stored_first=stored_first))


def _calibration(variable: Variable, dtype: np.dtype[Any]) -> Calibration:
    def signed(number: float) -> float:
        if dtype == variable.dtype or not number.is_integer():
            return number
        return float(np.array(int(number)).astype(dtype))

    scales, offsets = variable.numbers("scale_factor"), variable.numbers("add_offset")
    if len(scales) > 1 or len(offsets) > 1 or not all(map(isfinite, scales + offsets)):
        raise InputError("its scale_factor and add_offset are not one finite number each.")
    scale, offset = (*scales, 1.0)[0], (*offsets, 0.0)[0]
    fills = variable.numbers("_FillValue") or [float(f) for f in [variable.fill] if f is not None]
    missing = [signed(n) for n in fills + variable.numbers("missing_value") if not np.isnan(n)]

    def limits(name: str) -> list[float]:
        """Limits as stored. Those of packed integers are unpacked if they are floats."""
        is_float = np.asarray(variable.attributes.get(name, 0)).dtype.kind == "f"
        if is_float and dtype.kind in "iu" and scale:
            return [round((n - offset) / scale, 2) for n in variable.numbers(name)]
        return list(map(signed, variable.numbers(name)))

    ends = limits("valid_range")
    if len(ends) != 2:
        ends = [(*limits("valid_min"), -inf)[0], (*limits("valid_max"), inf)[0]]
    return Calibration(scale, offset, tuple(missing), (min(ends), max(ends)))


def data_shapes(variables: Mapping[str, Variable]) -> dict[str, Index]:
    """The shapes of the variables that hold data, and not coordinates or their bounds."""
    passed = {
        _beside(name, other)
        for name, variable in variables.items()
        for other in f"{variable.text('coordinates')} {variable.text('bounds')}".split()
    }
    passed |= {n for n, v in variables.items() if v.dimensions == (n.rpartition("/")[2],)}
    shapes = {name: variable.shape for name, variable in variables.items()}
    return {name: shape for name, shape in shapes.items() if name not in passed} or shapes


def located(stored: Stored, name: str, variables: Mapping[str, Variable]) -> Stored:
    """The array of the variable `name`, with the axes and the cell size of its coordinates."""
    variable = variables[name]
    if len(variable.dimensions) != len(variable.shape):
        return stored
    listed = {
        other: variables[path]
        for other in variable.text("coordinates").split()
        if (path := _beside(name, other)) in variables
    }
    axes = list(stored.geometry.axes or map(letter, variable.dimensions))
    coordinates: list[Coordinate | None] = [None] * len(axes)
    for axis, (dimension, length) in enumerate(zip(variable.dimensions, stored.shape, strict=True)):
        choices = [(dimension, _in_scope(name, dimension, variables))] + [
            (other, one)
            for other, one in listed.items()
            if one.dimensions == (dimension,) and _axis(other, one) in "xyz"
        ]
        for other, one in choices:
            if one and one.shape == (length,) and one.dtype.kind in "iuf":
                values = decoded(one).load((slice(0, length),)).values
                coordinates[axis] = Coordinate(other, values, one.text("units") or None)
                axes[axis] = _axis(other, one) if axes[axis] == "?" else axes[axis]
                break
    if any(stored.geometry.spacing or ()):
        return stored
    stored = placed(replace(stored, geometry=Geometry("".join(axes))), "".join(axes), coordinates)
    curved = [other for other, one in listed.items() if len(one.shape) > 1]
    if curved and not all(coordinates):
        return stored.noting(
            f"places its cells by the arrays {', '.join(curved)}, which are ignored. If the cells "
            "are not square, give the side lengths with --extent (in Python, extent=)."
        )
    return stored


def _axis(name: str, coordinate: Variable) -> str:
    if " since " in coordinate.text("units"):
        return "t"
    names = coordinate.text("axis"), coordinate.text("standard_name"), name
    vertical = "z" if "positive" in coordinate.attributes else "?"
    return next((found for found in map(letter, names) if found != "?"), vertical)


def _beside(name: str, other: str) -> str:
    return f"{name.rpartition('/')[0]}/{other}".lstrip("/")


def _in_scope(name: str, dimension: str, variables: Mapping[str, Variable]) -> Variable | None:
    """A dimension's coordinate, in the variable's own group or the nearest above it."""
    while name and dimension:
        if found := variables.get(_beside(name, dimension)):
            return found
        name = name.rpartition("/")[0]
    return None
