"""No state of Numba's cache stops a kernel from running."""

import os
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
