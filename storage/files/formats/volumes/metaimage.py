"""MetaImage, as ITK's MetaIO defines it. It lists axes fastest first; channels run faster still."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..lengths import cell_size
from ..stored import Calibration, Geometry, Hints, Stored
from .header import Fields, data_files, header_lines, lengths, look_up, name_axes
from .payload import Encoding, Payload

_WHOLE = {"char": 1, "short": 2, "int": 4, "long": 4, "long_long": 8}  # bytes, on every platform
_TYPES = {
    "met_float": "f4",
    "met_double": "f8",
    **{f"met_{name}": f"i{size}" for name, size in _WHOLE.items()},
    **{f"met_u{name}": f"u{size}" for name, size in _WHOLE.items()},
}


@contextmanager
def open_metaimage(path: Path, hints: Hints) -> Iterator[Stored]:
    with path.open("rb") as file:
        fields, lines = Fields(), header_lines(file)
        for line in lines:
            name, _, value = line.partition("=" if "=" in line else ":")
            fields.add(name, value)
            if "elementdatafile" in fields:
                break
        sizes, skipped = lengths(fields["dimsize"]), int(fields.get("headersize", 0))
        if int(fields["ndims"]) != len(sizes):
            raise ValueError(f"its header gives {len(sizes)} sizes for {fields['ndims']} axes")
        files: tuple[Path, ...]
        if fields["elementdatafile"].upper() == "LOCAL":
            files, start = (path,), file.tell()
        else:
            files, start = data_files(path, fields["elementdatafile"], lines, sizes[-1]), 0
    channels = lengths(fields.get("elementnumberofchannels", "1"))[0]
    order = ">" if _holds(fields, "binarydatabyteordermsb", "elementbyteordermsb") else "<"
    code = look_up(_TYPES, fields["elementtype"].upper().removesuffix("_ARRAY"), "type")
    calibration = Calibration(
        float(fields.get("elementtointensityfunctionslope", 1)) or 1.0,
        float(fields.get("elementtointensityfunctionoffset", 0)),
    )
    yield (
        Payload(
            files,
            sizes[::-1] + (channels,) * (channels > 1),
            np.dtype(order + code),
            encoding := _encoding(fields),
            start=skipped if skipped > 0 else start,
            skipped_bytes=min(skipped, 0) if encoding == "raw" else 0,
        )
        .stored(_geometry(fields, len(sizes), channels > 1))
        .calibrated(calibration)
    )


def _first(fields: Fields, *synonyms: str) -> str:
    return next((fields[name] for name in synonyms if name in fields), "")


def _holds(fields: Fields, *synonyms: str) -> bool:
    return _first(fields, *synonyms).startswith(("T", "t", "1"))


def _encoding(fields: Fields) -> Encoding:
    if "binarydata" in fields and not _holds(fields, "binarydata"):
        return "text"
    return "zlib" if _holds(fields, "compresseddata") else "raw"


def _geometry(fields: Fields, count: int, has_channels: bool) -> Geometry:
    matrix = _first(fields, "transformmatrix", "rotation", "orientation").split()
    directions = np.array(matrix, float).reshape(count, count) if matrix else np.eye(count)
    axes = name_axes(directions)[::-1] + "c" * has_channels
    sizes = _first(fields, "elementspacing", "elementsize").replace(",", ".").split()[:count]
    if not sizes:
        return Geometry(axes)
    if len(sizes) != count:
        raise ValueError(f"its header gives {len(sizes)} spacings for {count} axes")
    spacing = [
        cell_size(float(size)) if axis in "xyz" else None
        for axis, size in zip(axes, sizes[::-1] + [""] * has_channels, strict=True)
    ]
    return Geometry(axes, tuple(spacing), fields.get("distanceunits", "").strip("?") or None)
