"""--smooth and --coarsen, the model that they draw round, and what is said of the grid's error."""

import json
import re

import numpy as np
import pytest

import signcem
from signcem.numerics.media.models import metal

DISC = metal(size=24).sigma
ROUND = "metal --size 64 --fill 0.1 --negative -3+0.5i --periodic"


@pytest.fixture(autouse=True)
def _files(tmp_path):
    np.save(tmp_path / "disc.npy", DISC)


@pytest.fixture
def results(cli):
    return lambda line: json.loads(cli(f"{line} --json --quiet").out)


def rayleigh(inside, outside=2.1, fill=0.1):
    beta = (inside - outside) / (inside + outside)
    return outside * (1 + 2 * fill / (1 / beta - fill - 0.305827 * beta * fill**4))


@pytest.mark.slow
def test_the_round_model_agrees_with_rayleigh(results):
    found, exact = results(f"effective {ROUND} --smooth"), rayleigh(-3 + 0.5j)
    smooth, coarser = complex(*found["effective"]), complex(*found["coarser"])
    staircase = complex(*results(f"effective {ROUND} --no-check")["effective"])
    assert abs(smooth - exact) < min(abs(coarser - exact), abs(staircase - exact) / 5)
    assert abs(smooth - exact) < 0.02 * abs(exact)
    assert "bracket" not in found


@pytest.mark.slow
def test_a_spectrum_cuts_the_round_model_alike(results):
    model = "metal --size 16 --fill 0.1 --smooth --no-check"
    spectrum = results(f"spectrum {model} --materials 0=2.1,1=-3+0.5i --wavelengths 500")
    single = results(f"effective {model} --negative -3+0.5i")
    assert spectrum["values"][0] == pytest.approx(single["effective"], rel=1e-5)


def test_a_staircase_whose_loss_alone_is_off_gets_a_warning(cli):
    printed = cli("effective disc.npy --json")
    by_volumes, by_q1 = (complex(*pair) for pair in json.loads(printed.out)["bracket"])
    assert abs(by_volumes / by_q1 - 1) < 0.1
    assert "--smooth" in printed.err


@pytest.mark.slow
def test_the_coarser_value_is_that_of_twice_the_coarsening(results):
    found = results("effective disc.npy --coarsen 2 --axis all")
    twice = results("effective disc.npy --coarsen 4 --axis all --no-check")
    assert "coarser" not in twice
    for axis in "xy":
        assert found["coarser"][axis] == pytest.approx(twice["effective"][axis], rel=1e-3)


def test_the_error_of_the_grid_stands_beside_that_of_the_solve(cli, results):
    def printed(line):
        error, own = re.search(r"Error: (.*)\nThe grid's own error: (.*)", cli(line).out).groups()
        assert "on this grid" in error
        return own, [float(size) for size in re.findall(r"([\d.]+)%", own)]

    found = results(line := "effective disc.npy --smooth")
    value = complex(*found["effective"])
    change = complex(*found["coarser"]) - value
    own, sizes = printed(line)
    assert "twice as coarse" in own
    expected = 100 * abs(change / value), 100 * abs(change.imag / value.imag)
    assert all(low <= size <= 1.1 * low for size, low in zip(sizes, expected, strict=True))

    np.save("positive.npy", abs(DISC))
    low, high = results(line := "effective positive.npy")["bracket"]
    own, (size,) = printed(line)
    assert own.startswith("at most")
    assert 1 <= size / (100 * (1 - low / high)) <= 1.1
    assert printed(f"{line} --no-check")[0] == "not checked"


@pytest.mark.parametrize("command", ["direct", "run --method auto --tol 1e-9"])
def test_loads_are_given_on_the_picture(command, cli):
    source, reaction = np.random.default_rng(0).random((2, 24, 24))
    np.savez("loads.npz", f=source, c=reaction)
    loads = "--source loads.npz:f --reaction loads.npz:c --periodic x"
    cli(f"{command} disc.npy --coarsen 2 {loads} --out u.npz")
    f, c = (each.reshape(12, 2, 12, 2).mean(axis=(1, 3)) for each in (source, reaction))
    assert np.allclose(np.load("u.npz")["reaction"], c)
    means = {"source": np.kron(f, np.ones((2, 2))), "reaction": np.kron(c, np.ones((2, 2)))}
    expected = signcem.solve_direct(DISC, **means, periodic="x", coarsen=2).u
    assert expected.shape == (13, 13)
    assert np.allclose(np.load("u.npz")["u"], expected)


def test_the_round_model_takes_loads_of_its_own_size(cli):
    np.save("c.npy", c := np.random.default_rng(0).random((12, 12)))
    cli("direct metal --size 12 --smooth --source c.npy --reaction c.npy --out u.npz")
    assert np.allclose(np.load("u.npz")["reaction"], c)


@pytest.mark.slow
def test_a_store_of_cut_cells_keeps_the_source_of_its_model(cli):
    model = "metal --size 24 --coarsen 2"
    cli(f"build {model} --coarse 3 --store s")
    assert "cut cells" in cli("info s").out
    cli("solve s --tol 1e-9 --out u.npy")
    cli(f"direct {model} --out direct.npy")
    assert np.allclose(np.load("u.npy"), np.load("direct.npy"))


def test_a_point_source_keeps_its_strength(results):
    found = results("direct lens --size 48 --coarsen 4 --reaction 0 --negative -3+1i")
    assert np.sum(list(found["solutions"][0]["face_flux"].values()), 0) == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("direct metal --size 20 --coarsen 3", "20"),
        ("direct disc.npy --coarsen 0", "coarsen must be"),
        ("effective metal --size 12 --smooth --subdivide 2", "subdivide"),
        ("direct metal --fill 0.8", "between 0 and 0.785"),
        ("direct metal --size 10 --fill 0.001", "covers no cell"),
        ("direct square --fill 0.1", "--fill does not apply"),
    ],
)
def test_refusals(line, cause, cli):
    assert cause in cli(line, 2).err
