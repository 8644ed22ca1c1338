import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import instruments
import lblrt
import retrieval
from lblrt.atmosphere.interpolation import Between
from lblrt_base.netcdf import read_netcdf, write_netcdf
from retrieval import Flag
from retrieval.estimation.plots import draw
from retrieval.estimation.records.stack import scene_of
from retrieval.estimation.state.vertical import overlap

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*the atmosphere ends at 30 km")  # few levels keep these quick
AIR = lblrt.standard_atmosphere("us_standard").only("H2O", "CO").at([0, 1, 2, 4, 6, 9, 12, 16, 22, 30])
SCENE = lblrt.Scene(atmosphere=AIR, surface=lblrt.Surface(temperature_k=295, emissivity=0.95), layering=30)
GRID = lblrt.Grid(2172.5, 2173.1, 0.002)
INTERFEROMETER = instruments.load(
    "interferometer", windows=[[2169, 2169.5], [2172.5, 2173]], path_difference_cm=25, reach=0.4, noise=2e-6
)
SCALING = {"kind": "scaling", "gas": "CO"}
NO_PARAMETERS = {"temperature": None, "water_vapour": None}


def retriever(**settings):
    usual = {"scene": SCENE, "state": [SCALING], "errors": NO_PARAMETERS}
    return retrieval.load(
        "optimal_estimation", **usual | ({} if "instrument" in settings else {"grid": GRID, "noise": 2e-6}) | settings
    )


def with_co(factor, scene=SCENE):
    return scene.replace(atmosphere=scene.atmosphere.scaled("CO", factor))


class StandIn:
    """Nothing but an instrument's observe."""

    def observe(self, scene, jacobians=(), **options):
        return INTERFEROMETER.replace(spacing=0.01).observe(scene, jacobians, **options)


@pytest.mark.parametrize(
    ("scene", "instrument"),
    [
        (SCENE, INTERFEROMETER),
        (SCENE.replace(atmosphere=lblrt.to_layers(AIR, 30), view=lblrt.Nadir(zenith_deg=[0, 40])), StandIn()),
    ],
)
def test_the_jacobian_of_every_kind_of_unknown_matches_differences(scene, instrument):
    state = [
        {"gas": "CO", "layers_hpa": [1100, 650, 300]},
        {"gas": "H2O", "levels_km": [0, 5], "log": False},
        {"kind": "temperature", "levels_hpa": [900, 400]},
        *("surface_temperature", "emissivity", "shift", "offset", {"kind": "baseline", "order": 1}),
    ]
    model = retrieval.ForwardModel(
        scene, state, instrument, windows=[[2169.1, 2169.4], [2172.6, 2172.9]], accuracy=1e-4
    )
    sigma, names = np.sqrt(np.diag(model.prior_covariance)), np.array([name.rstrip(" 0123") for name in model.elements])
    point = model.prior + 0.2 * sigma
    jacobian = model.jacobian(point)
    assert np.unique(names).size == len(state)
    for name in np.unique(names):
        step = np.where(names == name, 0.05 * sigma, 0)
        step[names == name] *= np.linspace(1, 0.3, np.sum(names == name))
        change = (model(point + step) - model(point - step)) / 2
        assert jacobian @ step == pytest.approx(change, abs=0.01 * abs(change).max()), name


def test_a_shift_and_gain_come_back_with_the_gas():
    real = INTERFEROMETER.replace(shift=0.004)
    measured = real.observe(with_co(1.5))
    measured["signal"] *= 1.03
    fit = retriever(instrument=INTERFEROMETER, state=[SCALING, "shift", "baseline"]).retrieve(measured).isel(record=0)
    assert fit["CO_scale"] == pytest.approx(1.5, rel=1e-3)
    assert fit["shift"].values == pytest.approx(0.004, abs=2e-5)
    assert np.exp(fit["baseline"].values) == pytest.approx(1.03, rel=1e-3)
    assert fit["CO_column"] == pytest.approx(1.5 * lblrt.to_layers(AIR).columns["CO"].sum(), rel=1e-3)


def test_a_limb_scan_follows_its_averaging_kernel():
    heights = [9, 12, 16, 22]
    scene = SCENE.replace(view=lblrt.Limb(tangent_km=heights))
    change = np.array([0.06, -0.04, 0.05, -0.03])
    method = retriever(scene=scene, noise=1e-5, state=[{"gas": "CO", "levels_km": heights}], search={"tolerance": 1e-6})
    result = method.retrieve(method.simulate(with_co(np.exp(np.interp(AIR.altitude_km, heights, change)), scene)))
    fit = result.isel(record=0)
    assert 2 < fit["CO_dofs"] < 3.9
    assert np.log(fit["CO"] / fit["CO_prior"]).values == pytest.approx(fit["CO_kernel"].values @ change, abs=1e-3)
    assert "CO_column" not in fit
    assert len(draw(result).axes) == 5


