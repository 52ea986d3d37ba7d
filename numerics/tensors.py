"""A σ that is a symmetric tensor on each cell, real or complex.

Such a σ has the grid's shape and a structured type, whose names are the entries that it holds: the
diagonal first, and then any others. So it is cut, labelled, hashed and sent like a scalar one. The
laminate of a *cut cell* has two more entries: `MEAN`, the weight of its hourglass part, and `JUMP`,
that of the unknown which its tensor has eliminated.

Functions of values also take a scalar σ, unless they say otherwise.
"""

from functools import cache, reduce
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Bools, Floats, Values

AXES, MEAN, JUMP = "xyz", "mean", "jump"
_WELL_CONDITIONED = 1e3  # up to which a formula gives the least eigenvalue to five digits


def entry_names(dim: int, *, full: bool) -> tuple[str, ...]:
    """The names of a tensor's entries, or of its diagonal alone.

    >>> entry_names(2, full=True)
    ('xx', 'yy', 'xy')
    """
    mixed = ["".join(pair) for pair in combinations(AXES[:dim], 2)] if full else []
    return (*(2 * axis for axis in AXES[:dim]), *mixed)


@cache
def tensor_type(names: tuple[str, ...], scalar: DTypeLike) -> np.dtype[Any]:
    """The type with these entries. Without any it is the scalar type."""
    return np.dtype([(name, scalar) for name in names] or scalar)


def names_of(array: Any) -> tuple[str, ...]:
    """The entries that an array or a field holds. A scalar one has none."""
    return array.dtype.names or ()


def is_tensor(array: Any) -> bool:
    return bool(names_of(array))


def is_full(array: Any) -> bool:
    """Whether it has entries off the diagonal."""
    return "xy" in names_of(array)


def is_cut(array: Any) -> bool:
    return MEAN in names_of(array)


def scalar_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype[0] if dtype.names else dtype


def entries(values: Values) -> Values:
    """The entries along a last axis, (..., k). It is a view if the values are contiguous."""
    return np.ascontiguousarray(values)[..., None].view(scalar_type(values.dtype))


def packed(numbers: Values, names: tuple[str, ...]) -> Values:
    """The inverse of `entries`."""
    return np.ascontiguousarray(numbers).view(tensor_type(names, numbers.dtype))[..., 0]


def own_names(names: tuple[str, ...]) -> list[str]:
    """The names without the two of a cut cell."""
    return [name for name in names if name not in (MEAN, JUMP)]


def places(names: tuple[str, ...]) -> tuple[list[int], list[int]]:
    """The rows and the columns of the entries that are the tensor's own."""
    rows, columns = ([AXES.index(name[k]) for name in own_names(names)] for k in (0, 1))
    return rows, columns


def matrices(values: Values) -> Values:
    """The tensors, (..., d, d), with rows and columns in the order x, y, z."""
    rows, columns = places(names_of(values))
    out = np.zeros((*values.shape, *(max(rows) + 1,) * 2), scalar_type(values.dtype))
    for name, row, column in zip(names_of(values), rows, columns, strict=False):
        out[..., row, column] = out[..., column, row] = values[name]
    return out


def isotropic(value: complex, like: Values) -> Values:
    """A scalar as one value of the type of `like`."""
    names = names_of(like)
    numbers = [value * (name in (MEAN, JUMP) or name[0] == name[1]) for name in names] or [value]
    return packed(np.array([numbers], scalar_type(like.dtype)), names).reshape(())


def is_nonzero(values: Values) -> Bools:
    return np.asarray(entries(values).any(axis=-1) if is_tensor(values) else values != 0)


def stand_in(values: Values) -> Values:
    """A scalar for each tensor: its root-mean-square singular value, with the phase of its trace.

    It serves wherever only σ's size and sign matter. Of σ·I it is σ.
    """
    if not is_tensor(values):
        return values
    is_diagonal = np.equal(*places(names_of(values)))
    numbers = entries(values)[..., : len(is_diagonal)]
    sizes = np.sqrt(np.abs(numbers) ** 2 @ (2.0 - is_diagonal) / is_diagonal.sum())
    return np.asarray(sizes * _phases(numbers @ (1.0 * is_diagonal)))


