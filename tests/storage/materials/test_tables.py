import numpy as np
import pytest

from signcem import InputError, SigncemWarning
from signcem.storage.materials import permittivities

WAVELENGTHS = np.array([600.0, 400.0, 450.0])
EXPECTED = np.array([0.25 + 3.5j, 1.5 + 2j, 1 + 2.25j]) ** 2
NM = "400,1.5,2\n500,0.5,2.5\n600,0.25,3.5\n"
MICRONS = "0.4,1.5,2\n0.5,0.5,2.5\n0.6,0.25,3.5\n"
HEADER = "wavelength (nm),n,k\n"
EPSILON = "400,-1.75,6\n500,-6,2.5\n600,-12.1875,1.75\n"
TWO_GRIDS = "400,1.5,300,1.5\n500,0.5,500,2.5\n600,0.25,700,4.5\n"
SPECTRARAY = (
    "###### File Layer=1\n  Name=film 2\nEnd Section\nUnits=nm,E1E2\nBegin of array\n"
    + EPSILON.replace(",", "   ")
)


@pytest.fixture
def read(tmp_path):
    def read(text, wavelengths=WAVELENGTHS, encoding="utf-8"):
        (tmp_path / "metal.csv").write_bytes(text.encode(encoding))
        return permittivities(tmp_path / "metal.csv", np.array(wavelengths), "materials[0]")

    return read


@pytest.mark.parametrize(
    "text",
    [
        HEADER + NM,
        "\ufeff" + (HEADER + NM).replace("\n", "\r\n"),
        (HEADER + NM).replace(",", ";").replace(".", ","),
        HEADER + "".join(reversed(NM.splitlines(keepends=True))),
        HEADER + NM + "500,0.5,2.5\n",
        "# A film of 0.05 um\n# lambda [nm] n k\n" + NM.replace(",", "  "),
        "Wavelength\tn\tk\nnm\t\t\n" + NM.replace(",", "\t"),
        "Wavelength,n,k\n(um),(-),(-)\n" + MICRONS,
        "# wavelength in microns\nwl,n,k\n" + MICRONS,
        '"Wavelength, µm","Refractive index, n","Extinction coefficient, k"\n' + MICRONS,
        "wavelength ($\\mu$m),n,k\n" + MICRONS,
        "".join(f",{line}\n" for line in (HEADER + NM).splitlines()),
        (HEADER + NM).rstrip(),
        "nm n k\n" + NM.replace(",", " "),
        "wl_um,k,n,R\n0.4,2,1.5,9\n0.5,2.5,0.5,9\n0.6,3.5,0.25,9\n",
        ",wl_nm,n,k\n0,400,1.5,2\n1,500,0.5,2.5\n2,600,0.25,3.5\n",
        "λ/Å,n,k\n" + NM.replace("00,", "000,"),
        "wavelength (m),n,k\n" + NM.replace("00,", "e-7,"),
        "wl,n\n0.4,1.5\n0.5,0.5\n0.6,0.25\n\nwl,k\n0.3,1.5\n0.5,2.5\n0.7,4.5\n",
        "Wavelength (nm),n,Wavelength (nm),k\n" + TWO_GRIDS,
        "wl (nm),n,wl (nm).1,k\n" + TWO_GRIDS + ",,800,5\n" * 6,
        '"λ,n (nm)",n,"λ,k (nm)",k\n' + TWO_GRIDS + "700,1,,\n" * 6,
        "wl_n (nm),wl_k (um),n,k\n400,0.3,1.5,1.5\n500,0.5,0.5,2.5\n600,0.7,0.25,4.5\n",
        "nm,eV,n,k\n400,3.10,1.5,2\n500,2.48,0.5,2.5\n600,2.07,0.25,3.5\n",
        "Opt. Const. of film vs. nm\nWavelength (nm)\te1\te2\n" + EPSILON.replace(",", "\t"),
        "nm,eps',eps''\n" + EPSILON,
        "nm,e',e\"\n" + EPSILON,
        "nm,ε₁,ε₂\n" + EPSILON,
        "nm,Re(ε),Im(ε)\n" + EPSILON,
        "nm,e_1,nm,e_2\n400,-1.75,300,9.5\n500,-6,500,2.5\n600,-12.1875,700,1\n",
        "nm,e1,e2,n,k\n" + NM.replace("00,", "00,9,9,"),
        "Au 100 nm\nnm\nNK\n" + NM.replace(",", "\t"),
        "\nANGSTROMS\ne1e2\n" + EPSILON.replace("00,", "000,").replace(",", " "),
        SPECTRARAY + "End of array\n",
        "nm,n,k,source\n" + NM.replace("\n", ',"fit; run 1 2, 3.5"\n'),
        "nm,n,k,source\n" + NM.replace("\n", ",fit\n", 1),
        "nm\tn\tk\tsource\n" + NM.replace(",", "\t").replace("\n", "\tPalik, vol. 1\n"),
        "nm n k source\n" + NM.replace(",", " ").replace("\n", " Palik, 1985\n"),
        "nm n source k\n400 1.5 fit 2\n500 0.5 fit 2.5\n600 0.25 fit 3.5\n",
        "date,nm,n,k\n" + "".join(f"2024-01-05,{row}\n" for row in NM.split()),
        HEADER + "0,1,1\n" + NM + "End of data\n",
        HEADER + NM + "700,1",
        HEADER + "# n against wavelength was fitted\n" + NM,
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_table_is_read_as_people_save_it(read, text):
    np.testing.assert_allclose(read(text), EXPECTED, rtol=1e-13)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_micron_survives_the_encoding(read, encoding):
    np.testing.assert_allclose(read("wl (µm),n,k\n" + MICRONS, encoding=encoding), EXPECTED)


@pytest.mark.parametrize(
    ("column", "nm"), [("Energy (eV)", 619.920992), ("wavenumber (cm-1)", 5e6)]
)
def test_energies_become_wavelengths(read, column, nm):
    np.testing.assert_allclose(read(f"{column},n,k\n1,9,9\n2,1,2\n3,5,5\n", [nm]), -3 + 4j, 1e-7)


def test_the_ends_are_inside_and_nothing_beyond(read):
    text = "wl (um),n,k\n0.5209,1,2\n1.001,3,1\n"
    assert 1.001 * 1e3 < 1001
    np.testing.assert_allclose(read(text, [520.9, 1001]), [-3 + 4j, 8 + 6j])
    with pytest.raises(InputError, match=r"520\.9 to 1001 nm, and 1001\.001 nm is outside"):
        read(text, [600, 1001.001])


@pytest.mark.parametrize("header", ["wl,n", '"Wavelength, µm","n","k"'])
def test_a_table_without_k_warns(read, header):
    with pytest.warns(SigncemWarning, match="no k"):
        np.testing.assert_allclose(read(header + "\n0.4,1\n0.6,2\n"), [4, 1, 1.25**2])


def test_a_table_without_the_imaginary_part_warns(read):
    with pytest.warns(SigncemWarning, match="no ε₂"):
        np.testing.assert_allclose(read("nm,e1,nm,e2\n400,-1,1,\n600,-9,2,\n"), [-9, -1, -2.25])


def test_a_column_that_may_hold_other_wavelengths_warns(read):
    with pytest.warns(SigncemWarning, match="If column 3 holds its own"):
        read("nm,n,x,k\n" + TWO_GRIDS)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("700,nan,2", "n is missing or not a number at 700 nm"),
        ("700,1,#N/A", "k is missing or not a number at 700 nm"),
        ("700,,2", "n is missing"),
        ("700,1,-0.01", "k is negative, -0.01, at 700 nm"),
        ("700,-10,1", "n is negative"),
        ("700,1,2\n700,1.1,2", "700 nm is listed twice"),
    ],
)
def test_a_flaw_matters_only_beside_its_row(read, rows, cause):
    text = f"{HEADER}{NM}{rows}\n800,2,1\n"
    np.testing.assert_allclose(read(text, [*WAVELENGTHS, 800]), [*EXPECTED, 3 + 4j])
    for wavelength in (601, 700, 799):
        with pytest.raises(InputError, match=cause):
            read(text, [wavelength])


