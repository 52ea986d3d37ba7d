"""What a TIFF's tags say of its axes, its cells' size and the meaning of its numbers."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .....numerics.errors import InputError
from ..lengths import measured, unit_symbol
from ..pictures import (
    INCH,
    Sizes,
    orientation_notes,
    oriented,
    resolution_sizes,
    sidecar_notes,
    world_sizes,
)
from ..stored import Calibration, Geometry, Stored, Values

_LETTERS = {"X": "x", "Y": "y", "Z": "z", "C": "c", "E": "c", "S": "c", "T": "t", "H": "t"}
_MILLIMETRES = {2: INCH, 3: 10.0, 4: 1.0, 5: 1e-3}  # by ResolutionUnit
_GEO_UNITS = {9001: "m", 9002: "ft", 9003: "US survey ft", 9036: "km"}
_GEOGRAPHIC = 2  # the GTModelTypeGeoKey of longitude and latitude
_METRES_PER_DEGREE = 111_195  # on a sphere of the Earth's mean radius

# ImageJ's calibration functions, by their number `cf`, of a stored number and c0, c1, ...
_IMAGEJ_LINE = 0
_IMAGEJ_NONE = 20
_IMAGEJ_CURVES: dict[int, Callable[[Values, list[float]], Any]] = {
    **dict.fromkeys(range(4), lambda x, c: np.polyval(c[::-1], x)),
    4: lambda x, c: c[0] * np.exp(c[1] * x),
    5: lambda x, c: c[0] * x ** c[1],
}


def tiff_geometry(path: Path, file: Any, series: Any, codes: str) -> Geometry:
    """The geometry of a series that is loaded with tifffile's axis `codes`."""
    page = series.keyframe
    if series.kind == "ome":
        sizes = _ome_sizes(file, series)
    elif file.is_imagej:
        sizes = _imagej_sizes(file.imagej_metadata, page)
    elif "Q" in codes and not codes.replace("S", "").endswith("YX"):
        return Geometry()  # tifffile made these names up for an array that had none
    else:
        sizes = {}
    if not any(sizes.get(axis, (None,))[0] for axis in "xy"):
        unit = _MILLIMETRES.get(page.resolutionunit)
        sizes |= (
            _map_sizes(page)
            or world_sizes(path)
            or _microscope_sizes(file)
            or resolution_sizes(*_resolution(page), unit)
        )
    if "S" in codes and series.kind != "ome" and not file.is_imagej:
        if not sizes:
            return Geometry()  # the samples may be any axis of an array
        codes = codes.replace("S", "Q")
    axes = "".join(_LETTERS.get(code, "?") for code in codes)
    found = [sizes.get(axis.replace("?", "z"), (None, None)) for axis in axes]
    axes = oriented(axes, page.tags.valueof("Orientation", 1))
    return measured(axes, [size for size, _ in found], [unit for _, unit in found])


def _resolution(page: Any) -> tuple[float, float]:
    """Pixels per unit along x and y. One tag alone holds for both; tifffile would put 1."""
    across, down = page.resolution
    has_x, has_y = ("XResolution" in page.tags), ("YResolution" in page.tags)
    return across if has_x else down, down if has_y else across


def _ome_sizes(file: Any, series: Any) -> Sizes:
    images = ElementTree.fromstring(file.ome_metadata).findall("{*}Image/{*}Pixels")
    if len(images) != len(file.series):  # tifffile leaves out images that have no pixels here
        images = [image for image in images if image.find("{*}TiffData") is not None]
    if len(images) != len(file.series):
        return {}
    pixels = images[file.series.index(series)]
    names = {axis: f"PhysicalSize{axis.upper()}" for axis in "xyz"}
    return {a: (pixels.get(name), pixels.get(f"{name}Unit", "µm")) for a, name in names.items()}


def _imagej_sizes(metadata: dict[str, Any], page: Any) -> Sizes:
    """ImageJ's voxel size. It leaves out a spacing of 1, and gives print resolutions in inch."""
    unit = unit_symbol(str(metadata.get("unit", "")))
    for_print = unit == "in" if unit else page.resolutionunit in _MILLIMETRES
    if "spacing" not in metadata and (for_print or unit is None):
        return {}
    across, down = _resolution(page)
    if for_print and unit is None:
        across, down = 1, across and down / across
    return {
        "x": (across and 1 / across, unit),
        "y": (down and 1 / down, metadata.get("yunit", unit)),
        "z": (metadata.get("spacing", 1), metadata.get("zunit", unit)),
    }