def absolute(values: Values) -> Values:
    """|σ| = (σᴴσ)^½, or its real part where σ is complex."""
    if not is_tensor(values):
        return np.asarray(np.abs(values))
    sizes, oblique = np.abs(entries(values)), _is_oblique(values)
    if oblique.any():
        rows, columns = places(names_of(values))
        sizes[oblique, : len(rows)] = _absolute(matrices(values[oblique]))[:, rows, columns]
    return packed(sizes, names_of(values))


def principal_values(values: Values) -> Values:
    """The eigenvalues of each tensor, and any `MEAN`, along a last axis. A scalar is its own.

    Those of a complex tensor are given the magnitudes of the eigenvalues of |σ|.
    """
    if not is_tensor(values):
        return values[..., None]
    kept = [name == MEAN or name[0] == name[1] for name in names_of(values)]
    found, oblique = entries(values)[..., kept], _is_oblique(values)
    if oblique.any():
        tensors = matrices(values[oblique])
        if np.iscomplexobj(tensors) and tensors.imag.any():
            own: Values = np.linalg.eigvals(tensors)
            own = np.take_along_axis(own, np.argsort(np.abs(own)), axis=1)
            own = _phases(own) * np.linalg.eigvalsh(_absolute(tensors))
        else:
            own = _eigenvalues(tensors.real)
        found[oblique, : tensors.shape[1]] = own
    return np.asarray(found)


def coercivity(rotation: complex, values: Values) -> float:
    """The largest γ for which Re(rotation·σ) ≥ γ|σ| on every tensor that is not diagonal."""
    if not (oblique := _is_oblique(values)).any():
        return 1.0
    tensors = matrices(values[oblique])
    sizes, axes = np.linalg.eigh(_absolute(tensors))
    whiten = axes / np.sqrt(np.maximum(sizes, 1e-16 * sizes[:, -1:]))[:, None]
    return float(np.linalg.eigvalsh(whiten.mT @ (rotation * tensors).real @ whiten).min())


def _phases(numbers: Values) -> Values:
    return np.asarray(np.sign(np.where(numbers == 0, 1, numbers)))


def _is_oblique(values: Values) -> Bools:
    """The tensors with an entry off the diagonal."""
    mixed = (values[name] != 0 for name in own_names(names_of(values)) if name[0] != name[1])
    return np.asarray(reduce(np.logical_or, mixed, np.zeros(values.shape, bool)))


def _absolute(tensors: Values) -> Floats:
    """`absolute` of a stack of matrices. A real definite one is itself, up to its sign."""
    found = tensors.real * np.sign(tensors[:, :1, :1].real)
    is_known = ~tensors.imag.any(axis=(1, 2))
    is_known &= (found[:, 0, 0] * found[:, 1, 1] > found[:, 0, 1] ** 2) & (_determinants(found) > 0)
    _, sizes, rows = np.linalg.svd(tensors[~is_known])
    found[~is_known] = (rows.conj().mT * sizes[:, None] @ rows).real
    return np.asarray(found)


def _eigenvalues(tensors: Floats) -> Floats:
    """The eigenvalues of real symmetric matrices, by Viète's formula wherever that is accurate.

    It is ten times quicker than LAPACK, which would take longer than a solve.
    """
    dim = tensors.shape[1]
    mean = np.einsum("naa->n", tensors) / dim
    rest = tensors - mean[:, None, None] * np.eye(dim)
    radius = np.sqrt(np.einsum("nab,nab->n", rest, rest) * (dim - 1) / dim)
    with np.errstate(all="ignore"):
        cosine = _determinants(rest) * 4 / radius**3 if dim == 3 else np.ones_like(mean)
    angles = (np.arccos(cosine.clip(-1, 1))[:, None] + 2 * np.pi * np.arange(dim)) / dim
    found = mean[:, None] + radius[:, None] * np.cos(angles)
    least = reduce(np.minimum, np.abs(found).T)
    doubtful = ~(np.abs(mean) + radius < _WELL_CONDITIONED * least)
    found[doubtful] = np.linalg.eigvalsh(tensors[doubtful])
    return np.asarray(found)


def _determinants(tensors: Floats) -> Floats:
    if tensors.shape[1] == 2:
        return np.asarray(tensors[:, 0, 0] * tensors[:, 1, 1] - tensors[:, 0, 1] ** 2)
    return np.asarray(np.vecdot(tensors[:, 0], np.cross(tensors[:, 1], tensors[:, 2])))
