"""Tensor media, against exact solutions and an assembly that shares no code."""

import dask.array as da
import numpy as np
import pytest

import signcem
from signcem import InputError, SigncemWarning
from signcem.numerics import tensors
from signcem.numerics.fem.problem import Problem
from signcem.pipeline.inputs.problem import plain_problem
from tests import textbook
from tests.pipeline.solve.test_combinations import drawn
from tests.pipeline.solve.test_parts import cut_into
from tests.samples import combinations, expects_doubts, slow
from tests.textbook import as_tensors, assert_close

METHODS = "multiscale", "fourier", "multigrid", "direct"


def random_tensors(shape, seed, *, full=True, loss=0.0):
    """Definite real and imaginary parts whose principal axes differ, as a dict."""
    random, dim = np.random.default_rng(seed), len(shape)
    roots = np.eye(dim) + 0.4 * random.standard_normal((2, *shape, dim, dim))
    real, imaginary = roots @ roots.mT + 0.1 * np.eye(dim)
    found = real + 1j * loss * imaginary if loss else real
    pairs = [(a, b) for a, b in np.ndindex(dim, dim) if a == b or (full and a < b)]
    return {"xyz"[a] + "xyz"[b]: found[..., a, b] for a, b in pairs}


@pytest.mark.parametrize(
    ("shape", "full", "loss"),
    combinations([(5, 7), (3, 900, 6)], [True, False], [0.0, 0.7], usual=lambda _, f, loss: f),
)
def test_the_operator_is_the_textbook_one(shape, full, loss):
    sigma, extent = random_tensors(shape, 0, full=full, loss=loss), (0.7, 1.0, 1.9)[: len(shape)]
    problem, matrix = plain_problem(sigma, extent), textbook.operator(as_tensors(sigma), extent)
    u, v = np.random.default_rng(1).standard_normal((2, *np.add(shape, 1))) * (
        1 + 1j if loss else 1
    )
    assert_close(problem.apply(u, factor=-2.0).ravel(), -2 * matrix @ u.ravel(), 1e-13)
    assert problem.form(v, u, conjugate=True) == pytest.approx(np.vdot(v, matrix @ u.ravel()))
    assert not problem.apply(np.full(u.shape, 1e9, u.dtype)).any()
    error = textbook.energy_error(u, v, as_tensors(sigma), extent)
    assert signcem.relative_errors(sigma, u, v, extent=extent)[0] == pytest.approx(error)


@expects_doubts
@pytest.mark.parametrize(
    ("seed", "method"), combinations(range(16), METHODS, usual=lambda seed, _: seed == 1)
)
def test_every_method_on_every_kind_of_face(seed, method, run, monkeypatch):
    scalar, source, options = drawn(seed)
    scalar = np.abs(scalar) if method == "multigrid" and not scalar.imag.any() else scalar
    shapes = random_tensors(scalar.shape, seed, full=seed % 3 > 0, loss=0.1 * (seed % 5 == 2))
    sigma = {name: scalar * entry for name, entry in shapes.items()}
    if method == "fourier":
        faces = options["neumann"] + list(options["robin"])
        boundary = {face: u for face, u in options["boundary"].items() if face not in faces}
        options |= {"neumann": faces, "boundary": boundary, "robin": {}, "reaction": 0.0}
    cut_into(1 + seed % 3, monkeypatch)
    solution = run(sigma, source, tol=1e-7, method=method, **options)
    matrices = as_tensors(sigma)
    exact = textbook.solve(matrices, source=source, **options)
    norm = {key: options[key] for key in ("extent", "reaction", "robin")}
    error = textbook.energy_error(solution.u, exact, matrices, **norm)
    assert error <= (max(solution.error, 1e-10) if solution.guaranteed else 1e-7)


@pytest.mark.parametrize("method", ["fourier", "multigrid"])
@pytest.mark.parametrize("loss", [0.0, 2.0])
def test_the_bound_is_proven_for_definite_tensors(method, loss):
    sigma = random_tensors((14, 17), 3, loss=loss)
    solution = signcem.run(sigma, 1.0, tol=1e-3, method=method, extent=(1, 1), progress=False)
    exact = textbook.solve(as_tensors(sigma), (1, 1), 1.0)
    assert solution.guaranteed
    assert textbook.energy_error(solution.u, exact, as_tensors(sigma), (1, 1)) <= solution.error


