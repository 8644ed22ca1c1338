"""Clouds on scenes from the engine, and level 3 against sums by hand."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from small_mopitt import AIR, CHANNELS, MOPITT, QUICK, RETRIEVER, SCENE, records

import lblrt
from retrieval.batches import observe_many, retrieve_many
from retrieval.processing import CloudFilter, level3

POLLUTED = SCENE.replace(atmosphere=AIR.scaled("CO", 1.2))


def pixels(channels=CHANNELS, **columns):
    """In a row along the equator, across the date line, 11 km apart unless they are told otherwise."""
    scenes = records(**columns)
    steps = np.arange(scenes.sizes["record"])
    place = records(latitude=0.0, longitude=(179.95 + 0.1 * steps + 180) % 360 - 180)
    return observe_many(MOPITT, place.assign(scenes), scene=POLLUTED, channels=channels, **QUICK)


@pytest.fixture(scope="module")
def broken():
    signals = pixels(cloud_top_km=8.0, cloud_fraction=[0.3, 0.9, 0, 0.8])
    return signals.assign(noise=signals["noise"] / 20)  # the narrow filter passes that much less light


def test_clearing_gives_back_the_clear_signals_and_the_ratio_of_the_covers(broken):
    cleared = CloudFilter().apply(RETRIEVER.replace(scene=POLLUTED), broken, **QUICK)
    assert cleared["sky"].values.tolist() == [1, 2, 0, 2] and cleared["partner"].values.tolist() == [1, -1, -1, -1]
    assert cleared["n_star"][0] == pytest.approx(1 / 3, rel=1e-3)
    np.testing.assert_allclose(cleared["signal"][0], broken["signal"][2], rtol=1e-3)
    np.testing.assert_allclose(cleared["noise"][0], broken["noise"][0] * np.hypot(1, 1 / 3) * 1.5, rtol=1e-3)
    np.testing.assert_array_equal(cleared["signal"][2], broken["signal"][2])
    assert cleared["signal"][1].isnull().all() and broken["signal"].notnull().all()


def test_clearing_mends_the_retrieval_without_knowing_the_co_or_the_exact_surface(broken):
    guess = RETRIEVER.replace(scene=SCENE.replace(surface=SCENE.surface.replace(temperature_k=299.5)))
    result = retrieve_many(guess, CloudFilter().apply(guess, broken, **QUICK), chunk_size=4, **QUICK)
    cleared, _, clear, _ = result["CO_column"].values
    spoilt = guess.retrieve(broken.isel(record=[0]), continuum=False)["CO_column"].item()
    assert abs(cleared / clear - 1) < 0.01 < 0.03 < abs(spoilt / clear - 1)
    alone = guess.retrieve(CloudFilter(reference_km=None).apply(guess, broken, **QUICK), continuum=False)
    assert abs(alone["CO_column"][0] - clear) < abs(spoilt - clear)
    assert result["flag"].values.tolist() == [0, 1, 0, 1] and result["reason"].values[1].startswith("cloudy")


@pytest.mark.parametrize(
    "apart",
    [
        {"longitude": [0, 0.5]},
        {"longitude": [0, np.nan]},
        {"time": np.array(["2021-01-01T00:00", "2021-01-01T01:39"], "datetime64[ns]")},
        {"surface_temperature_k": [300.0, 305]},
    ],
)
def test_a_pixel_of_another_place_orbit_or_surface_clears_nothing(broken, apart):
    pair = broken.isel(record=[0, 1]).assign_coords(records(**apart).data_vars)
    assert CloudFilter().apply(RETRIEVER, pair, **QUICK)["sky"].values.tolist() == [2, 2]


def test_partners_under_different_clouds_disagree_and_a_missing_signal_is_unknown():
    mixed = pixels(cloud_top_km=[12.0, 12, 4, 4], cloud_fraction=[0.3, 0.9, 1, 0])
    mixed["signal"][3] = np.nan
    mixed["noise"][:] = 1e-8
    assert CloudFilter().apply(RETRIEVER, mixed, **QUICK)["sky"].values.tolist() == [2, 2, 2, 3]


@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_sunlight_finds_the_low_cloud_that_the_thermal_signal_misses():
    day = pixels(("5A", "6A"), solar_zenith_deg=40.0, cloud_top_km=0.2, cloud_emissivity=0.9, cloud_fraction=[0, 0.3])
    found = CloudFilter().apply(RETRIEVER, day.assign(surface_albedo=("record", [0.02, 0.02])), **QUICK)
    assert found["sky"].values.tolist() == [0, 2] and (found["thermal_ratio"] > 0.95).all()
    np.testing.assert_allclose(found["solar_ratio"], [1, 0.7 + 0.3 * 0.1 / 0.02], rtol=0.01)


def soundings(value, error, latitude=10.2, longitude=20.7, flag=0, **more):
    columns = {"CO_column": value, "CO_column_error": error, "latitude": latitude, "longitude": longitude}
    return records(**columns, flag=flag, **more)


@given(st.lists(st.tuples(st.floats(1e18, 4e18), st.floats(1e16, 1e18)), min_size=2, max_size=8))
def test_a_cell_is_the_weighted_mean_however_the_soundings_are_split(pairs):
    value, error = np.transpose(pairs)
    whole = soundings(value, error)
    cell = level3([whole.isel(record=[0]), whole.isel(record=slice(1, None))], 30).sel(latitude=15, longitude=15)
    mean = np.average(value, weights=error**-2)
    assert cell["CO_column"] == pytest.approx(mean) and cell["CO_column_count"] == value.size
    assert cell["CO_column_error"] == pytest.approx(np.sum(error**-2) ** -0.5)
    spread = np.average((value - mean) ** 2, weights=error**-2) ** 0.5
    assert cell["CO_column_spread"] == pytest.approx(spread, abs=1e-7 * mean)


def test_poles_the_date_line_and_bad_soundings():
    latitude, longitude = [90, -90, 0, 0, -9999, 0, 0, 0], [180, -180, 359, -1, 0, 0, 0, 0]
    result = soundings([1, 2, 3, 5, 9, 9, np.nan, 9], [1] * 7 + [0], latitude, longitude, [0, 0, 0, 0, 0, 4, 0, 0])
    cells = level3(result, 10)["CO_column"].to_series().dropna()
    assert cells.to_dict() == {(-85, -175): 2, (5, -5): 4, (85, -175): 1}


def test_other_weights_and_periods():
    result = soundings([1.0, 3.0], [0.1, 0.3], solar_zenith_deg=[30, 120])
    choices = [{}, {"weights": "relative"}, {"weights": "equal"}, {"period": "day"}, {"period": "night"}]
    assert [level3(result, 90, **one)["CO_column"].max() for one in choices] == pytest.approx([1.2, 2, 2, 1, 3])


@pytest.mark.parametrize(
    ("result", "keywords", "message"),
    [
        (soundings(1, 1), {"step_deg": 7}, "divides 180"),
        (soundings(1, 1), {"step_deg": 0.001}, "past the limit"),
        (soundings(1, 1), {"variables": "CO_colum"}, "did you mean"),
        (soundings(1, 1), {"period": "day"}, "solar_zenith_deg"),
        (soundings(1, 1, flag=1), {}, "no sounding is good"),
        (soundings(1, 1).drop_vars("latitude"), {}, "needs a latitude"),
        (xr.Dataset(), {}, "no flag"),
    ],
)
def test_level3_names_slips(result, keywords, message):
    with pytest.raises(lblrt.InputError, match=message):
        level3(result, **keywords)
