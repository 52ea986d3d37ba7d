"""Solving to a tolerance by GMRES with any preconditioner M, and estimating the error.

The error e of u is (MA)⁻¹ times its next correction M(b − Au). So

    ‖e‖ ≈ SAFETY · gain · ‖M(b − Au)‖        gain ≈ ‖(MA)⁻¹‖

The gain is measured, from below, on every vector that the iteration sees and on a `Probe`.
This is an estimate and not a bound: see docs/accuracy.md.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..arrays import Floats
from ..box import Box
from ..fem.problem import Problem
from ..grids.grid import Grid
from ..krylov.gmres import Gmres
from ..krylov.halo import from_owners, summed
from ..krylov.vectors import (
    DistributedOperator,
    DistributedVector,
    Partition,
    Preconditioner,
    combine,
)
from ..linalg.threads import one_blas_thread, thread_map
from .checkpoints import Checkpoint, Checkpointer
from .result import SolveResult, StopReason

SAFETY = 3.0
SHORTEST, LONGEST = 10, 200  # steps between restarts
_START_ACCURACY = 0.03  # to which the error of the starting solution is measured
KRYLOV_BYTES = 2**31  # the least that the iterations of a block may take before they restart
SINGULAR_GAIN = 1e9  # an error that M understates by this much is a null vector of A
_WAVES = 16


class Probe(Gmres):
    """GMRES on A x = 0 from a random start, which measures how far M can understate an error.

    A source may leave a weak direction of M unseen, or a null vector of A. But here x is itself the
    error, so `gain` also counts its ratio to the correction. The start holds a little of every
    direction, and the probe runs until less than that little is left. Least of all is there of a
    well-conducting island that moves as a whole: about (nodes · contrast)^−½ of the start.
    """

    def __init__(
        self,
        operator: DistributedOperator,
        start: DistributedVector,
        least_fraction: float,
        length: int,
    ) -> None:
        super().__init__(operator, None, start, length)
        self._goal, self.done = 0.03 * least_fraction * operator.norm(start), False

    def advance(self, z: DistributedVector) -> None:
        super().advance(z)
        error = self._operator.norm(self.u)
        if error > self._goal:
            hidden = self.correction * SINGULAR_GAIN <= error
            self.gain = max(self.gain, SINGULAR_GAIN if hidden else error / self.correction)
        self.done = error <= self._goal or self.gain >= SINGULAR_GAIN


def random_error(operator: DistributedOperator) -> tuple[DistributedVector, float]:
    """Rough noise with equal energy at every node, plus as much energy in long waves.

    With it comes the least fraction of it that any direction is likely to have. The operator's
    parts are `Problem`s.
    """
    parts, partition, grid = operator.parts, operator.partition, operator.partition.grid
    generators = partition.put(lambda box: np.random.default_rng(partition.parts.index(box)))
    diagonal = summed(parts.map("probe", Problem.diagonal))
    rough = from_owners(diagonal.map("probe", _noise, generators))
    del diagonal
    waves = generators.collect("probe", np.random.Generator.standard_normal, (_WAVES,) * grid.dim)
    smooth = from_owners(partition.boxes.map("probe", _long_waves, grid, waves[0]))
    sizes = np.array(parts.collect("probe", _extreme_sizes))
    least_fraction = math.sqrt(sizes.min() / (grid.nodes.size * sizes.max()))
    weights = [1 / (operator.norm(each) or 1.0) for each in (rough, smooth)]
    return combine(weights, [rough, smooth]), least_fraction


def _noise(diagonal: Floats, generator: np.random.Generator) -> Floats:
    return np.asarray(generator.standard_normal(diagonal.shape) / np.sqrt(diagonal))


def _long_waves(cells: Box, grid: Grid, weights: Floats) -> Floats:
    smooth = weights / np.linalg.norm(np.indices(weights.shape) + 1, axis=0)
    for axis, nodes in enumerate(cells.corners.slices):
        low, high = (0.3 * grid.is_natural(axis, end) for end in (0, 1))  # sines vanish at 0 and 1
        line = np.linspace(low, 1 - high, grid.shape[axis] + 1)[nodes]
        smooth = np.tensordot(smooth, np.sin(np.pi * np.outer(range(1, _WAVES + 1), line)), (0, 0))
    return np.asarray(smooth)


def _extreme_sizes(problem: Problem) -> tuple[float, float]:
    return problem.sector.least, problem.sector.most


class Condensation(Protocol):
    """The same problem on the skeleton alone: S x = Eᵀb, with u = E x + A_II⁻¹b_I.

    Its `operator` has S, and the norm of E x. Its vectors are `shrinkage` times smaller.
    """

    operator: DistributedOperator
    shrinkage: float
    accuracy: float  # of S, below which its steps would gain nothing

    def precondition(self, loads: list[DistributedVector]) -> list[DistributedVector]: ...

    def condense(self, loads: list[DistributedVector]) -> list[DistributedVector]:
        """Eᵀb."""

    def extend(
        self, x: list[DistributedVector], loads: list[DistributedVector]
    ) -> list[DistributedVector]:
        """E x + A_II⁻¹b_I."""

    def trace(self, u: DistributedVector) -> DistributedVector:
        """The values of u on the skeleton."""


class GmresSolver:
    """Solves with one M, and remembers the gain that its probe has measured.

    There is room for so many `vectors`. An iteration stalls when `patience` steps do not halve
    its correction. With a `condensation` the steps are taken on the skeleton. The true residual
    on all nodes then verifies them, and further steps correct what rounding has left.
    """

    def __init__(
        self,
        vectors: int,
        random_error: Callable[[], tuple[DistributedVector, float]],
        patience: int = 60,
    ) -> None:
        self.vectors, self._random_error, self._patience = vectors, random_error, patience
        self.condensation: Condensation | None = None
        self._gain: float | None = None

    @property
    def is_singular(self) -> bool:
        return self._gain is not None and self._gain >= SINGULAR_GAIN

    @property
    def block(self) -> int:
        """How many solutions to iterate on at once. With the probe, they fill eight lanes."""
        return int(np.clip(self.vectors // 30 - 1, 1, 7))

    @one_blas_thread()
    def solve(
        self,
        operator: DistributedOperator,
        precondition: Preconditioner,
        loads: list[DistributedVector],
        starts: list[DistributedVector],
        dtype: np.dtype[Any],
        tol: float,
        checkpoint: Checkpoint | None = None,
    ) -> list[SolveResult]:
        """Improve each start until its estimated relative energy error is below `tol`."""
        nodes = operator.partition.grid.nodes.size
        solves = self._solves(operator, loads, starts, self.vectors, tol)
        saving = Checkpointer(checkpoint, dict(enumerate(solves)), dtype)
        probe = None
        if (skeleton := self.condensation) is None:
            probe = self._probe(operator, dtype, solves[0].length)
            saving.include(None, probe)
        elif not self.is_singular:
            detour = _Detour(skeleton, solves, checkpoint)
            room = int(self.vectors * skeleton.shrinkage)
            aim = max(tol, skeleton.accuracy)
            inner = self._solves(skeleton.operator, detour.loads, detour.starts, room, aim)
            for each, solve in zip(inner, solves, strict=True):
                each.stand_in_for(solve, skeleton.trace)
            probe = self._probe(skeleton.operator, dtype, inner[0].length, skeleton.trace)
            kept = Checkpointer(
                checkpoint and detour, {**dict(enumerate(inner)), None: probe}, dtype
            )
            probe = self._iterate(inner, probe, skeleton.precondition, kept, nodes)
            detour.finish(inner)
            del detour, kept, inner
            precondition = partial(_through, skeleton)  # the M whose gain the probe has measured
        probe = self._iterate(solves, probe, precondition, saving, nodes)
        return [solve.result(probed=probe is None) for solve in solves]

    def _solves(
        self,
        operator: DistributedOperator,
        loads: list[DistributedVector],
        starts: list[DistributedVector],
        vectors: int,
        tol: float,
    ) -> list["_Solve"]:
        length = int(np.clip(vectors // (len(loads) + 1), SHORTEST, LONGEST))
        pairs = zip(loads, starts, strict=True)
        return [_Solve(operator, *pair, length, self._patience, tol) for pair in pairs]

    def _probe(
        self,
        operator: DistributedOperator,
        dtype: np.dtype[Any],
        length: int,
        trace: Callable[[DistributedVector], DistributedVector] = lambda nodal: nodal,
    ) -> Probe | None:
        """A probe, unless the gain is known."""
        if self._gain is not None:
            return None
        start, least_fraction = self._random_error()
        return Probe(operator, trace(start.map("probe", np.asarray, dtype)), least_fraction, length)

    def _iterate(
        self,
        solves: list["_Solve"],
        probe: Probe | None,
        precondition: Preconditioner,
        checkpointer: Checkpointer,
        nodes: int,
    ) -> Probe | None:
        """Take steps until all have stopped. Return the probe if it has not finished."""
        while not (self.is_singular or (probe and probe.stalled(self._patience))):
            gain = probe.gain if probe else self._gain or 1.0
            active: list[Gmres] = [solve for solve in solves if solve.continues(gain)]
            active += [probe] if probe else []
            if not active:
                break
            _advance(active, precondition, nodes)
            checkpointer.note(active)
            if probe and probe.done:
                probe.restart()  # frees its vectors
                self._gain, probe = probe.gain, None
        checkpointer.finish()
        return probe


def _through(skeleton: Condensation, loads: list[DistributedVector]) -> list[DistributedVector]:
    return skeleton.extend(skeleton.precondition(skeleton.condense(loads)), loads)


def _advance(iterations: list[Gmres], precondition: Preconditioner, nodes: int) -> None:
    if iterations[0].u.partition.executor.is_remote:  # threads here would only wait
        nodes = 0
    corrections = precondition(list(thread_map(Gmres.request, iterations, nodes)))
    each = range(len(iterations))
    list(thread_map(lambda k: iterations[k].advance(corrections[k]), each, nodes))


class _Detour:
    """Takes a block of solves to the skeleton and back. As a `Checkpoint` it keeps nodal values.

    Only the residual and the change of x pass through the interiors' factors, which may therefore
    be in single precision.
    """

    def __init__(
        self, skeleton: Condensation, solves: list["_Solve"], checkpoint: Checkpoint | None
    ) -> None:
        self._skeleton, self._solves, self._checkpoint = skeleton, solves, checkpoint
        self.least_pause = checkpoint.least_pause if checkpoint else 0.0
        self._residuals = [solve.request() for solve in solves]
        self.starts = [skeleton.trace(solve.u) for solve in solves]
        pairs = zip(skeleton.condense(self._residuals), self.starts, strict=True)
        self.loads = [combine([1, 1], [g, skeleton.operator.apply(x)]) for g, x in pairs]

    def finish(self, inner: list["_Solve"]) -> None:
        found = self._nodal({k: each.u for k, each in enumerate(inner)})
        for solve, other, u in zip(self._solves, inner, found, strict=True):
            solve.take_over(other, u)

    def recall(
        self, number: int | None, partition: Partition, dtype: np.dtype[Any]
    ) -> tuple[DistributedVector, float] | None:
        """The probe. The solves have been recalled before they set out."""
        if not self._checkpoint or number is not None:
            return None
        kept = self._checkpoint.recall(None, self._solves[0].u.partition, dtype)
        return kept and (self._skeleton.trace(kept[0]), kept[1])

    def keep(self, number: int | None, u: DistributedVector, gain: float) -> None:
        if number is None:
            (nodal,) = self._skeleton.extend([u], [self._residuals[0].zeros_like()])
        else:
            (nodal,) = self._nodal({number: u})
        if self._checkpoint:
            self._checkpoint.keep(number, nodal, gain)

    def _nodal(self, x: dict[int, DistributedVector]) -> list[DistributedVector]:
        changes = [combine([1, -1], [x[k], self.starts[k]]) for k in x]
        extended = self._skeleton.extend(changes, [self._residuals[k] for k in x])
        return [combine([1, 1], [self._solves[k].u, z]) for k, z in zip(x, extended, strict=True)]


class _Solve(Gmres):
    def __init__(
        self,
        operator: DistributedOperator,
        b: DistributedVector,
        start: DistributedVector,
        length: int,
        patience: int,
        tol: float,
    ) -> None:
        super().__init__(operator, b, start, length)
        self.length, self._plain, self._patience, self._tol = length, start, patience, tol
        self._norm = self._start_error = 0.0
        self._verifies = True
        self._verified_u, self._verified_error = start, math.inf
        self._promised, self._moved, self._at_floor = math.inf, 0.0, False

    def advance(self, z: DistributedVector) -> None:
        self._promised = self.correction
        super().advance(z)
        if not (self.verified and self._norm):  # a true residual leaves u as it is
            self._measure()
        if self.verified:
            self._moved = self._distance_from(self._verified_u)
            broke_promise = self.correction > 2 * self._promised
            self._at_floor = broke_promise and self.error > self._verified_error / 2
            self._verified_u, self._verified_error = self.u, self.error

    def stand_in_for(
        self, other: "_Solve", trace: Callable[[DistributedVector], DistributedVector]
    ) -> None:
        """Work for an iteration that will verify the answer, and that may have been resumed."""
        self._verifies = False
        if other.u is not other._plain:
            self._plain, self.gain = trace(other._plain), other.gain

    def take_over(self, other: "_Solve", u: DistributedVector) -> None:
        """Go on from u, which another iteration has found. Its correction is yet to be verified."""
        self.u, self.correction, self.history = u, other.correction, other.history
        self.gain = max(self.gain, other.gain)
        self.restart()
        self._measure()

    def _measure(self) -> None:
        self._norm = self._operator.norm(self.u) or math.ulp(0.0)
        self._start_error = self._distance_from(self._plain) / self._norm

    def _distance_from(self, other: DistributedVector) -> float:
        return 0.0 if other is self.u else self._operator.norm(self.u, other)

    @property
    def error(self) -> float:
        """The estimate. Near the floor a second one is sharper.

        There the correction is mostly the rounding of u itself, which the gain overstates. But
        a whole cycle has then solved for the error, so the distance that u moved measures it.
        """
        size = self.gain * self.correction
        if self.verified:
            size = min(size, max(self._moved, self.gain * self._promised, self.correction))
        return SAFETY * size / self._norm if self._norm else math.inf

    def continues(self, gain: float) -> bool:
        """Whether to go on. Stopping is only decided on a true residual, which this asks for."""
        self.gain = max(self.gain, gain)
        goal = min(self._tol, max(_START_ACCURACY * self._start_error, 1e-12))
        enough = self.error <= goal and (bool(self.history) or self.correction == 0)
        if not (enough or self._at_floor or self.stalled(self._patience)):
            return True
        if enough and not self._verifies:
            return False
        if not self.verified:
            self.restart()
        return not self.verified

    def result(self, *, probed: bool) -> SolveResult:
        """Without a finished probe the gain is unknown, so no estimate counts as reached."""
        if self.correction == 0 or (probed and self.error <= self._tol):
            stop = StopReason.REACHED
        else:
            stop = StopReason.ROUNDING if probed and self._at_floor else StopReason.STALLED
        return SolveResult(self.u, self.error, self._start_error, len(self.history), stop)
