"""B on a box of elements, factorised by nested dissection of its condensed elements."""

import numpy as np

from ..arrays import Ints, Values, single
from ..box import Box
from ..elements.condensation import condensed_elements
from ..elements.interior import Extension, Interiors
from ..elements.region import Region
from ..linalg.dense import add_product, eliminate_load
from ..linalg.jit import kernel
from ..patches.multifrontal import Front, Side, Sides, closed_sides

_MAX_COUPLING = 1e7  # a larger entry of Y betrays a front that is singular


class Dissection:
    """Solves B u = b on a region without singular elements, as `BorderedSystem` does on any."""

    def __init__(self, region: Region) -> None:
        interiors: list[Interiors] = []
        elements = condensed_elements(region, interiors)
        self._extension = Extension(region, region.box, interiors)
        self._frame, self._box = self._extension.frame, region.box
        self._closed = closed_sides(region.scheme, region.box)
        leaves = {
            index: Front.of_element(self._frame, index, element)
            for index, element in elements.items()
        }
        fronts: list[Front] = []  # each after its children
        with np.errstate(all="ignore"):
            self._dissect(region.box, leaves, fronts)
            matrices = [(front.explicit_inverse(), front.coupling) for front in fronts]
        joined = (front.coupling for front in fronts if front.children)
        self.is_stable = all(np.abs(each).max(initial=0.0) <= _MAX_COUPLING for each in joined)
        # In a few flat arrays, all fronts are passed in one call.
        self._values = np.concatenate([each.ravel() for pair in matrices for each in pair])
        self._values = single(self._values) if region.draft else self._values
        self._slots = np.concatenate(
            [self._frame.origin(front.box.lo) + front.plan.ports for front in fronts]
        )
        self._sizes = np.array([(len(front.plan.outer), len(front.plan.inner)) for front in fronts])

    @property
    def nbytes(self) -> int:
        return self._values.nbytes + self._slots.nbytes + self._extension.nbytes

    def solve(self, nodal: Values) -> Values:
        """Overwrite the loads `nodal[vector, *node]` with the solutions."""
        flat = nodal.reshape(len(nodal), -1)
        loads = self._extension.restrict(flat)
        x = np.zeros_like(loads)
        _substitute(self._values, self._slots, self._sizes, loads, x, len(nodal))
        self._extension.extend(x, flat, loaded=True)
        return nodal

    def _dissect(
        self, box: Box, leaves: dict[tuple[int, ...], Front], fronts: list[Front]
    ) -> Front:
        """Join a box from its halves, or from its elements once it is at most two a side."""
        if max(box.shape) <= 2:
            children = [leaves[index] for index in box.indices()]
            fronts += children
        else:
            axis = int(np.argmax(box.shape))
            middle = box.lo[axis] + 2 * ((box.shape[axis] + 2) // 4)
            halves = box.along(axis, box.lo[axis], middle), box.along(axis, middle, box.hi[axis])
            children = [self._dissect(half, leaves, fronts) for half in halves]
        front = Front.joined(self._frame, box, self._sides(box), children)
        for child in children:
            del child.schur
        fronts.append(front)
        return front

    def _sides(self, box: Box) -> Sides:
        def side(axis: int, end: int) -> Side:
            outermost = box[end][axis] == self._box[end][axis]
            return self._closed[axis][end] if outermost else Side.OPEN

        return tuple((side(axis, 0), side(axis, 1)) for axis in range(len(box.lo)))


@kernel
def _substitute(
    values: Values, slots: Ints, sizes: Ints, loads: Values, x: Values, count: int
) -> None:
    """`Front.forward` on all fronts in turn, and then `Front.backward` in reverse."""
    at = place = 0
    for m, n in sizes:
        outer, inner = slots[place : place + m], slots[place + m : place + m + n]
        inverse = values[at : at + n * n].astype(x.dtype).reshape(n, n)
        coupling = values[at + n * n : at + n * (n + m)].astype(x.dtype).reshape(n, m)
        if n:
            eliminate_load(inverse, coupling, 0, inner, outer, loads, x, 0, count)
        at, place = at + n * (n + m), place + m + n
    for m, n in sizes[::-1]:
        outer, inner = slots[place - n - m : place - n], slots[place - n : place]
        if m and n:
            coupling = values[at - n * m : at].astype(x.dtype).reshape(n, m)
            add_product(coupling, 0, inner, outer, x, x, 0, count)
        at, place = at - n * (n + m), place - m - n
