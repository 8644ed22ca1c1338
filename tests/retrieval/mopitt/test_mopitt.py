import numpy as np
import pytest
import xarray as xr
from small_mopitt import MOPITT
from small_mopitt import SCENE as MOPITT_SCENE

import lblrt
import retrieval
import spectroscopy
from retrieval.estimation.covariance import Noise
from retrieval.estimation.solver import Evaluation, solve

GASES = ("H2O", "CO2", "N2O", "CO")
# Few layers, and no Jacobians for the error budget, keep these quick; benchmarks/retrievals.py does without.
QUICK = {"temperature": None, "water_vapour": None, "calibration_k": 0.2}
PRIOR = lblrt.Scene(
    atmosphere=lblrt.standard_atmosphere("us_standard").only(*GASES), surface={"emissivity": 0.98}, layering=20
)
without_continuum = pytest.mark.filterwarnings("ignore:(?s).*the H2O continuum is left out")


def mopitt(scene=PRIOR, **settings):
    return retrieval.load("mopitt", scene=scene, **{"errors": QUICK} | settings)


def truth(name, factor, plume=0.0, gases=GASES, **changes):
    air = lblrt.standard_atmosphere(name).only(*gases)
    return PRIOR.replace(
        atmosphere=air.scaled("CO", factor + plume * np.exp(-(((air.altitude_km - 6) / 3) ** 2))), **changes
    )


@pytest.fixture(scope="module")
def tropical():
    method = mopitt()
    scene = truth("tropical", 1.2, 0.6, surface={"temperature_k": 302, "emissivity": 0.97}, view={"zenith_deg": 25})
    return method.retrieve(method.simulate(scene, seed=0))


def test_the_co_column_on_ten_levels(tropical):
    fit = tropical.isel(record=0)
    assert fit["flag"] == 0
    assert fit["true_CO_column"] > 1.3 * fit["CO_column_prior"]
    assert fit["CO_column"] == pytest.approx(fit["true_CO_column"].item(), rel=0.1)
    assert fit["CO_pressure_hpa"].values == pytest.approx([1013, *range(900, 0, -100)])
    assert fit["CO_dofs"] == pytest.approx(np.trace(fit["CO_kernel"]))
    assert "Pressure" in tropical.lblrt.plot().axes[2].get_ylabel()


def test_scatter_matches_the_stated_errors_and_chi_square_is_one(tropical):
    """About a real retrieval's Jacobian, with truths drawn from the prior."""
    fit, rng, count = tropical.isel(record=0), np.random.default_rng(0), 4000
    pressure = np.append(fit["CO_pressure_hpa"], 50)
    prior = np.diag([0.0] * 11 + [5**2, 0.05**2])
    prior[:11, :11] = 0.3**2 * np.exp(-(((pressure - pressure[:, None]) / 100) ** 2)) + 0.4**2
    root, matrix, sigma = np.linalg.cholesky(prior), fit["jacobian"].values, np.tile(fit["noise"], (count, 1))
    true, noise = rng.normal(size=(count, 13)) @ root.T, sigma * rng.normal(size=sigma.shape)
    # An error of 0.2 K in a source at 300 K, in the one gain that each channel's A and D share.
    share = 0.2 * 1.4388 * 2166 / 300**2
    channels = np.array([label[0] for label in fit["channel"].values])
    gains = share * fit["measured"].values[:, None] * (channels[:, None] == np.unique(channels))
    calibration = rng.normal(size=(count, 4)) @ gains.T * (fit["fitted"] / fit["measured"]).values
    errors = Noise(sigma).widened(np.tile(gains, (count, 1, 1)))

    def found(measured):
        def forward(states, rows):
            return Evaluation(states @ matrix.T, np.tile(matrix, (rows.size, 1, 1)))

        return solve(forward, measured, errors, 0 * true, root, max_iterations=5, tolerance=1e-9)

    stack = found(true @ matrix.T + noise + calibration)
    assert (stack.state - true).std(axis=0) == pytest.approx(fit["state_error"].values, rel=0.05)
    assert stack.chi_square.mean() == pytest.approx(1, abs=0.03)
    stated = fit["CO_error_budget"].sel(source="noise") / fit["CO"]
    assert found(noise).state.std(axis=0)[:10] == pytest.approx(stated.values, rel=0.05)
    stated = fit["CO_error_budget"].sel(source="calibration") / fit["CO"]
    assert found(calibration).state.std(axis=0)[:10] == pytest.approx(stated.values, rel=0.05)


