"""The flux −σ∇u, per cell and through each face."""

import math

import numpy as np

from ..arrays import Values
from ..grids.grid import Grid
from ..grids.operator import Operator
from .loads import Boundary
from .problem import Problem
from .q1 import apply_mass


def cell_flux(problem: Problem, u: Values) -> Values:
    """−σ∇u at the cell centres: (*cells, dim), with the x component first."""
    grid = problem.grid
    flux = np.empty((*grid.shape, grid.dim), u.dtype)
    for axis, h in enumerate(grid.spacing):
        slope = np.diff(u, axis=axis) / h
        for other in set(range(grid.dim)) - {axis}:
            slope = (np.delete(slope, 0, other) + np.delete(slope, -1, other)) / 2
        flux[..., grid.dim - 1 - axis] = -np.asarray(problem.sigma) * slope
    return flux


def face_totals(grid: Grid, nodal: Values) -> dict[str, complex]:
    """The sum of nodal loads over each Dirichlet and each periodic face.

    Dirichlet faces that meet split their common nodes. Opposite periodic faces get opposite sums.
    """
    totals: dict[str, complex] = {
        face: np.sum(nodal[grid.on_face(face)] * grid.node_fractions(face, grid.dirichlet)).item()
        for face in grid.dirichlet
    }
    for name in grid.periodic:
        low, high = (nodal[grid.on_face(f"{name}{end}")].sum().item() for end in (0, 1))
        totals[f"{name}0"], totals[f"{name}1"] = (low - high) / 2, (high - low) / 2
    return totals


def _product_totals(problem: Problem, u: Values) -> dict[str, complex]:
    """`face_totals` of A·u. On a face, that depends only on the layer of cells behind it."""
    grid = problem.grid
    totals: dict[str, complex] = {}
    for face, (axis, end) in grid.faces.items():
        if face in grid.natural:
            continue
        start = end * (grid.shape[axis] - 1)
        layer = grid.cells.along(axis, start, start + 1)
        product = (
            problem.window(layer).loaded().apply(np.ascontiguousarray(u[layer.corners.slices]))
        )
        np.moveaxis(product, axis, 0)[1 - end] = 0.0
        thin = Grid(layer.shape, grid.extent, grid.neumann, grid.robin, grid.periodic)
        for name, total in face_totals(thin, product).items():
            if name[0] == face[0]:
                totals[name] = totals.get(name, 0.0) + total
    return totals


def face_fluxes(
    boundary: Boundary, parts: list[Values], loads: dict[str, complex]
) -> dict[str, complex]:
    """The total of −σ ∂u/∂n out through each face, where u is the sum of `parts`.

    `loads` is `face_totals` of b. Where u is given or periodic, the flux is what is left of
    b − A·u, so the totals balance the source exactly. Only the layers beside the faces are read.
    """
    problem, grid = boundary.problem, boundary.grid
    fluxes = {face: loads.get(face, parts[0].dtype.type(0).item()) for face in grid.faces}
    for face in grid.natural & boundary.values.keys():
        fluxes[face] -= boundary.inflow(face).sum().item()
    for u in parts:
        for face, total in _product_totals(problem, u).items():
            fluxes[face] -= total
        for face, a in grid.robin:
            values = np.asarray(u[grid.on_face(face)])
            fluxes[face] += a * apply_mass(grid.face_spacing(face), values).sum().item()
    return fluxes


def mutual_energies(problem: Operator, fields: list[Values]) -> Values:
    """u_iᵀA u_j / volume, with no conjugate: the effective σ, for fields of unit mean slope.

    It equals the mean flux. But its error is the square of u's, and it stays exact in a blocked
    medium, where the flux at a face is a difference of nearly equal numbers.
    """
    products = (problem.apply(u).ravel() for u in fields)
    energies = np.array([[v.ravel() @ product for v in fields] for product in products])
    return np.asarray((energies + energies.T) / (2 * math.prod(problem.grid.extent)))
