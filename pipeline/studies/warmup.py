"""Keep start-up, imports and compilation out of the build times that a study records."""

import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from distributed import Client

from ...numerics.fem.problem import Problem
from ...numerics.fem.tiers import Tiers
from ...numerics.media.models import rough
from ...storage.digests import Digests
from ...storage.layout import Layout
from ...storage.store import Store
from ...storage.update import updating
from ...tasks.offline import run_tile
from ..build.offline import build_store
from ..clusters.execution import Execution
from ..clusters.executor import DaskExecutor
from ..clusters.local import ProcessPool
from ..clusters.watch import ask
from ..inputs.parameters import Settings, make_scheme
from ..inputs.problem import make_problem
from ..solve.basis import Basis

_COARSE, _LAYERS = 3, 1
_PATIENCE = 60  # seconds to wait for the last local worker


class Warmup:
    """Runs a tiny problem here, in `store`, and then on each worker that has not run one.

    It has the dimension and the type of values of `like`, for which kernels are compiled apart.
    """

    def __init__(self, execution: Execution, client: Client, like: Layout, store: Path) -> None:
        self._client, self._store = client, store
        self._kind = like.scheme.grid.dim, like.dtype
        self._warm: set[str] = set()
        with execution.log.quiet():
            built = build_store(
                _tiny_problem(*self._kind), store, Settings(_COARSE, _LAYERS), execution
            )
        Basis(built).solve(1.0, tol=1e-3)
        self._await_local_workers()

    def workers(self) -> int:
        """Warm the workers that have joined since the last call, and count all their threads."""
        threads: dict[str, int] = ask(self._client, "ncores_running")
        if cold := threads.keys() - self._warm:
            executor = DaskExecutor(self._client, self._store)
            executor.broadcast("rehearse", cold, _rehearse, *self._kind)
        self._warm.update(threads)
        return sum(threads.values())

    def _await_local_workers(self) -> None:
        """Wait for local workers, which come within seconds, but not for jobs in a queue."""
        if isinstance(pool := getattr(self._client, "pool", None), ProcessPool):
            with suppress(TimeoutError):
                self._client.wait_for_workers(pool.size, timeout=_PATIENCE)


def _tiny_problem(dim: int, dtype: str) -> Problem:
    return make_problem(abs(rough((24, 24) if dim == 2 else (12, 12, 12))).astype(dtype))


@cache
def _rehearse(dim: int, dtype: str) -> None:
    """Run every task of a tiny build in this one process."""
    problem = _tiny_problem(dim, dtype)
    layout = Layout.of(problem, make_scheme(problem.grid, _COARSE, _LAYERS, None), _COARSE)
    with tempfile.TemporaryDirectory(prefix="signcem-") as folder:
        store = Store(Path(folder), layout, Digests(layout, problem, Tiers()))
        with updating(store, problem, overwrite=False) as update:
            for stage, tile in update.pending:
                run_tile(store.path, store.pin.whole, False, stage, tile, store.pin.of(stage, tile))
