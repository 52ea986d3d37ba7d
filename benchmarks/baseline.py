"""What a user would pick instead of signcem, each kept as lean as it goes."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import gmres, splu

from signcem.machine import usable_cores
from signcem.numerics.arrays import Floats
from signcem.numerics.fem.problem import Problem
from signcem.numerics.fem.q1 import spread
from signcem.numerics.grids.grid import Grid
from signcem.numerics.linalg.sparse_direct import Factor, factorise


def unit_grid(sigma: Floats) -> Grid:
    return Grid(sigma.shape, (1.0,) * sigma.ndim)


def free_load(grid: Grid, source: Floats) -> Floats:
    return spread(source, grid.cell_volume / 2**grid.dim)[grid.free.slices].ravel()


def pardiso_factor(sigma: Floats) -> Factor:
    """Assembly and one symmetric-indefinite factorisation, ordered on all cores, with no checks."""
    factor = factorise(Problem(unit_grid(sigma), sigma).assemble(), usable_cores())
    if factor is None:
        raise RuntimeError("the benchmark medium is singular")
    return factor


def pardiso(sigma: Floats) -> Floats:
    """The baseline: the solution for f = 1."""
    return _on_all_nodes(sigma, pardiso_factor(sigma)(_unit_load(sigma)))


def superlu(sigma: Floats) -> Floats:
    factor = splu(_whole(sigma).tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return _on_all_nodes(sigma, factor.solve(_unit_load(sigma)))


def amg_gmres(sigma: Floats) -> Floats:
    """GMRES(100) for up to 500 steps, on smoothed aggregation for |σ|.

    PyAMG needs a definite matrix.
    """
    import pyamg

    matrix = _whole(sigma)
    cycle = pyamg.smoothed_aggregation_solver(_whole(np.abs(sigma))).aspreconditioner()
    x, _ = gmres(matrix, _unit_load(sigma), rtol=1e-6, restart=100, maxiter=5, M=cycle)
    return _on_all_nodes(sigma, x)


def amg_cg(sigma: Floats, *, between_plates: bool = False) -> int:
    """The steps of PyAMG's CG, on its default smoothed aggregation, to a residual of 1e-6."""
    import pyamg

    grid, load = unit_grid(sigma), _unit_load(sigma)
    if between_plates:  # along z
        grid = replace(grid, neumann=frozenset(face for face in grid.faces if face[0] != "z"))
        lifting = np.zeros(grid.nodes.shape)
        lifting[0] = 1.0
        load = -Problem(grid, sigma).apply(lifting)[grid.free.slices].ravel()
    residuals: list[float] = []
    solver = pyamg.smoothed_aggregation_solver(_whole(sigma, grid))
    solver.solve(load, tol=1e-6, maxiter=500, accel="cg", residuals=residuals)
    return len(residuals) - 1


def _whole(sigma: Floats, grid: Grid | None = None) -> sparse.csr_array:
    upper = Problem(grid or unit_grid(sigma), sigma).assemble()
    return sparse.csr_array(upper + sparse.triu(upper, 1).T)


def _unit_load(sigma: Floats) -> Floats:
    return free_load(unit_grid(sigma), np.ones(sigma.shape))


def _on_all_nodes(sigma: Floats, x: Floats) -> Floats:
    return np.pad(x.reshape(unit_grid(sigma).free.shape), 1)
