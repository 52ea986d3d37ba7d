"""Spectra of a metal disc and sphere on cut cells, against Rayleigh's formulas."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import signcem
from signcem.storage.materials import Material, permittivities

from .measuring import Row, fastest, isolated

HOST = 2.25
WAVELENGTHS = {"gold": np.arange(400.0, 901, 2), "silver": np.arange(320.0, 801, 2)}
OFFSETS = [(0.13, 0.37, 0.21), (0.45, 0.08, 0.31), (0.29, 0.24, 0.47), (0.02, 0.41, 0.15)]  # cells
# The dimension, the picture's side, `coarsen`, and the largest errors allowed, in percent.
TARGETS = [
    (2, 64, 1, {"gold": 3, "silver": 15}),
    (3, 48, 1, {"gold": 1.5, "silver": 12}),
    (2, 512, 8, {"gold": 0.6, "silver": 5}),
]
_METALS = {"gold": "main/Au/Johnson", "silver": "main/Ag/Johnson"}
_RADII = {2: 0.1784, 3: 0.2879}  # which fill a tenth of the cell
_QUIET: dict[str, Any] = {"check": False, "progress": False}


def smooth(_: Path | None, targets: list[Any] = TARGETS, side: int = 48) -> Iterator[Row]:
    """Each error is the mean over the offsets and the axes, and has its range beside it."""
    for dim, size, coarsen, limits in targets:
        pictures = [ball(dim, size, coarsen * np.array(each[:dim])) for each in OFFSETS]
        shape = f"{'disc' if dim == 2 else 'sphere'}, {size}{'²' if dim == 2 else '³'}"
        how = "smooth" if coarsen == 1 else f"coarsen={coarsen}"
        for name, limit in limits.items():
            metal = _METALS[name], WAVELENGTHS[name]
            errors = [miss(each, *metal, smooth=True, coarsen=coarsen) for each in pictures]
            detail = f"from {np.min(errors):.3g} to {np.max(errors):.3g}%"
            if coarsen == 1:
                detail += f"; the staircase {miss(pictures[0], *metal).mean():.0f}%"
            case = f"Error of Im ε*, {name} {shape}, `{how}`"
            yield Row(case, detail, float(np.mean(errors)), "%", limit)
    for name in _METALS:
        cut, stepped = isolated(_seconds, name, side)
        case = f"`spectrum`, {name} sphere, {side}³, with `smooth` over without"
        yield Row(case, f"{cut:.3g} s against {stepped:.3g} s", cut / stepped, "×", 2)


def ball(dim: int, size: int, offset: Any) -> np.ndarray:
    """A picture of a ball, so many pixels off the centre."""
    lines = np.ix_(*(np.arange(size) + 0.5 - size / 2 - each for each in offset))
    return np.asarray(sum(line**2 for line in lines) < (_RADII[dim] * size) ** 2, np.uint8)


def rayleigh(dim: int, fill: float, metal: np.ndarray) -> np.ndarray:
    """ε* of a square or cubic lattice of balls in the host, for a fill of up to about 0.2."""
    x = metal / HOST
    if dim == 2:
        beta = (x - 1) / (x + 1)
        multipoles = 0.305827 * beta**2 * fill**4 / (1 - 1.402958 * beta**2 * fill**8)
        multipoles += 0.013362 * beta**2 * fill**8
        return HOST * (1 + 2 * beta * fill / (1 - beta * fill - multipoles))
    multipoles = 1.3045 * fill ** (10 / 3) * (x - 1) / (x + 4 / 3)
    return HOST * (1 + 3 * fill / ((x + 2) / (x - 1) - fill - multipoles))


def miss(
    picture: np.ndarray, metal: Material, wavelengths: np.ndarray, **options: Any
) -> np.ndarray:
    """∫|Δ Im ε*| / ∫ Im ε* of the repeated picture in percent, along each axis."""
    options |= {"periodic": True, "tol": 1e-2, **_QUIET}
    found = signcem.spectrum(picture, {0: HOST, 1: metal}, wavelengths, **options)
    exact = rayleigh(picture.ndim, picture.mean(), permittivities(metal, wavelengths, "")).imag
    misses = np.abs(np.diagonal(found.values, 0, 1, 2).imag - exact[:, None]).sum(axis=0)
    return np.asarray(100 * misses / exact.sum())


def _seconds(name: str, side: int) -> tuple[float, float]:
    given = ball(3, side, OFFSETS[0]), {0: HOST, 1: _METALS[name]}, WAVELENGTHS[name]
    return (
        fastest(3, lambda: signcem.spectrum(*given, smooth=True, **_QUIET)),
        fastest(3, lambda: signcem.spectrum(*given, **_QUIET)),
    )
