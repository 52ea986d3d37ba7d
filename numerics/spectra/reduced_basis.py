"""Any number of phases: each K_p projected on the solutions at a few wavelengths.

The basis is real, so the projected matrix stays symmetric, and its value's error is the square of
the residual. The first vectors are the uniform medium's fields, whose weights are given.
"""

import math
from functools import reduce

import numpy as np

from ..arrays import Floats, Values
from ..linalg.threads import one_blas_thread, thread_map
from .bounds import Estimates, Materials
from .mixtures import Mixture

_DEPENDENT = 1e-9  # of its norm is too little of a vector to keep
_BLOCK = 16  # vectors that are allocated together


class ReducedBasis:
    def __init__(self, mixture: Mixture, axes: list[int]) -> None:
        self._mixture, self._given, self.size = mixture, len(axes), 0
        self._blocks: list[Floats] = []
        count = mixture.count
        self._projected = np.zeros((count, 0, 0))  # v_iᵀ K_p v_j
        self._gram = np.zeros((count, count, 0, 0))  # (K_p v_i)ᵀ L⁻¹ (K_q v_j)
        for axis in axes:
            self._append(mixture.uniform(axis) / math.sqrt(mixture.volume))

    @property
    def nbytes(self) -> int:
        return sum(block.nbytes for block in self._blocks)

    @one_blas_thread()
    def extend(self, corrections: Values) -> None:
        """Add solutions less their uniform fields."""
        for part in (*corrections.real, *corrections.imag):
            vector = self._mixture.unknowns(part.copy())
            load = self._laplace(vector)
            norm = math.sqrt(abs(vector @ load))
            for _ in range(2):
                coefficients = self._products(load[None])[:, 0]
                coefficients[: self._given] = 0.0
                for k, block in enumerate(self._filled()):
                    vector -= coefficients[k * _BLOCK : (k + 1) * _BLOCK] @ block
                load = self._laplace(vector)
            if (left := math.sqrt(abs(vector @ load))) > _DEPENDENT * norm:
                self._append(vector / left)

    def estimates(self, materials: Materials) -> Estimates:
        d, count, size = self._given, self._mixture.count, self.size
        gram = self._gram.transpose(0, 2, 1, 3).reshape(count * size, -1)

        def solve(sigma: Values) -> tuple[Values, Floats, Floats]:
            matrices = np.tensordot(sigma, self._projected, 1)
            nudge = 1e-15 * np.abs(sigma).max(axis=1)[:, None, None] + 1e-200  # for a σ of 0
            free = matrices[:, d:, d:] + nudge * np.eye(size - d)
            weights = np.zeros((len(sigma), size, d), complex)
            weights[:, :d], weights[:, d:] = np.eye(d), -np.linalg.solve(free, matrices[:, d:, :d])
            loads = np.einsum("np,nid->ndpi", sigma, weights).reshape(-1, count * size)
            squares = (loads.conj() * (loads @ gram)).real.reshape(len(sigma), -1).sum(axis=1)
            sizes = np.sum(np.abs(weights) ** 2, axis=(1, 2))
            return np.swapaxes(weights, 1, 2) @ matrices @ weights, squares, sizes

        batches = np.array_split(materials.sigma, len(materials.sigma) // 64 + 1)
        found = thread_map(solve, batches, len(materials.sigma) * size**2)
        values, residuals, sizes = map(np.concatenate, zip(*found, strict=True))
        # The squared residual is a difference of large terms, and has its own rounding.
        lost = 1e-14 * materials.largest**2 * sizes
        rounding = materials.precision * materials.largest * sizes
        rounding += lost / np.where(materials.has_bound, materials.clearance, np.inf)
        return Estimates(values, np.maximum(residuals, 0.0), rounding)

    def _append(self, vector: Floats) -> None:
        mixture, last, phases = self._mixture, self.size, range(self._mixture.count)
        if not last % _BLOCK:
            self._blocks.append(np.empty((_BLOCK, len(vector))))
        self._blocks[-1][last % _BLOCK] = vector
        self.size += 1
        self._projected = np.pad(self._projected, [(0, 0), (0, 1), (0, 1)])
        self._gram = np.pad(self._gram, [(0, 0), (0, 0), (0, 1), (0, 1)])
        for q in phases:
            load = mixture.apply(q, vector)
            response = mixture.inverse(mixture.fold(load.copy()))
            loads = np.stack([load, *(mixture.apply(p, response) for p in phases)])
            projected, *gram = self._products(loads).T
            self._projected[q, last] = self._projected[q, :, last] = projected
            self._gram[:, q, :, last] = self._gram[q, :, last] = gram

    def _laplace(self, vector: Floats) -> Floats:
        return reduce(np.add, (self._mixture.apply(p, vector) for p in range(self._mixture.count)))

    def _filled(self) -> list[Floats]:
        return [block[: self.size - k * _BLOCK] for k, block in enumerate(self._blocks)]

    def _products(self, loads: Floats) -> Floats:
        return np.concatenate([block @ loads.T for block in self._filled()])
