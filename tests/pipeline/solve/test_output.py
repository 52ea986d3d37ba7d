"""Answers in Zarr: written by the parts, opened by xarray, and read only where needed."""

from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest
import xarray

import signcem
from signcem.numerics.fem.flux import face_totals
from signcem.numerics.fields import Segmented
from signcem.numerics.grids.grid import Grid
from signcem.numerics.krylov.vectors import PartedOperator, Partition
from signcem.numerics.solvers.result import SolveResult
from signcem.pipeline.clusters.parts import PartExecutor
from signcem.pipeline.dask_arrays import as_dask
from signcem.pipeline.solve import output
from signcem.pipeline.solve.delivery import make_solution
from signcem.pipeline.solve.output import check_out, write_distributed
from signcem.pipeline.solve.solution import ends_of, plot_flux
from signcem.storage.files import answers

GRID = Grid((7, 9, 5), (1.4, 0.9, 2.0), periodic=frozenset("y"))


def write(root, u, grid=GRID, count=5, executor=None):
    vector = Partition(grid, grid.cells.bisected(count), executor).values(u)
    return write_distributed(check_out(root), grid, {"u": vector}, u.dtype)["u"]


def random(kind=float):
    values = np.random.default_rng(0).normal(size=(2, *GRID.nodes.shape))
    return values[0] + 1j * values[1] if kind is complex else values[0]


@pytest.mark.parametrize(("count", "kind"), [(1, float), (7, complex)])
def test_xarray_opens_what_uneven_parts_wrote(tmp_path, monkeypatch, count, kind):
    monkeypatch.setattr(answers, "_CHUNK", 60)
    u = random(kind)
    lazy = write(tmp_path / "u.zarr", u, count=count)
    opened = xarray.open_zarr(tmp_path / "u.zarr").u
    assert opened.dims == ("z", "y", "x")
    np.testing.assert_array_equal(opened, u)
    np.testing.assert_array_equal(lazy, u)
    assert np.allclose(opened.z, np.linspace(0, 1.4, 8))
    assert output.is_written(lazy, tmp_path / "u.zarr")


def test_workers_write_their_parts(tmp_path):
    from distributed import Client

    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=3, threads_per_worker=1, processes=False, **local) as client:
        executor = PartExecutor(client, None)
        with executor.working():
            lazy = write(tmp_path / "u.zarr", random(), count=3, executor=executor)
        executor.close()
        np.testing.assert_array_equal(lazy, random())


def test_a_missing_chunk_or_a_later_answer_is_never_taken_for_u(tmp_path):
    root = tmp_path / "u.zarr"
    first = write(root, random())
    second = write(root, np.zeros(GRID.nodes.shape))
    assert not second.any()
    with pytest.raises(signcem.StoreError, match="replaced"):
        first.compute()
    (root / "u" / "c.0.0.0").unlink()
    assert np.isnan(xarray.open_zarr(root).u[0, 0, 0].compute())
    with pytest.raises(signcem.StoreError, match="lacks a chunk"):
        second.compute()


def test_a_broken_run_leaves_the_earlier_answer_or_none(tmp_path):
    root = tmp_path / "u.zarr"
    killed = answers.Draft(root, GRID, {})
    killed.add("u", GRID.nodes.shape, (4, 5, 6), np.dtype(float))[:4] = 1.0
    with pytest.raises((FileNotFoundError, ValueError)):
        xarray.open_zarr(root, consolidated=False)
    earlier = write(root, random())
    with (
        pytest.raises(signcem.SigncemError, match="only 2 of the 4 chunks"),
        answers.drafting(root, GRID) as draft,
    ):
        draft.add("u", GRID.nodes.shape, (4, 5, 6), np.dtype(float))[:4] = 1.0
    np.testing.assert_array_equal(earlier, random())
    assert {entry.name for entry in root.iterdir()} == {"u", "x", "y", "z", "zarr.json"}


def test_only_an_answer_is_replaced(tmp_path):
    xarray.Dataset({"u": ("x", [1.0])}).to_zarr(tmp_path / "theirs.zarr", consolidated=False)
    for name, place in (("beside.zarr", "notes.txt"), ("inside.zarr", "u/notes.txt")):
        write(tmp_path / name, random(), count=1)
        (tmp_path / name / place).write_text("mine")
    (tmp_path / "file.zarr").touch()
    causes = {
        "u.npy": "must name a .zarr folder",
        "theirs.zarr": "no part of an answer",
        "beside.zarr": "notes.txt",
        "inside.zarr": "notes.txt",
        "file.zarr": "it is a file",
        "absent/u.zarr": "does not exist",
    }
    for name, cause in causes.items():
        with pytest.raises(signcem.InputError, match=cause):
            check_out(tmp_path / name)


