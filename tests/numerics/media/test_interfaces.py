import json
import tracemalloc
from dataclasses import asdict
from functools import reduce

import numpy as np
import pytest
import tifffile

from signcem.numerics.media import interfaces
from signcem.numerics.media.findings import Places, Survey
from signcem.numerics.media.interfaces import mirror_axis, survey
from signcem.numerics.media.models import cross, flat, random, rough, square


def block(kappa, dim=2):
    """A negative square or cube of three cells a side, from index 2 to 4 of 7."""
    return np.pad(np.full((3,) * dim, -kappa), 2, constant_values=1.0)


def noise(shape):
    return np.random.default_rng(0).choice([-2.0, -1.0, 0.2, 1.0, 1.01, 9.0], shape)


def counts(found):
    places = (found.straight, found.opposite, found.corners, found.cube_corners)
    return [found.interfaces, found.checkerboards.count, *(each.count for each in places)]


def test_a_square_has_four_corners():
    assert survey(block(2.0)) == Survey(
        dim=2,
        contrast=2.0,
        negative_share=9 / 49,
        interfaces=12,
        straight=Places(),
        opposite=Places(),
        corners=Places(4, ((2, 2), (2, 5), (5, 2))),
        cube_corners=Places(),
        checkerboards=Places(),
    )


def test_a_cube_has_six_faces_twelve_edges_and_eight_corners():
    found = survey(block(2.0, dim=3))
    assert (found.interfaces, found.corners.count) == (6 * 9, 12 * 3)
    assert found.cube_corners == Places(8, ((2, 2, 2), (2, 2, 5), (2, 5, 2)))


@pytest.mark.parametrize("scale", [1.0, -0.1, 1e-200, 1e200])
@pytest.mark.parametrize("power", [1, -1])
@pytest.mark.parametrize(
    ("kappa", "kinds"), [(1, 4), (1.01, 3), (1.03, 2), (3, 2), (3.01, 1), (7, 1), (7.01, 0)]
)
def test_critical_ranges_are_nested_closed_and_free_of_units(kappa, kinds, power, scale):
    found = survey(scale * block(float(kappa) ** power, dim=3))
    widest_first = [found.cube_corners, found.corners, found.straight, found.opposite]
    assert [bool(places) for places in widest_first] == [i < kinds for i in range(4)]
    assert bool(found.warnings()) == (kinds > 0)


def test_a_corner_of_four_values_is_critical_when_it_has_an_oscillating_solution():
    # r^(iη) φ(θ) has φ'' = η²φ in each quadrant. It closes up if the map of (φ, σφ'/η) round the
    # corner has trace 2, so look for a change of sign in trace − 2.
    angles = np.geomspace(1e-3, 10, 60)
    c, s = np.cosh(angles), np.sinh(angles)
    verdicts = []
    for values in np.exp(np.random.default_rng(1).normal(size=(100, 4))) * [-1, 1, 1, 1]:
        maps = [np.moveaxis([[c, s / value], [s * value, c]], -1, 0) for value in values]
        excess = np.trace(reduce(np.matmul, maps), axis1=1, axis2=2) - 2
        verdicts.append(excess.min() < 0 < excess.max())
        assert bool(survey(values[[[0, 1], [3, 2]]]).corners) == verdicts[-1]
    assert 20 < sum(verdicts) < 80


def test_checkerboard_points_are_counted_without_alarm():
    found = survey(np.where(np.indices((3, 4)).sum(axis=0) % 2, -100.0, 1.0))
    assert found.checkerboards == Places(6, ((1, 1), (1, 2), (1, 3)))
    assert found.interfaces == 3 * 3 + 2 * 4
    assert found.warnings() == []
    assert "checkerboard" in found.likely_cause()
    assert found.lines()[-1] == "checkerboard points: 6, first at [1, 1], [1, 2], [1, 3]"


@pytest.mark.parametrize("shape", [(1, 3), (3, 1), (1, 3, 1)])
def test_a_single_row_has_interfaces_only(shape):
    assert counts(survey(np.reshape([1.0, -1.0, 2.0], shape))) == [2, 0, 1, 1, 0, 0]


@pytest.mark.parametrize("shape", [(13, 7), (7, 5, 4)])
def test_slabs_do_not_change_the_survey(shape, monkeypatch):
    whole = survey(noise(shape))
    for cells in (1, 45):
        monkeypatch.setattr(interfaces, "_SLAB_CELLS", cells)
        assert survey(noise(shape)) == whole


@pytest.mark.parametrize("shape", [(13, 7), (7, 5, 4)])
def test_counts_survive_transposing_mirroring_and_negating(shape):
    sigma = noise(shape)
    for changed in (sigma.T, sigma[::-1], -sigma):
        assert counts(survey(changed)) == counts(survey(sigma))


def test_survey_needs_far_less_memory_than_the_medium():
    sigma = square(size=2000).sigma
    tracemalloc.start()
    survey(sigma)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < sigma.nbytes / 8


def test_survey_survives_json():
    found = survey(noise((7, 5, 4)))
    assert Survey.from_dict(json.loads(json.dumps(asdict(found)))) == found


def test_a_medium_of_one_sign_takes_one_line():
    found = survey(np.array([[1.0, 250.0]]))
    assert found.lines() == ["contrast 250, 0% of cells negative, 0 sign-changing interfaces"]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("model", [square, cross, random])
