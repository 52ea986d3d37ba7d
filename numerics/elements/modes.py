"""Step 1 of the method: the lowest modes of Ãψ = λS̃ψ on each element."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Bools, Floats, Ints, Values
from ..box import Box
from ..fem.problem import Problem
from ..linalg import band
from ..linalg.jit import kernel
from ..linalg.lanes import LANES, entry, load, padded, store, zeros
from .condensation import find_singular
from .nodes import Assembly, Mesh, multiply
from .region import batches
from .scheme import Scheme
from .ties import cosines, group_labels, settle

_TOLERANCE = 1e-11  # of a kept mode's residual, relative to the subspace's largest eigenvalue
_ROUNDS = (13, 4, 6, 10, 16)  # steps between Rayleigh–Ritz projections; then the subspace doubles
_DRAFT_STEPS = 3


@dataclass(frozen=True)
class Modes:
    values: Floats  # (count, l + 1): the kept eigenvalues and the first one left out
    vectors: Floats  # Ψ: (count, nodes, l), with ΨᵀS̃Ψ = I
    tied: Bools  # (count,): λ_l = λ_(l+1), so that a rule and not the eigenproblem chose Ψ


def lowest_modes(
    mesh: Mesh,
    sigma: Values,
    count: int,
    *,
    draft: bool = False,
    tensors: tuple[Floats, Floats] | None = None,
) -> Modes:
    """The `count` lowest modes of a stack of elements, `sigma[element, cell]`.

    A `draft` takes a few steps toward them. Its span is then nearly as good a coarse space. With
    `tensors`, the weights and the cell matrices of Ã, `sigma` gives only the mass matrix.

    >>> from signcem.numerics.elements.nodes import mesh_of
    >>> lowest_modes(mesh_of((20, 20), (1.0, 1.0)), np.ones((1, 400)), 3).values.round(2)
    array([[0.  , 0.41, 0.41, 0.82]])
    """
    weights = np.abs(sigma)
    stiffness = tensors or (weights[:, None], mesh.stiffness[None])
    modes = Modes(
        np.empty((len(sigma), count + 1)),
        np.empty((len(sigma), mesh.nodes.size, count)),
        np.empty(len(sigma), bool),
    )
    pending, size = np.arange(len(sigma)), padded(count + 4)
    while len(pending) and 3 * size < mesh.nodes.size:
        pending = _subspace_iteration(mesh, weights, stiffness, pending, size, modes, draft)
        size *= 2
    if len(pending):
        assemble = mesh.dense(np.arange(mesh.nodes.size))
        mass = assemble(weights[pending], mesh.mass)
        values, vectors = _eigh(assemble(stiffness[0][pending], stiffness[1]), mass)
        _keep(mesh, modes, pending, values, vectors, mass @ vectors)
    return modes


def _subspace_iteration(
    mesh: Mesh,
    weights: Floats,
    stiffness: tuple[Floats, Floats],
    pending: Ints,
    size: int,
    out: Modes,
    draft: bool,
) -> Ints:
    """Iterate with `size` vectors; fill `out` where that converges and return the rest."""
    count = out.vectors.shape[2]
    assemble_csr, starts, columns = mesh.csr
    assemble_band, width = _banded(mesh)
    # The shift only makes Ã definite. It is tiny, so that islands' eigenvalues stay apart.
    shift, (terms, matrices) = 1e-9 * _largest_eigenvalue(mesh) * mesh.mass, stiffness
    if len(matrices) == 1:
        factors = assemble_band(weights[pending], matrices + shift)
    else:
        factors = assemble_band(terms[pending], matrices) + assemble_band(weights[pending], shift)
    band.factorise(factors, width)
    mass = assemble_csr(weights[pending], mesh.mass)
    lumped = np.add.reduceat(mass, starts[:-1], axis=1)
    x = np.tile(_start(mesh, size), (len(pending), 1, 1))
    active = np.arange(len(pending))
    for steps in (_DRAFT_STEPS,) if draft else _ROUNDS:
        _iterate(factors, width, starts, columns, mass, lumped, active, x, steps)
        vectors, sigma = x[active], weights[pending[active]]
        stiff = mesh.multiply(terms[pending[active]], matrices, vectors)
        heavy = mesh.multiply(sigma, mesh.mass, vectors)
        values, rotation = _eigh(vectors.swapaxes(1, 2) @ stiff, vectors.swapaxes(1, 2) @ heavy)
        vectors, heavy = vectors @ rotation, heavy @ rotation
        misfit = stiff @ rotation - heavy * values[:, None]
        residuals = np.sqrt((1 / lumped[active, None] @ misfit**2)[:, 0])
        done = _converged(mesh, values, residuals * (not draft), count)
        _keep(mesh, out, pending[active[done]], values[done], vectors[done], heavy[done])
        x[active] = vectors
        active = active[~done]
        if not len(active):
            break
    return pending[active]


def _converged(mesh: Mesh, values: Floats, residuals: Floats, count: int) -> Bools:
    """Whether the kept modes and all that tie with them are exact, and the next one is clear."""
    labels = group_labels(values, _rounding(mesh))
    beyond = np.cumsum(labels > labels[:, count - 1, None], axis=1)
    allowed = np.select([beyond == 0, beyond == 1], [_TOLERANCE, 1e-4], np.inf)
    small = residuals <= allowed * values[:, -1:] + _rounding(mesh)
    return np.asarray(small.all(axis=1) & (beyond[:, -1] > 0))


def _keep(
    mesh: Mesh, out: Modes, elements: Ints, values: Floats, vectors: Floats, loads: Floats
) -> None:
    count = out.vectors.shape[2]
    labels = group_labels(values, _rounding(mesh))
    out.values[elements] = np.maximum(values[:, : count + 1], 0.0)
    out.values[elements, 0] = 0.0
    out.vectors[elements] = vectors @ settle(mesh, labels, loads, count)
    out.tied[elements] = labels[:, count - 1] == labels[:, count]


def _eigh(stiffness: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """A stack of dense generalised eigenproblems."""
    scale = np.diagonal(mass, axis1=1, axis2=2)[:, None] ** -0.5
    whiten = np.linalg.inv(np.linalg.cholesky(mass * scale * scale.swapaxes(1, 2))) * scale
    values, vectors = np.linalg.eigh(whiten @ stiffness @ whiten.swapaxes(1, 2))
    return values, whiten.swapaxes(1, 2) @ vectors


@lru_cache(maxsize=64)
def _largest_eigenvalue(mesh: Mesh) -> float:
    """The largest eigenvalue of a single cell, which bounds the element's whatever σ is."""
    return float(_eigh(mesh.stiffness[None], mesh.mass[None])[0].max())


