"""``lblrt simulate`` with an instrument. test_simulate.py runs the examples."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import instruments
import lblrt
from lblrt_cli.main import main

SCENE = '\n[scene]\natmosphere = { standard = "us_standard", gases = ["CO"] }\nlayering = 20\n'


@pytest.fixture
def simulate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, *more):
        Path("run.toml").write_text(text + SCENE, encoding="utf-8")
        with pytest.raises(SystemExit) as stop:
            main(["simulate", "run.toml", "-o", "out.nc", *more])
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_a_run_file_gives_the_signals_that_python_gives(simulate):
    status, printed = simulate('instrument = "mopitt"')
    scene = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("CO"), layering=20)
    expected, result = instruments.load("mopitt").observe(scene), xr.load_dataset("out.nc")
    assert status == 0 and "7D" in printed and "Left out 2A, 2D, 4A" in printed
    np.testing.assert_allclose(result["signal"], expected["signal"], rtol=1e-4)
    assert {"jacobian_CO", "weighting_function", "noise"} <= set(result)


def test_maps_gets_the_signal_functions_of_its_paper(simulate):
    assert simulate('instrument = "maps"', "--plot", "out.png")[0] == 0
    low, high = xr.load_dataset("out.nc")["signal_function"].sel(difference_channel=["DV", "DVP"]).argmax("layer")
    assert low < high


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "either a [grid]"),
        ('instrument = "maps"\ngrid = { start = 1, stop = 2 }', "either a [grid]"),
        ('instrument = "maps"\nfluxes = true', "not fluxes"),
        ('instrument = "soi"', "lblrt retrieve"),
        ('instrument = "mopit"', "did you mean 'mopitt'"),
        ('instrument = "absent.toml"', "absent.toml"),
        ('instrument = { kind = "mopitt", channels = ["4D"] }', "lblrt lines fetch --start 4"),
        ('instrument = { kind = "img", path_difference_cm = -1 }', "instrument.path_difference_cm"),
    ],
)
def test_faults_get_one_clear_message(simulate, text, message):
    status, printed = simulate(text)
    assert status == 1 and message in printed and not Path("out.nc").exists()


def test_a_users_labels_stay_text_in_the_plot():
    radiometer = instruments.Radiometer(filters={r"$\bad$": {"start": 2169, "stop": 2170}})
    scene = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("CO"), view=lblrt.Limb(tangent_km=[10, 20]))
    figure = radiometer.observe(scene, weighting_functions=True).lblrt.plot()
    figure.draw_without_rendering()
    assert figure.axes[1].get_yticklabels()[0].get_text() == r"\$\bad\$"
