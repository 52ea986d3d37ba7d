"""A digest of all that goes into a kernel's machine code, to tell whether a cached copy holds.

Numba's own stamp is the time and size of the kernel's file. But the code also holds the kernels
and intrinsics that it calls, and the values of the constants that it reads, from any file.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

_SCALARS = (int, float, complex, str, bytes, np.generic, np.dtype, type(None))
_digests: dict[str, str] = {}  # of each module's source, by the module's name


def note_sources(function: Callable[..., Any]) -> None:
    """Read the sources of a function's module and of its imports, while they are being loaded.

    By the time of the first call, an upgrade or an edit may have replaced the files.
    """
    _digests.pop(function.__module__, None)  # the module may have been reloaded
    for value in (function, *function.__globals__.values()):
        if module := _home(value, function):
            source_digest(module)


def source_digest(module: str) -> str:
    """The digest of a module's source when it was first read. Raises `OSError` if it has none."""
    if module not in _digests:
        file = getattr(sys.modules.get(module), "__file__", None)
        _digests[module] = hashlib.sha256(Path(file or "").read_bytes()).hexdigest()
    return _digests[module]


def stamp(function: Callable[..., Any]) -> str:
    """A digest of the sources and constants that `function` uses, directly or through others.

    It follows names within the function's own package, and depends on no path and no time.
    """
    facts: list[object] = []
    seen: set[int] = set()

    def visit(value: Any) -> None:
        if isinstance(value, _SCALARS):
            facts.append(value)
        elif isinstance(value, np.ndarray):
            facts.append((value.dtype, value.shape, value.tobytes()))
        elif isinstance(value, tuple | list | dict):
            facts.append((type(value).__name__, len(value)))
            for entry in value.items() if isinstance(value, dict) else value:
                visit(entry)
        elif not (module := _home(value, function)):
            facts.append(getattr(value, "__name__", None))  # such as np.float32
        elif id(value) not in seen:
            seen.add(id(value))
            facts.append((module, value.__name__, source_digest(module)))
            for used in _used_by(value, function):
                visit(used)

    visit(function)
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _home(value: Any, kernel: Callable[..., Any]) -> str | None:
    """The module that `value` is or that defines it, if that is in the package of `kernel`."""
    if isinstance(value, ModuleType):
        name = value.__name__
    elif callable(value) and hasattr(value, "__name__"):
        name = str(getattr(value, "__module__", None))
    else:
        return None
    return name if name.partition(".")[0] == kernel.__module__.partition(".")[0] else None


def _used_by(value: Any, kernel: Callable[..., Any]) -> Iterator[Any]:
    """The objects that the code of a kernel, an intrinsic or an overloaded function names."""
    function = inspect.unwrap(value)
    if not isinstance(function, FunctionType):
        return
    names = sorted(set(_names(function.__code__)))
    yield from _looked_up(names, function.__globals__, kernel, set())
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    yield function.__defaults__
    if value is not kernel and not is_jitted(value):  # its overloads stand beside it, unnamed
        for other in list(function.__globals__.values()):
            if isinstance(other, FunctionType) and other.__module__ == function.__module__:
                yield other


def _looked_up(
    names: list[str], space: dict[str, Any], kernel: Callable[..., Any], entered: set[str]
) -> Iterator[Any]:
    """The values of `names` in a namespace, and in the package's modules among those values."""
    for value in (space[name] for name in names if name in space):
        yield value
        if isinstance(value, ModuleType) and _home(value, kernel) and value.__name__ not in entered:
            yield from _looked_up(names, vars(value), kernel, entered | {value.__name__})


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that code reads, with those of its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
