"""Where a spectrum's tasks run: on the user's cluster, or one by one on all cores."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

from tqdm import tqdm

from ...numerics.arrays import Floats
from ..clusters.execution import Execution

Result = TypeVar("Result")


class SpectrumRunner:
    """Runs a spectrum's independent tasks, and counts them on a progress bar.

    They go to a cluster only if there is a folder `root` in which workers can keep their work.
    """

    def __init__(self, execution: Execution, root: Path | None) -> None:
        self._execution, self._root = execution, root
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

    def _counted(self, result: Result) -> Result:
        self._bar.update()
        return result
