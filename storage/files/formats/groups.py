"""Zarr and DREAM.3D, and what HDF5 shares with them: arrays in a tree of groups."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....numerics.arrays import Slices
from ....numerics.errors import InputError
from .complex_values import is_compound
from .conventions import Variable, data_shapes, decoded, letter, located
from .lengths import cell_size, measured
from .stored import Geometry, Hints, Stored, Values, choose, sliceable

ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")

_SIZE = re.compile(  # attributes that give a cell's size, in an order that no standard fixes
    r"(grid|voxel|pixel|cell)?_?(spacing|resolution)s?|(voxel|pixel|cell|element)_?size\w*|d[xyz]",
    re.IGNORECASE,
)
_OME_TYPES = {"channel": "c", "time": "t"}

_DREAM3D_6 = "_SIMPL_GEOMETRY"
_DREAM3D_UNITS = {
    4: "pm",
    5: "nm",
    6: "µm",
    7: "mm",
    8: "cm",
    9: "dm",
    10: "m",
    21: "Å",
    23: "inch",
}


@contextmanager
def open_zarr(path: Path, hints: Hints) -> Iterator[Stored]:
    import zarr
    from zarr.storage import LocalStore

    root = zarr.open(store=LocalStore(path, read_only=True), mode="r")
    members = root.members(max_depth=None) if isinstance(root, zarr.Group) else [(path.name, root)]
    nodes = dict(sorted(members, key=lambda member: member[0]))
    arrays = {
        name: node
        for name, node in nodes.items()
        if isinstance(node, zarr.Array) and node.dtype.kind in "biufc"
    }
    groups = {name: n for name, n in {"": root, **nodes}.items() if isinstance(n, zarr.Group)}
    images = [
        (name, {f"{name}/{level}".lstrip("/"): geometry for level, geometry in levels.items()})
        for name, group in groups.items()
        for levels in _pyramids(group.attrs)
    ]
    name = _zarr_name(arrays, images, hints.key)
    array = arrays[name]
    levels = {level: geometry for _, image in images for level, geometry in image.items()}
    above = None if groups else _group_above(path)
    if above is not None:  # the array is named by its own folder, and its group describes it
        name = path.resolve().name
        levels = {n: g for image in reversed(_pyramids(above.attrs)) for n, g in image.items()}
        wanted = [*_dimension_names(array), *str(array.attrs.get("coordinates", "")).split()]
        beside = {other: above.get(other) for other in filter(None, wanted)}
        arrays = {n: a for n, a in beside.items() if isinstance(a, zarr.Array)} | {name: array}
    geometry = levels.get(name)
    if geometry is None or len(geometry.axes or "") != array.ndim:
        geometry = array_geometry(array.attrs, array.ndim, _dimension_names(array))
    variables = {other: _variable(one, other in levels) for other, one in arrays.items()}
    stored = located(replace(decoded(variables[name]), geometry=geometry), name, variables)
    _check_codecs(array)
    yield noting_sizes(replace(stored, chunks=array.chunks), array.attrs, root.attrs)


def _variable(array: Any, is_image: bool = False) -> Variable:
    """A Zarr array as a variable. In version 2, xarray keeps `_FillValue` as the fill value.

    A fill value of 0 is also Zarr's default, so it marks no data only in a packed array.
    """

    def read(window: Slices) -> Values:
        _check_codecs(array)
        return np.asarray(array[window])

    attributes, fill = dict(array.attrs), array.metadata.fill_value
    by_xarray = array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes
    declared = by_xarray and not is_image and array.dtype.kind in "iuf"
    if not declared or (fill == 0 and "scale_factor" not in attributes):
        fill = None
    dimensions = tuple(str(name or "") for name in _dimension_names(array))
    return Variable(array.shape, array.dtype, read, attributes, dimensions, fill)


def noting_sizes(stored: Stored, *attributes: Mapping[str, Any]) -> Stored:
    """The array with a note of attributes that seem to give the cell size that it lacks."""
    if any(stored.geometry.spacing or ()):
        return stored
    sizes = {n: np.ravel(one[n]) for one in attributes for n in one if _SIZE.fullmatch(n)}
    sizes = {name: size for name, size in sizes.items() if size.dtype.kind in "iuf" and size.size}
    if not sizes:
        return stored
    listing = ", ".join(f"{name} = {' '.join(map(str, size))}" for name, size in sizes.items())
    if len(np.unique(np.concatenate(list(sizes.values())))) == 1:  # square cells, as assumed
        return replace(stored, geometry=replace(stored.geometry, remark=listing))
    return stored.noting(
        f"has {listing}, which is not used, as no standard says which axis each is for. Give the "
        "side lengths with --extent (in Python, extent=)."
    )


def _zarr_name(
    arrays: dict[str, Any], images: list[tuple[str, dict[str, Geometry]]], key: str | None
) -> str:
    """Name the Zarr array to read: an OME-Zarr image's finest level, and never coordinates."""
    shapes = {name: array.shape for name, array in arrays.items()}
    finest = {group: next(iter(levels)) for group, levels in reversed(images)}
    if (group := (key or "").strip("/")) in finest:
        return choose(shapes, finest[group])
    if key is None:
        passed = {level for _, levels in images for level in list(levels)[1:]}
        passed |= shapes.keys() - data_shapes({n: _variable(a) for n, a in arrays.items()}).keys()
        shapes = {name: shape for name, shape in shapes.items() if name not in passed} or shapes
    return choose(shapes, key)


