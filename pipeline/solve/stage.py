"""The online stage laid out: in this process, or in parts over a cluster's workers.

Each part keeps its tiles of the basis, its local factors and its pieces of every vector. One place
keeps the coarse factor. Only halos, coarse vectors and inner products move.
"""

import sys
from dataclasses import replace
from functools import cached_property, partial

from ...numerics.box import Box
from ...numerics.coarse.matrix import anchor
from ...numerics.krylov.halo import HaloExchange
from ...numerics.krylov.vectors import DistributedVector, Executor, Partition, Preconditioner
from ...numerics.schwarz.cycle import in_turn, two_level
from ...numerics.schwarz.subdomains import owned_by, reached_by
from ...numerics.solvers.iterative import Refiner, random_error
from ...numerics.solvers.tiered import Rescaled
from ...storage.layout import BASIS, MODES, REDUCE, Stage
from ...storage.store import Store
from ...tasks.online import CoarseSolver, LocalSolves, PartOfBasis
from ..build.offline import Built
from ..resources.estimates import project
from ..resources.placement import Placement


class OnlineStage:
    def __init__(self, built: Built, team: Executor, parts: int) -> None:
        self._store = built.store
        scheme = self._scheme = built.store.layout.scheme
        self._hosts = scheme.elements.bisected(parts)
        self.space = Partition(scheme.grid, list(map(scheme.cells, self._hosts)), team)
        self.equations = Rescaled(built.problem, built.state.tiers, self.space)
        self.refiner = Refiner(0, partial(random_error, self.equations.softened))
        self._smoothers: tuple[DistributedVector, HaloExchange, HaloExchange] | None = None
        made = [(self._near(host, MODES, BASIS), host) for host in self._hosts]
        self.basis = DistributedVector(
            [team.submit("open", k, PartOfBasis, *each, 0) for k, each in enumerate(made)]
        )
        self._tile_bytes = 0

    def make_room(self, placement: Placement) -> None:
        """Load the tiles that a solve may keep."""
        self.refiner.vectors = placement.vectors
        self._hold_tiles(max(self._tile_bytes, placement.tile_bytes))

    def keep_within(self, memory: int) -> None:
        """After a solve, drop the local factors and then the tiles that do not fit in each part."""
        tiles = self._most_bytes(self.basis)
        if self._smoothers and tiles + self._most_bytes(self._smoothers[0]) > memory:
            self._smoothers = None
        if tiles > memory:
            self._hold_tiles(memory)

    def _hold_tiles(self, memory: int) -> None:
        if memory != self._tile_bytes:
            self.basis = self.space.each("load-basis", PartOfBasis.holding, self.basis, memory)
            self._tile_bytes = memory

    def _most_bytes(self, residents: DistributedVector) -> int:
        return int(
            max(self.space.team.gather(self.space.each("weigh", sys.getsizeof, residents).pieces))
        )

    @property
    def plain(self) -> Preconditioner:
        return in_turn(self.space, None, [self.coarse])

    def preconditioner(self) -> Preconditioner:
        """M. This starts the factorisations, the one that no other worker can share first."""
        _ = self.coarse_solver
        solvers, assemble, add_up = self._smoothers = self._smoothers or self._factorise()

        def local(loads: DistributedVector, plus: DistributedVector | None) -> DistributedVector:
            return add_up(
                self.space.each("local-solve", LocalSolves.solve, solvers, assemble(loads)), plus
            )

        return two_level(self.space, self.equations.weights, local, self.coarse)

    def coarse(self, loads: DistributedVector, plus: DistributedVector | None) -> DistributedVector:
        """Φ (ΦᵀAΦ)⁻¹ Φᵀ on a block."""
        space, solver = self.space, self.coarse_solver
        shares = space.each("restrict", PartOfBasis.restrict, self.basis, loads).pieces
        coefficients = space.team.submit(
            "coarse-solve", None, CoarseSolver.solve, solver, self._hosts, *shares
        )
        return space.each("prolong", PartOfBasis.prolong, self.basis, coefficients, plus)

    @cached_property
    def coarse_solver(self) -> object:
        softened, store = self.equations.softened, self._near(self._scheme.elements, REDUCE)
        held = anchor(self._scheme, softened.sigma) if softened.floats else None
        size = project(store.layout).coarse_factor
        return self.space.team.submit(
            "factorise-coarse", None, CoarseSolver.made, store, held, size
        )

    def _factorise(self) -> tuple[DistributedVector, HaloExchange, HaloExchange]:
        space, scheme, hosts = self.space, self._scheme, self._hosts
        solvers = [
            space.team.submit("factorise", k, LocalSolves.made, self._near(host, MODES), host)
            for k, host in enumerate(hosts)
        ]
        closed = [part.corners for part in space.parts]
        owned, reached = (
            [nodes(scheme, host) for host in hosts] for nodes in (owned_by, reached_by)
        )
        return (
            DistributedVector(solvers),
            HaloExchange(space, closed, owned),
            HaloExchange(space, reached, closed),
        )

    def _near(self, host: Box, *stages: Stage) -> Store:
        """The store, with the digests of only those tiles that a part reads."""
        around = self._scheme.around(host, self._scheme.layers)
        return replace(self._store, digests=self._store.pin.only(stages, around))
