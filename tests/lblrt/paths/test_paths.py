import numpy as np
import pytest
from engine_cases import NO_LINES, make_lines, simulate
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants, integrate, special

import lblrt
from lblrt import Grid, Limb, Nadir, Scene, Upward

GRID = Grid(2149.5, 2150.5, 0.001)
AIR = lblrt.standard_atmosphere("us_standard").only("CO", "H2O")
HEIGHT, RADIUS = 7.0, 6371.0
EXPONENTIAL = lblrt.Atmosphere(
    altitude_km=[0, 100],
    pressure_hpa=[1000, 1000 * np.exp(-100 / HEIGHT)],
    temperature_k=[240, 240],
    gases={"CO": 1e-7},
)
GROUND_DENSITY = 1000e2 / (constants.k * 240) * 1e-6 * 1e5  # molecules/cm² in a km


def path(view, air=AIR, **more):
    return simulate(Scene(atmosphere=air, view=view, **more), GRID, NO_LINES)


def test_default_layers_are_curtis_godson_means():
    layers = lblrt.to_layers(EXPONENTIAL)
    assert (layers.top_km.size, layers.top_km[-1]) == (100, 100)
    bottom, top = np.exp(-layers.bottom_km / HEIGHT), np.exp(-layers.top_km / HEIGHT)
    np.testing.assert_allclose(layers.air_column, GROUND_DENSITY * HEIGHT * (bottom - top), rtol=1e-9)
    np.testing.assert_allclose(layers.pressure_hpa, 500 * (bottom + top), rtol=1e-9)


def test_default_layers_equal_the_reference_layers(shared):
    reference = shared / "data" / "reference"
    ours = lblrt.to_layers(lblrt.read_atmosphere(reference / "levels_us_standard.csv"))
    theirs = lblrt.read_layers(reference / "layers_us_standard.csv")
    for name in ("pressure_hpa", "temperature_k", "top_temperature_k", "air_column"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-4)
    np.testing.assert_allclose(ours.columns["H2O"], theirs.columns["H2O"], rtol=1e-4)


@given(layering=st.one_of(st.integers(1, 300), st.just("levels")))
def test_layering_keeps_the_column(layering):
    air = AIR.at(AIR.altitude_km[AIR.altitude_km <= 100])
    expected = lblrt.to_layers(air).columns["H2O"].sum()
    assert lblrt.to_layers(air, layering).columns["H2O"].sum() == pytest.approx(expected, rel=1e-8)
    assert lblrt.column_weights(air, "H2O", layering).sum() == pytest.approx(expected, rel=1e-8)


def test_a_level_without_gas_is_interpolated_linearly():
    air = lblrt.Atmosphere(
        altitude_km=[0, 1], pressure_hpa=[900, 900], temperature_k=[280, 280], gases={"CO": [2e-7, 0]}
    )
    layers = lblrt.to_layers(air)
    assert layers.columns["CO"].sum() == pytest.approx(1e-7 * layers.air_column.sum())
    assert lblrt.column_weights(air, "CO") == pytest.approx([layers.columns["CO"].sum(), 0])


@pytest.mark.parametrize("tangent_km", [0, 10.3, 30])
def test_straight_limb_amount_is_chapmans(tangent_km):
    radius = RADIUS + tangent_km
    expected = 2 * radius * special.k1e(radius / HEIGHT) * GROUND_DENSITY * np.exp(-tangent_km / HEIGHT)
    out = path(Limb(tangent_km=tangent_km), EXPONENTIAL, refraction=False)
    assert float(out["path_air"]) == pytest.approx(expected, rel=2e-5)
    assert float(out["path_length"]) == pytest.approx(2 * np.sqrt((RADIUS + 100) ** 2 - radius**2), rel=1e-7)


@pytest.mark.parametrize("zenith_deg", [30, 80, 89, 90])
def test_refracted_amounts_match_the_ray_equation(zenith_deg):
    excess = 2.7273e-4 * (1000 / 1013.25) * (288.15 / 240)

    def slopes(_, state):
        height, angle, _ = state
        thin = np.exp(-height / HEIGHT)
        curvature = excess * thin / HEIGHT / (1 + excess * thin) - 1 / (RADIUS + height)
        return np.cos(angle), np.sin(angle) * curvature, GROUND_DENSITY * thin

    def top(_, state):
        return state[0] - 100

    top.terminal = True
    ray = integrate.solve_ivp(
        slopes, (0, 3000), [0, np.radians(zenith_deg), 0], events=top, rtol=1e-9, atol=[1e-9, 1e-12, 1e12]
    )
    assert float(path(Upward(zenith_deg=zenith_deg), EXPONENTIAL)["path_air"]) == pytest.approx(ray.y[2, -1], rel=1e-4)


