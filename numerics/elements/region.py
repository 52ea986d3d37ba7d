"""A box of coarse elements with its data, and its elements in batches of one shape."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import tensors
from ..arrays import Bools, Floats, Index, Ints, Values
from ..box import Box
from ..fem.problem import Problem
from .nodes import Mesh, mesh_of
from .scheme import Scheme

_BATCH_NODES = 8000  # a batch's working arrays then stay in the processor's cache


@dataclass(frozen=True)
class Batch:
    """Distinct elements of one shape. Equal elements are held, and worked on, once."""

    mesh: Mesh
    weights: Values  # of the problem's terms: (distinct, terms, cells)
    matrices: Floats  # the terms' cell matrices, which with the weights give A_K
    places: Ints  # (count, dim): every element with such weights, counted from the box's corner
    kinds: Ints  # (count,): which of them it has
    names: tuple[str, ...] = ()  # of the entries of σ, if it is a tensor. Their terms come first

    @cached_property
    def sigma(self) -> Values:
        """The scalar σ of the mass matrices, (distinct, cells)."""
        return tensors.stand_in(self._values) if self.names else self.weights[:, 0]

    @cached_property
    def sizes(self) -> Floats:
        """The weights of Ã."""
        sizes = np.abs(self.weights)
        if self.names:
            sizes[:, : len(self.names)] = tensors.entries(tensors.absolute(self._values)).mT
        return np.asarray(sizes)

    @property
    def _values(self) -> Values:
        return tensors.packed(self.weights[:, : len(self.names)].mT, self.names)

    @property
    def where(self) -> tuple[Ints, ...]:
        """The index of all these elements in an array over the box."""
        return tuple(self.places.T)

    @property
    def first(self) -> tuple[Ints, ...]:
        """The index of one element of each kind."""
        return tuple(self.places[np.unique(self.kinds, return_index=True)[1]].T)


def batches(scheme: Scheme, box: Box, problem: Problem) -> Iterator[Batch]:
    """Group the elements of `box`, whose cells are `problem`'s, by shape and coefficients."""
    groups: dict[Index, dict[bytes, list[Index]]] = defaultdict(lambda: defaultdict(list))
    weights = problem.weights()
    matrices = np.array([term.matrix for term in problem.terms(scheme.grid.spacing)])
    for place, where in scheme.each_element(box):
        cells = weights[:, *where]
        groups[cells.shape[1:]][cells.tobytes()].append(place)
    for shape, group in groups.items():
        mesh = mesh_of(shape, scheme.grid.spacing)
        keys, size = list(group), max(1, _BATCH_NODES // mesh.nodes.size)
        for start in range(0, len(keys), size):
            chosen = keys[start : start + size]
            yield Batch(
                mesh,
                np.array(
                    [np.frombuffer(key, weights.dtype).reshape(len(weights), -1) for key in chosen]
                ),
                matrices,
                np.array([place for key in chosen for place in group[key]]),
                np.repeat(np.arange(len(chosen)), [len(group[key]) for key in chosen]),
                tensors.names_of(problem.sigma),
            )


@dataclass(frozen=True)
class Region:
    """A box of elements with all that is known of them after their eigenproblems."""

    scheme: Scheme
    box: Box
    problem: Problem  # on the box's cells
    modes: Floats  # Ψ: (*box.shape, l, *nodes of the widest element), padded with zeros
    singular: Bools  # box.shape: the elements whose interior cannot be condensed
    draft: bool = False  # whether what is made from it only preconditions, in single precision

    @property
    def cells(self) -> Box:
        return self.scheme.cells(self.box)

    def part(self, box: Box) -> "Region":
        where = box.within(self.box)
        problem = self.problem.part(self.scheme.cells(box).seen_from(self.cells.lo))
        return Region(
            self.scheme, box, problem, self.modes[where], self.singular[where], self.draft
        )

    def batches(self) -> Iterator[tuple[Batch, Floats]]:
        """Each batch with its Ψ, (distinct, nodes, l)."""
        for batch in batches(self.scheme, self.box, self.problem):
            modes = self.modes[batch.mesh.nodes.last_axes][batch.first]
            yield batch, modes.reshape(*modes.shape[:2], -1).swapaxes(1, 2)


def mode_loads(batch: Batch, modes: Floats) -> Floats:
    """U = S̃Ψ, (distinct, nodes, l)."""
    return batch.mesh.multiply(np.abs(batch.sigma), batch.mesh.mass, modes)


def signed_gram(batch: Batch, modes: Floats) -> Values:
    """D = ΨᵀSΨ, (distinct, l, l)."""
    return modes.swapaxes(1, 2) @ batch.mesh.multiply(batch.sigma, batch.mesh.mass, modes)
