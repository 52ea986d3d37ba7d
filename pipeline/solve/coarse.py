"""The two coarse levels of the online stage, laid out over its parts.

The multiscale level solves with ΦᵀAΦ, by its exact factor or in blocks. The global level above it
carries the long waves, and is all that has to fit one process.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ...numerics.box import Box
from ...numerics.coarse.blocks import BlockSolver
from ...numerics.coarse.hats import Hats, HatSolver, global_cuts
from ...numerics.coarse.matrix import anchor
from ...numerics.coarse.prolongation import owners_of
from ...numerics.errors import SolveError
from ...numerics.krylov.vectors import Distributed, DistributedVector, Handle
from ...numerics.schwarz.cycle import Level
from ...numerics.solvers.tiered import RescaledOperator
from ...storage.layout import REDUCE, Stage
from ...storage.store import Store
from ...tasks.coarse import CoarseFactor, PartOfCoarse
from ..resources.estimates import exact_factor_bytes, exact_factor_fits, solves_in_blocks

_LEAST_HATS = 4  # along the longest axis, for the global level to be worth its work


class CoarseLevels:
    """`near` gives the store for reading some stages' tiles around a box of elements."""

    def __init__(
        self,
        operator: RescaledOperator,
        hosts: list[Box],
        near: Callable[[Box, Stage], Store],
        top_bytes: float,
    ) -> None:
        self._operator, self._hosts, self._top_bytes = operator, hosts, top_bytes
        # To keep `near` would be a cycle with its stage, whose memory would then outlive the solve.
        self._stores = [near(host, REDUCE) for host in hosts]
        self._partition, self._layout = operator.partition, self._stores[0].layout
        self._scheme, softened = self._layout.scheme, operator.softened
        self._whole_store = near(self._scheme.elements, REDUCE)
        self._anchor = anchor(self._scheme, softened) if softened.floats else None

    @cached_property
    def in_blocks(self) -> bool:
        """Whether blocks serve. Where they converge poorly, an exact factor that fits is better."""
        if not solves_in_blocks(self._layout):
            return False
        fits = (
            exact_factor_fits(self._layout)
            and exact_factor_bytes(self._layout) < self._top_bytes / 2
        )
        if self._blocks.converges or not fits:
            return True
        del self._blocks
        return False

    def start(self) -> None:
        """Begin the factorisations."""
        _ = self._blocks if self.in_blocks else self._factor

    def solve(self, contributions: DistributedVector, *, exact: bool) -> DistributedVector:
        """From each part's contribution to Φᵀb to its coefficients, both on its `owners_of`.

        Unless they must be `exact`, any linear approximation will do.
        """
        if self.in_blocks:
            return (self._blocks.solve if exact else self._blocks.approximate)(contributions)
        submit, scheme = self._partition.executor.submit, self._scheme
        whole = submit(
            "coarse-solve",
            None,
            CoarseFactor.solve,
            self._factor,
            self._hosts,
            *contributions.pieces,
        )
        pieces = [
            submit("coarse-take", k, scheme.lattice.take, whole, owners_of(scheme, host), 1)
            for k, host in enumerate(self._hosts)
        ]
        return DistributedVector(self._partition, pieces)

    @cached_property
    def global_level(self) -> Level | None:
        """The solve in the hats of a far coarser grid, or None where it would not help.

        Patches of several layers carry long waves themselves, if their problem is solved exactly.
        """
        partition, problem = self._partition, self._operator.softened
        grid, executor, cuts = partition.grid, partition.executor, global_cuts(partition.grid)
        is_needed = self.in_blocks or self._scheme.layers == 1 < grid.dim - 1
        if not is_needed or problem.is_wave or max(map(len, cuts)) <= _LEAST_HATS:
            return None
        hats = partition.put(lambda part: Hats(cuts, part))
        galerkin = hats.map("galerkin", Hats.galerkin, self._operator.parts).pieces
        arguments = grid, cuts, problem.floats, partition.parts
        solver = executor.submit("factorise-global", None, _hat_solver, *arguments, *galerkin)
        if not executor.gather([executor.submit("factorise-global", None, bool, solver)])[0]:
            return None

        def solve(loads: DistributedVector, plus: DistributedVector | None) -> DistributedVector:
            contributions = hats.map("restrict-global", Hats.restrict, loads).pieces
            values = executor.submit("global-solve", None, HatSolver.solve, solver, *contributions)
            return hats.map("prolong-global", Hats.prolong, values, plus)

        return solve

    @cached_property
    def _factor(self) -> Handle:
        store, size = self._whole_store, exact_factor_bytes(self._layout)
        return self._partition.executor.submit(
            "factorise-coarse", None, CoarseFactor.made, store, self._anchor, size
        )

    @cached_property
    def _blocks(self) -> BlockSolver:
        submit = self._partition.executor.submit
        pieces = [
            submit("factorise-blocks", k, PartOfCoarse.made, self._stores[k], host, self._anchor)
            for k, host in enumerate(self._hosts)
        ]
        return BlockSolver(self._scheme, self._hosts, Distributed(self._partition, pieces))


def _hat_solver(*arguments: Any) -> HatSolver | None:
    """The global solver, or None if the signs cancel on its grid. The problem may be sound."""
    try:
        return HatSolver(*arguments)
    except SolveError:
        return None
