"""A table that lists every cell of a grid by its coordinates: x, y[, z] and a value."""

import re
from dataclasses import dataclass
from math import prod

import numpy as np

from .....numerics.arrays import Values
from .....numerics.errors import InputError
from ..coordinates import Coordinate, placed
from ..stored import Hints, Stored, choose, describe, sliceable

_FEWEST = 9  # fewer rows can form a grid by chance
_FEWEST_WITH_GAPS = 25
_SAME = 1e-6  # of an axis's span: coordinates this close differ only by rounding
_COLUMN = re.compile(r"""([^\s,;|"'#%!(\[]+)(?: ?[(\[]([^)\]]*)[)\]])?""")
_AXIS = re.compile(r"(?:points?[:_]?|coord_?)?([xyz])(?:[-_]?(?:coord\w*|pos\w*)|[_/](\w+))?")
_LENGTH_UNIT = re.compile(r"length unit\W+(\w+)", re.IGNORECASE)  # as COMSOL states it


@dataclass(frozen=True)
class Columns:
    """The names and units of a table's columns, as far as a header gives them."""

    names: list[str]
    units: list[str | None]

    @classmethod
    def above(cls, lines: list[str], width: int) -> "Columns":
        """The columns that the nearest of the lines above a table names, even in a comment."""
        stated = _LENGTH_UNIT.search("\n".join(lines))
        for line in reversed(lines):
            fields = re.split(r"[,;\t|]", line.strip().strip(",;|"))
            if len(fields) == width:  # a name may then hold spaces
                line = " ".join(re.sub(r"(?<=\w) +(?=\w)", "_", field) for field in fields)
            found = _COLUMN.findall(line)
            units = [unit or (stated[1] if stated else None) for _, unit in found]
            columns = cls([name for name, _ in found], units)
            if len(found) == width and columns.axes:
                return columns
        return cls([f"column{number + 1}" for number in range(width)], [None] * width)

    @property
    def axes(self) -> dict[str, int]:
        """The column of each coordinate. In a table of just x, y and z, z is the value."""
        found = [(m[1], c) for c, n in enumerate(self.names) if (m := _AXIS.fullmatch(n.lower()))]
        if len(found) == len(self.names):
            found = [(axis, column) for axis, column in found if axis != "z"]
        axes = dict(found)
        return axes if 2 <= len(axes) == len(found) < len(self.names) else {}

    def unit(self, column: int) -> str | None:
        named = _AXIS.fullmatch(self.names[column].lower())
        return self.units[column] or (named[2] if named else None)


def gridded(table: Values, columns: Columns, hints: Hints) -> Stored | None:
    """The grid that a table's rows fill in any order, or None if it is no list of points.

    Without named columns, all but the last of three or four must be coordinates.
    """
    count, width = table.shape
    named = columns.axes
    if not named and (width not in (3, 4) or count < _FEWEST):
        return None
    axes = dict(sorted((named or dict(zip("xyz", range(width - 1), strict=False))).items())[::-1])
    points = table[:, list(axes.values())]
    if points.imag.any() or not np.isfinite(points).all():
        if named:
            raise InputError("it lists points, and not every coordinate is a finite real number.")
        return None
    levels, indices = zip(*map(_levels, points.real.T), strict=True)
    shape = tuple(map(len, levels))
    distinct = len(np.unique(np.column_stack(indices), axis=0))
    if not prod(shape) == count == distinct:
        nearly = count >= _FEWEST_WITH_GAPS and 2 * distinct > max(prod(shape), 1.8 * count)
        if named or (nearly and sorted(shape)[-2] > 1):
            raise InputError(
                f"it lists {count:,} points, {distinct:,} of them distinct, but their coordinates "
                f"span a grid of {describe(shape)}. List each of its cells once."
            )
        return None
    if not named and sorted(shape)[-2] == 1:
        return None
    if hints.shape and [n for n in hints.shape if n > 1] != [n for n in shape if n > 1]:
        raise InputError(f"it lists the points of a {describe(shape)} grid. Leave out --shape.")
    others = {name: c for c, name in enumerate(columns.names) if c not in axes.values()}
    values = np.empty(shape, table.dtype)
    values[indices] = table[:, others[choose(dict.fromkeys(others, shape), hints.key)]]
    coordinates = [
        Coordinate(axis, places, columns.unit(column))
        for (axis, column), places in zip(axes.items(), levels, strict=True)
    ]
    return placed(sliceable(values), "".join(axes), coordinates)


def _levels(coordinates: Values) -> tuple[Values, Values]:
    """The distinct coordinates in rising order, and each point's place among them."""
    distinct, places = np.unique(coordinates, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _SAME * np.ptp(distinct)
    return distinct[is_new], (np.cumsum(is_new) - 1)[places]
