"""What is solved: the operator A of A u = b.

How far one nodal field is from another.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Values
from ..box import Box
from ..grids.grid import Grid
from ..grids.operator import Operator
from .q1 import apply_mass, cell_mass, cell_stiffness, face_mass, l2_norm
from .stencil import apply_cells


class Term(NamedTuple):
    """One part of A: on each of these cells, its weight times the cell matrix."""

    cells: Box
    weights: Values
    matrix: Floats


@dataclass(frozen=True)
class Problem(Operator):
    """−div(σ∇u) + c·u on a box. It is checked once, where it is made, and never written to.

    A is symmetric, and with complex values not Hermitian. σ and c are then both complex.
    """

    grid: Grid  # the box, and the kind of each face
    sigma: Values  # per cell
    reaction: Values | None = None  # c, per cell

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.sigma.dtype

    @property
    def ignores_constants(self) -> bool:
        """Whether adding a constant to u leaves A·u as it is."""
        return self.reaction is None and not self.grid.robin

    @property
    def floats(self) -> bool:
        """Whether nothing fixes that constant."""
        return self.ignores_constants and not self.grid.dirichlet

    def part(self, cells: Box) -> "Problem":
        """The problem on a box of its cells, with the faces of `Grid.part`."""
        take = self.grid.cell_lattice.take
        reaction = None if self.reaction is None else take(self.reaction, cells)
        return Problem(self.grid.part(cells), take(self.sigma, cells), reaction)

    def terms(self, spacing: tuple[float, ...] | None = None) -> list[Term]:
        """The stiffness of σ, the mass of c, and the mass of each Robin face.

        A part's own `spacing` can differ from the whole grid's by rounding.
        """
        grid, spacing = self.grid, spacing or self.grid.spacing
        terms = [Term(grid.cells, self.sigma, cell_stiffness(spacing))]
        if self.reaction is not None:
            terms.append(Term(grid.cells, self.reaction, cell_mass(spacing)))
        for face, a in grid.robin:
            axis, end = grid.faces[face]
            layer = end * (grid.shape[axis] - 1)
            cells = grid.cells.along(axis, layer, layer + 1)
            terms.append(Term(cells, np.full(cells.shape, a), face_mass(spacing, axis, end)))
        return terms

    def weights(self) -> Values:
        """Those of all `terms` on all cells, (terms, *cells)."""
        if self.ignores_constants:
            return self.sigma[None]
        terms = self.terms()
        weights = np.zeros((len(terms), *self.grid.shape), self.dtype)
        for row, term in zip(weights, terms, strict=True):
            row[term.cells.slices] = term.weights
        return weights

    def residual(self, b: Values, u: Values) -> Values:
        """b − A·u as a folded load. If u floats, its mean is no part of the problem."""
        product = self.apply(u)
        residual = self.grid.fold(np.subtract(b, product, out=product))
        if self.floats:
            self.grid.balance(residual)
        return residual

    def apply(self, u: Values, *, absolute: bool = False, out: Values | None = None) -> Values:
        grid = self.grid
        out = apply_cells(self.sigma, cell_stiffness(grid.spacing), u, absolute=absolute, out=out)
        if self.reaction is not None:
            apply_cells(self.reaction, cell_mass(grid.spacing), u, absolute=absolute, out=out)
        for face, a in grid.robin:
            on_face = apply_mass(grid.face_spacing(face), u[grid.on_face(face)])
            out[grid.on_face(face)] += (abs(a) if absolute else a) * on_face
        return out


def errors_against(problem: Problem, u: Values, reference: Values) -> tuple[float, float]:
    """The relative errors in the energy norm and in L²."""
    grid, misfit = problem.grid, u - reference
    energy = _ratio(problem.norm(misfit), problem.norm(reference))
    return energy, _ratio(l2_norm(grid, misfit), l2_norm(grid, reference))


def _ratio(error: float, size: float) -> float:
    return error / size if size else math.inf if error else 0.0
