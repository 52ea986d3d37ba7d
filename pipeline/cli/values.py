"""Parsers of the options' values. Like the options, they import nothing heavy."""

import math
import re
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import Any, TypeVar

Number = TypeVar("Number", int, float)

_MOST_WAVELENGTHS = 100_000


class OneOrList(Action):
    """Keeps one name as it is, and several as a list."""

    def __call__(
        self, _: ArgumentParser, options: Namespace, values: Any, flag: Any = None
    ) -> None:
        setattr(options, self.dest, values if len(values) > 1 else values[0])


class Axes(Action):
    """Gathers the axes of every use of a flag. A use with none stands for all, as True."""

    def __call__(
        self, _: ArgumentParser, options: Namespace, values: Any, flag: Any = None
    ) -> None:
        before, axes = getattr(options, self.dest) or [], (values or "").replace(",", " ").split()
        setattr(options, self.dest, True if before is True or not axes else before + axes)


def numbers(kind: type[Number]) -> Callable[[str], tuple[Number, ...]]:
    """A parser for `22,6`."""

    def parse(text: str) -> tuple[Number, ...]:
        try:
            return tuple(kind(part) for part in text.split(","))
        except ValueError:
            noun = "whole numbers" if kind is int else "numbers"
            raise ArgumentTypeError(f"expected {noun} separated by commas, not {text!r}") from None

    return parse


def one_or_each(kind: type[Number]) -> Callable[[str], Number | tuple[Number, ...]]:
    """A parser for `22,6` or `22`, where a single number stays a number."""

    def parse(text: str) -> Number | tuple[Number, ...]:
        values = numbers(kind)(text)
        return values if len(values) > 1 else values[0]

    return parse


def real_or_complex(text: str) -> complex:
    """A parser for `-0.1` and `-10.7+1.4i`."""
    from ...storage.files import parse_number  # with the readers, which --help need not load

    try:
        return parse_number(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def coarse_grids(text: str) -> list[int | tuple[int, ...]]:
    """A parser for `20,40` and `22x6,44x12`."""
    try:
        grids = [tuple(map(int, entry.split("x"))) for entry in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"expected a list like 20,40 or 22x6,44x12, not {text!r}") from None
    return [grid if len(grid) > 1 else grid[0] for grid in grids]


def materials(text: str) -> list[tuple[str, str]]:
    """A parser for `0=gold.yml,255=2.1`.

    Only a comma before LABEL= separates, so a file's name may hold one.
    """
    pairs = []
    for item in re.split(r",(?=[^,=]*=)", text.strip(", ")):
        label, _, material = map(str.strip, item.partition("="))
        if not label or not material:
            raise ArgumentTypeError(f"expected LABEL=MATERIAL as in 0=gold.yml, not {item!r}")
        pairs.append((label, material))
    return pairs


def wavelengths(text: str) -> list[float]:
    """A parser for lists and ranges of nanometres.

    >>> wavelengths("400:405:2,633")
    [400.0, 402.0, 404.0, 405.0, 633.0]
    """
    return [nm for item in text.split(",") for nm in _range(item)]


def _range(text: str) -> list[float]:
    numbers = [_nanometres(part) for part in text.split(":")]
    if len(numbers) == 1:
        return numbers
    if len(numbers) != 3 or numbers[0] > numbers[1]:
        raise ArgumentTypeError(f"expected a rising FIRST:LAST:STEP like 400:900:2, not {text!r}")
    first, last, step = numbers
    if (steps := (last - first) / step) > _MOST_WAVELENGTHS:
        raise ArgumentTypeError(f"{text} is over {_MOST_WAVELENGTHS:,} wavelengths")
    return [float(f"{first + k * step:.13g}") for k in range(math.ceil(steps - 1e-6))] + [last]


def field_file(text: str) -> tuple[float, str]:
    """A parser for `520=field.png`."""
    wavelength, _, path = text.partition("=")
    if not path:
        raise ArgumentTypeError(f"expected WAVELENGTH=FILE as in 520=field.png, not {text!r}")
    return _nanometres(wavelength), path


def _nanometres(text: str) -> float:
    try:
        if 0 < (number := float(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a positive number of nanometres, not {text!r}")
