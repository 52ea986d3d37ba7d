"""The two matrices of a two-phase mixture, K and L, on vectors that are distributed in slabs."""

import math
from operator import attrgetter

import numpy as np

from ..arrays import Floats
from ..krylov.slabs import SlabPoisson, slab_partition
from ..krylov.vectors import DistributedVector, Executor
from .mixtures import Mixture

_SECOND = 1  # the phase whose matrix is K


class Pencil:
    """K and L⁻¹ on at most `slabs` slabs. A piece is a flat vector of its slab's own `Mixture`."""

    def __init__(self, mixture: Mixture, slabs: int = 1, executor: Executor | None = None) -> None:
        self.partition = slab_partition(mixture.layout, slabs, executor)
        self._parts = self.partition.put(lambda cells: mixture.window(cells, _SECOND))
        self._poisson = SlabPoisson(mixture.laplacian, self.partition)

    def uniform(self, axes: tuple[int, ...]) -> DistributedVector:
        """The uniform medium's u along the diagonal of these axes, with uᵀLu = 1."""
        return self._parts.map("uniform", _uniform, axes)

    def apply(self, u: DistributedVector) -> DistributedVector:
        """K·u, as a load."""
        return self._parts.map("apply", _apply, u)

    def inverse(self, load: DistributedVector) -> DistributedVector:
        """L⁻¹·load. If u floats the load first loses its mean, which a recurrence would magnify."""
        parts, partition = self._parts, self.partition
        r = parts.map("poisson", Mixture.nodal, load)
        if not partition.grid.dirichlet:
            sums = r.map("balance", np.sum).pieces
            load.modify(
                "balance", _balance, parts, partition.executor.submit("balance", 0, _add, *sums)
            )
        values = parts.map("poisson", _inverse_off_nodes, load)
        self._poisson(r, parts.map("poisson", Mixture.nodal, values))
        return values

    def to_stack(self, load: DistributedVector) -> DistributedVector:
        """A load as a stack of nodal ones, which can be saved and then read in other slabs."""
        return self._parts.map("save", _to_stack, load)

    def from_stack(self, stack: DistributedVector) -> DistributedVector:
        """The inverse of `to_stack`."""
        return self._parts.map("resume", _from_stack, stack)

    def cut(self, load: Floats) -> DistributedVector:
        """Cut up a folded load of the whole mixture."""
        partition, nodes = self.partition, self.partition.grid.nodes
        counts = np.array(self._parts.collect("resume", attrgetter("further_unknowns")))
        groups = np.split(load[nodes.size :], np.cumsum(counts.T)[:-1])
        own = {part: groups[k :: len(counts)] for k, part in enumerate(partition.parts)}
        further = partition.put(lambda part: np.concatenate(own[part]))
        nodal = partition.loads(load[: nodes.size].reshape(nodes.shape))
        return nodal.map("resume", np.append, further)


def _uniform(part: Mixture, axes: tuple[int, ...]) -> Floats:
    return np.asarray(sum(map(part.uniform, axes)) / math.sqrt(len(axes) * part.volume))


def _apply(part: Mixture, u: Floats) -> Floats:
    return part.apply(_SECOND, u)


def _add(*numbers: float) -> float:
    return math.fsum(numbers)


def _balance(load: Floats, part: Mixture, total: float) -> None:
    part.nodal(load)[part.owned.slices] -= total / part.layout.free.size


def _inverse_off_nodes(part: Mixture, load: Floats) -> Floats:
    return part.inverse_off_nodes(load)


def _to_stack(part: Mixture, load: Floats) -> Floats:
    return part.to_stack(load)


def _from_stack(part: Mixture, stack: Floats) -> Floats:
    return part.from_stack(stack)