@pytest.mark.parametrize("dim", [2, 3])
def test_principal_values_are_lapacks(dim):
    """Some are double, some tiny and some negative."""
    random = np.random.default_rng(0)
    axes = np.linalg.qr(random.standard_normal((500, dim, dim)))[0]
    exact = np.sort(random.choice([1.0, 1.0, 3.0, -2.0, 2e-3, 1e-8], (500, dim)))
    names = tensors.entry_names(dim, full=True)
    sigma = tensors.packed((axes * exact[:, None] @ axes.mT)[:, *tensors.places(names)], names)
    np.testing.assert_allclose(np.sort(tensors.principal_values(sigma)), exact, rtol=2e-5)


def test_eigenvalues_in_a_half_plane_prove_nothing():
    """These have positive real parts, but xᵀσx surrounds 0."""
    tensor = np.array([[1 + 3j, 2.9], [2.9, 1 - 3j]])
    assert np.linalg.eigvals(tensor).real.min() > 0
    sigma = {"xx": np.full((3, 3), tensor[0, 0]), "yy": tensor[1, 1], "xy": tensor[0, 1]}
    assert not plain_problem(sigma).sector.has_bound


@expects_doubts
@pytest.mark.parametrize("method", ["multiscale", *map(slow, METHODS[1:])])
def test_a_diagonal_tensor_is_a_scalar_on_a_stretched_box(method, run):
    s, (a, b) = np.exp(np.random.default_rng(0).standard_normal((16, 24))), (9.0, 0.25)
    ours = run({"xx": a * s, "yy": b * s}, 1.0, extent=(1, 1), tol=1e-9, method=method)
    stretched = signcem.solve_direct(s, 1.0, extent=(b**-0.5, a**-0.5))
    assert_close(ours.u, stretched.u, 1e-7)
    assert_close(ours.flux, stretched.flux * np.sqrt([a, b]), 1e-6)
    assert sum(ours.face_flux.values()) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("dim", "loss", "method"),
    combinations([2, 3], [0.0, 0.5], METHODS, usual=lambda d, loss, m: d == 3 and m == "fourier"),
)
def test_layers_of_any_tensors(dim, loss, method):
    """Across layers that are normal to x, the flux along x and the other gradients are uniform."""
    row = random_tensors((1,) * (dim - 1) + (8,), 5, loss=loss)
    sigma = {name: np.broadcast_to(entry, (8,) * dim) for name, entry in row.items()}
    layers = as_tensors(row).reshape(-1, dim, dim)
    normal, mixed = layers[:, :1, :1], layers[:, :, :1]
    column = (mixed / normal).mean(axis=0)
    exact = (layers - mixed @ mixed.mT / normal).mean(0) + column @ column.T / (1 / normal).mean()
    found = signcem.effective_tensor(sigma, method=method, tol=1e-8, progress=False)
    assert_close(found, exact, 1e-9)


@pytest.mark.parametrize("periodic", [False, slow(True)])
@pytest.mark.parametrize("shape", [(9, 7), slow((6, 5, 7))])
def test_the_bracket_of_a_diagonal_tensor_is_that_of_a_stretched_box(shape, periodic):
    s, gains = np.exp(np.random.default_rng(0).standard_normal(shape)), [4.0, 1.0, 0.25]
    gains, options = gains[: len(shape)], {"periodic": periodic, "tol": 1e-8, "progress": False}
    sigma = {2 * axis: gain * s for axis, gain in zip("xyz", gains, strict=False)}
    ours = signcem.effective_bracket(sigma, "all", extent=np.ones(len(shape)), **options)
    theirs = signcem.effective_bracket(s, "all", extent=np.power(gains[::-1], -0.5), **options)
    for axis, gain in zip(ours, gains, strict=True):
        assert_close(ours[axis], gain * np.array(theirs[axis]), 1e-7)


