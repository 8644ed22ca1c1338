"""``result.lblrt.plot()``. The commands' tests draw the examples through it too."""

import io
import logging
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from small_mopitt import AIR, CHANNELS, MOPITT, RETRIEVER, SCENE

import instruments
import lblrt
import retrieval
from lblrt.figure_choice import figure_of
from lblrt_base.netcdf import write_netcdf
from retrieval.batches import observe_many
from retrieval.processing import level3
from retrieval.soi import SoiRetriever, grid_pixels
from retrieval.validation import Comparison, MeasuredProfile, smooth

DATA = Path(__file__).parents[1] / "data"
GRID = lblrt.Grid(2169, 2169.4, 0.002)
NOON = np.datetime64("2021-09-29T12:00", "ns")
PROFILE = MeasuredProfile(pressure_hpa=(1100, 1), fraction=(1e-7, 1e-7), time=str(NOON), latitude=10, longitude=20)
pytestmark = pytest.mark.filterwarnings("ignore::lblrt.LblrtWarning")


def words(result, **choices):
    """The titles, labels and notes of its figure."""
    figure = result.lblrt.plot(**choices)
    texts = [text for panel in figure.axes for text in (panel.get_title(), panel.get_xlabel(), panel.get_ylabel())]
    return "\n".join([figure.get_suptitle(), *texts, figure.get_supxlabel()])


def reopened(result, folder):
    write_netcdf(result, folder / "result.nc")
    return xr.load_dataset(folder / "result.nc")


@pytest.fixture(scope="module")
def spectrum():
    return lblrt.simulate(SCENE, GRID, jacobians=["CO"], fluxes=True)


@pytest.fixture(scope="module")
def soundings():
    place = {"latitude": ("record", [10.2]), "longitude": ("record", [20.1]), "time": ("record", [NOON])}
    return RETRIEVER.retrieve(RETRIEVER.simulate(SCENE, seed=1).assign_coords(place))


@pytest.fixture(scope="module")
def results(spectrum, soundings):
    """Each with a word that only its own kind of figure has."""
    grating = instruments.load("interferometer", windows=[[2169, 2171]], path_difference_cm=2, reach=2)
    angles = {"solar_zenith_deg": [30, 40], "view_zenith_deg": 0, "azimuth_deg": 0}
    pixels = instruments.load("soi").counts(**angles, reflectivity=0.1, ozone_du=300)
    ozone = SoiRetriever().retrieve(pixels.assign(latitude_deg=41, longitude_deg=-105))
    vary = [retrieval.Vary("scene.surface.temperature_k", add=[-1, 1])]
    kernel = np.array([[1, 0.5], [0, 1], [1, 1]])
    batch = observe_many(MOPITT, [SCENE, SCENE], channels=CHANNELS, workers=1)
    return {
        "simulate": (spectrum, "Cooling rate"),
        "a variable": (spectrum["radiance"], "wavenumber (cm-1)"),
        "a wavenumber": (spectrum.isel(wavenumber=0), "altitude_km"),
        "optical_depth": (lblrt.optical_depth(AIR, GRID), "Optical depth"),
        "integrate": (lblrt.integrate(SCENE, GRID, np.ones((2, GRID.size))), "signal (W m-2 sr-1)"),
        "radiometer": (MOPITT.observe(SCENE, ["CO"], channels=["5D"]), "Signal functions"),
        "apply": (MOPITT.apply(lblrt.simulate(SCENE, lblrt.Grid(2160, 2180, 0.002)), channels=["5D"]), "and cells"),
        "transmittances": (MOPITT.transmittances("5D"), "response"),
        "spectrometer": (grating.observe(SCENE), "Line shape"),
        "line_shape": (grating.line_shape(), "offset"),
        "batch": (batch, "record"),
        "a record of a batch": (batch.isel(record=0), "Signals (●)"),
        "mopitt": (soundings, "Pressure (hPa)"),
        "a record": (soundings.isel(record=0), "MOPITT: χ²"),
        "some variables": (soundings[["CO", "dofs"]], "CO (mol mol-1)"),
        "optimal_estimation": (
            retrieval.optimal_estimation(lambda x: (kernel @ x, kernel), [1, 2, 3], [1, 1, 1], [0, 0], [1, 1]),
            "True element",
        ),
        "a pixel": (ozone.isel(record=0), "1 good records of 1"),
        "grid_pixels": (grid_pixels(ozone), "Latitude (°N)"),
        "study": (retrieval.Study(scene=SCENE, grid=GRID, vary=vary).run(workers=1), "change ("),
        "comparison": (Comparison(distance_km=100).run(soundings, [PROFILE]), "bias and scatter"),
        "smooth": (smooth(soundings, PROFILE), "CO_smoothed"),
        "level3": (level3(soundings, 10), "soundings"),
    }


def test_each_result_gets_its_figure_also_from_a_file(results, tmp_path):
    for name, (result, word) in results.items():
        attrs = dict(result.attrs)
        shown = words(result)
        assert word in shown, name
        assert words(reopened(result, tmp_path)) == shown, name
        assert result.attrs == attrs, name


