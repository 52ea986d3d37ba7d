"""Real scans and exports, against their libraries' own readers."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from signcem.numerics.errors import InputError
from signcem.storage.files import read_field


@pytest.mark.parametrize("name", ["berea-slice.tif", "berea-cube.tif", "random-inclusions.png"])
def test_two_phase_scans(data, name):
    labels = (tifffile.imread if name.endswith("tif") else Image.open)(data / name)
    sigma = read_field(data / name, {0: -0.01, 255: 1})
    assert_array_equal(sigma, np.where(np.asarray(labels), 1, -0.01))


def test_three_phase_micrograph(data):
    path = data / "three-phase.tiff"
    with pytest.raises(InputError, match=r"85 \(41.8%\), 170 \(57.4%\), 255 \(0.9%\)"):
        read_field(path)
    sigma = read_field(path, {85: 1, 170: 2, 255: 3}, crop=":400,:600")
    assert_array_equal(sigma, tifffile.imread(path)[0, :400, :600] // 85)


def test_spe10_layer(data):
    path = data / "spe10-layer36.csv"
    assert_array_equal(read_field(path), np.loadtxt(path, delimiter=","))
