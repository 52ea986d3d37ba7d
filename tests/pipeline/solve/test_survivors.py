"""A source that fails costs no other its solution or its number, by any method."""

import math

import numpy as np
import pytest

from signcem.pipeline.solve import methods
from tests.samples import expects_doubts, speckled

pytestmark = expects_doubts


@pytest.mark.parametrize("method", ["fourier", "multigrid", "direct", "auto"])
def test_the_others_are_written(cli, tmp_path, method):
    """Only a source of zero can be solved to such a tol."""
    np.save("sigma.npy", np.abs(speckled((12, 12))))
    sources = "--source 0 --source 1 --source 0"
    printed = cli(f"run sigma.npy {sources} --method {method} --tol 1e-18 --out u.npy", 1)
    assert "Source 2 of 3" in printed.err
    assert sorted(path.name for path in tmp_path.glob("u*")) == ["u-1.npy", "u-3.npy"]


@pytest.mark.parametrize("direct", [1e9, math.inf])
def test_a_change_of_method_keeps_the_numbers(cli, tmp_path, monkeypatch, direct):
    monkeypatch.setattr(methods.Direct, "cost", lambda problem: direct)
    monkeypatch.setattr(methods.Multiscale, "cost", lambda _: 1.0)
    np.save("sigma.npy", np.abs(speckled((16, 16))))
    sources = "--source 0 --source 1 --source 0"
    printed = cli(f"run sigma.npy {sources} --method auto --tol 1e-18 --out u.npy", 1)
    assert "Method: multiscale" in printed.err
    assert ("Method: direct" in printed.err) == (direct < math.inf)
    assert "Source 2 of 3" in printed.err
    assert sorted(path.name for path in tmp_path.glob("u*")) == ["u-1.npy", "u-3.npy"]
