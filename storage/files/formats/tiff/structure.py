"""Whether a TIFF file is whole, judged by its own offsets and counts.

tifffile leaves out the pages that it cannot reach and pads a short strip with zeros. It only logs
that, and a log can be silenced.
"""

import json
import struct
from math import prod
from typing import Any

from .....numerics.errors import InputError

# Cameras' private tags often point nowhere, in files that are whole. GeoTIFF's and GDAL's count.
_FIRST_PRIVATE_TAG = 32768
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)
_UNCOMPRESSED = 1


def _cut(cause: str) -> InputError:
    return InputError(f"it is damaged or cut short: {cause}. Copy or save it again.")


def check_directories(file: Any) -> None:
    """Refuse a file unless its chain of pages ends, and holds all its tags, inside the file."""
    from tifffile import TIFF

    handle, layout = file.filehandle, file.tiff
    item_sizes = {kind: struct.calcsize(f"<{code}") for kind, code in TIFF.DATA_FORMATS.items()}
    number = layout.offsetformat[1:]
    seen: set[int] = set()

    def read(start: int, size: int) -> bytes:
        if start + size > handle.size:
            raise _cut(f"the file ends before the tags of page {max(len(seen), 1)} do")
        handle.seek(start)
        return bytes(handle.read(size))

    link = 8 if file.is_bigtiff else 4
    while offset := struct.unpack(layout.offsetformat, read(link, layout.offsetsize))[0]:
        if offset in seen:
            raise _cut("its pages run in a circle")
        seen.add(offset)
        (count,) = struct.unpack(layout.tagnoformat, read(offset, layout.tagnosize))
        tags = read(offset + layout.tagnosize, count * layout.tagsize)
        for code, kind, items, place in struct.iter_unpack(f"{file.byteorder}HH2{number}", tags):
            size = items * item_sizes.get(kind, 0)
            if size > layout.offsetsize and (code < _FIRST_PRIVATE_TAG or code in _GEO_TAGS):
                read(place + size, 0)
        link = offset + layout.tagnosize + len(tags)
    if not seen:
        raise _cut("it has no pages")


def check_counts(file: Any) -> None:
    """Refuse a file with fewer images than ImageJ's or tifffile's description declares."""
    first = file.pages.first
    if file.is_imagej and not file.is_ome:
        fields = file.imagej_metadata
        channels = fields.get("channels", 1) if first.samplesperpixel == 1 else 1
        declared = channels * fields.get("slices", 1) * fields.get("frames", 1)
        if not {"channels", "slices", "frames"} & set(fields):
            declared = fields.get("images", 1)
    elif (first.shaped_description or "").startswith("{"):
        declared, rest = divmod(prod(json.loads(first.shaped_description)["shape"]), first.size)
        if rest:  # another program resized the image, and kept the description
            return
    else:
        return
    # A large stack has one page, which the other images follow.
    held = len(file.pages)
    if held == 1 and first.is_final:
        held = (file.filehandle.size - first.dataoffsets[0]) // first.nbytes
    if held < declared:
        raise _cut(f"it declares {declared} images, and holds {held}")


def check_run(series: Any) -> None:
    """Refuse a series whose pixels, which lie in one run, do not end inside the file."""
    if series.dataoffset + series.nbytes > series.keyframe.parent.filehandle.size:
        raise _cut("the file ends before its pixels do")


def check_pages(pages: list[Any]) -> None:
    """Refuse pages that are missing, or whose strips or tiles are not all inside their file."""
    for number, page in enumerate(pages, 1):
        if page is None:
            raise _cut(f"image {number} of the {len(pages)} that it declares is missing")
        key, size = page.keyframe, page.parent.filehandle.size
        parts = list(zip(page.dataoffsets, page.databytecounts, strict=False))
        is_sparse = key.is_geotiff or "GDAL_NODATA" in key.tags  # GDAL may omit an empty tile
        if len(parts) < prod(key.chunked) or not (is_sparse or all(map(all, parts))):
            raise _cut(f"page {number} lacks some of its pixels")
        if any(start + length > size for start, length in parts):
            # Some writers count a whole strip for the last rows.
            held = sum(max(0, min(length, size - start)) for start, length in parts)
            if key.compression != _UNCOMPRESSED or key.is_tiled or held < key.nbytes:
                raise _cut(f"the file ends before the pixels of page {number} do")
