"""From lists of coarse grids, layers and modes to checked configurations."""

import itertools
import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from ...numerics.arrays import Index
from ...numerics.errors import InputError
from ...numerics.fem.problem import Problem
from ...numerics.grids.grid import Grid
from ...storage.layout import Layout
from ..inputs.numbers import positive_integer
from ..inputs.parameters import default_tile, make_scheme

CoarseList: TypeAlias = int | Iterable[int | Sequence[int]] | None
CountList: TypeAlias = int | Iterable[int] | None

BASELINE = 0  # as a number of layers: the Q1 solution on the coarse grid


@dataclass(frozen=True)
class Lists:
    """The coarse grids, layers and modes to combine. An empty list stands for the study's own."""

    coarse: tuple[int | Index, ...] = ()
    layers: tuple[int, ...] = ()
    modes: tuple[int, ...] = ()

    @classmethod
    def checked(cls, coarse: CoarseList, layers: CountList, modes: CountList) -> "Lists":
        return cls(
            tuple(dict.fromkeys(map(_coarse_grid, _entries(coarse, "coarse")))),
            tuple(sorted(set(map(_layer_count, _entries(layers, "layers"))))),
            tuple(sorted({positive_integer(n, "modes") for n in _entries(modes, "modes")})),
        )

    def over(self, own: "Lists") -> "Lists":
        """These lists, with a study's `own` for the empty ones. Its baseline is always kept."""
        layers = {*(self.layers or own.layers), *({BASELINE} & {*own.layers})}
        return Lists(self.coarse or own.coarse, tuple(sorted(layers)), self.modes or own.modes)


@dataclass(frozen=True)
class Configuration:
    """One row's parameters as they were given, and the store that they lead to."""

    coarse: int | Index
    layers: int
    modes: int | None  # None for the baseline, which uses only the layout's coarse grid
    layout: Layout

    def __str__(self) -> str:
        return f"coarse {self.coarse_text}, {self.method_text}"

    @property
    def is_baseline(self) -> bool:
        return self.layers == BASELINE

    @property
    def coarse_text(self) -> str:
        return (
            "x".join(map(str, self.coarse)) if isinstance(self.coarse, tuple) else f"{self.coarse}"
        )

    @property
    def method_text(self) -> str:
        return "Q1 baseline" if self.is_baseline else f"m = {self.layers}, l = {self.modes}"

    @property
    def element_size(self) -> float:
        """H over the box's longest side. For oblong elements H is the geometric mean side."""
        if isinstance(self.coarse, int):
            return 1 / self.coarse
        extent = self.layout.scheme.grid.extent
        return math.pow(math.prod(extent) / math.prod(self.coarse), 1 / len(extent)) / max(extent)

    @property
    def identity(self) -> tuple[object, ...]:
        """A key that is equal for equal bases, as when patches already fill the box."""
        scheme = self.layout.scheme
        if self.is_baseline:
            return (scheme.coarse,)
        return scheme.coarse, scheme.reach, scheme.modes, self.layout.tile


def combinations(problem: Problem, lists: Lists, tile: int | None) -> list[Configuration]:
    """Every combination, in the order of the tables. Raises `InputError` if one cannot work."""
    tile = None if tile is None else positive_integer(tile, "tile")
    return [
        _configuration(problem, coarse, layers, modes, tile)
        for coarse, layers in itertools.product(lists.coarse, lists.layers)
        for modes in ((None,) if layers == BASELINE else lists.modes)
    ]


def around_defaults(grid: Grid) -> Lists:
    """A sweep's own lists: the default configuration and its neighbours."""
    scheme = make_scheme(grid, None, None, None)
    count = scheme.coarse[max(range(grid.dim), key=lambda i: (grid.extent[i], grid.shape[i]))]
    # In 3D, twice the element's width costs too much to try unasked.
    counts = (math.ceil(count / 2), count, 2 * count) if grid.dim == 2 else (count,)
    layers = range(max(1, scheme.layers - 1), scheme.layers + 2)
    return Lists(tuple(dict.fromkeys(counts)), (BASELINE, *layers), (scheme.modes,))


def most_typical(configurations: list[Configuration]) -> Configuration:
    """The configuration nearest to the defaults of `build`, whose error field a report shows."""
    default = make_scheme(configurations[0].layout.scheme.grid, None, None, None)

    def distance(configuration: Configuration) -> tuple[float, ...]:
        scheme = configuration.layout.scheme
        return (
            configuration.is_baseline,
            abs(math.log(scheme.elements.size / default.elements.size)),
            abs(scheme.layers - default.layers),
            abs(scheme.modes - default.modes),
        )

    return min(configurations, key=distance)


def _configuration(
    problem: Problem, coarse: int | Index, layers: int, modes: int | None, tile: int | None
) -> Configuration:
    scheme = make_scheme(problem.grid, coarse, max(layers, 1), modes or 1)
    layout = Layout.of(problem, scheme, tile or default_tile(scheme))
    return Configuration(coarse, layers, modes, layout)


def _entries(given: object, name: str) -> list[Any]:
    if not _is_list(given):
        return [] if given is None else [given]
    if entries := list(given):
        return entries
    raise InputError(f"{name} is an empty list. Give at least one value, or leave it out.")


def _is_list(given: object) -> TypeGuard[Iterable[Any]]:
    return np.iterable(given) and not isinstance(given, str)


def _coarse_grid(entry: object) -> int | Index:
    if _is_list(entry):
        return tuple(positive_integer(count, "coarse") for count in entry)
    return positive_integer(entry, "coarse")


def _layer_count(entry: object) -> int:
    is_baseline = isinstance(entry, numbers.Integral) and entry == BASELINE
    return BASELINE if is_baseline else positive_integer(entry, "layers")
