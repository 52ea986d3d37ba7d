"""The pixel grid: its cells, nodes and faces."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Index, Slices, Values
from ..box import Box, Lattice

AXIS_NAMES = "xyz"  # from the array's last axis to its first


@dataclass(frozen=True)
class Grid:
    """`shape` cells in a box of side lengths `extent`, both in array order, [(z,) y, x].

    The faces in `neumann` have a given σ ∂u/∂n, and those in `robin` a given σ ∂u/∂n + a·u. The
    axes in `periodic` wrap. All other faces have a given u.

    Nodal arrays keep their shape on a periodic axis. In values the last nodes repeat the first,
    and a load that has been through `fold` is zero on them.
    """

    shape: Index
    extent: tuple[float, ...]
    neumann: frozenset[str] = frozenset()
    robin: tuple[tuple[str, complex], ...] = ()  # each face with its a, sorted
    periodic: frozenset[str] = frozenset()

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / n for length, n in zip(self.extent, self.shape, strict=True))

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)

    @property
    def cells(self) -> Box:
        return Box.whole(self.shape)

    @property
    def nodes(self) -> Box:
        return self.cells.corners

    @cached_property
    def wraps(self) -> tuple[bool, ...]:
        return tuple(self.axis_name(axis) in self.periodic for axis in range(self.dim))

    @property
    def cell_lattice(self) -> Lattice:
        return Lattice(self.cells, self.wraps)

    @property
    def free_lattice(self) -> Lattice:
        return Lattice(self.free, self.wraps)

    @cached_property
    def natural(self) -> frozenset[str]:
        """The faces on which u is unknown: Neumann and Robin."""
        return self.neumann | {face for face, _ in self.robin}

    @cached_property
    def free(self) -> Box:
        """The nodes that lie on no Dirichlet face, and repeat no others."""
        axes = range(self.dim)
        return Box(
            tuple(0 if self.is_natural(axis, 0) or self.wraps[axis] else 1 for axis in axes),
            tuple(self.shape[axis] + self.is_natural(axis, 1) for axis in axes),
        )

    @property
    def faces(self) -> dict[str, tuple[int, int]]:
        """The array axis and the end, 0 or 1, of each face, from `x0` on."""
        return {
            self.face_name(axis, end): (axis, end)
            for axis in reversed(range(self.dim))
            for end in (0, 1)
        }

    @property
    def dirichlet(self) -> list[str]:
        return [
            face for face in self.faces if face not in self.natural and face[0] not in self.periodic
        ]

    def axis_name(self, axis: int) -> str:
        return AXIS_NAMES[self.dim - 1 - axis]

    def face_name(self, axis: int, end: int) -> str:
        return f"{self.axis_name(axis)}{end}"

    def is_natural(self, axis: int, end: int) -> bool:
        return self.face_name(axis, end) in self.natural

    def on_face(self, face: str) -> tuple[slice | int, ...]:
        """The index of a face's nodes in a nodal array."""
        axis, end = self.faces[face]
        return tuple(-end if a == axis else slice(None) for a in range(self.dim))

    def face_shape(self, face: str) -> Index:
        axis = self.faces[face][0]
        return (*self.nodes.shape[:axis], *self.nodes.shape[axis + 1 :])

    def node_fractions(self, face: str, among: list[str]) -> Floats:
        """For each node of a face, 1 over the number of the faces in `among` that it lies on."""
        axis, counts = self.faces[face][0], np.ones(self.face_shape(face))
        for other in among:
            if self.faces[other][0] != axis:
                np.expand_dims(counts, axis)[self.on_face(other)] += 1
        return 1 / counts

    def face_spacing(self, face: str) -> tuple[float, ...]:
        return tuple(np.delete(self.spacing, self.faces[face][0]).tolist())

    def fold(self, loads: Values) -> Values:
        """Make nodal loads, or a stack of them, loads on the free nodes, in place."""
        for name in sorted(self.periodic):
            loads[..., *self.on_face(f"{name}0")] += loads[..., *self.on_face(f"{name}1")]
            loads[..., *self.on_face(f"{name}1")] = 0.0
        for face in self.dirichlet:
            loads[..., *self.on_face(face)] = 0.0
        return loads

    def balance(self, load: Values) -> None:
        """Take the mean out of a folded load, in place."""
        free = load[self.free.slices]
        free -= free.mean()

    def unfold(self, values: Values) -> Values:
        """The transpose of `fold`: complete values on the free nodes, in place."""
        for face in self.dirichlet:
            values[..., *self.on_face(face)] = 0.0
        return self.repeat(values)

    def repeat(self, values: Values) -> Values:
        """Copy the first nodes of each periodic axis to the last, in place."""
        for name in sorted(self.periodic):
            values[..., *self.on_face(f"{name}1")] = values[..., *self.on_face(f"{name}0")]
        return values

    def centres(self) -> list[Floats]:
        """The coordinates x, y(, z) of the cell centres, each of the grid's shape."""
        lines = [(np.arange(n) + 0.5) * h for n, h in zip(self.shape, self.spacing, strict=True)]
        return list(np.meshgrid(*lines, indexing="ij", copy=False))[::-1]

    def touched_by(self, cells: Box) -> list[str]:
        """The faces that a box of cells reaches."""
        ends = self.faces.items()
        return [face for face, (axis, end) in ends if cells[end][axis] == self.cells[end][axis]]

    def face_window(self, face: str, cells: Box) -> Slices:
        """Where the nodes of a box of cells lie among those of a face."""
        axis, slices = self.faces[face][0], cells.corners.slices
        return (*slices[:axis], *slices[axis + 1 :])

    def window(self, cells: Box) -> "Grid":
        """The grid on a box of cells, with this one's faces. It is Neumann where it was cut out."""
        if cells == self.cells:
            return self
        touched, part = set(self.touched_by(cells)), self.part(cells)
        periodic = frozenset(name for name in self.periodic if {f"{name}0", f"{name}1"} <= touched)
        cut = {face for face in self.faces if face not in touched or face[0] in self.periodic}
        cut = {face for face in cut if face[0] not in periodic}
        return replace(part, neumann=part.neumann | cut, periodic=periodic)

    def part(self, cells: Box) -> "Grid":
        """The grid on a box of cells. It is Dirichlet but on this one's natural faces."""
        kept = set(self.touched_by(cells))
        extent = tuple(n * h for n, h in zip(cells.shape, self.spacing, strict=True))
        robin = tuple(pair for pair in self.robin if pair[0] in kept)
        return Grid(cells.shape, extent, self.neumann & kept, robin)
