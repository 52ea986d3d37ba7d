"""The right-hand side b of A u = b: sources and boundary data."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Values
from ..grids.grid import Grid
from ..grids.operator import Operator
from .problem import Problem
from .q1 import apply_mass, spread


@dataclass(frozen=True)
class Boundary:
    """What is given on each face, per node: u, σ ∂u/∂n, or σ ∂u/∂n + a·u. The default is 0."""

    problem: Problem
    values: dict[str, Values] = field(default_factory=dict)
    slope: int | None = None  # an axis along which u is its coordinate + a periodic part
    volumes: Operator | None = None  # the finite volumes, if they and not Q1 are to be solved

    @property
    def operator(self) -> Operator:
        return self.volumes or self.problem

    @property
    def grid(self) -> Grid:
        return self.operator.grid

    @property
    def level(self) -> Any:
        """A constant to take out of u before solving, so that a constant u comes out exactly."""
        faces = self.grid.dirichlet
        if not (faces and self.problem.ignores_constants and self.values.keys() >= set(faces)):
            return 0.0
        given = np.concatenate([self.values[face].ravel() for face in faces])
        return given[np.argmin(np.abs(given))].item()

    @property
    def is_zero(self) -> bool:
        """Whether the data is zero once `level` is taken out."""
        level = self.level
        return self.slope is None and all(
            np.all(values == (0.0 if face in self.grid.natural else level))
            for face, values in self.values.items()
        )

    def lifting(self, dtype: np.dtype[Any]) -> Values:
        """A u that meets the Dirichlet values less `level`, or has the slope."""
        if self.slope is None:
            lifting = np.zeros(self.grid.nodes.shape, dtype)
        else:
            lifting = self.operator.linear(self.slope).astype(dtype, order="C")
        self.impose(lifting, self.level)
        return lifting

    @property
    def has_inflow(self) -> bool:
        """Whether any Neumann or Robin face has data."""
        return any(self.values[face].any() for face in self.grid.natural & self.values.keys())

    @cached_property
    def is_blocked(self) -> bool:
        """Whether an insulator keeps this data from driving any flux."""
        if not self.problem.has_insulator or self.has_inflow:
            return False
        kind = np.result_type(self.problem.dtype, *self.values.values())
        return self.operator.islands().is_blocked(self.lifting(kind), self.slope)

    def impose(self, u: Values, level: Any = 0.0) -> None:
        """Set the listed Dirichlet values, less `level`. Faces that meet take their mean."""
        grid = self.grid
        listed = [face for face in grid.dirichlet if face in self.values]
        for face in listed:
            u[grid.on_face(face)] = 0.0
        for face in listed:
            u[grid.on_face(face)] += (self.values[face] - level) * grid.node_fractions(face, listed)
        if self.slope is None:
            grid.repeat(u)

    def inflow(self, face: str) -> Values:
        """A natural face's load on its nodes."""
        grid = self.grid
        behind = self.problem.conducts[grid.on_face(face)]
        cells = behind if face in grid.neumann and not behind.all() else None
        return apply_mass(grid.face_spacing(face), self.values[face], cells)


@dataclass(frozen=True)
class Loads:
    """Sources, each per cell or per node, and the boundary data that they have in common."""

    boundary: Boundary
    sources: list[Values]

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of u."""
        arrays = (*self.sources, *self.boundary.values.values())
        return np.result_type(self.boundary.problem.dtype, *{array.dtype for array in arrays})

    @property
    def is_unloaded(self) -> bool:
        """Whether b is zero, so that only Dirichlet values or a slope drive the solution."""
        return not (self.boundary.has_inflow or any(map(_is_loaded, self.sources)))

    def part(self, start: int, stop: int | None) -> "Loads":
        return Loads(self.boundary, self.sources[start:stop])

    def add_to(self, b: Values, number: int) -> Values:
        """Add the load of one source, and of the natural faces, on all nodes."""
        boundary, source, grid = self.boundary, self.sources[number], self.boundary.grid
        if source.shape == grid.nodes.shape:
            active = boundary.problem.takes_sources
            b += apply_mass(grid.spacing, source, None if active.all() else active)
        elif _is_loaded(source):
            spread(source, grid.cell_volume / 2**grid.dim, out=b)
        for face in sorted(grid.natural & boundary.values.keys()):
            b[grid.on_face(face)] += boundary.inflow(face)
        return b


def _is_loaded(values: Values) -> bool:
    is_constant = not any(values.strides)
    return bool(values.flat[0] if is_constant else values.any())
