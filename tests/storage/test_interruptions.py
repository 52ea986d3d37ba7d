"""Builds in real processes that are killed or cannot write, and the builds that follow them."""

import os
import random
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

import signcem
from signcem import StoreError

from ..samples import (
    AWKWARD,
    assert_same_store,
    awkward,
    combinations,
    contents,
    edited,
    expects_doubts,
)

pytestmark = [expects_doubts, pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")]

COMMAND = "build sigma.npy --store basis.zarr --coarse 3,5 --layers 1 --modes 2 --tile 2"
COMMAND += " --extent 1,1.5 --neumann y1 --quiet"

MAIN = """
import sys
from signcem.pipeline.cli import main
sys.exit(main())
"""
# Stops the process, with its scheduler and worker, between writing a file and renaming it.
FREEZE = """
import itertools, os, signal, sys
count = itertools.count(1)
def watch(event, arguments):
    if event == "os.rename" and "basis.zarr" in str(arguments[0]) and next(count) == {}:
        os.kill(os.getpid(), signal.SIGSTOP)
sys.addaudithook(watch)
"""
LIMIT = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))"

# A fresh build writes 86 files: first the root, and last the state. By the 50th, some tile has
# its columns.
MOMENTS = [1, random.Random(0).randrange(2, 50), random.Random(0).randrange(50, 86), 86]


def command(folder, prelude, *options):
    np.save(folder / "sigma.npy", awkward())
    return [sys.executable, "-c", prelude + MAIN, *COMMAND.split(), *options]


@contextmanager
def frozen_then_killed(folder, moment, *options):
    arguments = command(folder, FREEZE.format(moment), *options)
    with subprocess.Popen(arguments, cwd=folder) as process:
        try:
            assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
            yield
        finally:
            process.kill()


def finished_elements(store):
    """The number of elements in the tiles that have a record of their columns."""
    tiles = (map(int, file.name.split(".")[2:4]) for file in store.glob("records/c.1.?.?.0"))
    return sum([2, 1][row] * [2, 2, 1][column] for row, column in tiles)


@pytest.mark.parametrize("moment", combinations(MOMENTS, usual=lambda moment: 50 <= moment < 86))
def test_killed_build_locks_until_it_dies_and_is_resumed(moment, pristine, build, tmp_path):
    store = tmp_path / "basis.zarr"
    with frozen_then_killed(tmp_path, moment):
        before = contents(store)
        for overwrite in (False, True):
            with pytest.raises(StoreError, match="another build of it is running"):
                build(awkward(), store, overwrite=overwrite, **AWKWARD)
        assert contents(store) == before
    with pytest.raises(StoreError):
        signcem.open_basis(store)

    finished = finished_elements(store)
    assert finished > 0 or moment < 50
    assert build(awkward(), store, **AWKWARD).report.reused == finished
    assert_same_store(store, pristine)


@pytest.mark.slow
@pytest.mark.parametrize(("moment", "options"), [(40, []), (2, ["--overwrite"])])
def test_killed_update_never_solves(moment, options, pristine, build, cli, tmp_path):
    before = build(edited(), tmp_path / "before", **AWKWARD).path
    store = shutil.copytree(before, tmp_path / "basis.zarr")
    with frozen_then_killed(tmp_path, moment, *options):
        assert "incomplete" in cli("solve basis.zarr", status=1).err
    assert "incomplete" in cli("solve basis.zarr", status=1).err
    assert "State: incomplete" in cli("info basis.zarr").out
    assert "broken off" in cli("info basis.zarr --verify", status=1).err

    build(edited(), store, **AWKWARD)  # the user takes the edit back
    assert_same_store(store, before)


@pytest.mark.slow
def test_file_size_limit_gives_the_remedy_and_is_resumed(pristine, build, tmp_path):
    limit = (pristine / "shares/c.0.0.0.0.0.0.0").stat().st_size - 1
    arguments = command(tmp_path, LIMIT.format(limit))
    ended = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ended.returncode == 1
    assert "signcem: error: Cannot write" in ended.stderr
    assert "file-size limit" in ended.stderr
    assert "Traceback" not in ended.stderr

    store = tmp_path / "basis.zarr"
    assert not list(store.glob("shares/*.partial"))
    assert build(awkward(), store, **AWKWARD).report.reused > 0
    assert_same_store(store, pristine)
