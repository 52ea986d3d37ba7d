"""An element's interior values as a function of its ports.

Inside an element every basis function solves A u = U y for some l numbers y, its *moments*.
The boundary values x and the moments are the element's *ports*, and they give the interior:

    u_I = A_II⁻¹ F [x; y]        F = [−A_IB, U_I]
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import zip_longest

import numpy as np

from ..arrays import Floats, Ints, Values, single
from ..box import Box
from ..fem.q1 import strides
from ..linalg import band
from ..linalg.jit import kernel
from ..linalg.lanes import LANES, entry, load, padded, squared, store, zeros
from .nodes import Assembly, Mesh, multiply
from .region import Batch, Region, mode_loads
from .skeleton import Frame, skeleton_of

Arrays = tuple[Values, int, Ints, Ints, Values]  # `Interiors`, as kernels take them


@dataclass(frozen=True)
class Interiors:
    """A_II and F for a stack of elements of one shape."""

    factors: Values  # A_II, as `band.factorise` leaves it
    width: int
    starts: Ints  # Fᵀ in CSR form: one row per port, and one row of `values` per element
    columns: Ints
    values: Values
    growth: Floats

    @classmethod
    def factorised(cls, batch: Batch, loads: Floats) -> "Interiors":
        """Factorise a batch's interiors. `loads` is U, (elements, nodes, l)."""
        mesh, weights = batch.mesh, batch.weights
        assemble_band, width, assemble_coupling, starts, columns = _pattern(mesh, loads.shape[2])
        factors = assemble_band(weights, batch.matrices)
        growth = band.factorise(factors, width)
        inner_loads = loads[:, mesh.interior].swapaxes(1, 2).reshape(len(weights), -1)
        values = np.hstack([assemble_coupling(weights, -batch.matrices), inner_loads])
        return cls(factors, width, starts, columns, np.ascontiguousarray(values), growth)

    @property
    def arrays(self) -> Arrays:
        return self.factors, self.width, self.starts, self.columns, self.values

    def between_ports(self, *, whole: bool) -> tuple[Values, Values, Values]:
        """FᵀA_II⁻¹F, the size ‖u_I‖ of the interior's response to each port, and the responses.

        By symmetry, a response is needed only from the port's first neighbour on, which halves
        the work. The sizes are then too small, unless the `whole` responses are asked for. Only
        those are kept, as `[element, group of lanes, interior node, lane]`.
        """
        count, ports, size = len(self.factors), len(self.starts) - 1, self.factors.shape[1]
        loaded = np.diff(self.starts) > 0
        firsts = np.full(padded(ports), size * (not whole))
        if size and not whole:
            firsts[:ports][loaded] = np.minimum.reduceat(self.columns, self.starts[:-1][loaded])
        skipped = firsts.reshape(-1, LANES).min(axis=1)
        products = np.empty((count, len(skipped), ports, LANES), self.values.dtype)
        squares = np.empty((count, padded(ports)), self.values.dtype)
        kept = (count, len(skipped)) if whole else (1, 1)
        responses = np.empty((*kept, size, LANES), self.values.dtype)
        _between_ports(self.arrays, skipped, products, squares, responses)
        matrices = products.swapaxes(1, 2).reshape(count, ports, -1)[..., :ports]
        is_known = firsts[:ports, None] >= skipped.repeat(LANES)[:ports]
        matrices = np.where(is_known, matrices, matrices.swapaxes(1, 2))
        return matrices, np.sqrt(squares[:, :ports].real), responses


@lru_cache(maxsize=64)
def _pattern(mesh: Mesh, modes: int) -> tuple[Assembly, int, Assembly, Ints, Ints]:
    assemble_coupling, starts, columns = mesh.sparse(mesh.boundary, mesh.interior)
    size = len(mesh.interior)
    starts = np.concatenate([starts, starts[-1] + size * np.arange(1, modes + 1)])
    columns = np.concatenate([columns, np.tile(np.arange(size), modes)])
    return *mesh.banded(mesh.interior), assemble_coupling, starts, columns


