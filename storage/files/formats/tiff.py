"""TIFF images and stacks, with the axes and voxel size that OME and ImageJ record.

Resolution tags alone are for printing, and give no size.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ....numerics.arrays import Index, Slices
from ....numerics.errors import InputError
from .lengths import measured, unit_symbol
from .limits import check_size
from .png import from_channels, from_palette
from .stored import Geometry, Hints, Loaded, Stored, Values, choose

_LOST_DATA = re.compile(
    r"invalid (page offset|offset to)|corrupted (tag list|file)|failed to (read|reshape)|"
    r"series is missing|[Mm]issing data (are|offset)|incorrect Strip|segments, got"
)

_LETTERS = {"X": "x", "Y": "y", "Z": "z", "C": "c", "E": "c", "S": "c", "T": "t", "H": "t"}
_NO_RESOLUTION_UNIT = 1

_Sizes = dict[str, tuple[Any, str | None]]  # a size and its unit by axis


@contextmanager
def open_tiff(path: Path, hints: Hints) -> Iterator[Stored]:
    import tifffile

    with _refusing_lost_data(), tifffile.TiffFile(path) as file:
        parts = _choose_series(file.series, hints.key)
        shape = _shape(parts[0])

        def load(window: Slices) -> Loaded:
            if len(parts) == 1:
                whole = _labels(parts[0], _pixels(parts[0]))
            else:
                whole = _labels(parts[0], np.stack([_pixels(part) for part in parts]))
            return whole.changed(lambda values: values[window])

        first = parts[0]
        codes = first.axes.replace("S", "") if _has_channels(first) else first.axes
        geometry = _tiff_geometry(file, first, codes)
        if len(parts) > 1:
            spacing = geometry.spacing and (None, *geometry.spacing)
            stacked = Geometry(geometry.axes and f"?{geometry.axes}", spacing, geometry.unit)
            yield Stored((len(parts), *shape), load, geometry=stacked)
        elif _is_plain(first):
            yield Stored(shape, lambda window: _map(path, first, window), True, geometry)
        else:
            image = Stored(shape, load, geometry=geometry)
            yield _planes(first, image) if _may_be_planes(first) else image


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
    return Stored(planes.shape, lambda window: Loaded(planes[window], "grey"), in_colour=image)


def _choose_series(series: list[Any], key: str | None) -> list[Any]:
    """One series, or all of them where a stack was written one slice at a time."""
    slices_alike = len({(part.shape, part.dtype) for part in series}) == 1
    if key is None and slices_alike and all(len(part) == 1 for part in series):
        return series
    return [series[int(choose({str(i): _shape(part) for i, part in enumerate(series)}, key))]]


def _has_channels(series: Any) -> bool:
    """Whether the samples are channels. tifffile stores any axis of 3 or 4 as samples."""
    samples = series.keyframe.samplesperpixel
    return "S" in series.axes and 1 < samples <= 4 and series.dtype in (np.uint8, np.uint16)


def _shape(series: Any) -> Index:
    channels = series.axes.index("S") if _has_channels(series) else None
    return tuple(length for axis, length in enumerate(series.shape) if axis != channels)


def _is_plain(series: Any) -> bool:
    """Whether the labels lie in the file uncompressed and in order."""
    is_palette = series.keyframe.colormap is not None
    return series.dataoffset is not None and not is_palette and not _has_channels(series)


def _map(path: Path, series: Any, window: Slices) -> Loaded:
    dtype = series.dtype.newbyteorder(series.parent.byteorder)
    return Loaded(np.memmap(path, dtype, "r", series.dataoffset, series.shape)[window], "grey")


def _pixels(series: Any) -> Values:
    """Decode a series, with its channels last."""
    pixels: Values = series.asarray()
    return np.moveaxis(pixels, series.axes.index("S"), -1) if _has_channels(series) else pixels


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


@contextmanager
def _refusing_lost_data() -> Iterator[None]:
    """Fail where tifffile only logs that it left out pages or filled them with zeros."""
    losses: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if lost := _LOST_DATA.search(record.getMessage()):
            losses.append(record.getMessage())
        return not lost

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
        if losses:
            raise InputError(f"it is damaged or cut short ({losses[0]}). Copy or save it again.")


def _tiff_geometry(file: Any, series: Any, codes: str) -> Geometry:
    """The geometry of a series that is loaded with tifffile's axis `codes`."""
    if series.kind == "ome":
        sizes = _ome_sizes(file, series)
    elif file.is_imagej:
        sizes = _imagej_sizes(file.imagej_metadata, series.keyframe)
    elif "S" in codes or ("Q" in codes and not codes.endswith("YX")):
        return Geometry()  # tifffile made these names up for an array that had none
    else:
        sizes = {}
    axes = "".join(_LETTERS.get(code, "?") for code in codes)
    found = [sizes.get(axis.replace("?", "z"), (None, None)) for axis in axes]
    return measured(axes, [size for size, _ in found], [unit for _, unit in found])


def _ome_sizes(file: Any, series: Any) -> _Sizes:
    images = ElementTree.fromstring(file.ome_metadata).findall("{*}Image/{*}Pixels")
    if len(images) != len(file.series):  # tifffile leaves out images that have no pixels here
        images = [image for image in images if image.find("{*}TiffData") is not None]
    if len(images) != len(file.series):
        return {}
    pixels = images[file.series.index(series)]
    names = {axis: f"PhysicalSize{axis.upper()}" for axis in "xyz"}
    return {a: (pixels.get(name), pixels.get(f"{name}Unit", "µm")) for a, name in names.items()}


def _imagej_sizes(metadata: dict[str, Any], page: Any) -> _Sizes:
    """ImageJ's voxel size. It leaves out a spacing of 1, and gives print resolutions in inch."""
    unit = unit_symbol(str(metadata.get("unit", "")))
    for_print = unit == "in" if unit else page.resolutionunit != _NO_RESOLUTION_UNIT
    if "spacing" not in metadata and (for_print or unit is None):
        return {}
    across, down = (1, 1) if for_print and unit is None else page.resolution
    return {
        "x": (across and 1 / across, unit),
        "y": (down and 1 / down, metadata.get("yunit", unit)),
        "z": (metadata.get("spacing", 1), metadata.get("zunit", unit)),
    }
