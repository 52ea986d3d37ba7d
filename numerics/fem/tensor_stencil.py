"""The stiffness matrix of a tensor σ times nodal values, without assembling it.

As in `stencil`, a row of cells works in the basis of sums and differences along each axis. Bit 0 of
a *mode*'s number is set if it is a difference along x, and the higher bits stand for y and z. Each
entry of σ couples only a few modes there, and none to the constant.
"""

from typing import Any

import numpy as np
from scipy.linalg import hadamard

from ..arrays import Floats, Ints, Values
from ..fields import Array, Segmented
from ..grids.strips import Source, new_strip, planes, read, source
from ..linalg.jit import exact_kernel, plain
from ..linalg.threads import for_ranges
from ..tensors import entries, scalar_type

_Tensors = tuple[Values, Values, Values]
"""The entries `[plane, row, cell, entry]`, or else labels and their table. The rest is empty."""


def apply_tensors(
    sigma: Array, matrices: Floats, u: Values, out: Values, factor: complex = 1.0
) -> None:
    """Add factor · Σ entry · matrix · u of each cell to `out`."""
    couplings, nothing = _couplings(matrices), np.empty(0, out.dtype)

    def add_layers(start: int, stop: int) -> None:
        values = source(u, start, stop + 1, out.dtype, factor=factor)
        layers, loads = _layers(sigma, start, stop), planes(out[start : stop + 1])
        _sweep(layers, values, values, True, stop - start, *couplings, loads, nothing)

    for_ranges(add_layers, len(sigma), u.size, apart=True)


def form_tensors(sigma: Array, matrices: Floats, u: Values, v: Values, *, conjugate: bool) -> Any:
    """The sum over all cells of Σ entry · uᵀ · matrix · v, or with uᴴ."""
    kind, couplings = np.result_type(scalar_type(sigma.dtype), u, v, float), _couplings(matrices)
    is_square, nothing = u is v and not (conjugate and kind.kind == "c"), np.empty((0, 0, 0), kind)

    def of_layers(start: int, stop: int) -> Any:
        right = source(v, start, stop + 1, kind)
        left = right if is_square else source(u, start, stop + 1, kind, conjugate=conjugate)
        layers, sums = _layers(sigma, start, stop), np.zeros(u.shape[-1], kind)
        _sweep(layers, left, right, is_square, stop - start, *couplings, nothing, sums)
        return sums.sum()

    return sum(for_ranges(of_layers, len(sigma), u.size))


def _couplings(matrices: Floats) -> tuple[Ints, Floats]:
    """Each (mode, other mode, entry) that the cell matrices couple, by mode, and its gain."""
    signs = hadamard(matrices.shape[1])
    gains = np.moveaxis(signs @ matrices @ signs, 0, -1) / len(signs) ** 2
    gains[0] = gains[:, 0] = 0.0
    is_kept = np.abs(gains) > 1e-14 * np.abs(gains).max(axis=(0, 1))
    return np.ascontiguousarray(np.argwhere(is_kept)), gains[is_kept]


def _layers(sigma: Array, start: int, stop: int) -> _Tensors:
    if isinstance(sigma, Segmented):
        table = plain(entries(sigma.table))
        labels = np.require(planes(sigma.labels[start:stop]), np.uint8, ["C", "W"])
        return np.empty((0, 0, 0, 0), table.dtype), labels, table
    values = plain(entries(planes(sigma[start:stop])))
    return values, np.empty((0, 0, 0), np.uint8), np.empty((0, values.shape[3]), values.dtype)


