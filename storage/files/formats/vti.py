"""VTK image data, for ParaView: an XML header and raw arrays appended to it.

VTK runs x fastest, as a C-ordered [z, y, x] array does, so values go out in their own order and
only the extent and the spacing are reversed.
"""

import struct
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import BinaryIO

import numpy as np

from ....numerics.arrays import Values

_BYTE_COUNT = struct.Struct("<Q")
_HEADER = """\
<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{spacing}">
    <Piece Extent="{extent}">
      <PointData Scalars="{u}">
{on_points}
      </PointData>
      <CellData Scalars="{sigma}" Vectors="{flux}">
{on_cells}
      </CellData>
    </Piece>
  </ImageData>
  <AppendedData encoding="raw">
_"""
_SCALARS = '        <DataArray Name="{}" type="Float64" format="appended" offset="{}"/>'
_VECTORS = """\
        <DataArray Name="{}" type="Float64" NumberOfComponents="3" format="appended"
                   offset="{}"/>"""
_FOOTER = b"\n  </AppendedData>\n</VTKFile>\n"


def write_vti(
    file: BinaryIO, u: Values, cells: Mapping[str, Values], flux: Values, spacing: Sequence[float]
) -> None:
    """Write u on the points, and the rest on the cells. A 2D grid lies in the plane z = 0."""
    counts, steps = [n - 1 for n in u.shape[::-1]], [float(step) for step in spacing][::-1]
    if u.ndim == 2:
        counts.append(0)
        steps.append(min(steps))
        flux = np.pad(flux, [(0, 0), (0, 0), (0, 1)])
    fields = {"u": u, **cells, "flux": flux}
    parts = {name: _real_parts(name, values, u.ndim) for name, values in fields.items()}
    arrays = {name: array for part in parts.values() for name, array in part.items()}
    offsets = accumulate((_BYTE_COUNT.size + 8 * a.size for a in arrays.values()), initial=0)
    tags = [
        (_VECTORS if array.ndim > u.ndim else _SCALARS).format(name, offset)
        for (name, array), offset in zip(arrays.items(), offsets, strict=False)
    ]
    header = _HEADER.format(
        extent=" ".join(f"0 {count}" for count in counts),
        spacing=" ".join(map(repr, steps)),
        on_points="\n".join(tags[: len(parts["u"])]),
        on_cells="\n".join(tags[len(parts["u"]) :]),
        u=next(iter(parts["u"])),
        sigma=next(iter(parts[next(iter(cells))])),
        flux=next(iter(parts["flux"])),
    )
    file.write(header.encode())
    for array in arrays.values():
        file.write(_BYTE_COUNT.pack(8 * array.size))
        file.write(np.ascontiguousarray(array, "<f8").data)
    file.write(_FOOTER)


def _real_parts(name: str, values: Values, dim: int) -> dict[str, Values]:
    """VTK has no complex type, so a complex field is three arrays."""
    if not np.iscomplexobj(values):
        return {name: values}
    size = np.linalg.norm(values, axis=-1) if values.ndim > dim else np.abs(values)
    return {f"{name}_real": values.real, f"{name}_imag": values.imag, f"{name}_magnitude": size}
