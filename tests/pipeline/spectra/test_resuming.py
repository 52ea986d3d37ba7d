"""A spectrum's store keeps its work, which is counted here, and its tasks run on a cluster."""

import numpy as np
import pytest

import signcem
from signcem import StoreError
from signcem.numerics.krylov.lanczos import Lanczos
from signcem.pipeline.spectra import many_phases, two_phases
from tests.pipeline.spectra.test_values import GOLD, NARROW, SILVER, WAVELENGTHS, labels

pytestmark = pytest.mark.filterwarnings("ignore:The pixels do not resolve")
PAIR, TRIPLE = {0: 2.1, 1: GOLD}, {0: 2.1, 1: GOLD, 2: 6.0}


def spectrum(materials, **options):
    image = labels((24, 24) if len(materials) == 2 else (12, 12), len(materials))
    wavelengths = WAVELENGTHS if len(materials) == 2 else NARROW
    options = {"wavelengths": wavelengths, "check": False, "progress": False, **options}
    return signcem.spectrum(image, materials, **options)


def counting(monkeypatch, owner, name, fail_at=None):
    calls, original = [], getattr(owner, name)

    def counted(*arguments):
        if len(calls) == fail_at:
            calls.append(None)
            raise KeyboardInterrupt
        calls.append(arguments)
        return original(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls


def test_other_materials_answer_at_once_and_harder_ones_go_on(monkeypatch, tmp_path):
    calls = counting(monkeypatch, Lanczos, "advance")
    fresh, whole = spectrum({0: 2.1, 1: SILVER}), len(calls)
    calls.clear()
    spectrum(PAIR, store=tmp_path, tol=1e-3)
    first = len(calls)
    spectrum({0: 3.0, 1: 1.0}, store=tmp_path, wavelengths=[1500])
    assert len(calls) == first
    assert spectrum({0: 2.1, 1: SILVER}, store=tmp_path).values == pytest.approx(
        fresh.values, rel=1e-6
    )
    assert first < len(calls) <= whole + 1


@pytest.mark.parametrize(
    ("materials", "owner", "name"), [(PAIR, Lanczos, "advance"), (TRIPLE, many_phases, "_snapshot")]
)
def test_an_interrupted_run_goes_on(monkeypatch, tmp_path, materials, owner, name):
    monkeypatch.setattr(two_phases, "_SAVE_SECONDS", 0.0)
    with monkeypatch.context() as patch:
        whole = counting(patch, owner, name)
        fresh = spectrum(materials)
    calls = counting(monkeypatch, owner, name, fail_at=len(whole) - 2)
    with pytest.raises(KeyboardInterrupt):
        spectrum(materials, store=tmp_path)
    before = len(calls)
    assert spectrum(materials, store=tmp_path).values == pytest.approx(fresh.values, rel=2e-6)
    assert 0 < len(calls) - before < len(whole)


@pytest.mark.parametrize("materials", [PAIR, TRIPLE])
def test_damage_and_another_geometry_do_no_harm(tmp_path, materials):
    fresh = spectrum(materials, store=tmp_path)
    for file in tmp_path.rglob("*.npz"):
        data = bytearray(file.read_bytes())
        data[400] ^= 1
        file.write_bytes(data)
    assert spectrum(materials, store=tmp_path).values == pytest.approx(fresh.values, rel=2e-6)
    stretched = spectrum(materials, store=tmp_path, extent=(1, 3))
    assert stretched.values == pytest.approx(spectrum(materials, extent=(1, 3)).values, rel=2e-6)


def test_a_folder_that_holds_something_else_is_refused(tmp_path):
    signcem.build(np.ones((8, 8)), tmp_path, 2, progress=False)
    with pytest.raises(StoreError, match="not the store of a spectrum"):
        spectrum(PAIR, store=tmp_path)


@pytest.mark.slow
def test_on_a_cluster():
    with signcem.connect(workers=2, progress=False) as client:
        for materials in (PAIR, TRIPLE):
            here = spectrum(materials, periodic=True, check=True)
            there = spectrum(materials, periodic=True, check=True, client=client)
            assert there.error.max() <= 1e-6
            assert there.values == pytest.approx(here.values, abs=1e-4)
        ran = client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.task_prefixes))
    assert {"lanczos", "snapshot"} <= ran
