"""Fluxes by band and wavenumber, their step, and forcings."""

import numpy as np
import pytest
from engine_cases import random_lines
from scipy import integrate

import lblrt
from lblrt import Grid, Scene, Surface, simulate

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")

AIR = lblrt.standard_atmosphere().only("CO")
SCENE = Scene(atmosphere=AIR, layering=15)
GRID = Grid(2140, 2160, 0.001)


def test_bands_of_clear_air_hold_plancks_integral():
    empty = SCENE.replace(atmosphere=AIR.scaled("CO", 0), surface=Surface(temperature_k=300))
    out = simulate(empty, Grid(500, 1500, 0.1), flux_bands=[600, 700.03, 1234.5], continuum=False)
    expected = [np.pi * integrate.quad(lblrt.planck, *edges, (300,))[0] for edges in ((600, 700.03), (700.03, 1234.5))]
    np.testing.assert_allclose(out["band_upward_flux"].isel(boundary=-1), expected, rtol=1e-5)
    np.testing.assert_allclose(out["spectral_outgoing_flux"], np.pi * lblrt.planck(out["wavenumber"], 300), rtol=1e-5)


@pytest.mark.parametrize("cloud", [None, lblrt.Cloud(top_km=4, fraction=0.3)])
def test_bands_and_spectra_add_up_to_the_whole(cloud):
    out = simulate(SCENE.replace(cloud=cloud), GRID, flux_bands=3, continuum=False)
    assert out["band_stop"].values[-2:].tolist() == [2158, 2160]
    for name in ("upward_flux", "downward_flux", "cooling_rate"):
        np.testing.assert_allclose(out[f"band_{name}"].sum("band"), out[name], rtol=1e-6, atol=1e-12)
    assert out["spectral_outgoing_flux"].integrate("wavenumber") == pytest.approx(
        out["upward_flux"].values[-1], rel=1e-5
    )
    assert out["spectral_surface_flux"].integrate("wavenumber") == pytest.approx(
        out["downward_flux"].values[0], rel=1e-5
    )


@pytest.mark.parametrize("bands", [[2150, 2145], [2100, 2150], -1, "wide"])
def test_bad_bands_are_refused(bands):
    with pytest.raises(lblrt.InputError, match="flux_bands"):
        simulate(SCENE, GRID, flux_bands=bands)


def test_a_wide_grid_is_only_sampled_and_says_where_cooling_is_rough():
    options = {"lines": random_lines(3000, 10, 3250, log_intensity=(-22, -17)), "continuum": False, "fluxes": True}
    with pytest.warns(lblrt.ResolutionWarning, match="cooling rates at pressures below 0.99 hPa"):
        out = simulate(SCENE, Grid(10, 3250), **options)
    with pytest.warns(lblrt.ResolutionWarning):
        fine = simulate(SCENE, Grid(10, 3250, 0.004), **options)
    assert out.sizes["wavenumber"] == 162_001
    np.testing.assert_allclose(out["upward_flux"], fine["upward_flux"], atol=0.05)


def test_a_forcing_is_the_growth_of_the_net_downward_flux():
    more = AIR.scaled("CO", 2)
    old, new = (simulate(SCENE.replace(atmosphere=air), GRID, fluxes=True, continuum=False) for air in (AIR, more))
    out = lblrt.forcing(SCENE, more, GRID, flux_bands=10, continuum=False)
    assert out["top_forcing"] > 0
    assert out["top_forcing"] == pytest.approx(old["upward_flux"][-1] - new["upward_flux"][-1])
    assert out["surface_forcing"] == pytest.approx(new["downward_flux"][0] - old["downward_flux"][0])
    np.testing.assert_allclose(out["band_forcing"].sum("band"), out["forcing"], rtol=1e-6)
    assert out["spectral_forcing"].integrate("wavenumber") == pytest.approx(out["top_forcing"].item(), rel=1e-4)