def test_the_column_kernel_predicts_a_plume_seen_from_the_ground():
    scene = SCENE.replace(view=lblrt.Upward(zenith_deg=50))
    plume = np.where(AIR.altitude_km == 4, 0.1, 0)
    method = retriever(scene=scene, noise=1e-7, search={"max_misfit": 1e6})
    fit = method.retrieve(method.simulate(with_co(1 + plume, scene))).isel(record=0)
    expected = np.nansum(fit["CO_column_kernel"] * fit["CO_column_weights"] * np.log1p(plume))
    assert fit["CO_column"] - fit["CO_column_prior"] == pytest.approx(expected, rel=0.05)


def test_each_term_of_the_budget_equals_the_effect_of_perturbing_the_truth():
    whole = {"levels_km": [0]}
    errors = {
        "line_strength": 0,
        "parameters": [{"kind": "surface_temperature", "sigma_k": 0.1}],
        "calibration": 0.002,
        "fit_allows_for_calibration": False,  # or that term would be too small to see
        "instrument_changes": [{"field_of_view_mrad": 3}],
        "temperature": whole | {"sigma_k": 0.2},
        "water_vapour": whole | {"sigma": 0.02},
    }
    instrument = INTERFEROMETER.replace(windows=[[2172.5, 2173]])
    method = retriever(instrument=instrument, errors=errors, search={"tolerance": 1e-8})
    nominal = instrument.observe(SCENE)["signal"]
    warmer = SCENE.replace(atmosphere=AIR.replace(temperature_k=AIR.temperature_k + 0.2))
    truths = {
        "forward_model": instrument.observe(SCENE.replace(surface=SCENE.surface.replace(temperature_k=295.1)))[
            "signal"
        ],
        "calibration": 1.002 * nominal,
        "instrument": instrument.replace(field_of_view_mrad=3).observe(SCENE)["signal"],
        "temperature": instrument.observe(warmer)["signal"],
        "water_vapour": instrument.observe(SCENE.replace(atmosphere=AIR.scaled("H2O", np.exp(0.02))))["signal"],
    }
    result = method.retrieve(xr.concat([nominal, *truths.values()], "record", coords="minimal", compat="override"))
    budget, fit = result["CO_column_error_budget"][0], result.isel(record=0)
    for record, source in enumerate(truths, 1):
        true = lblrt.column_weights((warmer if source == "temperature" else SCENE).atmosphere, "CO", 30).sum()
        assert abs(result["CO_column"][record] - true) == pytest.approx(budget.sel(source=source).item(), rel=0.05)
    terms = fit["error_covariance"]
    assert terms.sel(source=["smoothing", "noise"]).sum("source").values == pytest.approx(fit["covariance"].values)
    assert (budget[:-1] ** 2).sum() == pytest.approx(budget.sel(source="total").item() ** 2)
    assert fit["equation"].values.tolist() == ["6.1", "6.2", "6.3", "6.5", "6.7", "6.8", "6.9", "6.10"]


def test_simulated_noise_has_the_correlation_that_the_fit_assumes():
    instrument = INTERFEROMETER.replace(windows=[[2168, 2174]], apodisation="hamming")
    method = retriever(instrument=instrument)
    fit = method.retrieve(method.simulate(with_co(0.7), seed=3)).isel(record=0)
    assert np.corrcoef(fit["residual"][1:], fit["residual"][:-1])[0, 1] == pytest.approx(0.625, abs=0.12)  # Hamming's
    assert fit["chi_square"] == pytest.approx(1, abs=0.25)
    assert abs(fit["CO_scale"] - 0.7) < 3 * fit["CO_scale_error"]


def test_noise_may_take_an_amount_below_zero_without_a_bias():
    method = retriever()
    none, some = (method.simulate(with_co(factor))["signal"] for factor in (1e-3, 1.1e-3))
    result = method.retrieve(xr.concat([none - 11 * (some - none), none - 500 * (some - none)], "record"))
    assert result["CO_scale"].values == pytest.approx([-1e-4, -0.049], abs=1e-4, rel=0.05)
    assert result["reason"].values.tolist() == ["", "CO is negative"]


