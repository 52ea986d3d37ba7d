"""How a stencil's kernel reads its arrays: a few rows of a plane at a time, in double precision.

Such a *strip* stays in the cache. So labels and single precision cost no array of the grid's size,
and one compiled kernel serves them all. A 2D array counts as planes of one row.
"""

from typing import Any, TypeAlias

import numpy as np

from ..arrays import Values
from ..box import Box
from ..fields import Array, Segmented
from ..linalg.jit import exact_kernel

Source: TypeAlias = tuple[Values, Values, Values, Values, complex, bool]
"""Doubles, singles and labels, of which two are empty; a table; a factor; whether to conjugate."""

_STRIP = 4096  # values


def planes(array: Values) -> Values:
    """A view of a 2D or 3D array as [plane, row, value]."""
    return array if array.ndim == 3 else array[:, None]


def source(
    array: Array,
    start: int,
    stop: int,
    kind: Any = float,
    *,
    factor: complex = 1.0,
    absolute: bool = False,
    conjugate: bool = False,
) -> Source:
    """Some planes of an array for `read`, which gives complex values at least if `kind` is so."""
    double = np.result_type(float if absolute else array.dtype, kind, factor, np.float64)
    types = double, np.dtype(np.complex64 if double.kind == "c" else np.float32), np.dtype(np.uint8)
    if isinstance(array, Segmented):
        values, held = array.labels[start:stop], 2
        table = (np.abs(array.table) if absolute else array.table).astype(double)
        table, factor = table if factor == 1 else factor * table, 1.0  # it may hold infinity
    else:
        values = array[Box.whole(array.shape).along(0, start, min(stop, len(array))).slices]
        values, table = np.abs(values) if absolute else values, np.empty(0, double)
        held = int(values.dtype == types[1])
    values = planes(np.require(values, types[held], ["C", "W"]))
    doubles, singles, labels = (
        values if k == held else np.empty((0, *values.shape[1:]), each)
        for k, each in enumerate(types)
    )
    return doubles, singles, labels, table, double.type(factor), conjugate and double.kind == "c"


@exact_kernel
def new_strip(of: Source, length: int, extra: int) -> Values:
    """Room for a strip and `extra` rows more, on a grid whose rows have `length` nodes."""
    doubles = of[0]
    rows = min(max(4, _STRIP // length) + extra, doubles.shape[1])
    return np.empty((rows, doubles.shape[2]), doubles.dtype)


@exact_kernel
def read(of: Source, plane: int, first: int, strip: Values) -> None:
    """Fill a strip with a plane's rows from `first` on, as far as there are any."""
    doubles, singles, labels, table, factor, conjugate = of
    for j in range(min(len(strip), doubles.shape[1] - first)):
        if len(labels):
            for i in range(strip.shape[1]):
                strip[j, i] = table[labels[plane, first + j, i]]
        elif len(singles):
            for i in range(strip.shape[1]):
                strip[j, i] = singles[plane, first + j, i]
        else:
            for i in range(strip.shape[1]):
                strip[j, i] = doubles[plane, first + j, i]
        if factor != 1 or conjugate:
            for i in range(strip.shape[1]):
                strip[j, i] = factor * (strip[j, i].conjugate() if conjugate else strip[j, i])
