"""The general path: B on a box of elements as one pivoted sparse system.

B = A + U D Uᵀ is never formed. D is the difference of the squares of (D + I)/2 and (D − I)/2. So
with P and N for U times those two, the system is

    [ A    P   N ] [u]   [b]
    [ Pᵀ  −I   0 ] [p] = [0]
    [ Nᵀ   0   I ] [n]   [0]

which is symmetric, and regular even where D is singular.
"""

import numpy as np
from scipy import sparse

from ..arrays import Index, Values
from ..elements.region import Region, mode_loads, signed_gram
from ..fem.q1 import strides
from ..linalg.sparse_direct import CheckedSolver, scaled


class BorderedSystem:
    """Solves B u = b on a region, with u = 0 on its sides except on natural faces."""

    def __init__(self, region: Region, singular: str) -> None:
        self.region = region
        self._grid = region.problem.grid
        self.loads, self.grams = _loads_and_grams(region)
        self._free = (
            np.arange(self._grid.nodes.size)
            .reshape(self._grid.nodes.shape)[self._grid.free.slices]
            .ravel()
        )
        self._scales = region.problem.node_scales().ravel()

        identity = np.eye(region.scheme.modes)
        roots = [sparse.block_diag((self.grams + sign * identity) / 2) for sign in (1, -1)]
        border = sparse.diags_array(self._scales) @ self.loads[self._free] @ sparse.hstack(roots)
        stiffness = scaled(region.problem.assemble(), self._scales)
        corner = sparse.diags_array(np.repeat([-1.0, 1.0], self.loads.shape[1]))
        upper = sparse.block_array([[stiffness, border], [None, corner]], format="csr")
        upper.sort_indices()
        self._solver = CheckedSolver(upper, singular)

    @property
    def nbytes(self) -> int:
        """The rough size of the factor: the sparse solvers do not say."""
        return 75 * self.grams.itemsize * len(self._free)

    def solve(self, nodal: Values) -> Values:
        """From loads to values, both `[vector, *node]` on all the region's nodes."""
        size, b = len(self._free), nodal.reshape(len(nodal), -1)
        right = np.zeros((size + 2 * self.loads.shape[1], len(b)), self.grams.dtype)
        right[:size] = (self._scales * b[:, self._free]).T
        u = np.zeros(b.shape, right.dtype)
        u[:, self._free] = self._scales * self._solver.solve(right)[:size].T
        return u.reshape(nodal.shape)

    def columns(self, owner: Index) -> tuple[Values, Values]:
        """Φ for one element: its values, (*nodes, l), and its moments, (*elements, l, l)."""
        box, modes = self.region.box, self.region.scheme.modes
        number = int(np.ravel_multi_index(box.local(owner), box.shape))
        values = self.solve(self.loads[:, number * modes : (number + 1) * modes].toarray().T).T
        moments = -self.grams @ (self.loads.T @ values).reshape(-1, modes, modes)
        moments[number] += np.eye(modes)
        return values.reshape(*self._grid.nodes.shape, modes), moments.reshape(
            *box.shape, modes, modes
        )


def _loads_and_grams(region: Region) -> tuple[sparse.csr_array, Values]:
    """U of all elements side by side, (nodes, elements·l), and their D, (elements, l, l)."""
    scheme, box, nodes = region.scheme, region.box, region.cells.corners
    grams = np.empty((*box.shape, scheme.modes, scheme.modes), region.problem.dtype)
    values, rows, columns = [], [], []
    for batch, modes in region.batches():
        grams[batch.where] = signed_gram(batch, modes)[batch.kinds]
        loads = mode_loads(batch, modes)[batch.kinds]
        corners = scheme.corners_of(batch.places + box.lo) - nodes.lo
        node = (corners[:, None] + batch.mesh.coordinates) @ strides(nodes.shape)
        first = scheme.modes * batch.places @ strides(box.shape)
        values.append(loads.ravel())
        rows.append(np.broadcast_to(node[..., None], loads.shape).ravel())
        columns.append(
            np.broadcast_to(first[:, None, None] + range(scheme.modes), loads.shape).ravel()
        )
    where = np.concatenate(rows), np.concatenate(columns)
    matrix = sparse.csr_array(
        (np.concatenate(values), where), (nodes.size, box.size * scheme.modes)
    )
    return matrix, grams.reshape(-1, scheme.modes, scheme.modes)
