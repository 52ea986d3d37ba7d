"""Q1 elements and the multiscale basis from their definitions, with nothing from signcem."""

import itertools
from functools import reduce

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

_GAUSS = (1 - 3**-0.5) / 2, (1 + 3**-0.5) / 2


def mass(weights, spacing):
    """The consistent mass matrix of one weight per cell, on all nodes in C order."""
    return _assemble(weights, reduce(np.kron, map(_line_mass, spacing)))


def stiffness(sigma, spacing):
    terms = (
        [_line_stiffness(h) if a == axis else _line_mass(h) for a, h in enumerate(spacing)]
        for axis in range(len(spacing))
    )
    return _assemble(sigma, sum(reduce(np.kron, factors) for factors in terms))


def tensor_stiffness(tensors, spacing):
    """The stiffness matrix of (*cells, d, d) in the order x, y, z, by Gauss quadrature."""
    dim, total = len(spacing), 0
    gradients = [gradient(point, spacing) for point in itertools.product(_GAUSS, repeat=dim)]
    for a, b in np.ndindex(dim, dim):
        matrix = np.mean([np.outer(each[a], each[b]) for each in gradients], axis=0)
        total = total + _assemble(tensors[..., a, b], matrix * np.prod(spacing))
    return total


def gradient(point, spacing):
    """The derivatives by x, y(, z) of a cell's shape functions, at a point of the unit cell."""
    rows = [
        reduce(np.kron, [[-1 / h, 1 / h] if k == axis else [1 - t, t] for k, t in enumerate(point)])
        for axis, h in enumerate(spacing)
    ]
    return np.array(rows[::-1])


def as_tensors(entries):
    """From a dict of arrays such as "xx" and "xy" to (*cells, d, d)."""
    shape = entries["xx"].shape
    tensors = np.zeros((*shape, len(shape), len(shape)), np.result_type(*entries.values()))
    for name, values in entries.items():
        a, b = map("xyz".index, name)
        tensors[..., a, b] = tensors[..., b, a] = values
    return tensors


def element_mass(sigma, spacing):
    """S_K: the mass matrix of μσ, with μ = 24·dim/diam²."""
    return mass(sigma, spacing) * 24 * sigma.ndim / np.sum(np.multiply(sigma.shape, spacing) ** 2)


def node_numbers(shape):
    nodes = np.add(shape, 1)
    return np.arange(nodes.prod()).reshape(nodes)


def node_coordinates(shape, extent):
    """x, y(, z) at every node."""
    lines = [np.linspace(0, length, n + 1) for n, length in zip(shape, extent, strict=True)]
    return np.meshgrid(*lines, indexing="ij")[::-1]


def on_face(face):
    """The index of a face such as "y1" in a nodal array."""
    return ..., -int(face[1]), *[slice(None)] * "xyz".index(face[0])


def faces(dim):
    return [f"{axis}{end}" for axis in "xyz"[:dim] for end in (0, 1)]


def operator(sigma, extent, reaction=0.0, robin=None):
    """A on all nodes. A σ of tensors has two more axes than `extent` has lengths."""
    shape = sigma.shape[: np.size(extent)] if np.ndim(extent) else sigma.shape
    spacing, nodes = np.divide(extent, shape), node_numbers(shape)
    a = (stiffness if shape == sigma.shape else tensor_stiffness)(sigma, spacing)
    a = a + mass(np.broadcast_to(reaction, shape), spacing)
    for face, value in (robin or {}).items():
        a = a + value * _face_mass(nodes, spacing, face)
    return a


def solve(sigma, extent, source, neumann=(), boundary=None, robin=None, periodic="", reaction=0.0):
    """The pixel-grid solution for a source per cell or per node.

    Listed Dirichlet faces must not disagree. A solution that nothing holds has zero mean.
    """
    a = operator(sigma, extent, reaction, robin)
    sigma = np.empty(sigma.shape[: np.size(extent)] if np.ndim(extent) else sigma.shape)
    spacing, nodes = np.divide(extent, sigma.shape), node_numbers(sigma.shape)
    natural, boundary = {*neumann, *(robin or ())}, boundary or {}
    volume = mass(np.ones(sigma.shape), spacing)
    if np.shape(source) == sigma.shape:
        b = mass(source, spacing) @ np.ones(nodes.size)
    else:
        b = volume @ np.broadcast_to(source, nodes.shape).ravel()
    u = np.zeros(nodes.size, np.result_type(a.dtype, b, *map(np.asarray, boundary.values())))
    unknown = np.pad(
        nodes[tuple(slice(-1 if name in periodic else None) for name in "zyx"[-sigma.ndim :])],
        [(0, int(name in periodic)) for name in "zyx"[-sigma.ndim :]],
        mode="wrap",
    )
    fixed = [face for face in faces(sigma.ndim) if face not in natural and face[0] not in periodic]
    for face in fixed:
        unknown[on_face(face)] = -1
    for face, given in boundary.items():
        values = np.zeros(nodes.shape, u.dtype)
        values[on_face(face)] = given
        if face in natural:
            b = b + _face_mass(nodes, spacing, face) @ values.ravel()
        else:
            u[nodes[on_face(face)]] = values[on_face(face)]
    free = unknown >= 0
    numbers = np.unique(unknown[free], return_inverse=True)[1]
    p = sparse.csr_array((np.ones(len(numbers)), (nodes[free], numbers)))
    p.resize(nodes.size, p.shape[1])
    floats = not (fixed or robin or np.any(reaction))
    p = p[:, 1:] if floats else p
    u += p @ spsolve((p.T @ a @ p).tocsc().astype(u.dtype), p.T @ (b - a @ u))
    return (u - floats * (volume @ u).sum() / np.prod(extent)).reshape(nodes.shape)


