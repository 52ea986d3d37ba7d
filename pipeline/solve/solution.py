"""A solution, what can be had from it, and what it must remember of its loads for that."""

import math
import os
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from ...numerics.arrays import Values
from ...numerics.fem.flux import cell_flux, face_fluxes, face_totals
from ...numerics.fem.loads import Boundary, Loads
from ...numerics.fem.q1 import apply_mass
from ...numerics.linalg.threads import thread_map
from ...numerics.solvers.result import SolveResult, StopReason
from ...storage.files import write_solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class LoadData:
    """What a solution remembers of its problem and its loads."""

    boundary: Boundary  # with the problem
    face_loads: dict[str, complex]  # `face_totals` of the load
    remainder: Values | None = None  # what rounding left out of u: a very good conductor's slope


@dataclass(frozen=True, eq=False)
class Solution:
    """The solution for one source.

    Attributes:
        u: The value at each node, so one more than σ has along each axis.
        error: The relative energy error against the pixel-grid solution, or None if it was not
            checked.
        multiscale_error: That error for the first guess: the plain solution, if there was a basis.
        iterations: The number of steps that the method took.
        method: "multiscale", "fourier" or "direct", whichever gave the answer.
        guaranteed: Whether `error` is a proven bound, and not an estimate.
    """

    u: Values = field(repr=False)
    error: float | None
    multiscale_error: float | None
    iterations: int
    _data: LoadData = field(repr=False)
    method: str = "multiscale"
    guaranteed: bool = False

    @cached_property
    def flux(self) -> Values:
        """−σ∇u at the cell centres, with shape (*cells, dim) and the x component first."""
        return reduce(np.add, (cell_flux(self._data.boundary.problem, u) for u in self._parts))

    @cached_property
    def face_flux(self) -> dict[str, Any]:
        """The total of −σ ∂u/∂n out through each face."""
        return face_fluxes(self._data.boundary, self._parts, self._data.face_loads)

    @property
    def _parts(self) -> list[Values]:
        return [u for u in (self.u, self._data.remainder) if u is not None]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write u to .npy or .csv, or u, σ and the flux to .npz, .mat or .vti."""
        problem = self._data.boundary.problem
        write_solution(
            path,
            self.u,
            sigma=problem.sigma,
            spacing=problem.grid.spacing,
            flux=lambda: self.flux,
            reaction=problem.reaction,
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the medium beside u, as three slices each in 3D, and save that to `path`."""
        from ..plots.fields import plot_solution

        problem = self._data.boundary.problem
        return plot_solution(self.u, problem.sigma, problem.grid.extent, path)


def plot_flux(solution: Solution, path: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw the medium beside the flux. It is no method, since that would make it public."""
    from ..plots import fields

    return fields.plot_flux(solution._data.boundary.problem, solution._parts, path)


def assemble_loads(loads: Loads) -> tuple[Values, list[LoadData]]:
    """The loads b, `[source, *node]`, and what each one's solution will need to remember."""
    grid = loads.boundary.grid
    b = np.zeros((len(loads.sources), *grid.nodes.shape), loads.dtype)

    def assemble(k: int) -> LoadData:
        return LoadData(loads.boundary, face_totals(grid, loads.add_to(b[k], k)))

    return b, list(thread_map(assemble, range(len(b)), grid.nodes.size))


def make_solution(data: LoadData, result: SolveResult, method: str) -> Solution:
    """The solution whose values less `Boundary.level` are `result.u`, which is changed in place."""
    u, boundary, grid = result.u, data.boundary, data.boundary.grid
    if level := boundary.level:
        u += level
    if boundary.problem.floats:
        u -= apply_mass(grid.spacing, u).sum() / math.prod(grid.extent)
    boundary.impose(u)
    is_plain, data = result.stop == StopReason.UNCHECKED, replace(data, remainder=result.remainder)
    error, start_error = (None, None) if is_plain else (result.error, result.start_error)
    return Solution(u, error, start_error, result.steps, data, method, result.guaranteed)
