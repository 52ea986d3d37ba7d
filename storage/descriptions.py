"""Each array's `zarr.json`, which lets any Zarr reader open the store.

signcem itself derives shapes from the root's parameters, so damage here cannot change an answer.
"""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from .chunks import Array
from .filesystem import read_uncached, write_file, writing
from .metadata import METADATA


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
    """Versions of zarr-python differ in which empty entries they write."""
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
