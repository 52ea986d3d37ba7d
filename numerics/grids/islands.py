"""The connected parts of a medium's conducting cells, and the functions that are constant on them.

Cells that share a corner share a Q1 node, and so are connected. An island is *held* if it has a
node on a Dirichlet face, on a Robin face or beside a reaction term. Otherwise it *floats*.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Bools, Index, Values
from ..fem.problem import Problem
from ..fem.q1 import corners, spread

APART, HELD = 0, 1  # the first two groups of nodes; each floating island is a further one


class Islands:
    """Labels the nodes. A *piece* is an island as it is before periodic faces are joined."""

    def __init__(self, problem: Problem) -> None:
        grid = self._grid = problem.grid
        cells, conducting = ndimage.label(problem.sigma != 0, np.ones((3,) * grid.dim))
        pieces = self._pieces = np.zeros(grid.nodes.shape, np.int32)
        for corner in corners(grid.dim):
            touched = pieces[grid.cells.seen_from(tuple(-corner)).slices]
            np.maximum(touched, cells, out=touched)
        count = conducting + 1
        for face in (f"{name}{end}" for name in grid.periodic for end in (0, 1)):
            nodes = pieces[grid.on_face(face)]  # one that is bare here may conduct over there
            bare = nodes == 0
            nodes[bare] = count + np.arange(np.count_nonzero(bare))
            count += np.count_nonzero(bare)
        self._seams = {
            axis: np.unique([pieces.take(end, axis).ravel() for end in (0, -1)], axis=1)
            for axis in np.flatnonzero(grid.wraps).tolist()
        }
        low, high = np.hstack([np.empty((2, 0), int), *self._seams.values()])
        links = sparse.coo_array((np.ones(len(low)), (low, high)), (count, count))
        self._island = connected_components(links, directed=False)[1]
        self._conducts = np.isin(self._island, self._island[1 : conducting + 1])

        self._pulled = _pulled_nodes(problem)
        held = self._pulled.copy()
        for face in grid.dirichlet:
            held[grid.on_face(face)] = True
        self._held = held
        is_held = np.isin(self._island, self._island[pieces[held]])
        self._floats = self._conducts & ~is_held
        self._group = np.where(self._conducts, HELD, APART).astype(np.int32)
        self._group[self._floats] = (
            2 + np.unique(self._island[self._floats], return_inverse=True)[1]
        )
        self.groups = np.where(held, HELD, self._group[pieces])
        self.sizes = np.bincount(self.groups[grid.free.slices].ravel(), minlength=2)

    def sums(self, loads: Values) -> Values:
        """The total of a folded load in each group."""
        totals = np.zeros(len(self.sizes), loads.dtype)
        np.add.at(totals, self.groups.ravel(), loads.ravel())
        return totals

    def project(self, loads: Values) -> Values:
        """Q times a folded load: its mean on each floating island, and zero on the held nodes."""
        means = self.sums(loads) / np.maximum(self.sizes, 1)
        means[HELD] = 0.0
        projected = np.zeros_like(loads)
        free = self._grid.free.slices
        groups = self.groups[free]
        projected[free] = np.where(groups == APART, loads[free], means[groups])
        return projected

    def place(self, group: int) -> Index:
        """The first node of a group."""
        return tuple(np.argwhere(self.groups == group)[0].tolist())

    def flatten(self, u: Values, slope: int | None) -> bool:
        """Make u exactly constant on each island that the boundary data drives no flux through.

        u holds the Dirichlet values, and `slope` is that of `Boundary`. Returns whether that is
        every island.
        """
        levels, is_dead = self._levels(u, slope)
        if self._floats.any():
            offsets = np.zeros_like(u)
            free = self._grid.free.slices
            offsets[free] = u[free] - levels[self._pieces[free]]
            means = self.sums(offsets) / np.maximum(self.sizes, 1)
            levels += np.where(self._floats, means[self._group], 0.0)
        np.copyto(u, levels[self._pieces], where=is_dead[self._pieces])
        return bool((is_dead == self._conducts).all())

    def _levels(self, u: Values, slope: int | None) -> tuple[Values, Bools]:
        """A value for each piece, and whether those of its island meet all that is given."""
        levels = np.full(len(self._island), np.nan, u.dtype)
        anchors = self._pieces[self._held]
        given = np.where(self._pulled[self._held], 0.0, u[self._held])
        first_pieces = np.unique(self._island, return_index=True)[1]
        levels[first_pieces[self._floats[first_pieces]]] = 0.0
        levels[anchors] = given
        seams = [
            (low, high, self._grid.extent[axis] * (axis == slope))
            for axis, (low, high) in self._seams.items()
        ]
        spread_levels(levels, seams)
        driven = [anchors[levels[anchors] != given]]
        for low, high, jump in seams:
            misfit = np.abs(levels[high] - levels[low] - jump)
            driven.append(low[misfit > 1e-9 * max(self._grid.extent) * (slope is not None)])
        is_driven = np.isin(self._island, self._island[np.concatenate(driven)])
        return np.nan_to_num(levels), self._conducts & ~is_driven


def spread_levels(levels: Values, seams: Sequence[tuple[Values, Values, float]]) -> None:
    """Fill in the levels that are NaN, as far as seams reach: each has high = low + jump."""
    unknown = len(levels)
    while unknown > (unknown := int(np.isnan(levels).sum())):
        for low, high, jump in seams:
            for source, target, step in ((low, high, jump), (high, low, -jump)):
                reached = np.isnan(levels[target]) & ~np.isnan(levels[source])
                levels[target[reached]] = levels[source[reached]] + step


def _pulled_nodes(problem: Problem) -> Bools:
    """Those that a reaction term or a Robin face pulls toward zero."""
    grid = problem.grid
    pulled = np.zeros(grid.nodes.shape, bool)
    if problem.reaction is not None:
        pulled |= grid.unfold(grid.fold(spread(problem.reaction != 0))) > 0
    for face, a in grid.robin:
        pulled[grid.on_face(face)] |= a != 0
    for face in grid.dirichlet:
        pulled[grid.on_face(face)] = False
    return pulled
