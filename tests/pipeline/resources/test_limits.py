import math
import re
import tracemalloc

import numpy as np
import pytest

import signcem
from signcem.numerics.grids.grid import Grid
from signcem.pipeline.inputs.parameters import default_tile, make_scheme
from signcem.pipeline.resources.estimates import PROCESS, project
from signcem.pipeline.resources.limits import Room, check_room, place
from signcem.storage.layout import Layout
from signcem.storage.store import Store
from signcem.tasks import offline
from signcem.tasks.online import LocalSolves, PartOfSkeleton

from ...samples import slow, speckled

GB = 10**9


def layout_of(shape, coarse=None, layers=None, modes=None, tile=None):
    scheme = make_scheme(Grid(shape, (1.0,) * len(shape)), coarse, layers, modes)
    return Layout(scheme, tile or default_tile(scheme))


@pytest.mark.parametrize(
    ("shape", "options", "middle"),
    [
        ((200, 200), {"coarse": 12, "tile": 4}, (1, 1)),
        slow((35, 35, 35), {"coarse": 7, "tile": 4}, (0, 0, 0)),
    ],
)
def test_projections_are_near_what_is_used(shape, options, middle, build, tmp_path):
    store = Store.open(build(speckled(shape), tmp_path, **options).path)
    needs = project(store.layout)
    assert needs.store == sum(file.stat().st_size for file in tmp_path.glob("*/c.*"))

    tracemalloc.start()
    offline.basis(store, middle)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= needs.worker - PROCESS <= 2.5 * peak

    factors = PartOfSkeleton if len(shape) == 2 else LocalSolves
    held = factors.made(store, store.layout.scheme.elements).nbytes
    assert 0.9 * held <= needs.local_solves <= 1.7 * held


@pytest.mark.parametrize(
    ("layout", "room", "error", "short"),
    [
        (
            layout_of((128,) * 3, 8, 2),
            Room(16 * GB, 2 * GB, math.inf),
            signcem.InputError,
            "each worker",
        ),
        (
            layout_of((4000,) * 2, 800),
            Room(8 * GB, 4 * GB, math.inf),
            signcem.InputError,
            "coarse solve",
        ),
        (
            layout_of((4000,) * 2, 200),
            Room(64 * GB, 4 * GB, 2 * GB),
            signcem.StoreError,
            "disk space",
        ),
    ],
)
def test_a_refusal_names_parameters_that_fit(layout, room, error, short):
    with pytest.raises(error, match=short) as caught:
        check_room(layout, room)
    named = re.search(
        r"coarse=([\d,]+), layers=(\d+), modes=(\d+) and tile=(\d+)", str(caught.value)
    )
    coarse, *others = named.groups()
    better = layout_of(
        layout.scheme.grid.shape, list(map(int, coarse.split(","))), *map(int, others)
    )
    assert room.shortage(better) is None


def test_where_nothing_fits_it_says_so():
    with pytest.raises(signcem.InputError, match="No choice of parameters fits"):
        check_room(layout_of((2000,) * 3), Room(8 * GB, 4 * GB, math.inf))


def test_a_build_that_cannot_fit_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(signcem.InputError, match=r"needs .* TB of memory for each worker"):
        signcem.build(np.ones((200, 200, 200)), tmp_path / "store", 2, progress=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "shape", [(3, 3), (5, 200), (400, 400), (1601, 999), (4, 4, 4), (64, 30, 7)]
)
def test_the_defaults_suit_any_shape(shape):
    layout = layout_of(shape)
    assert layout.scheme.modes == len(shape) + 1
    assert max(layout.scheme.widest) <= 30
    assert project(layout).worker < 2 * GB


@pytest.mark.parametrize(("share", "keeps"), [(1.0, True), (0.8, True), (0.55, False)])
def test_a_plain_solve_keeps_most_of_the_tiles_or_none(share, keeps):
    layout = layout_of((400, 400))
    budget = int(share * project(layout).tiles)
    assert place(layout, None, 1, budget, iterative=False).tile_bytes == budget * keeps
