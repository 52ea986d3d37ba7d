"""An answer as a Zarr group, which several processes write by chunk and xarray opens.

Arrays are written in a draft inside the folder, and moved up once all their chunks are there. The
group's metadata come last, so a killed run leaves the earlier answer or none. A missing chunk
reads as NaN, and a damaged one fails its checksum.
"""

import json
import math
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.arrays import Index, Values
from ...numerics.errors import InputError, SigncemError, StoreError
from ...numerics.grids.grid import Grid
from ..filesystem import atomic, read_uncached

ZARR = ".zarr"

_METADATA, _MARK, _DRAFT = "zarr.json", "signcem_answer", ".signcem-draft-"
_ARRAY = re.compile(r"u|term\d+|sigma(_[xyz]{2})?|reaction|flux|[xyz](_cell)?")
_IN_ARRAY = re.compile(r"zarr\.json|c(\.\d+)+")
_CHUNK = 2**20  # values


def is_zarr(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ZARR


def check_answer_folder(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that is not a new or empty .zarr folder, or an earlier answer.

    The result is absolute, so that it holds on a worker too.
    """
    if not is_zarr(path):
        raise InputError(
            f"out must name a {ZARR} folder, not {path!r}. For other formats, use Solution.save."
        )
    root = Path(path).expanduser().absolute()
    try:
        if not root.parent.is_dir():
            raise InputError(f"the folder {root.parent} does not exist. Create it first.")
        if os.path.lexists(root) and not root.is_dir():
            raise InputError("it is a file, and a Zarr group is a folder. Choose another path.")
        if root.is_dir() and (stranger := next(_strangers(root), None)):
            raise InputError(
                f"it holds {stranger.relative_to(root)}, which is no part of an answer that "
                "signcem wrote. Choose another path, or delete the folder yourself."
            )
        tempfile.TemporaryFile(dir=root if root.is_dir() else root.parent).close()
    except InputError as error:
        raise InputError(f"Cannot write {path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    return root


def _strangers(root: Path) -> Iterator[Path]:
    """What a folder holds that is neither an answer's nor left by a run that was killed."""
    entries = {entry for entry in root.iterdir() if not entry.name.startswith(_DRAFT)}
    is_killed = any(root.glob(f"{_DRAFT}*")) and root / _METADATA not in entries
    if not (record(root) or is_killed):
        yield from sorted(entries)
    for entry in sorted(entries - {root / _METADATA}):
        if entry.is_symlink() or not (entry.is_dir() and _ARRAY.fullmatch(entry.name)):
            yield entry
            continue
        yield from (file for file in entry.iterdir() if not _IN_ARRAY.fullmatch(file.name))
        if not _attributes(entry).get(_MARK):
            yield entry


def record(root: Path) -> dict[str, Any]:
    """What marks the answer in a folder, which is its `id`. Empty if there is none."""
    found = _attributes(root).get(_MARK)
    return found if isinstance(found, dict) else {}


def _attributes(node: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_uncached(node / _METADATA))["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def chunk_shape(shape: Index, largest: Index | None = None) -> Index:
    """A compact chunk of up to a million values, which nearly divides an array of this shape."""
    sides = list(largest or shape)
    while math.prod(sides) > _CHUNK:
        sides[sides.index(max(sides))] = math.ceil(max(sides) / 2)
    return tuple(math.ceil(n / math.ceil(n / side)) for n, side in zip(shape, sides, strict=True))


@dataclass(frozen=True)
class Target:
    """An array of a draft. It is small to send, and no two writers may touch one chunk."""

    folder: Path

    def __setitem__(self, index: Any, values: Values) -> None:
        import zarr

        if not _attributes(self.folder):
            raise SigncemError(
                f"Cannot write {self.folder.parents[1]}: a worker does not see it, or another run "
                "is writing it. Choose a folder that all machines share."
            )
        with _writing(self.folder.parents[1]):
            zarr.open_array(self.folder, mode="r+")[index] = values


@dataclass(frozen=True)
class AnswerArray:
    """An array of a finished answer, which is read on indexing."""

    root: Path
    id: str
    name: str
    shape: Index
    dtype: np.dtype[Any]

    def __getitem__(self, index: Any) -> Values:
        import zarr

        folder = self.root / self.name
        try:
            values = np.asarray(zarr.open_array(folder, mode="r")[index])
            fault = "lacks a chunk" if np.isnan(values).any() else ""
        except (OSError, ValueError) as error:
            fault = f"cannot be read ({error})"
        if record(self.root).get("id") != self.id:
            fault = "has been replaced or removed since this solution was written there"
        if fault:
            raise StoreError(f"{folder} {fault}. Solve again, with an out of its own.")
        return values


class Draft:
    """The arrays that are being written to a folder."""

    def __init__(self, root: Path, grid: Grid, kept: dict[str, Any]) -> None:
        token = secrets.token_hex(8)
        self.folder, self._grid = root / f"{_DRAFT}{token}", grid
        self.record = kept or {"id": token}
        self._counts: dict[str, int] = {}  # of each array's chunks

    def add(self, name: str, shape: Index, chunks: Index, dtype: np.dtype[Any]) -> Target:
        """Start an array on the nodes or on the cells, where it may have a last axis of vectors."""
        grid, dimensions = self._grid, []
        on_cells = shape[: grid.dim] == grid.shape
        for axis, h in enumerate(grid.spacing):
            letter = grid.axis_name(axis)
            dimensions.append(line := letter + "_cell" * on_cells)
            if line not in self._counts:
                places = (np.arange(shape[axis]) + 0.5 * on_cells) * h
                self._create(line, places.shape, places.shape, places.dtype, [line], axis=letter)
                Target(self.folder / line)[:] = places
        self._create(name, shape, chunks, dtype, [*dimensions, "component"][: len(shape)])
        return Target(self.folder / name)

    def _create(
        self,
        name: str,
        shape: Index,
        chunks: Index,
        dtype: np.dtype[Any],
        dimensions: list[str],
        axis: str = "",
    ) -> None:
        import zarr
        from zarr.codecs import Crc32cCodec

        zarr.create_array(
            self.folder / name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            fill_value=math.nan,
            compressors=[Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=dimensions,
            attributes={_MARK: 1, **({"axis": axis.upper()} if axis else {})},
            zarr_format=3,
        )
        self._counts[name] = math.prod(-(-n // c) for n, c in zip(shape, chunks, strict=True))

    def finish(self, *, keep: bool) -> None:
        """Put these arrays beside those of the folder, or in their place."""
        root = self.folder.parent
        for name, count in self._counts.items():
            found = sum(bool(_IN_ARRAY.fullmatch(f.name)) for f in (self.folder / name).iterdir())
            if found - 1 != count:
                raise SigncemError(
                    f"Cannot write {root}: only {found - 1:,} of the {count:,} chunks of {name} "
                    "arrived. Nothing was replaced. Choose a folder that all machines share."
                )
        check_answer_folder(root)
        (root / _METADATA).unlink(missing_ok=True)
        for old in _arrays(root):
            if not keep or old.name in self._counts:
                old.rename(self.folder / f"old-{old.name}")
        for name in self._counts:
            (self.folder / name).rename(root / name)
        members = {one.name: json.loads((one / _METADATA).read_bytes()) for one in _arrays(root)}
        group = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {_MARK: self.record},
            "consolidated_metadata": {
                "kind": "inline",
                "must_understand": False,
                "metadata": members,
            },
        }
        with atomic(root / _METADATA, f"{self.folder.name}.json") as partial:
            partial.write_text(json.dumps(group))


@contextmanager
def drafting(path: str | os.PathLike[str], grid: Grid, *, keep: bool = False) -> Iterator[Draft]:
    """Yield a draft that replaces the folder's answer if the block succeeds, or adds to it."""
    root = check_answer_folder(path)
    draft, is_new = Draft(root, grid, record(root) if keep else {}), not root.exists()
    with _writing(root):
        stale = list(root.glob(f"{_DRAFT}*"))
        draft.folder.mkdir(parents=True)
        try:
            for each in stale:
                shutil.rmtree(each) if each.is_dir() else each.unlink()
            yield draft
            draft.finish(keep=keep)
        finally:
            if record(root) or not _arrays(root):  # or else the draft shows whose those are
                shutil.rmtree(draft.folder, ignore_errors=True)
            if is_new:
                with suppress(OSError):
                    root.rmdir()  # if it is empty


def _arrays(root: Path) -> list[Path]:
    return sorted(entry for entry in root.iterdir() if _ARRAY.fullmatch(entry.name))


@contextmanager
def _writing(root: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SigncemError(
            f"Cannot write {root}: {error.strerror or error}. Check the folder and its free space."
        ) from error
