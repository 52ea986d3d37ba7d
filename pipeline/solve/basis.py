"""An open basis store, as users hold it."""

from collections.abc import Iterable
from functools import cached_property
from operator import length_hint
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...numerics.arrays import Floats, Values
from ...numerics.coarse.prolongation import as_sparse
from ...numerics.errors import InputError
from ...storage.store import StorePath
from ..build.offline import Built
from ..clusters.execution import Execution
from ..inputs.lazy import unstacked
from ..inputs.loads import BoundaryValues, Source, make_loads
from ..inputs.numbers import check_tolerance, real_array
from ..resources.limits import KEPT_BYTES, check_iteration_fits
from .job import check_answers_fit
from .multiscale import MultiscaleSolver
from .solution import Solution

if TYPE_CHECKING:
    from distributed import Client


def open_basis(store: StorePath, *, memory: float = 2**30) -> "Basis":
    """Open a complete store. It is only read, and no cluster is needed.

    The basis keeps up to `memory` bytes of tiles and local factors between solves, in each process
    that solves, and makes the rest anew each time.
    """
    if real_array(memory, "memory").ndim or memory < 0:
        raise InputError(f"memory must be a number of bytes, not {memory!r}.")
    return Basis(Built.open(store), int(memory))


class Basis:
    """The multiscale basis of one medium. `build` and `open_basis` return one."""

    def __init__(self, built: Built, memory: int = KEPT_BYTES) -> None:
        self._built, self._scheme = built, built.store.layout.scheme
        self._problem, self._solver = built.problem, MultiscaleSolver(built, memory)
        self.report, self._memory = built.report, memory

    def __repr__(self) -> str:
        scheme = self._scheme
        return (
            f"<Basis {str(self.path)!r}: {scheme.grid.shape} cells, coarse {scheme.coarse}, "
            f"{scheme.layers} layers, {scheme.modes} modes>"
        )

    @property
    def path(self) -> Path:
        """The store's folder."""
        return self._built.store.path

    @cached_property
    def eigenvalues(self) -> Floats:
        """Each element's kept eigenvalues and the first one left out: (*coarse, modes + 1)."""
        return self._built.eigenvalues()

    def matrix(self) -> sparse.csc_array:
        """Φ: all nodes × (elements · modes), with nodes and elements in C order."""
        with self._solver.staged(None, iterative=False) as stage:
            return as_sparse(self._scheme, stage.basis.pieces[0].basis, self._problem.dtype)

    def preconditioner(self) -> LinearOperator:
        """An approximate inverse of the stiffness matrix on the free nodes, in C order.

        It is not symmetric, so use it with GMRES.
        """
        check_iteration_fits(self._built.store.layout, None)
        with MultiscaleSolver(self._built, None).staged(None, iterative=True) as stage:
            grid, partition, two_level = self._problem.grid, stage.partition, stage.preconditioner()

        def apply(residual: Values) -> Values:
            nodal = np.zeros(grid.nodes.shape, np.result_type(residual, self._problem.dtype))
            nodal[grid.free.slices] = residual.reshape(grid.free.shape)
            return two_level([partition.loads(nodal)])[0].gather()[grid.free.slices].ravel()

        return LinearOperator((grid.free.size,) * 2, apply, dtype=self._problem.dtype)

    def solve(
        self,
        source: Source = 0.0,
        *,
        boundary: BoundaryValues = None,
        tol: float | None = None,
        client: "Client | None" = None,
        checkpoint: StorePath | None = None,
        out: StorePath | None = None,
    ) -> Solution:
        """Solve for one source.

        Args:
            source: A number, an array per cell or per node, or a function of (x, y[, z]).
            boundary: For each face, u if it is Dirichlet, σ ∂u/∂n if it is Neumann, and
                σ ∂u/∂n + a·u if it is Robin: a number or an array over its nodes. The default is 0.
            tol: Iterate to this relative energy error. Without it the solution is the plain
                multiscale one, and its error is not checked.
            client: Solve on these workers, so that this process only directs.
            checkpoint: A folder outside the store. An iteration that is killed goes on from
                there when it is run again.
            out: A .zarr folder that the workers write u to. The solution's u is then a Dask array.
        """
        return self._solve([source], boundary, tol, client, checkpoint, out)[0]

    def solve_many(
        self,
        sources: Iterable[Source],
        *,
        boundary: BoundaryValues = None,
        tol: float | None = None,
        client: "Client | None" = None,
        checkpoint: StorePath | None = None,
    ) -> list[Solution]:
        """Solve for several sources as a block, which is much faster than one by one.

        The solutions are arrays in this process, so more than it can hold are refused.
        If one fails, the `SolveError` has the others as its `solutions`.
        """
        return self._solve(sources, boundary, tol, client, checkpoint)

    def _solve(
        self,
        sources: Iterable[Source],
        boundary: BoundaryValues,
        tol: float | None,
        client: "Client | None",
        checkpoint: StorePath | None,
        out: StorePath | None = None,
    ) -> list[Solution]:
        tol, reader = check_tolerance(tol), Execution(client=client, progress=False)
        if (built := self._built.read_by(reader.mapper)) is not self._built:
            self._built, self._problem = built, built.problem
            self._solver = MultiscaleSolver(built, self._memory)
        problem, sources = self._problem, unstacked(sources)
        if out is None:  # before any source is read, if they can be counted
            check_answers_fit(problem.grid, problem.dtype, length_hint(sources))
        loads = make_loads(problem, sources, boundary, reader)
        if out is None:
            check_answers_fit(problem.grid, loads.dtype, len(loads.sources))
        return self._solver.solve(loads, tol, client, checkpoint, out)
