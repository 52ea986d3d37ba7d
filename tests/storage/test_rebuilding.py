"""What `build` does to a path that already holds something."""

import json
import shutil

import numpy as np
import pytest

import signcem
from signcem import InputError, StoreError

from ..samples import (
    AWKWARD,
    LOSSY,
    assert_same_store,
    awkward,
    edited,
    expects_doubts,
    lossy,
    slow,
    speckled,
    stamps,
)
from ..textbook import assert_close

pytestmark = expects_doubts


def test_complete_store_is_not_written_to(copy, build):
    before = stamps(copy)
    report = build(awkward(), copy, **{**AWKWARD, "tile": None}).report
    assert (report.computed, report.reused) == (0, 15)
    assert stamps(copy) == before


@pytest.mark.parametrize(
    ("shape", "coarse", "cell", "tiles"),
    [
        # Per stage, the tiles within 0, 1, 2 and 3 elements of the cell's own.
        ((16, 40), (4, 10), (0, 17), [1, 1 * 2, 2 * 3, 2 * 4]),
        slow((6, 6, 24), (2, 2, 8), (5, 5, 23), [1, 1, 2, 2]),
    ],
)
def test_edit_recomputes_only_the_tiles_it_reaches(shape, coarse, cell, tiles, build, tmp_path):
    sigma, options = speckled(shape), {"coarse": coarse, "layers": 1, "tile": 2}
    store = build(sigma, tmp_path / "edited", **options).path
    before = stamps(store)
    sigma[cell] = 1e4  # the new largest value, which no other tile may notice
    report = build(sigma, store, **options).report

    written = [path for path, stamp in stamps(store).items() if stamp != before.get(path)]
    assert [sum(path.match(f"records/c.{k}.*") for path in written) for k in range(4)] == tiles
    assert report.computed == tiles[1] * 2**sigma.ndim == np.prod(coarse) - report.reused
    assert_same_store(store, build(sigma, tmp_path / "fresh", **options).path)


@pytest.mark.parametrize("field", ["sigma", slow("reaction")])
@pytest.mark.slow
def test_edit_at_a_periodic_seam_reaches_the_other_side(field, build, tmp_path):
    problem, options = lossy((7, 47)), {**LOSSY, "coarse": (2, 15)}
    store = build(store=tmp_path / "edited", **problem, **options).path
    before = stamps(store)
    problem[field][3, 0] = 3 + 1j
    report = build(store=store, **problem, **options).report

    written = [
        path.name for path, stamp in stamps(store / "records").items() if stamp != before[path]
    ]
    columns = [{int(name[6]) for name in written if name.startswith(f"c.{k}.")} for k in range(4)]
    assert columns == [{0}, {7, 0}, {6, 7, 0, 1}, {6, 7, 0, 1}]  # tile 7 is one element wide
    assert (report.computed, report.reused) == (6, 24)
    assert_same_store(store, build(store=tmp_path / "fresh", **problem, **options).path)


@pytest.mark.parametrize("value", [0.0, slow(1e-14)])
@pytest.mark.slow
def test_edit_that_brings_or_removes_tiers_equals_a_fresh_build(
    value, copy, pristine, build, tmp_path
):
    sigma = awkward()
    sigma[-1, -1] = value
    assert build(sigma, copy, **AWKWARD).report.reused > 0
    assert_same_store(copy, build(sigma, tmp_path / "fresh", **AWKWARD).path)
    build(awkward(), copy, **AWKWARD)
    assert_same_store(copy, pristine)


def test_edit_can_remove_a_singular_element_and_bring_it_back(copy, pristine, build):
    sigma = awkward()
    sigma[:4, 3:7] = 1.0
    build(sigma, copy, **AWKWARD)
    assert not list(copy.glob("interiors/c.*"))
    build(awkward(), copy, **AWKWARD)
    assert_same_store(copy, pristine)


