"""Rival ways to solve 3D patches, on one core. Each starts from the condensed elements."""

import numpy as np
from scipy import sparse

from signcem.numerics.arrays import Floats, Index
from signcem.numerics.box import Box
from signcem.numerics.elements.condensation import Element, condensed_elements
from signcem.numerics.elements.modes import element_spectra
from signcem.numerics.elements.region import Region
from signcem.numerics.elements.scheme import Scheme
from signcem.numerics.elements.skeleton import skeleton_of
from signcem.numerics.fem.problem import Problem
from signcem.numerics.linalg.sparse_direct import pardiso
from signcem.numerics.linalg.threads import one_blas_thread
from signcem.numerics.patches.columns import general_columns
from signcem.numerics.patches.condensed import solve_patches

from .baseline import unit_grid
from .measuring import fastest
from .runs import medium

_SAMPLE = 6  # patches, for the ways that share nothing


class SkeletonPardiso:
    """PARDISO on a patch's skeleton system, with one symbolic analysis for all patches."""

    def __init__(self, scheme: Scheme, elements: dict[Index, Element], owner: Index) -> None:
        frame, mesh = skeleton_of(scheme).window, elements[owner].mesh
        inside = frame.inside(scheme.window, [(False, False)] * 3)
        inside &= np.arange(frame.size) % frame.skeleton.slots < len(frame.skeleton.local_nodes)
        number, size = np.where(inside, np.cumsum(inside) - 1, -1), np.count_nonzero(inside)
        boundary = frame.ports(mesh)[: len(mesh.boundary)]
        nodes = np.array([number[frame.origin(at) + boundary] for at in scheme.window.indices()])
        rows, columns = nodes[:, :, None], nodes[:, None, :]
        self._upper = (rows >= 0) & (rows <= columns)
        keys, self._targets = np.unique((rows * size + columns)[self._upper], return_inverse=True)
        self._matrix = sparse.csr_array((np.ones(len(keys)), np.divmod(keys, size)))
        self._scheme, self._elements, self._own = scheme, elements, nodes[len(nodes) // 2]
        self._solver = pardiso().PyPardisoSolver(mtype=-2)
        self._solver.libmkl.MKL_Set_Num_Threads_Local(1)
        self._solver.set_phase(11)
        self._solver._call_pardiso(self._matrix, np.zeros(size))

    def solve(self, owner: Index) -> Floats:
        count = len(self._own)
        blocks = [self._elements[at].response[:count] for at in self._scheme.patch(owner).indices()]
        self._matrix.data = np.bincount(self._targets, np.array(blocks)[self._upper])
        load = np.zeros((self._matrix.shape[0], self._scheme.modes), order="F")
        load[self._own] = self._elements[owner].load[:count]
        self._solver.set_phase(23)
        return self._solver._call_pardiso(self._matrix, load)


def compare(width: int, layers: int, tile: int) -> dict[str, float]:
    """Seconds a patch, for a tile in the middle of a volume."""
    count = tile + 2 * layers
    sigma = medium("rough", count * width, 3)
    scheme = Scheme(unit_grid(sigma), (count,) * 3, layers, 4)
    problem = Problem(scheme.grid, sigma)
    with one_blas_thread():
        spectra = element_spectra(scheme, scheme.elements, problem)
        region = Region(scheme, scheme.elements, problem, spectra.modes, spectra.singular)
        elements = condensed_elements(region)
        owners = list(Box.whole(scheme.coarse).grown(-layers).indices())
        sparse_skeleton = SkeletonPardiso(scheme, elements, owners[0])

        def fronts(some: list[Index]) -> list[Floats]:
            return [columns for _, columns, _ in solve_patches(region, elements, some)]

        nodal = fronts(owners[:1])[0][:, ~skeleton_of(scheme).is_moment]
        np.testing.assert_allclose(
            sparse_skeleton.solve(owners[0]).T, nodal, atol=1e-8 * abs(nodal).max()
        )
        ways = {
            "PARDISO on the whole patch": lambda at: general_columns(
                region.part(scheme.patch(at)), at
            ),
            "PARDISO on the skeleton, analysed once": sparse_skeleton.solve,
            "dense fronts, each patch alone": lambda at: fronts([at]),
        }
        seconds = {
            name: fastest(2, lambda way=way: list(map(way, owners[:_SAMPLE]))) / _SAMPLE
            for name, way in ways.items()
        }
        seconds["dense fronts, shared in a tile"] = fastest(2, lambda: fronts(owners)) / len(owners)
    return seconds
