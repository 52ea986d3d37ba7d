"""One label per pixel from an image's channels or palette."""

import numpy as np

from ....numerics.errors import InputError
from .stored import Loaded, Values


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