def test_the_papers_inclusions_raise_no_doubt(model, dim):
    found = survey(model(dim=dim).sigma)
    assert (found.warnings(), found.likely_cause()) == ([], None)
    assert found.lines()[1:] == ["no interface or corner is in the critical range"]


def test_the_benchmark_medium_raises_no_doubt():
    assert survey(rough((200, 200))).warnings() == []


def test_a_flat_interface_is_doubted_only_between_opposite_values():
    near, opposite = survey(flat().sigma), survey(flat(negative=-1.0).sigma)
    assert near.warnings() == []
    assert "close to the critical value 1 (400, first at [196, 0]" in near.likely_cause()
    assert "exactly opposite" in opposite.likely_cause()
    (doubt,) = opposite.warnings()
    assert "Change one of the values" in doubt


@pytest.mark.parametrize(
    ("kappa", "dim", "name", "remedy"),
    [(2.0, 2, "corners", "above 3"), (2.0, 3, "edges", "above 7"), (5.0, 3, "cube", "above 7")],
)
def test_critical_corners_are_named_with_a_remedy(kappa, dim, name, remedy):
    found = survey(block(kappa, dim))
    (doubt,) = found.warnings()
    assert remedy in doubt
    assert all(name in text for text in (doubt, found.likely_cause(), found.lines()[1]))


@pytest.mark.parametrize(("pores", "doubts"), [(-0.01, 0), (-20.0, 0), (-2.0, 1)])
def test_sandstone_is_doubted_only_in_the_critical_range(data, pores, doubts):
    found = survey(np.where(tifffile.imread(data / "berea-slice.tif") == 0, pores, 1.0))
    assert found.checkerboards
    assert len(found.warnings()) == doubts


def stiffness(sigma):
    """The dense Q1 matrix on all nodes, for cells of side 1."""
    k, m = np.array([[1, -1], [-1, 1]]), np.array([[2, 1], [1, 2]]) / 6
    axes = range(sigma.ndim)
    local = sum(reduce(np.kron, [k if a == b else m for b in axes]) for a in axes)
    nodes = np.arange(np.prod(np.add(sigma.shape, 1))).reshape(np.add(sigma.shape, 1))
    matrix = np.zeros((nodes.size, nodes.size))
    for cell in np.ndindex(sigma.shape):
        corners = nodes[tuple(slice(i, i + 2) for i in cell)].ravel()
        matrix[np.ix_(corners, corners)] += sigma[cell] * local
    return matrix, nodes


@pytest.mark.parametrize(("shape", "axis"), [((3, 5), 0), ((4, 2), 1), ((3, 2, 4), 1)])
@pytest.mark.parametrize(
    ("free_ends", "singular"),
    [(slice(1, -1), True), (slice(None), True), (slice(1, None), False)],
    ids=["dirichlet", "neumann", "mixed"],
)
def test_an_odd_medium_is_singular_between_faces_of_one_type(shape, axis, free_ends, singular):
    half = np.random.default_rng(0).normal(size=shape)
    sigma = np.concatenate([half, -np.flip(half, axis)], axis)
    matrix, nodes = stiffness(sigma)
    free = nodes[tuple(free_ends if a == axis else slice(1, -1) for a in range(sigma.ndim))].ravel()
    assert mirror_axis(sigma) == axis
    assert (np.linalg.matrix_rank(matrix[np.ix_(free, free)]) < len(free)) == singular


def test_only_an_exactly_odd_medium_has_a_mirror_axis():
    sigma = flat(size=8, gamma=0.5, negative=-1.0).sigma
    assert mirror_axis(sigma) == 0
    assert mirror_axis(np.insert(sigma, 4, 1.0, axis=0)) is None
    sigma[3, 5] *= 1.01
    assert mirror_axis(sigma) is None


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("loss", "critical"), [(0.03, False), (3e-3, False), (1e-3, True), (1e-9, True)]
)
def test_loss_removes_the_critical_range(dim, loss, critical):
    found, lossless = survey(block(2 - 1j * loss, dim)), survey(block(2.0, dim))
    assert bool(found.warnings()) == critical
    assert counts(found) == (counts(lossless) if critical else [lossless.interfaces, 0, 0, 0, 0, 0])
    assert found.lossy_share == found.negative_share == 3**dim / 7**dim
    assert any("of cells lossy" in line for line in found.lines())


def test_a_complex_factor_changes_no_shape():
    sigma = noise((6, 7, 8))
    assert counts(survey(sigma * (3 + 4j))) == counts(survey(sigma))


def test_values_that_point_the_same_way_are_not_opposite():
    assert not survey(np.array([[1e-9 + 1j, -1e-9 + 1j]] * 2)).straight


@pytest.mark.parametrize("factor", [1, 1 + 1j])
def test_an_insulator_has_no_sign_and_no_contrast(factor):
    sigma = block(2.0) * factor
    sigma[1, 2] = 0
    found = survey(sigma)
    assert (found.interfaces, found.corners.count, found.contrast) == (11, 3, 2)
    assert found.insulating_share == 1 / 49
    assert "2.04% of cells insulating" in found.lines()
    assert survey(0 * sigma).contrast == 1
    assert mirror_axis(factor * np.array([[1.0, 0, 0, -1]] * 3)) is None


def test_a_survey_stored_without_the_shares_of_loss_and_insulators():
    stored = asdict(found := survey(block(2.0)))
    del stored["lossy_share"], stored["insulating_share"]
    assert Survey.from_dict(stored) == found
