"""The operator of cut cells with one more unknown in each: the jump a of the normal gradient.

Eliminating a gives the cell's tensor, whose harmonic mean has a pole where σ changes sign. That
would spread the eigenvalues of L⁻¹A far beyond the phases' σ. With a, the energy per volume is

    m·|g|² + 2b·a·(n·g) + d·a²  +  the hourglass part

and for two phases the *block* [[m, b], [b, d]] has just their σ as its eigenvalues.

A vector is a stack of two nodal arrays: u, and each cell's a at its first corner.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .. import tensors
from ..arrays import Floats, Ints, Values
from ..box import Box
from ..fields import Array, derived
from .problem import Problem, Weakened
from .q1 import corners, strides


def jump_blocks(sigma: Array) -> Array:
    """Each cut cell's block, as a 2D tensor. The tensor that it stands for has σ_nn = m − b²/d."""
    return derived(_blocks, sigma)


def normal_slopes(
    nodes: Box, spacing: tuple[float, ...], first_corners: Ints, normals: Floats
) -> sparse.csr_array:
    """The matrix from values on these nodes to n·g in some cells, with n in array order."""
    offsets = corners(len(spacing))
    gradient = (2 * offsets - 1) / (np.array(spacing) * len(offsets) / 2)
    entries = normals @ gradient.T
    kind = np.int32 if max(nodes.size, entries.size) < 2**31 else np.int64
    columns = (first_corners[:, None] + offsets @ strides(nodes.shape)).astype(kind)
    starts = np.arange(0, entries.size + 1, len(offsets), dtype=kind)
    return sparse.csr_array(
        (entries.reshape(-1), columns.reshape(-1), starts), (len(entries), nodes.size)
    )


class JumpOperator:
    """A and Ã of a problem of cut cells, on its stacks. Ã has the blocks' absolute values."""

    def __init__(self, problem: Problem) -> None:
        grid, sigma = problem.grid, np.asarray(problem.sigma)
        blocks = _blocks(sigma)
        cut, self._volume = blocks["xy"] != 0, grid.cell_volume
        self._terms = [
            (Weakened(grid, each["xx"].copy()), each["xy"][cut], each["yy"][cut])
            for each in (blocks, tensors.absolute(blocks))
        ]
        self._places = np.argwhere(cut) @ strides(grid.nodes.shape)
        normals = _normals(sigma[cut])[:, ::-1]
        self._slopes = normal_slopes(grid.nodes, grid.spacing, self._places, normals)

    def stacked(self, u: Values) -> Values:
        """u with the jumps that make the energy stationary."""
        (_, b, d), stack = self._terms[0], np.stack([u, np.zeros_like(u)])
        stack[1].flat[self._places] = -b / d * (self._slopes @ u.ravel())
        return stack

    def apply(self, x: Values, *, absolute: bool, out: Values, factor: complex = 1.0) -> Values:
        """Add factor·A·x, or the same with Ã, to `out`."""
        (mean, b, d), (slope, a) = self._terms[absolute], self._unknowns(x)
        mean.apply(x[0], out=out[0], factor=factor)
        on_nodes, on_jumps = out.reshape(2, -1)
        on_nodes += self._slopes.T @ (factor * self._volume * b * a)
        on_jumps[self._places] += factor * self._volume * (b * slope + d * a)
        return out

    def form(self, x: Values, y: Values, *, absolute: bool = False, conjugate: bool = False) -> Any:
        """xᵀAy, or with Ã or xᴴ."""
        (mean, b, d), right = self._terms[absolute], self._unknowns(y)
        left = right if x is y else self._unknowns(x)
        left = left.conj() if conjugate else left
        (slope, a), u = right, y[0]
        total = mean.form(u if x is y else x[0], u, conjugate=conjugate)
        return total + self._volume * (left[0] @ (b * a) + left[1] @ (b * slope + d * a))

    def norm(self, x: Values) -> float:
        return math.sqrt(abs(self.form(x, x, absolute=True, conjugate=True)))

    def _unknowns(self, x: Values) -> Values:
        """n·g and a on each cut cell."""
        return np.stack([self._slopes @ x[0].ravel(), x[1].ravel()[self._places]])


def _blocks(sigma: Values) -> Values:
    mean, d = sigma[tensors.MEAN], sigma[tensors.JUMP]
    dim = 2 + ("zz" in tensors.names_of(sigma))
    squares = d * sum(mean - sigma[name] for name in tensors.entry_names(dim, full=False))
    if d.dtype.kind != "c":  # among three phases, only one sign of d may give a real b
        d, squares = np.where(squares < 0, -d, d), np.abs(squares)
    return tensors.packed(np.stack([mean, d, np.sqrt(squares)], -1), ("xx", "yy", "xy"))


def _normals(sigma: Values) -> Floats:
    """n, in the order x, y, z, from σ − m·I, which is a multiple of nnᵀ."""
    excess = tensors.matrices(sigma)
    excess -= sigma[tensors.MEAN][:, None, None] * np.eye(excess.shape[1])
    cells, axes = np.arange(len(excess)), np.abs(np.einsum("naa->na", excess)).argmax(axis=1)
    columns = (excess[cells, axes] / excess[cells, axes, axes, None]).real
    return np.asarray(columns / np.linalg.norm(columns, axis=1, keepdims=True))
