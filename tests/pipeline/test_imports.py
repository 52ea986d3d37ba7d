"""What a fresh process loads, and what it can do without."""

import subprocess
import sys

import numpy as np
import pytest

from .. import textbook
from ..samples import AWKWARD, awkward
from ..textbook import assert_close


def loaded_by(program, folder):
    """Run a program, and return the packages that it imported."""
    listing = "print(*(name.partition('.')[0] for name, found in sys.modules.items() if found))"
    command = [sys.executable, "-c", f"import sys\n{program}\n{listing}"]
    output = subprocess.check_output(command, cwd=folder, encoding="utf-8")
    return set(output.splitlines()[-1].split())


def test_help_and_info_load_no_solver(pristine):
    program = """
from contextlib import suppress
from signcem.pipeline.cli import main
for line in (["--help"], ["run", "--help"]):
    with suppress(SystemExit):
        main(line)
assert "numpy" not in sys.modules
assert main(["info", "basis.zarr"]) == 0
"""
    heavy = {"scipy", "numba", "dask", "distributed", "zarr", "matplotlib"}
    assert not loaded_by(program, pristine.parent) & heavy


def test_solving_loads_no_dask(pristine):
    program = """
import signcem
from signcem.pipeline.cli import main
basis = signcem.open_basis("basis.zarr")
basis.solve(1.0), basis.solve(1.0, tol=1e-6)
assert main(["solve", "basis.zarr"]) == 0
"""
    assert not loaded_by(program, pristine.parent) & {"dask", "distributed", "matplotlib"}


@pytest.mark.slow
def test_everything_works_without_mkl(tmp_path):
    np.save(tmp_path / "sigma.npy", awkward())
    program = f"""
sys.modules["pypardiso"] = None  # importing it now fails
import numpy as np, pytest, signcem
sigma, options = np.load("sigma.npy"), {AWKWARD}
with pytest.warns(signcem.SigncemWarning, match="MKL cannot be loaded.*SuperLU"):
    signcem.solve_direct(np.ones((3, 3)), 1.0)
refined = signcem.run(sigma, 1.0, tol=1e-10, progress=False, **options)
direct = signcem.solve_direct(sigma, 1.0, extent=options["extent"], neumann=options["neumann"])
np.save("u.npy", [refined.u, direct.u])
with pytest.raises(signcem.SolveError, match="singular"):
    signcem.solve_direct([[1, 2], [-4, 1]], 1.0)
"""
    assert "pypardiso" not in loaded_by(program, tmp_path)
    exact = textbook.solve(awkward(), AWKWARD["extent"], 1.0, AWKWARD["neumann"])
    assert_close(np.load(tmp_path / "u.npy"), np.stack([exact, exact]), 1e-8)
