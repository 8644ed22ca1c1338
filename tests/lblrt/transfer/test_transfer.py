import json

import numpy as np
import pytest
import scipy.sparse
from engine_cases import NO_LINES, Grey, cell, depth, make_lines, random_lines, simulate, unwarned
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants
from scipy.special import expn

import lblrt
import spectroscopy
from lblrt import Cloud, Grid, Limb, Nadir, Scene, Sun, Surface, Upward, planck

GRID = Grid(2149, 2151, 0.001)
AIR = lblrt.standard_atmosphere("us_standard").only("CO")
FLAT = {"earth_radius_km": 1e9, "refraction": False}


def slab(temperatures):
    """Equal layers between these edge temperatures, each with 1e24 molecules/cm²."""
    edges, heights = np.array(temperatures, float), np.arange(len(temperatures))
    return lblrt.Layers(
        bottom_km=heights[:-1],
        top_km=heights[1:],
        pressure_hpa=np.full(edges.size - 1, 500.0),
        temperature_k=(edges[:-1] + edges[1:]) / 2,
        bottom_temperature_k=edges[:-1],
        top_temperature_k=edges[1:],
        air_column=np.full(edges.size - 1, 1e24),
    )


def grey(scene, layer_depth, grid=GRID, **options):
    return simulate(scene, grid, NO_LINES, continuum=[Grey(layer_depth / 1e24)], **options)


def test_planck_is_scipys_constants_and_brightness_inverts_it():
    per_metre = 2150e2
    quantum = constants.h * constants.c * per_metre / (constants.k * 280)
    expected = 100 * 2 * constants.h * constants.c**2 * per_metre**3 / np.expm1(quantum)
    assert planck(2150, 280) == pytest.approx(expected, rel=1e-8)
    assert lblrt.brightness_temperature(2150, expected) == pytest.approx(280)
    assert lblrt.brightness_temperature(2150, 0.0) == 0


@pytest.mark.parametrize("accuracy", [1e-3, "exact"])
@pytest.mark.parametrize("tau", [1e-7, 1e-3, 0.12, 0.13, 1, 30, 1e4])
def test_one_layer_emits_by_the_documented_formula(tau, accuracy):
    out = grey(Scene(atmosphere=slab([290, 250]), view=Upward()), tau, accuracy=accuracy)
    t, mean, edge = np.exp(-tau), planck(GRID.wavenumber, 270), planck(GRID.wavenumber, 290)
    f = 1 - 2 * (1 / tau - t / (1 - t)) if tau > 1e-4 else tau / 6
    np.testing.assert_allclose(out["radiance"], -np.expm1(-tau) * (mean + (edge - mean) * f), rtol=3e-6)
    np.testing.assert_allclose(out["transmittance"], t, rtol=3e-7 * (10 + tau))


@given(
    temperature=st.floats(150, 1500),
    zenith=st.floats(0, 89),
    start=st.sampled_from([2.0, 700.0, 2140.0, 15000.0]),
    step=st.sampled_from([1e-3, 0.05, 5.0]),
)
def test_an_isothermal_scene_is_a_black_body(temperature, zenith, start, step):
    scene = Scene(atmosphere=slab([temperature] * 4), view=Nadir(zenith_deg=zenith))
    out = grey(scene, 0.3, Grid(start, start + 300 * step, step))
    np.testing.assert_allclose(out["brightness_temperature"], temperature, rtol=1e-6)


@pytest.mark.parametrize("step", [0.001, 0.002, 0.004, 1.0])
def test_the_source_is_right_across_wide_blocks(step):
    grid = Grid(600, 600 + 9000 * step, step)
    out = grey(Scene(atmosphere=slab([150, 150]), surface=Surface(temperature_k=320)), 100, grid)
    np.testing.assert_allclose(out["brightness_temperature"], 150, atol=1e-3)


def test_pitfall_window_without_lines_is_transparent():
    out = simulate(Scene(atmosphere=AIR), GRID, NO_LINES)
    assert (out["transmittance"] == 1).all()
    np.testing.assert_allclose(out["brightness_temperature"], 288.2, rtol=1e-7)


