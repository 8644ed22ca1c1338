"""No command replaces a file that it reads, or touches one that the user did not name."""

import gzip
import os
import shlex
import shutil
from pathlib import Path

import pytest

from lblrt_base.tables import read_table
from lblrt_cli.main import main
from spectroscopy.bundle import DATA

TESTS = Path(__file__).parents[1]
GRID = "[grid]\nstart = 2169\nstop = 2169.1\nstep = 0.001\n"
SCENE = '[scene]\natmosphere = { standard = "us_standard", gases = ["CO"] }\n'
SONDE = '[scene]\natmosphere = { file = "sounding.csv", fill = "tropical", extend = "tropical", gases = ["CO"] }\n'
STUDY = '[[vary]]\nfield = "scene.atmosphere"\nset = ["sounding.csv"]\n'


@pytest.fixture
def lblrt(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LBLRT_HOME", str(tmp_path))
    for name in ("sounding.csv", "instruments/filter.csv", "instruments/radiometer.toml", "batches/pixels.csv"):
        shutil.copy(TESTS.parent / "examples" / name, tmp_path)
    shutil.copy(TESTS / "data/catalogue_v2.h5", "catalogue.h5")
    shutil.copy(TESTS / "data/result_v1.nc", "result.nc")
    Path("lines").mkdir()
    Path("lines/CO.par").write_bytes(gzip.decompress((DATA / "lines/CO_2000_2300.par.gz").read_bytes()))
    Path("link.png").symlink_to("sounding.csv")
    os.link("sounding.csv", "twin.csv")

    def run(line, run_file):
        Path("run.toml").write_text(run_file)
        before = contents()
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        changed = {name for name, _ in contents().items() ^ before.items()}
        return stop.value.code, capsys.readouterr().err, changed

    return run


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file() and ".parts" not in str(path)}


@pytest.mark.parametrize(
    ("line", "run_file"),
    [
        ("simulate run.toml -o sounding.csv", SONDE + GRID),
        ("simulate run.toml -o lines/../twin.csv", SONDE + GRID),
        ("simulate run.toml -o out.nc --plot link.png", SONDE + GRID),
        ("simulate run.toml -o lines/CO.par", SCENE + GRID + '[physics]\nlines = "lines"\n'),
        ("simulate run.toml -o catalogue.h5", SCENE + GRID.replace("2169.1", "2169.123")),
        ("simulate run.toml -o radiometer.toml", 'instrument = "radiometer.toml"\n' + SCENE),
        ("simulate run.toml -o filter.csv", 'instrument = "radiometer.toml"\n' + SCENE),
        ("retrieve run.toml -o result.nc --measurements result.nc", 'retriever = "mopitt"\n'),
        ("batch run.toml -i pixels.csv -o sounding.csv", SONDE + GRID),
        ("study run.toml --table sounding.csv --workers 1", SCENE + GRID + STUDY),
        ("level3 result.nc -o result.nc", ""),
        ("compare result.nc --profiles sounding.csv --table sounding.csv", ""),
        ("soi-table run.toml --instrument run.toml", 'kind = "soi"\n'),
    ],
    ids=lambda text: text if "\n" not in text else "",
)
def test_an_output_that_the_run_reads_is_refused(lblrt, line, run_file):
    status, message, changed = lblrt(line, run_file)
    assert (status, changed) == (1, set())
    assert message.count("is an input of this run; give the result another name") == 1, message


@pytest.mark.parametrize("line", ["schema -o a.csv", "soi-table a.CSV", "simulate run.toml -o a.csv.gz"])
def test_a_tables_name_gets_nothing_but_a_table(lblrt, line):
    status, message, changed = lblrt(line, SCENE + GRID)
    assert (status, "is named as a table" in message, changed) == (1, True, set())


def test_a_batch_into_a_table_touches_no_other_file(lblrt):
    Path("scenes.csv").write_text("view_zenith_deg\n0\n30\n")
    for name in ("out.csv", "out.csv.nc", "out.nc"):
        Path(name).write_text("mine")
    status, _, changed = lblrt("batch run.toml -i scenes.csv -o out.csv --workers 1", SCENE + GRID)
    assert (status, changed, read_table("out.csv").numbers("radiance").size) == (0, {"out.csv"}, 2 * 101)
    assert not Path("out.csv.parts").exists()
