"""From labels, materials and wavelengths to phases, permittivities and the geometries to solve."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arrays import Floats, Values
from ...numerics.errors import InputError, warn
from ...numerics.fem.problem import Problem
from ...numerics.grids.grid import Grid
from ...numerics.spectra.mixtures import Mixture, Q1Mixture, VolumeMixture
from ...storage.archive import Archive
from ...storage.files import number_labels
from ...storage.files.phases import NAN, check_phases
from ...storage.materials import Material, permittivities
from ..effective.experiments import axis_names, experiments, is_periodic, problem_of
from ..inputs.numbers import check_scale, real_array
from ..inputs.problem import Extent, Periodic, plain_problem
from ..resources.limits import check_slabs_fit

_MOST_PHASES = 12  # the reduced basis does work in proportion to their square
_SHORTEST = 20.0  # nanometres: wavelengths that are all shorter were probably given in µm


@dataclass(frozen=True)
class Composite:
    phases: Values  # of each cell, numbered as they first occur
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


def make_composite(labels: ArrayLike, materials: Mapping[Any, Material]) -> Composite:
    """Labels of one material make one phase. Those that do not occur are left out."""
    if not isinstance(materials, Mapping) or not materials:
        raise InputError(
            'materials must map labels to materials, like {0: "gold.yml", 255: 2.1}, not '
            f"{materials!r}."
        )
    numbers, given = number_labels(labels, list(materials)), list(materials.items())
    check_labels(list(materials))
    present, places = np.unique(numbers, return_index=True)
    table = np.zeros(len(given), np.uint8)
    kept: dict[str, Material] = {}
    for number in present[np.argsort(places)]:
        label, material = given[number]
        same = [k for k, other in enumerate(kept.values()) if _is_same(material, other)]
        table[number] = same[0] if same else min(len(kept), _MOST_PHASES)
        if not same:
            kept[f"materials[{label!r}]"] = material
    if len(kept) > _MOST_PHASES:
        raise InputError(f"A spectrum takes at most {_MOST_PHASES} materials, not {len(kept)}.")
    return Composite(table[numbers], kept)


def _is_same(one: Material, other: Material) -> bool:
    plain = all(isinstance(each, str | os.PathLike | Number) for each in (one, other))
    return one is other or (plain and bool(one == other))


@dataclass(frozen=True)
class Setup:
    """One geometry with its faces and its scheme: all that a task needs but materials."""

    grid: Grid
    phases: Values
    axes: list[int]  # those of the tensor: one between plates, and all if periodic
    by_volumes: bool = False
    archive: Archive = field(default_factory=lambda: Archive(None))

    def name(self, axes: tuple[int, ...] = ()) -> str:
        """For the store and the dashboard, such as "q1-periodic-xy"."""
        scheme = "volumes" if self.by_volumes else "q1"
        along = "".join(map(self.grid.axis_name, axes or self.axes))
        return f"{scheme}-{'periodic' if self.grid.periodic else 'plates'}-{along}"

    def mixture(self) -> Mixture:
        return (VolumeMixture if self.by_volumes else Q1Mixture)(self.grid, self.phases)

    def problem(self, sigma: Values) -> Problem:
        """With one value for each phase."""
        return Problem(self.grid, (sigma if np.iscomplex(sigma).any() else sigma.real)[self.phases])


def setups_of(
    phases: Values, axis: str, periodic: Periodic, extent: Extent, subdivide: int
) -> list[Setup]:
    """One for each axis between plates, or one for the whole periodic tensor."""
    medium = plain_problem(phases + 1.0, extent)
    axis_names(medium, axis)
    wraps = is_periodic(medium, periodic)
    setups: list[Setup] = []
    for group in experiments(medium, "all" if wraps else axis, wraps, subdivide):
        problem = problem_of(group)
        check_slabs_fit(problem.grid, problem.dtype, None)
        fine = setups[0].phases if setups else (np.asarray(problem.sigma) - 1).astype(np.uint8)
        setups.append(
            Setup(problem.grid, fine, [problem.grid.faces[f"{name}0"][0] for name in group])
        )
    return setups
