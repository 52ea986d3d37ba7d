"""The fast Poisson solver L⁻¹, where L is the matrix of σ = 1 on the same faces.

L is a sum over axes of one axis's stiffness matrix K times the others' mass matrices M. On each
axis a sine, cosine or Fourier transform makes both diagonal. The first axis is not transformed
unless it is periodic, since a tridiagonal solve is cheaper.
"""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, fftpack

from ..arrays import Floats, Values, by_parts, largest
from ..linalg.jit import kernel
from ..linalg.threads import for_ranges
from .grid import Grid

# So few points are transformed sooner by a matrix product: of any length, and of one with large
# prime factors.
_DENSE, _DENSE_IF_AWKWARD = 140, 400
_SLAB = 40_000  # values that are transformed together, within the cache
_COLUMNS = 128  # that one tridiagonal solve takes side by side
_SINGLE_RANGE = 1e-18, 1e18  # which leaves room for a falling residual, and for L's condition

# By (centred, low end is natural, high end is natural): the transform, its type, and the first
# angle in units of π over the number of cells.
_TRANSFORMS = {
    (False, False, False): ("dst", 1, 1.0),
    (False, True, True): ("dct", 1, 0.0),
    (False, True, False): ("dct", 3, 0.5),
    (False, False, True): ("dst", 3, 0.5),
    (True, False, False): ("dst", 2, 1.0),
    (True, True, True): ("dct", 2, 0.0),
}


