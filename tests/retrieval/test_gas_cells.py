"""A laboratory cell: its emission, its transmittance through a slit, and fits to a measured one."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import curve_fit

import instruments
import lblrt
import retrieval
from retrieval.batches import observe_many

GRID = lblrt.Grid(2090, 2140, 0.005)
GRATING = instruments.SlitSpectrometer(windows=[2095, 2135], slit={"fwhm": 0.5})
NOISE = 0.002


def cell(fraction=0.02, kelvin=400.0, hpa=1013.0, cm=10.0):
    return lblrt.gas_cell(length_cm=cm, pressure_hpa=hpa, temperature_k=kelvin, gases={"CO": fraction})


def blurred(gas, wavenumber):
    """By SciPy, from the exact sum."""
    fine = np.exp(-lblrt.optical_depth(gas, GRID, accuracy="exact").values[0])
    return np.interp(wavenumber, GRID.wavenumber, gaussian_filter1d(fine, 0.5 / 2.35482 / GRID.spacing, truncate=6))


def test_a_cell_shows_its_own_emission_unless_it_has_a_source():
    hot = cell(kelvin=900)
    through = np.exp(-lblrt.optical_depth(hot, GRID, accuracy="exact").values[0])
    glow = lblrt.planck(GRID.wavenumber, 900) * (1 - through)
    np.testing.assert_allclose(lblrt.simulate(hot, GRID)["radiance"], glow, rtol=2e-3)
    lit = lblrt.simulate(lblrt.Scene(atmosphere=hot, surface={"temperature_k": 1200}), GRID)
    np.testing.assert_allclose(lit["radiance"], glow + through * lblrt.planck(GRID.wavenumber, 1200), rtol=1e-3)
    with pytest.warns(lblrt.LblrtWarning, match="the cell has no surface"):
        lblrt.simulate(hot, GRID, jacobians=["surface_temperature"])


def test_the_transmittance_through_a_slit():
    seen = GRATING.observe(cell())
    expected = blurred(cell(), seen["wavenumber"])
    np.testing.assert_allclose(seen["transmittance"], expected, atol=2e-4)
    spectrum, depth = lblrt.simulate(cell(), GRID), lblrt.optical_depth(cell(), GRID)
    for given, quantity in (
        (spectrum["transmittance"], None),
        (spectrum, "transmittance"),
        (depth, None),
        ((GRID.wavenumber, depth[0].values / np.log(10)), "absorbance"),
    ):
        applied = GRATING.apply(given, quantity=quantity)
        np.testing.assert_allclose(applied["transmittance"], expected, atol=3e-4)
        assert "signal" not in applied
    assert applied.lblrt.plot().axes
    band = instruments.Radiometer(filters={"band": {"start": 2100, "stop": 2130}}).apply(spectrum["transmittance"])
    mean = spectrum["transmittance"].sel(wavenumber=slice(2100, 2130)).mean().item()
    assert band["mean_transmittance"].item() == pytest.approx(mean, abs=1e-4)


@pytest.mark.parametrize("name", ["fraction", "kelvin", "hpa", "cm"])
def test_a_tiny_step_gives_the_true_derivative(name):
    state = {"fraction": 0.5, "kelvin": 300.0, "hpa": 100.0, "cm": 1.0}

    def slope(step, **options):
        ends = [cell(**state | {name: state[name] * factor}) for factor in (1, 1 + step)]
        low, high = (lblrt.optical_depth(one, GRID, **options).values for one in ends)
        return (high - low) / step

    exact = slope(1e-6, accuracy="exact")
    assert np.linalg.norm(slope(1.5e-8) - exact) < 0.02 * np.linalg.norm(exact)


def test_curve_fit_converges_with_its_defaults():
    def model(_, fraction, kelvin):
        return GRATING.observe(cell(fraction, kelvin))["transmittance"]

    wavenumber = GRATING.observe(cell())["wavenumber"].values
    measured = blurred(cell(), wavenumber) + np.random.default_rng(1).normal(0, NOISE, wavenumber.size)
    found, covariance = curve_fit(model, wavenumber, measured, p0=[0.028, 350])
    errors = np.sqrt(np.diag(covariance))
    assert (abs(found - [0.02, 400]) < 3 * errors).all()
    assert (errors < [5e-4, 5]).all()


def retriever(**changes):
    state = [{"gas": "CO", "sigma": 1}, {"kind": "temperature", "sigma_k": 100}]
    settings = {"scene": cell(0.028, 350), "instrument": GRATING, "state": state, "noise": NOISE}
    return retrieval.load("optimal_estimation", **settings | changes)


@pytest.mark.parametrize(
    ("heading", "convert", "changes"),
    [
        ("wavelength [nm],transmittance", lambda values: values, {}),
        ("wavelength [nm],Transmission (%)", lambda values: 100 * values, {}),
        ("wavelength [nm],Absorbance", lambda values: -np.log10(values), {}),
        ("wavelength [nm],optical depth", lambda values: -np.log(values), {}),
        ("wavelength [nm],y", lambda values: -np.log10(values), {"quantity": "absorbance"}),
    ],
)
def test_a_fit_to_a_file_with_its_own_points(heading, convert, changes, tmp_path):
    nm = np.arange(4670, 4780, 0.4)  # it runs past the window at both ends
    columns = np.column_stack([nm, convert(blurred(cell(), 1e7 / nm))])
    np.savetxt(tmp_path / "cell.csv", columns, delimiter=",", header=heading, comments="")
    fitter = retriever(**changes)
    fit = fitter.retrieve(fitter.read(tmp_path / "cell.csv")).isel(record=0)
    assert fit["flag"] == 0
    assert fit["CO"].item() == pytest.approx(0.02, rel=2e-3)
    assert fit["temperature"].item() == pytest.approx(400, abs=0.5)
    assert fit["fitted"].attrs["units"] == "1"
    assert abs(fit["residual"]).max() < 3e-4


@pytest.mark.parametrize("quantity", ["transmittance", "absorbance"])
def test_the_noise_is_in_the_measured_quantity(quantity):
    fitter = retriever(quantity=quantity, state=["CO", {"kind": "temperature", "sigma_k": 100}, "shift", "baseline"])
    fit = fitter.retrieve(fitter.simulate(lblrt.Scene(atmosphere=cell()), seed=2)).isel(record=0)
    assert fit["chi_square"].item() == pytest.approx(1, abs=0.3)
    assert abs(fit["temperature"].item() - 400) < 3 * fit["temperature_error"].item()


def test_a_transmittance_through_the_atmosphere_has_the_right_jacobians():
    air = lblrt.standard_atmosphere().only("CO")
    scene = lblrt.Scene(atmosphere=air, view=lblrt.Upward(air_mass=2))
    grid = lblrt.Grid(2157, 2159, 0.001)
    fitter = retriever(scene=scene, instrument=None, grid=grid, state=[{"kind": "scaling", "gas": "CO"}])
    truth = lblrt.simulate(scene.replace(atmosphere=air.scaled("CO", 1.2)), grid, continuum=False)["transmittance"]
    fit = fitter.retrieve(truth, continuum=False).isel(record=0)
    assert fit["CO_scale"].item() == pytest.approx(1.2, rel=1e-3)
    expected = truth.values * np.log(truth.values.clip(1e-300)) / 1.2
    np.testing.assert_allclose(fit["jacobian"][:, 0], expected, atol=1e-3)


def test_what_a_fit_lacks_is_said(tmp_path):
    measured = GRATING.observe(cell())["transmittance"]
    with pytest.raises(lblrt.InputError, match="needs the noise of the transmittance"):
        retriever(noise=None).retrieve(measured)
    with pytest.raises(lblrt.InputError, match="is it in per cent"):
        retriever().retrieve(100 * measured)
    with pytest.raises(lblrt.InputError, match="holds transmittance, and not absorbance"):
        GRATING.apply(measured, quantity="absorbance")


def test_a_batch_takes_all_that_observe_does():
    air = lblrt.standard_atmosphere().only("H2O", "CO")
    choices = {"jacobians": ["CO"], "channels": ["5A"], "weighting_functions": True}
    one, many = instruments.load("mopitt").observe(air, **choices), observe_many("mopitt", [air], **choices)
    assert set(one) <= set(many)
    np.testing.assert_array_equal(many["weighting_function"][0], one["weighting_function"])


def test_a_study_of_the_source_starts_from_the_cell_alone():
    study = retrieval.Study(
        scene=cell(), grid=GRID, vary=[retrieval.Vary("scene.surface.temperature_k", set=[500, 600])]
    )
    np.testing.assert_allclose(study.run()["radiance_nominal"], lblrt.simulate(cell(), GRID)["radiance"], rtol=1e-6)


def test_xarray_on_wavelengths_alone_is_fitted_and_the_fit_is_a_table(tmp_path):
    nm = np.arange(4690, 4770, 0.4)
    measured = xr.Dataset({"transmittance": ("wavelength", blurred(cell(), 1e7 / nm))}, {"wavelength": nm})
    with pytest.raises(lblrt.InputError, match="have the attribute units"):
        retriever().retrieve(measured)
    measured["wavelength"].attrs["units"] = "nm"
    fit = retriever().retrieve(measured)
    assert fit["temperature"].item() == pytest.approx(400, abs=0.5)
    assert fit[["measured", "fitted"]].lblrt.to_csv(tmp_path / "fit.csv") == []
    assert len((tmp_path / "fit.csv").read_text().splitlines()) == 1 + nm.size
    with pytest.raises(lblrt.InputError, match="fits the sunlight itself"):
        retrieval.load("ftir").retrieve(measured)
