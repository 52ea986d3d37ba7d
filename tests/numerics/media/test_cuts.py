import pickle

import numpy as np
import pytest
from scipy import ndimage

from signcem.numerics.box import Box
from signcem.numerics.grids.grid import Grid
from signcem.numerics.media.cuts import cut_cells, is_mixed


def cuts_of(picture, shape=None, periodic="", extent=None, sharp=None):
    grid = Grid(picture.shape, extent or picture.shape, periodic=frozenset(periodic))
    count = int(picture.max()) + 1
    return cut_cells(picture.astype(np.uint8), count, grid, shape or picture.shape, sharp)


def offsets(shape, centre):
    return np.moveaxis(np.indices(shape), 0, -1) + 0.5 - centre


def distances(shape, centre):
    return np.linalg.norm(offsets(shape, centre), axis=-1)


def blobs(shape, count, blur=2.5):
    noise = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=shape), blur, mode="wrap")
    return np.digitize(noise, np.quantile(noise, np.arange(1, count) / count))


def tensors(cuts):
    normal = cuts["normal"] * is_mixed(cuts)[..., None]
    return normal[..., :, None] * normal[..., None, :]


@pytest.mark.parametrize(("dim", "ratio"), [(2, 1), (2, 2), (2, 8), (3, 1), (3, 2)])
def test_a_ball_gets_its_true_fractions_and_normals(monkeypatch, dim, ratio):
    monkeypatch.setattr("signcem.numerics.media.cuts._EXCHANGE", 0.0)
    shape, centre, radius = (24,) * dim, np.array([11.3, 12.6, 12.1][:dim]), 8.2

    def ball(parts):
        return distances(tuple(parts * n for n in shape), parts * centre) < parts * radius

    cuts = np.asarray(cuts_of(ball(ratio), shape))
    parts = 32 if dim == 2 else 4
    exact = ball(parts).reshape((24, parts) * dim).mean(axis=tuple(range(1, 2 * dim, 2)))
    error = np.abs(cuts["fractions"][..., 1] - exact).sum()
    assert error < 0.5 / ratio**0.5 * np.abs(ball(1) - exact).sum()
    radial = offsets(shape, centre) / distances(shape, centre)[..., None]
    cosines = np.abs(np.sum(cuts["normal"] * radial, axis=-1))[is_mixed(cuts)]
    assert np.degrees(np.arccos(cosines.clip(max=1))).mean() < 4


@pytest.mark.parametrize("periodic", ["", "x", "xy"])
@pytest.mark.parametrize(
    ("pixels", "shape", "count", "blur"),
    [
        ((40, 37), (40, 37), 2, 2.5),
        ((40, 37), (40, 37), 4, 5),
        ((40, 37), (40, 37), 2, 1),
        ((40, 37), (20, 19), 3, 2.5),
        ((40, 37), (7, 5), 3, 2.5),
        ((3, 20, 21), (3, 20, 21), 2, 2.5),
        ((1, 20, 21), (1, 10, 11), 2, 2.5),
    ],
)
def test_each_phase_keeps_its_volume(pixels, shape, count, blur, periodic):
    picture = blobs(pixels, count, blur)
    cuts = np.asarray(cuts_of(picture, shape, periodic))
    fractions = cuts["fractions"].reshape(-1, count)
    assert is_mixed(cuts).any()
    assert fractions.min() >= 0
    assert np.allclose(fractions.sum(axis=1), 1, rtol=0, atol=1e-14)
    assert np.allclose(
        fractions.mean(axis=0), np.bincount(picture.ravel()) / picture.size, 1e-13, 0
    )
    assert np.allclose(np.linalg.norm(cuts["normal"], axis=-1), 1)


def test_grading_cuts_no_further_cell_and_moves_no_fraction_far():
    picture = blobs((96, 96), 2, 6)
    means = picture.reshape(12, 8, 12, 8).mean(axis=(1, 3))
    cuts = np.asarray(cuts_of(picture, (12, 12)))
    assert np.array_equal(is_mixed(cuts), (means > 0) & (means < 1))
    assert 0 < np.abs(cuts["fractions"][..., 1] - means).max() < 0.25


def test_a_small_and_a_large_particle_each_keep_their_own_volume():
    picture = (distances((40, 64), (20.2, 9.4)) < 3.6) | (distances((40, 64), (20, 42.3)) < 15)
    fractions = np.asarray(cuts_of(picture))["fractions"][..., 1]
    for side in (np.s_[:, :20], np.s_[:, 20:]):
        assert (fractions[side] != picture[side]).any()
        assert fractions[side].sum() == pytest.approx(picture[side].sum(), rel=1e-13)


