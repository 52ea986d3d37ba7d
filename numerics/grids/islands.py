"""The connected parts of a medium's conducting cells, and the functions that are constant on them.

An island is *held* if it has a node on a Dirichlet face, on a Robin face or beside a reaction term.
Otherwise it *floats*.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Bools, Index, Values
from .grid import Grid

APART, HELD = 0, 1  # the first two groups of nodes; each floating island is a further one


class Islands:
    """Labels the nodes. A *piece* is an island as it is before periodic faces are joined."""

    def __init__(self, grid: Grid, pieces: Values, conducting: int, pulled: Bools) -> None:
        """`pieces` numbers each node's piece, up to `conducting`, with 0 for the insulator.

        `pulled` marks the nodes that a reaction term or a Robin face pulls toward zero.
        """
        self._grid, self._pieces, self._pulled = grid, pieces, pulled
        count = conducting + 1
        for face in (f"{name}{end}" for name in grid.periodic for end in (0, 1)):
            nodes = pieces[grid.on_face(face)]  # one that is bare here may conduct over there
            bare = nodes == 0
            nodes[bare] = count + np.arange(np.count_nonzero(bare))
            count += int(np.count_nonzero(bare))
        self._seams = {
            axis: np.unique([pieces.take(end, axis).ravel() for end in (0, -1)], axis=1)
            for axis in np.flatnonzero(grid.wraps).tolist()
        }
        low, high = np.hstack([np.empty((2, 0), int), *self._seams.values()])
        links = sparse.coo_array((np.ones(len(low)), (low, high)), (count, count))
        self._island = connected_components(links, directed=False)[1]
        self._conducts = np.isin(self._island, self._island[1 : conducting + 1])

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

    @cached_property
    def groups(self) -> Values:
        """The group of each node."""
        return np.where(self._held, HELD, self._group[self._pieces])

    @cached_property
    def sizes(self) -> Values:
        """The number of free nodes in each group."""
        return np.bincount(self.groups[self._grid.free.slices].ravel(), minlength=2)

    def sums(self, loads: Values) -> Values:
        """The total of a folded load in each group."""
        totals = np.zeros(len(self.sizes), loads.dtype)
        np.add.at(totals, self.groups.ravel(), loads.ravel())
        return totals

    def place(self, group: int) -> Index:
        """The first node of a group."""
        return tuple(np.argwhere(self.groups == group)[0].tolist())

    def is_blocked(self, u: Values, slope: int | None) -> bool:
        """Whether the boundary data drives no flux through any island.

        u holds the Dirichlet values, and `slope` is the `Boundary`'s.
        """
        return bool((self._levels(u, slope)[1] == self._conducts).all())

    def flatten(self, u: Values, slope: int | None) -> None:
        """Make u exactly constant on each island that the boundary data drives no flux through."""
        levels, is_dead = self._levels(u, slope)
        if self._floats.any():
            offsets = np.zeros_like(u)
            free = self._grid.free.slices
            offsets[free] = u[free] - levels[self._pieces[free]]
            means = self.sums(offsets) / np.maximum(self.sizes, 1)
            levels += np.where(self._floats, means[self._group], 0.0)
        np.copyto(u, levels[self._pieces], where=is_dead[self._pieces])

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
        _spread_levels(levels, seams)
        driven = [anchors[levels[anchors] != given]]
        for low, high, jump in seams:
            misfit = np.abs(levels[high] - levels[low] - jump)
            driven.append(low[misfit > 1e-9 * max(self._grid.extent) * (slope is not None)])
        is_driven = np.isin(self._island, self._island[np.concatenate(driven)])
        return np.nan_to_num(levels), self._conducts & ~is_driven


def _spread_levels(levels: Values, seams: list[tuple[Values, Values, float]]) -> None:
    """Fill in the levels that are NaN, as far as seams reach: each has high = low + jump."""
    unknown = len(levels)
    while unknown > (unknown := int(np.isnan(levels).sum())):
        for low, high, jump in seams:
            for source, target, step in ((low, high, jump), (high, low, -jump)):
                reached = np.isnan(levels[target]) & ~np.isnan(levels[source])
                levels[target[reached]] = levels[source[reached]] + step
