"""Avizo and Amira lattices: a header that declares fields, and a section `@n` for each."""

import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from .....numerics.arrays import Index
from .....numerics.errors import InputError
from ..lengths import cell_size
from ..stored import Geometry, Hints, Stored, choose
from .header import header_lines, lengths, look_up
from .payload import Encoding, Payload

_TYPES = {
    "byte": "u1",
    "sbyte": "i1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "int64": "i8",
    "uint64": "u8",
    "float": "f4",
    "double": "f8",
    "complex": "c8",
}
_CODECS: dict[str, Encoding] = {"": "raw", "hxbyterle": "run-length", "hxzip": "zlib"}
_MAGIC = re.compile(r"#\s*(?:AmiraMesh|Avizo)\s+(?:3D\s+)?(ASCII|BINARY-LITTLE-ENDIAN|BINARY)\b")
_DEFINITION = re.compile(r"^(?:define\s+|n(?=[A-Z]))(\w+)((?:[ \t]+\d+)+)", re.MULTILINE)
_FIELD = re.compile(
    r"^(?P<place>\w+)\s*\{\s*(?P<type>\w+)\s*(?:\[\s*(?P<width>\d+)\s*\])?(?P<name>[^{}\n]*)\}"
    r"\s*=?\s*@(?P<section>\d+)(?:[ \t]*\(\s*(?P<codec>\w+)\s*,\s*(?P<length>\d+)\s*\))?",
    re.MULTILINE,
)
_SECTION = re.compile(rb"[\s\0]*@(\d+)[ \t]*\r?\n")


@dataclass(frozen=True)
class _Field:
    """A declared array. `length` is that of its section if that is compressed."""

    name: str
    on_lattice: bool
    shape: Index
    type: str
    codec: str
    length: int | None

    @property
    def code(self) -> str:
        return look_up(_TYPES, self.type, "type")

    @property
    def size(self) -> int:
        return self.length or prod(self.shape) * np.dtype(self.code).itemsize


@contextmanager
def open_avizo(path: Path, hints: Hints) -> Iterator[Stored]:
    with path.open("rb") as file:
        form, header, first = _header(file)
        sizes = {place: lengths(text)[::-1] for place, text in _DEFINITION.findall(header)}
        if "Lattice" not in sizes:
            raise InputError("it holds no lattice. Convert the surface or mesh to a label field.")
        geometry = _geometry(header, sizes["Lattice"])
        fields = _fields(header, sizes)
        sections: dict[str, int] = {}
        for number, field in fields.items():
            if field.on_lattice:
                sections[f"{field.name}@{number}" if field.name in sections else field.name] = (
                    number
                )
        section = sections[choose({n: fields[s].shape for n, s in sections.items()}, hints.key)]
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            start, length = _locate(data, first, section, None if form == "ASCII" else fields)
    field = fields[section]
    dtype = np.dtype((">" if form == "BINARY" else "<") + field.code)
    encoding = "text" if form == "ASCII" else look_up(_CODECS, field.codec, "compression")
    if len(field.shape) > len(sizes["Lattice"]):
        spacing = geometry.spacing and (*geometry.spacing, None)
        geometry = Geometry(f"{geometry.axes}c", spacing, geometry.unit)
    yield (
        Payload((path,), field.shape, dtype, encoding, start, length)
        .stored(geometry)
        .noting(*_notes(header))
    )


def _notes(header: str) -> Iterator[str]:
    if entries := _parameter(header, r"TransformationMatrix((?:\s+[-+.\d][-+.\deE]*){16})"):
        matrix = np.array(entries.split(), float).reshape(4, 4)[:3, :3]
        if not np.allclose(matrix, np.eye(3), atol=1e-6):
            yield (
                "has a transformation that turns or stretches it, which is ignored. To follow it, "
                "resample the transformed image in Avizo."
            )


def _header(file: IO[bytes]) -> tuple[str, str, int]:
    """The form of the data, the header's text, and where the first section starts."""
    lines = header_lines(file)
    if not (magic := _MAGIC.match(next(lines, ""))):
        raise ValueError("it does not begin with # AmiraMesh or # Avizo")
    kept, end = [], file.tell()
    for line in lines:
        if re.fullmatch(r"@\d+", line):
            break
        if not line.startswith("#"):
            kept.append(line)
        end = file.tell()
    return magic[1], "\n".join(kept), end


def _fields(header: str, sizes: dict[str, Index]) -> dict[int, _Field]:
    """The fields by the numbers of their sections."""
    fields = {}
    for found in _FIELD.finditer(header):
        width = int(found["width"] or 1)
        fields[int(found["section"])] = _Field(
            found["name"].strip(' \t"') or "Data",
            found["place"] == "Lattice",
            sizes.get(found["place"], (0,)) + (width,) * (width > 1),
            found["type"],
            found["codec"] or "",
            int(found["length"]) if found["length"] else None,
        )
    return fields


def _locate(
    data: mmap.mmap, place: int, section: int, binary: dict[int, _Field] | None
) -> tuple[int, int]:
    """The start and length of a section. Binary ones may hold any byte, so they are counted off."""
    while found := _SECTION.match(data, place):
        number, start = int(found[1]), found.end()
        if binary is None:
            ends = (data.find(mark, start) for mark in (b"@", b"#"))
            length = min((end for end in ends if end >= 0), default=len(data)) - start
            place = max(data.find(b"@", start), start)
        elif number in binary:
            length = binary[number].size
            place = min(start + length, len(data))
        else:
            raise ValueError(f"its header does not declare section @{number}")
        if number == section:
            if binary and data[place : place + 64].strip(b"\0 \t\r\n")[:1] not in b"@#":
                raise ValueError(f"section @{number} holds more data than its header declares")
            return start, length
    raise ValueError(f"section @{section} is not where its header puts it")


def _geometry(header: str, shape: Index) -> Geometry:
    """A lattice's geometry, from a bounding box between the centres of its outermost cells.

    DREAM.3D's exporter gives the box from edge to edge instead.
    """
    if (kind := _parameter(header, r'CoordType\s+"(\w+)"') or "uniform") != "uniform":
        raise InputError(f"its coordinates are {kind}. Resample it to a uniform lattice.")
    axes = "xyz"[: len(shape)][::-1].rjust(len(shape), "?")
    if not (box := _parameter(header, r"BoundingBox((?:\s+[-+.\d][-+.\deE]*)+)")):
        return Geometry(axes)
    ends = np.array(box.split(), float).reshape(-1, 2)[: len(shape)][::-1]
    fewer = 0 if re.search(r"\bDREAM3DParams\b", header) else 1
    spacing = tuple(
        cell_size((high - low) / (count - fewer)) if count > fewer else None
        for (low, high), count in zip(ends, shape, strict=True)
    )
    return Geometry(axes, spacing, _parameter(header, r'Units\s*\{[^{}]*?Coordinates\s+"([^"]+)"'))


def _parameter(header: str, pattern: str) -> str | None:
    """A parameter's least nested value, as a file's history repeats those of its sources."""

    def depth(found: re.Match[str]) -> int:
        return header.count("{", 0, found.start()) - header.count("}", 0, found.start())

    found = min(re.finditer(rf"\b{pattern}", header), key=depth, default=None)
    return found[1] if found else None
