"""A part of a 2D problem on its skeleton: the Schur complement and the local solves.

Vectors on the skeleton are `[*element, slot]`, over the corners of a box of elements. Of the last
elements on each axis only the slots on the box's face count. As on the pixel grid, values agree
where parts meet, and a load is the sum of its pieces.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise

import numpy as np

from ..arrays import Index, Values
from ..box import Box, Lattice
from ..elements.condensation import Element, condense
from ..elements.region import Region
from ..elements.scheme import Scheme
from ..elements.schur import SchurBatch, SchurComplement
from ..elements.skeleton import Frame, skeleton_of
from ..fem.q1 import coordinates
from ..grids.grid import Grid
from ..krylov.vectors import Executor, Partition
from ..linalg.threads import thread_map
from .dissection import Fronts
from .subdomains import SIDE, cores


class Substructures:
    """Condenses each element of a part once, for the Schur complement and for all subdomains.

    It is of no use unless it `is_stable`: no element and no subdomain may be singular.
    """

    def __init__(self, scheme: Scheme, host: Box, read_region: Callable[[Box], Region]) -> None:
        self._scheme, self._host = scheme, host
        self._nodes = scheme.cells(host).corners.size
        self._fronts: dict[Box, Fronts] = {}
        batches: list[SchurBatch] = []
        elements: dict[Index, Element] = {}  # those of one row of subdomains at a time
        done = scheme.around(host, 1).lo[0]
        for _, group in groupby(cores(host), lambda core: core.lo[0]):
            row = list(group)
            needed = scheme.around(row[0] | row[-1], 1)
            elements = {index: each for index, each in elements.items() if index[0] >= needed.lo[0]}
            if done < needed.hi[0]:
                region = read_region(needed.along(0, done, needed.hi[0]))
                done = needed.hi[0]
                if region.singular.any():
                    break
                boxes = _pieces(region.box, host)
                for new, own in thread_map(partial(self._condensed, region), boxes, self._nodes):
                    elements |= new
                    batches += own
            factorise = partial(self._factorised, elements, draft=region.draft)
            self._fronts |= zip(row, thread_map(factorise, row, self._nodes), strict=True)
        stable = sum(each.is_stable for each in self._fronts.values())
        self.is_stable = stable == len(cores(host))
        self.schur = SchurComplement(batches, region.problem.dtype)

    @property
    def nbytes(self) -> int:
        return self.schur.nbytes + sum(each.nbytes for each in self._fronts.values())

    def solve(self, loads: Values) -> Values:
        """From a stack of loads on `owned_slots` to the sum of its solutions on `reached_slots`."""
        scheme, count, slots = self._scheme, len(loads), loads.shape[-1]
        owned, reached = owned_slots(scheme, self._host), reached_slots(scheme, self._host)

        def solve(core: Box) -> tuple[Box, Values]:
            own, box = owned_slots(scheme, core), reached_slots(scheme, core)
            padded = np.zeros((*box.shape, slots, count), loads.dtype)
            padded[own.within(box)] = np.moveaxis(loads[:, *own.within(owned)], 0, -1)
            x = self._fronts[core].solve(padded.reshape(-1, count), count)
            return box, np.moveaxis(x.reshape(padded.shape), -1, 0)

        z = np.zeros((count, *reached.shape, slots), loads.dtype)
        for box, values in thread_map(solve, self._fronts, self._nodes):
            z[:, *box.within(reached)] += values
        return z

    def _condensed(self, region: Region, box: Box) -> tuple[dict[Index, Element], list[SchurBatch]]:
        frame = Frame(skeleton_of(self._scheme), self._host.corners)
        is_own = box & self._host == box
        elements: dict[Index, Element] = {}
        batches = []
        for batch, modes in region.part(box).batches():
            condensed = condense(batch, modes, probing=is_own)
            elements |= condensed.elements(batch, box, rounded=region.draft)
            if is_own:
                batches.append(SchurBatch(frame, box, batch, condensed, draft=region.draft))
        return elements, batches

    def _factorised(self, elements: dict[Index, Element], core: Box, *, draft: bool) -> Fronts:
        """A draft's fronts are made in single precision, and again in double if they need it."""
        box = self._scheme.around(core, 1)
        fronts = Fronts(self._scheme, box, elements, rounded=draft)
        if fronts.is_stable or not draft:
            return fronts
        widened = {index: _widened(elements[index]) for index in box.indices()}
        return Fronts(self._scheme, box, widened, rounded=False)


def _widened(element: Element) -> Element:
    return replace(
        element, response=element.response.astype(np.result_type(element.response, float))
    )


def _pieces(box: Box, host: Box) -> list[Box]:
    """A box cut into small ones, each wholly inside `host` or wholly outside it."""
    boxes = [box]
    for axis, (lo, hi, *sides) in enumerate(zip(*box, *host, strict=True)):
        cuts = sorted({lo, hi, *(side for side in sides if lo < side < hi)})
        boxes = [each.along(axis, *ends) for each in boxes for ends in pairwise(cuts)]
    return [piece for each in boxes for piece in each.cut(SIDE + 1)]


def slot_partition(scheme: Scheme, hosts: list[Box], executor: Executor) -> Partition:
    """The parts of a vector on the skeleton, whose slots count as the nodes of one more axis."""
    last = skeleton_of(scheme).slots - 1
    shape = (*scheme.coarse, last)
    parts = [Box((*host.lo, 0), (*host.hi, last)) for host in hosts]
    return Partition(Grid(shape, (1.0,) * len(shape)), parts, executor)


def slot_lattice(scheme: Scheme) -> Lattice:
    """The elements that have slots of their own."""
    return Lattice(owned_slots(scheme, scheme.elements), scheme.grid.wraps)


def owned_slots(scheme: Scheme, part: Box) -> Box:
    """The elements whose slots a part answers for. Those on a last face lie past the domain."""
    ends = zip(part.hi, scheme.coarse, scheme.grid.wraps, strict=True)
    return Box(part.lo, tuple(hi + (hi == count and not wraps) for hi, count, wraps in ends))


def reached_slots(scheme: Scheme, part: Box) -> Box:
    """The elements in whose slots a part's subdomains lie."""
    return scheme.around(part, 1).corners


def without_moments(slots: Values, modes: int) -> Values:
    """A vector on the skeleton, or a stack of them, with zeros in the slots of the moments."""
    kept = slots.copy()
    kept[..., -modes:] = 0.0
    return kept


def on_skeleton(nodal: Values, scheme: Scheme, host: Box) -> Values:
    """Values on the nodes of a box of elements as a vector on its skeleton, with no moments."""
    frame = Frame(skeleton_of(scheme), host.corners)
    elements, local = coordinates(frame.box.shape) + host.lo, frame.skeleton.local_nodes
    nodes, cells = scheme.corners_of(elements) + local[:, None], scheme.cells(host)
    exists = ((nodes < scheme.corners_of(elements + 1)) & (nodes <= cells.hi)).all(axis=2)
    values = np.zeros((frame.skeleton.slots, frame.box.size), nodal.dtype)
    values[: len(local)][exists] = nodal[*(nodes[exists] - cells.lo).T]
    return np.ascontiguousarray(values.T).reshape(frame.shape)
