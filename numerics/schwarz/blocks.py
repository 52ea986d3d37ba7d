"""Overlapping Schwarz in 3D: local solves on small blocks of nodes, with one layer of overlap.

In 3D a layer of whole elements multiplies a subdomain's nodes by three or more, and its factor
would take as much memory as a direct solve's. These blocks take about 700 bytes a node.
"""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Index, Ints, Values
from ..box import Box
from ..elements.nodes import Assembly, mesh_of
from ..fem.problem import Problem
from ..fem.q1 import coordinates, strides
from ..fem.stencil import apply_cells
from ..grids.grid import Grid
from ..linalg import band
from ..linalg.jit import kernel
from ..linalg.lanes import LANES

OVERLAP = 1  # layers of nodes
_SIDE = {2: 24, 3: 6}  # nodes of a block without its overlap, by dimension
_MAX_GROWTH, _LEAST_PIVOT = 1e5, 1e-12
_RESONANT, _POWER_STEPS = 4.0, 4  # the amplification from which a block is detuned
_DETUNINGS = 2.0, 1 / 3  # the factors that are tried on its negative cells


def cells_around(grid: Grid, nodes: Box) -> Box:
    return grid.cell_lattice.clip(Box(nodes.grown(1).lo, nodes.hi))


class BandedBlocks:
    """Splits the `owned` nodes into blocks, and solves with A on each block and its overlap.

    `nodes` is `owned` with that overlap, and `problem` is on the `cells_around` them. The
    factors are kept in single precision, which disturbs neither linearity nor the final accuracy.
    """

    def __init__(self, grid: Grid, owned: Box, nodes: Box, problem: Problem) -> None:
        cells, steps = cells_around(grid, nodes), strides(nodes.shape)
        owned &= grid.free
        alike = defaultdict(list)
        for core in owned.cut(_SIDE[grid.dim]):
            block = grid.free_lattice.clip(core.grown(OVERLAP))
            around = cells_around(grid, block)
            alike[around.shape, block.seen_from(around.lo), core.seen_from(block.lo)].append(
                (block, around)
            )

        self._groups = []
        weights = problem.weights()
        matrices = np.array([term.matrix for term in problem.terms(grid.spacing)])
        for (shape, block, core), members in alike.items():
            values = np.array([weights[:, *around.within(cells)] for _, around in members])
            origins = np.array([nodes.local(each.lo) for each, _ in members]) @ steps
            loaded = np.zeros(block.shape)
            loaded[core.slices] = 1.0
            factorise = _factorise if problem.is_tensor else _detuned
            factors = factorise(shape, block, values.reshape(*values.shape[:2], -1), matrices)
            self._groups.append(
                (*factors, origins, coordinates(block.shape) @ steps, loaded.ravel())
            )
        self.nbytes = sum(group[0].nbytes for group in self._groups)

    def solve(self, nodal: Values) -> Values:
        out = np.zeros_like(nodal)
        for group in self._groups:
            _solve(*group, nodal.reshape(len(nodal), -1), out.reshape(len(nodal), -1))
        return out


class _Factors(NamedTuple):
    """The factors of each block's A/scale, which fit single precision."""

    bands: Values
    width: int
    scales: Floats


