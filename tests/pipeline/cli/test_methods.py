"""The choice of method, the kind of error, and the check by finite volumes."""

import json
import re

import numpy as np
import pytest
from PIL import Image

from signcem.pipeline.cli.results import coefficient_text
from signcem.pipeline.effective.check import ByVolumes

from ... import textbook
from ...samples import slow, speckled

POSITIVE = np.random.default_rng(0).uniform(1, 3, (12, 18))
CRACK = 1 - np.eye(24, 32, 4)
CHECKERBOARD = (np.indices((24, 24)) // 4).sum(axis=0) % 2


@pytest.fixture(autouse=True)
def _files(tmp_path):
    np.save(tmp_path / "positive.npy", POSITIVE)
    np.save(tmp_path / "mixed.npy", speckled((12, 18)))
    for name, labels in {"crack": CRACK, "checkerboard": CHECKERBOARD}.items():
        Image.fromarray(np.uint8(255 * labels)).save(tmp_path / f"{name}.png")


@pytest.fixture
def results(cli):
    return lambda line: json.loads(cli(f"{line} --json --quiet").out)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("multiscale", "multiscale error"),
        ("fourier", "Fourier"),
        ("multigrid", "with multigrid"),
        ("direct", "direct solve"),
    ],
)
def test_each_method_says_what_kind_of_error_it_gives(method, words, results, cli):
    found = results(f"run positive.npy --method {method} --out u.npy")
    for each in (found, *found["solutions"]):
        assert (each["method"], each["guaranteed"]) == (method, True)
        assert isinstance(each["multiscale_error"], float)
    exact = textbook.solve(POSITIVE, (2 / 3, 1), 1.0)
    assert textbook.energy_error(np.load("u.npy"), exact, POSITIVE, (2 / 3, 1)) <= found["error"]
    assert (found["computed"] > 0, found["reused"]) == (method == "multiscale", 0)
    for name, kind in (("positive", "proven bound"), ("mixed", "estimated")):
        text = cli(f"run {name}.npy --method {method}").out
        assert re.search(rf"Error: \S+ \({kind}\).*{words}", text)
        assert ("Elements:" in text) == (method == "multiscale")


@pytest.mark.parametrize(
    ("line", "method"),
    [
        ("run", "multiscale"),
        ("run --method auto", "direct"),
        ("effective", "direct"),
        ("effective --plain", "multiscale"),
        ("effective --layers 1", "multiscale"),
        slow("effective --report r.html", "direct"),
    ],
)
def test_the_default_method_follows_the_flags(line, method, results):
    assert results(f"{line} positive.npy")["method"] == method


def test_a_stored_basis_gives_a_bound_only_with_tol(results):
    results("build positive.npy --store s")
    assert results("solve s --source 1 --source 2 --tol 1e-6")["guaranteed"] is True
    assert results("solve s --source 1 --source 2")["guaranteed"] is False


@pytest.mark.parametrize(
    ("medium", "bracket", "printed"),
    [
        ("crack.png --phases 0=1e-9,255=1", [6.22222e-8, 0.939868731], "6.222e-08 to 0.9399"),
        ("checkerboard.png --phases 0=1,255=100", [3.62917714, 23.822088], "3.629 to 23.83"),
    ],
)
def test_an_unresolved_medium_gives_both_values_and_a_warning(medium, bracket, printed, cli):
    checked = cli(f"effective {medium} --json --quiet")
    assert json.loads(checked.out)["bracket"] == pytest.approx(bracket, rel=1e-6, abs=0)
    assert re.search("warning: The pixels do not resolve.*lies between them", checked.err)
    assert f"(proven bounds, with finite volumes: {printed})" in cli(f"effective {medium}").out
    unchecked = cli(f"effective {medium} --no-check --json --quiet")
    assert json.loads(unchecked.out)["effective"] == pytest.approx(bracket[1])
    assert "bracket" not in unchecked.out
    assert not unchecked.err


def test_subdividing_narrows_the_bracket_about_the_true_value(results):
    line = "effective checkerboard.png --phases 0=1,255=100 --axis all"
    coarse, fine = (results(f"{line} --subdivide {n} --out u.npy")["bracket"] for n in (1, 3))
    for axis in "xy":
        assert coarse[axis][0] < fine[axis][0] < 10 < fine[axis][1] < coarse[axis][1]
    assert np.load("u-y.npy").shape == (73, 73)


def test_a_complex_bracket_is_two_pairs_and_no_bound(results, cli):
    layers = np.array([2.1, -10 + 1j, 2.1])
    np.save("layers.npy", np.tile(layers, (4, 1)))
    found = results("effective layers.npy --periodic --axis y")["bracket"]
    assert np.array(found) @ [1, 1j] == pytest.approx([layers.mean()] * 2)
    assert "by finite volumes; no proven bounds" in cli("effective layers.npy").out


def test_a_value_that_cannot_be_checked_is_still_given(cli):
    np.save("opposite.npy", 1 - 2 * np.pad([[1.0]], (2, 3)))
    printed = cli("effective opposite.npy --json")
    assert json.loads(printed.out).keys() & {"effective", "bracket"} == {"effective"}
    assert "no check by finite volumes" in printed.err


def test_printed_bounds_are_ordered_and_rounded_outwards():
    assert "-2.001 to -1.999" in coefficient_text("x", -2.00001, ByVolumes(-1.99999, True, True))
    assert ": 1 to 1)" in coefficient_text("x", 1 + 1e-15, ByVolumes(1 - 1e-15, True, True))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run positive.npy --method fft", "method must be one of"),
        ("run positive.npy --method fourier --plain", "needs a tol"),
        ("run positive.npy --method fourier --reaction 1", "takes no reaction term"),
        ("effective positive.npy --subdivide 0", "subdivide must be"),
    ],
)
def test_bad_choices_are_refused(line, words, cli):
    assert words in cli(line, 2).err
