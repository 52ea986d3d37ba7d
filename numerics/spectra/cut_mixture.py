"""The matrices K_p of cut cells, each of which is a laminate of its phases.

In a cell with the mean gradient g and the normal n, phase p has the gradient g + a_p·n, and
Σ f_p·a_p = 0. So K_p is the stiffness with the weights f_p, plus V·f_p·(2·a_p·n·g + a_p²) for each
cut cell. Eliminating the a_p gives the tensor of `media.laminates`. Keeping them leaves A linear
in the phases' σ.

The unknowns c of a cell give √f_p·a_p = Σ_k B_pk·c_k. The columns of B are Helmert's: orthonormal,
and orthogonal to √f. So L is V·I on them, and does not couple them to u.
"""

from functools import cached_property
from typing import Self, cast

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints, Values
from ..box import Box
from ..fem.jumps import normal_slopes
from ..fem.problem import Problem, Weakened
from ..fem.q1 import strides
from ..fields import Field
from ..grids.grid import Grid
from ..grids.operator import Operator
from ..media.cuts import HeldCuts
from .mixtures import Further, Mixture


class CutMixture(Mixture):
    """Cut cells from `cut_cells`. A cell has an unknown for each of its phases but the first."""

    def __init__(self, grid: Grid, cuts: Field, count: int) -> None:
        super().__init__(grid, count)
        self._cuts, self._jumps = cuts, dict[int, sparse.csr_array]()

    def window(self, cells: Box, phase: int) -> Self:
        part = super().window(cells, phase)
        part._cuts, part._jumps = self._cuts.window(cells), {}
        return part

    def apply(self, phase: int, x: Floats) -> Floats:
        product, nodes = super().apply(phase, x), self.cells.corners.size
        if phase not in self._jumps:
            self._jumps[phase] = self._helmert(phase)
        jumps, volume = self._jumps[phase], self.grid.cell_volume
        roots, scaled = np.sqrt(self._fractions[:, phase]), jumps @ x[nodes:]  # √f·a
        product[:nodes] += self._slopes.T @ (volume * roots * scaled)
        product[nodes:] = volume * (jumps.T @ (roots * (self._slopes @ x[:nodes]) + scaled))
        return product

    def completed(self, u: Values, sigma: Values) -> Values:
        """All phases of a cell carry one flux along n, which is n·g over the mean of 1/σ."""
        fractions, flat = self._fractions, u.reshape(-1)
        resistances = fractions / np.where(sigma == 0, 1e-30 * np.abs(sigma).max(), sigma)
        totals = resistances.sum(axis=1)
        flux = (self._slopes @ flat) / np.where(totals == 0, np.inf, totals)
        further = sum(
            self._helmert(phase).T @ (flux * resistances[:, phase] / np.sqrt(np.where(f, f, 1)))
            for phase, f in enumerate(fractions.T)
        )
        return np.concatenate([flat, further])

    def _operator(self, indicator: Problem) -> Operator:
        return Weakened(indicator.grid, indicator.sigma)

    def _load(self, phase: int) -> Operator:
        return Weakened(self.grid.window(self.cells), self._held.fractions_of(phase))

    @cached_property
    def _held(self) -> HeldCuts:
        return cast(HeldCuts, self._cuts.loaded())

    @property
    def _fractions(self) -> Floats:
        """f in each cut cell, (cells, phases)."""
        return self._held.values["fractions"]

    @property
    def _first_corners(self) -> Ints:
        return np.asarray(self._held.cells @ strides(self.cells.corners.shape))

    @property
    def _has_unknown(self) -> Bools:
        """Whether a cut cell holds a phase and also an earlier one, (phases − 1, cells)."""
        present = self._fractions.T > 0
        return np.asarray(present[1:] & np.logical_or.accumulate(present)[:-1])

    @cached_property
    def _further(self) -> Further:
        has_unknown = self._has_unknown
        nodes = self._first_corners[np.nonzero(has_unknown)[1]]
        return Further(tuple(has_unknown.sum(axis=1).tolist()), nodes, self.grid.cell_volume)

    @cached_property
    def _slopes(self) -> sparse.csr_array:
        """From the values on the nodes to n·g in each cut cell."""
        normals = self._held.values["normal"]
        return normal_slopes(self.cells.corners, self.grid.spacing, self._first_corners, normals)

    def _helmert(self, phase: int) -> sparse.csr_array:
        """From the unknowns c to √f·a of one phase, in each cut cell."""
        fractions, (earlier, cells) = self._fractions, np.nonzero(self._has_unknown)
        before, own = fractions.cumsum(axis=1)[cells, earlier], fractions[cells, earlier + 1]
        squares = np.select(
            [phase <= earlier, phase == earlier + 1],
            [fractions[cells, phase] / before * own, before],
        )
        entries = np.sqrt(squares / (before + own)) * np.where(phase <= earlier, -1, 1)
        where = cells, np.arange(len(cells))
        return sparse.csr_array((entries, where), (len(fractions), len(cells)))
