"""A store written by a release opens, solves, resumes and updates in every later one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import signcem

from .. import textbook
from ..samples import AWKWARD, LOSSY, assert_same_store, contents, expects_doubts
from ..storage.plain_reader import PlainReader
from ..textbook import assert_close

pytestmark = expects_doubts

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def version1(tmp_path):
    return Path(shutil.copytree(FIXTURES / "version1.zarr", tmp_path / "basis.zarr"))


@pytest.fixture
def version2(tmp_path):
    return Path(shutil.copytree(FIXTURES / "version2.zarr", tmp_path / "basis.zarr"))


def test_version_1_store_gives_its_solution(version1, cli):
    expected = np.load(FIXTURES / "version1-solution.npy")
    assert_close(signcem.open_basis(version1).solve(1.0).u, expected, 1e-10)
    assert "every chunk is sound" in cli("info basis.zarr --verify").out


def test_version_1_solution_is_the_textbooks():
    sigma, spacing = _version1_sigma(), (1 / 14, 1.5 / 19)
    phi, _ = textbook.multiscale_basis(sigma, (1.0, 1.5), (3, 5), 1, 2, ["y1"])
    b = textbook.mass(np.ones(sigma.shape), spacing).sum(axis=1)
    u = phi @ np.linalg.solve(phi.T @ textbook.stiffness(sigma, spacing) @ phi, phi.T @ b)
    assert_close(np.load(FIXTURES / "version1-solution.npy").ravel(), u, 1e-9)


def test_version_1_store_is_reused_and_updated(version1, build, tmp_path):
    sigma = _version1_sigma()
    assert build(sigma, version1, **AWKWARD).report.computed == 0
    assert contents(version1) == contents(FIXTURES / "version1.zarr")

    sigma[-1, 8] = 3.0
    updated, fresh = build(sigma, version1, **AWKWARD), build(sigma, tmp_path / "new", **AWKWARD)
    assert updated.report.reused == 3
    assert_close(updated.solve(1.0).u, fresh.solve(1.0).u, 1e-9)
    assert _metadata(version1) == _metadata(FIXTURES / "version1.zarr")


def test_version_1_store_becomes_version_2_to_take_an_insulator(version1, build, tmp_path):
    sigma = _version1_sigma()
    sigma[-1, 8] = 0.0
    updated, fresh = build(sigma, version1, **AWKWARD), build(sigma, tmp_path / "new", **AWKWARD)
    assert updated.report.reused == 3
    attributes = zarr.open_group(version1, mode="r").attrs
    assert (attributes["format_version"], attributes.get("reading")) == (2, None)
    source = 1.0 * (sigma != 0)
    assert_close(signcem.open_basis(version1).solve(source).u, fresh.solve(source).u, 1e-9)


def test_version_1_store_refuses_what_it_cannot_hold(version1, build):
    with pytest.raises(signcem.StoreError, match="dtype is float64, not complex128"):
        build(_version1_sigma() + 0.1j, version1, **AWKWARD)
    assert contents(version1) == contents(FIXTURES / "version1.zarr")


@pytest.mark.parametrize("lost", ["columns/c.1.1.0.0", "records/c.0.0.0.0", "matrix/c.0.2.0.0.0"])
def test_version_1_store_resumes(version1, build, lost):
    (version1 / lost).unlink()
    (version1 / "state" / "zarr.json").unlink()  # as if the build had never ended
    basis = build(_version1_sigma(), version1, **AWKWARD)
    assert basis.report.computed == (2 if lost.startswith("columns") else 0)
    assert_close(basis.solve(1.0).u, np.load(FIXTURES / "version1-solution.npy"), 1e-9)
    assert contents(version1).keys() == contents(FIXTURES / "version1.zarr").keys()
    assert _metadata(version1) == _metadata(FIXTURES / "version1.zarr")


def test_version_1_store_refines_to_the_pixel_grid_solution(version1):
    exact = textbook.solve(_version1_sigma(), AWKWARD["extent"], 1.0, AWKWARD["neumann"])
    assert_close(signcem.open_basis(version1).solve(1.0, tol=1e-10).u, exact, 1e-8)


def test_version_2_store_gives_its_solution(version2, cli):
    expected = np.load(FIXTURES / "version2-solution.npy")
    assert_close(signcem.open_basis(version2).solve(1.0).u, expected, 1e-10)
    assert "every chunk is sound" in cli("info basis.zarr --verify").out


def test_version_2_solution_is_the_galerkin_one_in_the_documented_basis():
    reader = PlainReader(FIXTURES / "version2.zarr")
    phi, b = reader.basis(), textbook.mass(np.ones(reader.n), reader.spacing).sum(axis=1)
    u = phi @ np.linalg.solve(phi.T @ reader.operator() @ phi, phi.T @ b)
    assert_close(np.load(FIXTURES / "version2-solution.npy").ravel(), u, 1e-9)


def test_version_2_store_refines_to_the_pixel_grid_solution(version2):
    faces = {key: LOSSY[key] for key in ("extent", "robin", "periodic")}
    exact = textbook.solve(source=1.0, **_version2_fields(), **faces)
    assert_close(signcem.open_basis(version2).solve(1.0, tol=1e-10).u, exact, 1e-8)


def test_version_2_store_is_reused_resumed_and_updated(version2, build, tmp_path):
    fields = _version2_fields()
    assert build(store=version2, **fields, **LOSSY).report.computed == 0
    assert contents(version2) == contents(FIXTURES / "version2.zarr")

    for lost in ("columns/c.1.1.0.0", "state/zarr.json"):
        (version2 / lost).unlink()
    assert build(store=version2, **fields, **LOSSY).report.computed == 2
    assert_same_store(version2, FIXTURES / "version2.zarr")

    fields["reaction"][0, 0] = 5.0
    assert build(store=version2, **fields, **LOSSY).report.reused == 9
    assert_same_store(version2, build(store=tmp_path / "new", **fields, **LOSSY).path)


def _metadata(store):
    """The bytes of each zarr.json but the state's, and the version and the keys of that one."""
    found = {name: text for name, text in contents(store).items() if name.endswith("zarr.json")}
    state = zarr.open_group(store / "state", mode="r").attrs
    keys = [sorted(each) for each in (state, state["diagnosis"], state["diagnosis"]["survey"])]
    return {**found, "state/zarr.json": (state["format_version"], keys)}


