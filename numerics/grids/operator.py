"""The interface between a discretisation and the methods that solve it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Index, Values
from ..box import Box
from .assembly import assemble_stencil
from .grid import Grid
from .laplacian import Laplacian
from .sector import Sector


class Resistors(NamedTuple):
    """Conductances from each node of one box to its like in another, or else to the ground."""

    low: Box
    high: Box | None
    conductances: Floats


class Operator(ABC):
    """A symmetric matrix A on the nodes of a grid.

    Ã has the magnitudes of A's coefficients, and defines the energy norm. L is A for σ = 1.
    """

    grid: Grid

    @property
    @abstractmethod
    def dtype(self) -> np.dtype[Any]:
        """The type of A's entries."""

    @abstractmethod
    def apply(
        self, u: Values, *, absolute: bool = False, out: Values | None = None, factor: complex = 1.0
    ) -> Values:
        """factor·A·u on all nodes, or with Ã. It is added to `out`, if that is given.

        u may be in single precision. The arithmetic and the result are in double.
        """

    @abstractmethod
    def form(self, u: Values, v: Values, *, absolute: bool = False, conjugate: bool = False) -> Any:
        """uᵀAv, or with Ã or uᴴ. It takes no array of the grid's size."""

    @abstractmethod
    def window(self, cells: Box) -> "Operator":
        """What a box of the grid's cells adds to A, on their nodes. It is small to send."""

    @abstractmethod
    def loaded(self) -> "Operator":
        """This operator with its coefficients in this process's memory."""

    @abstractmethod
    def stencil(self, *, absolute: bool = False) -> tuple[list[Index], Values]:
        """The offsets of the upper triangle of A, or of Ã, and its entries `[offset, *node]`."""

    @abstractmethod
    def network(self) -> Iterator[Resistors]:
        """Resistors whose energy is at most that of Ã, for any u, and not far below it."""

    @abstractmethod
    def laplacian(self, precision: type = np.float64) -> Laplacian:
        """The fast solver for L."""

    @abstractmethod
    def linear(self, axis: int, nodes: Box | None = None) -> Floats:
        """The uniform medium's u of unit slope along an axis, on all nodes or some. Read-only."""

    @abstractmethod
    def pieces(self) -> tuple[Values, int, Bools]:
        """The connected parts of what conducts, before periodic faces are joined.

        Returns each node's piece, with 0 for the insulator, the number of pieces, and the nodes
        that a reaction term or a Robin face pulls toward zero, which are read-only.
        """

    @property
    @abstractmethod
    def sector(self) -> Sector:
        """Where A's coefficients lie in the complex plane."""

    @property
    def ignores_constants(self) -> bool:
        """Whether adding a constant to u leaves A·u as it is."""
        return True

    @property
    def floats(self) -> bool:
        """Whether A ignores constants and no face fixes one, so that A is singular."""
        return self.ignores_constants and not self.grid.dirichlet

    @property
    def whole_sector(self) -> Sector:
        """The sector of all terms of A, with those that do not ignore constants."""
        return self.sector

    def assemble(self) -> sparse.csr_array:
        """The upper triangle of A on the free nodes, in C order, with its whole diagonal stored."""
        return assemble_stencil(self.grid, *self.stencil())

    def norm(self, u: Values) -> float:
        """The energy norm, (uᴴÃu)^½."""
        return math.sqrt(abs(self.form(u, u, absolute=True, conjugate=True)))

    def residual(self, b: Values, u: Values) -> Values:
        """b − A·u as a folded load. If u floats, its mean is no part of the problem."""
        product = self.apply(u)
        residual = self.grid.fold(np.subtract(b, product, out=product))
        if self.floats:
            self.grid.balance(residual)
        return residual


def along_axis(line: Floats, axis: int, nodes: Box) -> Floats:
    """A function of one coordinate, as a read-only view on a box of nodes."""
    shape = [-1 if each == axis else 1 for each in range(len(nodes.shape))]
    return np.broadcast_to(line[nodes.slices[axis]].reshape(shape), nodes.shape)
