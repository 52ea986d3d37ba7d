"""Lanczos runs, each of which goes on from what the store holds."""

import time
from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.spectra.bounds import Estimates, Materials
from ...numerics.spectra.haydock import (
    Coefficients,
    Direction,
    Lanczos,
    directions,
    tensor_from,
    tolerance_share,
)
from .inputs import Setup
from .runner import SpectrumRunner

_MOST_STEPS, _MOST_UNBOUNDED_STEPS = 30_000, 4000
_SAVE_SECONDS = 10.0  # and no more than a tenth of the time goes to saving
_KEYS = "share", "alphas", "betas"


def by_lanczos(
    jobs: list[tuple[Setup, float]], materials: Materials, runner: SpectrumRunner
) -> list[Estimates]:
    """Each setup to its tolerance. All their runs are independent."""
    runs = {
        (k, direction): (setup, direction, materials, tol * tolerance_share(setup.axes))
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
        share, alphas, betas, loads = kept
        lanczos = Lanczos(setup.mixture(), Coefficients(float(share), alphas, betas), list(loads))
    else:
        lanczos = Lanczos.start(setup.mixture(), direction)
    due = time.monotonic() + _SAVE_SECONDS
    while True:
        coefficients = lanczos.coefficients
        found = coefficients.estimates(materials)
        if note:
            note(f"{name}: {len(coefficients.alphas):,} steps", materials.errors(found))
        done, now = _suffice(coefficients, found, materials, tol), time.monotonic()
        if archive.root and (done or now >= due):
            archive.write(name, {**vars(coefficients), "loads": np.stack(lanczos.loads)})
            due = now + max(_SAVE_SECONDS, 10 * (time.monotonic() - now))
        if done:
            return coefficients
        lanczos.advance(max(10, len(coefficients.alphas) // 25))


def _suffice(
    coefficients: Coefficients, found: Estimates, materials: Materials, tol: float
) -> bool:
    steps = len(coefficients.alphas)
    if coefficients.is_exact or steps >= _MOST_STEPS:
        return True
    unsettled = materials.unsettled(found, tol)
    return not (unsettled & (materials.has_bound | (steps < _MOST_UNBOUNDED_STEPS))).any()
