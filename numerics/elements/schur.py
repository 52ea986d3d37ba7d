"""A and the energy norm on the slots: two dense matrices for each element.

With E the extension of an element's boundary values to its nodes, they are the Schur complement
S = EᵀA_K E and the Gram matrix EᴴÃ_K E. So the norm is that of the extension on the pixel grid.
On the moments A is the block C of `condensation`, and the norm does not count them.

Each is held as its upper triangle by rows, with the row's sum in place of the diagonal:

    (Sx)_i = sum_i·x_i + Σ_j S_ij·(x_j − x_i)

As in the stencil, only differences of x then enter where A_K ignores constants, and a
well-conducting island adds no rounding error to its surroundings.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Bools, Ints, Values, single
from ..box import Box
from ..linalg.jit import kernel, plain
from ..linalg.lanes import LANES, padded
from ..linalg.vectors import dot
from .condensation import Condensed
from .nodes import multiply
from .region import Batch
from .skeleton import Frame


class SchurBatch:
    """The matrices of a batch of the elements in `box`, which was condensed with `probing`."""

    def __init__(
        self, frame: Frame, box: Box, batch: Batch, condensed: Condensed, *, draft: bool
    ) -> None:
        """A draft's matrices are in single precision."""
        ports, n = frame.ports(batch.mesh), len(batch.mesh.boundary)
        self._where = batch.kinds, frame.origins(batch.places + box.lo)
        self._boundary, self._moments = ports[:n], ports[n:]
        pulled = _pulled(batch)
        stiffness = _packed(condensed.stiffness, pulled)
        self._stiffness = single(stiffness) if draft else stiffness
        self._gram = _packed(_grams(batch, condensed.responses, draft=draft), pulled)
        self._moment_stiffness = condensed.moment_stiffness

    @property
    def nbytes(self) -> int:
        return self._stiffness.nbytes + self._gram.nbytes + self._moment_stiffness.nbytes

    def add_product(self, x: Values, out: Values, *, absolute: bool) -> None:
        matrices = self._gram if absolute else self._stiffness
        _add_packed(matrices, *self._where, self._boundary, absolute, x, out)
        if not absolute:
            _add_full(self._moment_stiffness, *self._where, self._moments, x, out)


class SchurComplement:
    """A and Ã on the slots of a frame. Vectors are `[*element, slot]`."""

    def __init__(self, batches: list[SchurBatch], dtype: np.dtype[Any]) -> None:
        self._batches, self._dtype = batches, dtype

    @property
    def nbytes(self) -> int:
        return sum(batch.nbytes for batch in self._batches)

    def apply(self, u: Values, *, absolute: bool = False, out: Values | None = None) -> Values:
        """A·u or Ã·u, added to `out` if that is given."""
        x = plain(u).astype(np.result_type(u, self._dtype), copy=False)
        out = np.zeros_like(x) if out is None else out
        flat = x.reshape(-1), out.reshape(-1)
        for batch in self._batches:
            batch.add_product(*flat, absolute=absolute)
        return out

    def norm(self, u: Values) -> float:
        return math.sqrt(abs(dot(u, self.apply(u, absolute=True), conjugate=True)))


def _pulled(batch: Batch) -> Bools:
    """The elements whose A_K does not ignore constants."""
    matrices = batch.matrices
    pulls = np.abs(matrices.sum(axis=2)).max(axis=1) > 1e-10 * np.abs(matrices).max(axis=(1, 2))
    return np.asarray(batch.weights[:, pulls].any(axis=(1, 2)))


def _grams(batch: Batch, responses: Values, *, draft: bool) -> Values:
    mesh = batch.mesh
    assemble, starts, columns = mesh.csr
    values = assemble(batch.sizes, batch.matrices).astype(responses.dtype, copy=False)
    values = single(values) if draft else values
    n = len(mesh.boundary)
    grams = np.empty((len(values), padded(n), padded(n)), values.dtype)
    _fill_grams(responses, mesh.interior, mesh.boundary, starts, columns, values, grams)
    return grams[:, :n, :n]


@kernel
def _fill_grams(
    responses: Values,
    interior: Ints,
    boundary: Ints,
    starts: Ints,
    columns: Ints,
    values: Values,
    grams: Values,
) -> None:
    extension = np.zeros((len(starts) - 1, grams.shape[1]), grams.dtype)
    product = np.empty_like(extension)
    for port, node in enumerate(boundary):
        extension[node, port] = 1.0
    for element in range(len(grams)):
        for group in range(grams.shape[1] // LANES):
            response = responses[element, group]
            for i in range(len(interior)):
                for lane in range(LANES):
                    extension[np.uintp(interior[i]), group * LANES + lane] = response[i, lane]
        multiply(starts, columns, values[element : element + 1], extension, product)
        np.dot(np.conj(extension).T, product, grams[element])


@kernel
def _packed(matrices: Values, pulled: Bools) -> Values:
    count, n, _ = matrices.shape
    packed = np.zeros((count, n * (n + 1) // 2), matrices.dtype)
    for element in range(count):
        at = 0
        for i in range(n):
            if pulled[element]:
                packed[element, at] = matrices[element, i].sum()
            for j in range(1, n - i):
                packed[element, at + j] = matrices[element, i, i + j]
            at += n - i
    return packed


@kernel
def _add_packed(
    packed: Values, kinds: Ints, origins: Ints, steps: Ints, hermitian: bool, x: Values, out: Values
) -> None:
    n = len(steps)
    near, sums = np.empty(n, x.dtype), np.empty(n, x.dtype)
    for element, kind in enumerate(kinds):
        matrix, at = packed[kind], np.uintp(0)
        for i in range(n):
            near[i], sums[i] = x[np.uintp(origins[element] + steps[i])], 0.0
        for i in range(n):
            own, later, length = near[i], np.uintp(i + 1), np.uintp(n - 1 - i)
            total = sums[i] + matrix[at] * own
            at += np.uintp(1)
            for j in range(length):
                value, difference = matrix[at + j], near[later + j] - own
                total += value * difference
                sums[later + j] -= (np.conj(value) if hermitian else value) * difference
            out[np.uintp(origins[element] + steps[i])] += total
            at += length


@kernel
def _add_full(
    matrices: Values, kinds: Ints, origins: Ints, steps: Ints, x: Values, out: Values
) -> None:
    for element, kind in enumerate(kinds):
        for i, row in enumerate(steps):
            for j, column in enumerate(steps):
                out[origins[element] + row] += matrices[kind, i, j] * x[origins[element] + column]
