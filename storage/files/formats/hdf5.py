"""HDF5 and NetCDF: named arrays, with their meaning and geometry in attributes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....numerics.errors import InputError
from .conventions import Variable, data_shapes, decoded, letter, located, text
from .groups import array_geometry, datasets, noting_sizes
from .lengths import measured
from .stored import Geometry, Hints, Stored, choose
from .volumes.header import name_axes

_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"
_UNWRITTEN = {"i2": -32767, "i4": -2147483647, "f4": 15 * 2.0**119, "f8": 15 * 2.0**119}
_ITK_HEADER = ("Dimension", "Directions", "Origin", "Spacing", "MetaData")


@contextmanager
def open_hdf5(path: Path, hints: Hints, *, netcdf: bool = False) -> Iterator[Stored]:
    import h5py

    with h5py.File(path, "r") as file:
        arrays = {
            name: array
            for name, array in datasets(file).items()
            if not text(array.attrs.get("NAME", "")).startswith(_NO_VARIABLE)
        }
        has_fill = netcdf or "_NCProperties" in file.attrs
        variables = {name: _variable(array, has_fill) for name, array in arrays.items()}
        name = _name(variables, hints.key)
        array = arrays[name]
        _check_sources(array, path.parent)
        stored = decoded(variables[name], stored_first=not netcdf)
        geometry = _toolkit_geometry(array) or array_geometry(
            array.attrs, array.ndim, _axis_names(array, variables[name])
        )
        for dimension, scale in zip(variables[name].dimensions, _scales(array), strict=False):
            if scale is not None and scale.name[1:] in arrays:  # a scale may lie in any group
                beside = f"{array.parent.name}/{dimension}".lstrip("/")
                variables[beside] = variables[scale.name[1:]]
        stored = located(replace(stored, geometry=geometry, chunks=array.chunks), name, variables)
        yield noting_sizes(stored, array.attrs, array.parent.attrs, file.attrs)


@contextmanager
def open_netcdf(path: Path, hints: Hints) -> Iterator[Stored]:
    """Open NetCDF 4, which is HDF5, or the classic format."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        magic = file.read(4)
    if not magic.startswith(b"CDF"):
        with open_hdf5(path, hints, netcdf=True) as stored:
            yield stored
        return
    if magic == b"CDF\x05":
        raise InputError("it is in the CDF-5 format. Convert it: nccopy -k nc4 OLD.nc NEW.nc.")
    with path.open("rb") as file:
        # The mapping is left to close with its last view: SciPy warns if any outlives the file.
        classic = netcdf_file(file, mmap=True)
        variables = {
            name: Variable(
                one.shape,
                one.data.dtype,
                one.data.__getitem__,
                one._attributes,
                one.dimensions,
                _UNWRITTEN.get(one.data.dtype.str[1:]),
            )
            for name, one in classic.variables.items()
            if one.data.dtype.kind in "iuf"
        }
    name = _name(variables, hints.key)
    stored = located(decoded(variables[name], stored_first=False), name, variables)
    yield noting_sizes(stored, variables[name].attributes, classic._attributes)


def _name(variables: Mapping[str, Variable], key: str | None) -> str:
    """Name the array to read. With no key it is no coordinate, and no part of ITK's header."""
    if key is not None:
        return choose({name: variable.shape for name, variable in variables.items()}, key)
    shapes = {
        name: shape
        for name, shape in data_shapes(variables).items()
        if not (name.startswith("ITKImage/") and set(name.split("/")[2:3]) & set(_ITK_HEADER))
    }
    return choose(shapes, None)


def _variable(array: Any, netcdf: bool) -> Variable:
    own = array.name.rpartition("/")[2]
    if array.is_scale or own in _nexus_axes(array.parent):
        dimensions: tuple[str, ...] = (own,) * (array.ndim == 1)
    else:
        dimensions = tuple(
            "" if scale is None else scale.name.rpartition("/")[2] for scale in _scales(array)
        )
    fill = _UNWRITTEN.get(array.dtype.str[1:]) if netcdf else None
    return Variable(array.shape, array.dtype, array.__getitem__, array.attrs, dimensions, fill)


def _scales(array: Any) -> list[Any]:
    """Each axis's dataset of coordinates, or None: a dimension scale, or one of NeXus's axes."""
    if "DIMENSION_LIST" in array.attrs:
        return [dimension[0] if len(dimension) else None for dimension in array.dims]
    if len(names := _nexus_axes(array.parent)) == array.ndim:
        return [None if name == "." else array.parent.get(name) for name in names]
    return [None] * array.ndim


def _nexus_axes(group: Any) -> list[str]:
    if text(group.attrs.get("NX_class", "")) != "NXdata":
        return []
    return [text(name) for name in np.ravel(group.attrs.get("axes", ()))]


def _axis_names(array: Any, variable: Variable) -> Any:
    """The axes' names: FANS's order, HDF5's labels, or else those of the coordinates."""
    order = text(array.attrs.get("permute_order", "")).lower()
    if sorted(order) == list("xyz") and array.ndim >= 3:
        return list(order.ljust(array.ndim, "c"))
    labels = array.attrs.get("DIMENSION_LABELS", ())
    if any(letter(label) != "?" for label in labels):
        return labels
    return variable.dimensions if any(variable.dimensions) else None


def _toolkit_geometry(array: Any) -> Geometry | None:
    """The geometry of ITK's images and of VTKHDF's. Both list their axes with x first."""
    group = array.parent
    if array.name.endswith("/VoxelData") and "Spacing" in group:
        sizes = group["Spacing"][()]
        directions = group["Directions"][()] if "Directions" in group else np.eye(len(sizes))
    elif group.parent.name == "/VTKHDF" and "Spacing" in group.parent.attrs:
        sizes = group.parent.attrs["Spacing"][: array.ndim]
        matrix = np.reshape(group.parent.attrs.get("Direction", np.eye(3)), (3, 3))
        directions = matrix.T[: len(sizes)]
    else:
        return None
    components = array.ndim - len(sizes)
    axes = name_axes(directions)[::-1] + "c" * components
    return measured(axes, [*sizes[::-1], *[None] * components], [None] * array.ndim)


def _check_sources(array: Any, folder: Path) -> None:
    """Refuse a virtual dataset that lacks a source, which HDF5 would fill in silence."""
    for source in array.virtual_sources() if array.is_virtual else ():
        name = source.file_name
        places = folder / name, folder / Path(name).name, Path(name)
        if name != "." and "%" not in name and not any(place.exists() for place in places):
            raise InputError(f"a part of its data, {name}, is missing. Copy it into {folder}.")
