"""Commands on media that stay in their files, with answers that the workers write."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray
from PIL import Image

from signcem.numerics.krylov.vectors import DistributedVector
from signcem.pipeline.cli import media
from signcem.storage.files import chunked
from tests.samples import slow

LABELS = np.random.default_rng(0).choice(np.array([0, 255], np.uint8), (12, 16))
MEDIUM = "a.npy --phases 0=0.1,255=1"


@pytest.fixture
def printed(cli, monkeypatch):
    """Run a command with all files read by chunk, after a direct solve on loaded ones."""
    np.save("a.npy", LABELS)
    np.save("f.npy", LABELS / 255)

    def run(line):
        return json.loads(cli(f"{line} --json --quiet").out)

    run.direct = run(f"direct {MEDIUM} --source f.npy --out direct.npz")
    monkeypatch.setattr(media, "_MOST_LOADED", 0)
    monkeypatch.setattr(media, "_MOST_SENT", 0)
    return run


@pytest.mark.parametrize(
    "line",
    [
        f"run {MEDIUM} --method fourier --reference",
        "solve s.zarr",
        pytest.param(f"run {MEDIUM} --method fourier --workers 2", marks=pytest.mark.slow),
    ],
)
def test_the_answer_in_zarr_is_the_direct_one(printed, line):
    if line.startswith("solve"):
        printed(f"build {MEDIUM} --store s.zarr --coarse 4")
    (found,) = printed(f"{line} --source f.npy --tol 1e-9 --out u.zarr")["solutions"]
    for key in ("min", "max", "face_flux"):
        assert found[key] == pytest.approx(printed.direct["solutions"][0][key])
    with np.load("direct.npz") as direct:
        for name in ("u", "sigma", "flux"):
            np.testing.assert_allclose(xarray.open_zarr("u.zarr")[name], direct[name], atol=1e-7)


@pytest.fixture
def hands_off(monkeypatch):
    """Fails a test in which this process reads more than a line of a file, or gathers a vector."""
    load = chunked._Place.load

    def load_a_line(place, **options):
        assert place.box.size == place.box.shape[-1], "read in the caller"
        return load(place, **options)

    def forbid():
        monkeypatch.setattr(chunked._Place, "load", load_a_line)
        monkeypatch.setattr(DistributedVector, "gather", lambda _: pytest.fail("gathered"))

    return forbid


@pytest.mark.parametrize(
    "flags",
    [
        "--axis all",
        "--periodic",
        slow("--axis all --workers 2"),
        slow("--periodic --workers 2"),
        slow("--periodic --workers 2 --out u.zarr"),
    ],
)
def test_effective_describes_a_u_that_it_does_not_keep(printed, hands_off, flags):
    line = "effective a.npy --phases 0=0,255=1 --method fourier --tol 1e-9 --no-check"
    expected = printed(f"{line} {flags.split(' --workers')[0]} --out u.npy")
    if "workers" in flags:
        hands_off()
    found = printed(f"{line} {flags}")
    assert found.keys() == expected.keys()
    for ours, theirs in zip(found["solutions"], expected["solutions"], strict=True):
        assert ours.keys() == theirs.keys()
        for key in ("min", "max", "face_flux", "multiscale_error"):
            assert ours[key] == pytest.approx(theirs[key], abs=1e-7)


def write_slices(odd):
    """Seven slices, of which only the second has a colour, a palette or a calibration."""
    Path("s").mkdir()
    for k in range(7):
        plane = np.roll(LABELS[:4, :5], k) // 255 + 1
        if odd == "calibration":
            law = {"cf": 0, "c0": 0, "c1": 3} if k == 1 else {}
            tifffile.imwrite(f"s/{k}.tif", plane, imagej=True, metadata=law)
            continue
        image = Image.fromarray(plane)
        image.putpalette([0, 0, 0, 7, 7, 7, *((255, 0, 0) if k == 1 else (9, 9, 9))])
        image.convert("RGB" if odd == "colour" else "P").save(f"s/{k}.png")


@pytest.mark.parametrize(
    ("odd", "flags"),
    [
        ("colour", "--phases '#070707=1,#090909=2,#ff0000=5'"),
        ("palette", "--phases 1=1,2=5"),
        ("calibration", "--phases 1=1,2=2,3=7,6=9"),
        ("calibration", ""),
        slow("colour", "--phases '#070707=1,#090909=2,#ff0000=5' --workers 2"),
    ],
)
@pytest.mark.filterwarnings("ignore::signcem.SigncemWarning")
def test_one_odd_slice_decides_how_all_are_read(cli, monkeypatch, odd, flags):
    write_slices(odd)
    monkeypatch.setattr(chunked, "_CHUNK", 20)
    for most in (2**20, 0):
        monkeypatch.setattr(media, "_MOST_LOADED", most)
        monkeypatch.setattr(media, "_MOST_SENT", most)
        cli(f"run s {flags} --method fourier --out {most}.npz")
    with np.load(f"{2**20}.npz") as loaded, np.load("0.npz") as by_chunk:
        assert len(np.unique(loaded["sigma"])) > 1
        np.testing.assert_array_equal(by_chunk["sigma"], loaded["sigma"])


@pytest.mark.parametrize("flags", ["", slow("--workers 2"), slow("--periodic --workers 2")])
@pytest.mark.slow
def test_a_spectrum_and_its_field_from_labels_that_stay_in_their_file(
    printed, hands_off, monkeypatch, flags
):
    line = "spectrum a.npy --materials 255=2.1,0=-3+2j --wavelengths 500"
    with monkeypatch.context() as patch:
        patch.setattr(media, "_MOST_LOADED", 2**20)
        expected = printed(f"{line} {flags.removesuffix('--workers 2')} --field 500=u.npy")
    if flags:
        monkeypatch.setattr("signcem.pipeline.spectra.runner._LARGE", 1)
        monkeypatch.setattr("signcem.pipeline.solve.job.FEW_CELLS", 1)
        hands_off()
    found = printed(f"{line} {flags} --field 500=u.zarr")
    np.testing.assert_allclose(found["values"], expected["values"], atol=1e-5)
    np.testing.assert_allclose(xarray.open_zarr("u.zarr").u, np.load("u.npy"), atol=1e-5)
    assert [path.name for path in Path().glob("*.zarr")] == ["u.zarr"]
