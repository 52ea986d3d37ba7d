"""Scans on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import signcem
from signcem.storage import metadata
from tests.samples import slow

from ... import textbook
from ...textbook import assert_close

INPUTS = Path(__file__).parents[4] / "shared" / "inputs"
LABELS = np.random.default_rng(0).choice(np.uint8([0, 255]), (4, 5, 6))
SIGMA = np.where(LABELS, 10.0, 1.0)
A, B = "--phases 0=1,255=10", "--phases 0=1,1=10"
Z = "--phases 0=0.05,1=1 --axis z"


@pytest.fixture(autouse=True)
def _files(tmp_path):
    zarr.create_array(tmp_path / "xyz.zarr", data=LABELS.T, dimension_names=list("xyz"))
    sizes = {"axes": "ZYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite(tmp_path / "thick.tif", LABELS, imagej=True, metadata=sizes)
    table = np.tile(np.arange(255, -1, -1, dtype=np.uint16) << 8, (3, 1))
    tifffile.imwrite(tmp_path / "mask.tif", LABELS[0], colormap=table)
    (tmp_path / "slices").mkdir()
    for number, image in enumerate(LABELS, 8):
        np.save(tmp_path / f"slices/s{number}.npy", image)


@pytest.mark.parametrize(
    ("medium", "sigma", "extent"),
    [
        ("thick.tif", SIGMA, (1, 5 / 12, 0.5)),
        ("xyz.zarr --crop 1:5,:,: --extent 1,2,3", SIGMA[..., 1:5], (3, 2, 1)),
        (" ".join(f"slices/s{n}.npy" for n in (10, 11, 8, 9)), SIGMA, (4 / 6, 5 / 6, 1)),
    ],
)
def test_the_file_is_believed(cli, medium, sigma, extent):
    assert not cli(f"direct {medium} {A} --out u.npy --quiet").err
    assert_close(np.load("u.npy"), textbook.solve(sigma, extent, 1, [], {}), 1e-10)


@pytest.mark.parametrize("command", ["direct", "effective"])
def test_what_was_read_is_said(cli, command):
    dark = 100 * np.mean(LABELS == 0)
    assert cli(f"{command} thick.tif {A}").err.startswith(
        "Read thick.tif: 4 × 5 × 6 cells (z, y, x); cell size 3 × 1 × 1 µm; "
        f"phases 0 ({dark:.3g}%), 255 ({100 - dark:.3g}%)\n"
    )


@pytest.mark.parametrize("medium", ["slices", "slices/*.npy", "slices/s8.npy slices/s9.npy"])
def test_a_slice_is_not_overwritten(cli, medium):
    assert "is an input" in cli(f"direct {medium} {A} --out slices/s9.npy", 2).err


def as_in_version_0_1(store):
    attributes = metadata._checked_attributes(store)
    del attributes["reading"]
    metadata._write_group(store, attributes, attributes["format_version"])


@pytest.mark.parametrize(
    ("name", "old", "axis"),
    [
        ("xyz.zarr", SIGMA.T, "x"),
        slow("thick.tif", SIGMA, "x"),
        slow("mask.tif", 11 - SIGMA[0], "all"),
    ],
)
def test_an_older_store_keeps_its_reading(cli, client, name, old, axis):
    then = signcem.effective_coefficient(old, axis, store="s", coarse=2, client=client, check=False)
    for store in Path("s").iterdir() if axis == "all" else [Path("s")]:
        as_in_version_0_1(store)
    line = f"effective {name} {A} --axis {axis} --coarse 2 --store s --json --quiet"
    printed = cli(line)
    assert "is read as it was then" in printed.err
    again = json.loads(printed.out)
    assert (again["effective"], again["computed"]) == (pytest.approx(then), 0)
    anew = json.loads(cli(f"{line} --overwrite").out)["effective"]
    assert anew != pytest.approx(then)
    assert json.loads(cli(line).out)["effective"] == pytest.approx(anew)


needs_inputs = pytest.mark.skipif(not INPUTS.is_dir(), reason="the example scans are not here")


@needs_inputs
@pytest.mark.parametrize(
    ("line", "right", "doubt"),
    [
        (f"thick-slices.tif {A} --axis z", 4.15417310, ""),
        (f"inverting-lut.tif {A}", 1.68538025, "inverting table"),
        (f"two-channels.tif {A} --channel 1", 1.63159737, ""),
        (f"probabilities.h5 --threshold 0.5 {B} --channel 0", 1.68538025, ""),
        (f"xyz.zarr {B}", 3.46395147, ""),
        (f"rock_12x10x8.raw --shape 12,10,8 --dtype uint8 {B}", 4.13417349, "--shape 8,10,12"),
        (f"rock_12x10x8.raw --shape 8,10,12 --dtype uint8 {B}", 3.46395147, ""),
        ("big-endian.raw --shape 8,8 --dtype >f4", 0.0512928256, ""),  # of σ rounded to f4
        (f"slices {A}", 3.46395147, ""),
        *((f"labels.{kind} {B}", 3.46395147, "") for kind in ("nrrd", "mhd", "am", "dream3d")),
        (f"three-slices.tif {A}", 1.92917431, ""),
        ("grey.tif --phases 0-89=0.0257,90-169=12,170-255=100", 0.0683966161, ""),
        ("core.tif --phases nan=0 --axis z", 1.55555556, ""),
    ],
)
def test_the_example_scans(cli, line, right, doubt):
    printed = cli(f"effective {INPUTS}/{line} --json --quiet")
    assert json.loads(printed.out)["effective"] == pytest.approx(right, rel=1e-8)
    assert doubt in printed.err


@needs_inputs
def test_copper_in_an_insulator(cli):
    printed = cli(f"effective {INPUTS}/islands.png --phases 0=1e-9,255=5.8e7 --json --quiet")
    assert json.loads(printed.out)["effective"] == pytest.approx(1.750055e-9, rel=1e-6, abs=0)


@pytest.mark.slow
@needs_inputs
@pytest.mark.parametrize(
    ("line", "right"),
    [
        ("packed.zarr --key k", 43.1368741),
        *((f"nodata.{kind} --phases nan=0", 28.8024737) for kind in ("asc", "tif", "zarr")),
        ("fans-xyz.h5 --phases 0=0.1,1=1", 0.657593680),
        *((f"{name} {Z}", 0.382225027) for name in ("coords.zarr", "itk.h5", "core.mhd")),
        *((f"{name} {Z}", 0.295395967) for name in ("labels.nc", "points.txt")),
        (f"core.raw.gz --shape 10,14,18 --dtype uint8 {Z}", 0.295395967),
        ("gslib.out --shape 10,14,18", 76.4581149),
        ("itk-2d.tif --phases 0=0.05,1=1", 0.190518472),
        ("puma.tif --phases 0=0.05,255=1 --axis z", 0.295395967),
        ("puma.tif --phases 0=0.05,255=1 --axis z --key 0", 0.295395967),
        *((f"labels.{kind} {Z}", 0.382225027) for kind in ("nii.gz", "mrc", "vti", "vtk")),
        (f"dicom {Z}", 0.382225027),
    ],
)
def test_files_that_describe_their_numbers(cli, line, right):
    printed = cli(f"effective {INPUTS.parent}/faults/{line} --json --quiet")
    assert json.loads(printed.out)["effective"] == pytest.approx(right, rel=1e-8)


def test_cells_without_data_are_refused_by_their_cause(cli):
    Path("a.asc").write_text("ncols 2\nnrows 2\ncellsize 1\nNODATA_value -1\n1 2\n-1 4\n")
    assert "declares -1.0 as no data" in cli("effective a.asc", 2).err
