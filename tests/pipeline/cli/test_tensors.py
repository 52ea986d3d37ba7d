"""A tensor σ on the command line: from files, through each command, and back from its output."""

import json
from argparse import Namespace

import numpy as np
import pytest
import zarr

import signcem
from signcem.numerics.fields import Segmented
from signcem.pipeline.cli import media
from signcem.pipeline.cli.parser import make_parser

from ...samples import slow

LABELS = np.random.default_rng(0).choice(np.uint8([0, 255]), (8, 12))
MEDIUM = "labels.npy --phases 0=1,255=4:2+i:0.5"
SIGMA = {
    "xx": np.where(LABELS, 4, 1),
    "yy": np.where(LABELS, 2 + 1j, 1),
    "xy": np.where(LABELS, 0.5, 0),
}


@pytest.fixture(autouse=True)
def _files(tmp_path):
    np.save(tmp_path / "labels.npy", LABELS)


def test_layers_of_a_volume_have_their_means(cli):
    layers = np.broadcast_to(np.uint8([0, 255, 255, 255])[:, None, None], (4, 3, 5))
    np.save("layers.npy", layers)
    np.savez("field.npz", k=np.where(layers, 10, 2), kz=np.where(layers, 1, 2))
    for medium in ("layers.npy --phases 0=2,255=10:10:1", "field.npz --key xx=k,yy=k,zz=kz"):
        printed = cli(f"effective {medium} --axis all --json")
        found = json.loads(printed.out)
        assert found["effective"] == pytest.approx({"x": 8, "y": 8, "z": 8 / 7})
        assert found["bracket"]["z"] == pytest.approx([8 / 7] * 2, rel=1e-3)
        assert "a tensor of xx, yy, zz" in printed.err


def test_a_full_tensor_says_that_it_has_no_check(cli):
    assert "not checked, since finite volumes take no" in cli(f"effective {MEDIUM}").out
    assert "bracket" not in json.loads(cli(f"effective {MEDIUM} --json").out)


@pytest.mark.parametrize("most_loaded", [10, 1000])
def test_phases_are_held_as_labels(most_loaded, cli, monkeypatch):
    monkeypatch.setattr(media, "_MOST_LOADED", most_loaded)
    monkeypatch.setattr("signcem.numerics.fields._BLOCK", most_loaded)
    options = make_parser().parse_args(f"direct {MEDIUM},7=-9".split(), Namespace())
    sigma = media.read_problem(options).sigma
    assert isinstance(sigma, Segmented)
    assert len(sigma.table) == 2
    assert all(np.array_equal(sigma[...][name], entry) for name, entry in SIGMA.items())


@pytest.mark.parametrize("extension", ["npz", "mat", "zarr", slow("vti")])
def test_the_output_is_a_medium_again(extension, cli):
    if extension == "vti":
        pytest.importorskip("vtkmodules")
    cli(f"direct {MEDIUM} --reaction 3 --out u.{extension}")
    again = signcem.read_scan(f"u.{extension}", key="sigma").values
    assert list(again) == list(SIGMA)
    assert all(np.array_equal(again[name], entry) for name, entry in SIGMA.items())
    cli(f"direct u.{extension} --key sigma --reaction u.{extension}:reaction --out again.npy")
    assert np.allclose(np.load("again.npy"), signcem.solve_direct(SIGMA, 1, reaction=3).u)


def test_the_flux_by_chunk_is_that_of_the_tensor(cli, monkeypatch):
    monkeypatch.setattr("signcem.storage.files.answers._CHUNK", 30)
    tensor, plates = {"xx": 4 + 0 * LABELS, "yy": 2, "xy": 0.5}, np.linspace(1, 0, 13)
    faces = {"x0": 1, "x1": 0, "y0": plates, "y1": plates}
    options = {"boundary": faces, "method": "direct", "progress": False}
    solution = signcem.run(tensor, out="u.zarr", **options)
    assert solution.flux.npartitions > 1
    assert np.allclose(solution.flux, [4, 0.5])
    solution.save("u.zarr")
    assert np.allclose(zarr.open_array("u.zarr/flux")[:], [4, 0.5])
    signcem.run(1.0 + LABELS, 1.0, **options).save("u.zarr")
    assert np.array_equal(signcem.read_field("u.zarr", key="sigma"), 1.0 + LABELS)


def test_a_store_names_its_entries(cli):
    cli(f"build {MEDIUM} --coarse 3 --store s")
    assert "a tensor σ (xx, yy, xy)" in cli("info s").out
    assert json.loads(cli("info s --json").out)["entries"] == ["xx", "yy", "xy"]
    cli("solve s --tol 1e-9 --out u.npy")
    assert np.allclose(np.load("u.npy"), signcem.solve_direct(SIGMA, 1).u)


@pytest.mark.slow
def test_a_sweep_takes_a_tensor(cli):
    line = f"study {MEDIUM} --coarse 3 --layers 1,3 --modes 3 --out sweep --json --quiet"
    errors = {row["layers"]: row["energy_error"] for row in json.loads(cli(line).out)["rows"]}
    assert errors[3] < errors[1] < errors[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"direct {MEDIUM} --reaction 0=1,255=1:2", "no tensor"),
        ("spectrum labels.npy --materials 0=1,255=2:3 --wavelengths 500", "materials are scalars"),
        (f"direct {MEDIUM} --smooth", "scalar"),
    ],
)
def test_what_takes_no_tensor_says_so(line, cause, cli):
    assert cause in cli(line, 2).err
