import runpy
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from instruments.soi import Soi, build
from lblrt_base.figures import save
from lblrt_base.netcdf import read_netcdf
from lblrt_cli.commands import retrieve, soi_table
from retrieval.soi import SoiRetriever
from retrieval.soi.plots import draw

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(command, *arguments):
    app = typer.Typer()
    command.register(app)
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


def test_the_run_file_calibrates_and_retrieves(tmp_path):
    run(retrieve, EXAMPLES / "soi.toml", "-o", tmp_path / "soi.nc")
    result = read_netcdf(tmp_path / "soi.nc")
    assert result.sizes["record"] == 89 and result["rms_percent"].sel(subset="closest") < 5
    labels = [axes.get_ylabel() for axes in draw(result).axes]
    assert labels == ["Total ozone (DU)", "Reflectivity", "K (10⁻³ per count)", "SOI ozone (DU)"]


def test_the_example_redraws_the_papers_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["soi_figures.py", str(tmp_path / "figures.png")])
    runpy.run_path(str(EXAMPLES / "soi_figures.py"))
    assert (tmp_path / "figures.png").stat().st_size > 10_000
    assert "printed ozone against the same readings: 3.78% rms" in capsys.readouterr().out


@pytest.mark.parametrize("solar_zenith_deg", [30, 80])
def test_a_map_of_one_cell_is_drawn_at_its_size_even_if_empty(tmp_path, solar_zenith_deg):
    pixel = Soi().counts(
        solar_zenith_deg=solar_zenith_deg, view_zenith_deg=0, azimuth_deg=0, reflectivity=0.1, ozone_du=300
    )
    figure = draw(SoiRetriever(map_step_deg=2).retrieve(pixel.assign(latitude_deg=41, longitude_deg=-105)))
    save(figure, tmp_path / "map.svg")
    assert figure.axes[0].axis() == (-106, -104, 40, 42)


@pytest.mark.skipif(not find_spec("sasktran2"), reason="needs the extra 'uv'")
def test_the_command_builds_what_is_bundled(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "EXTENT", {axis: (most, 2) for axis, (most, _) in build.EXTENT.items()})
    run(soi_table, tmp_path / "table.nc")
    corner = {
        "solar_zenith_deg": 85,
        "view_zenith_deg": 80,
        "azimuth_deg": 20,
        "reflectivity": 0.3,
        "ozone_du": [0, 700],
    }
    assert Soi(table=tmp_path / "table.nc").albedo(**corner).values == pytest.approx(
        Soi().albedo(**corner).values, 1e-4
    )
