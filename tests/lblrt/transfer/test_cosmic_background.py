"""Space shines at 2.725 K, behind every path that ends in it."""

import re

import numpy as np
import pytest
from engine_cases import NO_LINES, Grey, make_lines, simulate

import lblrt
from lblrt import Grid, Limb, Nadir, Scene, Surface, Upward, planck

GRID = Grid("31.4 GHz", "183 GHz", 0.5)
SPACE = planck(GRID.wavenumber, 2.725)
AIR = lblrt.standard_atmosphere().only("CO")
EVEN = AIR.replace(temperature_k=np.full(AIR.altitude_km.size, 250.0))


@pytest.mark.parametrize("view", [Upward(), Upward(zenith_deg=70, observer_km=3), Limb(tangent_km=25)])
def test_the_background_shows_through_the_air(view):
    out = simulate(Scene(atmosphere=EVEN, view=view), GRID, NO_LINES, continuum=[Grey(2e-26)])
    passed = out["transmittance"].values
    np.testing.assert_allclose(out["radiance"], passed * SPACE + (1 - passed) * planck(GRID.wavenumber, 250), rtol=1e-5)


@pytest.mark.parametrize("reflection", ["lambertian", "specular"])
def test_a_mirror_under_clear_air_shows_the_background(reflection):
    scene = Scene(atmosphere=AIR, surface=Surface(temperature_k=300, emissivity=0, reflection=reflection))
    out = simulate(scene, GRID, NO_LINES, jacobians=["emissivity"], fluxes=True)
    np.testing.assert_allclose(out["brightness_temperature"], 2.725, rtol=1e-5)
    np.testing.assert_allclose(out["jacobian_emissivity"], planck(GRID.wavenumber, 300) - SPACE, rtol=1e-5)
    for name in ("spectral_surface_flux", "spectral_outgoing_flux"):
        np.testing.assert_allclose(out[name], np.pi * SPACE, rtol=1e-5)


@pytest.mark.parametrize("view", [Upward(), Nadir()])
def test_jacobians_include_the_background_that_a_gas_hides(view):
    def observed(factor, **options):
        scene = Scene(atmosphere=AIR.scaled("CO", factor), view=view, surface=Surface(emissivity=0), layering=10)
        lines = make_lines(wavenumber=3.0, intensity=1e-21)
        return simulate(scene, GRID, lines, accuracy="exact", **options)

    difference = (observed(1.001)["radiance"] - observed(1 / 1.001)["radiance"]) / (2 * np.log(1.001))
    np.testing.assert_allclose(observed(1, jacobians=["CO"])["jacobian_CO"].sum("level"), difference, rtol=1e-4)


def test_there_is_no_background_behind_a_cell_or_in_the_infrared():
    cell = lblrt.gas_cell(length_cm=10, pressure_hpa=1000, temperature_k=296, gases={"CO": 0})
    for view in (Nadir(), Upward()):
        assert not simulate(Scene(atmosphere=cell, view=view), GRID, NO_LINES)["radiance"].any()
    assert not simulate(Scene(atmosphere=AIR, view=Upward()), Grid(100, 200, 1), NO_LINES)["radiance"].any()


def test_no_caveat_names_a_negative_wavenumber():
    scene = Scene(atmosphere=lblrt.standard_atmosphere().only("H2O"), view=Upward())
    lines = make_lines(molecule=1, wavenumber=0.74)
    caveats = simulate(scene, Grid("31.4 GHz", "31.5 GHz"), lines).attrs["caveats"]
    assert "whose wings reach the window" in caveats
    assert not re.search(r" -\d", caveats)
