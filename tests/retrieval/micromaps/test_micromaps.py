import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lblrt
import retrieval
from lblrt_base.netcdf import read_netcdf, write_netcdf
from lblrt_base.tables import write_table
from retrieval import Flag
from retrieval.micromaps import MicroMapsRetriever
from retrieval.micromaps.plots import draw

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.ResolutionWarning")
EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "micromaps"
AIR = lblrt.standard_atmosphere("midlatitude_summer").only("H2O", "CO2", "N2O")
RETRIEVER = MicroMapsRetriever(instrument={"step": 0.01}, atmosphere=AIR)  # coarse, for speed


def scene(co_ppbv, surface_k, air=AIR, **more):
    surface = lblrt.Surface(temperature_k=surface_k, emissivity=0.98)
    return lblrt.Scene(atmosphere=air.with_gas("CO", np.multiply(co_ppbv, 1e-9)), surface=surface, **more)


def test_counts_made_from_observe_with_a_drifting_gain_are_inverted(tmp_path):
    """These counts do not pass through the retriever's own sweep over temperatures."""

    def counts(instrument, signals):
        kelvin = instrument.temperature_k
        wheel = 5e4 * np.exp(-(kelvin - 270) / 150) * instrument.wheel(signals) + 3 * kelvin
        return {"chopper_k": kelvin} | {
            name.lower(): wheel.sel(position=name).item() for name in ("clear", "cold", "CO266")
        }

    def write(name, rows):
        write_table(tmp_path / name, {key: [row[key] for row in rows] for key in rows[0]})
        return tmp_path / name

    runs = [
        counts(one, one.laboratory(kelvin, external_cell=cell)) | {"blackbody_k": kelvin, "external_cell": int(cell)}
        for one in (RETRIEVER.instrument.replace(temperature_k=wheel) for wheel in (255, 272, 290))
        for kelvin, cell in ((295, False), (295, True))
    ]
    truth, flight = [(61, 301.3, 258.37, 14.6), (143, 288.9, 281.13, 14.75), (260, 294.4, 266.6, 14.9)], []
    for co_ppbv, surface_k, chopper_k, altitude_km in truth:
        one = RETRIEVER.instrument.replace(temperature_k=chopper_k, altitude_km=altitude_km)
        seen = one.observe(scene(co_ppbv, surface_k, view=one.aircraft_view()))
        flight.append(counts(one, seen) | {"Altitude (m)": 1e3 * altitude_km})
    retriever = RETRIEVER.replace(calibration=write("runs.csv", runs))
    result = retriever.retrieve(retriever.read(write("flight.csv", flight)))
    np.testing.assert_allclose(result["co_ppbv"], [row[0] for row in truth], rtol=0.01)
    np.testing.assert_allclose(result["surface_temperature_k"], [row[1] for row in truth], atol=0.05)


def test_the_scatter_matches_the_stated_errors_with_the_cells_emitting():
    retriever = RETRIEVER.replace(emission=True, simulation={"chopper_k": [262.2, 283.7] * 750})
    result = retriever.retrieve(retriever.simulate(scene(120, 293), seed=3))
    assert not result["flag"].any()
    for name, unit, truth in (("co", "ppbv", 120), ("surface_temperature", "k", 293)):
        scores = (result[f"{name}_{unit}"] - truth) / result[f"{name}_error_{unit}"]
        assert np.mean(scores**2) == pytest.approx(1, abs=0.12)


def test_the_kernel_predicts_the_result_for_a_profile():
    truth = scene(110 + 20 * (AIR.altitude_km <= 4), 295)
    result = RETRIEVER.retrieve(RETRIEVER.simulate(truth))
    layers = lblrt.to_layers(truth.atmosphere)
    smoothed = result["averaging_kernel"].values @ (layers.columns["CO"] / layers.air_column * 1e9)
    assert result["co_ppbv"].item() - 110 == pytest.approx(smoothed - 110, rel=0.1)


def test_the_printed_difference_is_right_only_without_stray_light():
    errors = []
    for stray in (0, 0.005):
        retriever = RETRIEVER.replace(difference="printed", simulation={"stray": stray})
        with pytest.warns(lblrt.LblrtWarning):
            errors.append(abs(retriever.retrieve(retriever.simulate(scene(120, 293)))["co_ppbv"].item() / 120 - 1))
    assert errors[0] < 0.005 < 0.05 < errors[1]