def _detuned(shape: Index, block: Box, weights: Values, matrices: Floats) -> _Factors:
    """The factors of these blocks, with a neighbouring problem for each one that resonates.

    Where σ changes sign, a few blocks are nearly singular by chance, in proportion to the volume.
    Such a block magnifies an error, and each further sweep does so again.
    """
    factors, is_negative = _factorise(shape, block, weights, matrices), weights.real < 0
    if len(shape) < 3 or is_negative[:, 0].all() or not is_negative[:, 0].any():
        return factors
    gains = _amplification(factors, shape, block, weights, matrices)
    if not len(resonant := np.flatnonzero(gains > _RESONANT)):
        return factors
    own, least = weights[resonant], np.minimum(gains[resonant] / 2, _RESONANT)
    for factor in _DETUNINGS:
        other = np.where(is_negative[resonant], factor, 1.0) * own
        tried = _factorise(shape, block, other, matrices)
        found = _amplification(tried, shape, block, own, matrices)
        for k in np.flatnonzero(found < least):
            group, lane = divmod(resonant[k], LANES)
            factors.bands[group, :, lane] = tried.bands[k // LANES, :, k % LANES]
            factors.scales[resonant[k]], least[k] = tried.scales[k], found[k]
    return factors


def _amplification(
    factors: _Factors, shape: Index, block: Box, weights: Values, matrices: Floats
) -> Floats:
    """About ‖A⁻¹Ã‖ on each block, by the power method. Where σ has one sign it is 1."""
    count, inside = len(weights), (slice(None), *block.slices)
    cells = np.zeros((count, shape[0] + 1, *shape[1:]))  # the blocks in a row, an empty layer apart
    cells[:, :-1] = np.abs(weights[:, 0]).reshape(count, *shape)
    cells = cells.reshape(-1, *shape[1:])[:-1]
    x = np.zeros((count, *Box.whole(shape).corners.shape), weights.dtype)
    x[inside] = np.random.default_rng(0).standard_normal(block.shape)
    places = np.arange(count) * x[0].size + int(np.dot(block.lo, strides(x.shape[1:])))
    steps, ones = coordinates(block.shape) @ strides(x.shape[1:]), np.ones(block.size)
    for step in range(_POWER_STEPS + 1):
        loads = apply_cells(cells, matrices[0], x.reshape(-1, *x.shape[2:])).reshape(count, -1)
        sizes = np.sqrt(np.abs(np.vecdot(x.reshape(count, -1), loads)))
        if step < _POWER_STEPS:
            loads /= np.where(sizes, sizes, 1.0)[:, None]
            x[...] = 0.0
            _solve(*factors, places, steps, ones, loads.reshape(1, -1), x.reshape(1, -1))
    return np.asarray(sizes)


def _factorise(shape: Index, block: Box, weights: Values, matrices: Floats) -> _Factors:
    assemble, width = _assembly(shape, block)
    scales = np.abs(weights).max(axis=2) @ matrices.max(axis=(1, 2))
    weights = weights / scales[:, None, None]
    factors = assemble(weights, matrices)
    growth = band.factorise(factors, width)
    stable = (growth <= _MAX_GROWTH) & (np.abs(factors[..., 0]).max(axis=1) <= 1 / _LEAST_PIVOT)
    for k in np.flatnonzero(~stable):
        # The two signs cancel on this block, or nothing holds it. A neighbouring problem
        # preconditions just as well.
        factors[k] = assemble(np.where(weights[k].real < 0, 1.1, 1.0) * weights[k, None], matrices)
        factors[k, :, 0] *= 1.001
        band.factorise(factors[k : k + 1], width)
    return _Factors(band.interleaved(factors, width), width, scales)


@lru_cache(maxsize=256)
def _assembly(shape: Index, block: Box) -> tuple[Assembly, int]:
    mesh = mesh_of(shape, (1.0,) * len(shape))
    return mesh.banded((coordinates(block.shape) + block.lo) @ strides(mesh.nodes.shape))


@kernel
def _solve(
    factors: Values,
    width: int,
    scales: Floats,
    origins: Ints,
    steps: Ints,
    loaded: Floats,
    nodal: Values,
    out: Values,
) -> None:
    x, first = np.zeros((len(steps), LANES), out.dtype), int(np.argmax(loaded))
    for group in range(len(factors)):
        blocks = range(group * LANES, min((group + 1) * LANES, len(origins)))
        for vector in range(len(nodal)):
            for lane, block in enumerate(blocks):
                loads, weight = nodal[vector, origins[block] :], 1 / scales[block]
                for i in range(len(steps)):
                    x[i, lane] = loaded[i] * weight * loads[np.uintp(steps[i])]
            band.solve_interleaved(factors[group], width, x, first)
            for lane, block in enumerate(blocks):
                values = out[vector, origins[block] :]
                for i in range(len(steps)):
                    values[np.uintp(steps[i])] += x[i, lane]