def test_flipping_the_column_swaps_up_and_down():
    temperatures, cold = [300, 260, 280, 220], Surface(temperature_k=60)
    up = grey(Scene(atmosphere=slab(temperatures), view=Upward()), 0.4)
    down = grey(Scene(atmosphere=slab(temperatures[::-1]), surface=cold), 0.4)
    np.testing.assert_allclose(up["radiance"], down["radiance"], rtol=1e-5)


@pytest.mark.parametrize("tau", [1e-4, 0.1, 1.0])
def test_surfaces_reflect_the_sky(tau):
    air, b = slab([260] * 3), planck(GRID.wavenumber, 260)
    emitted = 0.6 * planck(GRID.wavenumber, 200)
    t = np.exp(-2 * tau / np.cos(np.radians(40)))
    for reflection, sky, tolerance in (("specular", 1 - t, 1e-5), ("lambertian", 1 - 2 * expn(3, 2 * tau), 2e-3)):
        surface = Surface(temperature_k=200, emissivity=0.6, reflection=reflection)
        out = grey(Scene(atmosphere=air, surface=surface, view=Nadir(zenith_deg=40), **FLAT), tau)
        np.testing.assert_allclose(out["radiance"], b * (1 - t) + t * (emitted + 0.4 * sky * b), rtol=tolerance)


def test_spectral_emissivity_from_a_file(tmp_path):
    (tmp_path / "sand.csv").write_text("wavenumber,emissivity\n2200,0.7\n2100,0.9\n")
    scene = Scene(atmosphere=AIR, surface=Surface(temperature_k=300, emissivity=tmp_path / "sand.csv"))
    expected = (0.9 - 0.002 * (GRID.wavenumber - 2100)) * planck(GRID.wavenumber, 300)
    np.testing.assert_allclose(simulate(scene, GRID, NO_LINES)["radiance"], expected, rtol=1e-6)
    with pytest.raises(lblrt.InputError, match="surface emissivity: the table covers 2100 to 2200"):
        simulate(scene, Grid(2000, 2150, 1), NO_LINES)


def sunlit(zenith_deg, lines=NO_LINES, **more):
    scene = Scene(atmosphere=AIR, surface=Surface(emissivity=0.7), **more)
    day = simulate(scene.replace(sun=Sun(zenith_deg=zenith_deg)), GRID, lines)
    return (day["radiance"] - simulate(scene, GRID, lines)["radiance"]).values


def test_pitfall_transparent_air_reflects_the_sun():
    irradiance = spectroscopy.solar_spectrum().irradiance(GRID.wavenumber)
    np.testing.assert_allclose(sunlit(60), 0.15 * irradiance / np.pi, rtol=1e-6)


@pytest.mark.parametrize("zenith_deg", [90, 91, 180])
def test_there_is_no_sunlight_at_night(zenith_deg):
    assert not sunlit(zenith_deg).any()


def test_reflected_sunlight_crosses_the_air_twice_even_from_a_low_sun():
    lines = make_lines(intensity=3e-21)
    toward_sun = Upward(zenith_deg=88, astronomical=True)
    down, up = (
        simulate(Scene(atmosphere=AIR, view=view), GRID, lines)["transmittance"] for view in (toward_sun, Nadir())
    )
    np.testing.assert_allclose(sunlit(88, lines), sunlit(88) * down * up, rtol=2e-3)
    assert down.min() < 0.5


@pytest.mark.parametrize("view", [Upward(zenith_deg=70, at_sun=True), Limb(tangent_km=15, at_sun=True)])
def test_looking_at_the_sun(view):
    scene = Scene(atmosphere=AIR, view=view)
    out, sky = (
        simulate(scene, GRID, make_lines()),
        simulate(scene.replace(view=view.replace(at_sun=False)), GRID, make_lines()),
    )
    disc = spectroscopy.solar_spectrum().irradiance(GRID.wavenumber) / 6.794e-5
    np.testing.assert_allclose(out["radiance"], sky["radiance"] + disc * out["transmittance"], rtol=1e-4)


