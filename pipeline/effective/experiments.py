"""The problems whose solutions give a medium's effective σ."""

from dataclasses import replace

from ...numerics import fields
from ...numerics.errors import InputError
from ...numerics.fem.loads import Boundary, Loads
from ...numerics.fem.problem import Problem
from ...numerics.grids.grid import AXIS_NAMES
from ..inputs.cutting import Cutting, cut_problem
from ..inputs.loads import make_boundary, sample_source
from ..inputs.numbers import positive_integer
from ..inputs.problem import Periodic, periodic_axes, with_faces
from ..resources.limits import check_slabs_fit

Group = dict[str, Loads]  # by axis, for the axes that share a problem


def experiments(
    medium: Problem, axis: str, periodic: Periodic, subdivide: int, cutting: Cutting | None = None
) -> list[Group]:
    """Between plates u drops by 1 along each axis, and in a periodic medium it has unit slope."""
    names, wraps = axis_names(medium, axis), is_periodic(medium, periodic)
    medium = subdivided(medium, subdivide)
    faces = medium.grid.faces
    if wraps:
        cell = cut_problem(with_faces(medium, periodic=True), cutting)
        return [{name: unit_slope(cell, faces[f"{name}0"][0]) for name in names}]

    medium = cut_problem(medium, cutting)
    none = [sample_source(medium.grid, 0.0)]

    def between_plates(name: str) -> Loads:
        insulated = with_faces(medium, [face for face in faces if face[0] != name])
        return Loads(make_boundary(insulated, {f"{name}0": 1.0}), none)

    return [{name: between_plates(name)} for name in names]


def problem_of(group: Group) -> Problem:
    return next(iter(group.values())).boundary.problem


def unit_slope(problem: Problem, axis: int) -> Loads:
    """The case in which u has a mean slope of 1 along an axis that wraps or has plates."""
    grid, boundary = problem.grid, Boundary(problem, slope=axis)
    if not grid.wraps[axis]:
        boundary = make_boundary(problem, {grid.face_name(axis, 1): grid.extent[axis]})
    return Loads(boundary, [sample_source(grid, 0.0)])


def subdivided(medium: Problem, parts: int) -> Problem:
    """The medium with each cell split into so many a side."""
    if (parts := positive_integer(parts, "subdivide")) == 1:
        return medium
    grid = replace(medium.grid, shape=tuple(parts * n for n in medium.grid.shape))
    if not medium.is_remote:
        check_slabs_fit(grid, medium.dtype, None)
    return Problem(grid, fields.subdivided(medium.sigma, parts))


def axis_names(problem: Problem, axis: str) -> list[str]:
    names = list(AXIS_NAMES[: problem.grid.dim])
    if not isinstance(axis, str) or axis not in (*names, "all"):
        raise InputError(f"axis must be {', '.join(names)} or all, not {axis!r}.")
    return names if axis == "all" else [axis]


def is_periodic(problem: Problem, periodic: Periodic) -> bool:
    if 0 < len(axes := periodic_axes(problem.grid, periodic)) < problem.grid.dim:
        raise InputError(
            "An effective quantity is periodic on all axes or on none, not on "
            f"{', '.join(sorted(axes))} alone."
        )
    return bool(axes)
