"""TIFF images and stacks: which pages make the array, and their pixels as labels."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .....numerics.arrays import Index, Slices
from .....numerics.errors import InputError
from ..limits import check_size
from ..png import from_channels, from_palette
from ..stored import Geometry, Hints, Loaded, Stored, Values, choose
from .metadata import interpreted, tiff_geometry
from .structure import check_counts, check_directories, check_pages, check_run

_MIN_IS_WHITE = 0


@contextmanager
def open_tiff(path: Path, hints: Hints) -> Iterator[Stored]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        check_directories(file)
        check_counts(file)
        parts = _choose_series(file.series, hints.key)
        first = parts[0]
        codes = first.axes.replace("S", "") if _has_channels(first) else first.axes
        if len(parts) == 1:
            stored = _one_series(first, tiff_geometry(path, file, first, codes))
        else:
            codes = "I" + codes[len(first) > 1 :]
            stored = _stack(parts, tiff_geometry(path, file, first, codes))
        if len({part.keyframe.photometric == _MIN_IS_WHITE for part in parts}) > 1:
            stored = stored.noting(
                "marks only some pages as showing 0 in white, as PuMA does. The labels are the "
                "stored values on every page."
            )
        yield interpreted(stored, path, file, first.keyframe)


def _choose_series(series: list[Any], key: str | None) -> list[Any]:
    """The series that make the array.

    tifffile splits a stack that was written one slice at a time, or whose pages differ in a tag.
    A key names the whole of a stack of the second kind.
    """
    slices_alike = len({(part.shape, part.dtype) for part in series}) == 1
    if key is None and slices_alike and all(len(part) == 1 for part in series):
        return series
    groups = defaultdict(list)
    for number, part in enumerate(series):
        groups[(_slice_shape(part), part.dtype) if _is_one_stack([part]) else number].append(part)
    stacks = {str(series.index(part)): parts for parts in groups.values() for part in parts}
    if key is None:
        stacks = {name: parts for name, parts in stacks.items() if series[int(name)] is parts[0]}
    return stacks[choose({name: _stack_shape(parts) for name, parts in stacks.items()}, key)]


def _is_one_stack(parts: list[Any]) -> bool:
    """Whether series differ in nothing but how their pages are encoded or shown."""
    return all(part.kind == "generic" for part in parts)


def _slice_shape(series: Any) -> Index:
    return _shape(series)[len(series) > 1 :]


def _stack_shape(parts: list[Any]) -> Index:
    if len(parts) == 1:
        return _shape(parts[0])
    return (sum(map(len, parts)), *_slice_shape(parts[0]))


def _one_series(series: Any, geometry: Geometry) -> Stored:
    shape = _shape(series)
    if series.dataoffset is not None:
        check_run(series)
    else:
        check_pages(list(series))
    if _is_grey(series) and series.dataoffset is not None:
        return Stored(shape, lambda window: _map(series, window), True, geometry)
    if _is_grey(series) and len(series) > 1 and shape[-2:] == series.keyframe.shape:
        return _by_page(list(series), shape, geometry)

    def load(window: Slices) -> Loaded:
        return _labels(series, _pixels(series, series)).changed(lambda whole: whole[window])

    image = Stored(shape, load, geometry=geometry)
    return _planes(series, image) if _may_be_planes(series) else image


def _stack(parts: list[Any], geometry: Geometry) -> Stored:
    """The pages of several series as one stack, in the file's order."""
    first, shape = parts[0], _stack_shape(parts)
    pages = [page for part in parts for page in part]
    check_pages(pages)
    if _is_one_stack(parts):
        pages.sort(key=lambda page: page.treeindex)
    is_planes = shape[-2:] == first.keyframe.shape and prod(shape[:-2]) == len(pages)
    if is_planes and all(map(_is_grey, parts)):
        return _by_page(pages, shape, geometry)

    def load(window: Slices) -> Loaded:
        sources = pages if _is_one_stack(parts) else parts
        pixels = np.stack([_pixels(first, source) for source in sources])
        return _labels(first, pixels).changed(lambda whole: whole[window])

    return Stored(shape, load, geometry=geometry)


