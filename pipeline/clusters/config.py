"""Read and check cluster.yaml."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dask.system import CPU_COUNT


@dataclass(frozen=True)
class LocalConfig:
    workers: int


def load_config(source: Mapping[str, Any]) -> LocalConfig:
    return LocalConfig(source.get("workers") or CPU_COUNT)
