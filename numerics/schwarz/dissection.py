"""B on a box of elements, factorised by nested dissection of its condensed elements."""

import numpy as np

from ..arrays import Index, Ints, Values, single
from ..box import Box
from ..elements.condensation import Element, condensed_elements
from ..elements.interior import Extension, Interiors
from ..elements.region import Region
from ..elements.scheme import Scheme
from ..elements.skeleton import Frame, skeleton_of
from ..linalg.jit import kernel
from ..patches.multifrontal import Front, Side, Sides, closed_sides

# A larger entry of Y betrays a front that is singular, by the bits of the precision.
_MAX_COUPLING = {32: 1e3, 64: 1e7}


class Dissection:
    """Solves B u = b on a region without singular elements, as `BorderedSystem` does on any."""

    def __init__(self, region: Region) -> None:
        interiors: list[Interiors] = []
        elements = condensed_elements(region, interiors)
        self._extension = Extension(region, region.box, interiors)
        self._fronts = Fronts(region.scheme, region.box, elements, rounded=region.draft)
        self.is_stable = self._fronts.is_stable

    @property
    def nbytes(self) -> int:
        return self._fronts.nbytes + self._extension.nbytes

    def solve(self, nodal: Values) -> Values:
        """Overwrite the loads `nodal[vector, *node]` with the solutions."""
        flat = nodal.reshape(len(nodal), -1)
        x = self._fronts.solve(self._extension.restrict(flat), len(nodal))
        self._extension.extend(x, flat, loaded=True)
        return nodal


class Fronts:
    """The factor of B on the slots of a box of elements, held in single precision if `rounded`."""

    def __init__(
        self, scheme: Scheme, box: Box, elements: dict[Index, Element], *, rounded: bool
    ) -> None:
        self._frame, self._box = Frame(skeleton_of(scheme), box.corners), box
        self._closed = closed_sides(scheme, box)
        leaves = {
            index: Front.of_element(self._frame, index, elements[index]) for index in box.indices()
        }
        fronts: list[Front] = []  # each after its children
        with np.errstate(all="ignore"):
            self._dissect(box, leaves, fronts)
            matrices = [(front.explicit_inverse(), front.coupling) for front in fronts]
        joined = (front.coupling for front in fronts if front.children)
        limit = _MAX_COUPLING[np.finfo(matrices[0][0].dtype).bits]
        self.is_stable = all(np.abs(each).max(initial=0.0) <= limit for each in joined)
        # In a few flat arrays, all fronts are passed in one call.
        self._values = np.concatenate([each.ravel() for pair in matrices for each in pair])
        self._values = single(self._values) if rounded else self._values
        self._slots = np.concatenate(
            [self._frame.origin(front.box.lo) + front.plan.ports for front in fronts]
        )
        self._sizes = np.array([(len(front.plan.outer), len(front.plan.inner)) for front in fronts])

    @property
    def nbytes(self) -> int:
        return self._values.nbytes + self._slots.nbytes

    def solve(self, loads: Values, count: int) -> Values:
        """The solutions for the first `count` of the `loads[slot, vector]`, which are spoilt."""
        x = np.zeros_like(loads)
        _substitute(self._values, self._slots, self._sizes, loads, x, count)
        return x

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
    """`Front.forward` on all fronts in turn, and then `Front.backward` in reverse.

    The factor is read as it is held, and each front serves all vectors while it is in the cache.
    """
    given, found = np.empty(sizes.max(), x.dtype), np.empty(sizes.max(), x.dtype)
    at = place = 0
    for m, n in sizes:
        outer, inner = slots[place : place + m], slots[place + m : place + m + n]
        for vector in range(count):
            for i in range(n):
                given[i] = loads[inner[i], vector]
            _times(values[at:], n, n, given, found)
            for i in range(n):
                x[inner[i], vector] = found[i]
            _transposed_times(values[at + n * n :], n, m, given, found)
            for j in range(m):
                loads[outer[j], vector] += found[j]
        at, place = at + n * (n + m), place + m + n
    for m, n in sizes[::-1]:
        outer, inner = slots[place - n - m : place - n], slots[place - n : place]
        for vector in range(count):
            for j in range(m):
                given[j] = x[outer[j], vector]
            _times(values[at - n * m :], n, m, given, found)
            for i in range(n):
                x[inner[i], vector] += found[i]
        at, place = at - n * (n + m), place - m - n


@kernel
def _times(matrix: Values, rows: int, columns: int, x: Values, out: Values) -> None:
    for i in range(rows):
        total, start = out.dtype.type(0), np.uintp(i * columns)
        for j in range(np.uintp(columns)):
            total += matrix[start + j] * x[j]
        out[i] = total


@kernel
def _transposed_times(matrix: Values, rows: int, columns: int, x: Values, out: Values) -> None:
    out[:columns] = 0.0
    for i in range(rows):
        weight, start = x[i], np.uintp(i * columns)
        for j in range(np.uintp(columns)):
            out[j] += matrix[start + j] * weight
