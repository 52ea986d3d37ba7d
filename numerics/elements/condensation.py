"""Condensing an element: B_K and A_K on its ports, with the interior eliminated.

With H = FᵀA_II⁻¹F (see `interior`), split into boundary and moment blocks:

    Â = A_BB − H_BB        V = U_B + H_By        C = H_yy        T = (I + DC)⁻¹

A function that solves B u = U e inside the element has the moments y = T(e − DVᵀx), so the
element contributes (Â + V T D Vᵀ) x = V T e to a patch, and xᵀÂx + yᵀCy to uᵀAu.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..arrays import Bools, Index, Values, single
from ..box import Box
from ..linalg.lanes import padded
from .interior import Interiors
from .nodes import Assembly, Mesh
from .region import Batch, Region, mode_loads, signed_gram

# An interior counts as singular once eliminating it would cost more digits than this.
_MAX_GROWTH = 1e6
_MAX_RESPONSE = 1e5
# The odds that all probes understate a response by the margin are below 1e-8.
_PROBES, _MARGIN = 4, 100


@dataclass(frozen=True)
class Condensed:
    """A stack of condensed elements with n boundary nodes each."""

    stiffness: Values  # Â, (elements, n, n)
    moment_stiffness: Values  # C, (elements, l, l)
    response: Values  # [Â + V T D Vᵀ; −T D Vᵀ], (elements, n + l, n)
    load: Values  # [V T; −T], (elements, n + l, l): response·x − load·e is the residual, then y
    feedback: Values  # −T D, (elements, l, l): from a load on the moments to y
    singular: Bools  # where this is set, the other fields mean nothing
    interiors: Interiors
    responses: Values  # of the interior to each port, if `probing`: see `Interiors.between_ports`

    def elements(self, batch: Batch, box: Box, *, rounded: bool = False) -> dict[Index, "Element"]:
        """The batch's elements by their indices, in single precision if `rounded`."""
        stacks = self.response, self.load, self.feedback
        parts = zip(*(map(single, stacks) if rounded else stacks), strict=True)
        kinds = [Element(batch.mesh, *part) for part in parts]
        indices = map(tuple, (batch.places + box.lo).tolist())
        return {index: kinds[kind] for index, kind in zip(indices, batch.kinds, strict=True)}


@dataclass(frozen=True)
class Element:
    """One condensed element, as `Condensed` describes it."""

    mesh: Mesh
    response: Values
    load: Values
    feedback: Values


def condense(batch: Batch, modes: Values, *, probing: bool = False) -> Condensed:
    """Condense a batch of elements. Only `probing` is sure to find every singular interior."""
    mesh, n = batch.mesh, len(batch.mesh.boundary)
    loads, gram = mode_loads(batch, modes), signed_gram(batch, modes)
    interiors = Interiors.factorised(batch, loads)
    h, sizes, responses = interiors.between_ports(whole=probing)
    singular = ~((interiors.growth <= _MAX_GROWTH) & (sizes[:, :n].max(axis=1) <= _MAX_RESPONSE))
    h[singular] = 0.0

    stiffness = _boundary_assembly(mesh)(batch.weights, batch.matrices)
    stiffness -= h[:, :n, :n]
    v, c = loads[:, mesh.boundary] + h[:, :n, n:], h[:, n:, n:].copy()
    loop = np.eye(len(gram[0])) + gram @ c
    singular |= np.linalg.svd(loop, compute_uv=False)[:, -1] * _MAX_RESPONSE < 1
    loop[singular] = np.eye(len(gram[0]))
    t = np.linalg.inv(loop)

    load = np.concatenate([v @ t, -t], axis=1)
    response = load @ (gram @ v.swapaxes(1, 2))
    response[:, :n] += stiffness
    return Condensed(stiffness, c, response, load, -t @ gram, singular, interiors, responses)


def find_singular(batch: Batch, modes: Values) -> Bools:
    """The elements that `condense` finds singular with `probing`, at a fraction of its cost.

    The interior's response to random boundary values is about as large as that to its worst port.
    So a few such values clear nearly every element, and only the rest are condensed.
    """
    mesh, (count, nodes, kept) = batch.mesh, modes.shape
    probes = np.zeros((count, nodes, padded(kept + _PROBES) - kept))
    on_boundary = len(mesh.boundary), probes.shape[2]
    probes[:, mesh.boundary] = np.random.default_rng(0).standard_normal(on_boundary)
    loads = mode_loads(batch, modes), mesh.multiply(batch.weights, batch.matrices, probes)
    interiors = Interiors.factorised(batch, np.concatenate(loads, axis=2))
    loaded = replace(interiors, starts=interiors.starts[len(mesh.boundary) :])
    h, sizes = loaded.between_ports(whole=True)[:2]
    largest = _MARGIN * sizes[:, kept:].max(axis=1)
    doubtful = ~((interiors.growth <= _MAX_GROWTH) & (largest <= _MAX_RESPONSE))
    h[doubtful] = 0.0
    loop = np.eye(kept) + signed_gram(batch, modes) @ h[:, :kept, :kept]
    doubtful |= np.linalg.svd(loop, compute_uv=False)[:, -1] * _MAX_RESPONSE < _MARGIN
    singular = np.zeros(count, bool)
    if doubtful.any():
        few = replace(batch, weights=batch.weights[doubtful])
        singular[doubtful] = condense(few, modes[doubtful], probing=True).singular
    return singular


def condensed_elements(region: Region, kept: list[Interiors] | None = None) -> dict[Index, Element]:
    """Every element of a region by its index. Equal elements are one object.

    Each batch's interiors are added to `kept`.
    """
    elements: dict[Index, Element] = {}
    for batch, modes in region.batches():
        condensed = condense(batch, modes)
        elements |= condensed.elements(batch, region.box)
        if kept is not None:
            kept.append(condensed.interiors)
    return elements


@lru_cache(maxsize=64)
def _boundary_assembly(mesh: Mesh) -> Assembly:
    return mesh.dense(mesh.boundary)
