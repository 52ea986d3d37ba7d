"""Overlapping Schwarz: the subdomains, and the solver for each."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from ..arrays import Values
from ..box import Box, Lattice
from ..elements.region import Region
from ..elements.scheme import Scheme
from ..errors import SolveError
from ..fem.problem import Problem
from ..patches.bordered import BorderedSystem
from .blocks import OVERLAP, BandedBlocks, cells_around
from .dissection import Dissection

SIDE = 12  # elements of a subdomain in 2D, without its overlap
_VOLUME_SIDE = 36  # cells of one in 3D, where it only bundles `BandedBlocks`
_SINGULAR = "A local problem is too near singular. Change coarse a little, or solve directly."


@dataclass(frozen=True)
class Subdomain:
    """The subdomains' `owned` nodes split the grid. Each solves on more nodes than it owns."""

    owned: Box
    nodes: Box
    elements: Box | None  # those that make up `nodes`; None where the overlap is thinner

    def padded(self, values: Values) -> Values:
        """`values[vector, *owned node]` as a new array on all the subdomain's nodes."""
        out = np.zeros((len(values), *self.nodes.shape), values.dtype)
        out[:, *self.owned.within(self.nodes)] = values
        return out


class LocalSolver(Protocol):
    @property
    def nbytes(self) -> int: ...

    def solve(self, nodal: Values) -> Values:
        """From loads to values, `[vector, *node]` on a subdomain. It may overwrite the loads."""


def subdomains(scheme: Scheme, part: Box) -> list[Subdomain]:
    """The subdomains that split the free nodes that a box of elements owns.

    In 2D they are boxes of elements that overlap by one element. In 3D they overlap by one node.
    """
    grid, owned = scheme.grid, owned_by(scheme, part)
    if min(owned.shape) < 1:
        return []
    if grid.dim == 3:
        clip = Lattice(grid.nodes, grid.wraps).clip
        return [Subdomain(box, clip(box.grown(OVERLAP)), None) for box in owned.cut(_VOLUME_SIDE)]
    found = []
    for core in cores(part):
        elements, own = scheme.around(core, 1), owned_by(scheme, core)
        found.append(Subdomain(own, scheme.cells(elements).corners, elements))
    return [each for each in found if min(each.owned.shape) > 0]


def cores(part: Box) -> list[Box]:
    """The elements of a part's subdomains in 2D, without their overlaps, row by row."""
    return part.split(tuple(-(-count // SIDE) for count in part.shape))


def owned_by(scheme: Scheme, part: Box) -> Box:
    return scheme.owned_nodes(part, scheme.elements) & scheme.grid.free


def reached_by(scheme: Scheme, part: Box) -> Box:
    """The nodes of all a part's subdomains."""
    return reduce(
        Box.__or__, (each.nodes for each in subdomains(scheme, part)), owned_by(scheme, part)
    )


def local_solver(
    scheme: Scheme,
    subdomain: Subdomain,
    read_region: Callable[[Box], Region],
    read_problem: Callable[[Box], Problem],
) -> LocalSolver:
    """The fastest solver that is stable on this subdomain."""
    if subdomain.elements is not None:
        region = read_region(subdomain.elements)
        if not region.singular.any() and (dissection := Dissection(region)).is_stable:
            return dissection
        with suppress(SolveError):  # a singular subdomain says nothing about the whole problem
            return BorderedSystem(region, _SINGULAR)
    around = read_problem(cells_around(scheme.grid, subdomain.nodes))
    return BandedBlocks(scheme.grid, subdomain.owned, subdomain.nodes, around)