def test_the_one_error_that_is_shown_is_the_total(tropical):
    fit = tropical.isel(record=0)
    for name in ("CO", "CO_column", "surface_temperature"):
        terms = fit[f"{name}_error_budget"].drop_sel(source="total")
        np.testing.assert_allclose(fit[f"{name}_error"], np.sqrt((terms**2).sum("source")))
    assert f"± {fit['CO_column_error'].item():.2g}" in tropical.attrs["summary"]


def test_the_fit_does_not_lean_on_what_calibration_hides():
    scene = truth("tropical", 1.4, surface={"temperature_k": 301, "emissivity": 0.97})
    signals = mopitt().simulate(scene)
    gains = [1.007 if label[0] in "15" else 0.993 for label in signals["channel"].values]
    records = xr.concat([signals, signals.assign(signal=signals["signal"] * gains)], "record")
    allowing, leaning = (mopitt(errors=QUICK | {"fit_allows_for_calibration": on}).retrieve(records) for on in (1, 0))
    assert not allowing["flag"].any()
    assert abs(allowing["CO_column"].diff("record")) < allowing["CO_column_error"][0] < 0.1 * allowing["CO_column"][0]
    assert leaning["CO_column_error"][0] > 2 * allowing["CO_column_error"][0]


def test_degrees_of_freedom_are_those_of_the_real_instrument():
    method = mopitt(signals="operational", column_sigma=0)
    ocean = truth("tropical", 0.63, surface={"temperature_k": 300.4, "emissivity": 0.98})
    fit = method.retrieve(method.simulate(ocean)).isel(record=0)
    assert fit["noise"].values == pytest.approx([3.9e-5, 1.2e-5, 2.7e-5])
    assert 1 < fit["CO_dofs"] < 2.2
    assert fit["CO_column"] == pytest.approx(fit["true_CO_column"].item(), rel=0.1)


def test_img_spectra_on_five_layers_through_gas_correlation():
    method = mopitt(instrument="dgc", vertical="five_layers")
    spectrum = method.simulate(
        truth("midlatitude_summer", 0.6, 0.2, surface={"temperature_k": 300, "emissivity": 0.96}), seed=0
    )
    assert np.diff(spectrum["wavenumber"]) == pytest.approx(0.0401771)
    spectra = spectrum.isel(record=[0, 0]).copy(deep=True)
    spectra["signal"][1, 500] = np.nan
    result = method.retrieve(spectra)
    assert result["flag"].values.tolist() == [0, retrieval.Flag.BAD_INPUT]
    assert result["CO_top_hpa"][0].values == pytest.approx([700, 500, 400, 300, 200])
    assert result["CO_column"][0] == pytest.approx(result["true_CO_column"][0].item(), rel=0.1)
    with pytest.raises(lblrt.InputError, match='instrument = "dgc"'):
        mopitt().retrieve(spectrum)


@without_continuum
@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_the_solar_co_column_hardly_depends_on_the_albedo_but_its_error_does():
    method = mopitt(PRIOR.replace(atmosphere=PRIOR.atmosphere.only("H2O", "CO")), signals="solar_co")
    scenes = [
        truth("midlatitude_winter", 1.7, gases=("H2O", "CO"), sun={"zenith_deg": 55}, surface={"emissivity": one})
        for one in (0.9, 0.6, 0.6)
    ]
    records = xr.concat([method.simulate(scene) for scene in scenes], "record").drop_vars("noise")
    records["solar_zenith_deg"][2] = 100
    result = method.retrieve(records)
    assert result["CO_column"][:2].values == pytest.approx(result["true_CO_column"][:2].values, rel=0.03)
    noise = result["CO_column_error_budget"].sel(source="noise")
    assert noise[0] / noise[1] == pytest.approx(4, rel=0.05)
    assert result["CO_column_error_budget"][0].sel(source="calibration") == 0
    assert "the Sun is down" in result["reason"][2].item()
    assert len(result.lblrt.plot().axes) == 5
    with pytest.raises(lblrt.InputError, match="need the Sun"):
        method.retrieve(records.drop_vars(["solar_zenith_deg"]))


@without_continuum
@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_the_ch4_column(shared):
    lines, gases = spectroscopy.read_lines(shared / "data/hitran/2.3um"), ("H2O", "CO", "CH4")
    method = mopitt(PRIOR.replace(atmosphere=lblrt.standard_atmosphere("us_standard").only(*gases)), signals="solar")
    scene = truth("midlatitude_summer", 1.5, gases=gases, sun={"zenith_deg": 30}, surface={"emissivity": 0.7})
    scene = scene.replace(atmosphere=scene.atmosphere.scaled("CH4", 1.12))
    fit = method.retrieve(method.simulate(scene, lines=lines), lines=lines).isel(record=0)
    assert fit["CH4_column"] == pytest.approx(fit["true_CH4_column"].item(), rel=0.01)
    assert fit["CO_column"] == pytest.approx(fit["true_CO_column"].item(), rel=0.1)