@pytest.fixture(scope="module")
def solution():
    sigma = np.random.default_rng(1).choice([1.0, 5.0], GRID.shape)
    faces = {"periodic": "y", "robin": {"x0": 2.0}, "boundary": {"z0": 1.0}}
    return signcem.solve_direct(sigma, 1.0, extent=GRID.extent, reaction=0.5, **faces)


def with_u(solution, u):
    """The solution with this u, and with σ as labels."""
    boundary = solution._data.boundary
    problem = replace(boundary.problem, sigma=Segmented.of(np.asarray(boundary.problem.sigma)))
    data = replace(solution._data, boundary=replace(boundary, problem=problem), terms=())
    return replace(solution, u=u, _data=data)


def test_a_solution_in_zarr_gives_what_one_in_memory_does(tmp_path, solution):
    problem, root = solution._data.boundary.problem, tmp_path / "u.zarr"
    lazy = with_u(solution, write(root, solution.u, problem.grid))
    assert isinstance(lazy.flux, da.Array)
    assert np.allclose(lazy.flux, solution.flux, rtol=1e-12)
    for face, total in face_totals(problem.grid, problem.apply(solution.u)).items():
        assert lazy.face_flux[face] == pytest.approx(solution._data.face_loads[face] - total)
    assert lazy.face_flux == pytest.approx(solution.face_flux)
    lazy.save(tmp_path / "u.npz")
    for each, name in ((lazy, "u.zarr"), (lazy, "copy.zarr"), (solution, "plain.zarr")):
        each.save(tmp_path / name)
        with np.load(tmp_path / "u.npz") as expected:
            for key, values in xarray.open_zarr(tmp_path / name).items():
                assert np.allclose(values, expected[key], rtol=1e-12)
        assert set(xarray.open_zarr(tmp_path / name)) == {"u", "sigma", "reaction", "flux"}
    np.testing.assert_array_equal(lazy.u, solution.u)
    assert signcem.read_scan(root, key="sigma").extent == pytest.approx(GRID.extent)


class Watched:
    """An array that notes which of its values are read."""

    def __init__(self, values):
        self.values, self.shape, self.dtype = values, values.shape, values.dtype
        self.seen, self.most = np.zeros(values.shape, bool), 0

    def __getitem__(self, index):
        self.seen[index] = True
        self.most = max(self.most, self.values[index].size)
        return self.values[index]


@pytest.mark.parametrize("count", [2, 7])
def test_the_parts_describe_u_without_gathering_it(solution, count):
    problem = solution._data.boundary.problem
    grid, u = problem.grid, solution.u
    partition = Partition(grid, grid.cells.bisected(count))
    result = SolveResult.unchecked(partition.values(u))
    given = PartedOperator(problem, partition), solution._data, result, "direct"
    found = make_solution(*given, gathers=False)
    assert np.isnan(found.u).all()
    assert ends_of(found) == (u.min(), u.max())
    assert found.face_flux == pytest.approx(solution.face_flux, rel=1e-10)


def test_saving_reads_a_row_of_chunks_at_a_time(tmp_path, monkeypatch, solution):
    """Dask's default scheduler, which may be anybody's cluster, has no part in it."""
    monkeypatch.setattr(output, "_ROW", 12)
    watched = Watched(solution.u)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("a graph was computed")):
        with_u(solution, as_dask(watched, (3, 2, 1))).save(tmp_path / "u.zarr")
    assert watched.most == 4 * 3 * 3
    saved = xarray.open_zarr(tmp_path / "u.zarr")
    np.testing.assert_array_equal(saved.u, solution.u)
    assert np.allclose(saved.flux, solution.flux, rtol=1e-12)


def test_face_fluxes_and_plots_read_only_their_layers(solution):
    watched = Watched(solution.u)
    lazy = with_u(solution, as_dask(watched, 2))
    assert lazy.face_flux == pytest.approx(solution.face_flux)
    assert not watched.seen[2:-2, 2:-2, 2:-2].any()
    watched.seen[...] = False
    for draw in (signcem.Solution.plot, plot_flux):
        for ours, theirs in zip(draw(lazy).axes[:6], draw(solution).axes[:6], strict=True):
            assert np.allclose(ours.images[0].get_array(), theirs.images[0].get_array())
    assert not watched.seen[:2, :4, :2].any()
