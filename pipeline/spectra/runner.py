"""Where a spectrum's work runs: as tasks side by side, in slabs on all workers, or here."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from tqdm import tqdm

from ...numerics.arrays import Floats
from ...numerics.grids.grid import Grid
from ...numerics.krylov.vectors import Executor
from ..clusters.execution import Execution
from ..resources.limits import check_slabs_fit

if TYPE_CHECKING:
    from ..clusters.parts import PartExecutor

Result = TypeVar("Result")

_LARGE = 2**21  # cells, from which a step takes far longer than the messages between its slabs
# Bytes a node at the peak of a run in slabs: of Q1, and with one more unknown per 3 cells.
_RUN_BYTES, _FURTHER_BYTES = 50, 130


def uses_slabs(execution: Execution, grid: Grid, phases: int, *, is_plain: bool) -> bool:
    """Whether each run is spread over all workers. It refuses a grid that they cannot hold.

    A plain spectrum has neither a check nor cut cells.
    """
    is_large = phases <= 2 and grid.cells.size >= _LARGE
    in_slabs = is_large and execution.was_chosen and execution.solving_client() is not None
    vectors = (_RUN_BYTES if is_plain else _FURTHER_BYTES) / 8
    if in_slabs:
        check_slabs_fit(grid, np.dtype(float), execution, vectors=vectors, subject="The spectrum")
    else:
        check_slabs_fit(grid, np.dtype(float), None, subject="The spectrum")
    return in_slabs


class SpectrumRunner:
    """Runs a spectrum's independent tasks, and counts them on a progress bar.

    They go to a cluster only if there is a folder `root` in which workers can keep their work.
    """

    def __init__(self, execution: Execution, root: Path | None, *, uses_slabs: bool) -> None:
        self._execution, self._root, self.uses_slabs = execution, root, uses_slabs
        self._workers: PartExecutor | None = None
        self._bar = tqdm(
            bar_format="Solving: {elapsed}, tasks done: {n}{postfix}",
            miniters=0,
            file=sys.stderr,
            disable=not execution.log.is_on,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()
        if self._workers:
            self._workers.close()

    @property
    def is_local(self) -> bool:
        """Whether tasks run in this process, and so can call `note`."""
        return self._root is None or not self._execution.uses_cluster

    @property
    def width(self) -> int:
        """How many tasks can run at once."""
        if self.is_local:
            return 1
        return max(1, sum(self._execution.client().nthreads().values()))

    def note(self, work: str, errors: Floats) -> None:
        """Show how far the current run is."""
        worst = errors.max(initial=0.0)
        state = f"worst error {worst:.1e}" if worst < 1 else "no error bound yet"
        self._bar.set_postfix_str(f"{work}, {state}", refresh=False)
        self._bar.update(0)

    def map(
        self, name: str, task: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """The result of `task(*each)` for each tuple. The dashboard shows the tasks as `name`."""
        if not arguments or self._root is None or self.is_local:
            return [self._counted(task(*each)) for each in arguments]
        from ..clusters.executor import DaskExecutor

        executor = DaskExecutor(self._execution.client(), self._root)
        return list(map(self._counted, executor.map(name, task, arguments)))

    def in_slabs(self, run: Callable[[int, Executor], Result]) -> Result:
        """`run(slabs, executor)` on all workers. After the loss of one it is called again."""
        from ..clusters.parts import PartExecutor, surviving

        def attempt() -> Result:
            if self._workers and not self._workers.is_intact:
                self._workers.close()
                self._workers = None
            workers = self._workers or PartExecutor(self._execution.client(), self._root)
            self._workers = workers
            with workers.working():
                return run(len(workers.places), workers)

        return self._counted(surviving(attempt))

    def _counted(self, result: Result) -> Result:
        self._bar.update()
        return result
