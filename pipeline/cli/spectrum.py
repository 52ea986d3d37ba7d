"""The `spectrum` command."""

import re
from argparse import Namespace
from collections import defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.arrays import Index, Values
from ...numerics.errors import InputError, SolveError
from ...numerics.fields import Array, derived
from ...storage.files import SOLUTION_FORMATS, check_output, check_solution_output
from ...storage.files.answers import ZARR, is_zarr
from ...storage.files.writing import SPECTRUM_FORMATS, entries
from ...storage.materials import permittivities
from ..clusters.execution import Execution
from ..inputs.numbers import positive_integer
from ..plots.fields import PLOT_FORMATS
from ..solve.output import check_out
from ..spectra.api import spectrum_at
from ..spectra.check import COARSER, SMOOTH, VOLUMES
from ..spectra.inputs import check_labels
from ..spectra.result import Spectrum, arrays_of, checks_of, field_at
from .arguments import cutting_from, execution_from, input_files, medium_from, names_a_model
from .results import Results, bound_text, check_not_input

_HEADINGS = {VOLUMES: "by finite volumes", SMOOTH: "with --smooth", COARSER: "twice as coarse"}


def spectrum(options: Namespace) -> None:
    cutting = cutting_from(options)
    with execution_from(options) as execution:
        labels, materials, extent = _composite(options, execution)
        parts = positive_integer(options.subdivide, "subdivide")
        cells = cutting.shape_of(labels.shape) if cutting else [parts * n for n in labels.shape]
        fields = _checked_outputs(options, tuple(cells))
        results = Results(Namespace(json=options.json))
        found = spectrum_at(
            execution,
            labels,
            materials,
            options.wavelengths,
            options.axis,
            options.periodic or False,
            extent,
            options.tol,
            options.check,
            options.subdivide,
            cutting,
            options.store,
        )
        _add_spectrum(results, found, options)
        for wavelength, paths in fields.items():
            _write_field(found, wavelength, paths, execution)
            results.add(*(f"Wrote {path}" for path in paths))
    results.print()


def _add_spectrum(results: Results, found: Spectrum, options: Namespace) -> None:
    if not (options.out or options.plot):
        results.add(*_table(found))
    arrays = {name: array.tolist() for name, array in arrays_of(found).items()}
    results.add(*_summary(found), *_grid_errors(found), **arrays)
    for path, write in ((options.out, found.save), (options.plot, found.plot)):
        if path is not None:
            write(path)
            results.add(f"Wrote {path}")


def _write_field(found: Spectrum, nm: float, paths: list[Path], execution: Execution) -> None:
    """Solve at one wavelength. The parts write u to the first path that is a Zarr folder."""
    out = next((check_out(path) for path in paths if is_zarr(path)), None)
    try:
        solution = field_at(found, nm, execution, out)
    except SolveError as error:
        raise SolveError(f"There is no field at {nm:g} nm. {error}") from error
    for path in paths:
        (solution.plot if _is_picture(path) else solution.save)(path)


def _composite(
    options: Namespace, execution: Execution
) -> tuple[Any, dict[int, str], tuple[float, ...]]:
    """Labels, their materials and the extent. A file is read as if σ numbered the materials."""
    given: list[tuple[str, str]] = options.materials
    labels: Array
    try:
        check_labels([label for label, _ in given])
        if names_a_model(options.medium):
            medium = medium_from(options)[0]
            labels = _model_labels(np.asarray(medium.sigma), [label for label, _ in given])
        else:
            options.phases = ",".join(f"{label}={k}" for k, (label, _) in enumerate(given, 1))
            medium = medium_from(options, execution)[0]
            labels = derived(partial(_from_zero, np.min_scalar_type(len(given))), medium.sigma)
    except InputError as error:
        raise InputError(_of_materials(str(error))) from None
    wavelengths = np.array([*options.wavelengths, *(nm for nm, _ in options.field)])
    for label, material in given:
        permittivities(material, wavelengths, f"--materials {label}")
    return labels, dict(enumerate(material for _, material in given)), medium.grid.extent


def _from_zero(kind: np.dtype[Any], numbers: Values) -> Values:
    return (numbers - 1).astype(kind)


def _model_labels(sigma: Values, labels: list[str]) -> Values:
    if sorted(labels) != ["0", "1"]:
        raise InputError("A model's labels are 1 in its inclusions and 0 around them. Give both.")
    return np.where(sigma.real < 0, labels.index("1"), labels.index("0"))