def test_records_bring_their_own_inputs_and_bad_ones_are_flagged(tmp_path):
    method = retriever(state=[{"gas": "CO", "layers_hpa": [1100, 900, 500, 0]}])
    high = SCENE.replace(atmosphere=AIR.above(pressure_hpa=820), view=lblrt.Nadir(zenith_deg=45))
    spectra = np.array(
        [lblrt.simulate(with_co(1.2, scene), GRID)["radiance"].values for scene in [SCENE, high] + [SCENE] * 4], float
    )
    spectra[0, 7:50], spectra[3], spectra[4, ::2] = np.nan, -9999, 0.9 * spectra[4, ::2]
    inputs = {"view_zenith_deg": [0, 45, 95, 0, 0, 0], "surface_pressure_hpa": [1013, 820, 1013, 1013, 1013, 1013]}
    records = xr.Dataset(
        {"radiance": (("sounding", "wavenumber"), spectra)} | {name: ("sounding", one) for name, one in inputs.items()},
        {"wavenumber": GRID.wavenumber},
    )
    write_netcdf(records, tmp_path / "in.nc")
    write_netcdf(method.retrieve(method.read(tmp_path / "in.nc")), tmp_path / "out.nc")
    result = read_netcdf(tmp_path / "out.nc")
    bad, absurd = Flag.BAD_INPUT, Flag.POOR_FIT | Flag.OUT_OF_RANGE
    assert result["flag"].values.tolist() == [bad, 0, bad, bad, absurd, 0]
    for reason, words in zip(
        result["reason"].values, ["2172.5140", "", "zenith_deg is 95", "fill value", "times the noise", ""], strict=True
    ):
        assert words in reason
    assert result["CO_pressure_hpa"][1].values == pytest.approx([np.nan, 820, 500], nan_ok=True)
    assert (result["CO_column"] / result["CO_column_prior"])[[1, 5]].values == pytest.approx(1.2, rel=0.01)
    assert np.isnan(result["CO_column"][[0, 2, 3]]).all()
    assert "record 2 of 6" in draw(result).get_suptitle()
    assert "no record" in draw(method.retrieve(records.isel(sounding=[0]))).get_suptitle()


def test_a_record_s_profile_is_completed_from_the_prior():
    levels = {"pressure_hpa": [1000, 500, 300, np.nan], "temperature_k": [300, 260, 235, np.nan]}
    record = xr.Dataset({name: ("level", values) for name, values in levels.items()} | {"surface_pressure_hpa": 1020})
    air = scene_of(SCENE, record).atmosphere
    assert air.pressure_hpa[[0, 1, -1]] == pytest.approx([1020, 1000, AIR.pressure_hpa[-1]])
    assert air.temperature_k[:4].tolist() == [300, 300, 260, 235]
    assert air.gases["CO"][2] == pytest.approx(AIR.at([0, AIR.altitude_at(500)]).gases["CO"][1])


def test_tables_of_channels_and_of_scans(tmp_path):
    (tmp_path / "wide.csv").write_text(
        "Lat;SZA;5a (mW/m2/sr);5A noise (W/m2/sr);5D;colour\n"
        "10,5;30;101,7;0,00004;0,024;red\n11;31;;0,00004;0,023;blue\n"
    )
    with pytest.warns(lblrt.LblrtWarning, match="not used: colour"):
        wide = retriever(instrument="mopitt").read(tmp_path / "wide.csv")
    assert wide["signal"].values == pytest.approx(np.array([[0.1017, 0.024], [np.nan, 0.023]]), nan_ok=True)
    assert (wide["solar_zenith_deg"].values.tolist(), wide["latitude"][0], wide["noise"][0, 0]) == (
        [30, 31],
        10.5,
        4e-5,
    )
    rows = [f"{name},{height},{at},{height + at}" for name in "ba" for height in (20, 10) for at in (2, 1)]
    (tmp_path / "long.csv").write_text("\n".join(["record,tangent_km,wavenumber,radiance", *rows]))
    scans = retriever().read(tmp_path / "long.csv")
    assert scans["record"].values.tolist() == ["b", "a"]
    assert (scans["signal"] == scans["tangent_km"] + scans["wavenumber"]).all()
    (tmp_path / "long.csv").write_text("\n".join(["record,tangent_km,wavenumber,radiance", *rows, rows[0]]))
    with pytest.raises(lblrt.InputError, match="line 10: repeats"):
        retriever().read(tmp_path / "long.csv")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"state": [{"kind": "scalling"}]}, "did you mean 'scaling'"),
        ({"state": ["CO", SCALING]}, "CO is listed twice"),
        ({"state": ["CH4"]}, "CH4"),
        ({"state": [{"gas": "CO", "levels_hpa": [300, 900]}]}, "bottom first"),
        ({"state": [{"gas": "CO", "sigma": [1, 2]}]}, "2 sigmas for 10 elements"),
        ({"grid": lblrt.Grid(2172.5007, 2173.1007, 0.002)}, "nearest point"),
        ({"windows": [2100, 2101]}, "no point from 2100"),
        ({"instrument": "soi"}, "no spectral forward model"),
    ],
)
def test_faults_of_the_settings_are_raised_not_flagged(settings, message):
    with pytest.raises(ValueError, match=message):
        retriever(**settings).retrieve(lblrt.simulate(SCENE, GRID))


