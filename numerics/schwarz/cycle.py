"""The preconditioner M: a multiplicative cycle of Schwarz sweeps and coarse solves."""

from collections.abc import Callable
from operator import getitem

import numpy as np

from ..arrays import Values
from ..grids.operator import Operator
from ..krylov.vectors import DistributedOperator, DistributedVector, Preconditioner
from ..linalg.vectors import update

Level = Callable[[DistributedVector, DistributedVector | None], DistributedVector]
"""An approximate solve for a stack of loads, which is added to the given values."""

# Schwarz sweeps before and after the multiscale solve, by dimension. Patches of one layer give the
# coarse matrix spurious resonances. They are rough, so sweeps damp them.
_SWEEPS = {2: (1, 0), 3: (2, 2)}


def cycle(dim: int, schwarz: Level, multiscale: Level, hats: Level | None) -> list[Level]:
    """M, level by level: local sweeps, the multiscale solve, the global one, and local sweeps."""
    before, after = _SWEEPS[dim]
    coarse = [multiscale, hats] if hats else [multiscale]
    return [schwarz] * before + coarse + [schwarz] * after


def multiplicative(operator: DistributedOperator, levels: list[Level]) -> Preconditioner:
    """The preconditioner z ← z + B(r − Az), for each level B in turn."""

    def precondition(vectors: list[DistributedVector]) -> list[DistributedVector]:
        r = stacked(vectors)
        z = levels[0](r, None)
        for level in levels[1:]:
            z = level(operator.parts.map("residual", _residuals, r, z), z)
        return unstacked(z, len(vectors))

    return precondition


def stacked(vectors: list[DistributedVector]) -> DistributedVector:
    return vectors[0].map("stack", _stacked, *vectors[1:])


def unstacked(stack: DistributedVector, count: int) -> list[DistributedVector]:
    return [stack.map("unstack", getitem, k) for k in range(count)]


def _stacked(*vectors: Values) -> Values:
    return np.stack(vectors) if len(vectors) > 1 else vectors[0][None]


def _residuals(operator: Operator, loads: Values, z: Values) -> Values:
    out = np.zeros_like(z)
    for residual, load, values in zip(out, loads, z, strict=True):
        update(operator.apply(values, out=residual), -1.0, load, 1.0)
    return out