@kernel
def _between_ports(
    interiors: Arrays, skipped: Ints, products: Values, squares: Values, responses: Values
) -> None:
    factors, width, starts, columns, values = interiors
    ports = len(starts) - 1
    for element in range(len(factors)):
        for first in range(0, ports, LANES):
            response = responses[element % len(responses), first // LANES % responses.shape[1]]
            response[:] = 0.0
            for port in range(first, min(first + LANES, ports)):
                for k in range(starts[port], starts[port + 1]):
                    response[columns[k], port - first] = values[element, k]
            start = skipped[first // LANES]
            band.solve(factors[element, start:], width, response[start:])
            product = products[element, first // LANES]
            multiply(starts, columns, values[element : element + 1], response, product)
            total = zeros(response)
            for i in range(len(response)):
                total += squared(load(response, i, 0))
            store(squares, element, first, total)


@kernel
def restrict(
    interiors: Arrays,
    kinds: Ints,
    nodes: tuple[Ints, Ints],
    ports: tuple[Ints, Ints],
    nodal: Values,
    slots: Values,
) -> None:
    """Add FᵀA_II⁻¹b_I to each element's ports: `nodal[vector, node]` to `slots[slot, vector]`.

    `nodes` and `ports` each hold the elements' origins and the steps from an origin.
    """
    factors, width, starts, columns, values = interiors
    inner = np.zeros((factors.shape[1], slots.shape[1]), slots.dtype)
    outer = np.empty((len(starts) - 1, slots.shape[1]), slots.dtype)
    for element, kind in enumerate(kinds):
        if not _read_interior(nodal, nodes[0][element], nodes[1], inner):
            continue
        band.solve(factors[kind], width, inner)
        multiply(starts, columns, values[kind : kind + 1], inner, outer)
        for port, step in enumerate(ports[1]):
            slot = ports[0][element] + step
            for lane in range(0, slots.shape[1], LANES):
                store(slots, slot, lane, load(slots, slot, lane) + load(outer, port, lane))


@kernel
def extend(
    interiors: Arrays,
    kinds: Ints,
    nodes: tuple[Ints, Ints],
    ports: tuple[Ints, Ints],
    nodal: Values,
    slots: Values,
    loaded: bool,
) -> None:
    """Set each interior to A_II⁻¹(F·ports + b_I), with b_I what it holds if `loaded`, else 0."""
    factors, width, starts, columns, values = interiors
    inner = np.empty((factors.shape[1], slots.shape[1]), slots.dtype)
    for element, kind in enumerate(kinds):
        inner[:] = 0.0
        if loaded:
            _read_interior(nodal, nodes[0][element], nodes[1], inner)
        for port, step in enumerate(ports[1]):
            for lane in range(0, slots.shape[1], LANES):
                known = load(slots, ports[0][element] + step, lane)
                for k in range(np.uintp(starts[port]), np.uintp(starts[port + 1])):
                    total = load(inner, columns[k], lane) + entry(values, kind, k) * known
                    store(inner, columns[k], lane, total)
        band.solve(factors[kind], width, inner)
        for vector in range(len(nodal)):
            target = nodal[vector, nodes[0][element] :]
            for i in range(len(inner)):
                target[np.uintp(nodes[1][i])] = inner[i, vector]


@kernel
def _read_interior(nodal: Values, origin: int, steps: Ints, inner: Values) -> bool:
    """Copy an interior's load, and return whether it has any. A subdomain's overlap has none."""
    is_loaded = False
    for vector in range(len(nodal)):
        source = nodal[vector, origin:]
        for i in range(len(inner)):
            inner[i, vector] = value = source[np.uintp(steps[i])]
            is_loaded |= value != 0
    return is_loaded


class Extension:
    """The map E from a region's slots to its nodal values, and its transpose.

    Nodal arrays are `[vector, node]` over the nodes of the elements in `host`, which holds the
    region. A node between two regions belongs to the later one, so regions that tile the host
    can work on one nodal array at the same time. Slot arrays are `[slot, vector]` over `frame`,
    padded to whole lanes. The interior of a singular element is left at zero.
    """

    def __init__(self, region: Region, host: Box, factorised: Sequence[Interiors] = ()) -> None:
        """Set up E. `factorised` holds each batch's interiors, if they are at hand."""
        scheme = region.scheme
        self.frame = Frame(skeleton_of(scheme), region.box.corners)
        host_nodes = scheme.cells(host).corners
        steps = strides(host_nodes.shape)

        self._batches = []
        for (batch, modes), given in zip_longest(region.batches(), factorised):
            mesh, elements = batch.mesh, batch.places + region.box.lo
            interiors: Interiors = given or Interiors.factorised(batch, mode_loads(batch, modes))
            interiors.factors[region.singular[batch.first]] = 0.0
            if region.draft:
                interiors = replace(interiors, factors=single(interiors.factors))
            corners = scheme.corners_of(elements) - host_nodes.lo
            nodes = corners @ steps, mesh.coordinates[mesh.interior] @ steps
            ports = self.frame.origins(elements), self.frame.ports(mesh)
            self._batches.append((interiors.arrays, batch.kinds, nodes, ports))

        owned = scheme.owned_nodes(region.box, host).shape
        slots = self.frame.nodes(region.box)[Box.whole(owned).slices]
        self._slots = slots[slots >= 0]
        self._nodes = (np.argwhere(slots >= 0) + host_nodes.local(region.cells.lo)) @ steps

    @property
    def nbytes(self) -> int:
        return sum(arrays[0].nbytes + arrays[4].nbytes for arrays, *_ in self._batches)

    def restrict(self, nodal: Values) -> Values:
        """Eᵀb: a nodal load as a load on the slots."""
        slots = np.zeros((self.frame.size, padded(len(nodal))), nodal.dtype)
        slots[self._slots, : len(nodal)] = nodal.take(self._nodes, axis=1).T
        for batch in self._batches:
            restrict(*batch, nodal, slots)
        return slots

    def extend(self, slots: Values, nodal: Values, *, loaded: bool = False) -> None:
        """Overwrite `nodal` with E·slots. If `loaded`, it holds a load on the interiors too."""
        for batch in self._batches:
            extend(*batch, nodal, slots, loaded)
        nodal[:, self._nodes] = slots[self._slots, : len(nodal)].T
