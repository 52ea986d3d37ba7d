"""Reading, writing and verifying a store's tiles. Every read is checked against its record."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..numerics.arrays import Index, Values
from ..numerics.box import Box, Lattice
from ..numerics.errors import InputError, StoreError
from ..numerics.fields import Field, Mapper, aligned_blocks, selection
from ..numerics.tensors import packed, tensor_type
from .chunks import Array, DamageError
from .digests import Digests
from .layout import BASIS, DIGEST_WORDS, STAGES, Layout, Stage
from .metadata import METADATA, State, is_described, read_root, read_state

if TYPE_CHECKING:
    from ..numerics.fem.problem import Problem

StorePath = str | os.PathLike[str]

NO_INTERIORS = -1  # in `interior_checksums`: this element's columns need no `interiors` chunk

_MOST_LOADED = 2**26  # cells of a medium that is loaded when its store is opened
_STAGE_OF = {name: stage for stage in STAGES for name in stage.arrays}


def store_path(path: StorePath, name: str = "The store") -> Path:
    """The absolute path, which means the same to a worker in another working directory."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else ""
    if not text or "://" in text or "\0" in text:
        raise InputError(f"{name} must be the path of a folder, not {path!r}.")
    return Path(path).expanduser().resolve()


@dataclass(frozen=True)
class Store:
    """The tiles of a basis on disk.

    With `digests` it refuses to read tiles that were computed for another σ. With `build`, the
    digest of a σ, it refuses to write once the store has been given another. A `draft` is built
    only to precondition an iterative solve, so its tiles need not be exact.
    """

    path: Path
    layout: Layout
    digests: Digests | None = None
    build: str | None = None
    draft: bool = False

    @classmethod
    def open(cls, path: StorePath) -> "Store":
        root = store_path(path)
        return cls(root, read_root(root))

    @property
    def pin(self) -> Digests:
        """The digests of a store that is known to have them."""
        assert self.digests is not None
        return self.digests

    @property
    def other_medium(self) -> str:
        """The message for a complete store whose medium does not give the digest in its state."""
        return f"{' or '.join(self.layout.fields)} is not the medium that it was built for"

    def state(self) -> State:
        with self.explaining():
            return read_state(self.path)

    def completed(self, mapper: Mapper | None = None) -> tuple["Store", "Problem", State]:
        """A complete store pinned to the problem that it holds, with that problem and its state."""
        state = self.state()
        if not state.complete:
            raise StoreError(
                f"The store {self.path} is incomplete: its build is running or was broken off. "
                "Run build again to finish it."
            )
        with self.explaining():
            problem = self.whole_problem(state.digest, mapper)
            digests = Digests(self.layout, problem, state.tiers)
            if digests.whole != state.digest:
                raise DamageError(self.other_medium)
        layout = replace(self.layout, is_wave=problem.is_wave)
        return replace(self, layout=layout, digests=digests), problem, state

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn a `DamageError` into a `StoreError` that names the store and the remedy."""
        try:
            yield
        except DamageError as error:
            raise StoreError(
                f"The store {self.path} is damaged or has changed: {error}. Run build again to "
                "repair it, and open it anew."
            ) from None

    def whole_problem(self, digest: str | None = None, mapper: Mapper | None = None) -> "Problem":
        """The problem that the store holds. Unless it is small, its fields stay in the store.

        `mapper` then reads them. With the store's `digest` they refuse to be read after an update.
        """
        from ..numerics.fem.problem import Problem  # with Numba, which `info` need not load

        grid, store = self.layout.scheme.grid, Store(self.path, self.layout, build=digest)
        if grid.cells.size <= _MOST_LOADED:
            return Problem(
                grid, *(self.read_field(name, grid.cells) for name in self.layout.fields)
            )
        fields = (_StoredField(store, name, grid.cells, mapper) for name in self.layout.fields)
        return Problem(grid, *fields)

    def softened(self, cells: Box) -> "Problem":
        """The problem whose basis this is, on a box of cells, as `Problem.part` gives it."""
        problem, state = self._problem(cells), read_state(self.path)
        if self.digests and state.digest != self.digests.whole:
            raise DamageError("a build has given it another σ")
        return state.tiers.softened(problem)

    def _problem(self, cells: Box) -> "Problem":
        from ..numerics.fem.problem import Problem

        fields = (self.read_field(name, cells) for name in self.layout.fields)
        return Problem(self.layout.scheme.grid.part(cells), *fields)

    def read_field(self, name: str, cells: Box) -> Values:
        """σ or the reaction term on a box of cells."""
        array, names = self.layout.arrays[name], self.layout.names_in(name)
        values = self._gather(array, cells, lambda index: array.read(self.path, index)[0])
        return packed(values, names) if names else values

    def map_tiles(
        self,
        name: str,
        function: Callable[..., Any],
        stages: Sequence[Stage],
        mapper: Mapper | None,
    ) -> list[Any]:
        """`function(store, tiles)` for each layer of tiles, of which it may read these stages."""
        tiles, elements = self.layout.tiles, self.layout.elements_on
        layers = [tiles.along(0, k, k + 1) for k in range(tiles.shape[0])]
        if mapper is None:
            return [function(self, layer) for layer in layers]
        pins = (self.pin.only(stages, elements(layer)) for layer in layers)
        stores = (replace(self, digests=pin) for pin in pins)
        return mapper(name, function, zip(stores, layers, strict=True))

    def read(self, name: str, elements: Box) -> NDArray[Any]:
        """A per-element array on a box of elements, with zeros outside the domain."""
        return self._gather(self.layout.arrays[name], elements, partial(self.read_tile, name))

    def _gather(self, array: Array, box: Box, read_chunk: Callable[[Index], Values]) -> Values:
        out = np.zeros((*box.shape, *array.shape[len(array.chunk) :]), array.dtype)
        for inside, part in Lattice(array.bounds, self.layout.scheme.grid.wraps).pieces(box):
            for index in array.chunks_in(inside).indices():
                _copy_overlap(read_chunk(index), array.box(index), out[part.within(box)], inside)
        return out

    def read_tile(self, name: str, tile: Index) -> NDArray[Any]:
        stage = _STAGE_OF[name]
        with _naming(tile):
            record = self._record(stage, tile)
            if self.digests and record[:DIGEST_WORDS].tobytes() != self.digests.of(stage, tile):
                raise DamageError(f"{name} was computed for another σ")
            values, checksum = self.layout.arrays[name].read(self.path, tile)
            if checksum != record[DIGEST_WORDS + stage.arrays.index(name)]:
                raise DamageError(f"{name} is not the chunk that its record names")
        return values

    def read_interiors(self, elements: Box) -> dict[Index, Values]:
        """The values inside singular elements, for those columns of a box that have any."""
        checksums = self.layout.arrays["interior_checksums"]
        lattice = self.layout.scheme.lattice
        elements = lattice.clip(elements)
        expected = self.read("interior_checksums", elements)
        found = {}
        for place in np.argwhere(expected != NO_INTERIORS):
            owner = tuple(lattice.wrapped(place + elements.lo).tolist())
            with _naming(checksums.chunks_in(Box.at(owner)).lo):
                values, checksum = self.layout.arrays["interiors"].read(self.path, owner)
                if checksum != expected[*place]:
                    raise DamageError(f"the interiors of element {owner} are out of date")
            found[tuple((place + elements.lo).tolist())] = values[(0,) * len(owner)]
        return found

    def check_tile(self, stage: Stage, tile: Index) -> None:
        """Read all that a task wrote. Raises `DamageError` unless it holds."""
        for name in stage.arrays:
            self.read_tile(name, tile)
        if stage == BASIS:
            self.read_interiors(self.layout.elements_of(tile))

    def holds(self, stage: Stage, tile: Index, digest: bytes) -> bool:
        """Whether a task with this digest has already written all its chunks."""
        try:
            self.check_tile(stage, tile)
            return self._record(stage, tile)[:DIGEST_WORDS].tobytes() == digest
        except DamageError:
            return False

    def write_interiors(self, tile: Index, interiors: dict[Index, Values]) -> NDArray[np.int64]:
        """Write a tile's `interiors` chunks, and return its `interior_checksums`."""
        box, array = self.layout.elements_of(tile), self.layout.arrays["interiors"]
        checksums = np.full(box.shape, NO_INTERIORS)
        if interiors:
            self.check_build()
        for owner, values in interiors.items():
            checksums[box.local(owner)] = array.write(self.path, owner, values)
        return checksums

    def write_tile(self, stage: Stage, tile: Index, digest: bytes, *values: NDArray[Any]) -> None:
        """Write a task's chunks and then its record, which is what makes them count."""
        self.check_build()
        record = np.zeros(2 * DIGEST_WORDS, "<u4")
        record[:DIGEST_WORDS] = np.frombuffer(digest, "<u4")
        for k, (name, chunk) in enumerate(zip(stage.arrays, values, strict=True)):
            record[DIGEST_WORDS + k] = self.layout.arrays[name].write(self.path, tile, chunk)
        self.layout.arrays["records"].write(self.path, (stage.number, *tile), record)

    def _record(self, stage: Stage, tile: Index) -> NDArray[np.uint32]:
        return self.layout.arrays["records"].read(self.path, (stage.number, *tile))[0].ravel()

    def check_build(self) -> None:
        """Refuse the writes of a task that has outlived its build."""
        if self.build is None:
            return
        state = self.state()
        if (state.digest, state.draft) != (self.build, self.draft):
            raise StoreError(f"Another build has taken over the store {self.path}.")


