"""The fast path of step 2: patch solves on the skeleton, with fronts shared between patches.

Patches are solved by *lines*: those whose elements differ in their first index only. Each
front then acts once, on the columns of all the line's patches that hold it.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..arrays import Bools, Index, Ints, Values
from ..box import Box
from ..elements.condensation import Element
from ..elements.region import Region
from ..elements.skeleton import Frame, Skeleton, skeleton_of
from ..fem.q1 import spread
from ..linalg.dense import add_product
from ..linalg.jit import kernel
from .multifrontal import Front, SharedFronts, Side, Sides, closed_sides


def solve_patches(
    region: Region, elements: dict[Index, Element], owners: list[Index]
) -> Iterator[tuple[Index, Values, float]]:
    """Yield each owner with its columns, (l, entries), and their largest relative residual."""
    scheme, skeleton = region.scheme, skeleton_of(region.scheme)
    lines = defaultdict(list)
    for owner in sorted(owners, key=lambda index: index[::-1]):
        lines[owner[1:]].append(owner)
    weights = _NodeWeights(region)
    shared = SharedFronts(skeleton.window, elements)  # all lines' frames have its steps
    for line in lines.values():
        shared.next_round()
        box = Box(line[0], Box.at(line[-1]).hi).grown(scheme.reach).corners
        frame = Frame(skeleton, box)
        with np.errstate(all="ignore"):  # a singular front shows in the residual
            roots = [shared.patch(scheme.patch(owner)) for owner in line]
            columns, residuals = _solve_line(frame, elements, line, roots, weights.on(frame))
        yield from zip(line, columns, residuals.tolist(), strict=True)


def _solve_line(
    frame: Frame,
    elements: dict[Index, Element],
    owners: list[Index],
    roots: list[Front],
    weights: Values,
) -> tuple[Values, Values]:
    """Solve a line of patches. Arrays are `[slot, column]`, with l columns for each owner."""
    skeleton, modes = frame.skeleton, frame.skeleton.scheme.modes
    loads = np.zeros((frame.size, len(owners) * modes), roots[0].schur.dtype)
    load_squares = np.empty((len(owners), modes))
    for k, owner in enumerate(owners):
        ports = frame.origin(owner) + frame.ports(elements[owner].mesh)
        loads[ports, k * modes : (k + 1) * modes] = elements[owner].load
        load_squares[k] = weights[ports] @ np.abs(elements[owner].load) ** 2

    x, misfit = np.zeros_like(loads), -loads
    users = [(front, frame.origin(front.box.lo), a, b) for front, (a, b) in _users(roots).items()]
    rows, across = [owner[0] for owner in owners], owners[0][1:]
    for front, origin, a, b in reversed(users):
        lo, hi = front.box
        if front.children and all(map(_between, lo[1:], across, hi[1:])):
            a, b = max(a, bisect_left(rows, lo[0])), min(b, bisect_left(rows, hi[0]))
            if a < b:  # only the patches whose own element is in the front have a load there
                front.forward(origin, loads, x, a * modes, b * modes)
    for front, origin, a, b in users:
        if front.children:
            front.backward(origin, x, a * modes, b * modes)
        else:  # this leaves the residual on the nodes, and y in the moments' slots
            add_product(
                front.schur,
                origin,
                front.plan.ports,
                front.plan.outer,
                x,
                misfit,
                a * modes,
                b * modes,
            )

    columns = np.empty((len(owners), modes, len(skeleton.entries)), x.dtype)
    squares = np.zeros((len(owners), modes))
    for k, (owner, root) in enumerate(zip(owners, roots, strict=True)):
        sides = closed_sides(skeleton.scheme, root.box)
        unknown = _unknown_entries(skeleton, root.box.seen_from(owner), sides)
        entries = frame.origin(owner) + frame.entries()
        _collect(
            x,
            misfit,
            weights,
            entries,
            skeleton.is_moment,
            unknown,
            k * modes,
            columns[k],
            squares[k],
        )
    return columns, np.sqrt(squares / np.maximum(load_squares, np.finfo(float).tiny)).max(axis=1)


@kernel
def _collect(
    x: Values,
    misfit: Values,
    weights: Values,
    entries: Ints,
    is_moment: Bools,
    unknown: Bools,
    first: int,
    columns: Values,
    squares: Values,
) -> None:
    """Copy out one patch's columns, and sum the weighted squares of their residuals."""
    for j, slot in enumerate(entries):
        for mode in range(len(columns)):
            left = misfit[slot, first + mode]
            columns[mode, j] = left if is_moment[j] else x[slot, first + mode]
            if unknown[j]:
                squares[mode] += weights[slot] * (left.real**2 + left.imag**2)


def _between(lo: int, index: int, hi: int) -> bool:
    return lo <= index < hi


def _users(roots: list[Front]) -> dict[Front, tuple[int, int]]:
    """The range of roots that hold each front, with every front before its children."""
    order: dict[Front, tuple[int, int]] = {}
    for k, root in enumerate(roots):
        _list_children_first(root, order, (len(roots), 0))
        order[root] = min(order[root][0], k), k + 1
    for front in reversed(order):
        first, last = order[front]
        for child in front.children:
            order[child] = min(order[child][0], first), max(order[child][1], last)
    return dict(reversed(order.items()))


def _list_children_first(
    front: Front, order: dict[Front, tuple[int, int]], empty: tuple[int, int]
) -> None:
    if front not in order:
        for child in front.children:
            _list_children_first(child, order, empty)
        order[front] = empty


@lru_cache(maxsize=1024)
def _unknown_entries(skeleton: Skeleton, patch: Box, sides: Sides) -> Bools:
    """The entries of a column that lie in its clipped patch, and not on a fixed side."""
    closed = [(low == Side.FREE, high == Side.FREE) for low, high in sides]
    return np.asarray(skeleton.window.inside(patch, closed)[skeleton.entries])


class _NodeWeights:
    """1/diag(Ã) on the skeleton, up to a factor: it makes residuals fair to all phases."""

    def __init__(self, region: Region) -> None:
        self._frame = Frame(
            skeleton_of(region.scheme), region.box.grown(region.scheme.reach).corners
        )
        addresses = self._frame.nodes(region.box)
        self._weights = np.zeros(self._frame.shape)
        on_skeleton = addresses >= 0
        self._weights.ravel()[addresses[on_skeleton]] = (
            1 / spread(region.problem.magnitudes)[on_skeleton]
        )

    def on(self, frame: Frame) -> Values:
        return self._weights[frame.box.within(self._frame.box)].ravel()
