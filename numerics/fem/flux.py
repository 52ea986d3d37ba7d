"""The flux −σ∇u, per cell and through each face."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Values
from ..box import Box
from ..fields import Array, chunks, map_blocks
from ..grids.grid import Grid
from ..tensors import entries, is_full, matrices
from .loads import Boundary
from .problem import Problem
from .q1 import apply_mass


def cell_flux(problem: Problem, u: Values) -> Values:
    """−σ∇u at the cell centres: (*cells, dim), with the x component first."""
    grid = problem.grid
    slopes = np.empty((*grid.shape, grid.dim), u.dtype)
    for axis, h in enumerate(grid.spacing):
        slope = np.diff(u, axis=axis) / h
        for other in set(range(grid.dim)) - {axis}:
            slope = (np.delete(slope, 0, other) + np.delete(slope, -1, other)) / 2
        slopes[..., grid.dim - 1 - axis] = slope
    sigma = np.asarray(problem.sigma)
    if is_full(sigma):
        return np.asarray(-np.einsum("...ab,...b->...a", matrices(sigma), slopes))
    slopes *= entries(sigma)
    return np.asarray(np.negative(slopes, out=slopes))


def face_totals(grid: Grid, nodal: Values, cells: Box | None = None) -> dict[str, complex]:
    """The sum over each Dirichlet and each periodic face of nodal loads, on a box of cells or all.

    Dirichlet faces that meet split their common nodes. Opposite periodic faces get opposite sums.
    """
    part, touched = grid.window(cells or grid.cells), grid.touched_by(cells or grid.cells)

    def total(face: str) -> Any:
        if face not in touched:
            return 0.0
        shares = part.node_fractions(face, part.dirichlet) if face in grid.dirichlet else 1.0
        return np.sum(nodal[grid.on_face(face)] * shares).item()

    totals = {face: total(face) for face in grid.dirichlet}
    for name in grid.periodic:
        low, high = total(f"{name}0"), total(f"{name}1")
        totals[f"{name}0"], totals[f"{name}1"] = (low - high) / 2, (high - low) / 2
    return totals


def outflows(u: Values, medium: Problem, cells: Box, grid: Grid) -> Values:
    """What u on a box of cells adds to the flux out through each of the grid's faces.

    That is −A·u on a Dirichlet or periodic face, and a·u on a Robin face. Only the layers of cells
    behind the faces are read. `medium` is the problem on that box.
    """
    totals, touched = (
        dict.fromkeys(grid.faces, 0j if u.dtype.kind == "c" else 0.0),
        grid.touched_by(cells),
    )
    for face, a in grid.robin:
        if face in touched:
            values = np.asarray(u[grid.on_face(face)])
            totals[face] += a * apply_mass(grid.face_spacing(face), values).sum().item()
    for face in sorted(set(touched) - grid.natural):
        axis, end = grid.faces[face]
        start = end * (grid.shape[axis] - 1)
        layer = cells.along(axis, start, start + 1)
        own = layer.seen_from(cells.lo)
        product = medium.window(own).loaded().apply(np.ascontiguousarray(u[own.corners.slices]))
        np.moveaxis(product, axis, 0)[1 - end] = 0.0
        for name, total in face_totals(grid, product, layer).items():
            if name[0] == face[0]:
                totals[name] -= total
    return np.array(list(totals.values()))


def face_fluxes(
    boundary: Boundary, outflow: Values, loads: dict[str, complex]
) -> dict[str, complex]:
    """The total of −σ ∂u/∂n out through each face, from the sum of u's `outflows`.

    `loads` is `face_totals` of b. Where u is given or periodic, the flux is what is left of
    b − A·u, so the totals balance the source exactly.
    """
    grid = boundary.grid
    fluxes = dict(zip(grid.faces, outflow.tolist(), strict=True))
    for face, load in loads.items():
        fluxes[face] += load
    for face in grid.natural & boundary.values.keys():
        fluxes[face] -= boundary.inflow(face).sum().item()
    return fluxes


def mutual_energies(problem: Problem, fields: Sequence[Array]) -> Values:
    """u_iᵀA u_j, with no conjugate: the volume times the effective σ, for unit mean slopes.

    That equals the mean flux. But its error is the square of u's, and it stays exact in a blocked
    medium, where the flux at a face is a difference of nearly equal numbers.
    """
    boxes = chunks(fields[0])
    boxes = [cells for box in boxes if (cells := box & problem.grid.cells).size]
    on_block = partial(_block_energies, problem.grid)
    energies = np.sum(map_blocks("energy", on_block, [problem.sigma, *fields], boxes), axis=0)
    return np.asarray((energies + energies.T) / 2)


def _block_energies(grid: Grid, cells: Box, sigma: Values, *fields: Values) -> Values:
    part = Problem(grid.window(cells), np.ascontiguousarray(sigma))
    products = (part.apply(np.ascontiguousarray(u)).ravel() for u in fields)
    return np.array([[v.ravel() @ product for v in fields] for product in products])