def test_an_almanac_angle_is_lifted_by_refraction():
    """Sæmundsson's formula gives 5.4 arc minutes at 10° of elevation, at 1010 hPa and 10 °C."""
    almanac, apparent = path(Upward(zenith_deg=80, astronomical=True)), path(Upward(zenith_deg=80 - 5.2 / 60))
    assert float(almanac["path_air"]) == pytest.approx(float(apparent["path_air"]), rel=3e-4)


@pytest.mark.parametrize("air", [AIR, lblrt.to_layers(AIR)], ids=["levels", "layers"])
def test_an_observer_parts_the_column(air):
    below, above, whole = (
        float(path(view, air)["path_amount"].sel(gas="CO"))
        for view in (Nadir(observer_km=7.3), Upward(observer_km=7.3), Nadir(observer_km=700))
    )
    assert 0 < above < below
    assert below + above == pytest.approx(whole, rel=1e-9)


def test_off_nadir_angle_follows_the_curved_earth():
    zenith = np.degrees(np.arcsin(np.sin(np.radians(50)) * (RADIUS + 705) / RADIUS))
    aimed = path(Nadir(off_nadir_deg=50, observer_km=705), refraction=False)
    assert float(aimed["path_air"]) == pytest.approx(
        float(path(Nadir(zenith_deg=zenith), refraction=False)["path_air"])
    )


def test_pitfall_ray_that_misses_the_ground_names_its_tangent_height():
    angle = np.degrees(np.arcsin((RADIUS + 40) / (RADIUS + 705)))
    with pytest.raises(lblrt.InputError, match=r"tangent height is (39\.99|40\.00) km"):
        path(Nadir(off_nadir_deg=angle, observer_km=705))


def test_pitfall_tangent_above_the_top_sees_space():
    out = simulate(
        Scene(atmosphere=AIR, view=Limb(tangent_km=150)), GRID, make_lines(), jacobians=["CO", "temperature"]
    )
    assert not out["radiance"].any()
    assert not out["jacobian_temperature"].any()
    assert (out["transmittance"] == 1).all()


def test_a_tangent_in_air_that_is_left_out_is_warned_of():
    with pytest.warns(lblrt.MissingPhysicsWarning, match="raise top_km"):
        lblrt.simulate(Scene(atmosphere=AIR, view=Limb(tangent_km=105)), GRID)


@pytest.mark.parametrize("top_km", [0.002, 1, 8])
def test_pitfall_short_profiles_run_as_they_are(top_km):
    out = simulate(Scene(atmosphere=AIR.at([0, top_km])), GRID, make_lines(), jacobians=["CO"])
    assert float(out["top_km"][-1]) == top_km
    assert out["jacobian_CO"].shape[0] == 2
    assert 0 < out["transmittance"].min() < 1


def test_a_scan_equals_its_single_views_and_finer_layers():
    scan = simulate(Scene(atmosphere=AIR, view=Limb(tangent_km=np.array([9.0, 21.7, 35.0]))), GRID, make_lines())
    assert scan["radiance"].dims == ("view", "wavenumber")
    for view, tangent in enumerate(scan["tangent_km"].values):
        for layering, tolerance in ((100, 1e-3), (1500, 4e-3)):
            one = simulate(Scene(atmosphere=AIR, view=Limb(tangent_km=tangent), layering=layering), GRID, make_lines())
            np.testing.assert_allclose(scan["transmittance"][view], one["transmittance"], atol=tolerance)


def test_a_ducted_ray_is_refused():
    inversion = lblrt.Atmosphere(altitude_km=[0, 0.1, 5], pressure_hpa=[1000, 987, 520], temperature_k=[240, 280, 250])
    with pytest.raises(lblrt.InputError, match="trapped by refraction"):
        path(Limb(tangent_km=0), inversion)


@pytest.mark.parametrize("view", [lblrt.Upward(), lblrt.Nadir(observer_km=0.2)], ids=["upward", "nadir"])
@pytest.mark.parametrize("spacing_km", [None, 0.005], ids=["few levels", "sounding"])
def test_an_inversion_beside_the_observer_is_resolved(view, spacing_km):
    air = lblrt.Atmosphere(
        altitude_km=[0, 0.03, 0.1, 0.3, 1, 5],
        pressure_hpa=[1000, 996, 987, 962, 880, 520],
        temperature_k=[235, 245, 252, 256, 255, 235],
        gases={"CO": 3e-5},
    )
    scene = lblrt.Scene(atmosphere=air.at(np.arange(0, 5, spacing_km)) if spacing_km else air, view=view)
    ours, fine = (
        simulate(scene.replace(layering=layers), lblrt.Grid(2149, 2151, 0.02), make_lines())["brightness_temperature"]
        for layers in (100, np.arange(0, 4.9951, 0.005))
    )
    np.testing.assert_allclose(ours, fine, atol=0.15)
