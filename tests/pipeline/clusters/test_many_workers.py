"""The same answer in the same steps, on real clusters of any size and with uneven parts."""

import math
from functools import cache

import numpy as np
import pytest

import signcem
from signcem.pipeline.clusters.parts import PartExecutor

from .support import threaded_cluster

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::signcem.SigncemWarning")]

PORES = np.random.default_rng(0).random((75, 52)) < 0.3
MEDIA = {"fourier": np.where(PORES, 0.15, 1.0), "multiscale": np.where(PORES, 0.01, 1.0)}
PROBLEM = {"source": 1.0, "boundary": {"x0": 1.0}, "neumann": "y1"}
TOL = 1e-9


@pytest.fixture(scope="module", params=[1, 2, 7, 32])
def cluster(request):
    """Worker processes, but threads of this process where they would be too many."""
    if (count := request.param) < 32:
        opening = signcem.connect(workers=count, progress=False)
    else:
        opening = threaded_cluster(count, threads_per_worker=1, memory_limit=None)
    with opening as client:
        client.wait_for_workers(count)
        yield client


def solved(method, client=None):
    basis = {"coarse": (10, 7), "layers": 1, "modes": 2} if method == "multiscale" else {}
    options = {"method": method, "tol": TOL, "client": client, "progress": False}
    return signcem.run(MEDIA[method], **PROBLEM, **basis, **options)


@cache
def steps_in_one_process(method):
    return solved(method).iterations


@pytest.mark.parametrize("method", MEDIA)
def test_any_number_of_workers(method, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signcem.pipeline.resources.limits._PART_NODES", 1)
    steps, hosts, submit = steps_in_one_process(method), {}, PartExecutor.submit

    def noted(executor, name, place, *others):
        if name == "apply":
            hosts[place] = executor.places[place]
        return submit(executor, name, place, *others)

    monkeypatch.setattr(PartExecutor, "submit", noted)
    solution = solved(method, cluster)
    assert sorted(hosts.values()) == sorted(cluster.nthreads())
    exact = signcem.solve_direct(sigma := MEDIA[method], **PROBLEM)
    assert signcem.relative_errors(sigma, solution.u, exact.u)[0] <= solution.error <= TOL
    # The multiscale method's subdomains follow the parts, and a tenth of its steps is under one.
    assert abs(solution.iterations - steps) <= math.ceil(steps / 10)
