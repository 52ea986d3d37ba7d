"""What is solved: the medium, and its Q1 operator A of A u = b."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import ndimage

from .. import tensors
from ..arrays import Bools, Floats, Index, Values
from ..box import Box
from ..fields import Array, blocks, derived, loaded, map_blocks, mapper_of, mark, window
from ..grids.assembly import forward_offsets
from ..grids.grid import Grid
from ..grids.laplacian import Laplacian, Line
from ..grids.operator import Operator, Resistors, along_axis
from ..grids.sector import Sector
from .q1 import (
    WEAK_HOURGLASS,
    cell_mass,
    cell_stiffness,
    corners,
    entry_stiffness,
    face_mass,
    spread,
)
from .stencil import apply_cells, form_cells
from .tensor_stencil import apply_tensors, form_tensors


class Term(NamedTuple):
    """One part of A: on each of these cells, its weight times a reference matrix."""

    cells: Box
    weights: Array
    matrix: Floats
    face: str | None = None  # the face that all its entries lie on, if there is one


@dataclass(frozen=True)
class Problem(Operator):
    """−div(σ∇u) + c·u on a box. It is checked once, where it is made, and never written to.

    A is symmetric, and with complex values not Hermitian. σ and c are then both complex. σ may
    hold `tensors`. Only `terms` knows how they make up a cell's matrix.
    """

    grid: Grid  # the box, and the kind of each face
    sigma: Array  # per cell
    reaction: Array | None = None  # c, per cell

    @property
    def dtype(self) -> np.dtype[Any]:
        return tensors.scalar_type(self.sigma.dtype)

    @property
    def hourglass(self) -> float:
        """The factor on the part of the stiffness that is not the mean gradient's."""
        return WEAK_HOURGLASS if tensors.is_cut(self.sigma) else 1.0

    @property
    def scalar(self) -> Array:
        """σ itself, or scalars that stand in for its tensors where only size and sign matter."""
        return derived(tensors.stand_in, self.sigma) if self.is_tensor else self.sigma

    @property
    def is_tensor(self) -> bool:
        return tensors.is_tensor(self.sigma)

    @property
    def ignores_constants(self) -> bool:
        return self.reaction is None and not self.grid.robin

    @property
    def fields(self) -> list[Array]:
        """The arrays per cell that define the problem: σ, and c if there is one."""
        return [self.sigma] if self.reaction is None else [self.sigma, self.reaction]

    @property
    def is_remote(self) -> bool:
        """Whether σ or c lies in a file that a cluster's workers read."""
        return mapper_of(*self.fields) is not None

    @property
    def magnitudes(self) -> Floats:
        """The size of σ on each cell."""
        return np.asarray(np.abs(self.scalar))

    @property
    def conducts(self) -> Bools:
        """The cells where σ is not zero."""
        return mark(self.sigma, tensors.is_nonzero, np.empty(self.sigma.shape, bool))

    @property
    def takes_sources(self) -> Bools:
        """The cells where σ and c are not both zero."""
        marks = [tensors.is_nonzero(np.asarray(field)) for field in self.fields]
        return np.asarray(np.logical_or.reduce(marks))

    @property
    def has_insulator(self) -> bool:
        return self.sector.has_zeros

    @cached_property
    def is_wave(self) -> bool:
        """Whether c opposes σ anywhere, so that solutions oscillate."""
        return self.reaction is not None and any(map_blocks("survey", _oppose, self.fields))

    @cached_property
    def sector(self) -> Sector:
        return Sector.of([self.sigma])

    @cached_property
    def whole_sector(self) -> Sector:
        if self.ignores_constants:
            return self.sector
        whole = Sector.of([self.sigma, *(term.weights for term in self._masses())])
        return replace(whole, least=self.sector.least, most=self.sector.most)  # in σ's units

    def part(self, cells: Box) -> "Problem":
        """The problem on a box of its cells, with the faces of `Grid.part`."""
        take = self.grid.cell_lattice.take
        return type(self)(self.grid.part(cells), *(take(field, cells) for field in self.fields))

    def window(self, cells: Box) -> "Problem":
        if cells == self.grid.cells:
            return self
        return type(self)(self.grid.window(cells), *(window(field, cells) for field in self.fields))

    def loaded(self) -> "Problem":
        return type(self)(self.grid, *map(loaded, self.fields))

    def uniform(self) -> "Problem":
        """The problem of σ = 1 on the same grid, whose matrix is L."""
        kind = Problem if self.hourglass == 1 else Weakened
        return kind(self.grid, np.broadcast_to(1.0, self.grid.shape))

    def terms(
        self, spacing: tuple[float, ...] | None = None, *, absolute: bool = False
    ) -> list[Term]:
        """The stiffness of each entry of σ, the mass of c, and the mass of each Robin face.

        With `absolute` they are those of Ã. A part's own `spacing` can differ from the whole
        grid's by rounding.
        """
        cells, spacing = self.grid.cells, spacing or self.grid.spacing
        if not self.is_tensor:
            stiffness = Term(cells, self.sigma, cell_stiffness(spacing, self.hourglass))
            return _sized([stiffness, *self._masses(spacing)], absolute)
        sigma, names = self._sizes if absolute else self.sigma, tensors.names_of(self.sigma)
        pairs = zip(names, entry_stiffness(spacing, names), strict=True)
        terms = [Term(cells, derived(itemgetter(name), sigma), matrix) for name, matrix in pairs]
        return terms + _sized(self._masses(spacing), absolute)

    def _masses(self, spacing: tuple[float, ...] | None = None) -> list[Term]:
        grid, spacing, terms = self.grid, spacing or self.grid.spacing, []
        if self.reaction is not None:
            terms.append(Term(grid.cells, self.reaction, cell_mass(spacing)))
        for face, a in grid.robin:
            axis, end = grid.faces[face]
            layer = end * (grid.shape[axis] - 1)
            cells = grid.cells.along(axis, layer, layer + 1)
            terms.append(Term(cells, np.full(cells.shape, a), face_mass(spacing, axis, end), face))
        return terms

    @cached_property
    def _sizes(self) -> Array:
        """|σ| of tensors, which is too dear to find for each product."""
        return loaded(derived(tensors.absolute, self.sigma))

    def _tensors(self, absolute: bool) -> tuple[Array, Floats]:
        """σ or |σ|, and the matrices of its entries."""
        matrices = entry_stiffness(self.grid.spacing, tensors.names_of(self.sigma))
        return self._sizes if absolute else self.sigma, matrices

    def weights(self) -> Values:
        """The weights of all `terms` on all cells, (terms, *cells)."""
        terms = self.terms()
        if len(terms) == 1:
            return np.asarray(terms[0].weights)[None]
        weights = np.zeros((len(terms), *self.grid.shape), self.dtype)
        for row, term in zip(weights, terms, strict=True):
            row[term.cells.slices] = np.asarray(term.weights)
        return weights

    def apply(
        self, u: Values, *, absolute: bool = False, out: Values | None = None, factor: complex = 1.0
    ) -> Values:
        if out is None:
            out = np.zeros(u.shape, np.result_type(float if absolute else self.dtype, u, factor))
        if self.is_tensor:
            apply_tensors(*self._tensors(absolute), u, out, factor)
        for term in self._masses() if self.is_tensor else self.terms():
            if term.face is None:
                apply_cells(term.weights, term.matrix, u, absolute=absolute, out=out, factor=factor)
            else:
                out[self.grid.on_face(term.face)] += factor * self._on_face(term, u, absolute)
        return out

    def form(self, u: Values, v: Values, *, absolute: bool = False, conjugate: bool = False) -> Any:
        total = 0.0
        if self.is_tensor:
            total += form_tensors(*self._tensors(absolute), u, v, conjugate=conjugate)
        for term in self._masses() if self.is_tensor else self.terms():
            if term.face is None:
                total += form_cells(
                    term.weights, term.matrix, u, v, absolute=absolute, conjugate=conjugate
                )
            else:
                values = u[self.grid.on_face(term.face)]
                load = self._on_face(term, v, absolute)
                total += np.sum((values.conj() if conjugate else values) * load)
        return total

    def _on_face(self, term: Term, u: Values, absolute: bool) -> Values:
        """A face's term times u, on that face, which is a grid of one dimension less."""
        grid, face = self.grid, cast(str, term.face)
        nodes, (axis, end) = grid.on_face(face), grid.faces[face]
        on_face = corners(grid.dim)[:, axis] == end
        matrix = term.matrix[np.ix_(on_face, on_face)]
        return apply_cells(term.weights[nodes], matrix, u[nodes], absolute=absolute)

    def stencil(self, *, absolute: bool = False) -> tuple[list[Index], Values]:
        grid = self.grid
        offsets = forward_offsets(grid.dim)
        stencil = np.zeros((len(offsets), *grid.nodes.shape), float if absolute else self.dtype)
        for cells, field, matrix, _ in self.terms(absolute=absolute):
            weights = np.asarray(field)
            for a, start in enumerate(corners(grid.dim)):
                at_start = cells.seen_from(tuple(-start)).slices
                for b, end in enumerate(corners(grid.dim)[a:], a):
                    stencil[offsets.index(tuple(end - start))][at_start] += matrix[a, b] * weights
        return offsets, stencil

    def network(self) -> Iterator[Resistors]:
        """The cells' edges. A line's mass matrix is at least h/6 times `hourglass` times I."""
        grid, sigma = self.grid, self.sigma
        sizes = np.asarray(derived(_least_eigenvalues, sigma)) if tensors.is_full(sigma) else sigma
        for axis, h in enumerate(grid.spacing):
            name = 2 * grid.axis_name(axis)
            sums = np.abs(derived(itemgetter(name), sizes) if tensors.is_tensor(sizes) else sizes)
            sums *= grid.cell_volume / h**2 / (6 / self.hourglass) ** (grid.dim - 1)
            for across in set(range(grid.dim)) - {axis}:
                widths = [(0, int(each == across)) for each in range(grid.dim)]
                sums = np.pad(sums, widths) + np.pad(sums, [pair[::-1] for pair in widths])
            low, high = (grid.nodes.along(axis, k, grid.shape[axis] + k) for k in (0, 1))
            yield Resistors(low, high, sums)
        for cells, weights, matrix, face in self._masses():
            sums = spread(np.abs(weights), matrix.max() / 2 ** (grid.dim - bool(face)))
            if face:
                axis, end = grid.faces[face]
                np.moveaxis(sums, axis, 0)[1 - end] = 0.0
            yield Resistors(cells.corners, None, sums)

    def diagonal(self) -> Floats:
        """diag(Ã) on all nodes, before `Grid.fold`, without the mixed entries of a tensor."""
        diagonal = np.zeros(self.grid.nodes.shape)
        for cells, weights, matrix, _ in self.terms(absolute=True):
            if matrix.diagonal().min() >= 0:
                diagonal[cells.corners.slices] += spread(np.asarray(weights), matrix.max())
        return diagonal

    def node_scales(self) -> Floats:
        """diag(Ã)^−½ on the free nodes. It scales A to entries of about 1 at any contrast."""
        return np.asarray(self.grid.fold(self.diagonal())[self.grid.free.slices] ** -0.5)

    def laplacian(self, precision: type = np.float64) -> Laplacian:
        lines = [Line(self.grid, axis, hourglass=self.hourglass) for axis in range(self.grid.dim)]
        return Laplacian(self.grid, lines, precision)

    def linear(self, axis: int, nodes: Box | None = None) -> Floats:
        grid = self.grid
        line = np.linspace(0, grid.extent[axis], grid.shape[axis] + 1)
        return along_axis(line, axis, nodes or grid.nodes)

    def pieces(self) -> tuple[Values, int, Bools]:
        """The pieces of the conducting cells. Cells that meet at a corner have a common node."""
        grid = self.grid
        conducts = np.zeros(grid.nodes.shape, bool)  # each cell at its first corner
        mark(self.sigma, tensors.is_nonzero, conducts[grid.cells.slices])
        pieces, count = ndimage.label(conducts, np.ones((3,) * grid.dim), np.int32)
        del conducts
        for box in reversed(blocks(pieces.shape)):  # pass each label on to the other corners
            for axis in range(grid.dim):
                later = box.along(axis, max(1, box.lo[axis]), box.hi[axis])
                earlier = later.along(axis, later.lo[axis] - 1, later.hi[axis] - 1)
                np.maximum(pieces[later.slices], pieces[earlier.slices], out=pieces[later.slices])
        return pieces, count, self._pulled_nodes()

    def _pulled_nodes(self) -> Bools:
        """The nodes that a reaction term or a Robin face pulls toward zero."""
        grid = self.grid
        if self.ignores_constants:
            return np.broadcast_to(False, grid.nodes.shape)
        pulled = np.zeros(grid.nodes.shape, bool)
        if self.reaction is not None:
            reacts = mark(self.reaction, tensors.is_nonzero, np.empty(grid.shape, bool))
            for corner in corners(grid.dim):
                pulled[grid.cells.seen_from(tuple(-corner)).slices] |= reacts
        for face, a in grid.robin:
            pulled[grid.on_face(face)] |= a != 0
        return grid.unfold(grid.fold(pulled))


@dataclass(frozen=True)
class Weakened(Problem):
    """A problem of scalar σ with the weak hourglass part of cut cells."""

    @property
    def hourglass(self) -> float:
        return WEAK_HOURGLASS


def _sized(terms: list[Term], absolute: bool) -> list[Term]:
    """Scalar terms as they are, or with the magnitudes of their weights."""
    return [each._replace(weights=np.abs(each.weights)) for each in terms] if absolute else terms


def _least_eigenvalues(values: Values) -> Floats:
    return np.asarray(np.abs(tensors.principal_values(values)).min(axis=-1))


def _oppose(_: Box, sigma: Values, reaction: Values) -> bool:
    return bool(((reaction * tensors.stand_in(sigma).conj()).real < 0).any())