@pytest.mark.parametrize("view", [lblrt.Upward(), lblrt.Upward(at_sun=True), lblrt.Limb(tangent_km=0)])
def test_fluxes_do_not_depend_on_the_view(view):
    ozone = lblrt.to_layers(lblrt.standard_atmosphere().only("O3"), 15)
    scene, grid = Scene(atmosphere=ozone, sun=lblrt.Sun(zenith_deg=30)), Grid(20_000, 25_000, 10)
    from_above, other = (simulate(one, grid, fluxes=True) for one in (scene, scene.replace(view=view)))
    for name in ("upward_flux", "downward_flux", "cooling_rate"):
        np.testing.assert_allclose(other[name], from_above[name], rtol=1e-4, atol=1e-12)
    assert other["transmittance"].max() < 0.9  # the line of sight still loses what is scattered
    assert "Rayleigh scattering is left out" in other.attrs["caveats"]


@pytest.mark.parametrize(
    "changes", [{"layering": [0, 2, 5, 10, 20, 100]}, {"layering": 20, "top_km": 60}, {"view": lblrt.Upward()}]
)
def test_the_same_air_on_other_layers_has_no_forcing(changes):
    scene = SCENE.replace(layering=[0, 1, 2, 5, 10, 100])
    assert not lblrt.forcing(scene, scene.replace(**changes), GRID, continuum=False)["forcing"].any()


def test_a_forcing_compares_fluxes_at_the_same_pressures():
    # Both hold the same air in the same order, so fluxes are the same function of pressure.
    taller = AIR.replace(altitude_km=1.2 * AIR.altitude_km).scaled("CO", 1 / 1.2)
    out = lblrt.forcing(SCENE, taller, GRID, continuum=False)
    assert abs(out["forcing"]).max() < 1e-6


def test_a_forcing_by_a_cloud_in_clear_air_is_the_difference_of_two_black_bodies():
    clear = SCENE.replace(atmosphere=AIR.scaled("CO", 0))
    cloudy = clear.replace(cloud=lblrt.Cloud(top_km=5.3))
    kelvin = np.interp([0, 5.3], AIR.altitude_km, AIR.temperature_k)
    ground, cloud = (np.pi * integrate.quad(lblrt.planck, 2140, 2160, (one,))[0] for one in kelvin)
    for sign, pair in ((1, (clear, cloudy)), (-1, (cloudy, clear))):
        out = lblrt.forcing(*pair, GRID, continuum=False)
        assert out["top_forcing"] == pytest.approx(sign * (ground - cloud), rel=1e-4)
        assert out["surface_forcing"] == pytest.approx(sign * cloud, rel=1e-4)


def test_a_forcing_between_unlike_layers_is_refused():
    one, other = (lblrt.to_layers(AIR, edges) for edges in ([0, 1, 2, 100], [0, 2, 5, 100]))
    with pytest.raises(lblrt.InputError, match="layers at the same pressures"):
        lblrt.forcing(one, other, GRID, continuum=False)
    with pytest.raises(lblrt.InputError, match="3 and 15 layers"):
        lblrt.forcing(one, lblrt.to_layers(AIR, 15), GRID, continuum=False)


def test_greenhouse_gases_by_name_are_amounts_in_dry_air():
    today, old = (lblrt.standard_atmosphere("tropical", greenhouse_gases=time) for time in ("today", "preindustrial"))
    dry = 1 - today.gases["H2O"][0]
    assert [today.gases[gas][0] / dry for gas in ("CO2", "CH4", "CCl2F2")] == pytest.approx(
        [422.8e-6, 1929.9e-9, 484.8e-12]
    )
    assert old.gases["CO2"][0] / dry == pytest.approx(278.4e-6)
    assert not old.gases["CCl2F2"].any()
    with pytest.raises(lblrt.InputError, match="today"):
        lblrt.standard_atmosphere(greenhouse_gases="tody")
