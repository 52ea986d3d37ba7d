"""A sum of cell matrices times nodal values, without assembling the sum.

A cell's stiffness and mass matrices are diagonal in the basis of sums and differences along each
axis. So a row of cells takes those across y and z, which gives up to four lines of values, applies
a three-point rule along x to each line, and spreads the results back.

Of a stiffness matrix only differences of u enter. So a constant gives exactly zero, and a
well-conducting island does not drown its surroundings in rounding error.
"""

from functools import cache

import numpy as np
from scipy.linalg import hadamard

from ..arrays import Floats, Values
from ..fields import Array
from ..linalg.jit import exact_kernel, plain
from ..linalg.threads import for_ranges

_signs = cache(hadamard)  # the sums and differences over a cell's corners


def apply_cells(
    weights: Array, matrix: Floats, u: Values, *, absolute: bool = False, out: Values | None = None
) -> Values:
    """Add each cell's weight · matrix · u to `out`, with the weights' magnitudes if `absolute`."""
    if out is None:
        out = np.zeros(u.shape, np.result_type(float if absolute else weights.dtype, u, float))
    signs = _signs(len(matrix))
    gains = np.diag(signs @ matrix @ signs) / len(matrix) ** 2
    gains = np.where(gains > 1e-14 * gains.max() * (np.arange(len(gains)) == 0), gains, 0.0)
    if weights.ndim == 1:
        _add_line(
            plain(np.abs(weights) if absolute else weights[:]), plain(u), gains[0], gains[1], out
        )
        return out
    add = _add_planes if weights.ndim == 3 else _add_rows

    def add_layers(start: int, stop: int) -> None:
        layers, nodes = weights[start:stop], slice(start, stop + 1)
        add(plain(np.abs(layers) if absolute else layers), plain(u[nodes]), gains, out[nodes])

    for_ranges(add_layers, len(weights), u.size, apart=True)
    return out


@exact_kernel
def _add_line(weights: Values, v: Values, on_sum: float, on_step: float, out: Values) -> None:
    """The three-point rule along x."""
    n, ahead, beyond, later, inner = len(weights), v[1:], v[2:], weights[1:], out[1:]
    out[0] += weights[0] * (on_sum * (v[0] + v[1]) - on_step * (v[1] - v[0]))
    for i in range(n - 1):
        left = on_sum * (v[i] + ahead[i]) + on_step * (ahead[i] - v[i])
        right = on_sum * (ahead[i] + beyond[i]) - on_step * (beyond[i] - ahead[i])
        inner[i] += weights[i] * left + later[i] * right
    out[n] += weights[n - 1] * (on_sum * (v[n - 1] + v[n]) + on_step * (v[n] - v[n - 1]))


@exact_kernel
def _add_rows(weights: Values, u: Values, gains: Floats, out: Values) -> None:
    n = u.shape[1]
    work = np.zeros((4, n + 1), out.dtype)
    line, whole, tilt, flows, ahead = work[0, :n], work[1, :n], work[2, :n], work[3], work[3, 1:]
    for j in range(len(weights)):
        row, a, b, to_a, to_b, gain = weights[j], u[j], u[j + 1], out[j], out[j + 1], gains[1]
        for i in range(n - 1):
            ahead[i] = gain * row[i] * ((a[i + 1] - a[i]) + (b[i + 1] - b[i]))
        for i in range(n):
            whole[i], line[i], tilt[i] = flows[i] - ahead[i], b[i] - a[i], 0.0
        _add_line(row, line, gains[2], gains[3], tilt)
        if gains[0]:
            _add_line(row, a + b, gains[0], 0.0, whole)
        for i in range(n):
            to_a[i] += whole[i] - tilt[i]
            to_b[i] += whole[i] + tilt[i]


@exact_kernel
def _add_planes(weights: Values, u: Values, gains: Floats, out: Values) -> None:
    n = u.shape[2]
    lines, results = np.zeros((4, n), out.dtype), np.zeros((4, n), out.dtype)
    flows = np.zeros(n + 1, out.dtype)
    ahead, by_y, by_z, by_both = flows[1:], lines[1], lines[2], lines[3]
    whole, y, z, both = results[0], results[1], results[2], results[3]
    for k in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            a, b, c, d = u[k, j], u[k, j + 1], u[k + 1, j], u[k + 1, j + 1]
            row, gain = weights[k, j], gains[1]
            for i in range(n - 1):
                near, far = (
                    (a[i + 1] - a[i]) + (b[i + 1] - b[i]),
                    (c[i + 1] - c[i]) + (d[i + 1] - d[i]),
                )
                ahead[i] = gain * row[i] * (near + far)
            for i in range(n):
                near, far = b[i] - a[i], d[i] - c[i]
                by_y[i], by_z[i], by_both[i] = far + near, (c[i] - a[i]) + (d[i] - b[i]), far - near
            for i in range(n):
                whole[i], y[i], z[i], both[i] = flows[i] - ahead[i], 0.0, 0.0, 0.0
            _add_line(row, by_y, gains[2], gains[3], y)
            _add_line(row, by_z, gains[4], gains[5], z)
            _add_line(row, by_both, gains[6], gains[7], both)
            if gains[0]:
                _add_line(row, a + b + c + d, gains[0], 0.0, whole)
            for side in range(2):
                low, high, up = out[k + side, j], out[k + side, j + 1], 2.0 * side - 1
                for i in range(n):
                    mean, tilt = whole[i] + up * z[i], y[i] + up * both[i]
                    low[i] += mean - tilt
                    high[i] += mean + tilt