def _version2_fields():
    group = zarr.open_group(FIXTURES / "version2.zarr", mode="r")
    return {name: group[name][...] for name in ("sigma", "reaction")}


def _version1_sigma():
    return zarr.open_array(FIXTURES / "version1.zarr" / "sigma", mode="r")[...]


def test_version_3_store_solves_and_is_reused(build, tmp_path, cli):
    store, sigma = shutil.copytree(FIXTURES / "version3.zarr", tmp_path / "basis.zarr"), tensors()
    basis = build(sigma, store, **AWKWARD)
    assert basis.report.computed == 0
    assert_close(basis.solve(1.0).u, np.load(FIXTURES / "version3-solution.npy"), 1e-10)
    exact = textbook.solve(textbook.as_tensors(sigma), AWKWARD["extent"], 1.0, AWKWARD["neumann"])
    assert_close(basis.solve(1.0, tol=1e-9).u, exact, 1e-7)
    group = zarr.open_group(store, mode="r")
    assert (group.attrs["format_version"], group.attrs["entries"]) == (3, list(sigma))
    assert (group["sigma"][...] == np.stack(list(sigma.values()), axis=-1)).all()
    assert "every chunk is sound" in cli("info basis.zarr --verify").out


def tensors():
    y, x = np.indices((14, 19))
    return {"xx": 1.0 + x % 3, "yy": 4.0 + (x * y) % 5, "xy": (x - y) / 16}
