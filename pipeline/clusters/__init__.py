"""Where tasks run: worker processes here, SLURM jobs, or a scheduler that already runs."""

from .completion import completed
from .config import load_config
from .connection import configure, connect, in_process
from .memory import worker_memory
from .watch import check_workers

__all__ = [
    "check_workers",
    "completed",
    "configure",
    "connect",
    "in_process",
    "load_config",
    "worker_memory",
]
