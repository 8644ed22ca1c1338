"""HITRANonline's custom output, and older cross sections."""

from pathlib import Path

import numpy as np
import pytest
from fuzzing import fortran, results

import lblrt
from lblrt_base.errors import InputError, LblrtWarning
from spectroscopy import canonical_gas, read_cross_sections, read_lines
from spectroscopy.lines import FIELDS

SMALL = Path(__file__).parents[1] / "data" / "users_files"
CUSTOM, OLD = (SMALL / "hitranonline_custom.out").read_text(), (SMALL / "old_header.xsc").read_text()


@pytest.fixture
def saved(tmp_path):
    def save(text, name="a.out"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        CUSTOM,
        CUSTOM.replace(",", " "),
        CUSTOM.replace(",", "\t").replace("\t10\t", "\t#\t"),
        CUSTOM.replace("molec_id,local_iso_id", "global_iso_id").replace("5,1,", "26,"),
    ],
)
def test_custom_output(saved, text):
    lines = read_lines(saved(text))
    assert [getattr(lines, name).item() for name in FIELDS] == [5, 1, 2150, 1e-19, 0.07, 0.08, 100, 0.75, -0.003]


def test_custom_output_with_mixing_or_whole_records(saved, record):
    header, row = CUSTOM.splitlines()
    assert read_lines(saved(f"{header},Y_SDV_air_296\n{row},0.004\n")).y_air[0, 2] == pytest.approx(0.004)
    lines = read_lines(saved(f"par_line,y_air\n{record(2100)},0.004\n{record(2101)},#\n"))
    assert (lines.wavenumber.tolist(), lines.y_air[:, 2]) == ([2100, 2101], pytest.approx([0.004, 0]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CUSTOM.partition("\n")[2], "without the names of its columns"),
        (CUSTOM.replace("n_air", "gpp"), "lacks n_air; add those"),
        (CUSTOM.replace("0.07", "#"), "line 2, column 'gamma_air'"),
    ],
)
def test_custom_output_that_will_not_do(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_lines(saved(text))


def measurement(path):
    (absorber,) = read_cross_sections(path)
    return absorber.gases, absorber._stretches[0].measurements[0]


def test_old_cross_sections(saved, layer):
    air = layer(CF4=1e-9)
    (absorber,) = read_cross_sections(SMALL / "old_header.xsc")
    depth = absorber.absorb(air, np.array([800.0, 819.0])).optical_depth
    np.testing.assert_allclose(depth[0], 1e-27 * air.air_column[0])
    at_pressure = OLD.replace("    0.0000", "  760.0000")
    assert measurement(saved(at_pressure, "F14"))[1].pressure_hpa == 760
    assert measurement(saved(at_pressure.replace("CFC-14", "  TORR"), "F14T"))[1].pressure_hpa == pytest.approx(1013.25)
    with pytest.warns(LblrtWarning, match="read as hPa"):
        read_cross_sections(saved(at_pressure, "a.xsc"))
    header, *rows = OLD.splitlines()
    blocked = header.ljust(100) + "".join(rows) + " 0.000E+00" * 480 + "\n"
    assert measurement(saved(blocked, "F14B"))[1].values.tolist() == [1e-18] * 20


VALUES = [float(f"{value:.3E}") for value in np.linspace(1.111e-20, 9.876e-19, 21)]
AER_HEADER = "      ISOP  800.0000  820.0000        21     278.2    5.7436 9.876E-19  HITRAN        C5H8    air 31"


def aer_rows(form):
    return ["".join(map(form.format, VALUES[first : first + 10])).rstrip() for first in range(0, 21, 10)]


@pytest.mark.parametrize(
    "rows",
    [
        [AER_HEADER, *aer_rows("{:10.3E}"), "\x1a", ""],
        [f"{row}\r" for row in (AER_HEADER, *aer_rows("{:10.3E}"), "\x1a")] + [""],
        [AER_HEADER, *aer_rows("{:<10.3E}")],
        ["ISOP      800.000   820.      21        278.2     5.7436", *aer_rows("{:10.3E}")],
    ],
    ids=["Ctrl-Z", "Ctrl-Z and CRLF", "rows of 99 characters", "a header to the left"],
)
def test_aers_habits_are_read_as_fortran_reads_them(saved, rows):
    gases, found = measurement(saved("\n".join(rows), "ISOPAT1"))
    assert (gases, found.temperature_k, found.pressure_hpa) == (("C5H8",), 278.2, 5.7436)
    assert (found.wavenumber.tolist(), found.values.tolist()) == (list(range(800, 821)), VALUES)


@pytest.mark.parametrize("form", ["{:10.3E}", "{:<10.3E}"])
def test_a_line_that_has_lost_a_digit_is_not_taken_for_one_that_stands_to_the_left(saved, form):
    text = "\n".join([AER_HEADER, *aer_rows(form)])
    for damaged in (text[:-1], text[:-7], text.replace("1.111E", "1.11E")):
        with pytest.raises(InputError, match=r"ISOPAT1, line [24]"):
            read_cross_sections(saved(damaged, "ISOPAT1"))


def test_fuzz_of_rows_that_stand_to_the_left(tmp_path):
    rows = [AER_HEADER, *aer_rows("{:<10.3E}"), "\x1a", ""]
    for content, (absorber,) in results(read_cross_sections, rows, tmp_path / "a.aer"):
        body = [row for row in content.replace("\r", "\n").split("\n") if row.strip(" \t\0\x1a") and row[0] != "#"][1:]
        cells = [row[first : first + 10].strip() for row in body for first in range(0, len(row.rstrip()), 10)]
        values = absorber._stretches[0].measurements[0].values.tolist()
        assert values == [max(fortran(cell), 0) for cell in cells[: len(values)]]


@pytest.mark.parametrize(
    ("headers", "gases"),
    [
        ([("C2H4O2", "Acetic acid"), ("C2H4O2", "Methyl formate")], ["CH3COOH", "HCOOCH3"]),
        ([("C4H10", "n-Butane"), ("C4H10", "Isobutane")], ["C4H10:nbutane", "C4H10:isobutane"]),
        ([("C3H6", "Propylene"), ("C3H6", "Cyclopropane")], ["C3H6", "C3H6:cyclopropane"]),
        ([("C2Cl3F3", "CFC-113a")], ["C2Cl3F3:cfc113a"]),
        ([("C4H10", "n-Butane"), ("C4H10", "N-BUTANE"), ("C4H10", "")], ["C4H10"]),
        ([("CCl2FCH3", ""), ("C2H3Cl2F", "HCFC-141b"), ("CH3CCl2F", "Freon 141b")], ["CH3CCl2F"]),
    ],
)
def test_each_compound_is_one_absorber_with_its_own_values(headers, gases, xsc, write, layer):
    files = []
    for number, (formula, common_name) in enumerate(headers, start=1):
        header, *rows = xsc([number * 1e-20] * 2, kelvin=200 + 10 * number, gas=formula)
        files.append(write(f"{number}.xsc", [f"{header}{common_name:>15}    air 43", *rows]))
    absorbers = read_cross_sections(files)
    assert [absorber.gases for absorber in absorbers] == [(canonical_gas(gas),) for gas in gases]
    for number, (absorber, gas) in enumerate(zip(absorbers, gases, strict=True), start=1):
        depth = absorber.absorb(layer(kelvin=210, column=1e20, **{gas: 1}), np.array([850.0])).optical_depth
        assert depth.item() == pytest.approx(number)


def test_a_profile_can_name_any_compound_that_has_cross_sections(saved):
    text = "altitude_km,pressure_hpa,temperature_k,C3H6:cyclopropane [ppbv],x [ppbv]\n0,1000,280,5,1\n5,540,250,5,1\n"
    air = lblrt.read_atmosphere(saved(text, "air.csv"), columns={"x": "C4F8"})
    assert {gas: values[0] for gas, values in air.gases.items()} == pytest.approx(
        {"C3H6:cyclopropane": 5e-9, "C4F8": 1e-9}, abs=0
    )


def test_aers_file(shared):
    path = shared / "data" / "users_files" / "real" / "CCL4"
    gases, found = measurement(path)
    assert (gases, found.temperature_k, found.pressure_hpa) == (("CCl4",), 296, pytest.approx(0.34 / 760 * 1013.25))
    np.testing.assert_allclose(found.wavenumber, np.linspace(786.001, 805.998, 1826))
    np.testing.assert_allclose(found.values, np.loadtxt(path, skiprows=1).ravel()[:1826])


def test_fuzz(tmp_path):
    header, row = CUSTOM.splitlines()
    for content, lines in results(read_lines, [header, row, row.replace("2150", "2160")], tmp_path / "a.out"):
        assert 0 < len(lines) <= len(content.strip().splitlines())
    for _, (absorber,) in results(read_cross_sections, OLD.splitlines(), tmp_path / "a.xsc"):
        assert np.isfinite(absorber.nodes(0, np.inf)).all()
