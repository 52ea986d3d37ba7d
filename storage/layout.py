"""What a store holds: its parameters, its tiles and its arrays. See docs/store.md."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Index
from ..numerics.box import Box
from ..numerics.elements.scheme import Scheme
from ..numerics.grids.grid import Grid
from ..numerics.tensors import names_of
from .chunks import Array

if TYPE_CHECKING:
    from ..numerics.fem.problem import Problem


@dataclass(frozen=True)
class Stage:
    """A kind of task, and the arrays of which it writes one chunk for its tile."""

    name: str
    number: int  # its results depend on σ within `number` × m layers of the tile
    arrays: tuple[str, ...]


MODES = Stage("modes", 0, ("eigenvalues", "flags", "modes"))
BASIS = Stage("basis", 1, ("columns", "interior_checksums"))
COARSE = Stage("coarse", 2, ("shares",))  # each tile's contribution to the coarse matrix
REDUCE = Stage("reduce", 3, ("matrix",))
STAGES = (MODES, BASIS, COARSE, REDUCE)

FORMAT_VERSION = 3
_SCALAR_VERSION = 2  # which a store keeps unless σ is a tensor, so that earlier releases read it

# The parameters that version 2 added, with the values that they have in version 1.
LATER_PARAMETERS: dict[str, Any] = {
    "dtype": "float64",
    "reaction": False,
    "robin": {},
    "periodic": [],
}

DIGEST_WORDS = 4  # a record is a digest of so many 32-bit words, and then one checksum per array
ARRAY_NAMES = (
    "sigma",
    "reaction",
    "records",
    "interiors",
    *(name for s in STAGES for name in s.arrays),
)


@dataclass(frozen=True)
class Layout:
    """A scheme whose elements are grouped into tiles of `tile` elements a side."""

    scheme: Scheme
    tile: int
    dtype: str = "float64"  # of σ, and so of the columns: or "complex128"
    has_reaction: bool = False
    version: int = field(default=_SCALAR_VERSION, compare=False)
    is_wave: bool = field(default=False, compare=False)  # of the problem: no store records it
    entries: tuple[str, ...] = ()  # of σ, if it is a tensor

    @classmethod
    def of(cls, problem: "Problem", scheme: Scheme, tile: int) -> "Layout":
        has_reaction, entries = problem.reaction is not None, names_of(problem.sigma)
        version = FORMAT_VERSION if entries else _SCALAR_VERSION
        return cls(
            scheme, tile, problem.dtype.name, has_reaction, version, problem.is_wave, entries
        )

    def names_in(self, name: str) -> tuple[str, ...]:
        """The entries along the last axis of one of the `fields`. A scalar has no such axis."""
        return self.entries if name == "sigma" else ()

    @property
    def itemsize(self) -> int:
        return np.dtype(self.dtype).itemsize

    @cached_property
    def tile_shape(self) -> Index:
        return tuple(min(self.tile, count) for count in self.scheme.coarse)

    @cached_property
    def _tiling(self) -> Array:
        return Array("", self.scheme.coarse, self.tile_shape)

    @cached_property
    def tiles(self) -> Box:
        return self._tiling.chunks_in(self.scheme.elements)

    def elements_of(self, tile: Index) -> Box:
        return self._tiling.box(tile)

    def elements_on(self, tiles: Box) -> Box:
        """The elements of a box of tiles."""
        return self.elements_of(tiles.lo) | self.elements_of(tuple(k - 1 for k in tiles.hi))

    def neighbours(self, tile: Index) -> list[Index]:
        """The tiles within m layers of a tile, itself included."""
        pieces = self.scheme.lattice.pieces(self.elements_of(tile).grown(self.scheme.layers))
        return sorted({near for box, _ in pieces for near in self._tiling.chunks_in(box).indices()})

    @cached_property
    def arrays(self) -> dict[str, Array]:
        scheme, tile, grid = self.scheme, self.tile_shape, self.scheme.grid
        one, values = (1,) * grid.dim, np.dtype(self.dtype).newbyteorder("<").str

        def each_axis(prefix: str, shape: Index) -> dict[str, int]:
            return {prefix + grid.axis_name(axis): n for axis, n in enumerate(shape)}

        def array(name: str, axes: dict[str, int], chunk: Index, dtype: str = values) -> Array:
            return Array(
                name, tuple(axes.values()), chunk, dtype, tuple(axes) if self.version > 1 else None
            )

        cells, elements = each_axis("", grid.shape), each_axis("element_", scheme.coarse)
        tiles, modes = each_axis("tile_", self.tiles.shape), {"mode": scheme.modes}
        nodes = each_axis("node_", Box.whole(scheme.widest).corners.shape)
        window, interior = (
            each_axis("patch_", scheme.window.shape),
            each_axis("interior_", scheme.widest_interior),
        )
        reached = each_axis("share_", Box.whole(tile).grown(scheme.reach).shape)
        blocks = {"coupling": len(scheme.couplings), **modes, "partner_mode": scheme.modes}
        words = {"stage": len(STAGES), **tiles, "word": 2 * DIGEST_WORDS}
        cell_chunk = tuple(min(256 if grid.dim == 2 else 48, n) for n in grid.shape)
        tensors = cells | {"component": len(self.entries)}
        arrays = [
            *(
                array(name, tensors if self.names_in(name) else cells, cell_chunk)
                for name in self.fields
            ),
            array("records", words, (1, *one), "<u4"),
            array("eigenvalues", {**elements, "eigenvalue": scheme.modes + 1}, tile, "<f8"),
            array("flags", {**elements, "flag": 2}, tile, "u1"),
            array("modes", elements | modes | nodes, tile, "<f8"),
            array("columns", {**elements, **modes, "entry": scheme.entries}, tile),
            array("interior_checksums", elements, tile, "<i8"),
            array("interiors", elements | window | modes | interior, one),
            array("shares", tiles | reached | blocks, one),
            array("matrix", elements | blocks, tile),
        ]
        return {each.name: each for each in arrays}

    @property
    def fields(self) -> tuple[str, ...]:
        """The arrays that hold the problem, which are named as its attributes."""
        return ("sigma", "reaction") if self.has_reaction else ("sigma",)

    @property
    def nbytes(self) -> int:
        """The size of a store that has no singular elements."""
        always = (array for name, array in self.arrays.items() if name != "interiors")
        return sum(array.chunks_in(array.bounds).size * array.chunk_bytes for array in always)

    def parameters(self) -> dict[str, Any]:
        """The parameters that define the layout, as JSON values."""
        scheme, grid = self.scheme, self.scheme.grid
        return {
            "shape": list(grid.shape),
            "extent": list(grid.extent),
            "neumann": sorted(grid.neumann),
            "coarse": list(scheme.coarse),
            "layers": scheme.layers,
            "modes": scheme.modes,
            "tile": self.tile,
            "dtype": self.dtype,
            "reaction": self.has_reaction,
            "robin": {face: [a.real, a.imag] for face, a in grid.robin},
            "periodic": sorted(grid.periodic),
            **({"entries": list(self.entries)} if self.entries else {}),
        }

    @classmethod
    def from_parameters(cls, values: dict[str, Any]) -> "Layout":
        values = LATER_PARAMETERS | values
        robin = sorted((face, complex(*a) if a[1] else a[0]) for face, a in values["robin"].items())
        faces = frozenset(values["neumann"]), tuple(robin), frozenset(values["periodic"])
        grid = Grid(tuple(values["shape"]), tuple(values["extent"]), *faces)
        scheme = Scheme(grid, tuple(values["coarse"]), values["layers"], values["modes"])
        given = (values[key] for key in ("tile", "dtype", "reaction", "format_version"))
        return replace(cls(scheme, *given), entries=tuple(values.get("entries", ())))
