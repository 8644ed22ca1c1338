"""Flights for a comparison, and files of many profiles for a batch."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fuzzing import results
from remedies import refusal_of

import lblrt
from lblrt import InputError, LblrtWarning
from retrieval.batches import observe_many
from retrieval.validation import read_profiles

FLIGHT = (Path(__file__).parents[1] / "data" / "users_files" / "flight.ict").read_text()
GRID = lblrt.Grid(2168, 2170, 0.002)
SCENE = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("CO"))

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")


@pytest.fixture
def saved(tmp_path):
    def save(text, name="a.ict"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def test_a_flight(saved):
    (profile,) = read_profiles(saved(FLIGHT))
    assert (profile.time, profile.pressure_hpa.tolist()) == (datetime(2020, 7, 1, 17), [950, 600])
    assert (profile.latitude, profile.fraction) == (pytest.approx(40.05, abs=1e-3), pytest.approx([1.2e-7, 9e-8]))


def test_scales_flags_and_the_names_of_instruments(saved):
    text = FLIGHT.replace("1, 1, 1, 1", "1, 1, 1, 0.5").replace("19, 1001", "20, 1001, V02_2016")
    text = text.replace("0\n1\nUTC", "0\n2\nLLOD_FLAG: -8888\nUTC").replace("CO, ppbv", "CO_DACOM, ppbv")
    text = text.replace("PRESSURE, hPa", "PS_1, hPa, Met_StaticPressure_InSitu_None").replace("LATITUDE,", "G_LAT,")
    with pytest.warns(LblrtWarning, match="2 row.*left out, the first at .*line 23"):
        (profile,) = read_profiles(saved(text + "61500, 40, -100, 500, -8888\n61600, 40, -100, -9999, 80\n"))
    assert profile.fraction == pytest.approx([6e-8, 4.5e-8])
    with pytest.raises(InputError, match="in the format 2110"):
        read_profiles(saved(FLIGHT.replace("1001", "2110")))


def test_two_instruments_are_named_and_one_can_be_chosen(saved):
    header, _, rows = FLIGHT.partition("UTC, LATITUDE")
    header = header.replace("19,", "20,").replace("\n4\n1,", "\n5\n1, 1,").replace("-9999\n", "-9999, -9999\n")
    path = saved(
        header.replace("CO, ppbv", "CO_A, ppbv\nCO_B, ppbv") + "UTC, LATITUDE" + rows.replace("0\n", "0, 70\n")
    )
    with pytest.raises(InputError, match="'CO_A' and 'CO_B' each give CO"):
        read_profiles(path)
    assert read_profiles(path, **refusal_of(read_profiles, path))[0].fraction == pytest.approx([1.2e-7, 9e-8])
    assert read_profiles(path, column="CO_B")[0].fraction == pytest.approx([7e-8] * 2)


def test_a_long_flight_is_cut_into_its_climb_and_descent(saved):
    seconds = np.arange(0, 20_000, 10)
    pressure = np.interp(seconds, [0, 1500, 18_000, 20_000], [990, 250, 250, 980])
    rows = "".join(f"{t}, 40, {t / 500 - 120}, {hpa}, {hpa / 8}\n" for t, hpa in zip(seconds, pressure, strict=True))
    with pytest.warns(LblrtWarning, match="belong to no climb or descent"):
        up, down = read_profiles(saved(FLIGHT.partition("61000")[0] + rows))
    assert (up.longitude, down.longitude) == pytest.approx((-118, -82.5), abs=0.5)
    assert (up.pressure_hpa[[0, -1]].tolist(), down.fraction[0]) == ([990, 250], pytest.approx(250e-9 / 8))


def test_fuzz_ends_in_profiles_or_our_error(tmp_path):
    for _, profiles in results(read_profiles, FLIGHT.splitlines(), tmp_path / "a.ict"):
        assert all(0 < profile.fraction.min() < 0.1 for profile in profiles)


def by_hand(co_ppbv, surface_k):
    upper = lblrt.standard_atmosphere().only("CO")
    air = upper.with_gas("CO", co_ppbv * 1e-9)
    return lblrt.simulate(lblrt.Scene(atmosphere=air, surface=lblrt.Surface(temperature_k=surface_k)), GRID)["radiance"]


def test_a_models_file_goes_straight_into_a_batch(tmp_path):
    air, along = SCENE.atmosphere, ("time", "plev", "lat")
    co = np.array([[50.0, 100.0], [150.0, 200.0]])[:, None] * np.ones((air.pressure_hpa.size, 1))
    model = xr.Dataset(
        {
            "ta": (along, 0 * co + air.temperature_k[:, None], {"units": "K"}),
            "co": (along, co, {"units": "ppbv"}),
            "skt": (("time", "lat"), [[280.0, 285], [290, 295]], {"units": "K"}),
        },
        {"plev": ("plev", air.pressure_hpa * 100, {"units": "Pa"}), "lat": [10.0, 20.0]},
    )
    model.to_netcdf(tmp_path / "model.nc", engine="h5netcdf")
    result = observe_many(GRID, tmp_path / "model.nc", scene=SCENE, workers=1)
    assert (result["latitude"].values.tolist(), result["time"].values.tolist()) == ([10, 20, 10, 20], [0, 0, 1, 1])
    np.testing.assert_allclose(result["radiance"][2], by_hand(150, 290), rtol=3e-3)


def test_so_does_a_table_and_a_bad_profile_is_flagged(saved):
    air = SCENE.atmosphere
    rows = [
        f"{name},{km},{hpa},{kelvin if co else 5},{co},{surface}"
        for name, co, surface in (("north", 60, 270), ("bad", 0, 280), ("south", 90, 300))
        for km, hpa, kelvin in zip(air.altitude_km, air.pressure_hpa, air.temperature_k, strict=True)
    ]
    path = saved("\n".join(["site,z,p,T,CO_ppbv,surface_temperature_k", *rows]), "a.csv")
    with pytest.warns(LblrtWarning, match="1 of 3 profiles cannot be read; the first: .*profile 1: .*too cold"):
        result = observe_many(GRID, path, scene=SCENE, workers=1)
    assert (result["site"].values.tolist(), result["flag"].values.tolist()) == (["north", "bad", "south"], [0, 1, 0])
    np.testing.assert_allclose(result["radiance"][2], by_hand(90, 300), rtol=1e-5)
