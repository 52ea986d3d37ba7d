"""Sparse symmetric direct solves, by MKL's PARDISO, or by SuperLU where there is no MKL.

A factorisation alone returns numbers for a singular matrix, so `CheckedSolver` is the way in.
"""

import os
import platform
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Values, largest
from ..errors import SolveError, warn

Factor = Callable[[Values], Values]  # applies the inverse to (n,) or (n, k), with no checks

# METIS ordering, Bunch–Kaufman pivoting, and no iterative refinement, which is the callers'.
# Only pivots at rounding level are perturbed: high contrast makes small ones that are right.
_SETTINGS = {1: 1, 2: 2, 10: 14, 21: 1}
_PARALLEL_ORDERING = {2: 3}
_MKL_PATH = "PYPARDISO_MKL_RT"

# PARDISO's error codes, from Intel's "Description of PARDISO errors and messages".
_OUT_OF_MEMORY, _ZERO_PIVOT = (-2, -9), (-4, -7)
_CAUSES = {
    -1: "its input is inconsistent",
    -3: "reordering the matrix failed, most often for lack of memory",
    -8: "its 32-bit integers overflow",
    -10: "it cannot open its temporary files",
    -11: "it cannot read or write its temporary files",
}
_SUPERLU_ENTRIES = (2**31 - 1) // 30  # it reserves 30 times the entries for the factor
_SMALLER = "Use fewer elements or layers, or for a direct solve crop the medium."


