"""``lblrt batch``, ``level3`` and ``compare``, on their examples."""

import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from lblrt_base.netcdf import read_netcdf
from lblrt_base.tables import read_table
from lblrt_cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def lblrt(tmp_path, monkeypatch, capsys):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit, match=f"^{status}$"):
            main(shlex.split(line))
        return "".join(capsys.readouterr())

    return run


def test_the_pixels_are_observed_cleared_retrieved_and_mapped(lblrt):
    table = Path("batches/pixels.csv")
    lines = table.read_text().splitlines()
    table.write_text("\n".join(lines[row] for row in (1, 2, 7, 9)))
    for name in ("batch_scenes.toml", "batch_soundings.toml"):
        printed = lblrt(Path(name).read_text().splitlines()[0].removeprefix("# lblrt") + " --workers 1")
    assert "2 of 3 records are good" in printed and "1 flagged: cloudy" in printed
    result = read_netcdf("batch_soundings.nc")
    assert result["sky"].values.tolist() == [0, 1, 2] and "least_ratio" in result.attrs["cloud_filter"]
    np.testing.assert_allclose(result["CO_column"][:2], 1.3 * result["CO_column_prior"][:2], rtol=0.05)
    assert "2 soundings in 1 cells" in lblrt("level3 batch_soundings.nc -o map.nc --plot map.png")
    cell = read_netcdf("map.nc").sel(latitude=10.5, longitude=-24.5)
    assert cell["CO_column"].item() == pytest.approx(result["CO_column"].mean().item(), rel=0.01)
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")
def test_the_campaign_is_compared(lblrt):
    script = Path("campaign.py")
    script.write_text(script.read_text().replace("FLIGHTS = 8", "FLIGHTS = 2"))
    runpy.run_path(str(script))
    printed = lblrt("compare campaign.nc --profiles aircraft.csv -o pairs.nc --plot pairs.png --table bias.csv")
    assert "2 of 2 profiles" in printed and read_netcdf("pairs.nc").sizes["pair"] == 2
    assert np.abs(read_table("bias.csv").numbers("bias_percent")).max() < 10
    assert Path("pairs.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("batch batch_soundings.toml -o out.nc", "batch_scenes.nc: no such file"),
        ("batch batch_scenes.toml -o batches/pixels.csv", "is an input"),
        ("batch batch_scenes.toml -o out.nc -i nadir.toml", "nadir.toml"),
        ("batch batch_scenes.toml -o out.nc --scheduler absent.json", "start the scheduler|needs Dask"),
        ("batch nadir.toml -o out.nc", "--input"),
        ("level3 nadir.toml -o out.nc", "not a netCDF"),
        ("level3 absent.nc", "say where"),
        ("compare absent.nc --profiles batches/pixels.csv", "needs a column named 'CO'"),
        ("compare absent.nc --profiles absent.csv --hours -1", "hours"),
    ],
)
def test_slips_get_one_message(lblrt, line, message):
    printed = lblrt(line, status=1)
    assert any(part in printed for part in message.split("|")) and not Path("out.nc").exists()


def test_a_name_that_ends_in_csv_gives_a_table(lblrt):
    table = Path("batches/pixels.csv")
    table.write_text("\n".join(table.read_text().splitlines()[1:4]))
    for name in ("signals.nc", "signals.csv"):
        lblrt(f"batch batch_scenes.toml -o {name} --workers 1")
    expected = read_netcdf("signals.nc")["signal"].values.ravel()
    np.testing.assert_array_equal(read_table("signals.csv").numbers("signal", unit="W m-2 sr-1"), expected)
    assert not list(Path().glob("signals.csv?*"))

    Path("cell.toml").write_text('wavelength_unit = "nm"\n' + Path("gas_cell.toml").read_text())
    lblrt("simulate cell.toml -o cell.csv --plot cell.png")
    assert read_table("cell.csv").numbers("wavelength", unit="um")[[0, -1]] == pytest.approx([1e4 / 2230, 1e4 / 2050])

    assert "netCDF keeps all" in lblrt("retrieve retrieve_mopitt.toml -o co.csv")
    assert read_table("co.csv").numbers("CO_column", unit="cm-2") == pytest.approx([2.5e18], rel=0.5)
