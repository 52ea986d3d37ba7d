"""A spectrum, as users hold it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...numerics.arrays import Floats, Values
from ...numerics.errors import InputError
from ...storage.files.writing import write_spectrum
from ..clusters.execution import Execution
from ..effective.experiments import unit_slope
from ..solve.job import Plan
from ..solve.methods import solve_by
from ..solve.solution import Solution
from .check import Check
from .inputs import Composite, Setup, check_wavelengths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIELD_TOL = 1e-6
_ROUNDING = 1e-12  # of |ε*|: so small an imaginary part has no sign


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The effective permittivity at each wavelength.

    Attributes:
        wavelengths: In nanometres, (n,).
        values: Complex, (n,), or tensors in the order x, y, z, (n, d, d).
        error: A bound on each relative error on this grid, of a tensor in the Frobenius norm, or
            inf.
        by_volumes: The same values by finite volumes, to 0.3% or `tol`. It is None without the
            check, and with `smooth`.
        coarser: With `smooth` and the check, the same values on a grid twice as coarse.
    """

    wavelengths: Floats = field(repr=False)
    values: Values = field(repr=False)
    error: Floats = field(repr=False)
    by_volumes: Values | None = field(repr=False)
    _composite: Composite = field(repr=False)
    _setup: Setup = field(repr=False)  # for the one axis that `solution` drives
    coarser: Values | None = field(default=None, repr=False)
    _checks: dict[str, Check] = field(default_factory=dict, repr=False)

    def __repr__(self) -> str:
        low, high = self.wavelengths.min(), self.wavelengths.max()
        return f"<Spectrum: {len(self.wavelengths):,} wavelengths from {low:g} to {high:g} nm>"

    @property
    def index(self) -> Values:
        """The refractive index n + ik = √ε*, (n,), or that of each diagonal entry, (n, d)."""
        values = self.values if self.values.ndim == 1 else np.diagonal(self.values, 0, 1, 2)
        is_lossless = np.abs(values.imag) <= _ROUNDING * np.abs(values)
        return np.asarray(np.sqrt(np.where(is_lossless, values.real + 0j, values)))

    @property
    def absorption(self) -> Floats:
        """The absorption coefficient 4πk/λ in 1/µm, of the shape of `index`."""
        return np.asarray(4 * np.pi * self.index.imag.T / (self.wavelengths / 1000)).T

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the arrays to .npz or .mat, or a row for each wavelength to .csv."""
        write_spectrum(path, arrays_of(self))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the real and imaginary parts beside the check's, and save that to `path`."""
        from ..plots.spectra import plot_spectrum

        others = {name: check.values for name, check in self._checks.items()}
        differs = [check.differs for check in self._checks.values()]
        doubtful = np.any([np.zeros(len(self.error), bool), *differs], axis=0)
        return plot_spectrum(self.wavelengths, self.values, self.error, others, doubtful, path)

    def solution(self, wavelength: float) -> Solution:
        """The potential at any wavelength that the materials cover, for a mean slope of 1.

        The slope is along the spectrum's axis, so |∇u|² is the enhancement of the intensity.
        """
        if (wavelengths := check_wavelengths(wavelength)).size != 1:
            raise InputError("solution takes one wavelength.")
        return field_at(self, wavelengths[0])


def arrays_of(spectrum: Spectrum) -> dict[str, Values]:
    """The arrays that a spectrum has, by the names of its attributes."""
    names = "wavelengths", "values", "error", "by_volumes", "coarser", "index", "absorption"
    return {name: array for name in names if (array := getattr(spectrum, name)) is not None}


def checks_of(spectrum: Spectrum) -> dict[str, Check]:
    """A spectrum's checks, by what it is compared with."""
    return spectrum._checks


def field_at(
    spectrum: Spectrum, wavelength: float, cluster: Execution | None = None, out: Path | None = None
) -> Solution:
    """`Spectrum.solution`, on the `cluster` if that reads the labels, and with an `out`."""
    setup = spectrum._setup
    problem = setup.problem(spectrum._composite.sigma(np.array([wavelength]))[0])
    with Execution(progress=False) as here:
        execution = cluster if cluster and problem.is_remote else here
        with execution.log.quiet():
            plan = Plan("auto", _FIELD_TOL, execution=execution, out=out)
            return solve_by(plan, [unit_slope(problem, setup.axes[0])]).solutions[0]
