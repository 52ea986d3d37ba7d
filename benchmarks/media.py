"""The media on which the methods are compared. Each takes a shape, in 2D or 3D, and is seeded."""

from pathlib import Path

import numpy as np
from scipy import ndimage

import signcem
from signcem.numerics.arrays import Bools, Floats, Index
from signcem.numerics.media import models

ROCK_PORES = 0.01, -0.01, -20.0, -1000.0


def pores(scan: Path | None, shape: Index) -> Bools:
    """The pores of a scan, mirrored as often as need be, or else the negative phase of `rough`."""
    if scan is None:
        return models.rough(shape) < 0
    found = signcem.read_field(scan, {0: -1.0, 255: 1.0}) < 0
    missing = [(0, max(0, n - have)) for n, have in zip(shape, found.shape, strict=True)]
    return np.pad(found, missing, "symmetric")[tuple(map(slice, shape))]


def rock(scan: Path | None, shape: Index, inside: float) -> Floats:
    """σ is `inside` in the pores, and 1 in the grain."""
    return np.where(pores(scan, shape), inside, 1.0)


def graded(shape: Index) -> Floats:
    """exp(3g), where g is noise smoothed over 2 cells, with a deviation of 1."""
    return np.exp(3 * _noise(shape, 0))


def graded_and_signed(shape: Index) -> Floats:
    """exp(1.5g), times −1000 in blobs that fill a fifth."""
    blobs = _noise(shape, 1)
    return np.exp(1.5 * _noise(shape, 0)) * np.where(blobs > np.quantile(blobs, 0.8), -1000, 1)


def six_media(scan: Path | None, shape: Index) -> dict[str, Floats]:
    """The rock with each of `ROCK_PORES`, and the two graded media, by name."""
    rocks = {
        f"rock, pores {inside:g}".replace("-", "−"): rock(scan, shape, inside)
        for inside in ROCK_PORES
    }
    return rocks | {"graded": graded(shape), "graded and signed": graded_and_signed(shape)}


def _noise(shape: Index, seed: int) -> Floats:
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 2)
    return (smooth - smooth.mean()) / smooth.std()