class _StoredField(Field):
    """σ or the reaction term on a box of cells, read from the store's chunks when it is needed."""

    def __init__(self, store: Store, name: str, cells: Box, mapper: Mapper | None = None) -> None:
        self._store, self._name, self._cells, self.mapper = store, name, cells, mapper
        self.shape = cells.shape
        self.dtype = tensor_type(store.layout.names_in(name), store.layout.dtype)

    def __getitem__(self, index: Any) -> Values:
        store, (box, rest) = self._store, selection(index, self.shape)
        with store.explaining() if store.build else nullcontext():
            values = store.read_field(self._name, self._in_store(box))
            if store.build:  # a build changes the state before it changes any chunk
                state = read_state(store.path)
                if state.digest != store.build or not state.complete:
                    raise DamageError("a build has changed it since it was opened")
        return np.asarray(values[rest])

    def window(self, box: Box) -> "_StoredField":
        return _StoredField(self._store, self._name, self._in_store(box))

    def chunks(self) -> list[Box]:
        spans = zip(self._store.layout.arrays[self._name].cuts, *self._cells, strict=True)
        return aligned_blocks(
            [(0, *(k - lo for k in cuts if lo < k < hi), hi - lo) for cuts, lo, hi in spans]
        )

    def _in_store(self, box: Box) -> Box:
        return box.seen_from(tuple(-k for k in self._cells.lo))


