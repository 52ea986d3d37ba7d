"""How a call wants its problem solved."""

from dataclasses import dataclass

from ...numerics.errors import InputError, warn
from ...storage.store import StorePath, store_path
from ..clusters.execution import Execution
from ..inputs.numbers import check_tolerance
from ..inputs.parameters import Settings

METHODS = "multiscale", "fourier", "direct", "auto"


@dataclass(frozen=True)
class Plan:
    method: str
    tol: float | None
    store: StorePath | None
    settings: Settings
    execution: Execution
    checkpoint: StorePath | None = None
    may_build: bool = True  # whether auto may choose the multiscale method


def make_plan(
    method: str | None,
    tol: float | None,
    store: StorePath | None,
    settings: Settings,
    execution: Execution,
    checkpoint: StorePath | None = None,
) -> Plan:
    """No method means auto, unless something is given that only the multiscale method uses."""
    if method is not None and (not isinstance(method, str) or method not in METHODS):
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    tol, store = check_tolerance(tol), None if store is None else store_path(store)
    given = {
        "store": store is not None,
        "coarse, layers, modes, tile or overwrite": settings.shapes_basis,
        "checkpoint": checkpoint is not None,
        "cluster option": execution.uses_cluster,
    }
    if method is None:
        method = "multiscale" if any(given.values()) else "auto"
    if tol is None and method == "fourier":
        raise InputError("The Fourier method has no plain solution, so it needs a tol.")
    if tol is None and method == "auto":
        method = "multiscale"
    if method in ("fourier", "direct") and any(given.values()):
        unused = " and no ".join(name for name in given if given[name])
        warn([f"The method {method} uses no {unused}. Those are for the multiscale method."])
    return Plan(method, tol, store, settings, execution, checkpoint)