class Line:
    """K and M on one axis's unknowns: Q1 nodes, or the centres of finite volumes.

    Attributes:
        diagonals, couplings: Of K and M, (2, points) and (2,).
        symbols: Their eigenvalues, (2, points), in the order of the transform.
    """

    def __init__(self, grid: Grid, axis: int, *, centred: bool = False) -> None:
        cells, h, self.wraps = grid.shape[axis], grid.spacing[axis], grid.wraps[axis]
        points = cells if centred else grid.free.shape[axis]
        natural = grid.is_natural(axis, 0), grid.is_natural(axis, 1)
        self.couplings = np.array([-1 / h, 0.0 if centred else h / 6])
        inner = np.array([0.0, h]) - 2 * self.couplings
        self.diagonals, self._weights = np.repeat(inner[:, None], points, 1), np.ones(points)
        for end, is_natural in zip((0, -1), natural, strict=True):
            if centred:  # half a cell to a Dirichlet face
                self.diagonals[0, end] += -1 / h if is_natural else 1 / h
            elif is_natural:
                self.diagonals[:, end] /= 2
                self._weights[end] = 2.0

        self._pair: list[Callable[..., Values]] = [fftpack.rfft, fftpack.irfft]
        angles = 2 * np.pi * ((np.arange(points) + 1) // 2) / cells
        if not self.wraps:
            name, kind, first = _TRANSFORMS[centred, *natural]
            self._pair = [partial(getattr(fft, each), type=kind) for each in (name, f"i{name}")]
            angles = np.pi * (np.arange(points) + first) / cells
        self.symbols = [[0.0], [h]] - 4 * np.outer(self.couplings, np.sin(angles / 2) ** 2)
        is_awkward = fft.next_fast_len(cells) != cells
        self._is_dense = points <= (_DENSE_IF_AWKWARD if is_awkward else _DENSE)
        self._matrices: dict[tuple[bool, Any], Values] = {}

    def transform(self, values: Values, axis: int, *, back: bool) -> Values:
        """From loads to their coefficients in the eigenvectors, or back from those to values.

        `axis` is −1 or −2. The values are real, and may be overwritten.
        """
        points, key = len(self._weights), (back, values.dtype)
        if not self._is_dense:
            return self._by_fft(values, axis, back=back)
        if key not in self._matrices:
            self._matrices[key] = self._by_fft(np.eye(points), -1, back=back).astype(values.dtype)
        if axis == -2:
            return np.asarray(self._matrices[key].T @ values)
        return np.asarray(values.reshape(-1, points) @ self._matrices[key]).reshape(values.shape)

    def _by_fft(self, values: Values, axis: int, *, back: bool) -> Values:
        if not back:
            for end in np.flatnonzero(self._weights != 1):
                np.moveaxis(values, axis, 0)[end] *= self._weights[end]
        return self._pair[back](values, axis=axis, overwrite_x=True)


class Laplacian:
    """Solves with L on the free nodes of `grid`. If nothing holds the constant, it is arbitrary.

    `precision` is that of the transforms. Single precision is quicker, and good to six digits.
    """

    def __init__(
        self, grid: Grid, lines: list[Line] | None = None, precision: type = np.float64
    ) -> None:
        self._grid, self._precision = grid, precision
        self._first, *self._others = lines or [Line(grid, axis) for axis in range(grid.dim)]
        # Across the first axis L is K·mass + M·stiffness, with one pair of numbers a column.
        mass, stiffness = np.ones(()), np.zeros(())
        for k, m in (line.symbols for line in self._others):
            stiffness = np.multiply.outer(stiffness, m) + np.multiply.outer(mass, k)
            mass = np.multiply.outer(mass, m)
        self._across_symbols = np.ones((2, *grid.nodes.shape[1:]))
        self._across_symbols[:, *grid.free.slices[1:]] = mass, stiffness
        self._floats = not grid.dirichlet
        self._norm = float(
            self._first.symbols.max(1, initial=0) @ (mass.max(initial=0), stiffness.max(initial=0))
        )

    def suited_to(self, loads: Values) -> "Laplacian":
        """This solver, in double precision if single has no room for these loads or their u."""
        if self._precision is np.float64:
            return self
        size, (low, high) = largest(loads), _SINGLE_RANGE
        if low * max(1.0, self._norm) < size < high * min(1.0, self._norm):
            return self
        double = copy(self)
        double._precision = np.float64
        return double

    def solve(self, loads: Values, out: Values | None = None) -> Values:
        """From folded loads to values on all nodes. `out` must hold finite numbers."""
        out = np.zeros_like(loads) if out is None else out
        if not self._grid.free.size:
            return self._grid.unfold(out)
        free = self._grid.free.slices
        self._across(loads[free], out[free], back=False)
        columns = out[free[0]].reshape(self._grid.free.shape[0], -1).view(np.float64)
        symbols = self._across_symbols.reshape(2, -1).repeat(out.itemsize // 8, axis=1)
        along = self._around if self._first.wraps else self._along
        for_ranges(partial(along, columns, symbols), columns.shape[1], columns.size)
        self._across(out[free], out[free], back=True)
        return self._grid.unfold(out)

    def _across(self, source: Values, target: Values, *, back: bool) -> None:
        def transform(values: Values) -> Values:
            values = values.astype(self._precision, order="C")
            for axis, line in enumerate(self._others, -len(self._others)):
                values = line.transform(values, axis, back=back)
            return values

        def planes(start: int, stop: int) -> None:
            step = max(1, _SLAB // source[0].size)
            for first in range(start, stop, step):
                slab = slice(first, min(first + step, stop))
                target[slab] = by_parts(transform, source[slab])

        for_ranges(planes, len(source), source.size)

    def _along(self, columns: Floats, symbols: Floats, start: int, stop: int) -> None:
        line = self._first
        _tridiagonal(columns, symbols, line.diagonals, line.couplings, start, stop, self._floats)

    def _around(self, columns: Floats, symbols: Floats, start: int, stop: int) -> None:
        line, step = self._first, max(16, _SLAB // len(columns))
        for first in range(start, stop, step):
            some = slice(first, min(first + step, stop))
            symbol = line.symbols.T @ symbols[:, some]
            symbol[symbol == 0] = np.inf
            waves = line.transform(columns[:, some].astype(self._precision), -2, back=False)
            waves /= symbol
            columns[:, some] = line.transform(waves, -2, back=True)


@kernel
def _tridiagonal(
    columns: Floats,
    symbols: Floats,
    diagonals: Floats,
    couplings: Floats,
    start: int,
    stop: int,
    floats: bool,
) -> None:
    """Solve (mass·K + stiffness·M) x = column, in place. A singular one ends in zero."""
    n = len(columns)
    ratios, zeros = np.empty((n, _COLUMNS)), np.zeros(_COLUMNS)
    for first in range(start, stop, _COLUMNS):
        last = min(first + _COLUMNS, stop)
        mass, stiffness = symbols[0, first:last], symbols[1, first:last]
        beside = mass * couplings[0] + stiffness * couplings[1]
        before, ratio = zeros, zeros
        for k in range(n):
            x, now, on_k, on_m = columns[k, first:last], ratios[k], diagonals[0, k], diagonals[1, k]
            for i in range(len(x)):
                inverse = 1.0 / (mass[i] * on_k + stiffness[i] * on_m - beside[i] * ratio[i])
                x[i], now[i] = (x[i] - beside[i] * before[i]) * inverse, beside[i] * inverse
            before, ratio = x, now
        for i in range(last - first):
            if floats and stiffness[i] == 0.0:
                before[i] = 0.0
        for k in range(n - 2, -1, -1):
            x, now = columns[k, first:last], ratios[k]
            for i in range(len(x)):
                x[i] -= now[i] * before[i]
            before = x
