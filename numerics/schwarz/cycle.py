"""The preconditioner M: local solves on subdomains, around the multiscale solution."""

from collections.abc import Callable
from operator import getitem

import numpy as np

from ..arrays import Values
from ..grids.operator import Operator
from ..krylov.vectors import DistributedVector, Partition, Preconditioner
from ..linalg.vectors import update

Solve = Callable[
    [DistributedVector, DistributedVector | None], DistributedVector
]  # from a block of loads; added to given values

# Sweeps of local solves before and after the multiscale one, by dimension. Patches of one layer
# give the coarse matrix spurious resonances, in proportion to the volume. Each would cost GMRES
# a step, but they are rough, so sweeps damp them.
_SWEEPS = {2: (1, 0), 3: (2, 2)}


def two_level(
    space: Partition, operators: DistributedVector, local: Solve, coarse: Solve
) -> Preconditioner:
    """M, from each part's A and the two solves. Each corrects what those before it have left."""
    before, after = _SWEEPS[space.grid.dim]
    return in_turn(space, operators, [local] * before + [coarse] + [local] * after)


def in_turn(
    space: Partition, operators: DistributedVector | None, solves: list[Solve]
) -> Preconditioner:
    def precondition(vectors: list[DistributedVector]) -> list[DistributedVector]:
        loads = space.each("stack", _stacked, *vectors)
        z = solves[0](loads, None)
        for solve in solves[1:]:
            z = solve(space.each("residual", _residuals, operators, loads, z), z)
        return [space.each("unstack", getitem, z, k) for k in range(len(vectors))]

    return precondition


def _stacked(*vectors: Values) -> Values:
    return np.stack(vectors) if len(vectors) > 1 else vectors[0][None]


def _residuals(operator: Operator, loads: Values, z: Values) -> Values:
    out = np.zeros_like(z)
    for residual, load, values in zip(out, loads, z, strict=True):
        update(operator.apply(values, out=residual), -1.0, load, 1.0)
    return out
