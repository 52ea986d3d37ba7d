"""The `spectrum` command, against the functions for one wavelength."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import signcem
from signcem.numerics.media.models import metal
from tests.pipeline.spectra.test_values import GOLD, labels

IMAGE = labels((12, 16), 2)
DRUDE = "drude:9.5:9:0.07"  # the same as GOLD
PAIR = f"spectrum m.npy --materials 0=2.1,1={DRUDE}"
TABLE = "wavelength (nm), n, k\n400, 1, 2\n800, 1, 4\n"


@pytest.fixture(autouse=True)
def _files(cli):
    np.save("m.npy", IMAGE)
    Path("a,b.csv").write_text(TABLE)


def printed(cli, line):
    found = json.loads(cli(f"{line} --json --quiet").out)
    return found | {
        key: np.array(found[key]) @ [1, 1j] for key in {"values", "by_volumes"} & set(found)
    }


def exact(inside, epsilon, axis="x", **options):
    sigma = np.where(inside, epsilon, 2.1)
    options |= {"method": "direct", "check": False, "progress": False}
    return pytest.approx(signcem.effective_coefficient(sigma, axis, **options), rel=2e-5)


def test_values_and_files(cli):
    found = printed(
        cli,
        f"{PAIR} --wavelengths 700:705:2,450 --axis y --extent 1,3 --out s.npz --plot s.png "
        "--field 450=u.npz --field 450=u.svg",
    )
    assert found["wavelengths"] == [700, 702, 704, 705, 450]
    assert found["values"][0] == exact(IMAGE, GOLD(700), "y", extent=(1, 3))
    assert max(found["error"]) <= 1e-6
    with np.load("s.npz") as saved, np.load("u.npz") as field:
        assert np.array_equal(saved["by_volumes"], found["by_volumes"])
        assert -field["flux"][..., 1].mean() == pytest.approx(found["values"][-1], rel=1e-5)
    assert Path("s.png").exists()
    assert "<svg" in Path("u.svg").read_text()


@pytest.mark.parametrize(
    ("medium", "inside", "options"),
    [
        ("grey.tif --threshold 99 --materials 255=a,b.csv,0=2.1", IMAGE, {"extent": (24, 16)}),
        (
            "grey.tif --materials 0-99=2.1 --materials 100-255=a,b.csv --extent 1,1",
            IMAGE,
            {"extent": (1, 1)},
        ),
        ("rgb.png --materials '#ff0000=a,b.csv,#0000ff=2.1' --crop 2:9,0:8", IMAGE[2:9, :8], {}),
        ("'z*.npy' --materials 0=2.1,1=a,b.csv,7=3", np.stack([IMAGE, 1 - IMAGE]), {}),
        ("m.npy --materials 0=2.1,1=a,b.csv --subdivide 2", IMAGE, {"subdivide": 2}),
        ("metal --size 12 --materials 1=a,b.csv,0=2.1", metal(size=12).sigma.real < 0, {}),
    ],
)
def test_media_are_read_as_by_other_commands(cli, medium, inside, options):
    grey = (IMAGE * 100 + np.arange(16)).astype(np.uint8)
    tifffile.imwrite("grey.tif", grey, imagej=True, resolution=(2, 1), metadata={"unit": "um"})
    Image.fromarray(np.uint8([[0, 0, 255], [255, 0, 0]])[IMAGE]).save("rgb.png")
    np.save("z0.npy", IMAGE)
    np.save("z1.npy", 1 - IMAGE)
    found = printed(cli, f"spectrum {medium} --wavelengths 600 --no-check")
    assert found["values"][0] == exact(inside, (1 + 3j) ** 2, **options)
    assert "by_volumes" not in found


def test_no_bound_is_never_a_number(cli):
    line = "spectrum m.npy --materials 0=2.1,1=drude:9.5:9:0 --wavelengths 300,900 --periodic"
    found = printed(cli, line)
    assert found["values"].shape == (2, 2, 2)
    assert found["error"][0] <= 1e-6
    assert found["error"][1] is None
    rows = cli(line).out.splitlines()
    assert rows[2].split()[:5:4] == ["900", "none"]
    assert rows[3].startswith("Error: no bound at 1 of 2 wavelengths, and elsewhere at most")


def test_info_describes_and_verifies_the_store(cli):
    cli(f"{PAIR} --wavelengths 700 --store s")
    assert "of a spectrum" in cli("info s --verify").out
    (counts,) = json.loads(cli("info s --json").out)["media"].values()
    assert counts == {"q1-plates-x": 1, "volumes-plates-x": 1, "cut1-12x16-to-12x16-plates-x": 1}
    file = next(Path("s").glob("*/q1*"))
    file.write_bytes(file.read_bytes().replace(b"<f8", b">f8"))
    assert "q1-plates-x.npz" in cli("info s --verify", 1).err


@pytest.mark.slow
def test_gold_in_berea(cli, data):
    found = printed(
        cli,
        f"spectrum {data}/berea-slice.tif --materials 0={data}/gold-johnson.yml,255=2.1 "
        "--wavelengths 520.9,616.8 --periodic --no-check",
    )
    right = [1.96845886 + 1.17243451j, 1.95862591 + 1.91921665j]
    assert found["values"][:, 0, 0] == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--wavelengths 900:400:2", "a rising FIRST:LAST:STEP"),
        ("--wavelengths 400:900", "a rising FIRST:LAST:STEP"),
        ("--wavelengths 400:900:0", "positive number"),
        ("--wavelengths 400:900:1e-9", "over 100,000"),
        ("--wavelengths 900", "--materials 1 (a,b.csv)"),
        ("--field 900=u.png", "--materials 1 (a,b.csv)"),
        ("--field u.png", "WAVELENGTH=FILE"),
        ("--field 500=u.doc", "unknown extension"),
        ("--field 500=m.npy", "an input of this command"),
        ("--field 500=s.png --plot s.png", "twice"),
        ("--out a,b.csv", "an input of this command"),
        ("--out nowhere/s.csv", "does not exist"),
        ("--materials 1=3", "label 1 is given twice"),
        ("--materials 2", "LABEL=MATERIAL"),
        ("--materials 2=missing.yml", "no such file"),
        ("--materials 2=drude:9:1", "takes ε∞"),
        ("--materials 2=drude:1:1.4e16:1e14", "in eV"),
        ("--phases 0=1", "unrecognized"),
    ],
)
def test_bad_input_is_refused_before_the_work(cli, words, message):
    line = f"spectrum m.npy --materials 0=2.1,1=a,b.csv --wavelengths 500 --store s {words}"
    assert message in cli(line, 2).err
    assert not Path("s").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("m.npy --materials 0=2", "--materials 0=ε,1=ε."),
        ("m.npy --materials nan=2", "other than nan"),
        ("metal --materials 0=2,255=1", "A model's labels"),
    ],
)
def test_every_label_needs_a_material(cli, words, message):
    assert message in cli(f"spectrum {words} --wavelengths 500", 2).err


def test_smooth_values_come_with_the_coarser_grids(cli):
    line = f"{PAIR} --wavelengths 450,700 --coarsen 2"
    found = printed(cli, f"{line} --field 450=u.npy")
    assert found["values"][1] == exact(IMAGE, GOLD(700), coarsen=2)
    assert (np.array(found["index"]) @ [1, 1j]) ** 2 == pytest.approx(found["values"])
    assert len(found["coarser"]) == len(found["absorption"]) == 2
    assert "by_volumes" not in found
    assert np.load("u.npy").shape == (7, 9)
    out = cli(f"{line} --periodic").out
    assert out.splitlines()[0].endswith("xx twice as coarse  yy twice as coarse")
    assert "(proven bound) on this grid\nThe grid's own error, judged by a grid twice as" in out
    assert "The grid's own error: not checked" in cli(f"{line} --no-check").out
