"""A material's permittivity against wavelength, from a number, a function, a file or a name.

`tables` reads text, and `database` reads refractiveindex.info. Both give a `RefractiveIndex`.
"""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...numerics.arrays import Floats, Values
from ...numerics.errors import InputError
from ..files.formats.complex_values import parse_number
from ..files.formats.limits import check_text_size
from ..files.formats.text.rows import decode
from .curves import RefractiveIndex
from .database import is_name, is_record, look_up, read_record
from .headers import EV_NANOMETRES
from .tables import read_table

Material: TypeAlias = complex | str | os.PathLike[str] | Callable[[Any], Any]

_KINDS = (
    "a number like 2.1 or -10.7+1.4j, a function from nanometres to ε, a file of n and k, "
    "a Drude metal like drude:9.5:9:0.07, or a catalogue name like main/Au/Johnson"
)


def permittivities(material: Material, wavelengths: Floats, name: str) -> Values:
    """Complex ε at each wavelength in nanometres, shape (n,). Messages call the material `name`.

    >>> permittivities("-10+1i", np.array([500.0, 600.0]), "metal")
    array([-10.+1.j, -10.+1.j])
    """
    if isinstance(material, str | os.PathLike):
        name = f"{name} ({os.fspath(material)})"
    try:
        values = _values(material, wavelengths)
        if not (finite := np.isfinite(values)).all():
            first = np.argmin(finite)
            raise InputError(
                f"ε must be finite, but is {values[first]} at {wavelengths[first]:g} nm."
            )
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    return values


def _values(material: Material, wavelengths: Floats) -> Values:
    if callable(material):
        return _from_function(material, wavelengths)
    if (number := _number(material)) is not None:
        return np.full(len(wavelengths), number, np.complex128)
    if isinstance(material, str) and material.lower().startswith("drude:"):
        return _drude(material, wavelengths)
    if _is_tensor(material):
        raise InputError(
            "it looks like a tensor, but a spectrum's materials are scalars. For tensor phases at "
            "one wavelength, use effective with --phases (in Python, effective_tensor)."
        )
    if not isinstance(material, str | os.PathLike):
        raise InputError(f"it must be {_KINDS}, not {type(material).__name__}.")
    return _index(material).permittivities(wavelengths)


def _number(material: Any) -> complex | None:
    if isinstance(material, bool | np.bool_) or getattr(material, "shape", ()) != ():
        return None
    try:
        return parse_number(material) if isinstance(material, str) else complex(material)
    except (TypeError, ValueError):
        return None


def _is_tensor(material: Any) -> bool:
    if isinstance(material, str):
        is_numbers = all(_number(part) is not None for part in material.split(":"))
        return is_numbers and not os.path.exists(material)  # noqa: PTH110
    if isinstance(material, Mapping):
        return "xx" in material
    return np.asarray(material, object).shape in ((2, 2), (3, 3))


def _index(source: str | os.PathLike[str]) -> RefractiveIndex:
    path = Path(source)
    try:
        path = path.expanduser()
        check_text_size(path.stat().st_size)
        text = decode(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, RuntimeError):  # the last: no such ~user
        if isinstance(source, str) and is_name(source):
            return look_up(source)
        raise InputError(f"there is no such file. A material is {_KINDS}.") from None
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}. A material is {_KINDS}.") from None
    if "\0" in text:
        raise InputError("it is not text. Save it as CSV, with columns of wavelength, n and k.")
    return read_record(text) if is_record(path, text) else read_table(text, path.name)


def _from_function(function: Callable[[Any], Any], wavelengths: Floats) -> Values:
    """ε at each wavelength, shape (n,), from a function of arrays or of single numbers."""
    try:
        result = function(wavelengths.copy())
    except Exception:  # code for single numbers fails on arrays in many ways; real faults recur
        result = None
    # One number for all wavelengths may be a constant, or a sum over them.
    if result is None or np.isscalar(result) or getattr(result, "shape", None) == ():
        return np.array([_call_at(function, float(nm)) for nm in wavelengths], np.complex128)
    return _checked_result(result, wavelengths.shape)


def _call_at(function: Callable[[Any], Any], wavelength: float) -> Values:
    try:
        result = function(wavelength)
    except Exception as error:
        raise InputError(f"the function fails at {wavelength:g} nm with {error!r}.") from error
    return _checked_result(result, ())


def _checked_result(result: Any, shape: tuple[int, ...]) -> Values:
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iufc":
        raise InputError(f"the function must return numbers, not {result!r:.60}.")
    if values.shape != shape:
        raise InputError(
            f"the function must return one ε per wavelength, of shape {shape}, not {values.shape}."
        )
    return values.astype(np.complex128)


def _drude(text: str, wavelengths: Floats) -> Values:
    """ε = ε∞ − Ep² / (E·(E + iΓ)) of a Drude metal, written like drude:9.5:9:0.07.

    The numbers are ε∞, the plasma energy Ep and the damping Γ. Energies are in eV.
    """
    try:
        background, plasma, damping = map(float, text.split(":")[1:])
    except ValueError:
        raise InputError(
            "a Drude metal takes ε∞, the plasma energy and the damping, as in drude:9.5:9:0.07. "
            "The energies are in eV."
        ) from None
    if not (0 <= plasma < 1e3 and 0 <= damping < 1e3):
        raise InputError("the plasma energy and the damping are in eV, between 0 and 1000.")
    energy = EV_NANOMETRES / wavelengths
    return background - plasma**2 / (energy * (energy + 1j * damping))