def _map_sizes(page: Any) -> Sizes:
    """GeoTIFF's pixel size. Degrees become metres at the latitude of the map's middle."""
    tags = page.tags
    if (matrix := tags.valueof("ModelTransformationTag")) is not None:
        rows = np.reshape(matrix, (4, 4))
        across, down = np.linalg.norm(rows[:2, :2], axis=0)
        latitude = rows[1] @ (page.imagewidth / 2, page.imagelength / 2, 0, 1)
    elif (scale := tags.valueof("ModelPixelScaleTag")) is not None:
        across, down = scale[:2]
        tie = np.ravel(tags.valueof("ModelTiepointTag", (0,) * 6))
        latitude = tie[4] - down * (page.imagelength / 2 - tie[1])
    else:
        return {}
    if _in_degrees(page):
        across *= math.cos(math.radians(latitude))
        return {"x": (across * _METRES_PER_DEGREE, "m"), "y": (down * _METRES_PER_DEGREE, "m")}
    unit = _GEO_UNITS.get((page.geotiff_tags or {}).get("ProjLinearUnitsGeoKey", 0))
    return {"x": (across, unit), "y": (down, unit)}


def _in_degrees(page: Any) -> bool:
    return bool((page.geotiff_tags or {}).get("GTModelTypeGeoKey") == _GEOGRAPHIC)


def _microscope_sizes(file: Any) -> Sizes:
    """The pixel size in the private tags of FEI's and Zeiss's electron microscopes."""
    if "PixelWidth" in (scan := (file.fei_metadata or {}).get("Scan", {})):
        return {"x": (scan["PixelWidth"], "m"), "y": (scan.get("PixelHeight"), "m")}
    if len(entry := (file.sem_metadata or {}).get("ap_image_pixel_size", ())) == 3:
        return dict.fromkeys("xy", entry[1:])
    return {}


def interpreted(stored: Stored, path: Path, file: Any, page: Any) -> Stored:
    """An array with the calibration that its file declares, and notes on what is not obeyed."""
    notes = orientation_notes(page.tags.valueof("Orientation", 1)) + sidecar_notes(path)
    if _in_degrees(page):
        notes.append("is a map in degrees. All its cells get the size of those in its middle.")
    if page.is_geotiff and page.samplesperpixel > 1 and len(stored.shape) > 2:
        notes.append("is a map with several bands, which are read as an axis. Crop to one of them.")
    if any(series.keyframe.is_mask for series in file.series):
        notes.append("has a mask of valid pixels, which is not applied.")
    calibration, fields = _gdal_calibration(page), file.imagej_metadata or {}
    function = fields.get("cf", _IMAGEJ_NONE)
    if function != _IMAGEJ_NONE and page.dtype.kind in "iu":  # ImageJ calibrates no floats
        terms = [float(fields[f"c{k}"]) for k in range(5) if f"c{k}" in fields]
        if function not in _IMAGEJ_CURVES or len(terms) < 2:
            notes.append(
                f"has ImageJ's calibration function {function}, which is not applied. To apply "
                "it, convert the image to 32-bit in ImageJ."
            )
        elif function == _IMAGEJ_LINE and not fields.get("zeroclip"):
            calibration = replace(calibration, offset=terms[0], scale=terms[1])
        else:
            curve, least = _IMAGEJ_CURVES[function], 0 if fields.get("zeroclip") else -math.inf
            calibration = replace(calibration, curve=lambda x: np.maximum(curve(x, terms), least))
    return stored.calibrated(calibration).noting(*notes)


def _gdal_calibration(page: Any) -> Calibration:
    """GDAL's no-data value, scale and offset. In colour they describe no one number."""
    if page.samplesperpixel > 2 and page.dtype == np.uint8:
        return Calibration()
    items = ElementTree.fromstring(page.tags.valueof("GDAL_METADATA", "<none/>"))

    def of_all_bands(role: str, default: float) -> float:
        found = [float(item.text or default) for item in items if item.get("role") == role]
        if len({*found, *[default] * (page.samplesperpixel - len(found))}) > 1:
            raise InputError(f"its bands differ in their {role}. Save one band alone.")
        return found[0] if found else default

    mark = page.tags.valueof("GDAL_NODATA", "").strip().replace(",", ".")
    missing = (float(mark),) if mark else ()
    return Calibration(of_all_bands("scale", 1), of_all_bands("offset", 0), missing)
