"""VTK images, legacy and XML, through vtk. A point's value is read as a cell around that point.

VTK's readers leave the rest of a cut array unset and only log it, so both check the file's end.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .....numerics.errors import InputError
from ..lengths import measured
from ..limits import check_size
from ..stored import Hints, Stored, Values, choose, sliceable
from ..volumes.header import name_axes
from . import library

_END = "signcem_end"
_GHOSTS = "vtkGhostType"
_TAIL_BYTES = 256


def _vtk(module: str) -> Any:
    return library(f"vtkmodules.{module}", "VTK")


@contextmanager
def open_vti(path: Path, hints: Hints) -> Iterator[Stored]:
    reader = _vtk("vtkIOXML").vtkXMLImageDataReader()
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        if b"</VTKFile>" not in file.read():
            raise EOFError("it ends before </VTKFile>")
    reader.SetFileName(str(path))
    yield _chosen(_read(reader), hints.key)


@contextmanager
def open_vtk(path: Path, hints: Hints) -> Iterator[Stored]:
    """Read a legacy file with one more array behind it, which is lost if the file is cut."""
    reader = _vtk("vtkIOLegacy").vtkStructuredPointsReader()
    check_size((path.stat().st_size // 8,), sliceable=False)
    content = path.read_bytes()
    head = content[:1024].upper().split(b"\n", 2)[-1].split()
    if head[1:2] == [b"DATASET"] and head[2:3] != [b"STRUCTURED_POINTS"]:
        raise InputError(
            "its data set is no image (STRUCTURED_POINTS). In ParaView, apply Resample To Image "
            "and save that."
        )
    may_be_cut = head[:1] == [b"ASCII"] and not content[-1:].isspace()
    content += b"\n" * may_be_cut + f"FIELD {_END} 1\n{_END} 1 0 int\n\n".encode()
    text = _vtk("vtkCommonCore").vtkCharArray()
    text.SetVoidArray(content, len(content), 1)
    reader.SetInputArray(text)
    reader.ReadFromInputStringOn()
    for kind in ("Scalars", "ColorScalars", "Vectors", "Tensors", "Fields"):
        getattr(reader, f"ReadAll{kind}On")()
    image = _read(reader)
    if not any(part.HasArray(_END) for part in (image.GetPointData(), image.GetCellData())):
        raise EOFError("it ends before its last array does")
    notes = ["has no line break after its last number, which may be cut short."] * may_be_cut
    yield _chosen(image, hints.key).noting(*notes)


def _read(reader: Any) -> Any:
    """The reader's image, read without VTK's own messages on stderr."""
    shown = reader.GetGlobalWarningDisplay()
    reader.GlobalWarningDisplayOff()
    try:
        reader.UpdateInformation()
        key = _vtk("vtkCommonExecutionModel").vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT()
        if ends := reader.GetOutputInformation(0).Get(key):
            check_size(tuple(ends[k + 1] - ends[k] + 1 for k in (4, 2, 0)), sliceable=False)
        if not reader.GetExecutive().Update() or reader.GetErrorCode():
            raise ValueError("VTK cannot read it")
    finally:
        reader.SetGlobalWarningDisplay(shown)
    return reader.GetOutput()


def _chosen(image: Any, key: str | None) -> Stored:
    arrays = _arrays(image)
    values = arrays[choose({name: array.shape for name, array in arrays.items()}, key)]
    matrix = image.GetDirectionMatrix()
    directions = np.array([[matrix.GetElement(i, j) for i in range(3)] for j in range(3)])
    axes = (name_axes(directions)[::-1] + "c")[: values.ndim]
    sizes = [*image.GetSpacing()[::-1], None][: values.ndim]
    stored = replace(sliceable(values), geometry=measured(axes, sizes, [None] * values.ndim))
    if image.HasAnyBlankCells() or image.HasAnyBlankPoints():
        return stored.noting("marks some cells as hidden. They are read like the others.")
    return stored


def _arrays(image: Any) -> dict[str, Values]:
    """The arrays of the cells, then of the points, with axes [z, y, x] and any components."""
    to_numpy = _vtk("util.numpy_support").vtk_to_numpy
    points = image.GetDimensions()[::-1]
    cells = tuple(max(count - 1, 1) for count in points)
    arrays: dict[str, Values] = {}
    for part, shape in ((image.GetCellData(), cells), (image.GetPointData(), points)):
        for number in range(part.GetNumberOfArrays()):
            array, name = part.GetArray(number), part.GetArrayName(number) or str(number)
            if array is None or name in (_END, _GHOSTS):
                continue
            if array.GetDataTypeAsString() == "bit":
                array, bits = _vtk("vtkCommonCore").vtkUnsignedCharArray(), array
                array.DeepCopy(bits)
            values = to_numpy(array)
            name = f"points/{name}" if name in arrays else name
            arrays[name] = values.reshape(*shape, *values.shape[1:])
    # signcem writes a complex field as its parts.
    stems = [name.removesuffix("_real") for name in arrays if name.endswith("_real")]
    whole = [stem for stem in stems if f"{stem}_imag" in arrays]
    return {stem: arrays[f"{stem}_real"] + 1j * arrays[f"{stem}_imag"] for stem in whole} | arrays