def energy_error(u, exact, sigma, extent, reaction=0.0, robin=None):
    """The relative error in the norm of |σ|, |c| and |a|."""
    sizes = {face: abs(value) for face, value in (robin or {}).items()}
    if np.ndim(extent) and sigma.ndim > len(extent):
        squares, axes = np.linalg.eigh(sigma.conj().mT @ sigma)
        sigma = (axes * np.sqrt(squares.clip(0))[..., None, :] @ axes.conj().mT).real
    else:
        sigma = abs(sigma)
    a = operator(sigma, extent, np.abs(reaction), sizes)
    error, size = (abs(np.vdot(v, a @ v.ravel())) for v in (u - exact, exact))
    return np.sqrt(error / size)


def patch_problem(sigma, extent, coarse, modes):
    """B, dense and on all nodes; each element's loads; and the eigenvalues."""
    spacing, nodes = np.divide(extent, sigma.shape), node_numbers(sigma.shape)
    cuts = _cuts(sigma.shape, coarse)
    b = stiffness(sigma, spacing).toarray()
    loads, eigenvalues = np.zeros((*coarse, nodes.size, modes)), np.zeros((*coarse, modes + 1))
    for element in np.ndindex(coarse):
        cells = tuple(slice(c[k], c[k + 1]) for c, k in zip(cuts, element, strict=True))
        own = nodes[tuple(slice(s.start, s.stop + 1) for s in cells)].ravel()
        weight = element_mass(abs(sigma[cells]), spacing).toarray()
        values, vectors = linalg.eigh(stiffness(abs(sigma[cells]), spacing).toarray(), weight)
        eigenvalues[element], psi = values[: modes + 1], vectors[:, :modes]
        loads[element][own] = u = weight @ psi
        b[np.ix_(own, own)] += u @ (psi.T @ element_mass(sigma[cells], spacing) @ psi) @ u.T
    return b, loads, eigenvalues


def multiscale_basis(sigma, extent, coarse, layers, modes, neumann=()):
    """Φ, dense, with each column's sign left open; and the eigenvalues."""
    nodes, cuts = node_numbers(sigma.shape), _cuts(sigma.shape, coarse)
    b, loads, eigenvalues = patch_problem(sigma, extent, coarse, modes)
    phi = np.zeros_like(loads)
    for element in np.ndindex(coarse):
        free = nodes[_free_in_patch(cuts, element, layers, neumann)].ravel()
        phi[element][free] = np.linalg.solve(b[np.ix_(free, free)], loads[element][free])
    return np.moveaxis(phi, -2, 0).reshape(nodes.size, -1), eigenvalues


def assert_close(values, expected, tolerance):
    """Compare arrays relative to the largest expected value."""
    assert np.shape(values) == np.shape(expected)
    atol = tolerance * np.abs(expected).max()
    np.testing.assert_allclose(values, expected, rtol=0, atol=atol, equal_nan=False)


def _cuts(shape, coarse):
    return [np.arange(c + 1) * n // c for n, c in zip(shape, coarse, strict=True)]


def _free_in_patch(cuts, element, layers, neumann):
    spans = []
    for name, row, k in zip("zyx"[-len(cuts) :], cuts, element, strict=True):
        lo, hi = row[max(k - layers, 0)], row[min(k + layers + 1, len(row) - 1)]
        keeps_lo, keeps_hi = (
            lo == 0 and f"{name}0" in neumann,
            hi == row[-1] and f"{name}1" in neumann,
        )
        spans.append(slice(lo + (not keeps_lo), hi + keeps_hi))
    return tuple(spans)


def _line_mass(h):
    return np.array([[2, 1], [1, 2]]) * h / 6


def _line_stiffness(h):
    return np.array([[1, -1], [-1, 1]]) / h


def _assemble(weights, cell_matrix):
    nodes = node_numbers(weights.shape)
    ends = itertools.product([slice(-1), slice(1, None)], repeat=weights.ndim)
    corners = np.stack([nodes[end].ravel() for end in ends], axis=1)
    rows, columns = np.broadcast_arrays(corners[:, :, None], corners[:, None, :])
    values = weights.reshape(-1, 1, 1) * cell_matrix
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), (nodes.size,) * 2)


def _face_mass(nodes, spacing, face):
    where = nodes[on_face(face)]
    along = np.delete(spacing, -1 - "xyz".index(face[0]))
    entries = mass(np.ones(np.subtract(where.shape, 1)), along).tocoo()
    places = where.ravel()[entries.row], where.ravel()[entries.col]
    return sparse.csr_array((entries.data, places), (nodes.size,) * 2)
