"""NRRD, as https://teem.sourceforge.net/nrrd/format.html defines it. Its first axis is fastest."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .....numerics.arrays import Index
from ..lengths import cell_size, common_unit
from ..stored import Geometry, Hints, Stored
from .header import Fields, data_files, header_lines, lengths, look_up, name_axes
from .payload import Encoding, Payload

_SPELLINGS = {
    "i1": "signed char,int8,int8_t",
    "u1": "uchar,unsigned char,uint8,uint8_t",
    "i2": "short,short int,signed short,signed short int,int16,int16_t",
    "u2": "ushort,unsigned short,unsigned short int,uint16,uint16_t",
    "i4": "int,signed int,int32,int32_t",
    "u4": "uint,unsigned int,uint32,uint32_t",
    "i8": "longlong,long long,long long int,signed long long,signed long long int,int64,int64_t",
    "u8": "ulonglong,unsigned long long,unsigned long long int,uint64,uint64_t",
    "f4": "float",
    "f8": "double",
}
_TYPES = {name: code for code, names in _SPELLINGS.items() for name in names.split(",")}
_ENCODINGS: dict[str, Encoding] = {
    "raw": "raw",
    "txt": "text",
    "text": "text",
    "ascii": "text",
    "hex": "hex",
    "gz": "gzip",
    "gzip": "gzip",
    "bz2": "bzip2",
    "bzip2": "bzip2",
}
_SPACE = "?"  # an axis in space, until it has its letter
_KINDS = {"domain": _SPACE, "space": _SPACE, "???": _SPACE, "none": _SPACE, "time": "t"}
_QUOTED = r'"((?:\\.|[^"\\])*)"'


@contextmanager
def open_nrrd(path: Path, hints: Hints) -> Iterator[Stored]:
    with path.open("rb") as file:
        lines = header_lines(file)
        fields = _fields(lines)
        sizes = lengths(fields["sizes"])
        if int(fields["dimension"]) != len(sizes):
            raise ValueError(f"its header gives {len(sizes)} sizes for {fields['dimension']} axes")
        if "datafile" in fields:
            files, start = data_files(path, fields["datafile"], lines, sizes[-1]), 0
        else:
            files, start = (path,), file.tell()
    encoding = look_up(_ENCODINGS, fields["encoding"], "encoding")
    yield (
        Payload(
            files,
            sizes[::-1],
            _dtype(fields, encoding),
            encoding,
            start,
            skipped_lines=int(fields.get("lineskip", 0)),
            skipped_bytes=int(fields.get("byteskip", 0)),
        )
        .stored(_geometry(fields, sizes))
        .noting(*_notes(fields))
    )


def _fields(lines: Iterator[str]) -> Fields:
    """Read up to the blank line before the data, or up to a list of files."""
    if not next(lines, "").startswith("NRRD"):
        raise ValueError("it does not begin with NRRD")
    fields = Fields()
    for line in lines:
        if not line:
            break
        name, _, value = line.partition(":")
        if not line.startswith("#") and not value.startswith("="):  # := marks a user's own key
            fields.add(name, value)
        if re.fullmatch(r"LIST(\s+\d+)?", fields.get("datafile", "")):
            break
    return fields


def _dtype(fields: Fields, encoding: Encoding) -> np.dtype[Any]:
    dtype = np.dtype(look_up(_TYPES, fields["type"], "type"))
    if dtype.itemsize == 1 or encoding == "text":
        return dtype
    return np.dtype(look_up({"little": "<", "big": ">"}, fields["endian"], "endian") + dtype.char)


def _notes(fields: Fields) -> Iterator[str]:
    ends = [float(fields.get(name, "nan")) for name in ("oldmin", "oldmax")]
    if np.isfinite(ends).all() and fields["type"] not in ("float", "double"):
        yield (
            f"was quantised from values of {ends[0]:g} to {ends[1]:g}, and its whole numbers are "
            "read as stored. To restore the values, use Teem's unu unquantize."
        )
    has_size = fields.keys() & {"spacings", "spacedirections", "axismaxs"}
    if not has_size and re.search(r"\d", fields.get("thicknesses", "")):
        yield (
            f"gives thicknesses of {fields['thicknesses']}, but no spacings, which may differ. "
            "Give the side lengths with --extent (in Python, extent=)."
        )


def _spacings(fields: Fields, shape: Index) -> list[float]:
    """Each axis's spacing, or else its span over its cells. Nodes have one step fewer."""

    def numbers(name: str) -> list[float]:
        return [float(n) for n in _each(fields, name, len(shape)) or ["nan"] * len(shape)]

    centres = _each(fields, "centers" if "centers" in fields else "centerings", len(shape))
    nodes = [centre.lower() == "node" for centre in centres] or [False] * len(shape)
    spans = np.subtract(numbers("axismaxs"), numbers("axismins"))
    return [
        span / (length - node) if np.isnan(spacing) and length > node else spacing
        for spacing, span, length, node in zip(
            numbers("spacings"), spans, shape, nodes, strict=True
        )
    ]


def _each(fields: Fields, name: str, count: int, pattern: str = r"\S+") -> list[str]:
    """A field's entry for each axis, or none if the header lacks the field."""
    entries = re.findall(pattern, fields.get(name, ""))
    if entries and len(entries) != count:
        raise ValueError(f"its header gives {len(entries)} {name} for {count} axes")
    return entries


def _geometry(fields: Fields, shape: Index) -> Geometry:
    count = len(shape)

    def each(name: str, pattern: str = r"\S+") -> list[str]:
        return _each(fields, name, count, pattern)

    axes = [_KINDS.get(kind.lower(), "c") for kind in each("kinds")] or [_SPACE] * count
    if vectors := each("spacedirections", r"\([^)]*\)|\w+"):
        for axis, vector in enumerate(vectors):
            if axes[axis] == _SPACE and not vector.startswith("("):
                axes[axis] = "c"
    elif labels := [label.lower() for label in each("labels", _QUOTED)]:
        for axis, label in enumerate(labels):
            if axes[axis] == _SPACE and label in ("c", "channel", "t", "time"):
                axes[axis] = label[0]
    space = [axis for axis in range(count) if axes[axis] == _SPACE]
    if vectors:
        directions = np.array([vectors[axis].strip("()").split(",") for axis in space], float)
        scales, unit = common_unit(re.findall(_QUOTED, fields.get("spaceunits", ""))[:3])
        directions[:, : len(scales)] *= scales
        names, sizes = name_axes(directions), np.linalg.norm(directions, axis=1)
    else:
        spacings, units = _spacings(fields, shape), each("units", _QUOTED)
        scales, unit = common_unit([units[axis] if units else "" for axis in space])
        sizes = np.array([spacings[axis] for axis in space], float) * scales
        names = "".join(labels[axis] or "?" for axis in space) if labels else ""
        if len(space) > 3:
            names = "?" * len(space)
        elif len(names) != len(space) or sorted(names) != list("xyz"[: len(space)]):
            names = "xyz"[: len(space)]
    spacing: list[float | None] = [None] * count
    for axis, name, size in zip(space, names, sizes, strict=True):
        axes[axis], spacing[axis] = name, None if name == "t" else cell_size(size)
    if not any(spacing):
        return Geometry("".join(axes[::-1]))
    return Geometry("".join(axes[::-1]), tuple(spacing[::-1]), unit)
