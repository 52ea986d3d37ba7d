"""Folders, patterns and lists of slices."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from signcem import InputError, SigncemWarning, read_field, read_scan
from signcem.storage.files.formats import limits

from .media import LABELS, PHASES, SIGMA

pytestmark = pytest.mark.filterwarnings("error::signcem.SigncemWarning")

NAMES = [f"scan2/s{number}.png" for number in range(8, 13)]


@pytest.fixture(autouse=True)
def _slices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scan2").mkdir()
    for name, image in zip(NAMES, LABELS, strict=True):
        Image.fromarray(image).save(name)
        Path(name).with_suffix(".txt").write_text("exposure 2 s")
    for stray in ("._s8.png", "Thumbs.db", "s8_thumb.png", "scan.log"):
        Path("scan2", stray).write_text("stray")


@pytest.mark.parametrize("path", ["scan2", "scan2/s*.png", "scan2/*", sorted(NAMES)])
def test_slices_stack_in_numeric_order(path):
    assert_array_equal(read_field(path, PHASES), SIGMA)


def test_a_gap_is_named():
    Path(NAMES[2]).unlink()
    with pytest.raises(InputError, match=r"gap at 10, between s9.png and s11.png"):
        read_scan("scan2")
    with pytest.warns(SigncemWarning, match="gap at 10"):
        assert_array_equal(read_scan(NAMES[:2] + NAMES[3:]).values, LABELS[[0, 1, 3, 4]])


def test_an_odd_slice_is_named_unless_it_is_cropped_away():
    Image.fromarray(LABELS[0, :4]).save(NAMES[4])
    with pytest.raises(InputError, match=r"s12.png: it is 4 × 7, but s8.png is 6 × 7"):
        read_scan("scan2")
    assert_array_equal(read_scan("scan2", crop="1:4,2:,:3").values, LABELS[1:4, 2:, :3])


def test_two_series_are_not_mixed():
    for name in NAMES:
        Image.open(name).save(name.replace("/s", "/mask"))
    with pytest.raises(InputError, match=r"two series, mask\*.png and s\*.png"):
        read_scan("scan2")


def test_a_black_slice_among_colours_keeps_its_index():
    indices = (LABELS > 0).astype(np.uint8) * np.arange(5).astype(bool)[:, None, None]
    for name, plane in zip(NAMES, indices, strict=True):
        image = Image.fromarray(plane)
        image.putpalette([9, 9, 9, 255, 0, 0])
        image.save(name)
    assert_array_equal(read_scan("scan2").values, indices)


def test_the_limit_counts_all_slices(monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 100)
    with pytest.raises(InputError, match="5 × 6 × 7 is over the limit"):
        read_scan("scan2")
    assert_array_equal(read_scan("scan2", crop=":2,:,:").values, LABELS[:2])


def test_unrelated_images_are_stacked_with_a_warning():
    names = ["anode.png", "cathode.png", "separator.png"]
    for name, image in zip(names, LABELS, strict=False):
        Image.fromarray(image).save(name)
    with pytest.warns(SigncemWarning, match="separator.png are not numbered like the slices"):
        assert_array_equal(read_scan(names).values, LABELS[:3])


def test_a_slice_with_another_cell_size_is_named():
    Image.fromarray(LABELS[2]).save(NAMES[2], dpi=(25400, 25400))
    with pytest.warns(SigncemWarning, match="s10.png records another cell size"):
        read_scan("scan2")
