"""Ranges, slits and results in wavelength, air masses, and CSV."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

import instruments
import lblrt
import retrieval
from instruments import Filter, SlitSpectrometer, Window

AIR = lblrt.standard_atmosphere().only("H2O", "CO")


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(200, 1e6), st.floats(1.001, 3), st.sampled_from([("nm", 1), ("um", 1e3), ("µm", 1e3), ("mm", 1e6)]))
def test_wavelengths_in_either_order(short_nm, ratio, unit):
    ends = [f"{nm / unit[1]!r} {unit[0]}" for nm in (short_nm, short_nm * ratio)]
    for grid in (lblrt.Grid(*ends), lblrt.Grid(*ends[::-1])):
        assert (grid.start, grid.stop) == pytest.approx((1e7 / short_nm / ratio, 1e7 / short_nm), rel=1e-12)


def test_frequencies_and_steps():
    assert lblrt.Grid("60 GHz", "2.5 cm-1").start == pytest.approx(60e9 / constants.c / 100)
    assert lblrt.Grid("2e3", "2.1e3").stop == 2100
    steps = np.diff(1e7 / lblrt.Grid("2300 nm", "2400nm", "0.01 nm").wavenumber)
    assert abs(steps).max() == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lblrt.Grid(4.5, "4.8 um"), "give each end its unit"),
        (lambda: lblrt.Grid("4.5 kg", "4.8 um"), "no unit of the spectrum"),
        (lambda: lblrt.Grid("0 um", "4.8 um"), "above zero"),
        (lambda: lblrt.Grid(4.5, 4.8, unit="um"), "its own unit"),
        (lambda: Filter(centre=2166, width="100 nm"), "needs a longer centre"),
        (lambda: Window(start=2100, stop=2200, points=[2150, 2160]), "either its points"),
        (lambda: Window(points=[2160, 2150]), "ascend"),
        (lambda: Window(start=2100), "start and stop"),
        (lambda: instruments.load("iasi", windows=[{"points": [2150, 2151]}]), "even in wavenumber"),
        (lambda: instruments.Slit(fwhm=1, resolving_power=1000), "either"),
        (lambda: lblrt.Upward(air_mass=0.9), "outside 1 to 30"),
        (lambda: lblrt.Upward(air_mass=2, zenith_deg=30), "either air_mass or an angle"),
    ],
)
def test_what_could_be_misread_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_filters_windows_and_channels():
    assert Filter(centre="4.6 um", width="100 nm").span == pytest.approx((1e7 / 4650, 1e7 / 4550))
    assert Filter(start="4.5 um", stop="5 um").span == pytest.approx((2000, 1e4 / 4.5))
    iasi = instruments.load("iasi")
    chosen = iasi.response(slice("4.60 um", "4.65 um")).channels
    np.testing.assert_array_equal(chosen, iasi.response(slice(1e4 / 4.65, 1e4 / 4.6)).channels)
    fit = retrieval.load("optimal_estimation", scene=AIR, state=["CO"], instrument=iasi, windows=["4 um", "5 um"])
    assert fit.windows[0] == pytest.approx((2000, 2500))


@pytest.mark.parametrize(
    ("slit", "width_nm"),
    [
        ({"fwhm": "8 nm"}, lambda nm: 8),
        ({"fwhm": "0.008 um"}, lambda nm: 8),
        ({"resolving_power": 300}, lambda nm: nm / 300),
    ],
)
def test_a_slit_in_wavelength_is_a_gaussian_in_wavelength(slit, width_nm):
    window = {"start": "1500 nm", "stop": "3000 nm", "spacing": "50 nm"}
    grating = SlitSpectrometer(windows=[window], slit=slit, step=0.02)
    fine_nm = np.linspace(1400, 3100, 200_001)
    seen = grating.apply((1e7 / fine_nm, 0.5 + 0.4 * np.cos(fine_nm / 4)), quantity="transmittance")
    seen = seen.lblrt.on_wavelength("nm")
    nm = np.arange(1500.0, 3001, 50)
    np.testing.assert_allclose(seen["wavelength"], nm, rtol=1e-12)
    sigma = width_nm(nm) / np.sqrt(8 * np.log(2))
    expected = 0.5 + 0.4 * np.cos(nm / 4) * np.exp(-0.5 * (sigma / 4) ** 2)
    np.testing.assert_allclose(seen["transmittance"], expected, atol=1e-5)
    assert instruments.load(grating.model_dump(mode="json")) == grating


def test_a_measured_slit_in_wavelength_keeps_its_side(tmp_path):
    (path := tmp_path / "isrf.csv").write_text("offset [nm],response\n-1,0\n0,1\n4,0\n")
    grating = SlitSpectrometer(windows=[{"points": [4000.0]}], slit={"curve_nm": path})
    nm = np.linspace(2480, 2520, 4001)
    assert grating.apply((1e7 / nm, nm))["signal"].item() == pytest.approx(2501, abs=1e-4)  # a triangle's centroid
    with pytest.raises(ValueError, match="give it as curve_nm"):
        instruments.Slit(curve=path)


def test_another_width_replaces_the_old_one_and_keeps_the_shape():
    grating = SlitSpectrometer(windows=[2100, 2200], slit={"fwhm": "1 nm", "shape": "triangular"})
    assert instruments.load(grating, slit={"fwhm": 2}).slit == instruments.Slit(fwhm=2, shape="triangular")


@pytest.mark.parametrize("observer_km", [None, 3, 20])
@pytest.mark.parametrize("view", [lblrt.Upward, lblrt.Nadir])
def test_an_air_mass_is_the_air_on_the_path(view, observer_km):
    masses, grid = [1, 1.001, 1.5, 3, 10, 25], lblrt.Grid(2150, 2150.1)
    scene = lblrt.Scene(atmosphere=AIR, view=view(air_mass=masses, observer_km=observer_km))
    result = lblrt.simulate(scene, grid)
    np.testing.assert_allclose(result["path_air"] / result["path_air"][0], masses, rtol=1e-6)
    np.testing.assert_array_equal(result["air_mass"], masses)
    by_angle = scene.replace(view=scene.view.replace(zenith_deg=result["zenith_deg"]))
    np.testing.assert_allclose(lblrt.simulate(by_angle, grid)["path_air"], result["path_air"])


def test_an_air_mass_that_no_ray_has_is_refused():
    small_planet = lblrt.Scene(atmosphere=AIR, view=lblrt.Upward(air_mass=25), earth_radius_km=500)
    with pytest.raises(lblrt.InputError, match="no ray has an air mass of 25"):
        lblrt.simulate(small_planet, lblrt.Grid(2150, 2150.1))


@pytest.mark.parametrize("view", [lblrt.Upward, lblrt.Nadir])
def test_an_air_mass_and_an_angle_replace_each_other(view):
    slant = view(air_mass=2)
    assert view.model_validate_json(slant.model_dump_json()) == slant
    assert slant.replace(zenith_deg=10) == view(zenith_deg=10)
    assert view(zenith_deg=10).replace(air_mass=2) == slant


def test_a_black_body_per_wavelength():
    scene = lblrt.Scene(atmosphere=AIR.only("CO").scaled("CO", 0), surface={"temperature_k": 300})
    result = lblrt.simulate(
        scene, lblrt.Grid("4.6 um", "4.7 um", 0.5), jacobians="surface_temperature", continuum=False
    )
    for unit, metres in (("um", 1e-6), ("nm", 1e-9)):
        found = result.lblrt.on_wavelength(unit)
        length = found["wavelength"].values * metres
        ratio = constants.h * constants.c / (length * constants.k * 300)
        planck = 2 * constants.h * constants.c**2 / length**5 / np.expm1(ratio) * metres
        assert (np.diff(length) > 0).all()
        np.testing.assert_allclose(found["radiance"], planck, rtol=1e-5)
        np.testing.assert_allclose(found["jacobian_surface_temperature"], planck * ratio / 300, rtol=1e-4)
        np.testing.assert_allclose(found["brightness_temperature"], 300, rtol=1e-6)
        assert found["radiance"].attrs["units"] == f"W m-2 sr-1 {unit}-1"
    xr.testing.assert_allclose(result["radiance"].lblrt.on_wavelength(), found["radiance"])
    assert result["radiance"].attrs["units"] == "W m-2 sr-1 (cm-1)-1"


def test_a_table_has_every_value_and_reads_back(tmp_path):
    scene = lblrt.Scene(atmosphere=AIR, view=lblrt.Nadir(zenith_deg=[0, 40]))
    result = lblrt.simulate(scene, lblrt.Grid(2155, 2158, 0.001), jacobians=["CO"])
    assert "path_amount" in result.lblrt.to_csv(tmp_path / "all.csv")
    table = pd.read_csv(tmp_path / "all.csv")
    slant = table[table["zenith_deg [degree]"] == 40]
    np.testing.assert_allclose(slant["wavenumber [cm-1]"], result["wavenumber"], 1e-13)
    np.testing.assert_allclose(slant["transmittance"], result["transmittance"][1], 1e-13, 1e-15)
    np.testing.assert_allclose(slant["jacobian_CO level 3 [W m-2 sr-1 (cm-1)-1]"], result["jacobian_CO"][1, 3], 1e-6)

    one = result[["radiance"]].isel(view=0)
    one.lblrt.on_wavelength("um").lblrt.to_csv(tmp_path / "one.csv")
    grating = SlitSpectrometer(windows=[2156, 2157], slit={"fwhm": 0.2})
    for again in (tmp_path / "one.csv", one.lblrt.on_wavelength("nm")):
        np.testing.assert_allclose(grating.apply(again)["signal"], grating.apply(one)["signal"], rtol=1e-9)


def test_stale_units_do_not_make_a_density_of_a_ratio(tmp_path):
    old, new = (lblrt.simulate(air, lblrt.Grid(2150, 2151)) for air in (AIR, AIR.scaled("CO", 2)))
    ratio, difference = new["radiance"] / old["radiance"], new["radiance"] - old["radiance"]
    ratio.attrs = difference.attrs = old["radiance"].attrs  # as newer versions of xarray leave them
    with pytest.warns(lblrt.LblrtWarning, match="ratio: left unchanged.*densities=True"):
        found = old.assign(ratio=ratio).lblrt.on_wavelength("um")
    np.testing.assert_array_equal(found["ratio"], ratio[::-1])
    np.testing.assert_array_equal(ratio.lblrt.on_wavelength("um", densities=False), ratio[::-1])
    expected = new.lblrt.on_wavelength("um")["radiance"] - found["radiance"]
    np.testing.assert_allclose(difference.lblrt.on_wavelength("um", densities=True), expected, rtol=1e-6)
    old.to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    for untouched in (xr.load_dataset(tmp_path / "old.nc", engine="h5netcdf"), old.sel(wavenumber=slice(2000, 2200))):
        np.testing.assert_array_equal(untouched["radiance"].lblrt.on_wavelength("um"), found["radiance"])
