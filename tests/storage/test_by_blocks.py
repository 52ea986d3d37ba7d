"""A build from a medium in a file gives the store of that in memory, and reads none of it here."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

import signcem
from signcem.numerics.box import Box
from signcem.numerics.coarse.matrix import anchor
from signcem.numerics.elements.scheme import Scheme
from signcem.numerics.fem.tiers import Tiers
from signcem.numerics.fields import Field, Segmented
from signcem.numerics.media.interfaces import mirror_axis, survey
from signcem.pipeline.build.offline import Built, build_store
from signcem.pipeline.clusters.execution import Execution
from signcem.pipeline.clusters.executor import DaskExecutor
from signcem.pipeline.inputs.parameters import Settings
from signcem.pipeline.inputs.problem import make_problem
from signcem.storage.store import Store, faults
from tests.samples import awkward, contents, expects_doubts
from tests.textbook import assert_close

pytestmark = expects_doubts


class Logged(Field):
    """A .npy file that notes, in a file beside it, who reads how many values."""

    in_task = False

    def __init__(self, file, box, mapper=None):
        self.file, self.box, self.mapper = file, box, mapper
        self.shape, self.dtype = box.shape, np.load(file, mmap_mode="r").dtype

    @classmethod
    def of(cls, array, file, mapper):
        np.save(file, array)
        return cls(file, Box.whole(array.shape), mapper)

    def __getitem__(self, index):
        values = np.array(np.load(self.file, mmap_mode="r")[self.box.slices][index])
        with self.file.with_suffix(".log").open("a") as log:
            print(0 if Logged.in_task else os.getpid(), values.size, file=log)
        return values

    def window(self, box):
        return Logged(self.file, box.seen_from(tuple(-k for k in self.box.lo)))

    def chunks(self):
        return Box.whole(self.shape).cut(3)

    def reads(self):
        """The number of values that the caller has read, and the size of the largest read."""
        readers, sizes = np.loadtxt(self.file.with_suffix(".log"), int, ndmin=2).T
        return sizes[readers == os.getpid()].sum(), sizes.max()


def as_tasks(_, function, arguments):
    arguments = list(arguments)
    Logged.in_task = True
    try:
        return [function(*each) for each in arguments]
    finally:
        Logged.in_task = False


@pytest.fixture
def small_blocks(monkeypatch):
    return lambda: monkeypatch.setattr("signcem.numerics.fields._BLOCK", 8)


def drawn(shape, values):
    return np.random.default_rng(0).choice(values, shape)


@pytest.mark.parametrize("shape", [(13, 7), (9, 3), (7, 5, 4)])
@pytest.mark.parametrize("values", [[1.0, -1.0, -2.0], [1.0, 0.0, -1.0, -2 + 1j]])
def test_blocks_do_not_change_the_survey(shape, values, small_blocks, tmp_path):
    sigma = drawn(shape, values)
    whole = survey(sigma)
    small_blocks()
    field = Logged.of(sigma, tmp_path / "sigma.npy", as_tasks)
    assert survey(field) == whole
    assert field.reads()[0] == 0


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_mirror_axis_is_found_by_blocks(axis, small_blocks, tmp_path):
    small_blocks()
    half = drawn((3, 3, 3), [1.0, 2.0, 3.0])
    sigma = np.concatenate([half, -np.flip(half, axis)], axis)
    field = Logged.of(sigma, tmp_path / "odd.npy", as_tasks)
    assert (mirror_axis(field), field.reads()[0]) == (axis, 0)
    sigma[2, 2, 2] = 4.0
    assert mirror_axis(sigma) is None


def test_tiers_and_the_anchor_follow_from_blocks(small_blocks, tmp_path):
    sigma = drawn((14, 30), [1.0, 3.0, 1e-15, 0.0])
    problem = make_problem(sigma, reaction=drawn(sigma.shape, [0.0, 1e-14]))
    tiers, scheme = Tiers.of(problem), Scheme(problem.grid, (4, 7), 1, 2)
    column = anchor(scheme, tiers.softened(problem))
    small_blocks()
    field = Logged.of(sigma, tmp_path / "sigma.npy", as_tasks)
    lazy = replace(problem, sigma=field, reaction=Segmented.of(problem.reaction))
    assert Tiers.of(lazy) == tiers
    assert anchor(scheme, tiers.softened(lazy)) == column
    assert field.reads()[0] == 0
    for kept in (None, range(1), range(2, 3)):
        found, expected = tiers.softened(lazy, kept), tiers.softened(problem, kept)
        assert isinstance(found.reaction, Segmented)
        assert all(map(np.array_equal, found.fields, expected.fields))


def check_build_from_a_file(client, mapper, tmp_path, small_blocks):
    sigma = drawn((300, 6), [1.0, 2.0, 0.0])
    problem, settings = make_problem(sigma), Settings(coarse=(30, 2), layers=1, modes=2, tile=15)
    with Execution(client=client, progress=False) as execution:
        build_store(problem, tmp_path / "whole", settings, execution)
        small_blocks()
        field = Logged.of(sigma, tmp_path / "sigma.npy", mapper)
        for computed in (60, 0):
            built = build_store(
                replace(problem, sigma=field), tmp_path / "lazy", settings, execution
            )
            assert built.computed == computed
    assert built.problem.sigma is field
    assert field.reads() == (0, 256 * 6)  # one chunk of the store
    assert Built.open(tmp_path / "lazy").state == Built.open(tmp_path / "whole").state
    assert contents(tmp_path / "lazy" / "sigma") == contents(tmp_path / "whole" / "sigma")
    assert np.array_equal(built.read_by(None).problem.sigma, sigma)


def test_a_build_reads_nothing_in_the_caller(client, tmp_path, small_blocks):
    check_build_from_a_file(client, as_tasks, tmp_path, small_blocks)


@pytest.mark.slow
def test_worker_processes_read_the_medium(tmp_path, small_blocks):
    with signcem.connect(workers=2, progress=False) as client:
        check_build_from_a_file(client, DaskExecutor(client, None).map, tmp_path, small_blocks)


@pytest.fixture
def large(monkeypatch, small_blocks):
    """Makes every store count as large."""
    small_blocks()
    monkeypatch.setattr("signcem.storage.store._MOST_LOADED", 0)


@pytest.mark.usefixtures("large")
def test_a_large_medium_stays_in_its_store(pristine):
    built = Built.open(pristine)
    field, sigma = built.problem.sigma, awkward()
    assert isinstance(field, Field)
    for index in np.s_[3, -1:2:-2, ..., 4:4], np.s_[(..., 2), (slice(1, 9, 3), -2), (2, 3)]:
        assert all(np.array_equal(field[each], sigma[each]) for each in index)
    assert np.array_equal(
        field.window(Box((2, 3), (7, 9))).window(Box((1, 1), (3, 4))), sigma[3:5, 4:7]
    )
    assert built.read_by(as_tasks).problem.sigma.mapper is as_tasks
    assert not list(faults(Store.open(pristine)))


def test_a_solve_reads_the_medium_from_the_store(pristine, request):
    expected = signcem.open_basis(pristine).solve(1.0, tol=1e-8).u
    request.getfixturevalue("large")
    assert_close(signcem.open_basis(pristine).solve(1.0, tol=1e-8).u, expected, 1e-8)


@pytest.mark.usefixtures("large")
def test_a_medium_in_its_store_is_never_another(build, tmp_path):
    sigma = np.ones((8, 8))
    field = Built.open(build(sigma, tmp_path / "s", coarse=2).path).problem.sigma
    chunk = shutil.copy(tmp_path / "s" / "sigma" / "c.0.0", tmp_path)
    build(2 * sigma, tmp_path / "s", coarse=2)
    with pytest.raises(signcem.StoreError, match="changed it since it was opened"):
        np.asarray(field)
    shutil.copy(chunk, tmp_path / "s" / "sigma")
    with pytest.raises(signcem.StoreError, match="not the medium that it was built for"):
        signcem.open_basis(tmp_path / "s")