@pytest.mark.parametrize("poor", [0.0, slow(1e-12)])
@expects_doubts
@pytest.mark.parametrize("method", ["multiscale", *map(slow, METHODS[1:])])
def test_an_insulator_among_tensors(poor, method, run):
    holes = np.zeros((16, 16), bool)
    holes[3:9, 4:12] = True
    shapes, faces = random_tensors((16, 16), 2), {"neumann": ["y0", "y1"], "boundary": {"x0": 1.0}}
    sigma, near = ({k: np.where(holes, x, 1) * v for k, v in shapes.items()} for x in (poor, 1e-11))
    if poor and method == "fourier":
        faces["tol"] = 1e-4
    solution = run(sigma, method=method, **faces)
    faces.pop("tol", None)
    exact = textbook.solve(as_tensors(near), (1, 1), 0.0, **faces)
    assert textbook.energy_error(solution.u, exact, as_tensors(sigma), (1, 1)) <= 1e-6


@pytest.mark.slow
def test_a_store_holds_the_tensor_and_is_updated_by_tiles(build, tmp_path):
    sigma, options = random_tensors((24, 24), 0), {"coarse": 8, "layers": 1, "tile": 1}
    build(sigma, tmp_path, **options)
    sigma["xy"][0, 0] /= 2
    assert 0 < build(sigma, tmp_path, **options).report.computed < 64
    solution = signcem.open_basis(tmp_path).solve(1.0, tol=1e-8)
    assert_close(solution.u, textbook.solve(as_tensors(sigma), (1, 1), 1.0), 1e-6)
    with pytest.raises(signcem.StoreError, match=r"entries is \['xx', 'yy', 'xy'\], not \[\]"):
        build(sigma["xx"], tmp_path, **options)


def test_an_isotropic_tensor_has_the_basis_of_its_scalar(build, tmp_path):
    s = np.where(np.random.default_rng(0).random((15, 15)) < 0.3, -0.02, 1.0)
    scalar, tensor = (
        build(sigma, tmp_path / str(k), 3, 1) for k, sigma in enumerate([s, {"xx": s, "yy": s}])
    )
    assert_close(tensor.eigenvalues, scalar.eigenvalues, 1e-6)
    assert_close(tensor.matrix().toarray(), scalar.matrix().toarray(), 1e-7)


def test_few_tensors_are_held_as_labels():
    pores = np.random.default_rng(0).random((9, 8, 7)) < 0.3
    sigma = {
        "xx": np.where(pores, 1.0, 5.0),
        "yy": 2.0,
        "zz": da.ones((9, 8, 7)),
        "zx": 0.5 * pores,
    }
    problem = plain_problem(sigma)
    assert len(problem.sigma.table) == 2
    u, plain = np.random.default_rng(1).random((10, 9, 8)), np.asarray(problem.sigma)
    assert_close(problem.apply(u), Problem(problem.grid, plain).apply(u), 1e-14)
    assert (plain["xz"] == 0.5 * pores).all()


ONES = np.ones((4, 4))


@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        ({}, "none is an array"),
        ({"xx": 1.0, "yy": 2.0}, "none is an array"),
        ({"xx": ONES, "yy": ONES[1:]}, r"'yy' has \(3, 4\)"),
        ({"xx": ONES}, "lacks yy"),
        ({"xx": ONES, "yy": 1, "zz": 1}, "'zz', but those of a tensor in 2D are xx, yy, xy"),
        ({"xx": ONES, "yy": 1, "xy": 0.1, "yx": 0.2}, "only one of xy and yx"),
        ({"xx": ONES, "yy": np.nan}, r"sigma\['yy'\] is NaN"),
        ({"xx": ONES, "yy": 1 - np.eye(4)}, r"singular tensor at \[0, 0\] and 3 more"),
        ({"xx": ONES, "yy": 1, "xy": 1}, "singular tensor"),
        ({"xx": 0 * ONES, "yy": 0}, "zero everywhere"),
    ],
)
def test_bad_tensors_are_refused(sigma, message):
    with pytest.raises(InputError, match=message):
        signcem.solve_direct(sigma, 1.0)


def test_a_hyperbolic_tensor_warns():
    with pytest.warns(SigncemWarning, match="hyperbolic"):
        signcem.solve_direct({"xx": ONES, "yy": 1.0, "xy": 1.7}, 1.0)


def test_finite_volumes_take_no_full_tensor():
    with pytest.raises(InputError, match="entries off its diagonal"):
        signcem.effective_bracket(random_tensors((4, 4), 0), progress=False)
