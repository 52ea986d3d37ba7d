"""Smooth surfaces from a picture of phases, on the picture's own grid.

Each cell with a face on another phase gives a point p of the staircase, and a normal n. On a
sphere or a plane, (p' − p)·(n' + n) = 0 for any two points. So the points around a cell each tell
the depth d of its centre below the surface, and their mean has lost the steps but not the
curvature. Only points that face the same way count, so the two sides of a gap stay apart.

The cell then gives the part ½ − d ± t to the other phase, but never over half. The shift t keeps
each phase's volume.

All lengths are in cells. `modes` says how the picture goes on beyond each axis, as in `ndimage`.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Bools, Floats, Values
from .surfaces import Neighbourhoods, line

_THIN = 0.6  # Sobel's gradient is 1 in a bump on a flat surface, ½ at a wire's tip, and 0 in a film


class _Radii(NamedTuple):
    """The radii of the neighbourhoods that give a normal, give a depth, and keep their volume."""

    normal: int
    depth: int
    volume: int


_RADII = {2: _Radii(4, 10, 6), 3: _Radii(3, 6, 4)}  # a surface has more points nearby than a curve


def reach(dim: int) -> int:
    """How far away a pixel can change a cell."""
    return 2 + _RADII[dim].normal + _RADII[dim].depth + 3 * _RADII[dim].volume


def smoothed(picture: Values, sharp: Bools, modes: list[str]) -> tuple[Floats, Floats]:
    """The fractions, (phases, *cells), and a normal in the cut cells, (*cells, dim).

    Pixels are kept between the pairs of phases that are true in `sharp`, where three phases meet,
    in and beside what is one cell thin, and where all steps nearby are along one axis.
    """
    is_phase = np.stack([picture == phase for phase in range(len(sharp))])
    fractions, normals = is_phase.astype(float), np.zeros((*picture.shape, picture.ndim))
    near = np.stack([_dilated(each, 1, modes) for each in is_phase])
    before, after = steps(picture, modes)
    stepping, is_between = before | after, (before & after).any(axis=0)
    on_surface = stepping.any(axis=0) & (near.sum(axis=0, dtype=np.uint8) == 2)
    may_move = ~_is_layered(stepping, _RADII[picture.ndim].depth, modes)
    for a, b in np.argwhere(np.triu(~(sharp | sharp.T), 1)):
        surface = on_surface & near[a] & near[b]
        if not may_move[surface].any():
            continue
        rough = _sobel(is_phase[a], surface, modes)
        is_thin = is_between & surface
        is_thin[surface] &= np.linalg.norm(rough, axis=1) < _THIN
        rough, surface = rough[~is_thin[surface]], surface & ~is_thin
        moves = (may_move & ~_dilated(is_thin, 1, modes))[surface]
        if not moves.any():
            continue
        normals[surface], heights = _fitted(surface, is_phase[a], rough, modes)
        surface[surface] = moves
        signs = np.where(is_phase[a][surface], 1.0, -1.0)
        windows = Neighbourhoods(surface, _RADII[picture.ndim].volume, modes)
        lost = windows.balanced(0.5 - signs * heights[moves], signs)
        fractions[a][surface] -= signs * lost
        fractions[b][surface] += signs * lost
    return fractions, normals


def steps(picture: Values, modes: list[str]) -> Bools:
    """The cells that differ from the one before, and from the one after, (2, axes, *cells)."""
    found = np.empty((2, picture.ndim, *picture.shape), bool)
    for axis, n in enumerate(picture.shape):
        around = line(n, 1, modes[axis])[0]
        found[0, axis] = picture != picture.take(around[:-2], axis)
        found[1, axis] = picture != picture.take(around[2:], axis)
    return found


def _is_layered(stepping: Bools, radius: int, modes: list[str]) -> Bools:
    """The cells around which there are steps along one axis at most."""
    return np.asarray(sum(_dilated(each, radius, modes).view(np.uint8) for each in stepping) <= 1)


def _dilated(mask: Bools, radius: int, modes: list[str]) -> Bools:
    return np.asarray(ndimage.maximum_filter(mask, 2 * radius + 1, mode=modes))


def _sobel(inside: Bools, surface: Bools, modes: list[str]) -> Floats:
    """Rough outward normals from each cell's neighbours, (cells, 3)."""
    dim, rough = surface.ndim, np.zeros((np.count_nonzero(surface), 3))
    for axis in range(dim):
        rough[:, axis - dim] = ndimage.sobel(inside.view(np.int8), axis, mode=modes)[surface]
    return np.asarray(rough / -(4 ** (dim - 1)))


def _fitted(
    surface: Bools, inside: Bools, rough: Floats, modes: list[str]
) -> tuple[Floats, Floats]:
    """The outward normals of a surface's cells, and its height above their centres."""
    dim, faces = surface.ndim, np.zeros_like(rough)
    for axis, mode in enumerate(modes):
        slope = ndimage.correlate1d(inside.view(np.int8), [1, 0, -1], axis, mode=mode)
        faces[:, axis - dim] = slope[surface]
    normals = Neighbourhoods(surface, _RADII[dim].normal, modes).normals(faces, rough)
    areas = np.abs(faces * normals).sum(axis=1) + 1e-9  # of a cell's faces, seen along its normal
    heights = np.square(faces * normals).sum(axis=1) / areas * (inside[surface] - 0.5)
    around = Neighbourhoods(surface, _RADII[dim].depth, modes)
    return normals[:, -dim:], around.heights(heights, areas, normals)