def test_ch4_without_lines_says_how_to_get_them():
    records = xr.Dataset({"signal": ("channel", [1.0, 0.1]), "solar_zenith_deg": 30}, {"channel": ["4A", "4D"]})
    with pytest.raises(lblrt.MissingDataError, match="lblrt lines"):
        retrieval.load("mopitt", signals=["4D/4A"]).retrieve(records)
    with pytest.raises(ValueError, match="nor a solar ratio"):
        retrieval.load("mopitt", signals=["4A"])


def test_inputs_under_their_cf_names_are_used_and_near_misses_are_warned_of():
    method = mopitt(MOPITT_SCENE, instrument=MOPITT, signals="operational")
    slant = method.simulate(MOPITT_SCENE.replace(view={"zenith_deg": 50}))
    result = method.retrieve(slant.rename(view_zenith_deg="sensor_zenith_angle"))
    assert result["CO_column"].item() == method.retrieve(slant)["CO_column"].item()
    assert abs(result["CO_column"] - result["true_CO_column"]) < 0.05 * result["CO_column_error"]
    with pytest.warns(lblrt.LblrtWarning, match="not used: SatelliteZenith"):
        method.retrieve(slant.rename(view_zenith_deg="SatelliteZenith"))


@pytest.fixture(scope="module")
def narrow():
    """A scene whose meteorology is far from the prior's."""
    method = mopitt(instrument=MOPITT, signals="operational")
    scene = truth("tropical", 1.3, surface={"temperature_k": 302, "emissivity": 0.98})
    signals = method.simulate(scene)
    return method, scene, signals, method.retrieve(signals)


def test_profiles_and_noise_are_found_under_other_names(narrow):
    method, _, signals, expected = narrow
    by_pressure = signals.assign(pressure_hpa=signals["pressure_hpa"][0]).swap_dims(level="pressure_hpa")
    for other in (signals.rename(level="lev"), by_pressure):
        assert method.retrieve(other)["CO_column"].item() == pytest.approx(expected["CO_column"].item())
    noisier = method.retrieve(signals.drop_vars("noise").assign(sigma=10 * signals["noise"]))
    assert noisier["noise"].values == pytest.approx(10 * expected["noise"].values)
    with pytest.raises(lblrt.InputError, match="atmosphere on levels"):
        method.retrieve(signals.rename(level="layer"))


def test_a_truth_of_layers_supplies_its_meteorology_or_warns(narrow):
    method, scene = narrow[0].replace(scene=PRIOR.replace(layering=60)), narrow[1].replace(layering=60)
    expected = method.retrieve(method.simulate(scene))
    layered = lblrt.Scene(atmosphere=lblrt.to_layers(scene.atmosphere, 60), surface=scene.surface)
    column = method.retrieve(method.simulate(layered))["CO_column"].item()
    assert column == pytest.approx(expected["CO_column"].item(), rel=0.005)
    with pytest.warns(lblrt.LblrtWarning, match="not supplied"):
        method.replace(scene=lblrt.Scene(atmosphere=lblrt.to_layers(PRIOR.atmosphere, 20))).simulate(layered)


def test_a_truth_far_along_a_curved_valley_converges():
    """The 43rd truth of the benchmark "scatter"."""
    air, rng = lblrt.standard_atmosphere("tropical").only("H2O", "CO2", "N2O", "CO"), np.random.default_rng(0)
    prior = lblrt.Scene(atmosphere=air, surface=lblrt.Surface(temperature_k=300, emissivity=0.95), layering=25)
    covariance = 0.3**2 * np.exp(-(((air.pressure_hpa - air.pressure_hpa[:, None]) / 100) ** 2)) + 0.4**2
    for _ in range(43):
        factor = np.exp(rng.multivariate_normal(np.zeros(len(covariance)), covariance))
        surface = lblrt.Surface(temperature_k=rng.normal(300, 5), emissivity=min(rng.normal(0.95, 0.015), 1))
    method = retrieval.load("mopitt", scene=prior, emissivity_sigma=0.015)
    truth = prior.replace(atmosphere=air.scaled("CO", factor), surface=surface)
    result = method.retrieve(method.simulate(truth, seed=42))
    assert result["flag"].item() == 0
    assert result["iterations"].item() <= 10
