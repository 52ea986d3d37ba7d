from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import refractiveindex

from signcem import InputError, SigncemWarning
from signcem.storage.materials import permittivities

DATA = Path(refractiveindex.__file__).parent / "database" / "data"
SILICA = "0 0.6961663 0.0684043 0.4079426 0.1162414 0.8974794 9.896161"
BK7 = "0 1.03961212 0.00600069867 0.231792344 0.0200179144 1.01046945 103.560653"


def formula(number, coefficients, limits="0.3 2.5"):
    return (
        f"  - type: formula {number}\n    wavelength_range: {limits}\n"
        f"    coefficients: {coefficients}\n"
    )


def table(kind, *rows):
    return f"  - type: tabulated {kind}\n    data: |\n" + "".join(f"      {r}\n" for r in rows)


@pytest.fixture
def read(tmp_path):
    def read(entries, wavelength=500.0):
        (tmp_path / "glass.yml").write_text("DATA:\n" + entries)
        return permittivities(str(tmp_path / "glass.yml"), np.array([wavelength]), "glass")[0]

    return read


@pytest.mark.parametrize(("entry", "n"), [(formula(1, SILICA), 1.45846), (formula(2, BK7), 1.5168)])
def test_glasses_have_their_published_index_at_the_d_line(read, entry, n):
    assert np.sqrt(read(entry, 587.5618)) == pytest.approx(n, abs=5e-6)


@pytest.mark.parametrize(
    ("number", "coefficients", "epsilon"),
    [  # worked out for 2 µm
        (1, "1 3 1", 6),
        (2, "1 3 2", 8),
        (3, "1 3 2 4 -1", 15),
        (4, "1 3 3 3 1 2 1 1 5 2 -1", 1 + 24 + 4 / 3 + 1),
        (5, "1 2 -2", 1.5**2),
        (6, "0.5 1 2.25", 4),
        (7, "1 3.972 15.776784 0.25 0.0625 0.015625", 36),
        (8, "0.1 0.15 2 0.025", 4),
        (9, "1 2 3 4 1 1", 5),
    ],
)
def test_each_formula(read, number, coefficients, epsilon):
    assert read(formula(number, coefficients), 2000.0) == pytest.approx(epsilon, rel=1e-13)


def test_an_unused_term_has_no_pole(read):
    assert read(formula(4, "2 0 0 0 0 0 0 0 0 1 2"), 1000.0) == pytest.approx(3)


def test_k_has_its_own_wavelengths(read):
    k = table("k", "0.4 0", "0.8 4")
    assert read(formula(5, "2") + k) == pytest.approx(3 + 4j)
    assert read(table("n", "0.3 1", "0.7 3") + k) == pytest.approx(3 + 4j)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        (formula(1, SILICA, "0.6 2"), "cover 600 to 2000 nm"),
        (formula(1, SILICA, "0.6"), "two wavelengths"),
        (formula(1, "0 0.69"), "coefficients, not 2"),
        (formula(3, "-1"), "must be finite"),
        (formula(10, "1"), "of type 'formula 10'"),
        (table("k", "0.5 1"), "no n"),
        (table("nk", "0.4 1 1", "0.6 1"), "missing"),
        (table("nk", "0.4 1 1", "0.6 1 x"), "not a number"),
        ("  - type: tabulated nk\n", "no text under 'data'"),
        ("", "no list under DATA"),
        ("  - [", "not YAML"),
    ],
)
def test_a_faulty_record_is_refused(read, entries, cause):
    with pytest.raises(InputError, match=cause):
        read(entries)


def test_a_flaw_matters_only_beside_its_row(read):
    rows = table("nk", "0.2 1 -1", "0.4 2 1", "0.6 2 1", "0.7 2 1", "0.7 4 1", "0.8 2 1", "0.9 1")
    assert read(rows) == pytest.approx(3 + 4j)
    with pytest.warns(SigncemWarning, match="700 nm is listed twice"):
        assert read(rows, 750.0) == pytest.approx(8 + 6j)
    with pytest.warns(SigncemWarning, match="k is negative, -1, at 200 nm"):
        assert read(rows, 350.0) == pytest.approx((1.75 + 0.5j) ** 2)
    with pytest.warns(SigncemWarning), pytest.raises(InputError, match="k is negative"):
        read(rows, 250.0)


def test_a_rounded_zero_is_no_gain(read):
    assert read(table("nk", "0.4 2 -6e-18", "0.6 2 0")) == 4


def test_the_last_of_two_entries_is_used(read):
    with pytest.warns(SigncemWarning, match="twice"):
        assert read(formula(5, "1") + table("n", "0.5 2")) == 4


def test_a_record_that_stops_in_a_number_warns_beside_it(read):
    rows = table("n", *(f"0.{digit} 2.125" for digit in range(3, 10)))[:-3]
    assert read(rows) == pytest.approx(2.125**2)
    with pytest.warns(SigncemWarning, match="cut short"):
        read(rows, 850.0)


@pytest.mark.parametrize(
    "name", ["main/Ag/Johnson", "main/SiO2/Malitson", "main/TiO2/Devore-o", "main/CdS/Treharne"]
)
def test_a_record_and_its_name_agree_with_the_catalogue_library(name):
    shelf, book, page = name.split("/")
    wavelengths = np.linspace(450, 1490, 40)
    material = refractiveindex.RefractiveIndexMaterial(shelf, book, page)
    index = material.get_refractive_index(wavelengths)
    with suppress(refractiveindex.NoExtinctionCoefficient):
        index = index + 1j * material.get_extinction_coefficient(wavelengths)
    for source in (DATA / shelf / book / "nk" / f"{page}.yml", name):
        np.testing.assert_allclose(permittivities(source, wavelengths, "it"), index**2, rtol=1e-12)