@pytest.mark.parametrize("method", [retriever(instrument=INTERFEROMETER, state=["CO", "shift"]), "mopitt", "ftir"])
def test_retrievers_round_trip(method):
    method = retrieval.load(method) if isinstance(method, str) else method
    assert retrieval.load(method.model_dump(mode="json")).model_dump_json() == method.model_dump_json()
    assert pickle.loads(pickle.dumps(method)).model_dump_json() == method.model_dump_json()
    assert "method" in type(method).model_json_schema()["properties"]


@given(st.lists(st.integers(0, 20), min_size=2, max_size=6).map(sorted))
def test_the_bases_equal_numpy_s_interpolation_and_share_out_each_cell(nodes):
    nodes, at = np.array(nodes, float), np.arange(-1.5, 22)
    assert Between(at[None], nodes[None]).matrix()[0] @ nodes**2 == pytest.approx(np.interp(at, nodes, nodes**2))
    assert np.diff(at) @ overlap(np.array([nodes] * 2), at)[1] == pytest.approx(np.diff(nodes))


def hot_cell(kelvin, fraction):
    gases = {"CO": fraction, "H2O": 0.1}
    return lblrt.Scene(
        atmosphere=lblrt.gas_cell(length_cm=1, pressure_hpa=1000, temperature_k=kelvin, gases=gases),
        surface={"temperature_k": 1200},
    )


@pytest.mark.filterwarnings("ignore:(?s).*air's widths")
def test_a_cells_fraction_is_that_at_the_retrieved_temperature():
    state = [SCALING, {"kind": "temperature", "sigma_k": 200}]
    method = retriever(scene=hot_cell(500, 0.015), state=state, grid=lblrt.Grid(2170, 2215, 0.02), noise=1e-4)
    fit = method.retrieve(method.simulate(hot_cell(600, 0.02))).isel(record=0)
    assert (fit["flag"], fit["iterations"] < 8) == (0, True)
    assert fit["temperature"].item() == pytest.approx(600, abs=0.1)
    assert fit["CO_profile"].item() == pytest.approx(0.02, rel=1e-3)
    assert fit["CO_column"].item() == pytest.approx(0.02 * 1000e2 / (1.380649e-23 * 600) * 1e-6, rel=1e-3)

    def seen(kelvin):
        return method.simulate(hot_cell(kelvin, 0.02), accuracy="exact")["signal"].values[0]

    slope = seen(600.5) - seen(599.5)
    np.testing.assert_allclose(fit["jacobian"][:, 1], slope, atol=5e-3 * abs(slope).max())


def test_a_target_without_lines_is_flagged_and_an_interfering_gas_is_not():
    scene = SCENE.replace(atmosphere=AIR.with_gas("CH4", 1.8e-6))
    methane = {"kind": "scaling", "gas": "CH4"}
    flags = []
    for settings in (
        {"state": [methane, SCALING]},
        {"state": [SCALING, methane]},
        {"state": [SCALING, methane], "targets": ["co", "CH4"]},
    ):
        method = retriever(scene=scene, **settings)
        with pytest.warns(lblrt.MissingPhysicsWarning, match="(?s)Jacobian of CH4 is zero"):
            flags.append(method.retrieve(method.simulate(scene))["flag"].item())
    assert flags == [Flag.NO_INFORMATION, 0, Flag.NO_INFORMATION]
    with pytest.raises(lblrt.InputError, match="targets: unknown"):
        retriever(targets=["O3"])