def _dimension_names(array: Any) -> list[Any]:
    names = getattr(array.metadata, "dimension_names", None)
    return list(names or array.attrs.get("_ARRAY_DIMENSIONS") or ())


def _group_above(path: Path) -> Any:
    """The Zarr group that holds an array's folder, or None."""
    import zarr
    from zarr.storage import LocalStore

    folder = path.resolve()
    if not any((folder.parent / marker).is_file() for marker in ("zarr.json", ".zgroup")):
        return None
    return zarr.open(store=LocalStore(folder.parent, read_only=True), mode="r")


def datasets(file: Any) -> dict[str, Any]:
    """The numeric datasets of an open HDF5 file, by their paths in it."""
    import h5py

    found = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None and _is_numeric(node.dtype):
            found[name] = node

    file.visititems(visit)
    return found


def _is_numeric(dtype: Any) -> bool:
    return dtype.kind in "biufc" or is_compound(dtype)


def _check_codecs(array: Any) -> None:
    metadata = array.metadata.to_dict()
    codecs = [metadata.get(entry) for entry in ("codecs", "filters", "compressor")]
    if "pickle" in json.dumps(codecs, default=repr).lower():
        raise InputError("its chunks are pickled, and nothing is unpickled. Use another codec.")


def array_geometry(attributes: Mapping[str, Any], ndim: int, names: Any = None) -> Geometry:
    """An array's geometry, from its dimension names, ilastik's axis tags or `element_size_um`."""
    tags = _axis_tags(attributes)
    choices: Any = [tag.get("key") for tag in tags], names, attributes.get("_ARRAY_DIMENSIONS")
    named = next((one for one in choices if np.shape(one) == (ndim,)), [None] * ndim)
    axes = "".join(map(letter, named))
    space = [axis for axis, name in enumerate(axes) if name not in "ct"]
    sizes = np.ravel(attributes.get("element_size_um", ())).tolist()
    if len(sizes) == 3 and "?" not in axes:  # the attribute is z, y, x whatever the array's order
        by_name = dict(zip("zyx", sizes, strict=True))
        return measured(axes, [by_name.get(axis) for axis in axes], ["µm"] * ndim)
    if len(sizes) >= len(space) > 0:
        by_place = dict(zip(space, sizes[-len(space) :], strict=True))
        return measured(axes, [by_place.get(axis) for axis in range(ndim)], ["µm"] * ndim)
    if len(tags) == ndim:
        return measured(axes, [t.get("resolution") for t in tags], [t.get("unit") for t in tags])
    return Geometry(axes)


