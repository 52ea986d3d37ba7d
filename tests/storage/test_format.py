"""The store is what docs/store.md says."""

import hashlib
import json

import google_crc32c
import numpy as np
import pytest
import xarray
import zarr

import signcem

from ..samples import AWKWARD, LOSSY, awkward, expects_doubts, lossy, slow, speckled
from ..textbook import assert_close
from .plain_reader import STAGES, PlainReader

pytestmark = [
    pytest.mark.filterwarnings("error::zarr.errors.ZarrUserWarning"),
    expects_doubts,
]


def tiered():
    """Copper, a poor conductor and an insulator."""
    sigma = speckled((9, 12))
    sigma = np.where(sigma < 0, -1e-9 * sigma, 5.8e7 * sigma)
    sigma[4:6, 7] = 0.0
    return sigma


CASES = {
    "awkward": (awkward(), AWKWARD),
    "wide patches": (speckled((11, 9)), {"coarse": (3, 2), "neumann": "x0,x1,y0", "tile": 2}),
    "volume": (speckled((5, 7, 8)), {"coarse": (2, 2, 3), "neumann": "z0,x1", "tile": 2}),
    "lossy": (lossy()["sigma"], {**LOSSY, "reaction": lossy()["reaction"]}),
    "singular across the seam": (awkward(), {**AWKWARD, "neumann": None, "periodic": "y"}),
    "patches that meet themselves": (
        speckled((7, 10)),
        {"coarse": (2, 3), "layers": 2, "modes": 2, "periodic": True, "reaction": 4.0, "tile": 2},
    ),
    "lossy volume": (
        lossy((5, 6, 7))["sigma"],
        {"coarse": (2, 2, 2), "modes": 2, "periodic": "z", "robin": {"x1": 3j}, "tile": 1},
    ),
    "tiers": (tiered(), {"coarse": (3, 4), "layers": 1, "robin": {"x0": 1e-9}, "reaction": 1e-9}),
}
QUICK = ["awkward", "volume", "lossy"]


@pytest.fixture(scope="module", params=[name if name in QUICK else slow(name) for name in CASES])
def basis(request, client, tmp_path_factory):
    sigma, options = CASES[request.param]
    path = tmp_path_factory.mktemp("format")
    return signcem.build(sigma, path, client=client, progress=False, **options)


def test_plain_reader_rebuilds_the_basis(basis):
    reader = PlainReader(basis.path)
    assert_close(reader.basis(), basis.matrix().toarray(), 1e-10)
    np.testing.assert_array_equal(reader.arrays["eigenvalues"], basis.eigenvalues)


def test_stored_matrix_is_the_galerkin_product_and_the_sum_of_the_shares(basis):
    reader, phi = PlainReader(basis.path), basis.matrix().toarray()
    assert_close(reader.coarse_matrix(), phi.T @ reader.operator() @ phi, 1e-10)
    assert_close(reader.summed_shares(), reader.arrays["matrix"], 1e-14)


def test_records_hold_the_documented_digests_and_checksums(basis):
    reader = PlainReader(basis.path)
    assert reader.group["state"].attrs["digest"] == reader.digest("", reader.elements).hex()
    for stage, names in enumerate(STAGES.values()):
        for tile in reader.tiles:
            checksums = [_checksum(reader.group[name], basis.path, tile) for name in names]
            expected = reader.tile_digest(stage, tile) + b"".join(checksums)
            assert reader.arrays["records"][stage, *tile].tobytes() == expected.ljust(32, b"\0")


def test_xarray_opens_every_array(basis):
    reader = PlainReader(basis.path)
    with xarray.open_zarr(basis.path, consolidated=False) as dataset:
        assert dataset.keys() == reader.arrays.keys()
        for name, values in reader.arrays.items():
            np.testing.assert_array_equal(dataset[name].values, values, strict=True)
        assert dataset["sigma"].dims == tuple(reader.names)
        assert dataset["eigenvalues"].sizes["element_x"] == reader.c[-1]


def test_groups_hold_the_documented_checksum(pristine):
    for group in ("", "state"):
        attributes = zarr.open_group(pristine / group, mode="r").attrs.asdict()
        checksum = attributes.pop("checksum")
        text = json.dumps(attributes, sort_keys=True, separators=(",", ":"))
        assert checksum == hashlib.sha256(text.encode()).hexdigest()


def test_plain_zarr_finds_the_medium_and_its_singular_element(pristine):
    arrays = PlainReader(pristine).arrays
    np.testing.assert_array_equal(arrays["sigma"], awkward())
    assert np.argwhere(arrays["flags"][..., 1]).tolist() == [[0, 1]]
    reached = np.argwhere(arrays["interior_checksums"] != -1).tolist()
    assert reached == [[row, column] for row in range(2) for column in range(3)]


def _checksum(array, root, tile):
    key = ".".join(map(str, ["c", *tile, *[0] * (array.ndim - len(tile))]))
    payload = (root / array.basename / key).read_bytes()[:-4]
    return google_crc32c.value(payload).to_bytes(4, "little")
