"""The coarse matrix ΦᵀAΦ, assembled element by element.

It is held as blocks, `[*element, coupling, l, l]`: each element's rows against the columns of
the elements at the offsets `Scheme.couplings`. The other half follows by symmetry.
"""

from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from ..arrays import Index, Ints, Values
from ..box import Box
from ..elements.condensation import condense
from ..elements.nodes import Mesh
from ..elements.region import Region
from ..elements.scheme import Scheme
from ..elements.skeleton import skeleton_of
from ..fem.problem import Problem
from ..fem.q1 import coordinates, strides
from ..fields import aligned_blocks, map_blocks
from ..grids.assembly import csr_where, folded, neighbours
from ..linalg.dense import upper_product
from ..linalg.jit import kernel
from ..patches.columns import Columns

_STRIPE = 48  # rows of RᵀGR that one call computes

SINGULAR = (
    "The coarse matrix is singular. Either the basis columns are dependent, as on very thin "
    "elements: use larger elements (a smaller coarse) or fewer modes. Or the problem itself is "
    "singular, which solve_direct would confirm."
)


def coarse_contribution(region: Region, columns: Columns) -> Values:
    """The sum of RᵀGR over a region's elements, as blocks over `region.box.grown(reach)`.

    R holds the ports of all columns that reach an element, and G is A_K on the ports.
    `columns` covers that same grown box, with zeros outside the domain.
    """
    scheme = region.scheme
    owners = region.box.grown(scheme.reach)
    entries = columns.entries.reshape(owners.size, scheme.modes, -1)
    contribution = np.zeros(
        (owners.size, len(scheme.couplings), scheme.modes, scheme.modes), entries.dtype
    )
    steps = strides(owners.shape)
    window = coordinates(scheme.window.shape) @ steps
    couplings, stripe = _coupling_table(scheme), scheme.modes * -(-_STRIPE // scheme.modes)
    for batch, modes in region.batches():
        mesh, condensed = batch.mesh, condense(batch, modes)
        n, ports = len(mesh.boundary), _port_entries(scheme, mesh)
        g = np.zeros((len(batch.weights), n + scheme.modes, n + scheme.modes), entries.dtype)
        g[:, :n, :n], g[:, n:, n:] = condensed.stiffness, condensed.moment_stiffness
        for place, kind in zip(batch.places, batch.kinds, strict=True):
            reaching = place @ steps + window
            r = _gather(entries, reaching, ports)
            if region.singular[*place]:
                r = _nodal_values(scheme, mesh, tuple(place + region.box.lo), r, columns.interiors)
                applied = mesh.multiply(batch.weights[kind, None], batch.matrices, r.T[None])[0]
            else:
                applied = g[kind] @ r.T
            _scatter(upper_product(r.T, applied, stripe), reaching, couplings, contribution)
    return contribution.reshape(*owners.shape, *contribution.shape[1:])


def coarse_matrix(scheme: Scheme, blocks: Values) -> sparse.csr_array:
    """The coarse matrix from its blocks, with column `element·l + mode` and elements in C order."""
    modes, partners = scheme.modes, neighbours(scheme.lattice, scheme.couplings)
    shape = (*scheme.coarse, modes, len(scheme.couplings), modes)
    columns = modes * partners[..., None, :, None] + np.arange(modes, dtype=np.int32)
    stored = np.broadcast_to(columns >= 0, shape).copy()
    stored[..., 0, :] &= np.triu(np.ones((modes, modes), bool))
    values, columns = blocks.swapaxes(-3, -2)[stored], np.broadcast_to(columns, shape)[stored]
    upper = csr_where(stored.reshape(scheme.columns, -1), values, columns)
    return folded(upper) if scheme.grid.periodic else upper


def anchor(scheme: Scheme, problem: Problem) -> int:
    """The column to hold if u floats: the first with the largest coefficient in a constant."""
    boxes = aligned_blocks(scheme.cuts)
    _, element = min(map_blocks("anchor", partial(_heaviest, scheme), [problem.scalar], boxes))
    return scheme.modes * int(np.ravel_multi_index(element, scheme.coarse))


def _heaviest(scheme: Scheme, cells: Box, sigma: Values) -> tuple[float, Index]:
    """Minus the largest |Σσ|² / Σ|σ| of a block's elements, and the first that has it."""
    elements = scheme.elements_on(cells)

    def sums(values: Values) -> Values:
        for axis, widths in enumerate(scheme.widths_of(elements)):
            values = np.add.reduceat(values, np.cumsum([0, *widths[:-1]]), axis)
        return values

    weights = np.abs(sums(sigma)) ** 2 / sums(np.abs(sigma))
    place = np.unravel_index(np.argmax(weights), weights.shape)
    return -float(weights[place]), tuple(np.add(place, elements.lo).tolist())


def _nodal_values(
    scheme: Scheme, mesh: Mesh, element: Index, ports: Values, interiors: dict[Index, Values]
) -> Values:
    """R on all the nodes of a singular element."""
    values = np.zeros((scheme.window.size, scheme.modes, mesh.nodes.size), ports.dtype)
    values[..., mesh.boundary] = ports[:, : len(mesh.boundary)].reshape(*values.shape[:2], -1)
    inside = Box.whole(mesh.nodes.grown(-1).shape).slices
    for k, owner in enumerate(Box.at(element).grown(scheme.reach).indices()):
        if owner in interiors:
            held = interiors[owner][Box.at(owner).grown(scheme.reach).local(element)]
            values[k][:, mesh.interior] = held[:, *inside].reshape(scheme.modes, -1)
    return values.reshape(-1, mesh.nodes.size)


@lru_cache(maxsize=64)
def _port_entries(scheme: Scheme, mesh: Mesh) -> Ints:
    """The entry that holds each of an element's ports in the columns of each element around it."""
    skeleton = skeleton_of(scheme)
    entry_at = np.full(skeleton.window.size, -1)
    entry_at[skeleton.entries] = np.arange(len(skeleton.entries))
    seen_from_owner = -(coordinates(scheme.window.shape) + scheme.window.lo)
    origins = skeleton.window.origins(seen_from_owner)
    return entry_at.take(origins[:, None] + skeleton.window.ports(mesh))


@lru_cache(maxsize=8)
def _coupling_table(scheme: Scheme) -> Ints:
    """For two elements of a window, the coupling from the first to the second, or −1."""
    reach = 2 * np.array(scheme.reach)
    lookup = np.full(2 * reach + 1, -1)
    lookup[*(scheme.couplings + reach).T] = np.arange(len(scheme.couplings))
    places = coordinates(scheme.window.shape)
    return np.ascontiguousarray(lookup[*np.moveaxis(places - places[:, None] + reach, -1, 0)])


@kernel
def _gather(entries: Values, owners: Ints, table: Ints) -> Values:
    """Rᵀ: (owners·l, ports)."""
    modes = entries.shape[1]
    r = np.zeros((len(owners) * modes, table.shape[1]), entries.dtype)
    for k, owner in enumerate(owners):
        for mode in range(modes):
            for port in range(table.shape[1]):
                if table[k, port] >= 0:
                    r[k * modes + mode, port] = entries[owner, mode, np.uintp(table[k, port])]
    return r


@kernel
def _scatter(product: Values, owners: Ints, table: Ints, contribution: Values) -> None:
    modes = contribution.shape[2]
    for a in range(len(owners)):
        for b in range(a, len(owners)):
            if table[a, b] >= 0:
                owner, coupling = np.uintp(owners[a]), np.uintp(table[a, b])
                row, column = np.uintp(a * modes), np.uintp(b * modes)
                for i in range(np.uintp(modes)):
                    for j in range(np.uintp(modes)):
                        contribution[owner, coupling, i, j] += product[row + i, column + j]
