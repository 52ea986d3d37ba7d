"""Vectors that the parts save for themselves, and the names that a checkpoint finds them by."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

from signcem.numerics.errors import StoreError
from signcem.numerics.fem.loads import Boundary, Loads
from signcem.numerics.fem.q1 import apply_mass
from signcem.numerics.fields import Segmented
from signcem.numerics.grids.grid import Grid
from signcem.numerics.krylov.vectors import InProcess, Partition
from signcem.pipeline.clusters.parts import PartExecutor
from signcem.pipeline.inputs.problem import make_problem
from signcem.pipeline.solve.checkpoints import Iterates, recovery_archive
from signcem.storage.archive import Archive, inventory, name_of

GRID = Grid((9, 4, 5), (1.0, 1.0, 1.0))
REAL = np.dtype(float)


@pytest.fixture
def archive(tmp_path, monkeypatch):
    monkeypatch.setattr("signcem.storage.pieces._CHUNK", 60)
    monkeypatch.setattr("signcem.numerics.fields._BLOCK", 60)
    return Archive.open(tmp_path / "kept", "checkpoint", "medium")


def cut(count, grid=GRID, executor=None):
    return Partition(grid, grid.cells.bisected(count), executor)


def noise(*stack, seed=0, grid=GRID):
    return np.random.default_rng(seed).integers(1, 99, (*stack, *grid.nodes.shape)).astype(float)


def total(load):
    out = np.zeros(load.partition.grid.nodes.shape)
    for part, piece in zip(load.partition.parts, load.pieces, strict=True):
        out[part.corners.slices] += piece
    return out


def save(archive, partition, u):
    archive.write_vectors("set", {"u": partition.values(u)}, {"gain": 2.0})


def read(archive, partition, dtype=float):
    found = archive.read_vectors("set", partition, ["u"], dtype)
    return found and found[0]["u"].gather()


@pytest.mark.parametrize("stack", [(), (2,)])
@pytest.mark.parametrize(("writers", "readers"), [(1, 1), (1, 5), (2, 7), (7, 1), (3, 3)])
def test_values_are_read_on_any_partition(archive, writers, readers, stack):
    u = noise(*stack) * (1 + 2j)
    save(archive, cut(writers), u)
    vectors, small = archive.read_vectors("set", cut(readers), ["u"], complex)
    assert small == {"gain": 2.0}
    for part, piece in zip(cut(readers).parts, vectors["u"].pieces, strict=True):
        assert np.array_equal(piece, u[part.corners.last_axes])
    assert read(archive, cut(readers), float) is None
    assert read(archive, cut(readers, Grid((9, 4, 6), GRID.extent)), complex) is None


@pytest.mark.parametrize(("writers", "readers"), [(1, 5), (4, 7), (7, 1)])
def test_a_load_keeps_its_sum(archive, writers, readers):
    load = cut(writers).values(noise())  # as a load, it counts shared nodes several times
    archive.write_vectors("set", {"b": load}, {}, is_load=True)
    vectors, _ = archive.read_vectors("set", cut(readers), ["b"], float, is_load=True)
    assert np.array_equal(total(vectors["b"]), total(load))


@pytest.mark.parametrize("writers", [1, 3])
def test_any_damage_is_noticed(archive, writers):
    save(archive, cut(writers), noise())
    files = [file for file in archive.root.glob("medium/**/*") if file.is_file()]
    assert inventory(archive.root).nbytes == sum(file.stat().st_size for file in files)
    for file in files:
        sound = file.read_bytes()
        changed = bytearray(sound)
        changed[200 if file.suffix == ".npz" else 0] ^= 1
        file.write_bytes(changed)
        assert read(archive, cut(4)) is None
        assert inventory(archive.root).damaged()
        file.unlink()
        assert read(archive, cut(4)) is None
        file.write_bytes(sound)
    assert np.array_equal(read(archive, cut(4)), noise())
    assert not inventory(archive.root).damaged()


class Failing(InProcess):
    def submit(self, name, place, function, *arguments):
        if place == 2:
            raise StoreError("The disk is full.")
        return function(*arguments)


def test_the_last_save_stays_until_the_next_is_whole(archive):
    save(archive, cut(2), noise())
    with pytest.raises(StoreError):
        save(archive, cut(3, executor=Failing()), noise(seed=1))
    assert np.array_equal(read(archive, cut(1)), noise())
    for writers in (3, 1):
        (archive.root / "medium" / "set.killed.pieces").mkdir()
        save(archive, cut(writers), noise(seed=writers))
        assert np.array_equal(read(archive, cut(2)), noise(seed=writers))
        assert len(list(archive.root.glob("medium/*"))) == 1 + (writers > 1)


class Elsewhere(InProcess):
    """Its second part is on a machine that lacks the caller's folders."""

    def submit(self, name, place, function, *arguments):
        moved = (a / "absent" if place == 1 and isinstance(a, Path) else a for a in arguments)
        return function(*moved)