def test_a_target_lost_in_noise_is_flagged():
    method = retriever(noise=1.0)
    result = method.retrieve(method.simulate(with_co(1.5)))
    assert (result["flag"].item(), "next to nothing of CO" in result["reason"].item()) == (Flag.NO_INFORMATION, True)
    plain = retrieval.optimal_estimation(lambda x: (0 * x, [[0.0]]), [0.1], [1], [0], [1])
    assert (plain["flag"], plain["converged"]) == (Flag.NO_INFORMATION, True)


def test_a_retrieval_gives_one_warning_and_its_figure_says_what_the_data_are():
    method = retriever()
    signals = xr.concat([method.simulate(with_co(factor)) for factor in (0.8, 1.5)], "record")
    with pytest.warns(lblrt.MissingPhysicsWarning) as caught:
        result = method.retrieve(signals)
    assert len(caught) == 1
    assert draw(result).get_supxlabel().startswith("Simulated data.\nCaveat: the atmosphere ends at 30 km")
    assert "Simulated" not in draw(method.retrieve(signals.drop_attrs(deep=False))).get_supxlabel()


def test_a_signal_far_below_the_noise_gives_the_linear_answer():
    scene = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("H2O", "CO"))
    method = retriever(scene=scene, instrument="maps", channels=["DV"])
    fit = method.retrieve(method.simulate(with_co(1.0005, scene))).isel(record=0)
    assert fit["iterations"] == 1
    assert fit["CO_scale"] - 1 == pytest.approx(5e-4 * fit["CO_scale_dofs"].item(), rel=0.02)


@pytest.mark.parametrize("wetter", [1, 2])
def test_the_shape_of_a_scaled_water_profile_stays_in_the_budget(wetter):
    tilt = np.interp(AIR.altitude_km, [0, 4], [0.02, 0])
    errors = {"temperature": None, "water_vapour": {"levels_km": [0, 4], "sigma": [0.02, 1e-9], "correlation_km": 0}}
    state = [SCALING, {"kind": "scaling", "gas": "H2O", "sigma": 100}]
    method = retriever(state=state, errors=errors, noise=1e-8, search={"max_misfit": 1e9})
    truths = [AIR.scaled("H2O", wetter), AIR.scaled("H2O", wetter * np.exp(tilt))]
    plain, tilted = (method.retrieve(method.simulate(SCENE.replace(atmosphere=air))).isel(record=0) for air in truths)
    added = np.diff([lblrt.column_weights(air, "H2O", 30).sum() for air in truths]).item()
    for gas, true_change in {"CO": 0, "H2O": added}.items():
        error = abs(tilted[f"{gas}_column"] - plain[f"{gas}_column"] - true_change).item()
        assert plain[f"{gas}_column_error_budget"].sel(source="water_vapour") == pytest.approx(error, rel=0.05)


def test_temperatures_outside_the_retrieved_layers_stay_in_the_budget():
    errors = {"water_vapour": None, "temperature": {"levels_km": [0], "sigma_k": 0.2}}
    state = [SCALING, {"kind": "temperature", "layers_km": [0, 2], "sigma_k": 100}]
    method = retriever(state=state, errors=errors, noise=1e-8, search={"max_misfit": 1e9})
    warmer = SCENE.replace(atmosphere=AIR.replace(temperature_k=AIR.temperature_k + 0.2))
    plain, warmed = (method.retrieve(method.simulate(scene)).isel(record=0) for scene in (SCENE, warmer))
    error = abs(warmed["CO_scale"] - plain["CO_scale"]).item()
    assert plain["CO_scale_error_budget"].sel(source="temperature") == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("instrument", [INTERFEROMETER, INTERFEROMETER.replace(apodisation="hamming")])
def test_a_spectrum_with_a_gap_loses_that_point_alone_and_says_so(instrument):
    method = retriever(instrument=instrument, state=[SCALING, "offset"], errors=NO_PARAMETERS | {"calibration": 0.01})
    whole = method.simulate(with_co(1.3), seed=1)
    records = xr.concat([whole] * 3, "record")
    records["signal"][1, 7], records["signal"][2, :20] = np.nan, np.nan
    with pytest.warns(lblrt.LblrtWarning, match=r"in 1 record.*1 point.*left out, the first at 2169.14"):
        result = method.retrieve(records)
    expected = method.replace(masks=[[2169.13, 2169.15]]).retrieve(whole)
    assert result["flag"].values.tolist() == [0, 0, Flag.BAD_INPUT]
    for name in ("CO_column", "CO_column_error"):
        assert result[name][1].item() == pytest.approx(expected[name].item(), rel=1e-5)
    assert np.flatnonzero(result["residual"][1].isnull()).tolist() == [7]