def test_a_last_number_that_may_be_cut_matters_only_beside_its_row(read):
    text = HEADER + "".join(f"{nm},1,2.125\n" for nm in range(300, 801, 100)) + "900,1,2"
    np.testing.assert_allclose(read(text, [800]), (1 + 2.125j) ** 2)
    with pytest.warns(SigncemWarning, match="cut short"):
        np.testing.assert_allclose(read(text, [900]), -3 + 4j)
    for cut in (text + ".", text.replace("125", "1e-05")):
        with pytest.raises(InputError, match="cut short"):
            read(cut, [850])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NM, "nm or µm"),
        ("wl,n,k\n" + MICRONS, "nm or µm"),
        ("# A film of 50 nm\nwavelength,n,k\n" + NM, "nm or µm"),
        ("wavelength (1e-9 m),n,k\n" + NM, "not clear|no header"),
        ("wavelength (nm),psi,delta\n" + NM, "no header names"),
        ("wavelength (nm),n,alpha\n" + NM, "neither n nor k"),
        ("wavelength (nm),n,k (1e-3)\n" + NM, "scaled"),
        (HEADER + NM + "500,0.6,2.5\n", "500 nm is listed twice"),
        (HEADER + "400,1,-2\n600,1,-3\n", "change the sign of k"),
        ("wl,n\n0.4,1\n0.6,2\n\nwl,k\n0.4,1\n0.5,1\n", "400 to 500 nm for k"),
        ("wl,n\n0.4,1\n0.6,2\n\nwl,k\n", "no rows"),
        ("# wavelength in a vacuum\nwl,n,k\n" + NM, "nm or µm"),
        ("wavelength (a.u.),n,k\n" + NM, "nm or µm"),
        ("wl,k\n0.4,1\n0.6,2\n", "no n"),
        ("wl (nm);n;k\n400;1,5;2\n600;1.5;2\n", "decimal points throughout"),
        (HEADER + "400,1+2i,1\n", "complex"),
        ("\0\0\1\2", "not text"),
        ("", "no rows"),
        ("nm,<e1>,<e2>\n" + EPSILON, "no header names"),
        ("nm,n,e2\n" + NM, "neither n nor k"),
        ("nm,e1,e2\n400,-1,-2\n600,-1,-3\n", "change the sign of ε₂"),
        ("nm,nm,n,k\n400,300,1,1\n600,700,1,1\n", "column 1 or 2, which differ"),
        ("n,nm,k,nm\n1,400,1,300\n1,600,1,700\n", "column 2 or 4, which differ"),
        ("nm n k\n400 1 1\n500 1\n600 1 1\n", "n is missing"),
        ("nm,n,k,source\n400,1,5,2,5,fit\n600,1,5,2,5,fit\n", "no header names"),
        (HEADER + NM + HEADER + NM, "line 5 has no number"),
        ("uniaxial\nnm\nNK\n400 1 1 2 2\n600 1 1 2 2\n", "no header names its 5"),
        ("nm n k source\n1 400 1 2 fit\n900 600 1 2 fit\n", "Name every column"),
        (SPECTRARAY, "cut short"),
        ((SPECTRARAY + "End of array\n") * 2, "several arrays"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, cause):
    with pytest.raises(InputError, match=rf"^materials\[0\] \(.*metal\.csv\): .*(?:{cause})"):
        read(text)
