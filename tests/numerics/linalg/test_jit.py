"""No state of Numba's cache stops a kernel from running, or makes an old one run."""

import os
import shutil
import subprocess
import sys

import pytest

PROGRAM = """
import sys
from signcem.numerics.linalg.jit import kernel

@kernel
def double(x):
    return 2 * x

if len(sys.argv) > 1:  # as on a full disk, no file can take a byte
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(double(2.5), double(1j), len(double.stats.cache_hits))
"""


@pytest.fixture
def loaded(tmp_path):
    """Runs the program, and returns how many of its two variants came from the cache."""
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(*arguments):
        command = [sys.executable, "-B", tmp_path / "program.py", *arguments]
        *values, hits = subprocess.check_output(command, env=environment, text=True).split()
        assert values == ["5.0", "2j"]
        return int(hits)

    return run


@pytest.mark.slow
def test_empty_files_are_replaced(loaded, tmp_path):
    assert loaded() == 0
    first, _ = sorted(tmp_path.rglob("*.nbi"))
    _, second = sorted(tmp_path.rglob("*.nbc"))
    first.write_bytes(b""), second.write_bytes(b"")
    assert (loaded(), loaded()) == (0, 2)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_only_costs_the_cache(loaded, tmp_path):
    assert loaded("full") == 0
    assert not list(tmp_path.rglob("*.nb?"))


JIT = "from signcem.numerics.linalg.jit import kernel\n"
PACKAGE = {
    "__init__": "",
    "top": f"""{JIT}
from . import middle
from .unrelated import describe

@kernel
def through_kernel(): return middle.called()
@kernel
def through_constant(): return middle.scaled()
@kernel
def through_intrinsic(): return middle.emitted()
@kernel
def alone(): return 1
""",
    "middle": f"""{JIT}
from .constants import SCALE
from .intrinsics import emit
from .leaf import leaf

@kernel
def called(): return leaf()
@kernel
def scaled(): return SCALE
@kernel
def emitted(): return emit()
""",
    "leaf": f"{JIT}@kernel\ndef leaf(): return 10",
    "constants": "SCALE = 10",
    "intrinsics": """
from numba import extending, types

@extending.intrinsic
def emit(typing):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, 10)
""",
    "unrelated": "def describe(): return 10",
}
CALLS = """
import pathlib, sys
from package import top

for path in map(pathlib.Path, sys.argv[1:]):  # an upgrade while this program runs
    path.write_text(path.read_text().replace("10", "20"))
for kernel in top.through_kernel, top.through_constant, top.through_intrinsic, top.alone:
    print(kernel(), "cached" if kernel.stats.cache_hits else "compiled")
"""


@pytest.fixture
def checkout(tmp_path):
    (package := tmp_path / "checkout/package").mkdir(parents=True)
    for name, source in PACKAGE.items():
        (package / f"{name}.py").write_text(source)
    return package.parent


def calls(checkout, *upgraded, cache=""):
    command = [sys.executable, "-B", "-c", CALLS, *(f"package/{name}.py" for name in upgraded)]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output(command, env=environment, cwd=checkout, text=True).splitlines()


@pytest.mark.slow
def test_an_upgrade_recompiles_the_kernels_that_it_changes_and_no_others(checkout):
    before = calls(checkout, "leaf", "constants", "intrinsics", "unrelated")
    assert before == [*3 * ["10 compiled"], "1 compiled"]
    assert calls(checkout) == [*3 * ["20 compiled"], "1 cached"]


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
def test_equal_sources_of_another_place_and_time_keep_their_cache(checkout, tmp_path, shared):
    cache = tmp_path / "cache" if shared else ""
    calls(checkout, cache=cache)
    other = shutil.copytree(checkout, tmp_path / "other", copy_function=shutil.copy)
    (other / "package/constants.py").write_text("SCALE = 30")
    assert calls(other, cache=cache) == ["10 cached", "30 compiled", "10 cached", "1 cached"]
    assert calls(checkout, cache=cache) == [*3 * ["10 cached"], "1 cached"]
