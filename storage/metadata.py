"""The store's `zarr.json` files: the root's parameters, the `state`, and each array's description.

The two groups carry a checksum. The descriptions are for other Zarr readers: signcem derives
shapes from the root's parameters, so damage to one cannot change an answer.
"""

import json
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..numerics.errors import StoreError
from ..numerics.fem.tiers import Tiers
from .chunks import Array, DamageError
from .digests import digest
from .filesystem import read_uncached, write_file, writing
from .layout import FORMAT_VERSION, Layout

FORMAT = "signcem"
METADATA = "zarr.json"
STATE = "state"
_READING = 2  # how the command line reads files. Stores of version 0.1 lack the attribute
_LATER_FINDINGS = ("lossy_share", "insulating_share")  # both 0 in a store of format version 1


@dataclass(frozen=True)
class State:
    """What changes between builds: the digest of σ, and the diagnosis of a complete one."""

    digest: str
    diagnosis: dict[str, Any] | None = None
    model: dict[str, Any] | None = None  # the model problem that σ is, whose source is the default
    tiers: Tiers = field(default_factory=Tiers)  # the basis is that of the softened problem
    draft: bool = False  # some tiles may be a draft's, as in `Store`

    @property
    def complete(self) -> bool:
        return self.diagnosis is not None


def write_root(root: Path, layout: Layout, *, old_reading: bool = False) -> None:
    cuts = [list(row) for row in layout.scheme.cuts]
    reading = {} if old_reading else {"reading": _READING}
    _write_group(root, {"cuts": cuts, **reading, **layout.parameters()}, layout.version)


def read_root(root: Path) -> Layout:
    if not is_store(root):
        if not root.exists():
            raise StoreError(f"There is no store at {root}. Check the path, or build one first.")
        raise StoreError(f"{root} is not a signcem store. Check the path.")
    version = _attributes(root).get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StoreError(
            f"The store {root} has format version {version}, and this signcem reads up to "
            f"version {FORMAT_VERSION}. Upgrade signcem."
        )
    try:
        attributes = _checked_attributes(root)
        if _is_state(attributes):
            raise DamageError(f"{root / METADATA} belongs to another group")
        return Layout.from_parameters(attributes)
    except DamageError as error:
        raise StoreError(
            f"The store {root} has lost its parameters: {error}. Restore that file from a copy, "
            "or build the store anew with overwrite."
        ) from None


def predates_scans(root: Path) -> bool:
    """Whether this store is from before the command line followed a file's axes and cell size."""
    attributes = _attributes(root)
    return "cuts" in attributes and "reading" not in attributes


def write_state(root: Path, state: State, version: int) -> None:
    with writing(root / STATE):
        (root / STATE).mkdir(exist_ok=True)
    attributes = asdict(state)
    for optional in ("tiers", "draft"):
        if not getattr(state, optional):
            del attributes[optional]
    if version == 1 and state.complete:  # its readers refuse keys that they do not know
        for key in _LATER_FINDINGS:
            attributes["diagnosis"]["survey"].pop(key, None)
    _write_group(root / STATE, attributes, version)


def read_state(root: Path) -> State:
    attributes = _checked_attributes(root / STATE)
    if not _is_state(attributes):
        raise DamageError(f"{STATE}/{METADATA} belongs to another group")
    tiers = Tiers.from_dict(attributes["tiers"]) if "tiers" in attributes else Tiers()
    draft = attributes.get("draft", False)
    return State(attributes["digest"], attributes["diagnosis"], attributes["model"], tiers, draft)


def is_store(root: Path) -> bool:
    """Whether signcem made this folder. Either group says so, so one may be lost."""
    own = _attributes(root)
    is_root = own.get("format") == FORMAT and not _is_state(own)
    return is_root or _is_state(_attributes(root / STATE))


def _is_state(attributes: dict[str, Any]) -> bool:
    return attributes.get("format") == FORMAT and "diagnosis" in attributes


def _write_group(folder: Path, attributes: dict[str, Any], version: int) -> None:
    attributes = {"format": FORMAT, "format_version": version, **attributes}
    text = json.dumps(_group({**attributes, "checksum": _checksum(attributes)}), indent=1)
    write_file(folder / METADATA, text.encode())


def _group(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _checksum(attributes: dict[str, Any]) -> str:
    text = json.dumps(attributes, sort_keys=True, separators=(",", ":"))
    return digest(text.encode(), digits=64)


def _document(folder: Path) -> dict[str, Any]:
    try:
        document = json.loads(read_uncached(folder / METADATA))
    except PermissionError as error:
        raise StoreError(
            f"Cannot read {error.filename}: {error.strerror}. Check the store's permissions."
        ) from error
    except (OSError, ValueError):
        return {}
    return document if isinstance(document, dict) else {}


def _attributes(folder: Path) -> dict[str, Any]:
    attributes = _document(folder).get("attributes")
    return attributes if isinstance(attributes, dict) else {}


def _checked_attributes(folder: Path) -> dict[str, Any]:
    attributes = _attributes(folder)
    intact = _group(attributes).items() <= _document(folder).items()
    if not intact or attributes.pop("checksum", None) != _checksum(attributes):
        raise DamageError(f"{folder / METADATA} is missing or fails its checksum")
    return attributes


def describe(root: Path, array: Array) -> None:
    """Create the array, or restore its description, leaving its chunks alone."""
    if not is_described(root, array):
        with writing(root / array.name):
            (root / array.name).mkdir(exist_ok=True)
        write_file(root / array.name / METADATA, _description(array))


def is_described(root: Path, array: Array) -> bool:
    try:
        found = _meaning(read_uncached(root / array.name / METADATA))
    except (OSError, ValueError, TypeError):
        return False
    return found == _meaning(_description(array))


def _meaning(text: bytes) -> dict[str, object]:
    """A description with its empty entries, which only some versions of zarr-python write."""
    return {"attributes": {}, "storage_transformers": [], **json.loads(text)}


@lru_cache(maxsize=64)
def _description(array: Array) -> bytes:
    import zarr
    from zarr.codecs import Crc32cCodec

    files: dict[str, Any] = {}
    zarr.create_array(
        files,
        shape=array.shape,
        chunks=array.chunk_shape,
        dtype=array.dtype,
        fill_value=array.fill,
        dimension_names=array.dimensions,
        compressors=Crc32cCodec(),
        chunk_key_encoding={"name": "default", "separator": "."},
    )
    return bytes(files[METADATA].to_bytes())
