"""A user's dict of a tensor's entries, checked and made into one field."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...machine import machine_memory
from ...numerics.arrays import Bools, Index, Values
from ...numerics.box import Box
from ...numerics.errors import InputError
from ...numerics.fields import Array, Constant, Field, chunks, map_values, mapper_of, window
from ...numerics.tensors import AXES, entry_names, packed, principal_values, tensor_type
from .lazy import Reader
from .numbers import largest_of, number_field, where_in

_MOST_ANISOTROPY = 1e12  # beyond which rounding loses a cell's weakest direction


def tensor_field(given: Mapping[Any, Any], reader: Reader | None = None) -> Array:
    """The tensors with these entries. Those that a cluster reads stay in their files."""
    found = {key: number_field(each, f"sigma[{key!r}]", reader) for key, each in given.items()}
    shape = _common_shape(found)
    named = _by_name(found, len(shape))
    is_full = any(largest_of(each) for name, each in named.items() if name[0] != name[1])
    fields = {name: named.get(name, np.zeros(())) for name in entry_names(len(shape), full=is_full)}
    field = _Stacked(
        {name: each if each.ndim else Constant(each[()], shape) for name, each in fields.items()}
    )
    is_light = field.size * field.dtype.itemsize <= machine_memory() / 2
    return field.loaded() if is_light and not field.mapper else field


def check_tensors(sigma: Array) -> bool:
    """Refuse tensors that are singular but not zero. Returns whether any is hyperbolic."""
    is_singular, is_hyperbolic = map(any, zip(*map_values("check", _verdicts, sigma), strict=True))
    if is_singular:
        raise InputError(
            f"sigma is a singular tensor{where_in(_is_singular, sigma)}: in one direction it is "
            f"zero, or over {_MOST_ANISOTROPY:g} times smaller than in another. Give that "
            "direction a small value, or make all entries zero for an insulator."
        )
    return is_hyperbolic


def _common_shape(found: dict[Any, Array]) -> Index:
    shapes = {key: each.shape for key, each in found.items() if each.ndim}
    if len(set(shapes.values())) != 1 or len(shape := next(iter(shapes.values()))) not in (2, 3):
        listed = ", ".join(f"{key!r} has {each}" for key, each in shapes.items())
        raise InputError(
            "Each entry of sigma must be a number or an array with axes [y, x] or [z, y, x], and "
            f"the arrays must have one shape, but {listed or 'none is an array'}."
        )
    if not all(shape):
        raise InputError(f"sigma has no cells: its shape is {shape}.")
    return shape


def _by_name(found: dict[Any, Array], dim: int) -> dict[str, Array]:
    """The entries under their usual names, so "yx" as "xy"."""
    names, named = entry_names(dim, full=True), {}
    for key, each in found.items():
        name = "".join(sorted(key)) if isinstance(key, str) else key
        if name not in names:
            raise InputError(
                f"sigma has the entry {key!r}, but those of a tensor in {dim}D are "
                f"{', '.join(names)}."
            )
        if name in named:
            raise InputError(f"sigma is symmetric, so give only one of {name} and {name[::-1]}.")
        named[name] = each
    if missing := [2 * axis for axis in AXES[:dim] if 2 * axis not in named]:
        raise InputError(
            f"sigma lacks {' and '.join(missing)}. Only entries off the diagonal may be left out."
        )
    return named


def _verdicts(sigma: Values) -> tuple[bool, bool]:
    values = _by_direction(sigma)
    both_signs = (values.real.min(axis=0) < 0) & (values.real.max(axis=0) > 0)
    is_hyperbolic = both_signs & ~values.imag.any(axis=0)
    return bool(_lack_a_direction(values).any()), bool(is_hyperbolic.any())


def _is_singular(sigma: Values) -> Bools:
    return _lack_a_direction(_by_direction(sigma))


def _by_direction(sigma: Values) -> Values:
    """The eigenvalues along a first axis, over which NumPy reduces far sooner than over a last."""
    return np.ascontiguousarray(np.moveaxis(principal_values(sigma), -1, 0))


def _lack_a_direction(values: Values) -> Bools:
    sizes = np.abs(values)
    return np.asarray(_MOST_ANISOTROPY * sizes.min(axis=0) < sizes.max(axis=0))


class _Stacked(Field):
    """The tensors whose entries are these arrays."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self._arrays, self.mapper = arrays, mapper_of(*arrays.values())
        self._kind = np.result_type(*(each.dtype for each in arrays.values()))
        self.shape, self.dtype = arrays["xx"].shape, tensor_type(tuple(arrays), self._kind)

    def __getitem__(self, index: Any) -> Values:
        numbers = np.stack([each[index] for each in self._arrays.values()], -1, dtype=self._kind)
        return packed(numbers, tuple(self._arrays))

    def window(self, box: Box) -> "_Stacked":
        return _Stacked({name: window(each, box) for name, each in self._arrays.items()})

    def chunks(self) -> list[Box]:
        return chunks(next(a for a in self._arrays.values() if not isinstance(a, Constant)))
