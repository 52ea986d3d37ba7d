"""The matrices K_p of each phase, which sum to L. All vectors are real and flat."""

import math
from abc import ABC, abstractmethod
from typing import cast

import numpy as np
from scipy import sparse

from ..arrays import Floats, Values
from ..fem.problem import Problem
from ..grids.grid import Grid
from ..grids.operator import Operator
from ..volumes.operator import Volumes


class Mixture(ABC):
    """`phases` holds each cell's phase, from 0 on. The grid's axes have plates or all wrap."""

    def __init__(self, grid: Grid, phases: Values) -> None:
        self.grid, self.phases, self.count = grid, phases, max(2, int(phases.max()) + 1)
        self.volume = math.prod(grid.extent)
        self._operators: dict[int, Operator] = {}
        self._uniform = self._operator(Problem(grid, np.broadcast_to(1.0, grid.shape)))
        self._layout = self._uniform.grid  # whose nodes come first in a vector
        self._laplacian = self._uniform.laplacian()

    def uniform(self, axis: int) -> Floats:
        """The uniform medium's u, of unit slope along an axis."""
        return self._uniform.linear(axis).reshape(-1)

    @abstractmethod
    def _operator(self, indicator: Problem) -> Operator: ...

    def apply(self, phase: int, x: Floats) -> Floats:
        """K_p·x, before `fold`."""
        if phase not in self._operators:
            indicator = Problem(self.grid, (self.phases == phase).astype(float))
            self._operators[phase] = self._operator(indicator)
        product = np.zeros_like(x)
        self._operators[phase].apply(self._nodal(x), out=self._nodal(product))
        return product

    def fold(self, load: Floats) -> Floats:
        """Make a load one on the unknowns, in place."""
        nodal = self._layout.fold(self._nodal(load))
        if not self._layout.dirichlet:
            self._layout.balance(nodal)
        return load

    def inverse(self, load: Floats) -> Floats:
        """L⁻¹ times a folded load."""
        values = np.zeros_like(load)
        self._laplacian.solve(self._nodal(load), self._nodal(values))
        return values

    def unknowns(self, x: Floats) -> Floats:
        """The part of x that has zero boundary values and no slope, in place."""
        self._layout.unfold(self._nodal(x))
        return x

    def _nodal(self, x: Values) -> Values:
        nodes = self._layout.nodes
        return x[: nodes.size].reshape(nodes.shape)


class Q1Mixture(Mixture):
    """Q1 finite elements."""

    def _operator(self, indicator: Problem) -> Operator:
        return indicator


class VolumeMixture(Mixture):
    """Finite volumes, with one more unknown on each face between two phases.

    The conductance across such a face is not linear in their σ, but those of its two halves are.
    If the cells differ by d, the halves drop d/2 + s and d/2 − s, and L does not couple s to d.
    """

    def __init__(self, grid: Grid, phases: Values) -> None:
        super().__init__(grid, phases)
        nodes = self._layout.nodes
        held = np.full(nodes.shape, -1, np.int16)
        held[self._layout.free.slices] = phases
        self._layout.repeat(held)
        numbers, ends, shapes = np.arange(nodes.size).reshape(nodes.shape), [], []
        for low, high, _, shape in cast(Volumes, self._uniform).links():
            a, b = held[low.slices], held[high.slices]
            mixed = (a != b) & (np.minimum(a, b) >= 0)
            ends.append([numbers[low.slices][mixed], numbers[high.slices][mixed]])
            shapes.append(np.full(np.count_nonzero(mixed), shape))
        self._ends, self._shapes = np.hstack(ends), np.concatenate(shapes)
        self._sides = held.reshape(-1)[self._ends]
        self._halves = [(drops.T, drops) for drops in map(self._drops_in, range(self.count))]

    def uniform(self, axis: int) -> Floats:
        return np.pad(super().uniform(axis), (0, len(self._shapes)))

    def apply(self, phase: int, x: Floats) -> Floats:
        product, (transposed, drops) = super().apply(phase, x), self._halves[phase]
        product += transposed @ (drops @ x)
        return product

    def inverse(self, load: Floats) -> Floats:
        values, faces = super().inverse(load), slice(self._layout.nodes.size, None)
        values[faces] = load[faces] / (4 * self._shapes)
        return values

    def with_faces(self, u: Values, sigma: Values) -> Values:
        """A solution of `Volumes` for these materials, with the faces' unknowns added."""
        (low, high), (a, b) = u.reshape(-1)[self._ends], sigma[self._sides]
        shifts = np.divide(b - a, 2 * (a + b), out=np.zeros_like(a), where=a + b != 0)
        return np.concatenate([u.reshape(-1), shifts * (high - low)])

    def _operator(self, indicator: Problem) -> Operator:
        return Volumes(indicator)

    def _drops_in(self, phase: int) -> sparse.csr_array:
        """The drops along this phase's half links, times the roots of their conductances."""
        side, face = np.nonzero(self._sides == phase)
        nodes, roots = self._layout.nodes.size, np.sqrt(2 * self._shapes[face])
        entries = np.concatenate([-roots / 2, roots / 2, roots * (1 - 2 * side)])
        where = (
            np.tile(np.arange(len(face)), 3),
            np.concatenate([*self._ends[:, face], nodes + face]),
        )
        return sparse.csr_array((entries, where), (len(face), nodes + len(self._shapes)))
