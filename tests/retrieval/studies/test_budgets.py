"""Budgets by perturbing the truth, against the linear error analysis and against what must be exact."""

import numpy as np
import pytest

import instruments
import lblrt
import retrieval
from retrieval import Study, Vary

AIR = lblrt.standard_atmosphere().only("CO")
SCENE = lblrt.Scene(atmosphere=AIR, surface={"temperature_k": 290}, layering=10)
MOPITT = instruments.load("mopitt", filters={"thermal": {"width": 8}})
RETRIEVER = retrieval.load(
    "optimal_estimation",
    scene=SCENE,
    instrument=MOPITT,
    channels=["5D"],
    state=[{"kind": "scaling", "gas": "CO", "sigma": 100}],
    errors={"temperature": {"sigma_k": 0.1, "correlation_km": 1e6}, "calibration": 1e-3},
    supplied=["geometry", "meteorology"],
)


def run(*vary, **fields):
    return Study(scene=SCENE, retriever=RETRIEVER, vary=vary, **fields).run(workers=1)


def test_the_budget_agrees_with_the_linear_one():
    result = run(
        Vary("scene.atmosphere.temperature_k", add={"sigma": 0.1}, name="temperature"),
        Vary("measurements.signal.5D", multiply={"sigma": 1e-3}, name="calibration"),
        Vary("scene.atmosphere.gases.CO", multiply={"sigma": 0.02}, name="forward_model"),
    )
    linear = RETRIEVER.retrieve(RETRIEVER.simulate(SCENE))["CO_scale_error_budget"][0]
    expected = linear.sel(source=result["cause"].values).values
    np.testing.assert_allclose(result["CO_scale_budget"], expected, rtol=5e-3)
    assert result["CO_scale_total"] == pytest.approx(np.linalg.norm(expected), rel=5e-3)


def test_noise_scatters_as_the_retriever_says():
    result = run(noise=True, samples=20, design="monte_carlo", outputs=["CO_column", "CO_column_error"])
    assert result["CO_column_std"] / result["CO_column_error_nominal"] == pytest.approx(1, abs=0.4)  # 2.5 σ
    assert np.unique(result["CO_column"]).size == 20


@pytest.mark.parametrize(
    "change",
    [
        {"field": "scene.atmosphere.temperature_k", "add": 2},
        {"field": "scene.view.zenith_deg", "set": 30},
        {"field": "instrument.modulators.LMC3.pressure_hpa", "multiply": 1.01},
        {"field": "physics.cutoff", "set": 1},
    ],
)
@pytest.mark.filterwarnings("ignore:(?s).*(the path holds|the cut-off of 1 cm-1)")
def test_a_change_is_an_error_only_if_the_retrieval_is_not_told(change):
    unknown, known = run(Vary(**change, name="unknown"), Vary(**change, known=True))["CO_scale_percent"].values
    assert abs(unknown) > 2 and abs(known) < 0.02


def test_a_cause_far_below_the_noise_does_not_read_as_zero():
    small, large = run(Vary("measurements.signal", multiply=[1 + 2e-5, 1 + 2e-4]))["CO_scale_change"].values
    assert small == pytest.approx(large / 10, rel=0.05)


def test_a_retrievers_own_settings_can_vary():
    with pytest.warns(lblrt.LblrtWarning, match="1 of 2 cases are flagged.*next to nothing of CO"):
        result = run(Vary("retriever.state.0.sigma", set=[1e-4, 10]), outputs="dofs")
    np.testing.assert_allclose(result["dofs"], [0, 1], atol=1e-3)


def test_a_wrong_measurement_is_named():
    with pytest.raises(lblrt.InputError, match="did you mean '5D'"):
        run(Vary("measurements.signal.5DD", add=1))


def test_soi_retrieves_the_ozone_that_is_added():
    scene = lblrt.Scene(atmosphere="us_standard", surface={"emissivity": 0.9}, sun={"zenith_deg": 40})
    soi = retrieval.load("soi", algorithm="full_physics")
    result = Study(scene=scene, retriever=soi, vary=[Vary("scene.atmosphere.gases.O3", multiply=1.1)]).run(workers=1)
    assert result["ozone_du_percent"].item() == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("design", ["one_at_a_time", "monte_carlo"])
def test_a_retrieval_that_diverges_is_left_out_and_named(design):
    hasty = RETRIEVER.replace(search={"max_iterations": 3})
    vary = Vary("measurements.signal", multiply=[1.0001, 0.1], name="gain")
    with pytest.warns(lblrt.LblrtWarning, match=r"diverged in \d of \d cases.*left out.*gain ×0.1"):
        result = Study(scene=SCENE, retriever=hasty, vary=[vary], design=design, samples=6).run(workers=1)
    good = result["flag"] == 0
    assert result["CO_scale"].max() > 3 and result["CO_scale_change"][~good].isnull().all()
    is_drawn = design == "monte_carlo"
    summary = abs(result["CO_scale_mean"] - result["CO_scale_nominal"]) if is_drawn else result["CO_scale_total"]
    assert summary == pytest.approx(abs(result["CO_scale_change"][good]).mean().item())
    assert "diverged" in result.attrs["caveats"]
