import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lblrt.atmosphere.layers import Layers, gas_cell, number_density
from lblrt.atmosphere.levels import Atmosphere
from lblrt.atmosphere.standard import STANDARD_NAMES, standard_atmosphere

TWO_LEVELS = Atmosphere(
    altitude_km=[0, 10], pressure_hpa=[1000, 250], temperature_k=[290, 230], gases={"co": [4e-7, 1e-7], "O3": [0, 2e-7]}
)
CELL = {"length_cm": 1, "pressure_hpa": 1013.25, "temperature_k": 273.15, "gases": {"CO": 1}}


@pytest.mark.parametrize(
    ("name", "surface_k", "water_cm", "ozone_du"),
    # The columns usually quoted for these six.
    [
        ("us_standard", 288.2, 1.42, 344),
        ("tropical", 299.7, 4.12, 282),
        ("midlatitude_summer", 294.2, 2.92, 334),
        ("midlatitude_winter", 272.2, 0.85, 378),
        ("subarctic_summer", 287.2, 2.08, 348),
        ("subarctic_winter", 257.2, 0.42, 376),
    ],
)
def test_standard_atmospheres(name, surface_k, water_cm, ozone_du):
    air = standard_atmosphere(name).at(np.linspace(0, 120, 2401))
    density = number_density(air.pressure_hpa, air.temperature_k)
    water, ozone = (np.trapezoid(air.gases[gas] * density, air.altitude_km * 1e5) for gas in ("H2O", "O3"))
    assert (air.temperature_k[0], len(air.gases)) == (surface_k, 28)
    assert water * 18.015 / 6.022e23 == pytest.approx(water_cm, rel=0.015)
    assert ozone / 2.687e16 == pytest.approx(ozone_du, rel=0.015)


def test_pitfall_misspelt_names():
    assert standard_atmosphere("Mid-latitude Winter") == standard_atmosphere("midlatitude_winter")
    with pytest.raises(ValueError, match="did you mean 'tropical'"):
        standard_atmosphere("tropicl")
    with pytest.raises(ValueError, match="did you mean 'CO'"):
        TWO_LEVELS.scaled("C0", 2)
    with pytest.raises(ValueError, match="has no CH4"):
        TWO_LEVELS.only("CH4")


def test_changing_one_standard_atmosphere_leaves_the_next_alone():
    standard_atmosphere().gases.clear()
    assert standard_atmosphere().gases["CO"][0] == pytest.approx(1.5e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pressure_hpa": [100_000, 25_000]}, "in Pa"),
        ({"altitude_km": [20, 30], "pressure_hpa": [5500, 1200]}, "in Pa"),
        ({"temperature_k": [25, 10]}, "in °C"),
        ({"altitude_km": [0, 10_000]}, "in metres"),
        ({"altitude_km": [0, 500], "pressure_hpa": [1000, 940]}, "in metres"),
        ({"gases": {"CO2": 420}}, "in ppmv"),
        ({"gases": {"CO": 0.15}}, "in ppmv"),
        ({"gases": {"CO": -1e-9}}, "negative"),
        ({"gases": {"CO": 1e-7, "co": 1e-7}}, "twice"),
        ({"gases": {"CO": [1e-7] * 3}}, "3 values"),
        ({"altitude_km": [10, 0]}, "bottom first"),
        ({"pressure_hpa": [250, 1000]}, "must fall"),
        ({"altitude_km": np.arange(20_001), "gases": {}}, "limit of 20,000"),
    ],
)
def test_pitfall_slips_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        TWO_LEVELS.replace(**change)


@pytest.mark.parametrize(
    "change",
    [
        {"altitude_km": [0, 50], "pressure_hpa": [92_100, 1066], "temperature_k": [735, 350], "gases": {"CO2": 0.965}},
        {"pressure_hpa": [6, 2.4], "temperature_k": [210, 190], "gases": {"CO2": 0.95}},
        {"altitude_km": [0, 1], "pressure_hpa": [1013, 1013], "gases": {"CO": 0.1}},
        {"altitude_km": [-0.43, 1000], "pressure_hpa": [1065, 7.5e-11], "temperature_k": [310, 1000]},
    ],
    ids=["Venus", "Mars", "slab", "Dead Sea to exosphere"],
)
def test_unusual_air_passes(change):
    assert TWO_LEVELS.replace(**change).pressure_hpa.tolist() == change["pressure_hpa"]


def test_interpolation_follows_the_conventions():
    air = TWO_LEVELS.at([0, 5, 10])
    assert (air.pressure_hpa[1], air.temperature_k[1]) == pytest.approx((500, 260))
    assert (air.gases["CO"][1] * 1e7, air.gases["O3"][1] * 1e7) == pytest.approx((2, 1))
    assert TWO_LEVELS.above(pressure_hpa=500).altitude_km == pytest.approx([5, 10])
    with pytest.raises(ValueError, match="outside the atmosphere"):
        TWO_LEVELS.at([0, 11])


@given(st.sampled_from(STANDARD_NAMES), st.integers(2, 49))
def test_pitfall_a_cut_atmosphere_is_restored_explicitly_and_on_record(name, levels):
    whole = standard_atmosphere(name)
    restored = whole.at(whole.altitude_km[:levels]).only("H2O").extended(name).filled(name)
    np.testing.assert_allclose(restored.altitude_km, whole.altitude_km, atol=1e-9)
    for gas, fractions in whole.gases.items():
        np.testing.assert_allclose(restored.gases[gas], fractions, rtol=1e-9)
    assert f"km with {name}; CO2 O3" in restored.source


def test_a_gas_without_a_standard_profile_is_held():
    air = TWO_LEVELS.with_gas("SF6", 1e-11).extended("tropical")
    assert air.gases["SF6"][-1] == 1e-11
    assert "SF6 held constant" in air.source


@pytest.mark.parametrize("air", [TWO_LEVELS, gas_cell(**CELL)])
def test_round_trips(air):
    assert type(air)(**air.model_dump()) == air == type(air).model_validate_json(air.model_dump_json())
    assert pickle.loads(pickle.dumps(air)) == air != air.scaled("CO", 0.5)


@pytest.mark.parametrize("atm", [1e-10, 1, 100])
def test_pitfall_a_cell_holds_loschmidts_number_at_any_pressure(atm):
    cell = gas_cell(**CELL | {"pressure_hpa": 1013.25 * atm, "gases": {"CO": 0.1}})
    assert cell.columns["CO"][0] == pytest.approx(2.686780e18 * atm)
    assert cell.air.fractions["CO"][0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"temperature_k": 23}, "in °C"), ({"gases": {"CO2": 420}}, "in ppmv"), ({"gases": {"CO": 1, "N2": 1}}, "add up")],
)
def test_pitfall_cell_slips(change, message):
    with pytest.raises(ValueError, match=message):
        gas_cell(**CELL | change)


def test_layer_slips():
    kelvin = dict.fromkeys(("temperature_k", "bottom_temperature_k", "top_temperature_k"), (285, 278))
    layers = Layers(bottom_km=[0, 1], top_km=[1, 2], pressure_hpa=[955, 845], air_column=[2.4e24, 2.2e24], **kelvin)
    with pytest.raises(ValueError, match="in Pa"):
        layers.replace(pressure_hpa=[95_500, 84_500])
    with pytest.raises(ValueError, match="without gaps"):
        layers.replace(bottom_km=[0, 1.5])
