"""A tensor σ from phases, and from one array for each entry."""

import pickle

import numpy as np
import pytest
import tifffile
import zarr

import signcem
from signcem import InputError, SigncemWarning, read_field, read_scan

LABELS = np.random.default_rng(0).choice(np.uint8([0, 255]), (3, 4, 5))
DIAGONAL = "xx", "yy", "zz"
FULL = np.array([[10, 1, 2], [1, 20, 3], [2, 3, 30]])
K = {name: np.random.default_rng(k).random((3, 4, 5)) for k, name in enumerate(["a", "b,c", "d"])}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("volume.npy", LABELS)
    np.save("image.npy", LABELS[0])
    np.savez("fields.npz", **K, small=np.ones((3, 4)))


def assert_phase(found, labels, matrix=0.1, **grains):
    assert list(found) == list(grains)
    for name, entry in found.items():
        assert np.array_equal(
            np.asarray(entry), np.where(labels, grains[name], matrix * (name in DIAGONAL))
        )


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "phases",
    [
        "0=0.1,1-255=10:20:30:1:2:3",
        {0: 0.1, 255: FULL},
        {0: np.eye(3) / 10, 255: FULL.tolist()},
        {0: 0.1, 255: {"xx": 10, "yy": 20, "zz": 30, "yx": 1, "xz": 2, "zx": 2, "yz": 3}},
    ],
)
def test_each_spelling_of_a_phase(phases, lazy):
    found = pickle.loads(pickle.dumps(read_scan("volume.npy", phases, lazy=lazy).values))
    assert all(hasattr(entry, "dask") == lazy for entry in found.values())
    assert_phase(found, LABELS, xx=10, yy=20, zz=30, xy=1, xz=2, yz=3)


def test_three_entries_go_by_the_dimension_of_the_file():
    phases = "0=0.1,255=10:20:-1+2i"
    assert_phase(read_field("volume.npy", phases), LABELS, xx=10, yy=20, zz=-1 + 2j)
    assert_phase(read_field("image.npy", phases), LABELS[0], xx=10, yy=20, xy=-1 + 2j)
    plane = read_field("volume.npy", phases, crop="0:1,:,:")
    assert_phase(plane, LABELS[0], xx=10, yy=20)
    assert plane["xx"].dtype == float


@pytest.mark.parametrize(
    ("crop", "labels", "entries"),
    [
        ("1:2,:,:", LABELS[1], (10, 20, 1)),
        (":,1:2,:", LABELS[:, 1], (10, 30, 2)),
        (":,:,1:2", LABELS[:, :, 1], (20, 30, 3)),
    ],
)
def test_a_slice_keeps_the_entries_in_its_plane(crop, labels, entries):
    found = read_scan("volume.npy", {0: 0.1, 255: FULL}, crop=crop).values
    assert_phase(found, labels, **dict(zip(("xx", "yy", "xy"), entries, strict=True)))
    assert_phase(read_scan("volume.npy", "0=0.1,255=7:8", crop=crop).values, labels, xx=7, yy=8)


def test_entries_stay_with_the_axes_that_the_file_names():
    zarr.create_array("turned.zarr", data=LABELS.transpose(2, 0, 1), dimension_names=list("xzy"))
    found = read_scan("turned.zarr", {0: 0.1, 255: FULL}).values
    assert_phase(found, LABELS, xx=10, yy=20, zz=30, xy=1, xz=2, yz=3)
    with pytest.warns(SigncemWarning, match="entries are renamed"):
        stored = read_field("turned.zarr", {0: 0.1, 255: FULL})
    assert_phase(stored, LABELS.transpose(2, 0, 1), xx=20, yy=30, zz=10, xy=3, xz=1, yz=2)


def test_slices_are_read_by_chunk():
    for k, plane in enumerate(LABELS):
        tifffile.imwrite(f"s{k}.tif", plane)
    found = read_field("s*.tif", "0=0.1,255=10:20:30", lazy=True)
    assert_phase(found, LABELS, xx=10, yy=20, zz=30)