def test_bad_records_are_flagged_and_the_rest_go_on(tmp_path):
    good = RETRIEVER.simulate(scene(120, 293))
    cases = [
        (good, 0, ""),
        (good.assign(clear=good["clear"] * np.nan), Flag.BAD_INPUT, "clear is missing"),
        (good.assign(chopper_k=good["chopper_k"] - 273.15), Flag.OUT_OF_RANGE, "outside the calibration"),
        (good.assign(altitude_km=good["altitude_km"] * 1e3), Flag.OUT_OF_RANGE, "altitude_km is outside"),
        (good.assign(roll_deg=good["roll_deg"] - 20), Flag.OUT_OF_RANGE, "rolling"),
        (good.assign(cold=good["clear"]), Flag.OUT_OF_RANGE, "no solution"),
        (RETRIEVER.simulate(scene(120, 293, cloud=lblrt.Cloud(top_km=6, fraction=0.4))), Flag.POOR_FIT, "cloud"),
        (RETRIEVER.simulate(scene(120, 293, AIR.replace(temperature_k=AIR.temperature_k - 4))), Flag.POOR_FIT, "N2O"),
    ]
    result = RETRIEVER.retrieve(xr.concat([case[0] for case in cases], "record", data_vars="all"))
    for (_, flag, words), found, reason in zip(cases, result["flag"], result["reason"].values, strict=True):
        assert (found, words in reason) == (flag, True), reason
    assert result["co_ppbv"][0] == pytest.approx(120, rel=0.005)
    write_netcdf(result, tmp_path / "out.nc")
    assert "0 good of 3" in draw(read_netcdf(tmp_path / "out.nc").isel(record=[1, 2, 3])).get_suptitle()
    with pytest.warns(lblrt.MissingPhysicsWarning, match="has no CO2, N2O"):
        result = RETRIEVER.replace(atmosphere=AIR.only("H2O")).retrieve(cases[1][0])
    assert result.attrs["summary"] == "no record is good"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [(",1,", ",0,", "with and without the external cell"), ("265.0,", "-8.15,", r"line 8: chopper_k .* give kelvin")],
)
def test_pitfall_an_unusable_calibration_is_named(tmp_path, old, new, message):
    flight = RETRIEVER.read(EXAMPLE / "flight.csv")
    (tmp_path / "runs.csv").write_text((EXAMPLE / "calibration.csv").read_text().replace(old, new))
    with pytest.raises(lblrt.InputError, match=message):
        RETRIEVER.replace(calibration=tmp_path / "runs.csv").retrieve(flight)
    with pytest.raises(lblrt.InputError, match="need a calibration"):
        RETRIEVER.retrieve(flight)


@pytest.mark.parametrize("method", ["maps", "micromaps"])
def test_settings_round_trip(method):
    retriever = retrieval.load({"method": method, "instrument": {"filter": {"shift": 0.5}}})
    assert retrieval.load(retriever.model_dump(mode="json")) == retriever == pickle.loads(pickle.dumps(retriever))
    assert "instrument" in retriever.model_json_schema()["properties"]


def test_netcdf_counts_are_read_in_the_units_that_they_name(tmp_path):
    counts = RETRIEVER.simulate(scene(120, 295)).isel(record=[0, 0])
    counts["altitude_km"] = (1e3 * counts["altitude_km"]).assign_attrs(units="m")
    counts["chopper_k"] = (counts["chopper_k"] - 273.15).assign_attrs(units="degC")
    counts["roll_deg"] = "record", [0, 0.5], {"units": "radian"}
    write_netcdf(counts, tmp_path / "flight.nc")
    result = RETRIEVER.retrieve(RETRIEVER.read(tmp_path / "flight.nc"))
    assert result["co_ppbv"][0] == pytest.approx(120, rel=0.01)
    assert result["reason"].values.tolist() == ["", "the aircraft is rolling"]
    with pytest.raises(lblrt.InputError, match=r"clear holds .*; give numbers"):
        RETRIEVER.retrieve(counts.isel(record=0).assign(clear="many"))


def test_an_altitude_under_another_heading_is_used_or_warned_of(tmp_path):
    (flight := tmp_path / "flight.csv").write_text("chopper_k,clear,cold,co266,height (m)\n280,3,1,2,8000\n")
    assert RETRIEVER.read(flight)["altitude_km"].item() == pytest.approx(8)
    flight.write_text("chopper_k,clear,cold,co266,gps_alt\n280,3,1,2,8\n")
    with pytest.warns(lblrt.LblrtWarning, match="gps_alt is not used"):
        RETRIEVER.read(flight)