def test_a_cloud_is_a_raised_surface_and_its_fraction_mixes_radiances():
    lines, sun = make_lines(), Sun(zenith_deg=30)
    clear = Scene(atmosphere=AIR, sun=sun, surface=Surface(emissivity=0.9))
    overcast = simulate(clear.replace(cloud=Cloud(top_km=4, emissivity=0.8)), GRID, lines)["radiance"]
    raised = clear.replace(atmosphere=AIR.above(altitude_km=4), surface=Surface(emissivity=0.8))
    np.testing.assert_allclose(overcast, simulate(raised, GRID, lines)["radiance"], rtol=3e-4)
    broken = simulate(clear.replace(cloud=Cloud(top_hpa=616.6, emissivity=0.8, fraction=0.25)), GRID, lines)["radiance"]
    np.testing.assert_allclose(broken, 0.25 * overcast + 0.75 * simulate(clear, GRID, lines)["radiance"], rtol=3e-4)


def test_a_cloud_hides_the_sun_and_shines_on_what_is_below():
    below = Scene(atmosphere=AIR, cloud=Cloud(top_km=5), sun=Sun(zenith_deg=0))
    base = planck(GRID.wavenumber, 255.7)
    for view in (Upward(at_sun=True), Limb(tangent_km=3)):
        np.testing.assert_allclose(simulate(below.replace(view=view), GRID, NO_LINES)["radiance"], base, rtol=1e-5)
    mirror = below.replace(view=Nadir(observer_km=2), surface=Surface(emissivity=0))
    np.testing.assert_allclose(simulate(mirror, GRID, NO_LINES)["radiance"], base, rtol=1e-5)


def test_a_laboratory_path_goes_through_the_same_call():
    air, lines = cell(), make_lines()
    out = simulate(Scene(atmosphere=air, surface=Surface(temperature_k=1000)), GRID, lines)
    t = np.exp(-depth(air, GRID, lines)[0])
    np.testing.assert_allclose(out["transmittance"], t, rtol=1e-5)
    expected = planck(GRID.wavenumber, 1000) * t + planck(GRID.wavenumber, 296) * (1 - t)
    np.testing.assert_allclose(out["radiance"], expected, rtol=1e-5)


def test_weighting_functions_and_contributions_add_up():
    out = simulate(Scene(atmosphere=AIR, view=Nadir(zenith_deg=30)), GRID, make_lines(), weighting_functions=True)
    lost = (out["weighting_function"] * (out["top_km"] - out["bottom_km"])).sum("layer")
    np.testing.assert_allclose(lost, 1 - out["transmittance"], rtol=1e-5)
    ground = out["transmittance"] * planck(GRID.wavenumber, 288.2)
    np.testing.assert_allclose(out["contribution"].sum("layer") + ground, out["radiance"], rtol=1e-5)


@pytest.mark.parametrize("tau", [1e-3, 0.05, 1.0])
def test_grey_fluxes_and_cooling_match_their_closed_forms(tau):
    grid = Grid(1, 4001, 2.0)
    scene = Scene(atmosphere=slab([250] * 11), surface=Surface(temperature_k=290))
    out = grey(scene, tau, grid, fluxes=True)
    air, ground, below = constants.sigma * 250**4, constants.sigma * 290**4, tau * np.arange(11)
    up, down = air + (ground - air) * 2 * expn(3, below), air * (1 - 2 * expn(3, below[::-1]))
    space = np.pi * np.trapezoid(planck(grid.wavenumber, 2.725), grid.wavenumber)
    down += space * 2 * expn(3, below[::-1])
    np.testing.assert_allclose(out["upward_flux"], up, rtol=1e-4)
    np.testing.assert_allclose(out["downward_flux"], down, rtol=3e-4)
    cooling = np.diff(up - down) / (1005 * 1e28 * 0.028964 / constants.N_A) * 86400
    np.testing.assert_allclose(out["cooling_rate"], cooling, atol=2e-3 * abs(cooling).max())


