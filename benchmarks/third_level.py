"""The multiscale solve in 3D: its steps on long media and in blocks, and its cost as it grows."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import signcem
from signcem.numerics.arrays import Floats
from signcem.pipeline.resources import estimates

from . import media
from .measuring import PeakMemory, Row, isolated, timed

CUBE = (96, 96, 96)
WALLS = {"neumann": "x0,x1,y0,y1"}


def steps(scan: Path | None) -> Iterator[Row]:
    """Rods are 24² across, with insulated sides."""
    cases = [
        *(
            (f"rock, pores −0.01, rod of {n}", media.rock(scan, (n, 24, 24), -0.01))
            for n in (96, 384, 1536)
        ),
        ("rock, pores −0.01, 96³", media.rock(scan, CUBE, -0.01)),
        ("rock, pores −1000, rod of 768", media.rock(scan, (768, 24, 24), -1000)),
        ("rock, pores −1000, 96³", media.rock(scan, CUBE, -1000)),
        ("graded, rod of 768", media.graded((768, 24, 24))),
        ("graded and signed, 96³", media.graded_and_signed(CUBE)),
    ]
    for name, sigma in cases:
        exact, in_blocks = isolated(exact_and_in_blocks, sigma)
        if len(sigma) == 1536:
            yield Row(f"Steps, {name}", "the more of both ways", max(exact, in_blocks), "steps", 11)
        detail = f"{in_blocks} steps against {exact}"
        yield Row(f"Blocks over the exact factor: {name}", detail, in_blocks / exact, "×", 2)


def growth(scan: Path | None) -> Iterator[Row]:
    small, large = (isolated(_run, scan, size) for size in (128, 256))
    detail = f"{small['steps']} steps, {small['memory']:.3g} GB"
    yield Row("`multiscale`, rock 128³", detail, small["seconds"], "s", 94)
    detail = f"{large['seconds']:.3g} s and {large['steps']} steps"
    yield Row("The same at 256³, over 128³", detail, large["seconds"] / small["seconds"], "×", 11)
    yield Row("Its memory", "", large["memory"], "GB", 24)


def exact_and_in_blocks(sigma: Floats) -> list[int]:
    """The steps both ways, on one basis."""
    warnings.simplefilter("ignore", signcem.SigncemWarning)
    faces: dict[str, Any] = {} if len(set(sigma.shape)) == 1 else WALLS
    with tempfile.TemporaryDirectory() as folder:
        signcem.build(sigma, folder, progress=False, **faces)
        counts = []
        for estimates.EXACT_BYTES in (2**62, 0):
            counts.append(signcem.open_basis(folder).solve(1.0, tol=1e-6).iterations)
    return counts


def _run(scan: Path | None, size: int) -> dict[str, float]:
    signcem.run(media.rock(scan, (24, 24, 24), -0.01), 1.0, progress=False)
    sigma = media.rock(scan, (size,) * 3, -0.01)
    with PeakMemory() as peak:
        seconds, solution = timed(signcem.run, sigma, 1.0, progress=False)
    return {"seconds": seconds, "memory": peak.gigabytes, "steps": solution.iterations}
