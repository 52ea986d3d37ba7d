"""The one store of unfinished work beside the basis: named sets of arrays in a folder.

It keeps a spectrum's runs, a checkpoint's iterates and a study's rows. Each set is a .npz file,
which carries checksums and is replaced in one step. What is missing or damaged is computed again,
and two runs that write one name write the same numbers.
"""

import json
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..numerics.arrays import Values
from ..numerics.errors import StoreError
from .digests import digest
from .filesystem import PARTIAL, atomic, open_uncached, read_uncached, write_file, writing
from .store import StorePath, store_path

_VERSION = 1

_PREFIX = "signcem_"


@dataclass(frozen=True)
class Archive:
    """Named sets of arrays in the subfolder `medium` of `root`. With no root it keeps nothing."""

    root: Path | None
    medium: str = ""

    @classmethod
    def open(cls, path: StorePath, kind: str, medium: str) -> "Archive":
        """Open an archive of a kind, creating it if need be. A folder of another is refused."""
        root = store_path(path)
        marker = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {f"signcem_{kind}": _VERSION},
        }
        with writing(root):
            if root.is_file() or any(file.suffix != PARTIAL for file in root.glob("*")):
                _check_marker(root, kind)
            else:
                root.mkdir(parents=True, exist_ok=True)
                write_file(root / "zarr.json", json.dumps(marker).encode())
            (root / medium).mkdir(exist_ok=True)
        return cls(root, medium)

    def names(self, prefix: str) -> list[str]:
        files = (self.root / self.medium).glob(f"{prefix}*.npz") if self.root else ()
        return sorted(file.stem for file in files)

    def read(self, name: str, *keys: str) -> list[Values] | None:
        """The arrays `keys` of a set, or None if it is missing or damaged."""
        with suppress(OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
            if self.root:
                with (
                    open_uncached(self._file(self.root, name)) as stream,
                    np.load(stream) as arrays,
                ):
                    return [arrays[key] for key in keys]
        return None

    def write(self, name: str, arrays: dict[str, Any]) -> None:
        if self.root:
            file = self._file(self.root, name)
            with writing(file), atomic(file) as partial, partial.open("wb") as stream:
                np.savez(stream, **arrays)

    def _file(self, root: Path, name: str) -> Path:
        return root / self.medium / f"{name}.npz"


def name_of(*parts: object) -> str:
    """A name that follows from the contents of arrays, and from the `repr` of anything else.

    Pass only arrays and built-in values: the `repr` of a class changes when it is renamed.
    """
    pieces: list[bytes | memoryview] = []
    for part in parts:
        if isinstance(part, np.ndarray):
            pieces.append(np.ascontiguousarray(part).data)
            part = part.shape, part.dtype.str
        pieces.append(repr(part).encode())
    return digest(*pieces)


def _check_marker(root: Path, kind: str) -> None:
    version = None
    with suppress(OSError, ValueError, KeyError, TypeError):
        version = json.loads(read_uncached(root / "zarr.json"))["attributes"][f"signcem_{kind}"]
    if version is None:
        raise StoreError(f"{root} exists, and is not the store of a {kind}. Choose another path.")
    if version != _VERSION:
        raise StoreError(f"{root} has format {version}, from a later signcem. Upgrade signcem.")


@dataclass(frozen=True)
class Inventory:
    """The files of an archive, for all its media."""

    root: Path
    kind: str  # such as "spectrum"
    version: int
    files: list[Path]

    def damaged(self) -> list[Path]:
        return [file for file in self.files if not _is_sound(file)]


def inventory(path: StorePath) -> Inventory | None:
    """List the archive at a path, or return None if the folder is no archive."""
    root = store_path(path)
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        for key, version in json.loads((root / "zarr.json").read_bytes())["attributes"].items():
            if key.startswith(_PREFIX):
                files = sorted(root.glob("*/*.npz"))
                return Inventory(root, key.removeprefix(_PREFIX), version, files)
    return None


def _is_sound(file: Path) -> bool:
    with (
        suppress(OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile),
        zipfile.ZipFile(file) as arrays,
    ):
        return arrays.testzip() is None
    return False
