"""The right-hand side b of A u = b: sources and boundary data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Values
from ..box import Box
from ..fields import Array, Constant, map_values, mapper_of, window
from ..grids.grid import Grid
from ..grids.operator import Operator
from ..tensors import is_nonzero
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

    def window(self, cells: Box, medium: Problem | None = None) -> "Boundary":
        """The data on a box of cells, with a uniform medium unless another is given."""
        grid, part = self.grid, self.grid.window(cells)
        medium = medium.window(cells) if medium else Problem(part, Constant(1.0, cells.shape))
        touched = self.values.keys() & set(grid.touched_by(cells))
        values = {face: self.values[face][grid.face_window(face, cells)] for face in touched}
        return Boundary(medium, values, self.slope)

    @property
    def has_inflow(self) -> bool:
        """Whether any Neumann or Robin face has data."""
        return any(self.values[face].any() for face in self.grid.natural & self.values.keys())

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
        behind = is_nonzero(self.problem.sigma[grid.on_face(face)])
        cells = behind if face in grid.neumann and not behind.all() else None
        return apply_mass(grid.face_spacing(face), self.values[face], cells)


@dataclass(frozen=True)
class Loads:
    """Sources, each per cell or per node, and the boundary data that they have in common."""

    boundary: Boundary
    sources: Sequence[Array]

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of u."""
        arrays = (*self.sources, *self.boundary.values.values())
        return np.result_type(self.boundary.problem.dtype, *{array.dtype for array in arrays})

    @property
    def is_unloaded(self) -> bool:
        """Whether b is zero, so that only Dirichlet values or a slope drive the solution."""
        return not (self.boundary.has_inflow or any(map(is_loaded, self.sources)))

    @property
    def is_remote(self) -> bool:
        """Whether the medium or a source lies in a file that a cluster's workers read."""
        return mapper_of(*self.boundary.problem.fields, *self.sources) is not None

    def part(self, start: int, stop: int | None) -> "Loads":
        return Loads(self.boundary, self.sources[start:stop])

    def window(self, cells: Box) -> "Loads":
        """The loads on a box of cells. Of the medium they need only to know where it insulates."""
        problem, grid = self.boundary.problem, self.boundary.grid
        sources = [
            window(source, cells.corners if source.shape == grid.nodes.shape else cells)
            for source in self.sources
        ]
        is_needed = problem.has_insulator and self.boundary.volumes is None
        return Loads(self.boundary.window(cells, problem if is_needed else None), sources)

    def add_to(self, b: Values, number: int) -> Values:
        """Add the load of one source, and of the natural faces, on all nodes."""
        boundary, source, grid = self.boundary, self.sources[number], self.boundary.grid
        if source.shape == grid.nodes.shape:
            active = boundary.problem.takes_sources
            b += apply_mass(grid.spacing, np.asarray(source), None if active.all() else active)
        elif is_loaded(source):
            spread(np.asarray(source), grid.cell_volume / 2**grid.dim, out=b)
        for face in sorted(grid.natural & boundary.values.keys()):
            b[grid.on_face(face)] += boundary.inflow(face)
        return b


def is_loaded(source: Array) -> bool:
    """Whether any value is not zero."""
    return any(map_values("loads", np.any, source))
