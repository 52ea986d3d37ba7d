"""The function that users call, and its warnings of the wavelengths that are not to be trusted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ...numerics.arrays import Bools, Floats, Values
from ...numerics.errors import InputError, warn
from ...numerics.spectra.bounds import Estimates, Materials
from ...storage.archive import Archive, name_of
from ...storage.materials import Material
from ...storage.store import StorePath
from ..build.offline import store_or_scratch
from ..clusters.execution import Execution
from ..effective.check import DISAGREEMENT, check_flag
from ..inputs.numbers import check_tolerance
from ..inputs.problem import Extent, Periodic
from ..resources.limits import check_solvable
from .inputs import check_wavelengths, grids_of, make_composite, setups_of
from .many_phases import by_reduced_basis
from .result import Spectrum
from .runner import SpectrumRunner, uses_slabs
from .two_phases import by_lanczos

if TYPE_CHECKING:
    from distributed import Client

_CHECK_TOL = 3e-3  # a bound, which is some tens of times the true error
_USELESS = 0.05


def spectrum(
    labels: ArrayLike,
    materials: Mapping[Any, Material],
    wavelengths: ArrayLike,
    *,
    axis: str = "x",
    periodic: Periodic = False,
    extent: Extent = None,
    tol: float = 1e-6,
    check: bool = True,
    subdivide: int = 1,
    store: StorePath | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    progress: bool = True,
) -> Spectrum:
    """The effective permittivity of a labelled image at each wavelength, in nanometres.

    Args:
        labels: One label per cell, with axes [y, x] or [z, y, x]. It may be a Dask or Zarr array.
        materials: For each label or range of labels: a number, a function from nanometres to ε,
            a file of optical constants, a name in refractiveindex.info's catalogue, or a Drude
            metal like "drude:9.5:9:0.07".
        wavelengths: In nanometres.
        axis: That of the plates, or "all" for diagonal tensors.
        periodic: Give the tensors of the medium that repeats the image.
        extent: The side lengths. Only their ratios matter.
        tol: What the bound on each value's relative error must meet.
        check: Also solve by finite volumes, and warn where the two differ by over 10%.
        subdivide: Split each cell into this many a side.
        store: A folder that keeps the work, for other materials, wavelengths or tolerances.
        client: A `distributed.Client` for the runs and solves.
        workers: The number of local worker processes to start for them instead.
        progress: Print progress to stderr.
    """
    with Execution(client=client, workers=workers, progress=progress) as execution:
        options = axis, periodic, extent, tol, check, subdivide, store
        return spectrum_at(execution, labels, materials, wavelengths, *options)


def spectrum_at(
    execution: Execution,
    labels: ArrayLike,
    materials: Mapping[Any, Material],
    wavelengths: ArrayLike,
    axis: str,
    periodic: Periodic,
    extent: Extent,
    tol: float,
    check: bool,
    subdivide: int,
    store: StorePath | None,
) -> Spectrum:
    if check_tolerance(tol) is None:
        raise InputError("A spectrum needs a tol.")
    check_flag(check)
    wavelengths = check_wavelengths(wavelengths)
    check_solvable(labels, execution)
    composite = make_composite(labels, materials, execution)
    sigma = composite.sigma(wavelengths)
    grids = grids_of(composite.phases.shape, axis, periodic, extent, subdivide)
    in_slabs = uses_slabs(execution, grids[0][0], sigma.shape[1], check=check)
    setups = setups_of(composite, grids)
    grid, phases = setups[0].grid, setups[0].phases
    table = Materials(sigma, grid)
    warn(material_warnings(wavelengths, table))
    archive = Archive(None)
    if store is not None or execution.uses_cluster:
        archive = Archive.open(
            execution.enter_context(store_or_scratch(store, execution)),
            "spectrum",
            "scratch" if store is None else name_of(phases, grid.extent),
        )
    method = "Lanczos" if sigma.shape[1] <= 2 else "a reduced basis"
    execution.log.tell(
        f"Spectrum: {sigma.shape[1]} phases at {len(sigma):,} wavelengths, by {method}"
    )

    jobs = [(replace(setup, archive=archive), tol) for setup in setups]
    jobs += [(replace(setup, by_volumes=True), max(tol, _CHECK_TOL)) for setup, _ in jobs if check]
    with SpectrumRunner(execution, archive.root, uses_slabs=in_slabs) as runner:
        if sigma.shape[1] <= 2:
            found = by_lanczos(jobs, table, runner)
        else:
            found = [by_reduced_basis(*job, table, runner) for job in jobs]

    values, errors = _joined(found[: len(setups)], table)
    warn(shortfalls(wavelengths, table, errors, tol))
    errors[~table.has_bound] = np.inf
    by_volumes = None
    if check:
        by_volumes, their_errors = _joined(found[len(setups) :], table)
        by_volumes[~(their_errors <= max(tol, _USELESS))] = complex(np.nan, np.nan)
        warn(disagreements(wavelengths, values, by_volumes))
    if not grid.periodic and axis != "all":
        values, by_volumes = values[:, 0, 0], None if by_volumes is None else by_volumes[:, 0, 0]
    driven = replace(setups[0], axes=[grid.faces["x0" if axis == "all" else f"{axis}0"][0]])
    return Spectrum(wavelengths, values, errors, by_volumes, composite, driven)


def _joined(blocks: list[Estimates], table: Materials) -> tuple[Values, Floats]:
    """The tensors and their errors, from those of independent axes."""
    rows = zip(*(each.values for each in blocks), strict=True)
    return np.stack([block_diag(*row) for row in rows]), np.max(list(map(table.errors, blocks)), 0)


def material_warnings(wavelengths: Floats, table: Materials) -> list[str]:
    signs = np.sign(table.sigma.imag) * (np.abs(table.sigma.imag) > 1e-12 * table.largest[:, None])
    return _said(
        wavelengths,
        (signs.max(axis=1) > 0) & (signs.min(axis=1) < 0),
        "The materials' imaginary parts differ in sign {}, so one of them is a gain. For loss, "
        "give them all one sign: files and the catalogue have Im ε > 0.",
    ) + _said(
        wavelengths,
        ~table.has_bound,
        "There is no bound on the error {}, so it is given as inf: 0 lies between the materials' "
        "permittivities, as for a metal without loss or an ε of 0. Add a little loss.",
    )


def shortfalls(wavelengths: Floats, table: Materials, errors: Floats, tol: float) -> list[str]:
    missed = ~(errors <= tol)
    worst = errors[table.has_bound].max(initial=0.0)
    return _said(
        wavelengths,
        missed & table.has_bound,
        f"The bound stays above tol={tol:g} {{}}, at up to {worst:.1e}. Rounding or memory limits "
        "it, or the loss is very small.",
    ) + _said(
        wavelengths,
        missed & ~table.has_bound,
        "The values have not settled {}, and may be far off.",
    )


def disagreements(wavelengths: Floats, values: Values, by_volumes: Values) -> list[str]:
    ours, theirs, gaps = (
        np.linalg.norm(each, axis=(1, 2)) for each in (values, by_volumes, values - by_volumes)
    )
    return _said(
        wavelengths,
        gaps > DISAGREEMENT * np.maximum(ours, theirs),
        "The pixels do not resolve this medium {}: finite volumes differ by over "
        f"{DISAGREEMENT:.0%} there. Use subdivide, or a finer scan.",
    ) + _said(
        wavelengths,
        np.isnan(theirs),
        "There is no check {}, where the finite volumes do not converge. They are given as nan.",
    )


def _said(wavelengths: Floats, where: Bools, sentence: str) -> list[str]:
    if not (found := wavelengths[where]).size:
        return []
    if found.size == 1:
        return [sentence.format(f"at {found[0]:g} nm")]
    span = f"from {found.min():g} to {found.max():g} nm"
    return [sentence.format(f"at {found.size:,} of {where.size:,} wavelengths, {span}")]
