"""Commands on media that stay in their files, with answers that the workers write."""

import json

import numpy as np
import pytest
import xarray

from signcem.pipeline.cli import media, solving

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
    run.effective = run(f"effective {MEDIUM}")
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


def test_effective_keeps_no_u_that_the_caller_cannot_hold(printed, monkeypatch):
    monkeypatch.setattr(solving, "machine_memory", lambda: 1000)
    found = printed(f"effective {MEDIUM}")
    assert found["effective"] == pytest.approx(printed.effective["effective"])
    assert "solutions" in printed.effective.keys() - found.keys()
