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
from ..arrays import Floats, Values
from ..fields import Array, derived
from .problem import Problem, Weakened
from .q1 import corners, strides


def jump_blocks(sigma: Array) -> Array:
    """Each cut cell's block, as a 2D tensor. The tensor that it stands for has σ_nn = m − b²/d."""
    return derived(_blocks, sigma)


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
        steps, signs = strides(grid.nodes.shape), 2 * corners(grid.dim) - 1
        self._places = np.argwhere(cut) @ steps
        slopes = _normals(sigma[cut])[:, ::-1] / grid.spacing @ signs.T / 2 ** (grid.dim - 1)
        nodes = self._places[:, None] + corners(grid.dim) @ steps
        starts = np.arange(len(nodes) + 1) * len(signs)
        self._slopes = sparse.csr_array(  # from u to n·g
            (slopes.ravel(), nodes.ravel(), starts), (len(nodes), grid.nodes.size)
        )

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
        (mean, b, d), (slope, a), left = self._terms[absolute], self._unknowns(y), self._unknowns(x)
        left = left.conj() if conjugate else left
        u = y[0]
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
