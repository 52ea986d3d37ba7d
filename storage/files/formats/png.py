"""PNG images, and the colours of any image as labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ....numerics.arrays import Slices
from ....numerics.errors import InputError
from .stored import Hints, Loaded, Stored, Values

_BIT_DEPTH_OFFSET = 24


@contextmanager
def open_png(path: Path, hints: Hints) -> Iterator[Stored]:
    from PIL.PngImagePlugin import PngImageFile

    # `Image.open` would impose Pillow's own size limit, which real scans exceed.
    with PngImageFile(path) as image:
        if image.n_frames > 1:
            raise InputError("it is an animation. Save one frame, or a stack as TIFF.")

        def load(window: Slices) -> Loaded:
            return _labels(path, image).changed(lambda whole: whole[window])

        yield Stored((image.height, image.width), load)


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
