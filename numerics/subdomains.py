"""The local half of the preconditioner: solves with B on overlapping subdomains."""

import os
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .arrays import Floats, Index
from .box import Box
from .condensation import Element, condensed_elements
from .extension import Extension
from .fronts import Front, Side, closed_sides
from .general import BorderedSystem
from .region import Region
from .scheme import Scheme
from .skeleton import Frame

_MAX_COUPLING = 1e7  # a larger entry of Y betrays a front that is singular


@dataclass(frozen=True)
class Subdomain:
    """The subdomains' `owned` nodes split the grid. Each solves on more nodes than it owns."""

    owned: Box
    nodes: Box
    elements: Box  # those that hold `nodes`

    def padded(self, values: Floats) -> Floats:
        """Values on the owned nodes, as a new array on all the subdomain's nodes."""
        out = np.zeros(self.nodes.shape)
        out[self.owned.within(self.nodes)] = values
        return out


class LocalSolver(Protocol):
    @property
    def nbytes(self) -> int: ...

    def solve(self, nodal: Floats) -> Floats:
        """From a load to values, on a subdomain's nodes. It may overwrite its argument."""


def subdomains(scheme: Scheme) -> list[Subdomain]:
    """Boxes of a few elements a side, each with one layer of elements around it."""
    side = int(os.environ.get("SIDE", 8))
    found = []
    for core in scheme.elements.split(tuple(-(-count // side) for count in scheme.coarse)):
        cells, elements = scheme.cells(core), scheme.around(core, 1)
        owned = Box(cells.lo, tuple(np.add(cells.hi, np.equal(core.hi, scheme.coarse)).tolist()))
        found.append(Subdomain(owned, scheme.cells(elements).corners, elements))
    return found


class CondensedSubdomain:
    """B on a region, by nested dissection of its condensed elements."""

    def __init__(self, region: Region) -> None:
        self._extension = Extension(region, host=region.box)
        frame = self._extension.frame
        self._fronts: list[tuple[Front, int]] = []
        with np.errstate(all="ignore"):
            self._dissect(frame, condensed_elements(region), region.box, region.box)

    def _dissect(self, frame: Frame, elements: dict[Index, Element], box: Box, whole: Box) -> Front:
        if box.size == 1:
            children = [Front.of_element(frame, box.lo, elements[box.lo])]
            self._fronts.append((children[0], frame.origin(box.lo)))
            if box != whole:
                return children[0]
        else:
            axis = int(np.argmax(box.shape))
            halves = box.split(tuple(1 + (a == axis) for a in range(len(box.lo))))
            children = [self._dissect(frame, elements, half, whole) for half in halves]
        sides = tuple(
            (
                low if box.lo[a] == whole.lo[a] else Side.OPEN,
                high if box.hi[a] == whole.hi[a] else Side.OPEN,
            )
            for a, (low, high) in enumerate(closed_sides(frame.skeleton.scheme, whole))
        )
        front = Front.joined(frame, box, sides, children)
        for child in children:
            child.schur = front.schur[:0, :0].copy()
        self._fronts.append((front, frame.origin(box.lo)))
        return front

    @property
    def nbytes(self) -> int:
        fronts = sum(front.inverse.nbytes + front.coupling.nbytes for front, _ in self._fronts)
        return fronts + self._extension.nbytes

    @property
    def is_stable(self) -> bool:
        joined = (front.coupling for front, _ in self._fronts if front.children)
        return all(np.abs(coupling).max(initial=0.0) <= _MAX_COUPLING for coupling in joined)

    def solve(self, nodal: Floats) -> Floats:
        flat = nodal.reshape(1, -1)
        loads = self._extension.restrict(flat)
        x = np.zeros_like(loads)
        for front, origin in self._fronts:
            front.forward(origin, loads, x, 0, 1)
        for front, origin in reversed(self._fronts):
            front.backward(origin, x, 0, 1)
        self._extension.extend(x, flat, loaded=True)
        return nodal


class GeneralSubdomain:
    """The same by the general path."""

    def __init__(self, region: Region) -> None:
        self._system = BorderedSystem(
            region,
            f"The local problem on the elements from {region.box.lo} to {region.box.hi} is "
            "singular. Choose another coarse grid.",
        )
        self.nbytes = 600 * region.cells.size  # roughly: the solver does not say

    def solve(self, nodal: Floats) -> Floats:
        return self._system.solve(nodal.reshape(-1, 1)).reshape(nodal.shape)


def local_solver(subdomain: Subdomain, region: Region) -> LocalSolver:
    if not region.singular.any():
        condensed = CondensedSubdomain(region)
        if condensed.is_stable:
            return condensed
    return GeneralSubdomain(region)
