"""The reduced basis, grown by solving at the wavelengths whose bounds are worst."""

import math
import warnings

import numpy as np

from ...machine import machine_memory
from ...numerics.arrays import Bools, Floats, Values
from ...numerics.errors import SigncemWarning, SolveError
from ...numerics.spectra.bounds import Estimates, Materials
from ...numerics.spectra.reduced_basis import ReducedBasis
from ...storage.digests import digest
from ..effective.check import unit_slopes, volume_solutions
from ..effective.experiments import unit_slope
from ..solve.job import Plan
from ..solve.methods import solve_by
from .inputs import Setup
from .runner import SpectrumRunner

_MOST_AT_ONCE = 8  # more solves from one set of bounds would mostly repeat each other


def by_reduced_basis(
    setup: Setup, tol: float, materials: Materials, runner: SpectrumRunner
) -> Estimates:
    basis, archive = ReducedBasis(setup.mixture(), setup.axes), setup.archive
    accuracy = 1e-3 * math.sqrt(tol)  # the bound is a multiple of the square of a solve's error
    names = [_name(setup, sigma) for sigma in materials.sigma]
    tried = np.zeros(len(names), bool)
    earlier = sorted(archive.names(f"{setup.name()}-"), key=lambda name: name in names)
    while True:
        found = basis.estimates(materials)
        errors, unsettled = materials.errors(found), materials.unsettled(found, tol)
        runner.note(f"{setup.name()}: {basis.size:,} vectors", errors)
        if not (unsettled & ~tried).any() or basis.nbytes > machine_memory() / 2:
            return found
        if earlier:
            kept = archive.read(earlier.pop(), "corrections")
            new = list(kept or [])
        else:
            misfit = found.residuals / np.maximum(materials.clearance, 1e-4 * materials.largest)
            chosen = _peaks(misfit, unsettled & ~tried, min(runner.width, _MOST_AT_ONCE))
            tried |= np.isin(names, [names[k] for k in chosen])
            jobs = [(setup, materials.sigma[k], accuracy) for k in chosen]
            new = runner.map("snapshot", _snapshot, jobs)
        for corrections in new:
            basis.extend(corrections)


def _peaks(misfit: Floats, allowed: Bools, count: int) -> list[int]:
    """The worst wavelengths that are each worse than their neighbours."""
    heights = np.pad(
        np.where(allowed, np.nan_to_num(misfit, nan=np.inf), -1.0), 1, constant_values=-1
    )
    peaks = np.flatnonzero(
        allowed & (heights[1:-1] >= heights[:-2]) & (heights[1:-1] > heights[2:])
    )
    return peaks[np.argsort(-heights[1:-1][peaks])[:count]].tolist()  # type: ignore[no-any-return]


def _name(setup: Setup, sigma: Values) -> str:
    return f"{setup.name()}-{digest(sigma.tobytes())}"


def _snapshot(setup: Setup, sigma: Values, tol: float) -> Values:
    """The solutions less the uniform fields, (axes, unknowns), or none where the solve fails.

    A wavelength without a solution, such as a lossless resonance, then keeps its large error.
    """
    try:
        with warnings.catch_warnings(action="ignore", category=SigncemWarning):
            solutions = _solutions(setup, sigma, tol)
    except SolveError:
        return np.empty((0, 0))
    mixture, pairs = setup.mixture(), zip(solutions, setup.axes, strict=True)
    corrections = np.stack(
        [mixture.completed(u, sigma) - mixture.uniform(axis) for u, axis in pairs]
    )
    setup.archive.write(_name(setup, sigma), {"corrections": corrections})
    return corrections


def _solutions(setup: Setup, sigma: Values, tol: float) -> list[Values]:
    """The nodal values of unit slope along each axis."""
    problem = setup.problem(sigma)
    if setup.by_volumes:
        results = volume_solutions(unit_slopes(problem, setup.axes), Plan("auto", tol))
        return [found.u.gather() for found in results]
    cases = [unit_slope(problem, axis) for axis in setup.axes]
    return [each.u for each in solve_by(Plan("auto", tol, may_build=False), cases).solutions]
