"""Users' σ, reaction term and faces, checked once and made into a `Problem`."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arrays import Bools, Values
from ...numerics.box import Box
from ...numerics.errors import InputError, warn
from ...numerics.fem.problem import Problem
from ...numerics.fields import Array, Constant, Field, as_type, chunks, map_blocks, map_values
from ...numerics.grids.grid import AXIS_NAMES, Grid
from ...numerics.tensors import is_tensor, names_of, scalar_type, stand_in
from .cutting import Cutting, cut_problem
from .lazy import Reader
from .numbers import (
    MAGNITUDES,
    check_scale,
    largest_of,
    number_array,
    number_field,
    occurs,
    real_array,
    where_in,
)
from .tensors import check_tensors, tensor_field

Sigma: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
Faces: TypeAlias = str | Iterable[str] | None
Robin: TypeAlias = Mapping[str, complex] | None
Periodic: TypeAlias = bool | str | Iterable[str] | None


def faces_of(grid: Grid, neumann: Faces, robin: Robin, periodic: Periodic) -> Grid:
    listed, terms = _neumann_faces(grid, neumann), _robin_terms(grid, robin)
    axes = periodic_axes(grid, periodic)
    for face in sorted(listed & terms.keys()):
        raise InputError(f"{face} is in both neumann and robin. A face is of one kind.")
    for face in sorted(face for face in listed | terms.keys() if face[0] in axes):
        kind = "neumann" if face in listed else "robin"
        raise InputError(f"{kind} names {face}, but the axis {face[0]} is periodic. Drop one.")
    listed |= {face for face, a in terms.items() if not a}
    pairs = tuple(sorted((face, a) for face, a in terms.items() if a))
    return replace(grid, neumann=listed, robin=pairs, periodic=axes)


def periodic_axes(grid: Grid, periodic: Periodic) -> frozenset[str]:
    names = list(AXIS_NAMES[: grid.dim])
    if periodic is None or isinstance(periodic, bool | np.bool_):
        return frozenset(names if periodic else ())
    given = periodic.replace(",", " ").split() if isinstance(periodic, str) else periodic
    axes = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(axis, str) and axis in names for axis in axes):
        raise InputError(
            f"periodic must be True or list axes, of {', '.join(names)}, not {periodic!r}."
        )
    return frozenset(map(str, axes))


def _robin_terms(grid: Grid, robin: Robin) -> dict[str, complex]:
    if not isinstance(robin, Mapping | None):
        raise InputError(f'robin must map faces to numbers, such as {{"x0": -25j}}, not {robin!r}.')
    terms = {}
    for face, given in (robin or {}).items():
        check_face(grid, face, "robin")
        if (a := number_array(given, f"robin[{face!r}]")).ndim:
            raise InputError(f"robin[{face!r}] must be one number. The data g goes in boundary.")
        check_scale(a, f"robin[{face!r}]")
        terms[str(face)] = a.item() + 0 if a.imag else a.real.item()  # with no negative zero
    return terms


def _neumann_faces(grid: Grid, neumann: Faces) -> frozenset[str]:
    if isinstance(neumann, str):
        neumann = neumann.replace(",", " ").split()
    if isinstance(neumann, Mapping) or not isinstance(neumann, Iterable | None):
        raise InputError(
            f'neumann must list faces, such as ["y0", "y1"], not {neumann!r}. '
            "Their values go in boundary."
        )
    faces = [] if neumann is None else list(neumann)
    for face in faces:
        check_face(grid, face, "neumann")
    return frozenset(map(str, faces))


def check_face(grid: Grid, face: object, name: str) -> None:
    if not isinstance(face, str) or face not in grid.faces:
        close = difflib.get_close_matches(str(face).lower(), list(grid.faces), n=1, cutoff=0.8)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"{name} names {face!r}, but the faces are {', '.join(grid.faces)}.{hint}")


Extent: TypeAlias = float | Sequence[float] | None


_HYPERBOLIC = (
    "A real tensor has eigenvalues of both signs, so the equation is hyperbolic there. Its "
    "solution then depends on the grid, and the iteration may stall. Add some loss."
)


def _medium(sigma: Any, reader: Reader | None) -> Array:
    """A scalar σ, or tensors from a dict, a structured array or a field."""
    if isinstance(sigma, Field) and is_tensor(sigma):
        return sigma
    if isinstance(sigma, np.ndarray) and is_tensor(sigma):
        sigma = {name: sigma[name] for name in names_of(sigma)}
    if isinstance(sigma, Mapping):
        return tensor_field(sigma, reader)
    return number_field(sigma, "sigma", reader)


def plain_problem(
    sigma: Sigma,
    extent: Extent = None,
    reaction: ArrayLike | None = None,
    reader: Reader | None = None,
) -> Problem:
    """σ, c and their grid, before any faces are chosen."""
    values = _medium(sigma, reader)
    if values.ndim not in (2, 3) or not values.size:
        raise InputError(
            f"sigma must have one value per cell, with axes [y, x] or [z, y, x], but its shape is "
            f"{values.shape}."
        )
    _check_magnitudes(values)
    if is_tensor(values) and check_tensors(values):
        warn([_HYPERBOLIC])
    grid = Grid(values.shape, side_lengths(extent, values.shape))
    c = number_field(0.0 if reaction is None else reaction, "reaction", reader)
    if c.shape not in ((), grid.shape):
        raise InputError(
            f"reaction must be a number or have one value per cell, {grid.shape}, but its shape "
            f"is {c.shape}."
        )
    check_scale(c, "reaction")
    kind = np.result_type(scalar_type(values.dtype), c.dtype)
    if not largest_of(c):
        return Problem(grid, as_type(values, kind))
    if isinstance(c, np.ndarray):
        is_constant = not c.ndim and isinstance(values, Field)
        c = Constant(c[()], grid.shape) if is_constant else np.full(grid.shape, c, kind)
    return Problem(grid, as_type(values, kind), as_type(c, kind))


def make_problem(
    sigma: Sigma,
    extent: Extent = None,
    neumann: Faces = None,
    robin: Robin = None,
    periodic: Periodic = False,
    reaction: ArrayLike | None = None,
    reader: Reader | None = None,
    cutting: Cutting | None = None,
) -> Problem:
    """A problem that may outlive the call, and so has its own copy of a σ that is in memory."""
    problem = with_faces(plain_problem(sigma, extent, reaction, reader), neumann, robin, periodic)
    problem = cut_problem(problem, cutting)
    if min(problem.grid.free.shape) < 1:
        raise InputError(
            f"sigma of shape {problem.grid.shape} is one cell thick between two Dirichlet faces, "
            "so there is nothing to solve for. Drop that axis, or make its faces Neumann."
        )
    own = problem.sigma
    is_shared = isinstance(own, np.ndarray) and not problem.is_tensor
    return replace(problem, sigma=np.copy(own)) if is_shared else problem


def with_faces(
    problem: Problem, neumann: Faces = None, robin: Robin = None, periodic: Periodic = False
) -> Problem:
    """The problem with these faces. It warns of values that look like a slip."""
    grid = faces_of(problem.grid, neumann, robin, periodic)
    kind = np.result_type(problem.dtype, *(a for _, a in grid.robin))
    problem = Problem(grid, *(as_type(field, kind) for field in problem.fields))
    warn(material_warnings(problem))
    return problem


def nodal_pair(grid: Grid, u: ArrayLike, reference: ArrayLike) -> tuple[Array, Array]:
    values, exact = number_field(u, "u"), number_field(reference, "reference")
    if not values.shape == exact.shape == grid.nodes.shape:
        raise InputError(
            f"u and reference must have one value per node, {grid.nodes.shape}, but their shapes "
            f"are {values.shape} and {exact.shape}."
        )
    return values, exact


def _check_magnitudes(sigma: Array) -> None:
    conducts, is_outside = map(any, zip(*map_values("check", _verdicts, sigma), strict=True))
    if not conducts:
        raise InputError("sigma is zero everywhere, so nothing conducts. Check its phases.")
    if is_outside:
        raise InputError(
            f"|sigma| is outside {MAGNITUDES[0]:g} to {MAGNITUDES[1]:g}"
            f"{where_in(_is_outside, sigma)}. Change its units, or replace that value. An "
            "insulator is 0."
        )


def _verdicts(sigma: Values) -> tuple[bool, bool]:
    sigma = stand_in(sigma)
    return bool(sigma.any()), bool(_is_outside(sigma).any())


def _is_outside(sigma: Values) -> Bools:
    sizes, (low, high) = np.abs(stand_in(sigma)), MAGNITUDES
    return np.asarray((sizes > high) | ((sizes < low) & (sizes > 0)))


def side_lengths(extent: Extent, shape: tuple[int, ...]) -> tuple[float, ...]:
    lengths = real_array(1.0 if extent is None else extent, "extent")
    if not lengths.ndim:
        lengths = lengths * shape / max(shape)
    if lengths.shape != (len(shape),) or not (lengths > 0).all():
        raise InputError(
            f"extent must be {len(shape)} positive side lengths in the order of sigma's axes, or "
            f"the longest side alone, not {extent!r}."
        )
    if not math.sqrt(MAGNITUDES[0]) <= lengths.min() <= lengths.max() <= math.sqrt(MAGNITUDES[1]):
        raise InputError(
            f"extent {extent!r} is too small or too large to compute with. Change its units."
        )
    return tuple(lengths.tolist())


_CELLS_A_WAVELENGTH = 10
_ROUNDING = 1e-12


def material_warnings(problem: Problem) -> list[str]:
    """Warnings of materials that can be solved with, but are probably not what was meant."""
    return [message for message in (_mixed_signs(problem), _coarse_waves(problem)) if message]


def _mixed_signs(problem: Problem) -> str | None:
    if problem.dtype.kind != "c":
        return None
    robin = np.array([a for _, a in problem.grid.robin])
    named = {"σ": problem.scalar, "the reaction term": problem.reaction, "robin": robin}
    positive, negative = (
        [
            name
            for name, values in named.items()
            if values is not None and occurs(partial(_has_loss, sign), values)
        ]
        for sign in (1, -1)
    )
    if not (positive and negative):
        return None
    return (
        f"Imaginary parts are positive in {' and '.join(positive)} and negative in "
        f"{' and '.join(negative)}, so one of them is a gain. That is usually a mix of the "
        "conventions e^(−iωt) and e^(+iωt). For loss, give them all one sign."
    )


def _has_loss(sign: int, values: Values) -> Bools:
    return np.asarray(sign * values.imag > _ROUNDING * np.abs(values.real))


def _wavenumber(_: Box, sigma: Values, reaction: Values) -> float:
    """The largest Re k."""
    sigma = stand_in(sigma)
    squares = -reaction[sigma != 0] / sigma[sigma != 0]  # k²
    return math.sqrt(((np.abs(squares) + squares.real) / 2).max(initial=0.0))


def _coarse_waves(problem: Problem) -> str | None:
    if problem.reaction is None:
        return None
    wavenumber = max(map_blocks("check", _wavenumber, problem.fields, chunks(problem.sigma)))
    phase = wavenumber * max(problem.grid.spacing)
    if phase * _CELLS_A_WAVELENGTH <= 2 * math.pi:
        return None
    return (
        f"The shortest wavelength is only {2 * math.pi / phase:.2g} cells, and below "
        f"{_CELLS_A_WAVELENGTH} the pixel grid gets a wave's phase wrong. Use finer cells."
    )