def _rounding(mesh: Mesh) -> float:
    """The absolute error that rounding leaves in an eigenvalue or a residual."""
    return 1e-14 * _largest_eigenvalue(mesh)


@lru_cache(maxsize=64)
def _banded(mesh: Mesh) -> tuple[Assembly, int]:
    return mesh.banded(np.arange(mesh.nodes.size))


@lru_cache(maxsize=64)
def _start(mesh: Mesh, size: int) -> Floats:
    """A uniform element's modes, perturbed so that no symmetry hides a mode from them."""
    vectors = cosines(mesh, size) + 0.01 * np.random.default_rng(0).standard_normal(
        (mesh.nodes.size, size)
    )
    vectors[:, 0] = 1.0
    return vectors


@kernel
def _iterate(
    factors: Floats,
    width: int,
    starts: Ints,
    columns: Ints,
    mass: Floats,
    lumped: Floats,
    active: Ints,
    vectors: Floats,
    steps: int,
) -> None:
    """Repeat x ← (Ã + shift·S̃)⁻¹S̃x on the active elements, keeping x orthonormal."""
    image = np.empty(vectors.shape[1:])
    for element in active:
        x, weights = vectors[element], lumped[element : element + 1]
        _orthonormalise(weights, x, x)
        for _ in range(steps):
            multiply(starts, columns, mass[element : element + 1], x, image)
            band.solve(factors[element], width, image)
            _orthonormalise(weights, image, x)


@kernel
def _orthonormalise(weights: Floats, source: Floats, x: Floats) -> None:
    """Modified Gram–Schmidt in the lumped mass product, from `source` into x."""
    nodes, size = x.shape
    coefficients = np.empty((1, size))
    for j in range(size):
        for lane in range(0, size, LANES):
            even = odd = zeros(x)
            for i in range(nodes):
                term = entry(weights, 0, i) * entry(source, i, j)
                even, odd = odd, even + term * load(source, i, lane)
            store(coefficients, 0, lane, even + odd)
        square = coefficients[0, j]
        for k in range(size):
            coefficients[0, k] = coefficients[0, k] / square if k > j else 0.0
        scales = np.ones((1, size))
        scales[0, j] = square**-0.5
        for i in range(nodes):
            pivot = entry(source, i, j)
            for lane in range(0, size, LANES):
                kept = load(source, i, lane) * load(scales, 0, lane)
                store(x, i, lane, kept - pivot * load(coefficients, 0, lane))
        source = x


@dataclass(frozen=True)
class Spectra:
    eigenvalues: Floats  # (*box.shape, l + 1)
    modes: Floats  # as in `Region`
    tied: Bools
    singular: Bools


def element_spectra(scheme: Scheme, box: Box, problem: Problem, *, draft: bool = False) -> Spectra:
    """Solve the eigenproblems on `box`, and find the interiors that cannot be condensed."""
    spectra = Spectra(
        np.empty((*box.shape, scheme.modes + 1)),
        np.zeros((*box.shape, scheme.modes, *Box.whole(scheme.widest).corners.shape)),
        np.empty(box.shape, bool),
        np.empty(box.shape, bool),
    )
    for batch in batches(scheme, box, problem):
        nodes = batch.mesh.nodes
        own = len(batch.names)
        tensors = (batch.sizes[:, :own], batch.matrices[:own]) if own else None
        modes = lowest_modes(batch.mesh, batch.sigma, scheme.modes, draft=draft, tensors=tensors)
        shaped = modes.vectors.swapaxes(1, 2).reshape(-1, scheme.modes, *nodes.shape)
        spectra.eigenvalues[batch.where] = modes.values[batch.kinds]
        spectra.modes[nodes.last_axes][batch.where] = shaped[batch.kinds]
        spectra.tied[batch.where] = modes.tied[batch.kinds]
        spectra.singular[batch.where] = find_singular(batch, modes.vectors)[batch.kinds]
    return spectra