@pytest.mark.parametrize("ratio", [1, 2, 3, 8])
@pytest.mark.parametrize("layers", [[0, 1] * 12, [0] * 9 + [1] * 5 + [2, 0, 0] + [1] * 7])
def test_layers_along_an_axis_stay_exact(layers, ratio):
    picture = np.broadcast_to(np.array(layers)[:, None], (8, 24, 24))
    cuts = np.asarray(cuts_of(picture, (-(-8 // ratio), 24 // ratio, 24 // ratio), "xyz"))
    means = np.eye(max(layers) + 1)[layers].reshape(-1, ratio, max(layers) + 1).mean(axis=1)
    assert np.allclose(cuts["fractions"], means[:, None], rtol=0, atol=1e-15)
    assert np.allclose(np.abs(cuts["normal"][is_mixed(cuts)]), [0, 1, 0], rtol=0, atol=1e-12)


def thin_features():
    y, x = np.indices((40, 48))
    radius = distances((40, 48), (20.3, 23.8))
    left, right = (distances((40, 48), (20.5, at)) < 9.7 for at in (12.5, 34.5))
    ring, slit, neck = np.abs(radius - 12) < 0.5, np.abs(x - 0.6 * y - 12) < 0.55, y == 20
    return {
        "film": (ring, ring),
        "gap": ((radius < 15) & ~slit, slit & (radius < 13)),
        "neck": (left | right | neck & (np.abs(x - 23) < 5), neck & (np.abs(x - 23) < 2)),
    }


@pytest.mark.parametrize("name", ["film", "gap", "neck"])
def test_what_is_one_cell_wide_survives(name):
    picture, thin = thin_features()[name]
    cuts = np.asarray(cuts_of(picture))
    kept = np.where(picture, cuts["fractions"][..., 1], cuts["fractions"][..., 0])[thin]
    assert kept.min() > 0.5
    assert np.median(kept) == 1
    assert name == "film" or is_mixed(cuts).sum() > 40


def test_both_surfaces_of_a_thin_coat_are_cut_unless_they_are_sharp():
    picture = np.digitize(distances((40, 40), (20.3, 19.6)), [11, 13.5])
    shared = np.asarray(cuts_of(picture))["fractions"] > 0
    assert (shared[..., 1] & shared[..., 0]).sum() > 50 < (shared[..., 1] & shared[..., 2]).sum()
    sharp = np.zeros((3, 3), bool)
    sharp[0, 1] = sharp[1, 0] = True
    fractions = np.asarray(cuts_of(picture, sharp=sharp))["fractions"]
    assert np.array_equal(fractions[..., 0], picture == 0)
    assert not np.array_equal(fractions[..., 2], picture == 2)


def test_a_film_inside_coarse_cells_has_its_normal_in_physical_space():
    y, x = np.indices((96, 96))
    cuts = np.asarray(cuts_of((x + 2 * y) % 96 < 4, (12, 12), "xy", extent=(3.0, 1.0)))
    normal = np.array([2 / 3, 1]) / np.hypot(2 / 3, 1)
    assert np.abs(cuts["normal"][is_mixed(cuts)] @ normal).min() > 0.999


@pytest.mark.parametrize("periodic", ["", "xy"])
@pytest.mark.parametrize("shape", [(120, 91), (60, 46), (15, 13)])
def test_a_box_does_not_depend_on_what_else_is_asked_for(shape, periodic):
    field = cuts_of(blobs((120, 91), 3, 5), shape, periodic)
    whole = np.asarray(field)
    for box in Box.whole(shape).split((4, 3)):
        slab = field.window(Box.whole(shape).along(0, box.lo[0], box.hi[0]))
        part = pickle.loads(pickle.dumps(slab))[:, box.slices[1]]
        assert np.allclose(part["fractions"], whole[box.slices]["fractions"], rtol=0, atol=1e-12)
        assert np.allclose(tensors(part), tensors(whole[box.slices]), rtol=0, atol=1e-9)


@pytest.mark.parametrize("shape", [(24, 30, 26), (6, 10, 13)])
def test_held_cells_are_those_of_the_field_in_any_chunks(monkeypatch, shape):
    field = cuts_of(blobs((24, 30, 26), 3, 4), shape, "x")
    whole = np.asarray(field)
    monkeypatch.setattr("signcem.numerics.media.cuts._CHUNK", 25**3)
    assert len(field.chunks()) > 1
    held = field.loaded().window(Box((1, 2, 0), (6, 9, 13)))[:, 1:, 3]
    assert np.allclose(held["fractions"], whole["fractions"][1:6, 3:9, 3], rtol=0, atol=1e-12)
    assert np.allclose(tensors(held), tensors(whole[1:6, 3:9, 3]), rtol=0, atol=1e-9)


def test_a_face_is_a_mirror_and_a_periodic_axis_has_no_seam():
    picture = blobs((30, 26), 2)
    fractions = np.asarray(cuts_of(picture, periodic="x"))["fractions"]
    doubled = np.roll(np.vstack([picture, picture[::-1]]), (7, 11), (0, 1))
    found = np.roll(np.asarray(cuts_of(doubled, periodic="xy"))["fractions"], (-7, -11), (0, 1))
    assert np.allclose(found[:30], fractions, rtol=0, atol=1e-12)
