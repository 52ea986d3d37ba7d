"""A sparse solver's failure is given its real cause."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from signcem import SolveError
from signcem.numerics.linalg import sparse_direct

needs_mkl = pytest.mark.skipif(not sparse_direct._installed_mkl(), reason="there is no MKL")


@needs_mkl
def test_mkl_is_found_outside_the_prefix(tmp_path):
    """That is where it is for a virtual environment that is layered on another."""
    program = f"""
import os, sys
from signcem.numerics.linalg.sparse_direct import pardiso
os.environ.pop("PYPARDISO_MKL_RT", None)
sys.prefix = {str(tmp_path)!r}
assert pardiso()
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@needs_mkl
def test_a_fault_of_pardiso_is_not_called_singular(monkeypatch):
    monkeypatch.setitem(sparse_direct._SETTINGS, 27, 1)  # it then checks the matrix
    lower = sparse.csr_array(np.tril(np.ones((3, 3))))
    with pytest.raises(SolveError, match="error -1: its input is inconsistent"):
        sparse_direct.factorise(lower, 1)


@pytest.mark.parametrize(
    ("code", "kind", "cause"),
    [(-8, SolveError, "overflow"), (-2, MemoryError, "no room"), (-5, SolveError, "internal")],
)
def test_other_codes_of_pardiso(code, kind, cause):
    failure = sparse_direct._failure(code, sparse.eye_array(3, format="csr"))
    assert isinstance(failure, kind)
    assert cause in str(failure)


def test_superlu_names_its_own_limit():
    entries, size = 36_000_000, 9000  # views of one number, which take no memory
    upper = sparse.eye_array(size, format="csr")
    upper.data, upper.indices = (np.broadcast_to(x, entries) for x in (1.0, np.int32(0)))
    upper.indptr[-1] = entries
    with pytest.raises(SolveError, match=r"71,991,000 entries is too large for SuperLU"):
        sparse_direct.factorise_stably(upper)