def test_a_fresh_process_draws_files_and_imports_matplotlib_only_then(soundings, tmp_path):
    write_netcdf(soundings, tmp_path / "co.nc")
    code = """
import importlib, sys
import lblrt, xarray as xr
importlib.reload(lblrt.accessor)
assert not {"instruments", "retrieval", "matplotlib"} & sys.modules.keys()
results = [xr.open_dataset(path) for path in sys.argv[1:]]
import instruments, retrieval, spectroscopy, lblrt_cli.main, lblrt_cli.plots
assert "matplotlib" not in sys.modules
assert all(result.lblrt.plot().axes for result in results)
assert "matplotlib.pyplot" not in sys.modules
"""
    files = [tmp_path / "co.nc", *DATA.glob("*.nc")]
    done = subprocess.run([sys.executable, "-c", code, *files], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_notebook_can_show_it_and_text_stays_text(spectrum):
    result = spectrum[["path_amount"]].rename(path_amount=r"$\bad$").assign_coords(gas=[r"$\worse$"])
    figure = result.assign_attrs(caveats='["$x_$ is absent; add it"]').lblrt.plot(title="$^$")
    assert pickle.loads(pickle.dumps(figure))._repr_png_().startswith(b"\x89PNG")
    assert figure.get_suptitle() == r"\$^\$"
    assert figure.get_supxlabel() == "Simulated data.\nCaveat: \\$x_\\$ is absent."


def test_an_instrument_is_drawn_without_its_file_or_its_lines(tmp_path):
    seen = MOPITT.observe(SCENE, channels=["5D"], weighting_functions=True)
    settings = seen.attrs["instrument_settings"].replace('"curve":null', f'"curve":"{tmp_path.as_posix()}/gone.csv"')
    without_file = words(seen.assign_attrs(instrument_settings=settings))
    without_lines = words(seen, physics=lblrt.Physics(lines=tmp_path / "gone.par"))
    for shown in (without_file, without_lines):
        assert "Weighting functions" in shown and "and cells" not in shown
        assert "The instrument itself is not drawn" in shown
    assert "and cells" in words(seen.assign_attrs(instrument_settings="{}"), instrument=MOPITT)


def test_a_region_of_a_map_stays_in_its_place(soundings):
    maps = level3(soundings, 10).sel(latitude=slice(0, 30), longitude=slice(0, 40))
    figure = maps.lblrt.plot(variable="CO", level=2)
    assert figure.axes[0].axis() == (20, 30, 10, 20)
    assert figure.get_suptitle().startswith("CO, level 2")
    with pytest.raises(lblrt.InputError, match="did you mean 'CO'"):
        maps.lblrt.plot(variable="C0")


def test_a_selection_that_lacks_what_its_figure_shows_gets_the_plain_one(soundings, caplog):
    with caplog.at_level(logging.INFO, "lblrt"):
        figure = soundings.isel(measurement=0).lblrt.plot()
    figure.savefig(io.BytesIO(), dpi=20)
    assert "the first 8 of" in figure.get_suptitle() and "each variable is drawn" in caplog.text


def test_each_result_states_its_own_kind_and_not_that_of_its_source(results):
    stated = {name: result.attrs.get("result_kind") for name, (result, _) in results.items()}
    assert stated["simulate"] == stated["optical_depth"] == "spectrum"
    assert stated["radiometer"] == stated["apply"] == stated["spectrometer"] == stated["batch"] == "observation"
    assert stated["mopitt"] == stated["optimal_estimation"] == "optimal_estimation"
    assert stated["a pixel"] == stated["grid_pixels"] == "soi"
    assert all(stated[name] == name for name in ("study", "comparison", "level3"))
    assert stated["integrate"] == "weighted_sums"
    assert lblrt.run_batch(lambda item: item, [1], workers=1).attrs["result_kind"] == "batch"


def test_a_file_that_states_no_kind_gets_the_same_figure(results):
    for name, (result, _) in results.items():
        if isinstance(result, xr.Dataset):
            older = result.copy()
            older.attrs = {key: value for key, value in result.attrs.items() if key != "result_kind"}
            assert figure_of(older) == figure_of(result) or name == "some variables", name


def test_the_stated_kind_outweighs_what_a_result_looks_like(spectrum, soundings):
    assert figure_of(spectrum.assign_attrs(study="of mine")) == "spectrum"
    assert figure_of(soundings.assign_attrs(result_kind="never_registered")) == "variables"


def test_faults_get_a_clear_message(spectrum):
    for data in (xr.Dataset(), xr.DataArray([1, 2]), xr.Dataset({"radiance": ("wavenumber", [1.0, 2.0])})):
        with pytest.raises(lblrt.InputError, match="not a result of lblrt"):
            data.lblrt.plot()
    with pytest.raises(lblrt.InputError, match="empty"):
        spectrum[["radiance"]].sel(wavenumber=slice(1, 2)).lblrt.plot()
    with pytest.raises(lblrt.InputError, match="did you mean 'title'"):
        spectrum.lblrt.plot(titel="CO")
