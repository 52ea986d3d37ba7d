"""The online stage laid out: in this process, or in parts over a cluster's workers.

Each part keeps its tiles of the basis, its local factors and its pieces of every vector. `coarse`
has the levels above. Only halos, coarse vectors and inner products move.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

from ...numerics.box import Box
from ...numerics.krylov.halo import HaloExchange
from ...numerics.krylov.vectors import (
    Distributed,
    DistributedOperator,
    DistributedVector,
    Executor,
    Partition,
    Preconditioner,
)
from ...numerics.schwarz.cycle import Level, cycle, multiplicative
from ...numerics.schwarz.resonances import BoxSolver, may_resonate, resonant_boxes
from ...numerics.schwarz.subdomains import owned_by, reached_by
from ...numerics.solvers.iterative import GmresSolver, random_error
from ...numerics.solvers.tiered import RescaledOperator
from ...storage.layout import BASIS, MODES, Stage
from ...storage.store import Store
from ...tasks.online import LocalSolves, PartOfBasis, PartOfSkeleton
from ..build.offline import Built
from ..resources.limits import Placement
from .coarse import CoarseLevels
from .skeleton import SkeletonStage


class OnlineStage:
    def __init__(
        self, built: Built, executor: Executor, parts: int, top_bytes: float = math.inf
    ) -> None:
        self._store, self._executor = built.store, executor
        scheme = self._scheme = built.store.layout.scheme
        self._hosts = scheme.elements.bisected(parts)
        self.partition = Partition(scheme.grid, list(map(scheme.cells, self._hosts)), executor)
        self.operator = RescaledOperator(built.problem, built.state.tiers, self.partition)
        self.gmres = GmresSolver(0, partial(random_error, self.operator))
        self.coarse = CoarseLevels(self.operator, self._hosts, self._near, top_bytes)
        self._local: Distributed | None = None  # the local factors
        self._boxes: Level | None = None
        self._is_nodal = False
        self._on_skeleton = scheme.grid.dim == 2 and not self.coarse.in_blocks
        self.basis, self._tile_bytes = self._on_parts("open", PartOfBasis, (MODES, BASIS), 0), 0

    def make_room(self, placement: Placement) -> None:
        """Load the tiles that a solve may keep."""
        self.gmres.vectors = placement.vectors
        self._hold_tiles(max(self._tile_bytes, placement.tile_bytes))

    def keep_within(self, memory: int) -> None:
        """After a solve, drop the local factors and then the tiles that do not fit in each part."""
        tiles = _most_bytes(self.basis)
        self.gmres.condensation = None
        if self._local and tiles + _most_bytes(self._local) > memory:
            self._local = self._boxes = None
        if tiles > memory:
            self._hold_tiles(memory)

    def _hold_tiles(self, memory: int) -> None:
        if memory != self._tile_bytes:
            self.basis = self.basis.map("load-basis", PartOfBasis.holding, memory)
            self._tile_bytes = memory

    @property
    def levels(self) -> str:
        """Words for what M has beyond nodal subdomains and an exact coarse solve."""
        coarse = self.coarse
        has = {
            "skeleton": self._on_skeleton,
            "blocks": coarse.in_blocks,
            "hats": coarse.global_level,
            "boxes": may_resonate(self.operator.problem),
        }
        return " ".join(name for name in has if has[name])

    @property
    def plain(self) -> Preconditioner:
        return multiplicative(self.operator, [self.multiscale])

    def preconditioner(self, *, nodal: bool = False) -> Preconditioner:
        """M. This starts the factorisations, first the one that no other worker can help with.

        In 2D it works on the skeleton. So does GMRES from then on, unless tiers rescale its rows.
        The `nodal` M splits a load before condensing it, and so makes a better single step.
        """
        self.coarse.start()
        if self._on_skeleton and nodal != self._is_nodal:
            self._local = None
        self._is_nodal, self.gmres.condensation = nodal, None
        solvers = self._local = self._local or self._factorise()
        scheme, hosts = self._scheme, self._hosts
        if self._on_skeleton and not nodal:
            pieces = self.operator, solvers, self.basis, self.coarse
            skeleton = SkeletonStage(scheme, hosts, *pieces, draft=self._store.draft)
            self.gmres.condensation = None if self.operator.last else skeleton
            return skeleton.precondition_nodal
        closed = [part.corners for part in self.partition.parts]
        assemble = HaloExchange(self.partition, closed, [owned_by(scheme, host) for host in hosts])
        add_up = HaloExchange(self.partition, [reached_by(scheme, host) for host in hosts], closed)

        def schwarz(loads: DistributedVector, plus: DistributedVector | None) -> DistributedVector:
            return add_up(solvers.map("local-solve", LocalSolves.solve, assemble(loads)), plus)

        coarse = partial(self.multiscale, exact=False), self.coarse.global_level
        levels = cycle(scheme.grid.dim, schwarz, *coarse)
        if may_resonate(self.operator.problem):
            self._boxes = self._boxes or self._around_resonances(levels)
            levels.append(self._boxes)
        return multiplicative(self.operator, levels)

    def _around_resonances(self, levels: list[Level]) -> Level:
        """The level of exact solves at the places where the others fail."""
        softened = DistributedOperator(self.operator.parts)
        error, _ = random_error(softened)
        boxes = resonant_boxes(softened, multiplicative(softened, levels), error)
        closed = [part.corners for part in self.partition.parts]
        frames = [
            reduce(Box.__or__, own).corners if own else Box.at(nodes.lo)
            for own, nodes in zip(boxes, closed, strict=True)
        ]
        pieces = [
            self._executor.submit("factorise", k, BoxSolver, own, frame, self._near(host).softened)
            for k, (own, frame, host) in enumerate(zip(boxes, frames, self._hosts, strict=True))
        ]
        solvers = Distributed(self.partition, pieces)
        assemble = HaloExchange(self.partition, closed, frames)
        add_up = HaloExchange(self.partition, frames, closed)
        return lambda loads, plus: add_up(
            solvers.map("box-solve", BoxSolver.solve, assemble(loads)), plus
        )

    def multiscale(
        self, loads: DistributedVector, plus: DistributedVector | None, *, exact: bool = True
    ) -> DistributedVector:
        """Φ (ΦᵀAΦ)⁻¹ Φᵀ on a stack of loads, added to given values."""
        contributions = self.basis.map("restrict", PartOfBasis.restrict, loads)
        coefficients = self.coarse.solve(contributions, exact=exact)
        return self.basis.map("prolong", PartOfBasis.prolong, coefficients, plus)

    def _factorise(self) -> Distributed:
        if self._on_skeleton and not self._is_nodal:
            parts = self._on_parts("factorise", PartOfSkeleton.made, (MODES,))
            self._on_skeleton = all(parts.collect("check", PartOfSkeleton.is_stable))
            if self._on_skeleton:
                return parts
            del parts
        return self._on_parts("factorise", LocalSolves.made, (MODES,))

    def _on_parts(
        self, name: str, make: Callable[..., object], stages: tuple[Stage, ...], *others: object
    ) -> Distributed:
        """`make(store, host, *others)` on each part, which may read the tiles of these stages."""
        pieces = [
            self._executor.submit(name, k, make, self._near(host, *stages), host, *others)
            for k, host in enumerate(self._hosts)
        ]
        return Distributed(self.partition, pieces)

    def _near(self, host: Box, *stages: Stage) -> Store:
        """The store, with the digests of only those tiles that a part reads."""
        around = self._scheme.around(host, self._scheme.layers)
        return replace(self._store, digests=self._store.pin.only(stages, around))


def _most_bytes(residents: Distributed) -> int:
    return int(max(residents.collect("weigh", sys.getsizeof)))
