import bz2
import gzip
import json
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lblrt_base.errors import InputError, LblrtWarning, LimitError
from lblrt_base.limits import LINES
from spectroscopy import isotopologue_mass, partition_sum, read_lines
from spectroscopy.formats.fortran import parse_numbers


def parse(texts):
    width = max(map(len, texts))
    block = np.frombuffer("".join(text.rjust(width) for text in texts).encode(), dtype=np.uint8)
    return parse_numbers(block.reshape(-1, width).T, str).tolist()


@given(
    st.lists(
        st.builds(format, st.floats(-1e300, 1e300), st.sampled_from([".3E", ".7e", ".16E"]))
        | st.builds(format, st.floats(-1e6, 1e6), st.sampled_from([".2f", ".6f", ".12f"])),
        min_size=1,
    )
)
def test_numbers_are_rounded_as_python_rounds_them(texts):
    assert parse(texts) == [float(text) for text in texts]


def test_every_intensity_of_hitran_is_exact():
    texts = [f"{digits / 1000:.3f}E-{power}" for digits in range(1000, 10000) for power in range(16, 36)]
    assert parse(texts) == [float(text) for text in texts]


def test_pitfall_fortran_numbers(record, write):
    intensities = ["1.000D-19", "2.700-164", "9.018E-024", "3.1e-20"]
    lines = read_lines(write("a.par", [record(2150 + at, intensity=text) for at, text in enumerate(intensities)]))
    assert lines.intensity.tolist() == [1e-19, 2.7e-164, 9.018e-24, 3.1e-20]
    others = ("wavenumber", "gamma_air", "gamma_self", "lower_energy", "n_air", "delta_air", "molecule")
    assert [getattr(lines, name)[0] for name in others] == [2150, 0.07, 0.08, 100, 0.75, -0.003, 5]


def test_pitfall_co2_isotopologues_past_nine(record, write):
    lines = read_lines(write("a.par", [record(molecule="2", isotopologue=code) for code in "90AB"]))
    assert lines.isotopologue.tolist() == [9, 10, 11, 12]
    assert [round(isotopologue_mass(2, number)) for number in lines.isotopologue] == [46, 49, 48, 47]
    assert len({float(partition_sum(2, number, 296)[0]) for number in lines.isotopologue}) == 4


FORMS = {
    "crlf": lambda rows: "\r\n".join([*rows, ""]).encode(),
    "cr": lambda rows: "\r".join(rows).encode(),
    "blank lines": lambda rows: "\n\n  \n".join(["", *rows, ""]).encode(),
    "no final newline": lambda rows: "\n".join(rows).encode(),
    "trimmed": lambda rows: "\n".join(row[:127].rstrip() for row in rows).encode(),
    "padded": lambda rows: "\n".join(row.ljust(170) for row in rows).encode(),
    "100 characters": lambda rows: "\n".join(row[:100] for row in rows).encode(),
    "numbers alone": lambda rows: "\n".join(row[:67] for row in rows).encode(),
    "gzip": lambda rows: gzip.compress("\n".join(rows).encode()),
    "bzip2": lambda rows: bz2.compress("\n".join(rows).encode()),
    "byte-order mark": lambda rows: "\n".join(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: "\n".join(rows).encode("utf-16"),
    "comment": lambda rows: "\n".join(["# from a colleague", *rows]).encode(),
    "descending": lambda rows: "\n".join(rows[::-1]).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_pitfall_every_form_gives_the_same_lines(form, record, write):
    rows = [record(wavenumber) for wavenumber in (999.5, 2150, 12000.25)]
    lines = read_lines(write("other.par", FORMS[form](rows)))
    assert (len(lines), lines.fingerprint) == (3, read_lines(write("plain.par", rows)).fingerprint)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda row: row[:50], "field lower_energy: the record is cut short"),
        (lambda row: row[:66], "field delta_air: the record is cut short"),
        (lambda row: row[:120], "field quantum labels: the record is cut short"),
        (lambda row: row.replace("1.000E-19", "1.0O0E-19"), "field intensity.*not a number"),
        (lambda row: row.replace("1.000E-19", "      nan"), "field intensity.*not a number"),
        (lambda row: row.replace("1.000E-19", "1.00E+999"), "field intensity.*not a number"),
        (lambda row: row.replace(".0700", "     "), "field gamma_air.*not a number"),
        (lambda row: row.replace(".0700", "  700"), "field gamma_air.*no decimal point"),
        (lambda row: row.replace(".0700", "-.070"), "field gamma_air.*negative"),
        (lambda row: "99" + row[2:], "field molecule"),
        (lambda row: " 5?" + row[3:], "field isotopologue"),
        (lambda row: " 59" + row[3:], "field isotopologue"),
        (lambda row: row + row, ".*320 characters"),
    ],
)
def test_pitfall_damage_names_file_line_and_field(damage, message, record, write):
    with pytest.raises(InputError, match=rf"bad\.par, line 3[,:] {message}"):
        read_lines(write("bad.par", [record(2100), "", damage(record()), record(2200)]))


def test_the_line_number_holds_deep_in_a_file(record, write):
    with pytest.raises(InputError, match="line 20001, field n_air"):
        read_lines(write("long.par", [record()] * 20000 + [record(n_air="0.7x")]))