def factorise(upper: sparse.csr_array, threads: int) -> Factor | None:
    """Factorise the matrix with this upper triangle, or return None on a zero pivot.

    Every diagonal entry must be stored. Pivoting is limited, for speed, so check the result.
    """
    if upper.nnz > np.iinfo(np.int32).max:
        raise SolveError(
            f"A matrix with {upper.nnz:,} entries is too large for the sparse solver. {_SMALLER}"
        )
    if pardiso() is not None:
        return _pardiso(upper, threads)
    if not upper.diagonal().all():  # pivots off the diagonal would ruin a symmetric ordering
        return factorise_stably(upper)
    options = {"SymmetricMode": True}
    return _superlu(upper, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def factorise_stably(upper: sparse.csr_array) -> Factor | None:
    """Factorise with full partial pivoting, which takes many times the time and the memory."""
    return _superlu(upper)


@cache
def pardiso() -> ModuleType | None:
    """pypardiso with MKL loaded, or None and a warning."""
    if library := _installed_mkl():
        os.environ.setdefault(_MKL_PATH, library)
    try:
        import pypardiso
    except (ImportError, OSError) as error:
        remedy = f"Install pypardiso, or set {_MKL_PATH} to the path of the library mkl_rt."
        if platform.machine() not in ("x86_64", "AMD64") or sys.platform == "darwin":
            remedy = "MKL exists only for x86-64 Linux and Windows."
        warn(
            [
                f"MKL cannot be loaded ({error}), so sparse solves use SuperLU, which can be over "
                f"20 times slower on large problems. {remedy}"
            ]
        )
        return None
    # Otherwise every new solver searches the disk for the library again.
    os.environ.setdefault(_MKL_PATH, pypardiso.ps.libmkl._name)
    return pypardiso  # type: ignore[no-any-return]


def _installed_mkl() -> str | None:
    """pypardiso looks under `sys.prefix`, and so misses an environment that this one builds on."""
    with suppress(metadata.PackageNotFoundError):
        for file in metadata.files("mkl") or ():
            if "mkl_rt" in file.name and (path := Path(str(file.locate())).resolve()).is_file():
                return str(path)
    return None


def _pardiso(upper: sparse.csr_array, threads: int) -> Factor | None:
    from pypardiso.pardiso_wrapper import PyPardisoError, PyPardisoSolver

    solver = PyPardisoSolver(mtype=6 if upper.dtype.kind == "c" else -2)
    for index, value in (_SETTINGS | (_PARALLEL_ORDERING if threads > 1 else {})).items():
        solver.set_iparm(index, value)

    def call(phase: int, b: Values) -> Any:
        # The public methods copy the matrix, and compare it with the copy in every solve.
        before = solver.libmkl.MKL_Set_Num_Threads_Local(threads)
        try:
            solver.set_phase(phase)
            return solver._call_pardiso(upper, np.asfortranarray(b, upper.dtype))
        finally:
            solver.libmkl.MKL_Set_Num_Threads_Local(before)

    def solve(b: Values) -> Values:
        try:
            return np.asarray(call(33, b))
        except PyPardisoError as error:
            raise _failure(error.value, upper) from error

    weakref.finalize(solve, solver.free_memory, everything=True).atexit = False
    try:
        call(12, np.zeros(upper.shape[0]))
    except PyPardisoError as error:
        if error.value in _ZERO_PIVOT:
            return None
        raise _failure(error.value, upper) from error
    return solve


def _failure(code: int, upper: sparse.csr_array) -> Exception:
    if code in _OUT_OF_MEMORY:
        return MemoryError(f"no room to factorise {upper.shape[0]:,} unknowns")
    cause = _CAUSES.get(code, "it met an internal fault")
    return SolveError(
        f"PARDISO failed on {upper.shape[0]:,} unknowns with error {code}: {cause}. {_SMALLER}"
    )


def _superlu(upper: sparse.csr_array, **settings: Any) -> Factor | None:
    if (entries := 2 * upper.nnz - upper.shape[0]) > _SUPERLU_ENTRIES:
        raise SolveError(
            f"A matrix with {entries:,} entries is too large for SuperLU, whose 32-bit counts "
            f"overflow above {_SUPERLU_ENTRIES:,}, whatever the memory. MKL's PARDISO has no such "
            f"limit. {_SMALLER}"
        )
    try:
        factor: Factor = splu(sparse.csc_array(upper + sparse.triu(upper, 1).T), **settings).solve
    except (RuntimeError, MemoryError) as error:
        if "singular" in str(error):
            return None
        raise MemoryError(f"SuperLU has no room for {upper.shape[0]:,} unknowns") from error
    return factor


_BACKWARD_ERROR = 1e-14  # what refinement aims for
_ACCEPTED = 1e-11
_NUDGE, _SLIGHT_NUDGE = 1e-8, 1e-10
_STABLE_ENTRIES = 400_000  # the largest matrix that is worth full pivoting
_STENCIL = 14  # the entries of a row of the upper triangle, for Q1 in 3D


class CheckedSolver:
    """Solves with the symmetric matrix whose upper triangle is given, scaled to entries near 1.

    Raises `SolveError(singular)` if the matrix is singular to working precision, even where the
    right-hand side would hide it, and if a residual stays above rounding.
    """

    def __init__(self, upper: sparse.csr_array, singular: str, threads: int = 1) -> None:
        self._upper, self._diagonal, self._singular = upper, upper.diagonal(), singular
        self._norm = largest(upper.data)
        self._lock = threading.Lock()  # a PARDISO handle serves one call at a time
        for attempt, steps in _attempts(upper, threads):
            factor = attempt()
            if factor and self._recovers_any_vector(factor, steps):
                self._factor, self._steps = factor, steps
                return
            del factor
        raise SolveError(singular)

    def solve(self, b: Values) -> Values:
        """Solve for b of shape (n,) or (n, k)."""
        with self._lock:
            x = self._factor(b)
            for _ in range(self._steps):
                if self._backward_error(b, x) <= _BACKWARD_ERROR:
                    return x
                x += self._factor(b - self._multiply(x))
        if not self._backward_error(b, x) <= _ACCEPTED:
            raise SolveError(self._singular)
        return x

    def _multiply(self, x: Values) -> Values:
        return np.asarray(self._upper @ x + self._upper.T @ x - (self._diagonal * x.T).T)

    def _backward_error(self, b: Values, x: Values) -> float:
        """The backward error of a random mix of the columns, at the cost of one product."""
        b, x = b.reshape(len(b), -1), x.reshape(len(x), -1)
        sizes = self._norm * np.linalg.norm(x, axis=0) + np.linalg.norm(b, axis=0)
        mix = np.random.default_rng(0).uniform(1, 2, len(sizes)) / np.where(sizes == 0, 1, sizes)
        return float(np.linalg.norm(b @ mix - self._multiply(x @ mix)) / np.sqrt(len(sizes)))

    def _recovers_any_vector(self, factor: Factor, steps: int) -> bool:
        """Solve for a known random vector, whose part along any null vector is about 1.

        Refinement removes the error of an ill-conditioned matrix, but never that part.
        """
        error = (
            np.random.default_rng(0).standard_normal(len(self._diagonal)).astype(self._upper.dtype)
        )
        size = np.inf
        with np.errstate(all="ignore"):
            for _ in range(steps):
                error -= factor(self._multiply(error))
                before, size = size, float(np.linalg.norm(error))
                if size <= 1e-6:
                    return True
                if not size < 0.9 * before:
                    break
        return False


def _attempts(
    upper: sparse.csr_array, threads: int
) -> Iterator[tuple[Callable[[], Factor | None], int]]:
    """Ways to factorise, cheapest first, each with the refinement steps that it is allowed.

    Where σ has few values, pivots of a regular matrix can cancel exactly, and PARDISO then
    returns noise, with or without its scaling and matching. A nudge to the diagonal prevents
    that, and refinement removes the nudge. Only there are many steps safe: at rounding level a
    null vector could shrink by chance.

    A large matrix that is prone to this is nudged from the start. A slight nudge takes fewer steps
    to remove, and is enough unless pivots cancel everywhere, as zeros on the diagonal betray.
    """

    def nudged(size: float) -> Factor | None:
        near = upper.copy()
        near.data[near.indptr[:-1]] += size * np.random.default_rng(0).uniform(1, 2, near.shape[0])
        return factorise(near, threads)

    attempts = [(partial(factorise, upper, threads), 3), (partial(nudged, _NUDGE), 16)]
    if upper.nnz > _STABLE_ENTRIES and _is_prone_to_cancel(upper):
        has_zeros = np.abs(upper.diagonal()).min() < _NUDGE
        attempts = attempts[::-1] if has_zeros else [(partial(nudged, _SLIGHT_NUDGE), 8), *attempts]
    yield from attempts
    if upper.nnz <= _STABLE_ENTRIES:
        yield lambda: factorise_stably(upper), 3


def _is_prone_to_cancel(upper: sparse.csr_array) -> bool:
    """Whether this is a real stencil of few values, whose two signs are of like size.

    Such signs show on the diagonal, where the cells around a node of an interface partly cancel.
    """
    if upper.dtype.kind == "c" or upper.nnz > _STENCIL * upper.shape[0]:
        return False
    diagonal, sample = upper.diagonal(), np.random.default_rng(0).choice(upper.data, 1000)
    sizes = np.abs(diagonal)
    is_mixed = diagonal.min() <= 0 <= diagonal.max() and sizes.min() < 0.8 * np.median(sizes)
    return bool(is_mixed and 2 * len(np.unique(sample)) < len(sample))


def scaled(upper: sparse.csr_array, scales: Values) -> sparse.csr_array:
    """diag(scales)·upper·diag(scales), in place."""
    upper.data *= np.repeat(scales, np.diff(upper.indptr))
    upper.data *= scales[upper.indices]
    return upper
