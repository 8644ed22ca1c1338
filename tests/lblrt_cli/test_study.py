"""``lblrt study``, its run files and its plots."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from lblrt_cli.commands.study import run_file_schema
from lblrt_cli.main import main
from retrieval.studies.plots import draw

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
RUN = """
grid = { start = 2146, stop = 2147 }
scene = { atmosphere = { standard = "us_standard", gases = ["CO"] }, layering = 8 }
[[vary]]
"""


@pytest.fixture
def study(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["study", *arguments, "--workers", "1"])
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("study*.toml")), ids=lambda path: path.stem)
def test_the_examples_run_as_their_first_line_says(study, example):
    text = example.read_text(encoding="utf-8")
    Path(example.name).write_text(re.sub(r"(samples|count) = \d+", r"\1 = 3", text), encoding="utf-8")
    status, printed = study(*text.splitlines()[0].split()[3:])
    result = xr.load_dataset(f"{example.stem}.nc")
    assert status == 0 and f"{result['flag'].size} of {result['flag'].size} cases are good" in printed
    with Path(f"{example.stem}.csv").open(encoding="utf-8") as file:
        first = next(csv.DictReader(file))
    assert float(first["result"]) == result[first["output"]].values.flat[0]
    assert Path(f"{example.stem}.png").stat().st_size > 10_000 and result.attrs["run_file"].startswith("# lblrt")


@pytest.mark.parametrize("design", ["one_at_a_time", "grid", "monte_carlo"])
def test_files_are_found_beside_the_run_file_and_names_stay_text(study, design):
    Path("runs").mkdir()
    Path("runs/sand.csv").write_text("wavenumber,emissivity\n2100,0.5\n2200,0.5\n", encoding="utf-8")
    vary = "name = '=$\\frac{$'\nfield = 'scene.surface.emissivity'\nset = [0.5, 'sand.csv']"
    Path("runs/run.toml").write_text(f"design = '{design}'\nsamples = 4{RUN}{vary}", encoding="utf-8")
    assert study("runs/run.toml", "-o", "out.nc", "--table", "out.csv")[0] == 0
    result = xr.load_dataset("out.nc")
    np.testing.assert_allclose(result["radiance"][0], result["radiance"][-1], rtol=1e-12)
    assert (result["radiance_change"] < 0).any()
    with Path("out.csv").open(encoding="utf-8") as file:
        assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    draw(result).draw_without_rendering()


def test_a_wrong_name_stops_with_the_right_one(study):
    Path("run.toml").write_text(RUN + "field = 'surface.emisivity'\nset = [0.9]", encoding="utf-8")
    status, printed = study("run.toml", "-o", "out.nc")
    assert status and "run.toml" in printed and "did you mean 'scene.surface.emissivity'" in printed
    assert not Path("out.nc").exists()


def test_the_schema_describes_vary():
    assert {"field", "set", "add", "multiply"} <= run_file_schema()["$defs"]["Vary"]["properties"].keys()