def _pyramids(attributes: Mapping[str, Any]) -> list[dict[str, Geometry]]:
    """The images of an OME-Zarr group: for each, its levels by path, the finest first."""
    ome = attributes.get("ome")
    images = (ome if isinstance(ome, Mapping) else attributes).get("multiscales", ())
    return [
        {level["path"].strip("/"): _level(image, level) for level in image["datasets"]}
        for image in images
        if isinstance(image, Mapping) and image.get("datasets")
    ]


def _level(image: Mapping[str, Any], level: Mapping[str, Any]) -> Geometry:
    listed = image.get("axes", "tczyx")  # versions before 0.3 have these five, and 0.3 only names
    axes = [axis if isinstance(axis, Mapping) else {"name": axis} for axis in listed]
    letters = "".join(_OME_TYPES.get(a.get("type", "")) or letter(a.get("name")) for a in axes)
    steps = [step for part in (level, image) for step in part.get("coordinateTransformations", ())]
    scales: Sequence[Any] = [step["scale"] for step in steps if "scale" in step]
    if not scales or any(len(scale) != len(axes) for scale in scales):
        return Geometry(letters)
    return measured(letters, np.prod(scales, axis=0).tolist(), [a.get("unit") for a in axes])


def _axis_tags(attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    with suppress(KeyError, TypeError, ValueError):
        tags = attributes["axistags"]
        return [dict(tag) for tag in (tags if isinstance(tags, dict) else json.loads(tags))["axes"]]
    return []


@contextmanager
def open_dream3d(path: Path, hints: Hints) -> Iterator[Stored]:
    """Open a cell array of a DREAM.3D image geometry, with axes z, y, x, component."""
    import h5py

    with h5py.File(path, "r") as file:
        arrays = {name: array for name, array in datasets(file).items() if _is_on_cells(array)}
        if not arrays:
            raise InputError("it holds no cell array of an image geometry. Sample it on a grid.")
        array = arrays[_cell_array_name(arrays, hints.key)]
        yield replace(sliceable(array), geometry=_image_geometry(array.parent.parent))


def _cell_array_name(arrays: dict[str, Any], key: str | None) -> str:
    """Name the DREAM.3D array whose path ends in the key, or by default that of the phases."""
    ending = "/" + (key or "Phases").strip("/")
    matches = {name: array for name, array in arrays.items() if f"/{name}".endswith(ending)}
    shapes = {name: array.shape[:3] for name, array in (matches or arrays).items()}
    return choose(shapes, None if matches else key)


def _geometry_entry(container: Any, name: str) -> Any:
    """An entry of a DREAM.3D geometry: a dataset in version 6, and an attribute in NX."""
    if _DREAM3D_6 in container:
        return container[_DREAM3D_6].get(name)
    return container.attrs.get(f"_{name}")


def _is_on_cells(array: Any) -> bool:
    if array.ndim != 4:
        return False
    sizes = _geometry_entry(array.parent.parent, "DIMENSIONS")
    return sizes is None or array.shape[:3] == tuple(sizes[:3])[::-1]


def _image_geometry(container: Any) -> Geometry:
    described = container.get(_DREAM3D_6, container).attrs
    if any("RectGrid" in str(described.get(name)) for name in ("GeometryTypeName", "ObjectType")):
        raise InputError("its grid is rectilinear. Resample it to an image geometry.")
    if (sizes := _geometry_entry(container, "SPACING")) is None:
        return Geometry("zyxc")
    spacing = [cell_size(float(str(size))) for size in sizes[:3][::-1]]  # float32's 0.1 stays 0.1
    unit = _DREAM3D_UNITS.get(described["Units"].item()) if "Units" in described else None
    return Geometry("zyxc", (*spacing, None), unit)
