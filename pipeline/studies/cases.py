"""A problem whose errors a study measures, and the words that name it in tables and figures."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.errors import InputError
from ...numerics.fem.loads import Loads, is_loaded
from ...numerics.fem.problem import Problem
from ...numerics.fields import Array
from ...numerics.tensors import is_tensor, names_of
from ...storage.digests import digest
from ..build.diagnosis import check_not_antisymmetric, survey_of
from ..solve.direct import direct_solutions

# Part of every key. Set it to the coming release when a change makes recorded rows wrong, and only
# then: every study that is resumed afterwards measures all its rows again.
_RESULTS_VERSION = "0.2.0"


@dataclass(frozen=True)
class Label:
    """The columns of errors.csv that tell cases apart. None is an empty field."""

    model: str
    periods: int | None = None
    positive: float | None = None
    negative: float | None = None
    gamma: float | None = None

    @classmethod
    def of(cls, model: str, sigma: Array, settings: Mapping[str, Any]) -> "Label":
        """The label from a model's settings, and from σ if it has one real value of each sign."""
        label = cls(model, settings.get("periods"), gamma=settings.get("gamma"))
        if is_tensor(sigma):
            return label
        sigma = np.asarray(sigma)
        high, low = float(sigma.real.max()), float(sigma.real.min())
        is_two_phase = low < 0 < high and np.isin(sigma, (low, high)).all()
        return replace(label, positive=high, negative=low) if is_two_phase else label

    def __str__(self) -> str:
        """The name for a heading.

        >>> print(Label("square", 10, 1.0, -0.1))
        square, 10 periods, σ = 1 and −0.1
        """
        parts = [self.model]
        if self.periods is not None:
            parts.append(f"{self.periods} periods")
        if self.positive is not None and self.negative is not None:
            parts.append(f"σ = {self.positive:g} and −{-self.negative:g}")
        if self.gamma is not None:
            parts.append(f"γ = {self.gamma:g}")
        return ", ".join(parts)


@dataclass(frozen=True, eq=False)
class Case:
    """A medium with its loads. Creating one refuses a problem that has no errors to measure."""

    label: Label
    problem: Problem
    loads: Loads
    exact: Floats | None = None  # nodal values to compare with, instead of the direct solve

    def __post_init__(self) -> None:
        check_not_antisymmetric(self.problem)
        if self.loads.boundary.is_zero and not all(map(is_loaded, self.loads.sources)):
            raise InputError(
                "With a source of zero and this boundary data u is constant, so there is no error "
                "to measure. Give a source, or boundary values that differ."
            )

    @cached_property
    def key(self) -> str:
        """The digest of all that the case's results depend on."""
        grid, faces = self.problem.grid, sorted(self.loads.boundary.values)
        arrays = [
            np.asarray(self.problem.sigma),
            *map(np.asarray, self.loads.sources),
            *(self.loads.boundary.values[f] for f in faces),
        ]
        arrays += [np.asarray(a) for a in (self.exact, self.problem.reaction) if a is not None]
        layout: list[object] = [grid.extent, sorted(grid.neumann), faces, len(self.loads.sources)]
        if grid.robin or grid.periodic:
            robin = tuple((face, a) for face, a in grid.robin)  # plain pairs, whatever Grid holds
            layout += [repr(robin), sorted(grid.periodic)]
        layout += names_of(self.problem.sigma)
        return key_of(_RESULTS_VERSION, layout, list(map(_array_digest, arrays)))

    @cached_property
    def warnings(self) -> list[str]:
        return survey_of(self.problem).warnings()

    def references(self) -> Floats:
        """The reference solutions, `[source, *node]`, from one factorisation."""
        if self.exact is not None:
            return self.exact[None]
        return np.array([s.u for s in direct_solutions(self.problem, self.loads)])


def key_of(*values: object) -> str:
    """The digest of JSON values, under which a study's folder keeps a result."""
    return digest(json.dumps(values).encode(), digits=32)


def _array_digest(array: Floats) -> tuple[tuple[int, ...], str]:
    values = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    return values.shape, digest(values.data, digits=64)
