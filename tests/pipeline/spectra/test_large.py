"""Labels that are read by chunk, and runs that take all of a cluster's workers."""

import os
import shutil
import signal
from functools import partial

import dask.array
import numpy as np
import pytest
import zarr

import signcem
from signcem import InputError
from signcem.numerics.krylov.lanczos import Lanczos
from signcem.pipeline.clusters.execution import Execution, WorkerResources
from signcem.pipeline.inputs.lazy import Chunked
from signcem.pipeline.resources.estimates import PROCESS
from signcem.pipeline.spectra import api, runner, two_phases
from tests.pipeline.spectra.test_resuming import counting
from tests.pipeline.spectra.test_values import GOLD, labels
from tests.released import kept_work
from tests.released.test_kept_work import RELEASE
from tests.textbook import assert_close

pytestmark = pytest.mark.filterwarnings("ignore:The (pixels do|grid does) not resolve")
IMAGE, PAIR = labels((14, 10), 2), {0: 2.1, 1: GOLD}


def spectrum(image, materials=PAIR, **options):
    return signcem.spectrum(image, materials, [450, 480, 500], progress=False, **options)


@pytest.fixture
def in_slabs(monkeypatch):
    """Makes every medium a large one."""
    monkeypatch.setattr(runner, "_LARGE", 1)


@pytest.fixture(scope="module")
def workers():
    with signcem.connect(workers=2, progress=False) as client:
        yield client


@pytest.mark.parametrize("subdivide", [1, 2])
def test_a_store_knows_a_medium_however_it_is_given(monkeypatch, tmp_path, subdivide):
    """The first label in C order is not in the first chunk, and 0.1 is no double."""
    monkeypatch.setattr("signcem.pipeline.inputs.lazy._BLOCK", 1)
    image = np.float32(np.where(IMAGE, 0.1, 7))
    image[0, :6], image[0, 6:] = 3, 0.1
    materials = {7: 2.1, 0.1: GOLD, 3: 2.1}
    options = {"materials": materials, "store": tmp_path / "work", "subdivide": subdivide}
    expected = spectrum(image, **options)
    steps = counting(monkeypatch, Lanczos, "advance")
    stored = zarr.create_array(tmp_path / "labels.zarr", data=image, chunks=(5, 4))
    for given in (stored, dask.array.from_array(image, (3, 6))):
        assert np.array_equal(spectrum(given, **options).values, expected.values)
    assert not steps


def test_more_phases_and_a_field_from_chunked_labels():
    image, materials = labels((6, 5), 3), {**PAIR, 2: 6.0}
    plain, chunked = (
        spectrum(each, materials, check=False) for each in (image, dask.array.from_array(image, 4))
    )
    assert_close(chunked.values, plain.values, 1e-9)
    assert_close(chunked.solution(480).u, plain.solution(480).u, 1e-9)


@pytest.mark.parametrize(
    ("image", "message"),
    [(IMAGE + 1, "no σ for label 2"), (IMAGE[0], "must be an array"), (IMAGE * 1j, "real numbers")],
)
def test_bad_chunked_labels(image, message):
    with pytest.raises(InputError, match=message):
        spectrum(dask.array.from_array(image, 4))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"periodic": True}, {"axis": "all", "subdivide": 2}])
def test_only_the_workers_read_the_labels(in_slabs, workers, monkeypatch, tmp_path, options):
    expected = spectrum(IMAGE, **options)
    stored = zarr.create_array(tmp_path / "labels.zarr", data=IMAGE, chunks=(5, 4))
    reads, steps = (
        counting(monkeypatch, *at) for at in [(Chunked, "__getitem__"), (Lanczos, "advance")]
    )
    found = spectrum(stored, client=workers, store=tmp_path / "work", **options)
    assert not reads
    assert {len(lanczos.loads[0].pieces) for lanczos, _ in steps} == {2}
    assert_close(found.values, expected.values, 2e-6)
    assert_close(found.by_volumes, expected.by_volumes, 3e-3)
    steps.clear()
    assert np.array_equal(spectrum(IMAGE, store=tmp_path / "work", **options).values, found.values)
    assert not steps


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"periodic": True, "smooth": True}, {"coarsen": 2}])
def test_slabs_cut_their_own_cells(in_slabs, workers, monkeypatch, tmp_path, options):
    expected = spectrum(IMAGE, **options)
    reads = counting(monkeypatch, Chunked, "__getitem__")
    chunked = dask.array.from_array(IMAGE, 4)
    found = spectrum(chunked, client=workers, store=tmp_path / "work", **options)
    assert not reads
    assert list(tmp_path.glob("work/*/cut*.pieces"))
    assert_close(found.values, expected.values, 2e-6)
    assert_close(found.coarser, expected.coarser, 3e-3)
    assert_close(found.solution(480).u, expected.solution(480).u, 1e-5)


@pytest.mark.slow
def test_a_small_medium_in_chunks_is_read_by_its_tasks(workers, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    reads = counting(monkeypatch, Chunked, "__getitem__")
    found = spectrum(dask.array.from_array(IMAGE, 4), client=workers)
    assert not reads
    assert_close(found.values, spectrum(IMAGE).values, 1e-9)
    assert_close(found.solution(480).u, spectrum(IMAGE).solution(480).u, 1e-6)


@pytest.mark.slow
def test_slabs_go_on_from_the_store_of_a_release(in_slabs, workers, monkeypatch, tmp_path):
    expected = kept_work.spectrum(None, 2, True, tol=1e-10)
    store = shutil.copytree(RELEASE / "spectrum-2-phases", tmp_path / "store")
    monkeypatch.delattr(Lanczos, "start")
    # That release made no check by smooth surfaces, so those runs would have to start.
    monkeypatch.setattr(api, "steps_resonate", lambda sigma: np.zeros(len(sigma), bool))
    monkeypatch.setattr(signcem, "spectrum", partial(signcem.spectrum, client=workers))
    assert_close(kept_work.spectrum(store, 2, True, tol=1e-10).values, expected.values, 1e-9)
    assert list(store.glob("*/*.pieces"))


@pytest.mark.slow
def test_workers_that_are_too_small_are_refused(in_slabs, workers, monkeypatch):
    monkeypatch.setattr(Execution, "resources", WorkerResources(PROCESS + 1000, 2))
    with pytest.raises(InputError, match=r"The spectrum needs .* 22 workers like these"):
        spectrum(IMAGE, client=workers)


@pytest.mark.slow
def test_a_lost_worker_costs_only_the_steps_since_the_last_save(
    in_slabs, workers, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(two_phases, "_SAVE_SECONDS", 0.0)
    monkeypatch.setattr("signcem.numerics.solvers.checkpoints._PAUSE", 0)
    expected, processes = spectrum(IMAGE, check=False, tol=1e-10), workers.run(os.getpid)
    victim, advance, starts = max(processes), Lanczos.advance, []

    def advance_and_kill(lanczos, steps):
        starts.append(len(lanczos.alphas))
        if len(starts) == 2:
            os.kill(processes[victim], signal.SIGKILL)
        advance(lanczos, steps)

    monkeypatch.setattr(Lanczos, "advance", advance_and_kill)
    found = spectrum(IMAGE, check=False, tol=1e-10, client=workers)
    assert victim not in workers.nthreads()
    assert starts[:3] == [0, 10, 10]
    assert_close(found.values, expected.values, 1e-9)
