"""An operator cut into slabs, one for each worker of a cluster, or whole in this process."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ...numerics.fem.loads import Loads
from ...numerics.grids.operator import Operator
from ...numerics.krylov.slabs import slab_partition
from ...numerics.krylov.vectors import PartedOperator, Partition
from ..inputs.loads import check_balance, needs_balance

if TYPE_CHECKING:
    from distributed import Client

    from ..clusters.parts import PartExecutor

Result = TypeVar("Result")


class Slabs(ExitStack):
    """The slabs stay on their workers until this context ends."""

    def __init__(
        self,
        operator: Operator,
        client: "Client | None",
        folder: Path | None = None,
        fewest: int = 1,
    ) -> None:
        """The workers must see `folder`, and have at least `fewest` threads."""
        super().__init__()
        self._operator, self._client, self._folder, self._fewest = operator, client, folder, fewest
        self._parted = PartedOperator(operator, Partition(operator.grid))
        self._workers: PartExecutor | None = None

    def run(self, work: Callable[[PartedOperator], Result]) -> Result:
        """Call a function of the slabs, and again with new ones whenever a worker is lost."""
        if (client := self._client) is None:
            return work(self._parted)
        from ..clusters.parts import PartExecutor, surviving

        def attempt() -> Result:
            if not (self._workers and self._workers.is_intact):
                self.close()
                self._workers = PartExecutor(client, self._folder, self._fewest)
                self.callback(self._workers.close)
                count = len(self._workers.places)
                partition = slab_partition(self._operator.grid, count, self._workers)
                self._parted = PartedOperator(self._operator, partition)
            with self._workers.working():
                return work(self._parted)

        return surviving(attempt)


def check_remote_balance(loads: Loads, client: "Callable[[], Client | None]") -> None:
    """`check_balance` for loads that a cluster reads, which `make_loads` has left unchecked."""
    if loads.is_remote and needs_balance(loads):
        with Slabs(loads.boundary.problem, client()) as slabs:
            slabs.run(partial(check_balance, loads))
