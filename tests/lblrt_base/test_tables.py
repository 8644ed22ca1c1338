import bz2
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lblrt_base.errors import InputError, LblrtError, LimitError
from lblrt_base.limits import Limit
from lblrt_base.tables import parse_table, read_table, write_table

CLEAN = "pressure_hPa,temperature_K\n1013.25,288.5\n850.5,279.25\n500,-2.5e2\n"
SEMICOLONS = CLEAN.replace(",", ";")
HEADER, BODY = CLEAN.split("\n", 1)
SPACED = BODY.replace(",", "   ")


def table(text):
    return parse_table(text, "t.csv")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("Tromsø\n" + CLEAN).encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        bz2.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN.upper(),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",\n") + ",,\n",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("-", "−"),
        CLEAN.replace("e2", "D+02"),
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace(".", ","),
        SEMICOLONS.replace(".", ",").replace("1013", "1.013"),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("1013.25", '"1,013.25"'),
        "Flight 12, 2024\n,\nLatitude,35.2\n# note\n" + CLEAN,
        "```csv\n" + CLEAN + "```\n",
        "Pressure,Temperature\nhPa,K\n" + BODY,
        HEADER + "\nhPa,K\n" + BODY,
        "pressure [hPa]  temperature (K)\n-----  -----\n" + SPACED,
        "# a title\n# pressure temperature\n# [hPa] [K]\n" + SPACED,
        "# pressure temperature\n# [hPa] [K]\n# from the model\n# second run\n" + SPACED,
        'note,pressure,temperature\n"a\nb",1013.25,288.5\n"c, d",850.5,279.25\n,500,-250\n',
    ],
    ids=lambda content: repr(content[:30]),
)
def test_every_way_of_saving_gives_the_same_numbers(tmp_path, content):
    path = tmp_path / "t.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    read = read_table(path)
    assert read.numbers("pressure", unit="hPa").tolist() == [1013.25, 850.5, 500]
    assert read.numbers("temperature", unit="K").tolist() == [288.5, 279.25, -250]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of data"),
        ("a,b\nabout 1,2\n3,4\n5,6\n", "line 2, column 'a': 'about 1' is not a number"),
        ("a,b\n1,2\n#DIV/0!,4\n5,6\n", "line 3"),
        ("a,b\n1,2\n,4\n5,6\n", "line 3, column 'a': the value is missing"),
        ("a,b\n1,2\ninf,4\n", "line 3"),
        ("a,b\n1_0,2\n3,4\n", "line 2"),
        ("a,b\n10²,2\n3,4\n", "line 2"),
        ("a,b\n1,2\n3\n5,6\n", "line 3: has 1 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "is a comma inside a number"),
        ("a;b\n1,013;2\n3;4\n", "decimal or a thousands mark"),
        ("a;b\n1.013;2,5\n3;4\n", "decimal or a thousands mark"),
        ("n,a\nx,1\ny,2\nTotal,3\n", "'Total' row is not data"),
        ('a,b\n1,"2\n3,4\n', "quote is opened"),
        ("a_km,a_m\n1,2\n", "each give a"),
        ("x,y\n1,2\n", "needs a column named 'a'; its columns are 'x', 'y'"),
        ("a [paces],b\n1,2\n", "'paces' is not known"),
        ("a [K],b\n1,2\n", "cannot be converted to km"),
        ("a_km,b\nm,K\n1,2\n3,4\n", "km or m"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(text, message):
    with pytest.raises(InputError, match=message):
        table(text).numbers("a", unit="km")


def test_positions_serve_only_without_a_header():
    assert table("My measured filter\n1 2\n3 4\n").numbers("wavenumber", 1).tolist() == [2, 4]
    assert table("x,y\n1,2\n").numbers(1).tolist() == [2]
    with pytest.raises(InputError, match="needs a column named 'wavenumber'"):
        table("x,y\n1,2\n").numbers("wavenumber", 0)


def test_a_remark_is_not_taken_for_a_header():
    for remark in ("resolution 0.5 cm-1", "wavelength in nm", "Our measured radiance"):
        assert not table(f"# {remark}\n# second run\n1 2 3\n4 5 6\n").names


def test_a_column_that_is_in_use_is_not_offered_for_another():
    read = table("cold,other\n1,2\n")
    read.numbers("cold")
    with pytest.raises(InputError, match="if it is 'other'"):
        read.numbers("co266")


def test_a_bad_first_row_is_not_taken_for_a_header():
    for first in ("21OO,0.5", "about 2100,0.5", "n/a,0.5"):
        with pytest.raises(InputError, match="line 1"):
            table(f"{first}\n2101,0.6\n2102,0.7\n").numbers(0)


def test_numbers_may_be_names():
    read = table("wavelength_nm,295,243\n300,1,2\n301,3,4\n")
    assert read.numbers("243").tolist() == [2, 4]
    assert "wavelength" in read
    assert read.numbers("wavelength_um", unit="um") == pytest.approx([0.3, 0.301])


def test_missing_cells_on_request():
    assert np.isnan(table("a,b\n,1\nn/a,2\n3,4\n").numbers("a", missing=True)).tolist() == [True, True, False]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-01-31T12:30:00", "2024-01-31 12:30", "2024-01-31T13:30:00+01:00", "2024/01/31 12:30"),
        *("31/01/2024 12:30", "1/31/2024 12:30", "31.01.2024 12:30", "31 Jan 2024 12:30"),
    ],
)
def test_dates(cell):
    assert table(f"time,x\n{cell},1\n").times("time")[0] == np.datetime64("2024-01-31T12:30")


@pytest.mark.parametrize("cell", ["01/02/2024", "45322.5", "2024", "12:30", "31 Jan", "2024-02-30", ""])
def test_dates_are_never_guessed(cell):
    with pytest.raises(InputError, match="line 2"):
        table(f"time,x\n{cell},1\n").times("time")


def test_a_compressed_file_is_limited_by_its_content(tmp_path):
    path = tmp_path / "t.csv.gz"
    path.write_bytes(gzip.compress(b"1,2\n" * 10_000))
    with pytest.raises(LimitError, match="past the limit of 1,000"):
        read_table(path, Limit(1000, "bytes", "split it"))


def test_written_text_is_never_a_formula(tmp_path):
    names = ["=1+1", "@x", "-a", "#1", "a;=b"]
    times = np.array(["2024-01-31T12:30:00.25"] * 5, dtype="datetime64[ns]")
    write_table(tmp_path / "t.csv", {"name": names, "value": np.array([-1, np.nan, 2, 3, 4]), "time": times})
    assert (tmp_path / "t.csv").read_text().splitlines()[1].startswith("'=1+1,-1.0,")
    read = read_table(tmp_path / "t.csv")
    assert read.texts("name") == names
    assert (read.times("time") == times).all()


finite = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(finite, finite), min_size=1, max_size=8), st.sampled_from([",", ";", "\t", " "]))
def test_any_numbers_come_back_exactly(rows, separator):
    read = table("\n".join(separator.join(map(str, row)) for row in [("a", "b"), *rows]))
    assert list(zip(read.numbers("a"), read.numbers("b"), strict=True)) == rows


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'ab12.,;\t "#[]()-e%/\n\n\n', "\xa0", "\r", "\x0c", "hPa", "1.5"]), max_size=30))
def test_fuzz_ends_in_numbers_or_our_error(pieces):
    try:
        read = table("".join(pieces))
        values = read.numbers("a", 0, unit="hPa")
    except LblrtError:
        return
    assert np.isfinite(values).all()
    assert values.size == len(read)
