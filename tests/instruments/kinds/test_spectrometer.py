"""Interferometers, slit spectrometers and digital gas correlation."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import get_window

import instruments
import lblrt
from instruments import Interferometer, SlitSpectrometer
from instruments.mopitt import THERMAL
from instruments.parts.apodisation import apodise

pytestmark = pytest.mark.filterwarnings("ignore:.*absorbs from:lblrt.MissingPhysicsWarning")

SCENE = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("H2O", "CO", "N2O"), layering=30)
WAVENUMBER = np.linspace(2110, 2190, 80001)
SPIKE = WAVENUMBER, np.where(abs(WAVENUMBER - 2150) < 1e-6, 1000.0, 0.0)
FLAT = WAVENUMBER, np.ones(WAVENUMBER.size)


def close_up(**fields):
    return Interferometer(**{"windows": [2148, 2152], "spacing": 0.002, "path_difference_cm": 2} | fields)


def scanned(instrument, spectrum=SPIKE):
    result = instrument.apply(spectrum)
    return result["wavenumber"].values - 2150, result["signal"].values


def full_width(offset, shape):
    right = slice(shape.argmax(), shape.argmax() + np.argmax(shape[shape.argmax() :] < shape.max() / 2) + 1)
    return 2 * np.interp(-shape.max() / 2, -shape[right], offset[right])


def test_pitfall_sinc_line_shape():
    offset, shape = scanned(close_up())
    assert shape.max() == pytest.approx(4, rel=1e-4)
    assert full_width(offset, shape) == pytest.approx(0.3017, abs=1e-4)
    np.testing.assert_allclose(shape, shape[::-1], atol=1e-7)
    np.testing.assert_allclose(shape, 4 * np.sinc(4 * offset), atol=2e-4)
    for spacing in (0.002, 0.25, 0.37):
        np.testing.assert_allclose(scanned(close_up(spacing=spacing), FLAT)[1], 1, atol=1e-6)


@pytest.mark.parametrize(
    "fields",
    [
        {"kind": "interferometer", "path_difference_cm": 5, "field_of_view_mrad": 20},
        {"kind": "spectrometer", "slit": {"fwhm": 0.2}},
    ],
)
def test_pitfall_edge_channels_equal_those_of_a_wider_run(fields):
    wide = instruments.load(fields, windows=[2160, 2180])
    expected = wide.observe(SCENE)["signal"].values[90:131]
    np.testing.assert_allclose(wide.replace(windows=[2169, 2173]).observe(SCENE)["signal"], expected, rtol=1e-4)
    np.testing.assert_allclose(wide.observe(SCENE, channels=slice(2169, 2173))["signal"], expected, rtol=1e-4)
    np.testing.assert_allclose(wide.observe(SCENE, channels=[131, 91])["signal"], expected[[-1, 0]], rtol=1e-4)


@pytest.mark.parametrize("name", ["hann", "hamming", "blackman", "bartlett"])
def test_apodisations_are_scipys_windows(name):
    path = np.linspace(-2, 2, 2001)
    offset, shape = scanned(close_up(apodisation=name.upper(), spacing=0.05))
    expected = np.trapezoid(
        get_window(name, path.size, fftbins=False) * np.cos(2 * np.pi * np.outer(offset, path)), path
    )
    # The triangle's tails hold 0.3% of its area beyond the reach.
    np.testing.assert_allclose(shape, expected, atol=8e-3 if name == "bartlett" else 2e-4)


@pytest.mark.parametrize(("strength", "widening"), [("weak", 1.2), ("medium", 1.4), ("strong", 1.6)])
def test_norton_beer_widths_are_the_published_ones(strength, widening):
    shape = close_up(apodisation=f"Norton-Beer {strength}").line_shape()
    assert full_width(shape["offset"].values, shape.values) == pytest.approx(widening * 0.30168, rel=2e-3)
    assert apodise(f"norton_beer_{strength}", np.zeros(1), 0) == pytest.approx(1)


@pytest.mark.parametrize("shifted", [False, True])
def test_the_field_of_view_is_a_mean_over_its_rays(shifted):
    instrument = close_up(field_of_view_mrad=30, field_of_view_shift=shifted, spacing=0.1)
    offset, shape = scanned(instrument)
    apparent = 2150 * (np.cos(0.015 * np.sqrt((np.arange(500) + 0.5) / 500)) - 1)
    apparent -= 0 if shifted else apparent.mean()
    expected = 4 * np.sinc(4 * (offset[:, None] - apparent)).mean(axis=1)
    np.testing.assert_allclose(shape, expected, atol=1e-3)
    described = instrument.line_shape(2150)
    np.testing.assert_allclose(np.interp(offset, described["offset"], described), expected, atol=2e-3)


@given(path=st.floats(0.2, 0.9), shift=st.floats(-2, 2), spacing=st.floats(0.05, 0.6))
def test_fringes_within_the_path_difference_pass_and_others_do_not(path, shift, spacing):
    instrument = close_up(shift=shift, spacing=spacing, step=0.01)
    wavenumber = WAVENUMBER[::10]
    fringes = np.cos(4 * np.pi * path * (wavenumber - 2150)) + np.cos(4 * np.pi * (path + 0.95) * wavenumber)
    offset, signal = scanned(instrument, (wavenumber, fringes))
    np.testing.assert_allclose(signal, np.cos(4 * np.pi * path * (offset - shift)), atol=3e-3)


@pytest.mark.parametrize(
    ("slit", "expected"),
    [
        ({"fwhm": 0.5}, lambda x: np.exp(-0.5 * (x / 0.212331) ** 2) / (0.212331 * np.sqrt(2 * np.pi))),
        ({"fwhm": 0.5, "shape": "triangular"}, lambda x: 2 * (1 - abs(x) / 0.5).clip(0)),
        ({"fwhm": 0.5, "shape": "rectangular"}, lambda x: 2.0 * (abs(x) < 0.25)),
        ({"curve": "slit.txt"}, lambda x: np.interp(-x, [-0.2, 0, 0.8], [0, 2, 0])),
    ],
)
def test_slits(slit, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slit.txt").write_text("offset[cm-1] response\n-0.2 0\n0 700\n0.8 0\n")
    instrument = SlitSpectrometer(windows=[2148, 2152], spacing=0.04, slit=slit, shift=0.1)
    offset, shape = scanned(instrument)
    np.testing.assert_allclose(shape, expected(offset - 0.1), atol=2e-3)
    np.testing.assert_allclose(scanned(instrument, FLAT)[1], 1, rtol=1e-9)


def test_jacobians_are_the_scanned_monochromatic_ones():
    instrument = instruments.load("img", windows=[{"start": 2168, "stop": 2171, "spacing": 0.04}])
    ours = instrument.observe(SCENE, ["CO", "temperature"], weighting_functions=True)
    spectra = lblrt.simulate(SCENE, lblrt.Grid(2162, 2177, 0.001), jacobians=["CO"])
    distance = ours["wavenumber"].values - spectra["wavenumber"].values[:, None]
    sinc = 0.001 * 20 * np.sinc(20 * distance) * np.cos(np.pi * (abs(distance) / 5 - 0.5).clip(0, 0.5)) ** 2
    for name, theirs in (("signal", "radiance"), ("jacobian_CO", "jacobian_CO"), ("transmittance", "transmittance")):
        expected = spectra[theirs].values @ sinc
        np.testing.assert_allclose(ours[name], expected, atol=2e-4 * abs(expected).max())
        assert ours[name].attrs["units"] == spectra[theirs].attrs["units"]
    assert ours["weighting_function"].attrs["units"] == "km-1"


@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_a_shift_has_a_jacobian_and_keeps_the_weights():
    ftir, sunward = instruments.load("ftir"), SCENE.replace(view=lblrt.Upward(zenith_deg=60, at_sun=True))
    result = ftir.observe(sunward, "shift")
    up, down = (ftir.replace(shift=shift) for shift in (2e-5, -2e-5))
    slope = (up.observe(sunward)["signal"] - down.observe(sunward)["signal"]).values / 4e-5
    np.testing.assert_allclose(result["jacobian_shift"], slope, atol=1e-3 * abs(slope).max())
    assert up.response().bands[0].sampling is ftir.response().bands[0].sampling
    first = result.isel(channel=result["window"] == "co1")
    np.testing.assert_allclose(first["noise"], first["signal"].max() / 200)


def test_thousands_of_channels_hold_no_spectrum_for_each_level():
    iasi, scene = instruments.load("iasi", channels="band3"), SCENE.replace(atmosphere=SCENE.atmosphere.only("CO"))
    iasi.observe(scene, "CO", continuum=False)
    tracemalloc.start()
    result = iasi.observe(scene, "CO", continuum=False, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result["channel"].values[[0, -1]].tolist() == [5421, 8461]
    assert result["wavenumber"].values[[0, -1]].tolist() == [2000, 2760]
    assert peak < 0.4 * result.sizes["level"] * 760_000 * 4


def test_iasi_resolves_half_a_wavenumber():
    shape = instruments.load("iasi").line_shape()
    assert full_width(shape["offset"].values, shape.values) == pytest.approx(0.5, abs=0.015)


def test_apodisation_correlates_noise():
    result = close_up(spacing=0.25, noise=2.0).apply(FLAT)
    np.testing.assert_allclose(close_up(spacing=0.25).noise_covariance(result), 4 * np.eye(17), atol=1e-3)
    hann = close_up(spacing=0.25, apodisation="hann").noise_covariance(result)
    np.testing.assert_allclose(hann[5, 5:9] / 4, [1, 2 / 3, 1 / 6, 0], atol=1e-5)


def test_a_noise_table_is_converted_and_never_extrapolated(tmp_path):
    (tmp_path / "noise.csv").write_text("wavenumber,NESR [nW/(cm2 sr cm-1)]\n2148,2\n2152,4\n")
    instrument = close_up(spacing=2, noise=tmp_path / "noise.csv")
    np.testing.assert_allclose(instrument.apply(FLAT)["noise"], [2e-5, 3e-5, 4e-5])
    with pytest.raises(lblrt.InputError, match="noise of window 1: the table covers 2148 to 2152"):
        instrument.replace(windows=[2148, 2154]).apply(FLAT)


@pytest.mark.parametrize("channels", [0, 9999, 2150.0, "band9", [], slice(10, 20), True])
def test_a_wrong_choice_of_channels(channels):
    with pytest.raises(lblrt.InputError, match=r"channel|window"):
        close_up().response(channels)


@pytest.fixture(scope="module")
def dgc():
    return instruments.load("dgc")


def test_digital_correlation_of_an_img_spectrum_equals_its_forward_model(dgc):
    modelled = dgc.observe(SCENE, "CO")
    measured = instruments.load("img").observe(SCENE, "CO", channels=slice(2130, 2200))
    assert tuple(modelled["channel"].values) == THERMAL
    np.testing.assert_allclose(dgc.apply(measured)["signal"], modelled["signal"], rtol=1e-5)
    jacobian = dgc.correlate(measured["jacobian_CO"])["signal"]
    np.testing.assert_allclose(jacobian, modelled["jacobian_CO"], atol=1e-5 * abs(jacobian).max().item())
    offset = instruments.load("img", windows=[{"start": 2130.013, "stop": 2200, "spacing": 0.0401771}])
    np.testing.assert_allclose(dgc.correlate(offset.observe(SCENE))["signal"], modelled["signal"], rtol=2e-4)
    with pytest.raises(lblrt.InputError, match="not spaced evenly"):
        dgc.correlate(measured.isel(channel=slice(None, None, 2)))


def test_digital_correlation_nears_mopitt_as_the_path_difference_grows(dgc):
    mopitt = instruments.load("mopitt").observe(SCENE)["signal"].values
    coarse = instruments.load("dgc", interferometer={"kind": "iasi"})
    errors = [abs(one.observe(SCENE)["signal"].values / mopitt - 1).max() for one in (coarse, dgc)]
    assert errors[1] < 0.01 < 0.05 < errors[0]


def test_digital_correlations_noise_is_that_of_noisy_spectra(dgc):
    img, random = instruments.load("img"), np.random.default_rng(0)
    quiet = img.apply((np.linspace(2100, 2230, 20001), np.zeros(20001)), channels=slice(2137, 2195))
    # White noise in an interferogram that ends at 10 cm.
    size = 2048
    kept = np.fft.rfftfreq(size, 0.0401771) <= 10
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=(3000, size))) * kept) / np.sqrt(kept.mean())
    result = dgc.correlate((quiet["wavenumber"].values, noise[:, : quiet.sizes["channel"]] * quiet["noise"].values))
    stated = dgc.noise_covariance(result.isel(spectrum=0))
    scale = np.outer(*[result["noise"].values[0]] * 2)
    np.testing.assert_allclose(np.cov(result["signal"].values.T) / scale, stated / scale, atol=0.07)
    assert np.linalg.eigvalsh(stated / scale).min() > 5e-7