def test_open_basis_never_mixes_two_media(copy, build):
    cached, streaming = signcem.open_basis(copy), signcem.open_basis(copy, memory=0)
    before = cached.solve(1.0).u
    assert_close(streaming.solve(1.0).u, before, 1e-13)
    build(edited(), copy, **AWKWARD)
    assert_close(cached.solve(1.0).u, before, 1e-13)
    with pytest.raises(StoreError, match="open it anew"):
        streaming.solve(1.0)
    with pytest.raises(StoreError, match="open it anew"):
        cached.solve(1.0, tol=1e-6)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"coarse": (3, 4)}, r"coarse is \[3, 5\], not \[3, 4\]"),
        ({"layers": 2, "modes": 3}, "layers is 1, not 2; modes is 2, not 3"),
        ({"tile": 3}, "tile is 2, not 3"),
        ({"extent": (1, 2)}, r"extent is \[1.0, 1.5\], not \[1.0, 2.0\]"),
        ({"neumann": None}, r"neumann is \['y1'\], not \[\]"),
        ({"periodic": "x"}, r"periodic is \[\], not \['x'\]"),
        ({"robin": {"x0": 2.0}}, r"robin is {}, not {'x0': \[2.0, 0.0\]}"),
        ({"reaction": 1.0}, "reaction is False, not True"),
        ({"sigma": awkward() + 0.1j}, "dtype is float64, not complex128"),
        ({"sigma": awkward()[1:]}, r"shape is \[14, 19\], not \[13, 19\]"),
    ],
)
def test_other_parameters_are_refused_by_name(change, named, copy, build):
    before = stamps(copy)
    with pytest.raises(StoreError, match=f"{named}.*overwrite"):
        build(**{"sigma": awkward(), "store": copy, **AWKWARD, **change})
    assert stamps(copy) == before


def test_overwrite_replaces_the_store_and_keeps_other_files(copy, build, tmp_path):
    own = {"notes.txt": b"mine", "c.0.0": b"mine too", "columns/readme": b"and this"}
    for name, text in own.items():
        (copy / name).write_bytes(text)
    sigma = speckled((6, 6, 6))
    assert build(sigma, copy, coarse=2, overwrite=True).report.reused == 0
    for name, text in own.items():
        assert (copy / name).read_bytes() == text
        (copy / name).unlink()
    assert_same_store(copy, build(sigma, tmp_path / "fresh", coarse=2).path)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    "path", ["", "notes.txt", "other.zarr", "state/state", "state/columns", "thesis"]
)
def test_anything_else_is_refused_and_untouched(path, overwrite, pristine, build, tmp_path):
    shutil.copytree(pristine, tmp_path / "state")  # a store that is named like a part of one
    for name in ("notes.txt", "thesis/records/c.0", "other.zarr/zarr.json"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text('{"zarr_format": 3, "node_type": "group"}')
    before = stamps(tmp_path)
    with pytest.raises(StoreError, match="not a signcem store") as refusal:
        build(awkward(), tmp_path / path, overwrite=overwrite, **AWKWARD)
    assert isinstance(refusal.value, InputError)
    with pytest.raises(StoreError, match="not a signcem store"):
        signcem.open_basis(tmp_path / path)
    assert stamps(tmp_path) == before


def test_mistyped_path_is_not_created(tmp_path):
    with pytest.raises(StoreError, match=r"There is no store at .*typo"):
        signcem.open_basis(tmp_path / "typo")
    assert not list(tmp_path.iterdir())


def test_path_that_cannot_be_made_is_named(build, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match=r"Cannot write .*file.basis"):
        build(awkward(), tmp_path / "file" / "basis", **AWKWARD)


def test_newer_format_is_refused_by_name(copy, build, cli):
    root = json.loads((copy / "zarr.json").read_text())
    root["attributes"] = {"format": "signcem", "format_version": 7}
    (copy / "zarr.json").write_text(json.dumps(root))
    before = stamps(copy)
    with pytest.raises(StoreError, match=r"format version 7.*Upgrade"):
        build(awkward(), copy, **AWKWARD)
    for command in ("info", "solve"):
        assert "format version 7" in cli(f"{command} basis.zarr", status=1).err
    assert stamps(copy) == before


def test_moved_store_is_used_read_only(copy, pristine, build, cli, tmp_path):
    moved = copy.rename(tmp_path / "größe [1] *")
    (moved / "records/build.lock").unlink(missing_ok=True)
    for path in [moved, *moved.rglob("*")]:
        path.chmod(0o555)
    before = stamps(moved)  # since permissions do not bind root

    cli(f"info '{moved.name}' --verify")
    cli(f"solve '{moved.name}' --tol 1e-6")
    basis = build(awkward(), moved.name, **AWKWARD)
    assert_close(basis.solve(1.0).u, signcem.open_basis(pristine).solve(1.0).u, 1e-13)
    assert stamps(moved) == before


def test_relative_path_outlives_a_change_of_folder(copy, monkeypatch):
    monkeypatch.chdir(copy.parent)
    basis = signcem.open_basis(copy.name)
    monkeypatch.chdir(copy)
    assert_close(basis.solve(1.0).u, signcem.open_basis(copy).solve(1.0).u, 1e-13)