def test_rounding_is_no_asymmetry_and_zeros_are_no_entries():
    tensor = np.array([[4, 1e-17], [-1e-17, 5]])
    assert_phase(read_field("image.npy", {0: 0.1, 255: tensor}), LABELS[0], xx=4, yy=5)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("key", ["zz=d, xx=a,YY=b,c", {"xx": "a", "yy": "b,c", "zz": "d"}])
def test_a_key_for_each_entry(key, lazy):
    found = read_scan("fields.npz", key=key, lazy=lazy).values
    assert list(found) == ["xx", "yy", "zz"]
    assert np.array_equal(list(found.values()), list(K.values()))
    plane = read_field("fields.npz", key=key, crop=":,2:3,:", lazy=lazy)
    assert list(plane) == ["xx", "yy"]
    assert np.array_equal(np.asarray(plane["yy"]), K["d"][:, 2])


def test_an_array_goes_before_any_other_meaning_of_its_name():
    np.savez("odd.npz", **{"xx=k_xx,yy=k_yy": K["a"], "k": K["d"], "k_xx": K["a"], "k_yy": K["a"]})
    assert np.array_equal(read_field("odd.npz", key="xx=k_xx,yy=k_yy"), K["a"])
    assert np.array_equal(read_field("odd.npz", key="k"), K["d"])


@pytest.mark.parametrize(("filling", "expected"), [(5, [5, 5, 0]), ("5:6:1", [5, 6, 1])])
def test_cells_without_data_get_a_tensor(filling, expected):
    np.savez("holes.npz", k=[[1, np.nan], [2, 3]])
    found = read_field("holes.npz", {"nan": filling}, key="xx=k,yy=k,xy=k")
    assert [entry[0].tolist() for entry in found.values()] == [[1, each] for each in expected]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ([[1, 2, 0], [2.001, 1, 0], [0, 0, 1e9]], "not symmetric: xy is 2, but yx is 2.001"),
        ([[1, 1j, 0], [-1j, 1, 0], [0, 0, 1]], "not symmetric.*no conjugate"),
        (np.eye(2), "label 255 lacks zz, but the medium is 3D"),
        (np.eye(4), r"its shape is \(4, 4\)"),
        ([1, 2, 3], r"its shape is \(3,\)"),
        ({"xx": 1, "yy": 1, "xz": 1}, "lacks zz"),
        ({"xx": 1, "yy": 1, "z": 1}, "names 'z'"),
        ({"xx": 1, "yy": np.inf, "zz": 1}, "entry yy .* must be a finite number"),
        ("1:2:3:4", "has 4 entries"),
        ("1::3", "each entry .* must be a finite number"),
    ],
)
def test_a_bad_phase_is_refused(value, cause):
    with pytest.raises(InputError, match=cause):
        read_scan("volume.npy", {0: 1, 255: value})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"key": "xx=a,yy=a"}, "lacks zz"),
        ({"key": "xx=a,zz=a"}, "lacks yy"),
        ({"key": "xx=a,yy=a,zw=a"}, "names 'zw'"),
        ({"key": "xx=a,yy=a,zz=a,xy=a,yx=d"}, "an entry twice"),
        ({"key": "xx=a,yy=a,zz=e"}, "no numeric array 'e'"),
        ({"key": "xx=a,yy=a,zz=small"}, "small is 3 × 4 .* but a is 3 × 4 × 5"),
        ({"key": "xx=a,yy=a,zz=a", "phases": "0=1"}, "no labels"),
        ({"key": "xx=a,yy=a,zz=a", "threshold": 1}, "no labels"),
        ({"key": "xx=a,yy=a,zz=a", "phases": {"nan": FULL}}, "nan must have the key's entries"),
        ({"key": "a", "phases": "nan=1:2:3"}, "nan alone is a tensor"),
    ],
)
def test_a_bad_key_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        read_scan("fields.npz", **options)


@pytest.mark.parametrize("material", ["1:2:3", {"xx": 1, "yy": 2}, np.eye(2)])
def test_a_spectrum_takes_no_tensor(material):
    with pytest.raises(InputError, match="materials are scalars"):
        signcem.spectrum(LABELS[0], {0: 1, 255: material}, [500], progress=False)
