"""Text as people save it gives one result, and what is ambiguous names its line."""

import random
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from signcem.numerics.errors import InputError, SigncemWarning
from signcem.storage.files import read_array, read_field

pytestmark = pytest.mark.filterwarnings("error")

TABLE = np.array([[1.5, -0.25, 3, 0.001], [1234.5, 2, -6, 7], [8, 9.75, 1, -4]])
CSV = "1.5,-0.25,3,0.001\n1234.5,2,-6,7\n8,9.75,1,-4\n"
SPACES = CSV.replace(",", " ")
GERMAN = CSV.replace(",", ";").replace(".", ",")


def each_line(template, text=CSV):
    return "".join(template.format(line, i=i) + "\n" for i, line in enumerate(text.splitlines()))


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="a.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


SPELLINGS = {
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "no final newline": CSV.strip(),
    "tabs": CSV.replace(",", "\t"),
    "comma and tab": CSV.replace(",", ",\t"),
    "aligned": each_line("  {} ", CSV.replace(",", "   ")),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas in quotes": each_line('"{}"', GERMAN.replace(";", '","')),
    "title": "Berea, slice 36; 2024\n\n" + CSV,
    "title over spaces": "Permeability of the rock, layer 36\n" + SPACES,
    "title that starts with a digit": "2D slice\n" + CSV,
    "padded title": "Exported;2024-01-05;;\n;;;\n" + GERMAN,
    "header": "a,b,c,d\n" + CSV,
    "numbered header": "x1 x2 x3 x4\n" + SPACES,
    "separator line": "sep=;\n" + GERMAN,
    "comments": "# 3 4\n% by MATLAB\n" + SPACES + "# end\n",
    "blank lines": "\n" + each_line("{}\n \n"),
    "trailing separators": each_line("{},") + ",,,,\n",
    "empty first column": each_line(";{}", GERMAN),
    "Unicode minus": CSV.replace("-", "−"),
    "Fortran": SPACES.replace("0.001", "1.0D-3").replace("1234.5", "+.12345d+04"),
    "pandas": ",0,1,2,3\n" + each_line("{i},{}"),
    "R": '"","V1","V2","V3","V4"\n' + each_line('"{i}",{}'),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(saved, name):
    assert_array_equal(read_field(saved(SPELLINGS[name])), TABLE)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("title", ["", "Perméabilité (µm²)\n"])
def test_encodings(saved, title, encoding):
    assert_array_equal(read_field(saved(title + CSV, encoding)), TABLE)


@pytest.mark.parametrize("name", ["a.CSV", "a.txt", "a.dat", "a.tsv", "a.asc"])
def test_extensions(saved, name):
    assert_array_equal(read_field(saved(SPACES, name=name)), TABLE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("title\n\n1,2,3\n4,5\n6,7,8\n", "line 4 has 2 values, but line 3 has 3"),
        ("1,2,3\n4,,6\n", "line 2, column 2 is empty"),
        ("1\t\t3\n4\t\t6\n", "line 1, column 2 is empty"),
        (",2,3\n4,5,6\n", "line 1, column 1 is empty"),
        ("n/a,n/a,n/a\n4,5,6\n", "line 1, column 1 has 'n/a'"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9\n", "line 1, column 1 has '#DIV/0!'"),
        ("#N/A,2,3\n4,5,6\n7,8,9\n", "line 1, column 1 has '#N/A'"),
        ("about 1 2 3\n4 5 6\n7 8 9\n", "line 1, column 1 has 'about'.*start it with #"),
        ("2 3\n1 2 3\n4 5 6\n", "line 2 has 3 values, but line 1 has 2"),
        ("1,2\n3,4\nTotal,6\n", "line 3, column 1 has 'Total'"),
        ("1,2\n3,10²\n", "line 2, column 2 has '10²'"),
        ("1,2\n3,1_0\n", "line 2, column 2 has '1_0'"),
        ("1,2\n3,4+1k\n", "line 2, column 2"),
        ("1,2i\n3,(4)\n", "line 2, column 2"),
        ("1;2\n1,234;2,500\n", "line 2 has '1,234', where ',' may mark .*--decimal"),
        ("1;2\n1.234;2.500\n", "line 2 has '1.234', where '.' may mark"),
        ("1,000\t2,000\n1,234\t2,500\n", "line 1 has '1,000', where ',' may mark"),
        ("1,5;2\n3.5;4\n", "line 1 has '1,5' and line 2 has '3.5'"),
        ("1,0,-0,01\n1,0,1,0\n", "line 1 has '01' after a comma"),
        ("only words\n", "no rows of numbers"),
        ("# only a comment\n", "no rows of numbers"),
        ("x,y,s\n" + "".join(f"{i % 3},{i // 3},7\n" for i in range(11)), "lists 11 points"),
    ],
)
def test_faults_are_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_field(saved(text))


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("1,234;2,500", None, [1.234, 2.5]),
        ("1,234;2", ",", [1.234, 2]),
        ("1,234;2,500", ".", [1234, 2500]),
        ("1.234,5;2", ",", [1234.5, 2]),
        ('"1,234.5",2', ".", [1234.5, 2]),
        ("1,5\n2,25", ",", [1.5, 2.25]),
        ("000,085", ".", [0, 85]),
    ],
)
def test_decimal_settles_the_mark(saved, text, decimal, expected):
    assert_array_equal(read_array(saved(text), decimal=decimal), expected)


