"""PNG images, and the colours of any image as labels."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....numerics.arrays import Slices
from ....numerics.errors import InputError
from .lengths import measured
from .pictures import orientation_notes, oriented, resolution_sizes, sidecar_notes, world_sizes
from .stored import Hints, Loaded, Stored, Values

_SIGNATURE_BYTES = 8
_CHECKSUM_BYTES = 4
_BIT_DEPTH_OFFSET = 24
_METRE = 1
_ORIENTATION_TAG = 274


@contextmanager
def open_png(path: Path, hints: Hints) -> Iterator[Stored]:
    from PIL.PngImagePlugin import PngImageFile

    # `Image.open` would impose Pillow's own size limit, which real scans exceed.
    with PngImageFile(path) as image:
        if image.n_frames > 1:
            raise InputError("it is an animation. Save one frame, or a stack as TIFF.")

        def load(window: Slices) -> Loaded:
            return _labels(path, image).changed(lambda whole: whole[window])

        yield _interpreted(Stored((image.height, image.width), load), path)


def _interpreted(stored: Stored, path: Path) -> Stored:
    """An image with the pixel size and orientation in its chunks, and notes on the rest."""
    from PIL.Image import Exif

    chunks, exif = _chunks(path, (b"pHYs", b"sCAL", b"pCAL", b"eXIf")), Exif()
    sizes = world_sizes(path)
    if not sizes and (scale := chunks.get(b"sCAL")):
        unit = "m" if scale[0] == _METRE else None
        sizes = {a: (size, unit) for a, size in zip("xy", scale[1:].split(b"\0"), strict=False)}
    if not sizes and b"pHYs" in chunks:
        across, down, unit_code = struct.unpack_from(">IIB", chunks[b"pHYs"])
        sizes = resolution_sizes(across, down, 1000 if unit_code == _METRE else None)
    exif.load(chunks.get(b"eXIf", b""))
    orientation = exif.get(_ORIENTATION_TAG, 1)
    notes = orientation_notes(orientation) + sidecar_notes(path)
    if b"pCAL" in chunks:
        notes.append("has a calibration of its grey levels (pCAL), which is not applied.")
    if sizes or orientation != 1:
        lengths, units = zip(*(sizes.get(axis, (None, None)) for axis in "yx"), strict=True)
        stored = replace(stored, geometry=measured(oriented("yx", orientation), lengths, units))
    return stored.noting(*notes)


def _chunks(path: Path, names: tuple[bytes, ...]) -> dict[bytes, bytes]:
    """The chunks with these names. Pillow's image keeps only some, and none after the pixels."""
    from PIL.PngImagePlugin import ChunkStream

    found = {}
    with path.open("rb") as file:
        file.seek(_SIGNATURE_BYTES)
        stream = ChunkStream(file)
        while (chunk := stream.read())[0] != b"IEND":
            name, start, length = chunk
            if name in names:
                found[name] = file.read(length)
            file.seek(start + length + _CHECKSUM_BYTES)
    return found


def _labels(path: Path, image: Any) -> Loaded:
    from PIL.PngImagePlugin import PngImageFile

    with PngImageFile(path) as copy:
        copy.verify()  # loading alone skips the checksums of the pixels
    if image.mode == "P":
        return from_palette(np.asarray(image), np.array(image.getpalette(), "u1").reshape(-1, 3))
    if len(image.getbands()) == 1:
        return Loaded(np.asarray(image), "grey")
    encoded = path.read_bytes()
    if encoded[_BIT_DEPTH_OFFSET] == 16:  # Pillow would keep only the high byte of each channel
        from imagecodecs import png_decode

        return from_channels(png_decode(encoded))
    return from_channels(np.asarray(image))


def from_channels(pixels: Values) -> Loaded:
    """Label pixels of shape (..., channels): grey and alpha, RGB or RGBA.

    An image that is grey throughout has its grey levels; any other has 0xRRGGBB.
    """
    has_alpha = pixels.shape[-1] in (2, 4)
    colours = pixels[..., :-1] if has_alpha else pixels
    if _is_grey(colours):
        image = Loaded(colours[..., 0], "grey")
    elif colours.dtype == np.uint8:
        image = Loaded(colours @ np.array([1 << 16, 1 << 8, 1], np.uint32), "colour")
    else:
        raise InputError("it is in colour with over 8 bits a channel. Save it as grey or 8-bit.")
    if has_alpha:
        _check_alpha(image.values, pixels[..., -1])
    return image


def from_palette(indices: Values, palette: Values) -> Loaded:
    """Label pixels that index a palette of shape (entries, 3).

    An image that is grey throughout has its grey levels; any other keeps its indices. So does
    one that shows two indices in the same grey, whose phases would otherwise merge.
    ImageJ's inverting table only changes the display, so the stored values are the grey levels.
    """
    if len(palette) == 256 and (palette == np.arange(255, -1, -1)[:, None]).all():
        return Loaded(indices, "grey", inverted=True)
    used = palette[np.unique(indices)]
    if _is_grey(used) and len(np.unique(used)) == len(used):
        return Loaded(palette[indices, 0], "grey", indices)
    return Loaded(indices, "palette")


def _is_grey(colours: Values) -> bool:
    return bool((colours == colours[..., :1]).all())


def _check_alpha(labels: Values, alpha: Values) -> None:
    """Refuse an image in which only alpha, which is dropped, tells two pixels apart."""
    if alpha.min() == alpha.max():
        return
    if len(np.unique(labels.astype(np.int64) << 16 | alpha)) > len(np.unique(labels)):
        raise InputError(
            "some of its pixels differ only in transparency. Save it on an opaque background."
        )
