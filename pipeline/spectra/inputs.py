"""From labels, materials and wavelengths to phases, permittivities and the geometries to solve."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Number
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arrays import Floats, Index, Values
from ...numerics.box import Box
from ...numerics.errors import InputError, warn
from ...numerics.fem.problem import Problem
from ...numerics.fields import (
    Array,
    Constant,
    Field,
    chunks,
    derived,
    loaded,
    map_blocks,
    map_values,
    mapper_of,
    subdivided,
)
from ...numerics.grids.grid import Grid
from ...numerics.media import cuts
from ...numerics.media.laminates import laminated
from ...numerics.spectra.cut_mixture import CutMixture
from ...numerics.spectra.mixtures import Mixture, Q1Mixture, VolumeMixture
from ...storage.archive import Archive
from ...storage.files import number_labels
from ...storage.files.phases import NAN, check_phases
from ...storage.materials import Material, permittivities
from ..effective.experiments import axis_names, is_periodic
from ..inputs.cutting import Cutting
from ..inputs.lazy import Reader, as_field, is_lazy
from ..inputs.numbers import check_scale, positive_integer, real_array
from ..inputs.problem import Extent, Periodic, faces_of, side_lengths

_MOST_PHASES = 12  # the reduced basis does work in proportion to their square
_SHORTEST = 20.0  # nanometres: wavelengths that are all shorter were probably given in µm


@dataclass(frozen=True)
class Composite:
    phases: Array  # of each cell, numbered as they first occur
    materials: dict[str, Material]  # of each phase, by the name that messages use

    def sigma(self, wavelengths: Floats) -> Values:
        """(wavelengths, phases)."""
        columns = [permittivities(each, wavelengths, name) for name, each in self.materials.items()]
        sigma = np.stack(columns, axis=1).astype(complex)
        check_scale(sigma, "the permittivities")
        return sigma


def check_wavelengths(wavelengths: ArrayLike) -> Floats:
    values = np.atleast_1d(real_array(wavelengths, "wavelengths")).copy()
    if values.ndim != 1 or not values.size or values.min() <= 0:
        raise InputError("wavelengths must be a list of positive numbers, in nanometres.")
    if values.max() < _SHORTEST:
        warn([f"The longest wavelength is {values.max():g} nm. Wavelengths are in nanometres."])
    return values


def check_labels(labels: list[Any]) -> None:
    """As a phase, nan alone leaves the other values as σ. A spectrum has no use for those."""
    if len(labels) == 1 and check_phases({labels[0]: 1}).sigma.keys() == {NAN}:
        raise InputError("Give the labels other than nan their materials too, as in -inf-inf=2.1.")


def make_composite(
    labels: ArrayLike, materials: Mapping[Any, Material], reader: Reader | None = None
) -> Composite:
    """Labels of one material make one phase. Those that do not occur are left out.

    Labels in a Dask or Zarr array stay there, and the `reader`'s workers look at them.
    """
    if not isinstance(materials, Mapping) or not materials:
        raise InputError(
            'materials must map labels to materials, like {0: "gold.yml", 255: 2.1}, not '
            f"{materials!r}."
        )
    given, numbers = list(materials.items()), _numbered(labels, list(materials), reader)
    survey = map_blocks("survey", _first_places, [numbers], chunks(numbers))
    check_labels(list(materials))
    table = np.zeros(len(given), np.uint8)
    kept: dict[str, Material] = {}
    for number in dict.fromkeys(n for _, n in sorted(pair for each in survey for pair in each)):
        label, material = given[number]
        same = [k for k, other in enumerate(kept.values()) if _is_same(material, other)]
        table[number] = same[0] if same else min(len(kept), _MOST_PHASES)
        if not same:
            kept[f"materials[{label!r}]"] = material
    if len(kept) > _MOST_PHASES:
        raise InputError(f"A spectrum takes at most {_MOST_PHASES} materials, not {len(kept)}.")
    return Composite(derived(partial(np.take, table), numbers), kept)


def _numbered(labels: ArrayLike, keys: list[Any], reader: Reader | None) -> Array:
    """`number_labels`, which for a Dask or Zarr array is done as it is read."""
    given: Any = labels
    if isinstance(given, np.ndarray) or not is_lazy(given):
        return number_labels(given, keys)
    if given.dtype.kind not in "biuf" or given.ndim not in (2, 3) or not given.size:
        number_labels(np.empty(0), keys)  # which says what labels must be
    return _Numbers(as_field(given, reader), np.dtype(given.dtype), keys)


class _Numbers(Field):
    """The place of each cell's label among `keys`. Labels are compared in their own `kind`."""

    def __init__(self, labels: Field, kind: np.dtype[Any], keys: list[Any]) -> None:
        self._labels, self._kind, self._keys = labels, kind, keys
        self.shape, self.dtype, self.mapper = labels.shape, np.dtype(np.int32), labels.mapper

    def __getitem__(self, index: Any) -> Values:
        labels = self._labels[index].astype(self._kind)
        return number_labels(labels.reshape(1, -1), self._keys).reshape(labels.shape)

    def window(self, box: Box) -> "_Numbers":
        return _Numbers(self._labels.window(box), self._kind, self._keys)

    def chunks(self) -> list[Box]:
        return self._labels.chunks()


