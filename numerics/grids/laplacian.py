"""The fast Poisson solver L⁻¹, where L is the matrix of σ = 1 on the same faces.

L is a sum over axes of one axis's stiffness matrix K times the others' mass matrices M. On each
axis a sine, cosine or Fourier transform makes both diagonal. The first axis is not transformed
unless it is periodic, since a tridiagonal solve is cheaper.

A *plane* is the nodes at one index of the first axis. Once the planes are transformed, each *wave*
in them has a tridiagonal system of its own. `krylov.slabs` solves those in parts.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import fft, fftpack

from ..arrays import Floats, Values, by_parts
from ..linalg.jit import kernel
from ..linalg.threads import for_ranges
from .grid import Grid

# So few points are transformed sooner by a matrix product: of any length, and of one with large
# prime factors.
_DENSE, _DENSE_IF_AWKWARD = 140, 400
_BATCH = 40_000  # values that are transformed together, within the cache
_COLUMNS, _SWEPT = 128, 512  # that a tridiagonal solve, and an elimination, take side by side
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

    def __init__(
        self, grid: Grid, axis: int, *, centred: bool = False, hourglass: float = 1.0
    ) -> None:
        """`hourglass` is the factor on the part of M that ignores a cell's mean."""
        cells, h, self.wraps = grid.shape[axis], grid.spacing[axis], grid.wraps[axis]
        points = cells if centred else grid.free.shape[axis]
        natural = grid.is_natural(axis, 0), grid.is_natural(axis, 1)
        self.couplings = np.array([-1 / h, 0.0 if centred else h * (3 - hourglass) / 12])
        inner = np.array([0.0, h]) - 2 * self.couplings
        self.diagonals, self._weights = np.repeat(inner[:, None], points, 1), np.ones(points)
        for end, is_natural in zip((0, -1), natural, strict=True):
            if centred and not self.wraps:  # half a cell to a Dirichlet face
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
    Until it is used it holds nothing of a plane's size, and so is small to send.
    """

    def __init__(
        self, grid: Grid, lines: list[Line] | None = None, precision: type = np.float64
    ) -> None:
        self.grid, self.precision = grid, precision
        self._first, *self._others = lines or [Line(grid, axis) for axis in range(grid.dim)]

    @cached_property
    def symbols(self) -> Floats:
        """Along the first axis a wave has mass·K + stiffness·M. These are the two, (2, *plane)."""
        symbols = np.ones((2, *self.grid.nodes.shape[1:]))
        symbols[:, *self.grid.free.slices[1:]] = _product([line.symbols for line in self._others])
        return symbols

    def diagonal(self, plane: int) -> Floats:
        """Each wave's entry on the diagonal, at a free plane."""
        (on_k,), (on_m,) = self._diagonals(plane, 1)
        return np.asarray(on_k * self.symbols[0] + on_m * self.symbols[1])

    @cached_property
    def coupling(self) -> Floats:
        """Each wave's entry between one free plane and the next."""
        on_k, on_m = self._first.couplings
        return np.asarray(on_k * self.symbols[0] + on_m * self.symbols[1])

    def suited_to(self, size: float) -> "Laplacian":
        """This solver, in double precision if single has no room for such loads or their u."""
        lines, (low, high) = (self._first, *self._others), _SINGLE_RANGE
        norm = float(_product([line.symbols.max(1, initial=0) for line in lines])[1])
        if low * max(1.0, norm) < size < high * min(1.0, norm):
            return self
        double = copy(self)
        double.precision = np.float64
        return double

    def solve(self, loads: Values, out: Values | None = None) -> Values:
        """From folded loads to values on all nodes. `out` may be in single precision."""
        out = np.zeros_like(loads) if out is None else out
        if self.grid.free.size:
            free = self.grid.free.slices[0]
            self.transform(loads[free], out[free], back=False)
            if self._first.wraps:
                self._by_columns(self._around, out[free])
            else:
                self.solve_along(out[free], free.start)
            self.transform(out[free], out[free], back=True)
        return self.grid.unfold(out)

    def transform(self, source: Values, target: Values, *, back: bool) -> None:
        """From planes of loads to their waves, or back from waves to values, on the free nodes."""
        free = slice(None), *self.grid.free.slices[1:]
        source, target = source[free], target[free]

        def transform(values: Values) -> Values:
            values = values.astype(self.precision, order="C")
            for axis, line in enumerate(self._others, -len(self._others)):
                values = line.transform(values, axis, back=back)
            return values

        def planes(start: int, stop: int) -> None:
            step = max(1, _BATCH // math.prod(source.shape[1:]))
            for first in range(start, stop, step):
                some = slice(first, min(first + step, stop))
                target[some] = by_parts(transform, source[some])

        for_ranges(planes, len(source), source.size)

    def solve_along(self, waves: Values, first: int) -> None:
        """Solve in place on the planes from `first` on, with u = 0 on the other free ones."""
        floats = not self.grid.dirichlet and len(waves) == self.grid.free.shape[0]
        line = self._diagonals(first, len(waves)), self._first.couplings
        self._by_columns(_tridiagonal, waves, *line, floats)

    def solution_at(self, end: int, waves: Values, first: int) -> Values:
        """The first or last plane, by `end`, of what `solve_along` gives. `waves` is only read."""
        plane = np.empty(waves.shape[1:], np.result_type(waves, float))
        line = self._diagonals(first, len(waves)), self._first.couplings
        self._by_columns(_eliminate, waves, *line, bool(end), plane.reshape(-1).view(float))
        return plane

    def _diagonals(self, first: int, count: int) -> Floats:
        start = first - self.grid.free.lo[0]
        return np.ascontiguousarray(self._first.diagonals[:, start : start + count])

    def _by_columns(self, function: Callable[..., None], waves: Values, *others: Any) -> None:
        """Call a function on ranges of real columns, of which a complex wave is two."""
        columns, symbols = waves.reshape(len(waves), -1), self.symbols.reshape(2, -1)
        if waves.dtype.kind == "c":
            columns, symbols = columns.view(waves.real.dtype), symbols.repeat(2, axis=1)
        for_ranges(partial(function, columns, symbols, *others), columns.shape[1], columns.size)

    def _around(self, columns: Values, symbols: Floats, start: int, stop: int) -> None:
        line, step = self._first, max(16, _BATCH // len(columns))
        for first in range(start, stop, step):
            some = slice(first, min(first + step, stop))
            symbol = line.symbols.T @ symbols[:, some]
            symbol[symbol == 0] = np.inf
            waves = line.transform(columns[:, some].astype(self.precision), -2, back=False)
            waves /= symbol
            columns[:, some] = line.transform(waves, -2, back=True)


def _product(symbols: list[Floats]) -> tuple[Floats, Floats]:
    """The eigenvalues of the mass and stiffness matrices on several axes, from each one's."""
    mass, stiffness = np.ones(()), np.zeros(())
    for k, m in symbols:
        stiffness = np.multiply.outer(stiffness, m) + np.multiply.outer(mass, k)
        mass = np.multiply.outer(mass, m)
    return mass, stiffness


@kernel
def _tridiagonal(
    columns: Values,
    symbols: Floats,
    diagonals: Floats,
    couplings: Floats,
    floats: bool,
    start: int,
    stop: int,
) -> None:
    """Solve (mass·K + stiffness·M) x = column, in place. A singular one ends in zero."""
    n = len(columns)
    ratios, zeros = np.empty((n, _COLUMNS)), np.zeros(_COLUMNS)
    for first in range(start, stop, _COLUMNS):
        last = min(first + _COLUMNS, stop)
        mass, stiffness = symbols[0, first:last], symbols[1, first:last]
        beside = mass * couplings[0] + stiffness * couplings[1]
        before, ratio = np.zeros(_COLUMNS, columns.dtype), zeros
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


@kernel
def _eliminate(
    columns: Values,
    symbols: Floats,
    diagonals: Floats,
    couplings: Floats,
    upward: bool,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """Eliminate toward one end of the same systems, and keep only the unknown at that end."""
    n = len(columns)
    for first in range(start, stop, _SWEPT):
        last = min(first + _SWEPT, stop)
        mass, stiffness = symbols[0, first:last], symbols[1, first:last]
        beside = mass * couplings[0] + stiffness * couplings[1]
        x, ratio = np.zeros(last - first), np.zeros(last - first)
        for step in range(n):
            k = step if upward else n - 1 - step
            load, on_k, on_m = columns[k, first:last], diagonals[0, k], diagonals[1, k]
            for i in range(len(x)):
                inverse = 1.0 / (mass[i] * on_k + stiffness[i] * on_m - beside[i] * ratio[i])
                x[i], ratio[i] = (load[i] - beside[i] * x[i]) * inverse, beside[i] * inverse
        for i in range(len(x)):
            out[first + i] = x[i]
