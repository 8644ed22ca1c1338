"""Measured less calculated, and retrievals from a sounder's unapodised spectra."""

import numpy as np
import pytest
import xarray as xr

import instruments
import lblrt
import retrieval
from lblrt_base.netcdf import write_netcdf

pytestmark = pytest.mark.filterwarnings("ignore:.*absorbs from:lblrt.MissingPhysicsWarning")

SCENE = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("CO"), layering=20)
CRIS = instruments.load("cris", reach=10, step=0.002)
HAMMING = CRIS.replace(apodisation="hamming")
SETTINGS = {"scene": SCENE, "state": [{"kind": "scaling", "gas": "CO"}], "windows": [2160, 2180]}
SETTINGS |= {"errors": {"temperature": None, "water_vapour": None, "line_strength": 0}}


@pytest.fixture(scope="module")
def measured():
    return CRIS.observe(SCENE, channels=slice(2158, 2182))[["signal"]]


def test_differences_are_in_kelvin_by_band(measured):
    wavenumber = measured["wavenumber"].values
    kelvin = lblrt.brightness_temperature(wavenumber, measured["signal"].values) + np.where(wavenumber < 2170, 0.5, -2)
    warmer = measured.assign(signal=("channel", lblrt.planck(wavenumber, kelvin)))
    result = retrieval.measured_less_calculated(warmer, CRIS, SCENE, bands=[(2160, 2169), (2171, 2180)])
    np.testing.assert_allclose(result["bias"], [[0.5, -2]], atol=2e-3)
    np.testing.assert_allclose(result["rms"], [[0.5, 2]], atol=2e-3)
    assert result["count"].values.tolist() == [[15, 15]]
    assert result.lblrt.plot().axes[1].get_ylabel() == "Difference (K)"
    with pytest.raises(lblrt.InputError, match="none of the instrument's channels from 700 to 710"):
        retrieval.measured_less_calculated(warmer, CRIS, SCENE, bands=[(700, 710)])


def test_noise_that_sums_to_zero_gives_no_bias_though_radiances_are_negative():
    iasi = instruments.load("iasi", reach=2, step=0.05)
    cold = SCENE.replace(cloud=lblrt.Cloud(top_km=12))
    seen = iasi.observe(cold, channels=slice(2600, 2700))
    noise = np.random.default_rng(0).normal(size=seen.sizes["channel"]) * seen["noise"].values
    noisy = seen[["signal"]].assign(signal=seen["signal"].copy(data=seen["signal"].values + noise - noise.mean()))
    result = retrieval.measured_less_calculated(noisy, iasi, cold, bands=[(2600, 2700)])
    assert result["measured"].isnull().sum() > 50 and result["count"].item() == 401
    assert abs(result["bias"].item()) < 0.01
    assert result["rms"].item() == pytest.approx(result["noise"].item(), rel=0.15)


def test_an_unapodised_spectrum_is_apodised_first(measured):
    assert retrieval.measured_less_calculated(measured, HAMMING, SCENE, apodise=True)["rms"].item() < 0.01
    assert retrieval.measured_less_calculated(measured, HAMMING, SCENE)["rms"].item() > 0.5


def test_columns_from_apodised_noise_keep_their_stated_errors(measured):
    noise = CRIS.noise_of(measured["signal"].values, measured["channel"].values)
    signal = measured["signal"].values + noise * np.random.default_rng(0).normal(size=(60, noise.size))
    records = xr.Dataset({"signal": (("record", "wavenumber"), signal)}, {"wavenumber": measured["wavenumber"].values})
    result = retrieval.load("optimal_estimation", instrument=HAMMING, apodise=True, **SETTINGS).retrieve(records)
    assert ((result["CO_scale"] - 1) / result["CO_scale_error"]).std() == pytest.approx(1, abs=0.25)
    assert result["chi_square"].mean() == pytest.approx(1, abs=0.1)


def test_simulated_read_and_fitted_spectra_are_known_to_be_densities(tmp_path):
    method = retrieval.load("optimal_estimation", instrument=CRIS, **SETTINGS)
    simulated = method.simulate(SCENE)
    write_netcdf(simulated, tmp_path / "spectrum.nc")
    for result in (simulated, method.read(tmp_path / "spectrum.nc"), method.retrieve(simulated)):
        assert result.lblrt.on_wavelength("um")["noise"].attrs["units"] == "W m-2 sr-1 um-1"


def test_no_noise_is_an_error_of_the_settings(measured):
    method = retrieval.load("optimal_estimation", instrument=CRIS.replace(noise=0), **SETTINGS)
    with pytest.raises(lblrt.InputError, match="needs the noise"):
        method.retrieve(measured)
    fine, rough = (method.replace(model_error_k=kelvin).retrieve(measured)["CO_scale_error"] for kelvin in (0.1, 0.3))
    assert rough / fine == pytest.approx(3, rel=0.01)


def test_arms_aeri_file_gives_the_open_sky(tmp_path):
    radiance = np.array([[10, 20, 30], [40, -9999, 60], [70, 80, 90]], np.float32)
    file = xr.Dataset(
        {"mean_rad": (("time", "wnum"), radiance, {"units": "mW/(m^2 sr cm^-1)"}), "hatchOpen": ("time", [0, 1, 1])},
        {"time": np.datetime64("2019-05-01", "ns") + np.arange(3) * 10**9, "wnum": [520.2368, 520.719, 521.2011]},
    )
    write_netcdf(file, tmp_path / "aeri.nc")
    with pytest.warns(lblrt.LblrtWarning, match="1 of 3 spectra are left out"):
        records = retrieval.read_measurements(tmp_path / "aeri.nc")
    np.testing.assert_allclose(records["signal"], [[0.04, np.nan, 0.06], [0.07, 0.08, 0.09]], rtol=1e-6)


def test_a_real_aeri_file_lies_on_the_presets_channels(shared):
    with pytest.warns(lblrt.LblrtWarning, match="7 of 68"):
        records = retrieval.read_measurements(shared / "data/users_files/real/sgpaerich1C1.b1.20190501.000342.nc")
    comb = instruments.load("aeri").combs()[0]
    np.testing.assert_allclose(records["wavenumber"], comb.wavenumber(np.array(comb.numbers)), atol=1e-3)
    opaque = records.isel(channel=abs(records["wavenumber"] - 670) < 5).mean("record")
    np.testing.assert_allclose(lblrt.brightness_temperature(opaque["wavenumber"], opaque["signal"]), 288, atol=1)