@pytest.mark.parametrize(("text", "decimal"), [("1,5;2", "."), ("1.5;2", ","), ("0.125;2", ",")])
def test_a_wrong_decimal_is_refused(saved, text, decimal):
    with pytest.raises(InputError, match="line 1, column 1"):
        read_array(saved(text), decimal=decimal)


def test_nan_in_the_first_row_is_a_value_not_a_header(saved):
    assert_array_equal(read_field(saved("NaN,nan\n1,-Inf\n")), [[np.nan] * 2, [1, -np.inf]])


@pytest.mark.parametrize("per_line", [1, 5, 12])
def test_a_list_of_values_takes_a_shape(saved, per_line):
    values = SPACES.split()
    lines = [" ".join(values[i : i + per_line]) for i in range(0, len(values), per_line)]
    path = saved("\n".join(["PERMX", *lines]))
    assert_array_equal(read_field(path, shape=(2, 3, 2)), TABLE.reshape(2, 3, 2))
    with pytest.raises(InputError, match="12 values, but the shape 2 × 7 takes 14"):
        read_field(path, shape=(2, 7))


def test_a_reversed_shape_does_not_scramble_a_table(saved):
    with pytest.raises(InputError, match="table is 3 × 4, not 4 × 3"):
        read_field(saved(CSV), shape=(4, 3))


@pytest.mark.parametrize(
    ("text", "doubt", "shape"),
    [
        ("0,1,2\n1.5,2.0,3.0\n4.0,5.0,6.0\n", "Line 1 .* is skipped", (2, 3)),
        (each_line("{i},{}", CSV * 3), "first column counts up", (9, 5)),
        ("\n".join([CSV] * 3), "--shape 3,3,4", (9, 4)),
    ],
)
def test_doubtful_layouts_warn(saved, text, doubt, shape):
    with pytest.warns(SigncemWarning, match=doubt):
        assert read_field(saved(text)).shape == shape


def random_table(rng):
    """A table's values, and its text in a random dialect."""
    separator = rng.choice([",", ", ", ";", "; ", "\t", " ", "   ", "|"])
    mark = "." if "," in separator else rng.choice(".,")
    form = rng.choice(["{:.2f}", "{:+.5e}", "{:.4E}", "{!r}"])
    height, width = rng.randint(2, 6), rng.randint(3, 6)
    cells = [[form.format(rng.uniform(-99, 99)) for _ in range(width)] for _ in range(height)]
    quote, tail = rng.choice(["", "", '"']), rng.choice(["", separator])
    end = rng.choice(["\n", "\r\n", "\r", "\n\n"])
    lines = [separator.join(quote + c.replace(".", mark) + quote for c in row) for row in cells]
    body = (tail + end).join(lines).replace("E", rng.choice("ED")).replace("-", rng.choice("-−"))
    title = rng.choice(["", "Sample A, dry; µm\n", "# 1 2 3\n", separator.join("abcdef") + end])
    return np.array(cells, float), title + body


def test_fuzzed_dialects_give_the_table(saved):
    rng = random.Random(1)
    for _ in range(500):
        values, text = random_table(rng)
        path = saved(text, rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        assert_array_equal(read_field(path), values, err_msg=text, strict=True)


@pytest.mark.slow
def test_fuzzed_damage_is_named_or_confined_to_one_value(saved):
    rng, refused = random.Random(2), 0
    for _ in range(1500):
        values, text = random_table(rng)
        place = rng.choice([i for i, character in enumerate(text) if character.isdigit()])
        junk = rng.choice([*"x?_;,.|\t\"'-+e7(é\xa0", "", "\n", "NA"])
        damaged = text[:place] + junk + text[place + 1 :]
        try:
            with warnings.catch_warnings(action="ignore", category=SigncemWarning):
                read = read_field(saved(damaged))
        except InputError as error:
            refused += 1
            assert "line " in str(error), damaged  # noqa: PT017
        else:
            assert read.shape == values.shape, damaged
            assert np.count_nonzero(read != values) <= 1, damaged
    assert 750 < refused < 1500


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "unit",
    [
        *["S/m", "(mD)", "[-]", "(-)", "-", "[1]", "1/s", "(1/m)", "[1/(Ω m)]", "%", "°C", "m^2"],
        *["10^-15 m2", "[10^-3 S/m]", "1e-15 m²", "(1e-15 m2)", "10⁻³ S/m", "W m-1 K-1", "1 / s"],
    ],
)
def test_a_row_of_units_is_skipped(saved, unit, separator):
    for units in ([unit] * 4, ["m", unit, "1", "-"]):
        text = f"a,b,c,d\n{','.join(units)}\n{CSV}".replace(",", separator)
        assert_array_equal(read_field(saved(text)), TABLE)


@pytest.mark.parametrize("row", ["1,1,x,1", "1,-,1,1", "-,2,-,-", "(5),(6),(7),(8)", "NA,NA,NA,NA"])
def test_a_faulty_row_under_a_header_is_no_row_of_units(saved, row):
    with pytest.raises(InputError, match="line 2"):
        read_field(saved(f"a,b,c,d\n{row}\n{CSV}"))
