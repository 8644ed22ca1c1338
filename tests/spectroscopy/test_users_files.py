"""HITRANonline's custom output, and older cross sections."""

from pathlib import Path

import numpy as np
import pytest
from fuzzing import results

from lblrt_base.errors import InputError, LblrtWarning
from spectroscopy import read_cross_sections, read_lines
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
