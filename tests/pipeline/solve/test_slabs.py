"""The Fourier method in slabs gives the answer of one process, in the same steps."""

import numpy as np
import pytest

import signcem
from signcem.numerics.krylov.slabs import slab_partition
from signcem.numerics.krylov.vectors import DistributedOperator
from signcem.numerics.solvers.islands import Islands
from signcem.pipeline.solve import slabs
from tests.samples import seeds, slow
from tests.textbook import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::signcem.SigncemWarning")


def cut_into(count, monkeypatch):
    monkeypatch.setattr(slabs, "Partition", lambda grid: slab_partition(grid, count))


def medium(shape, weak, seed=0):
    return np.where(np.random.default_rng(seed).random(shape) < 0.35, weak, 1.0)


@pytest.mark.parametrize("seed", seeds(24, usual=4))
def test_random_problems(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    shape = (37, 9, 11) if seed % 2 else (45, 23)
    sigma = medium(shape, (0.05, 0.0, 0.1 + 0.3j, -0.01)[seed // 2 % 4], seed)
    names = "xyz"[: len(shape)]
    periodic = [name for name in names[1:] if rng.random() < 0.5]
    neumann = [f"{name}1" for name in names if name not in periodic and rng.random() < 0.5]
    options = {"periodic": periodic, "neumann": neumann, "boundary": {"x0": 2.0}}
    source = rng.random(shape) * sigma.all()
    exact = signcem.solve_direct(sigma, source, **options)
    options |= {"method": "fourier", "tol": 1e-8, "progress": False}
    whole = signcem.run(sigma, source, **options)
    cut_into((2, 7, 32)[seed % 3], monkeypatch)
    parted = signcem.run(sigma, source, **options)
    assert signcem.relative_errors(sigma, parted.u, exact.u)[0] <= 1e-8
    assert parted.iterations == pytest.approx(whole.iterations, rel=0.1)
    assert parted.face_flux == pytest.approx(exact.face_flux, abs=1e-5)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("weak", [slow(0.02), 0.0, slow(-5 + 1j)])
def test_both_values_of_the_bracket(weak, periodic, monkeypatch):
    sigma = medium((19, 8, 10), weak)
    options = {"periodic": periodic, "tol": 1e-6, "progress": False}
    exact = signcem.effective_bracket(sigma, "all", method="direct", **options)
    cut_into(7, monkeypatch)
    monkeypatch.setattr("signcem.pipeline.solve.direct.direct_fits", lambda _: False)
    found = signcem.effective_bracket(sigma, "all", method="fourier", **options)
    assert_close(np.array(list(found.values())), np.array(list(exact.values())), 1e-6)


def test_a_wall_between_slabs_blocks(monkeypatch):
    sigma = medium((20, 9), 0.5)
    sigma[9] = 0.0
    cut_into(4, monkeypatch)
    options = {"method": "fourier", "progress": False}
    assert signcem.effective_coefficient(sigma, "y", **options) == 0
    tensor = signcem.effective_tensor(sigma, **options)
    assert tensor[0, 0] > 0.5
    assert not tensor[1].any()


def test_the_energy_takes_one_product_and_one_look_at_the_islands(monkeypatch):
    sigma, calls = np.ones((12, 9)), []
    sigma[3:6] = 0.0
    form, islands = DistributedOperator.form, Islands.of

    def noted_form(operator, u, v, **of_a_step):
        calls.extend([] if of_a_step else ["energy"])
        return form(operator, u, v, **of_a_step)

    def noted_islands(operator):
        calls.append("islands")
        return islands(operator)

    monkeypatch.setattr(DistributedOperator, "form", noted_form)
    monkeypatch.setattr(Islands, "of", noted_islands)
    value = signcem.effective_coefficient(sigma, method="fourier", check=False, progress=False)
    assert value == pytest.approx(0.75)
    assert calls == ["islands", "energy"]