def _first_places(box: Box, numbers: Values) -> list[tuple[Index, int]]:
    """Each number in a block, after the index of the first cell that has it."""
    present, firsts = np.unique(numbers, return_index=True)
    places = np.transpose(np.unravel_index(firsts, box.shape)) + box.lo
    return list(zip(map(tuple, places.tolist()), present.tolist(), strict=True))


def _is_same(one: Material, other: Material) -> bool:
    plain = all(isinstance(each, str | os.PathLike | Number) for each in (one, other))
    return one is other or (plain and bool(one == other))


@dataclass(frozen=True)
class Setup:
    """One geometry with its faces and its scheme: all that a task needs but materials."""

    grid: Grid
    phases: Array
    count: int  # of phases
    axes: list[int]  # those of the tensor: one between plates, and all if periodic
    by_volumes: bool = False
    archive: Archive = field(default_factory=lambda: Archive(None))

    def name(self, axes: tuple[int, ...] = ()) -> str:
        """For the store and the dashboard, such as "q1-periodic-xy"."""
        along = "".join(map(self.grid.axis_name, axes or self.axes))
        return f"{self.scheme}-{'periodic' if self.grid.periodic else 'plates'}-{along}"

    @property
    def scheme(self) -> str:
        return "volumes" if self.by_volumes else "q1"

    def mixture(self) -> Mixture:
        return (VolumeMixture if self.by_volumes else Q1Mixture)(
            self.grid, self.phases, max(2, self.count)
        )

    def problem(self, sigma: Values) -> Problem:
        """With one value for each phase."""
        values = sigma if np.iscomplex(sigma).any() else sigma.real
        return Problem(self.grid, self._of_cells(values))

    def _of_cells(self, values: Values) -> Array:
        return derived(partial(np.take, values), self.phases)


@dataclass(frozen=True, kw_only=True)
class CutSetup(Setup):
    """A setup whose `phases` are the cut cells of a picture."""

    picture: Index  # its shape

    @property
    def scheme(self) -> str:
        """Such as "cut1-64x48-to-32x24", with the version of the rules that cut the cells."""
        picture, grid = ("x".join(map(str, shape)) for shape in (self.picture, self.grid.shape))
        return f"cut{cuts.VERSION}-{picture}-to-{grid}"

    def mixture(self) -> Mixture:
        return CutMixture(self.grid, cast(Field, self.phases), max(2, self.count))

    def cuts_any(self) -> bool:
        return any(map_values("cut", _any_mixed, self.phases))

    def _of_cells(self, values: Values) -> Array:
        sigma = laminated(self.phases, np.resize(values, max(2, self.count)))
        return sigma if mapper_of(sigma) else loaded(sigma)


def _any_mixed(values: Values) -> bool:
    return bool(cuts.is_mixed(values).any())


def grids_of(
    shape: Index, axis: str, periodic: Periodic, extent: Extent, subdivide: int
) -> list[tuple[Grid, list[int]]]:
    """A grid with its axis for each pair of plates, or one with all axes for a periodic tensor."""
    grid = Grid(shape, side_lengths(extent, shape))
    medium = Problem(grid, Constant(1.0, shape))
    names, wraps = axis_names(medium, axis), is_periodic(medium, periodic)
    parts = positive_integer(subdivide, "subdivide")
    grid = replace(grid, shape=tuple(parts * n for n in shape))
    if wraps:
        return [(faces_of(grid, None, None, True), list(reversed(range(grid.dim))))]
    insulated = {name: [face for face in grid.faces if face[0] != name] for name in names}
    return [
        (faces_of(grid, faces, None, False), [grid.faces[f"{name}0"][0]])
        for name, faces in insulated.items()
    ]


def setups_of(composite: Composite, grids: list[tuple[Grid, list[int]]]) -> list[Setup]:
    """The setups on these grids. The phases are read here unless two of them stay with workers."""
    phases, count = composite.phases, len(composite.materials)
    if (parts := grids[0][0].shape[0] // len(phases)) > 1:
        phases = subdivided(phases, parts)
    if isinstance(phases, Field) and (count > 2 or not phases.mapper):
        phases = np.asarray(loaded(phases))
    return [Setup(grid, phases, count, axes) for grid, axes in grids]


def cut_setups_of(
    composite: Composite, grids: list[tuple[Grid, list[int]]], cutting: Cutting, *, in_slabs: bool
) -> list[CutSetup]:
    """The setups of cut cells, with the faces of these grids.

    The cells are cut once and kept here, unless each slab is to cut its own.
    """
    shape, count = composite.phases.shape, len(composite.materials)
    picture, cut_shape = replace(grids[0][0], shape=shape), cutting.shape_of(shape)
    field = cuts.cut_cells(composite.phases, max(2, count), picture, cut_shape)
    cells = field if in_slabs else field.loaded()
    return [
        CutSetup(replace(grid, shape=cut_shape), cells, count, axes, picture=shape)
        for grid, axes in grids
    ]
