"""The 2D online stage on the skeleton, with the interiors of the elements eliminated.

Its vectors are those of `numerics.schwarz.substructures`. Only `condense` and `extend` touch the
interiors, through the factors that the basis holds.
"""

from functools import partial

from ...numerics.box import Box
from ...numerics.elements.scheme import Scheme
from ...numerics.krylov.halo import HaloExchange
from ...numerics.krylov.vectors import Distributed, DistributedOperator, DistributedVector
from ...numerics.schwarz.cycle import Level, multiplicative, stacked, unstacked
from ...numerics.schwarz.substructures import (
    on_skeleton,
    owned_slots,
    reached_slots,
    slot_lattice,
    slot_partition,
    without_moments,
)
from ...numerics.solvers.tiered import RescaledOperator
from ...tasks.online import PartOfBasis, PartOfSkeleton
from .coarse import CoarseLevels

Block = list[DistributedVector]

_SINGLE = 1e-7  # a draft's Schur complement is rounded to single precision


class SkeletonStage:
    """A `Condensation` of `nodal`. Its `parts` are `PartOfSkeleton`s on the `hosts`."""

    def __init__(
        self,
        scheme: Scheme,
        hosts: list[Box],
        nodal: RescaledOperator,
        parts: Distributed,
        basis: Distributed,
        coarse: CoarseLevels,
        *,
        draft: bool,
    ) -> None:
        self.accuracy = _SINGLE if draft else 0.0
        self._scheme, self._nodal, self.basis, self._coarse = scheme, nodal, basis, coarse
        self._partition = slot_partition(scheme, hosts, nodal.partition.executor)
        self.operator = DistributedOperator(self._own(parts))
        self.shrinkage = scheme.grid.nodes.size / self._partition.grid.nodes.size
        self._hosts = Distributed(self._partition, list(hosts))
        exchange = partial(HaloExchange, self._partition, lattice=slot_lattice(scheme))
        closed = [host.corners for host in hosts]
        self._assemble = exchange(closed, [owned_slots(scheme, host) for host in hosts])
        self._add_up = exchange([reached_slots(scheme, host) for host in hosts], closed)

    def precondition(self, loads: Block) -> Block:
        """M on the skeleton: the local solves, and then the multiscale solve."""
        cycle = multiplicative(self.operator, [self._schwarz, self._multiscale])
        return list(map(self._without_moments, cycle(loads)))

    def precondition_nodal(self, loads: Block) -> Block:
        """M on all nodes.

        The interiors' loads reach the moments in the local solves. They are then spent, since
        A_II⁻¹b_I is part of the local solutions.
        """
        condensed = self._condensed(loads)
        levels: list[Level] = [lambda _, plus: self._schwarz(condensed, plus), self._multiscale]
        spent = unstacked(self._without_moments(condensed), len(loads))
        return self._extended(multiplicative(self.operator, levels)(spent), loads)

    def condense(self, loads: Block) -> Block:
        return unstacked(self._without_moments(self._condensed(loads)), len(loads))

    def extend(self, x: Block, loads: Block) -> Block:
        return self._nodal.confined(partial(self._extended, x))(loads)

    def trace(self, u: DistributedVector) -> DistributedVector:
        return self._own(u).map("trace", on_skeleton, self._scheme, self._hosts)

    def _condensed(self, loads: Block) -> DistributedVector:
        return self._own(self.basis).map("condense", PartOfBasis.condense, stacked(loads))

    def _without_moments(self, slots: DistributedVector) -> DistributedVector:
        return slots.map("drop-moments", without_moments, self._scheme.modes)

    def _extended(self, x: Block, loads: Block) -> Block:
        return unstacked(
            self.basis.map("extend", PartOfBasis.extend, stacked(x), stacked(loads)), len(x)
        )

    def _schwarz(
        self, loads: DistributedVector, plus: DistributedVector | None
    ) -> DistributedVector:
        solutions = self.operator.parts.map(
            "local-solve", PartOfSkeleton.solve, self._assemble(loads)
        )
        return self._add_up(solutions, plus)

    def _multiscale(
        self, loads: DistributedVector, plus: DistributedVector | None
    ) -> DistributedVector:
        basis = self._own(self.basis)
        contributions = basis.map("restrict", PartOfBasis.restrict_slots, loads)
        coefficients = self._coarse.solve(contributions, exact=False)
        return basis.map("prolong", PartOfBasis.prolong_slots, coefficients, plus)

    def _own(self, distributed: Distributed) -> Distributed:
        """The same pieces, whose maps are vectors on the skeleton."""
        return Distributed(self._partition, distributed.pieces)
