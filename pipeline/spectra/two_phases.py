"""Lanczos runs, each of which goes on from what the store holds."""

from collections.abc import Callable
from dataclasses import astuple
from functools import partial

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.krylov.vectors import Executor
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
from ...numerics.spectra.pencil import Pencil
from ...storage.archive import Archive
from .inputs import Setup
from .runner import SpectrumRunner

_MOST_STEPS, _MOST_UNBOUNDED_STEPS = 30_000, 4000
_SAVE_SECONDS = 10.0
_KEYS = "share", "alphas", "betas"  # the stored names of `Coefficients`
_STACKS = "before", "now"  # those of the two loads, where slabs have saved them


def by_lanczos(
    jobs: list[tuple[Setup, float]], materials: Materials, runner: SpectrumRunner
) -> list[Estimates]:
    """Each setup to its tolerance. The runs are independent, but a large one takes all workers."""
    runs = {
        (k, direction): (setup, direction, materials, tol * tolerance_fraction(setup.axes))
        for k, (setup, tol) in enumerate(jobs)
        for direction in directions(setup.axes)
    }
    found = {key: kept for key, run in runs.items() if (kept := _finished(*run))}
    pending = [key for key in runs if key not in found]
    if pending and runner.uses_slabs:
        for key in pending:
            found[key] = runner.in_slabs(partial(_run, *runs[key], runner.note))
    else:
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
    slabs: int = 1,
    executor: Executor | None = None,
) -> Coefficients:
    name, archive = setup.name(direction), setup.archive
    pencil = Pencil(setup.mixture(), slabs, executor)
    recursion = _resumed(archive, name, pencil) or Recursion.start(pencil, direction)
    timer = SaveTimer(_SAVE_SECONDS)
    while True:
        coefficients = recursion.coefficients
        found = coefficients.estimates(materials)
        if note:
            note(f"{name}: {len(coefficients.alphas):,} steps", materials.errors(found))
        done = _suffice(coefficients, found, materials, tol)
        if archive.root and (done or timer.is_due):
            with timer.saving():
                _save(archive, name, pencil, recursion)
        if done:
            return coefficients
        recursion.lanczos.advance(max(10, len(coefficients.alphas) // 25))


def _save(archive: Archive, name: str, pencil: Pencil, recursion: Recursion) -> None:
    """One process saves its flat vectors. Slabs save theirs in a form that fits any other slabs."""
    state = dict(zip(_KEYS, astuple(recursion.coefficients), strict=True))
    loads = recursion.lanczos.loads
    if pencil.partition.is_whole:
        archive.write(name, {**state, "loads": np.stack([load.gather() for load in loads])})
    else:
        stacks = dict(zip(_STACKS, map(pencil.to_stack, loads), strict=True))
        archive.write_vectors(name, stacks, state, is_load=True)


def _resumed(archive: Archive, name: str, pencil: Pencil) -> Recursion | None:
    if flat := archive.read(name, *_KEYS, "loads"):
        state, loads = flat[:-1], list(map(pencil.cut, flat[-1]))
    elif kept := archive.read_vectors(name, pencil.partition, _STACKS, float, is_load=True):
        state = [kept[1][key] for key in _KEYS]
        loads = [pencil.from_stack(kept[0].pop(key)) for key in _STACKS]
    else:
        return None
    return Recursion.resume(pencil, Coefficients(float(state[0]), *state[1:]), loads)


def _suffice(
    coefficients: Coefficients, found: Estimates, materials: Materials, tol: float
) -> bool:
    steps = len(coefficients.alphas)
    if coefficients.is_exact or steps >= _MOST_STEPS:
        return True
    unsettled = materials.unsettled(found, tol)
    return not (unsettled & (materials.has_bound | (steps < _MOST_UNBOUNDED_STEPS))).any()
