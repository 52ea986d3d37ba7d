"""Lanczos runs, each of which goes on from what the store holds."""

from collections.abc import Callable
from dataclasses import astuple

from ...numerics.arrays import Floats
from ...numerics.solvers.checkpoints import SaveTimer
from ...numerics.spectra.bounds import Estimates, Materials
from ...numerics.spectra.haydock import (
    Coefficients,
    Direction,
    Recursion,
    directions,
    tensor_from,
    tolerance_fraction,
)
from .inputs import Setup
from .runner import SpectrumRunner

_MOST_STEPS, _MOST_UNBOUNDED_STEPS = 30_000, 4000
_SAVE_SECONDS = 10.0
_KEYS = "share", "alphas", "betas"  # the stored names of `Coefficients`


def by_lanczos(
    jobs: list[tuple[Setup, float]], materials: Materials, runner: SpectrumRunner
) -> list[Estimates]:
    """Each setup to its tolerance. All their runs are independent."""
    runs = {
        (k, direction): (setup, direction, materials, tol * tolerance_fraction(setup.axes))
        for k, (setup, tol) in enumerate(jobs)
        for direction in directions(setup.axes)
    }
    found = {key: kept for key, run in runs.items() if (kept := _finished(*run))}
    pending = [key for key in runs if key not in found]
    tasks = [(*runs[key], runner.note if runner.is_local else None) for key in pending]
    found.update(zip(pending, runner.map("lanczos", _run, tasks), strict=True))
    return [
        tensor_from(
            setup.axes, {d: found[k, d].estimates(materials) for d in directions(setup.axes)}
        )
        for k, (setup, _) in enumerate(jobs)
    ]


def _finished(
    setup: Setup, direction: Direction, materials: Materials, tol: float
) -> Coefficients | None:
    if kept := setup.archive.read(setup.name(direction), *_KEYS):
        coefficients = Coefficients(float(kept[0]), *kept[1:])
        if _suffice(coefficients, coefficients.estimates(materials), materials, tol):
            return coefficients
    return None


def _run(
    setup: Setup,
    direction: Direction,
    materials: Materials,
    tol: float,
    note: Callable[[str, Floats], None] | None,
) -> Coefficients:
    name, archive = setup.name(direction), setup.archive
    if kept := archive.read(name, *_KEYS, "loads"):
        coefficients = Coefficients(float(kept[0]), *kept[1:3])
        recursion = Recursion.resume(setup.mixture(), coefficients, kept[3])
    else:
        recursion = Recursion.start(setup.mixture(), direction)
    timer = SaveTimer(_SAVE_SECONDS)
    while True:
        coefficients = recursion.coefficients
        found = coefficients.estimates(materials)
        if note:
            note(f"{name}: {len(coefficients.alphas):,} steps", materials.errors(found))
        done = _suffice(coefficients, found, materials, tol)
        if archive.root and (done or timer.is_due):
            with timer.saving():
                state = dict(zip(_KEYS, astuple(coefficients), strict=True))
                archive.write(name, {**state, "loads": recursion.loads})
        if done:
            return coefficients
        recursion.lanczos.advance(max(10, len(coefficients.alphas) // 25))


def _suffice(
    coefficients: Coefficients, found: Estimates, materials: Materials, tol: float
) -> bool:
    steps = len(coefficients.alphas)
    if coefficients.is_exact or steps >= _MOST_STEPS:
        return True
    unsettled = materials.unsettled(found, tol)
    return not (unsettled & (materials.has_bound | (steps < _MOST_UNBOUNDED_STEPS))).any()