def _by_page(pages: list[Any], shape: Index, geometry: Geometry) -> Stored:
    """Grey pages, of which only those in a window are decoded."""
    numbers = np.arange(len(pages)).reshape(shape[:-2])

    def load(window: Slices) -> Loaded:
        check_size(shape[-2:], sliceable=False)
        chosen = numbers[window[:-2]]
        sides = [len(range(n)[part]) for n, part in zip(shape[-2:], window[-2:], strict=True)]
        values = np.empty((*chosen.shape, *sides), pages[0].keyframe.dtype)
        for place, number in np.ndenumerate(chosen):
            page = pages[number]
            handle = page.parent.filehandle
            with handle if handle.closed else nullcontext():  # OME's other files are closed
                handle.open()
                values[place] = page.asarray()[window[-2:]]
        return Loaded(values, "grey")

    return Stored(shape, load, True, geometry)


def _may_be_planes(series: Any) -> bool:
    """Whether planar RGB or RGBA may be three or four slices, as tifffile stores those."""
    axes = [axis for axis, length in zip(series.axes, series.shape, strict=True) if length > 1]
    is_planar = axes == ["S", "Y", "X"] and series.keyframe.samplesperpixel > 2
    return series.kind == "shaped" and is_planar and _has_channels(series)


def _planes(series: Any, image: Stored) -> Stored:
    """The planes as slices, unless they are one opaque grey image."""
    check_size(series.shape, sliceable=False)
    planes = series.asarray().squeeze()
    if (planes[:3] == planes[0]).all() and (planes[3:] == np.iinfo(planes.dtype).max).all():
        return image
    geometry, spacing = Geometry(), image.geometry.spacing
    if spacing and any(spacing[-2:]):
        geometry = replace(image.geometry, axes=None, spacing=(None, *spacing[-2:]))
    return Stored(planes.shape, lambda w: Loaded(planes[w], "grey"), False, geometry, image)


def _has_channels(series: Any) -> bool:
    """Whether the samples are channels. tifffile stores any axis of 3 or 4 as samples."""
    samples = series.keyframe.samplesperpixel
    return "S" in series.axes and 1 < samples <= 4 and series.dtype in (np.uint8, np.uint16)


def _shape(series: Any) -> Index:
    channels = series.axes.index("S") if _has_channels(series) else None
    return tuple(length for axis, length in enumerate(series.shape) if axis != channels)


def _is_grey(series: Any) -> bool:
    """Whether each pixel's number is its label, whatever the other pixels are."""
    return series.keyframe.colormap is None and not _has_channels(series)


def _map(series: Any, window: Slices) -> Loaded:
    file = series.keyframe.parent
    dtype = series.dtype.newbyteorder(file.byteorder)
    whole = np.memmap(file.filehandle.path, dtype, "r", series.dataoffset, series.shape)
    return Loaded(whole[window], "grey")


def _pixels(series: Any, source: Any) -> Values:
    """Decode a series, or one of its pages, with the channels last."""
    pixels: Values = source.asarray()
    if not _has_channels(series):
        return pixels
    return np.moveaxis(pixels, series.axes.index("S") - len(series.axes), -1)


def _labels(series: Any, pixels: Values) -> Loaded:
    from tifffile import PHOTOMETRIC

    page = series.keyframe
    if _has_channels(series):
        if page.samplesperpixel > 2 and page.photometric != PHOTOMETRIC.RGB:
            raise InputError("its channels are not RGB. Save it as grey or RGB.")
        return from_channels(pixels)
    if page.photometric == PHOTOMETRIC.PALETTE and pixels.dtype == np.uint8:
        shift = 8 if page.colormap.max() > 255 else 0  # some writers ignore the 16-bit scale
        return from_palette(pixels, (page.colormap.T >> shift).astype(np.uint8))
    return Loaded(pixels, "grey")
