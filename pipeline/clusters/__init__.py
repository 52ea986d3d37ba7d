"""Where tasks run: worker processes here, SLURM jobs, or a scheduler that already runs."""

from .completion import completed
from .config import load_config
from .connection import connect, in_process
from .memory import worker_memory

__all__ = ["completed", "connect", "in_process", "load_config", "worker_memory"]