def test_radiative_equilibrium_neither_cools_nor_warms():
    """Where the source is linear in optical depth, the net flux deep inside is (4π/3) dB/dτ at every height."""
    temperatures = 300 * np.linspace(1, 0.5, 201) ** 0.25
    out = grey(Scene(atmosphere=slab(temperatures)), 0.2, Grid(1, 4001, 4.0), fluxes=True)
    net = (out["upward_flux"] - out["downward_flux"])[60:140]
    np.testing.assert_allclose(net, 4 / 3 * constants.sigma * 300**4 * 0.5 / 40, rtol=1e-3)


def test_fluxes_count_sunlight_and_clouds():
    scene = Scene(atmosphere=slab([100] * 5), surface=Surface(emissivity=0.7), sun=Sun(zenith_deg=60), **FLAT)
    grid = Grid(9000, 9100, 1.0)
    beam = 0.5 * np.trapezoid(spectroscopy.solar_spectrum().irradiance(grid.wavenumber), grid.wavenumber)
    clear = grey(scene, 0.1, grid, fluxes=True)
    np.testing.assert_allclose(clear["downward_flux"], beam * np.exp(-0.2 * np.arange(5))[::-1], rtol=1e-5)
    np.testing.assert_allclose(
        clear["upward_flux"], 0.3 * beam * np.exp(-0.8) * 2 * expn(3, 0.1 * np.arange(5)), rtol=1e-4
    )
    cloudy = grey(scene.replace(cloud=Cloud(top_km=2, fraction=0.4)), 0.1, grid, fluxes=True)
    np.testing.assert_allclose(cloudy["downward_flux"], clear["downward_flux"] * [0.6, 0.6, 1, 1, 1], rtol=1e-5)


@pytest.mark.parametrize("sparse", [False, True])
def test_weights_inside_the_loop_equal_weights_after_it(sparse):
    grid, lines = Grid(2140, 2160, 0.001), random_lines(50, 2135, 2165)
    weights = np.random.default_rng(1).normal(size=(4, grid.size)) * grid.spacing
    weights[1, :9000], weights[2, 77:], weights[3] = 0, 0, 0
    scene = Scene(atmosphere=AIR, view=Nadir(zenith_deg=[0, 50]), cloud=Cloud(top_km=2, fraction=0.5))
    options = {"jacobians": ["CO", "temperature", "emissivity"], "weighting_functions": True, "continuum": False}
    full = simulate(scene, grid, lines, **options)
    with unwarned():
        sums = lblrt.integrate(
            scene, grid, scipy.sparse.csr_array(weights) if sparse else weights, lines=lines, **options
        )
    for name in (
        "signal",
        "transmittance",
        "jacobian_CO",
        "jacobian_temperature",
        "jacobian_emissivity",
        "contribution",
    ):
        expected = full["radiance" if name == "signal" else name].values @ weights.T
        np.testing.assert_allclose(sums[name], expected, atol=1e-9 * abs(expected).max())


def test_tabulated_absorbers_are_interpolated_faithfully():
    air, grid = lblrt.to_layers(lblrt.standard_atmosphere("tropical"), 5), Grid(2300, 2380, 0.01)
    with unwarned():
        found = lblrt.optical_depth(air, grid, lines=NO_LINES)
    direct = sum(one.absorb(air.air, grid.wavenumber).optical_depth for one in spectroscopy.continua(True, 2300, 2380))
    np.testing.assert_allclose(found, direct, rtol=3e-4)


def test_missing_physics_is_warned_of_and_recorded():
    scene = Scene(atmosphere=lblrt.standard_atmosphere("tropical").only("CO", "O3", "HF"))
    with pytest.warns(lblrt.MissingPhysicsWarning, match="O3 .* lblrt lines fetch --start") as caught:
        out = lblrt.simulate(scene, Grid(2110, 2112))
    assert [warning.filename for warning in caught] == [__file__]
    assert json.loads(out.attrs["missing_lines"]) == ["O3", "HF"]
    assert "bundled CO" in out.attrs["data_sources"]
    assert all("units" in out[name].attrs for name in out.data_vars)


def test_progress_counts_every_block():
    calls = []
    simulate(Scene(atmosphere=AIR), Grid(2100, 2150, 0.001), make_lines(), progress=lambda *call: calls.append(call))
    assert len(calls) > 1
    assert calls == [(done, len(calls)) for done in range(1, len(calls) + 1)]
