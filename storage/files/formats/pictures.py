"""What TIFF and PNG say alike of a pixel's place: resolution, orientation and files beside them."""

import math
import re
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .lengths import cell_size

Sizes: TypeAlias = dict[str, tuple[Any, str | None]]
"""A cell's size and its unit, by the axis's letter."""

INCH = 25.4  # mm
_MOST_DPI = 4800
_DPI_ROUNDING = 0.06  # of a whole number that was stored per centimetre or metre
_EXIF_SIDES = {  # where the first row and the first column are shown
    2: ("top", "right"),
    3: ("bottom", "right"),
    4: ("bottom", "left"),
    5: ("left", "top"),
    6: ("right", "top"),
    7: ("right", "bottom"),
    8: ("left", "bottom"),
}


def resolution_sizes(across: float, down: float, millimetres: float | None) -> Sizes:
    """The size of pixels of which so many fit in a length, which None leaves unknown.

    Square pixels have none if the length is unknown, or if their resolution is one for printing.
    """
    if not (cell_size(across) and cell_size(down)):
        return {}
    if millimetres is None:
        return {} if across == down else {"x": (1 / across, None), "y": (1 / down, None)}
    dpi = [count * INCH / millimetres for count in (across, down)]
    if round(dpi[0]) == round(dpi[1]) and all(map(_is_for_print, dpi)):
        return {}
    length, unit = (1000 * millimetres, "µm") if dpi[0] > 10 * INCH else (millimetres, "mm")
    return {"x": (length / across, unit), "y": (length / down, unit)}


def _is_for_print(dpi: float) -> bool:
    """Whether it is a whole number of dots per inch, and no round metric one such as 254."""
    whole = round(dpi)
    return whole <= _MOST_DPI and abs(dpi - whole) < _DPI_ROUNDING and whole % 127 != 0


def oriented(axes: str, orientation: int) -> str:
    """The axes' letters, with x and y exchanged if the orientation shows rows as columns."""
    return axes.translate(str.maketrans("xy", "yx")) if 5 <= orientation <= 8 else axes


def orientation_notes(orientation: int) -> list[str]:
    """A note on an orientation that mirrors the image, which reading never does."""
    if orientation not in _EXIF_SIDES or orientation == 5:
        return []
    row, column = _EXIF_SIDES[orientation]
    return [
        f"has orientation {orientation}: viewers show its first row at the {row}, and its first "
        f"column at the {column}. Nothing is flipped here, so both lie at 0."
    ]


def world_sizes(path: Path) -> Sizes:
    """The size of a pixel by the world file of a map, such as `a.tfw` beside `a.tif`."""
    short = path.suffix[:2] + path.suffix[-1:]
    for suffix in (f"{short}w", f"{short}W", f"{path.suffix}w", ".wld"):
        if (world := path.with_suffix(suffix)).is_file():
            numbers = world.read_text("utf-8-sig").replace(",", ".").split()
            across, down = np.array(numbers[:4], float).reshape(2, 2)
            return {"x": (math.hypot(*across), None), "y": (math.hypot(*down), None)}
    return {}


def sidecar_notes(path: Path) -> list[str]:
    """A note on what GDAL keeps beside an image, since that is not read."""
    sidecar = path.with_name(f"{path.name}.aux.xml")
    text = sidecar.read_text(errors="replace") if sidecar.is_file() else ""
    found = ", ".join(sorted(set(re.findall(r"<(NoDataValue|Scale|Offset|GeoTransform)\b", text))))
    return [f"has {found} in {sidecar.name}, which is not read."] if found else []
