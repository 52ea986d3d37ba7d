"""Multifrontal elimination on the skeleton, with fronts that neighbouring patches have in common.

A *front* is a box of elements with all unknowns eliminated but those on its open sides. It is
made by joining smaller fronts and eliminating the nodes between them, its `inner` ones:

    [K_ii K_io]       Y = −K_ii⁻¹ K_io        schur = K_oo + K_oi Y
    [K_oi K_oo]

Pivoting stays within K_ii, so callers check the residual.
"""

import enum
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Index, Ints, Values
from ..box import Box
from ..elements.condensation import Element
from ..elements.nodes import Mesh, by_plane
from ..elements.scheme import Scheme
from ..elements.skeleton import Frame, Skeleton, Widths, node_addresses, ports
from ..linalg import dense
from ..linalg.dense import add_block, add_product, eliminate_load, shared_runs


class Side(enum.IntEnum):
    OPEN = enum.auto()  # its nodes are kept, for a later front
    FIXED = enum.auto()  # they are zero
    FREE = enum.auto()  # a natural face: they are eliminated


Sides = tuple[tuple[Side, Side], ...]


def closed_sides(scheme: Scheme, box: Box) -> Sides:
    """The sides of a local problem on `box`: fixed, but for the domain's natural faces."""
    if not scheme.grid.natural:
        return ((Side.FIXED, Side.FIXED),) * len(box.lo)

    def side(axis: int, end: int) -> Side:
        outermost = box[end][axis] == scheme.elements[end][axis]
        return Side.FREE if outermost and scheme.grid.is_natural(axis, end) else Side.FIXED

    return tuple((side(axis, 0), side(axis, 1)) for axis in range(len(box.lo)))


@dataclass(frozen=True, eq=False)
class _Plan:
    """The index sets of a front, which depend on its shape alone."""

    inner: Ints  # addresses, from the origin of the front's first element
    outer: Ints
    outer_nodes: Ints  # the same nodes' coordinates in the box
    runs: list[tuple[Ints, Ints]]  # per child, where its nodes go among the inner and the outer

    @cached_property
    def ports(self) -> Ints:
        return np.concatenate([self.outer, self.inner])


class Front:
    """A condensed box. `schur` may be dropped once no further front will be joined from it."""

    __slots__ = ("_solve", "box", "children", "coupling", "inverse", "plan", "schur")

    def __init__(self, box: Box, plan: _Plan, children: list["Front"], schur: Values) -> None:
        self.box, self.plan, self.children, self.schur = box, plan, children, schur
        self.inverse = self.coupling = schur
        self._solve: Callable[[Values], Values] | None = None

    @classmethod
    def of_element(cls, frame: Frame, index: Index, element: Element) -> "Front":
        """An element is a front whose inner unknowns are its moments."""
        plan = _element_plan(frame.skeleton, frame.steps, element.mesh)
        front = cls(Box.at(index), plan, [], element.response)
        front.inverse, front.coupling = element.feedback, element.response[len(plan.outer) :].copy()
        return front

    @classmethod
    def joined(cls, frame: Frame, box: Box, sides: Sides, children: list["Front"]) -> "Front":
        widths = frame.skeleton.scheme.widths_of(box)
        parts = tuple((box.local(child.box.lo), child.plan) for child in children)
        plan = _plan(frame.skeleton, frame.steps, widths, sides, parts)
        k_ii = np.zeros((len(plan.inner), len(plan.inner)), children[0].schur.dtype)
        k_io = np.zeros((len(plan.inner), len(plan.outer)), k_ii.dtype)
        for child, (inner, outer) in zip(children, plan.runs, strict=True):
            add_block(child.schur, inner, inner, k_ii)
            add_block(child.schur, inner, outer, k_io)

        front = cls(box, plan, children, k_ii)
        front._eliminate(k_ii, k_io)
        for child, (_, outer) in zip(children, plan.runs, strict=True):
            add_block(child.schur, outer, outer, front.schur)
        return front

    def _eliminate(self, k_ii: Values, k_io: Values) -> None:
        self.inverse, self.coupling = k_ii, k_io
        if len(k_ii) and k_io.size:  # an inverse and a product take a third of a solve's time
            self.inverse = dense.inverse(k_ii)
            self.coupling = -self.inverse @ k_io
        elif len(k_ii):
            self._solve = dense.solver(k_ii)
        self.schur = dense.symmetric_product(k_io, self.coupling)

    def explicit_inverse(self) -> Values:
        """K_ii⁻¹, which a front without outer nodes has only factorised."""
        if self._solve is None:
            return self.inverse
        return self._solve(np.eye(len(self.inverse), dtype=self.inverse.dtype))

    def forward(self, origin: int, loads: Values, x: Values, first: int, last: int) -> None:
        """Pass the inner load on to the outer nodes, in the columns from `first` up to `last`."""
        plan = self.plan
        if self._solve is not None:
            rows = origin + plan.inner
            x[rows, first:last] = self._solve(loads[rows, first:last])
        elif len(plan.inner):
            eliminate_load(
                self.inverse, self.coupling, origin, plan.inner, plan.outer, loads, x, first, last
            )

    def backward(self, origin: int, x: Values, first: int, last: int) -> None:
        """Complete the inner values from the outer ones."""
        if self.coupling.size:
            add_product(self.coupling, origin, self.plan.inner, self.plan.outer, x, x, first, last)


