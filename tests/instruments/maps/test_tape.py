import gzip
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instruments.maps import read_tape, write_tape
from instruments.maps.tape import COLUMNS
from lblrt import InputError

EXCERPT = Path(__file__).resolve().parents[3] / "examples" / "maps" / "tape1_excerpt.txt"
TEXT = EXCERPT.read_text()
LINES = TEXT.splitlines()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tape") / "tape.txt"


def numbers(tape):
    return tape[list(COLUMNS)].to_dataarray().values.T


def test_the_first_record_is_what_the_catalogue_prints():
    tape = read_tape(EXCERPT)
    first = tape.isel(record=0)
    assert first["time"] == np.datetime64("1981-11-14T00:58:56")  # the catalogue's 318:00:58:56
    assert [first[name].item() for name in ("TER", "LAT", "V", "N", "CO1")] == [
        -5200,
        -37.46,
        -4.56,
        9.346e-6,
        7.905e-8,
    ]
    assert [first[name].item() for name in ("terrain", "mode", "status")] == ["ocean", "scene", "cloud contaminated"]
    assert tape["status"][-1] == "V saturated"
    assert np.isnan(tape["CO1"][1:]).all()
    assert read_tape(EXCERPT, year=1984)["time"][0] == np.datetime64("1984-11-13T00:58:56")


def test_the_excerpt_is_written_back_byte_for_byte(path):
    write_tape(read_tape(EXCERPT), path)
    assert path.read_text().splitlines() == LINES


@pytest.mark.parametrize(
    "content",
    [
        "".join(LINES).encode(),
        TEXT.replace("\n", "  \r\n\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        gzip.compress(TEXT.encode()),
        "\n".join("\t".join(line.split()) for line in LINES).encode(),
        TEXT.replace("E", "D").encode(),
    ],
    ids=["no line ends", "windows", "utf-16", "gzip", "tabs", "D exponents"],
)
def test_pitfall_other_savings_give_the_same_records(path, content):
    path.write_bytes(content)
    np.testing.assert_array_equal(numbers(read_tape(path)), numbers(read_tape(EXCERPT)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (LINES[1][:197], "line 2: has 197 characters"),
        (LINES[1].replace("283.57", "28x.57"), "line 2: TBB2 is '28x.57'"),
        (LINES[1].replace("283.57", "   nan"), "line 2: TBB2 is 'nan'"),
        (LINES[1].replace("    9 58", "  9.5 58"), "line 2: LW is '9.5', not a whole"),
    ],
)
def test_pitfall_a_damaged_record_is_named_and_can_be_passed_over(path, line, message):
    path.write_text("\n".join([LINES[0], line, LINES[2]]))
    with pytest.raises(InputError, match=f"tape.txt, {message}"):
        read_tape(path)
    tape = read_tape(path, strict=False)
    assert message in tape["damage"][1].item()
    assert np.isnan(numbers(tape)[1]).all()
    np.testing.assert_array_equal(numbers(tape)[::2], numbers(read_tape(EXCERPT))[:3:2])


@pytest.mark.parametrize("text", ["", "a,b\n1,2\n"])
def test_another_kind_of_file_is_refused(path, text):
    path.write_text(text)
    with pytest.raises(InputError, match="holds no MAPS record"):
        read_tape(path, strict=False)


@pytest.mark.parametrize("values", [{"V": 12345.0}, {"N": np.inf}, {"N": 1e-200}, {"CDST": 1.5}])
def test_a_value_that_does_not_fit_leaves_the_old_file(path, values):
    path.write_text("old")
    with pytest.raises(InputError, match=r"record 1 .* does not fit"):
        write_tape(values, path)
    assert path.read_text() == "old"


def values_of(column):
    """All that the field can hold, so that neighbours may touch."""
    if column.kind == "E":
        held = st.builds("{}e{}".format, st.integers(-9999, 9999), st.integers(-30, 5)).map(float)
    else:
        digits = column.width - (column.kind == "F")
        held = st.integers(1 - 10 ** (digits - 1), 10**digits - 1).map(lambda n: float(f"{n}e-{column.decimals}"))
    return held.filter(lambda value: value != -999) | st.just(np.nan)


@given(st.lists(st.tuples(*map(values_of, COLUMNS.values())), min_size=1, max_size=3))
def test_any_records_come_back(path, records):
    write_tape(dict(zip(COLUMNS, np.transpose(records), strict=True)), path)
    assert {len(line) for line in path.read_text().splitlines()} == {200}
    np.testing.assert_array_equal(numbers(read_tape(path)), records)


@settings(max_examples=100)
@given(st.integers(0, 199), st.integers(0, 30), st.text("0123456789 .-+E*x\té", max_size=12))
def test_fuzzed_damage_stays_within_its_record(path, start, cut, insert):
    path.write_text("\n".join([LINES[0], LINES[1][:start] + insert + LINES[1][start + cut :], LINES[2]]), "utf-8")
    read = numbers(read_tape(path, strict=False))
    assert not np.isinf(read).any()
    np.testing.assert_array_equal(read[[0, -1]], numbers(read_tape(EXCERPT))[[0, 2]])