def test_pitfall_unknown_and_estimated_lower_energy(record, write):
    energies = ["-1.0000", "-345.6000", "-2.0000", "0.0000"]
    with pytest.warns(LblrtWarning, match="lower-state energy"):
        lines = read_lines(write("a.par", [record(1 + at, lower_energy=text) for at, text in enumerate(energies)]))
    np.testing.assert_array_equal(lines.lower_energy, [np.nan, 345.6, 2, 0])
    assert "1 lines have an unknown" in lines.notes[0]
    assert "2 lines have an estimated" in lines.notes[1]


@pytest.fixture
def unlabelled(record):
    """Thirty lines, of which three pairs are distinct lines with equal numbers."""
    return [record(wavenumber, labels="") for wavenumber in sorted([*range(2100, 2127), 2100, 2110, 2111])]


def test_pitfall_distinct_lines_with_equal_numbers_all_count(unlabelled, record, write):
    lines = read_lines(write("a.par", unlabelled))
    assert len(lines) == 30
    assert "3 unlabelled lines" in lines.notes[0]
    assert len(read_lines(write("shuffled.par", random.Random(1).sample(unlabelled, 30)))) == 30
    assert len(read_lines(write("doublet.par", [record(labels="R 1e"), record(labels="R 1f")]))) == 2


@pytest.mark.parametrize(
    "files",
    [
        lambda rows: [rows, rows],
        lambda rows: [rows[:20], [row[:100] for row in rows[5:]]],
        lambda rows: [rows + rows],
        lambda rows: [sorted(rows * 3)],
        lambda rows: [rows[:20] + rows[5:]],
    ],
)
def test_pitfall_the_same_lines_given_twice_count_once(files, unlabelled, write):
    with pytest.warns(LblrtWarning, match="given twice"):
        lines = read_lines([write(f"{number}.par", rows) for number, rows in enumerate(files(unlabelled))])
    assert lines.fingerprint == read_lines(write("once.par", unlabelled)).fingerprint
    assert any("given twice" in note for note in lines.notes)


def test_pitfall_a_labelled_record_twice(record, write):
    with pytest.warns(LblrtWarning, match="1 lines are given twice"):
        assert len(read_lines(write("a.par", [record(2100), record(), record()]))) == 2


def test_pitfall_two_editions_of_a_line_are_warned_of(record, write):
    with pytest.warns(LblrtWarning, match="two editions"):
        read_lines([write("a.par", [record()]), write("b.par", [record(2150.0002, intensity="1.020E-19")])])


def test_hapi_table_with_its_own_columns(write, tmp_path):
    formats = {"nu": "%12.6f", "molec_id": "%2d", "local_iso_id": "%2d", "sw": "%10.3E", "elower": "%10.4f"}
    formats |= dict.fromkeys(("gamma_air", "gamma_self", "n_air", "delta_air"), "%7.4f")
    write("own.data", ["".join(formats.values()) % (2300.5, 2, 11, 1e-25, 12, 0.07, 0.09, 0.7, -0.002) + ",0.5"])
    write("own.header", [json.dumps({"order": list(formats), "format": formats, "extra": ["n_self"]})])
    for name in ("own", "own.data", "own.header", ""):
        lines = read_lines(tmp_path / name)
        assert (lines.wavenumber, lines.isotopologue, lines.delta_air) == (2300.5, 11, -0.002)
    write("own.header", [json.dumps({"order": ["nu"], "format": formats})])
    with pytest.raises(InputError, match="lacks molecule"):
        read_lines(tmp_path)
    write("own.header", ["[]"])
    with pytest.raises(InputError, match="not a HAPI header"):
        read_lines(tmp_path)


def test_nothing_to_read(write, tmp_path):
    with pytest.raises(InputError, match="folder holds no"):
        read_lines(tmp_path)
    with pytest.raises(InputError, match="no line files"):
        read_lines([])
    with pytest.raises(InputError, match="no such file"):
        read_lines(tmp_path / "absent.par")
    with pytest.raises(InputError, match="holds no lines"):
        read_lines(write("empty.par", b""))


def test_too_many_lines_are_refused(record, write, monkeypatch):
    monkeypatch.setattr("spectroscopy.formats.par.LINES", LINES._replace(most=2))
    with pytest.raises(LimitError, match="3 lines is past the limit of 2"):
        read_lines(write("a.par", [record(1), record(2), record(3)]))


@pytest.mark.parametrize("name", ["CO_hitemp.par", "CO_hitran2020.par", "N2O.data"])
def test_real_files_match_a_plain_reading(name, shared):
    path = shared / "data/samples" / name
    lines, rows = read_lines(path), sorted(path.read_text().splitlines(), key=lambda row: float(row[3:15]))
    spans = {"isotopologue": (2, 3), "wavenumber": (3, 15), "intensity": (15, 25), "gamma_air": (35, 40)}
    spans |= {"gamma_self": (40, 45), "lower_energy": (45, 55), "n_air": (55, 59), "delta_air": (59, 67)}
    for field, (first, end) in spans.items():
        assert getattr(lines, field).tolist() == [float(row[first:end]) for row in rows]


def test_real_lists_keep_every_line(shared):
    assert len(read_lines(shared / "data/hitran/4.7um")) == 211_675