@contextmanager
def _naming(tile: Index) -> Iterator[None]:
    try:
        yield
    except DamageError as error:
        raise DamageError(f"in tile {tile}, {error}") from None


def _copy_overlap(source: NDArray[Any], covers: Box, target: NDArray[Any], wanted: Box) -> None:
    both = covers & wanted
    target[both.within(wanted)] = source[both.within(covers)]


def failing_tiles(store: Store, tiles: Box) -> Iterator[tuple[Stage, Index, str]]:
    """Each stage and tile of a box whose record or chunks do not hold, and why."""
    for stage in STAGES:
        for tile in tiles.indices():
            try:
                store.check_tile(stage, tile)
            except DamageError as error:
                yield stage, tile, str(error)


def faults(store: Store) -> Iterator[str]:
    """All that is wrong with a store, one line each, and what is quick to find first."""
    try:
        state = read_state(store.path)
        if not state.complete:
            yield "its build is running or was broken off"
        digests = Digests(store.layout, store.whole_problem(), state.tiers)
        store = replace(store, digests=digests)
        if state.complete and state.digest != digests.whole:
            yield store.other_medium
    except DamageError as error:
        yield str(error)
    yield from description_faults(store)
    for _, _, reason in failing_tiles(store, store.layout.tiles):
        yield reason


def description_faults(store: Store) -> Iterator[str]:
    """The faults in the arrays' descriptions, one line each."""
    for name, array in store.layout.arrays.items():
        if not is_described(store.path, array):
            yield f"{name}/{METADATA} is missing or wrong"