def _of_materials(message: str) -> str:
    """A reader's message, with --materials and ε where it names --phases and σ."""
    message = re.sub(r" \(in Python, [^)]*phases=\)", "", message)
    message = re.sub(r"(?<=--)phases|(?<=the )phases|^phases(?=:)", "materials", message)
    return re.sub(r"(=|no |its )σ", r"\1ε", message)


def _checked_outputs(options: Namespace, cells: Index) -> dict[float, list[Path]]:
    """Refuse bad paths, and return those of the field at each wavelength."""
    pairs = ((options.out, SPECTRUM_FORMATS), (options.plot, PLOT_FORMATS))
    paths = [check_output(path, formats) for path, formats in pairs if path is not None]
    fields = defaultdict(list)
    for wavelength, name in options.field:
        formats = (*PLOT_FORMATS, *SOLUTION_FORMATS, ZARR)
        path = Path(name).expanduser() if is_zarr(name) else check_output(name, formats, len(cells))
        paths.append(path if _is_picture(path) else check_solution_output(path, cells, 16))
        fields[wavelength].append(path)
    inputs = input_files(options)
    for _, material in options.materials:
        with suppress(OSError, RuntimeError):  # it need not be a file
            inputs.append(Path(material).expanduser().resolve(strict=True))
    for k, path in enumerate(paths):
        check_not_input(path, inputs)
        if path.resolve() in map(Path.resolve, paths[:k]):
            raise InputError(f"Cannot write {path} twice. Give each result its own file.")
    return fields


def _is_picture(path: Path) -> bool:
    return path.suffix[1:].lower() in PLOT_FORMATS


def _table(found: Spectrum) -> list[str]:
    columns = [["nm", *(f"{nm:.10g}" for nm in found.wavelengths)]]
    for name, entry in entries(found.values).items():
        columns.append([f"ε* {name}".strip(), *(f"{value:.7g}" for value in entry)])
    bounds = (bound_text(each) if each < np.inf else "none" for each in found.error)
    columns.append(["bound on this grid", *bounds])
    if checks := checks_of(found):
        gaps = np.fmax.reduce([check.gaps for check in checks.values()])
        for title, row in zip(("grid's own error", "in Im ε*"), gaps, strict=True):
            columns.append([title, *map(_percent, row)])
    for against, check in checks.items():
        for name, entry in entries(check.values).items():
            if len(set(name)) < 2:
                title = f"{name} {_HEADINGS[against]}".strip()
                columns.append([title, *(f"{value:.3g}" for value in entry)])
    widths = [max(map(len, column)) for column in columns]
    return ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]


def _summary(found: Spectrum) -> list[str]:
    nm, bounds, lines = found.wavelengths, found.error[np.isfinite(found.error)], []
    for name, entry in entries(found.values).items():
        if len(set(name)) < 2 and len(nm) > 1 and entry.imag.any():
            peak, title = np.argmax(np.abs(entry.imag)), f"ε* {name}".strip()
            lines.append(f"Largest loss: {title} = {entry[peak]:.7g} at {nm[peak]:g} nm")
    proven = f"at most {bound_text(bounds.max(initial=0.0))} (proven bound) on this grid"
    if missing := len(nm) - len(bounds):
        unproven = f"no bound at {missing:,} of {len(nm):,} wavelengths"
        return [*lines, f"Error: {unproven}" + f", and elsewhere {proven}" * bool(len(bounds))]
    return [*lines, f"Error: {proven}"]


def _grid_errors(found: Spectrum) -> list[str]:
    """The largest difference from each check, which is no bound."""
    lines = []
    for against, check in checks_of(found).items():
        worst = [
            f"{_percent(np.nanmax(gaps))} in {part} ({found.wavelengths[np.nanargmax(gaps)]:g} nm)"
            for part, gaps in zip(("ε*", "Im ε*"), check.gaps, strict=True)
            if not np.isnan(gaps).all()
        ]
        size = f"up to {' and '.join(worst)}" if worst else "not known"
        lines.append(f"The grid's own error, judged by {against}: {size}")
    return lines or ["The grid's own error: not checked"]


def _percent(gap: float) -> str:
    return "none" if np.isnan(gap) else f"{gap:.0%}" if gap >= 0.1 else f"{gap:.1%}"