@lru_cache(maxsize=256)
def _element_plan(skeleton: Skeleton, steps: Index, mesh: Mesh) -> _Plan:
    boundary, moments = np.split(ports(skeleton, mesh, steps), [len(mesh.boundary)])
    return _Plan(moments, boundary, mesh.coordinates[mesh.boundary], [])


@lru_cache(maxsize=4096)
def _plan(
    skeleton: Skeleton,
    steps: Index,
    widths: Widths,
    sides: Sides,
    children: tuple[tuple[Index, _Plan], ...],
) -> _Plan:
    addresses = node_addresses(skeleton, widths, steps)

    def nodes_on(kind: Side) -> Ints:
        planes = [(a, -end) for a, pair in enumerate(sides) for end in (0, 1) if pair[end] == kind]
        return by_plane(addresses.shape, planes)

    def nodes_of(place: Index, child: _Plan) -> Ints:
        corner = [sum(row[:k]) for row, k in zip(widths, place, strict=True)]
        return np.asarray(
            np.ravel_multi_index(tuple((child.outer_nodes + corner).T), addresses.shape)
        )

    fixed, kept = nodes_on(Side.FIXED), nodes_on(Side.OPEN)
    outer = kept[~np.isin(kept, fixed)]
    joined = [nodes_of(*child) for child in children]
    listed = np.concatenate([outer, *joined])
    listed = listed[np.sort(np.unique(listed, return_index=True)[1])][len(outer) :]
    inner = listed[~np.isin(listed, fixed)]
    return _Plan(
        addresses.ravel()[inner],
        addresses.ravel()[outer],
        np.transpose(np.unravel_index(outer, addresses.shape)),
        [
            (shared_runs(nodes, inner, addresses.size), shared_runs(nodes, outer, addresses.size))
            for nodes in joined
        ],
    )


class SharedFronts:
    """Builds the elimination trees of patches, and remembers the fronts of the last two rounds.

    A patch is condensed one axis at a time: elements join along x into strips, strips along y, and
    in 3D the resulting slabs along z. A strip serves every patch that holds it. Along each axis,
    runs of 2, 4, … pieces that start at a multiple of their length are joined first, and serve
    every patch that holds them too. The tree of a patch depends on its place in the domain alone.
    """

    def __init__(self, frame: Frame, elements: dict[Index, Element]) -> None:
        self._frame, self._elements = frame, elements
        self._scheme = frame.skeleton.scheme
        # A run pays for its open ends only if three patches or more use it.
        self._longest_run = 2 * self._scheme.layers - 1
        self._recent: dict[tuple[Box, int, bool], Front] = {}
        self._older: dict[tuple[Box, int, bool], Front] = {}

    def next_round(self) -> None:
        self._older, self._recent = self._recent, {}

    def patch(self, box: Box) -> Front:
        return self._closed(box, 0)

    def _closed(self, box: Box, axis: int) -> Front:
        """`box` closed along `axis` and all later ones. It is one element thick on the others."""

        def build() -> Front:
            if axis == len(box.lo):
                return Front.of_element(self._frame, box.lo, self._elements[box.lo])
            runs = aligned_runs(box.lo[axis], box.hi[axis], self._longest_run)
            children = [self._run(box.along(axis, *run), axis) for run in runs]
            return Front.joined(self._frame, box, self._sides(box, axis), children)

        return self._remembered((box, axis, True), build)

    def _run(self, box: Box, axis: int) -> Front:
        """An aligned run along `axis`, with both its ends open."""
        lo, hi = box.lo[axis], box.hi[axis]
        if hi - lo == 1:
            return self._closed(box, axis + 1)

        def build() -> Front:
            halves = (lo, (lo + hi) // 2), ((lo + hi) // 2, hi)
            children = [self._run(box.along(axis, *half), axis) for half in halves]
            return Front.joined(self._frame, box, self._sides(box, axis + 1), children)

        return self._remembered((box, axis, False), build)

    def _sides(self, box: Box, open_axes: int) -> Sides:
        return ((Side.OPEN, Side.OPEN),) * open_axes + closed_sides(self._scheme, box)[open_axes:]

    def _remembered(self, key: tuple[Box, int, bool], build: Callable[[], Front]) -> Front:
        front = self._recent.get(key) or self._older.get(key) or build()
        self._recent[key] = front
        return front


def aligned_runs(lo: int, hi: int, longest: int) -> Iterator[tuple[int, int]]:
    """Cut a range into the fewest runs whose lengths are powers of two that divide their starts.

    >>> list(aligned_runs(3, 10, longest=5))
    [(3, 4), (4, 8), (8, 10)]
    """
    while lo < hi:
        length = 1
        while lo % (2 * length) == 0 and 2 * length <= min(longest, hi - lo):
            length *= 2
        yield lo, lo + length
        lo += length