@exact_kernel
def _sweep(
    sigma: _Tensors,
    u: Source,
    v: Source,
    is_square: bool,
    layers: int,
    couplings: Ints,
    gains: Floats,
    out: Values,
    sums: Values,
) -> None:
    """Add A·v to `out`. If that is empty, each column's part of uᵀAv goes to `sums`."""
    _, rows, n = v[0].shape
    count = 4 if rows == 1 else 8  # of modes
    below, above = new_strip(v, n, 1), new_strip(v, n, 1)
    u_below, u_above = new_strip(u, n, 1), new_strip(u, n, 1)
    weights = np.empty((sigma[2].shape[1], n - 1), sigma[2].dtype)
    lines, modes = np.zeros((4, n), sums.dtype), np.zeros((count, n - 1), sums.dtype)
    flows = np.zeros((count, n + 1), sums.dtype)  # with a zero at each end
    height, cell_rows = max(1, len(below) - 1), max(1, rows - 1)
    for first in range(0, cell_rows, height):
        for k in range(-1, layers):
            below, above, u_below, u_above = above, below, u_above, u_below
            read(v, k + 1, first, above)
            if not is_square:
                read(u, k + 1, first, u_above)
            for j in range(min(height, cell_rows - first) if k >= 0 else 0):
                _read_entries(sigma, k, first + j, weights)
                _analyse(below, above, j, lines, modes)
                _couple(couplings, gains, weights, modes, flows)
                if len(out):
                    _spread(flows, lines, out, k, first + j)
                    continue
                if not is_square:
                    _analyse(u_below, u_above, j, lines, modes)
                for mode in range(1, count):
                    own, flow = modes[mode], flows[mode, 1:]
                    for i in range(n - 1):
                        sums[i] += own[i] * flow[i]


@exact_kernel
def _read_entries(sigma: _Tensors, plane: int, row: int, weights: Values) -> None:
    values, labels, table = sigma
    for entry in range(len(weights)):
        line = weights[entry]
        if len(labels):
            own = labels[plane, row]
            for i in range(len(line)):
                line[i] = table[own[i], entry]
        else:
            cells = values[plane, row]
            for i in range(len(line)):
                line[i] = cells[i, entry]


@exact_kernel
def _analyse(below: Values, above: Values, j: int, lines: Values, modes: Values) -> None:
    """The modes of a row of cells, from the strips of the planes on either side of it."""
    n, along_x = lines.shape[1], modes[1]
    if len(modes) == 4:
        a, b, by_y = below[0], above[0], lines[1]
        for i in range(n - 1):
            along_x[i] = (a[i + 1] - a[i]) + (b[i + 1] - b[i])
        for i in range(n):
            by_y[i] = b[i] - a[i]
    else:
        a, b, c, d = below[j], below[j + 1], above[j], above[j + 1]
        by_y, by_z, by_both = lines[1], lines[2], lines[3]
        for i in range(n - 1):
            near = (a[i + 1] - a[i]) + (b[i + 1] - b[i])
            along_x[i] = near + ((c[i + 1] - c[i]) + (d[i + 1] - d[i]))
        for i in range(n):
            near, far = b[i] - a[i], d[i] - c[i]
            by_y[i], by_z[i], by_both[i] = far + near, (c[i] - a[i]) + (d[i] - b[i]), far - near
    for number in range(1, len(modes) // 2):
        line, total, step = lines[number], modes[2 * number], modes[2 * number + 1]
        for i in range(n - 1):
            total[i], step[i] = line[i + 1] + line[i], line[i + 1] - line[i]


@exact_kernel
def _couple(couplings: Ints, gains: Floats, weights: Values, modes: Values, flows: Values) -> None:
    for k, gain in enumerate(gains):
        flow, mode = flows[couplings[k, 0], 1:], modes[couplings[k, 1]]
        weight = weights[couplings[k, 2]]
        if k and couplings[k - 1, 0] == couplings[k, 0]:
            for i in range(len(mode)):
                flow[i] += gain * weight[i] * mode[i]
        else:
            for i in range(len(mode)):
                flow[i] = gain * weight[i] * mode[i]


@exact_kernel
def _spread(flows: Values, lines: Values, out: Values, plane: int, row: int) -> None:
    """The transpose of `_analyse`."""
    n = lines.shape[1]
    for number in range(len(flows) // 2):
        line, total, step = lines[number], flows[2 * number], flows[2 * number + 1]
        for i in range(n):
            line[i] = (total[i] + total[i + 1]) + (step[i] - step[i + 1])
    whole, y, z, both = lines[0], lines[1], lines[2], lines[3]
    if len(flows) == 4:
        low, high = out[plane, 0], out[plane + 1, 0]
        for i in range(n):
            low[i] += whole[i] - y[i]
            high[i] += whole[i] + y[i]
        return
    for side in range(2):
        low, high, up = out[plane + side, row], out[plane + side, row + 1], 2.0 * side - 1
        for i in range(n):
            mean, tilt = whole[i] + up * z[i], y[i] + up * both[i]
            low[i] += mean - tilt
            high[i] += mean + tilt