def test_the_caller_stands_in_for_a_worker_without_the_folder(archive):
    save(archive, cut(3, executor=Elsewhere()), noise())
    assert np.array_equal(read(archive, cut(2, executor=Elsewhere())), noise())


def test_a_worker_saves_and_resumes(client, tmp_path):
    executor = PartExecutor(client, None)
    with recovery_archive(Archive(None), tmp_path) as archive, executor.working():
        save(archive, cut(1, executor=executor), noise())
        assert list(tmp_path.glob("*/*/*.pieces"))
        assert np.array_equal(read(archive, cut(1, executor=executor)), noise())
    executor.close()
    assert not list(tmp_path.iterdir())


def test_a_field_has_the_name_of_its_values(archive):
    u, calls = noise(), []
    text = u.tobytes() + b"((10, 5, 6), '<f8')None"
    field = Segmented.of(u)
    assert name_of(field, None) == name_of(u, None) == hashlib.sha256(text).hexdigest()[:16]
    field.mapper = lambda _, function, sets: [calls.append(a) or function(*a) for a in sets]
    assert name_of(field, np.array(2.0), u[0]) == name_of(u, np.array(2.0), u[0])
    assert len(calls) == 1


PROBLEM = make_problem(np.ones((9, 4, 5)), periodic="x,z")


def iterates(archive, count, source=None, levels=""):
    """The iterates of a nodal source and of none, and a partition."""
    partition = cut(count, PROBLEM.grid)
    loads = Loads(Boundary(PROBLEM), [noise() if source is None else source, np.zeros(GRID.shape)])
    return Iterates(archive, "basis", loads, partition.parts, levels), partition


def save_as_released(archive):
    name = name_of("basis", PROBLEM.grid.fold(apply_mass(PROBLEM.grid.spacing, noise())), None)
    archive.write(f"solution-{name}", {"u": noise(seed=1), "gain": np.array(3.0)})


@pytest.mark.parametrize("count", [1, 5])
def test_an_iterate_that_is_named_by_its_folded_load_is_found(archive, count):
    save_as_released(archive)
    kept, partition = iterates(archive, count)
    u, gain = kept.recall(0, partition, REAL)
    assert gain == 3.0
    assert np.array_equal(u.gather(), noise(seed=1))
    assert kept.recall(1, partition, REAL) is None


def test_an_iterate_is_named_by_its_source(archive):
    kept, whole = iterates(archive, 1)
    kept.keep(0, whole.values(noise(seed=1)), 4.0)
    kept, partition = iterates(archive, 5, Segmented.of(noise()))
    assert kept.recall(0, partition, REAL)[1] == 4.0
    for other in (noise(seed=2), np.broadcast_to(1.0, GRID.shape)):
        assert iterates(archive, 5, other)[0].recall(0, partition, REAL) is None


def test_a_saved_probe_serves_only_its_own_preconditioner(archive):
    (saved, whole), (other, _) = (iterates(archive, 1, levels=each) for each in ("hats", ""))
    for number in (0, None):
        saved.keep(number, whole.values(noise()), 2.0)
    assert saved.recall(None, whole, REAL)[1] == other.recall(0, whole, REAL)[1] == 2.0
    assert other.recall(None, whole, REAL) is None
