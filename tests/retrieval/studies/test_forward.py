"""Studies of spectra and signals, against calls of the engine that are written out by hand."""

import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

import instruments
import lblrt
from lblrt import Grid, InputError, LblrtWarning, Scene
from lblrt.absorption.medium import Medium
from lblrt.transfer.run import Run
from retrieval import Study, Vary

AIR = lblrt.standard_atmosphere().only("CO", "H2O")
SCENE = Scene(atmosphere=AIR, surface={"emissivity": 0.95}, layering=10)
GRID = Grid(2146, 2148, 0.001)
MOPITT = instruments.load("mopitt", channels=["5A", "5D", "7D"], filters={"thermal": {"width": 12}})
CO, SURFACE_K, EMISSIVITY = "scene.atmosphere.gases.CO", "scene.surface.temperature_k", "scene.surface.emissivity"


def run(*vary, **fields):
    fields = {"scene": SCENE} | ({} if "instrument" in fields else {"grid": GRID}) | fields
    return Study(vary=vary, **fields).run(workers=1)


def radiance(scene, **options):
    return lblrt.simulate(scene, GRID, **options)["radiance"].values


@pytest.fixture
def engine_runs(monkeypatch):
    """Every passage through an atmosphere, by `simulate` or `integrate`."""
    runs, feed = [], Run.feed
    monkeypatch.setattr(Run, "feed", lambda self, *solvers: runs.append(1) or feed(self, *solvers))
    return runs


@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_each_kind_of_field_gives_what_the_engine_gives():
    low = AIR.altitude_km <= 2
    cases = [
        (Vary(CO, multiply=2), SCENE.replace(atmosphere=AIR.scaled("CO", 2))),
        (Vary(CO, multiply=3, between_km=(0, 2)), SCENE.replace(atmosphere=AIR.scaled("CO", 1 + 2 * low))),
        (Vary("scene.atmosphere.gases.co", set=5e-8), SCENE.replace(atmosphere=AIR.with_gas("CO", 5e-8))),
        (
            Vary("scene.atmosphere.temperature_k", add=2),
            SCENE.replace(atmosphere=AIR.replace(temperature_k=AIR.temperature_k + 2)),
        ),
        (Vary("scene.view.zenith_deg", set=40), SCENE.replace(view={"zenith_deg": 40})),
        (Vary("scene.sun.zenith_deg", set=30), SCENE.replace(sun={"zenith_deg": 30})),
        (Vary("scene.cloud", set=[{"top_km": 3}]), SCENE.replace(cloud={"top_km": 3})),
        (Vary("scene.layering", multiply=2.0), SCENE.replace(layering=20)),
    ]
    vary = [one.replace(name=f"case {place}") for place, (one, _) in enumerate(cases)]
    result = run(*vary, Vary("physics.line_shape", set="lorentz"))
    expected = np.array([*(radiance(scene) for _, scene in cases), radiance(SCENE, line_shape="lorentz")])
    np.testing.assert_allclose(result["radiance"], expected, rtol=1e-12)
    np.testing.assert_allclose(result["radiance_percent"], 100 * (expected / radiance(SCENE) - 1), atol=1e-9)
    assert result["setting"].values.tolist()[:4] == ["×2", "×3", "5e-08", "+2"]


def test_layers_take_the_names_of_levels():
    layers = lblrt.to_layers(AIR, 10)
    warm = {name: value + 3 for name, value in layers if name.endswith("temperature_k")}
    vary = Vary(CO, multiply=2), Vary("scene.atmosphere.temperature_k", add=3)
    result = run(*vary, scene=Scene(atmosphere=layers), design="grid")
    expected = radiance(Scene(atmosphere=layers.scaled("CO", 2).replace(**warm)))
    np.testing.assert_allclose(result["radiance"][0, 0], expected, rtol=1e-6)


def test_a_whole_field_and_its_parts_change_together():
    vary = (
        Vary(SURFACE_K, add=5),
        Vary("scene.atmosphere.gases.*", multiply=0.5),
        Vary("scene.atmosphere", set=[{"standard": "tropical", "gases": ["CO"]}]),
        Vary("scene.cloud.fraction", set=0.3),
        Vary("scene.cloud.top_km", set=2),
    )
    air = lblrt.standard_atmosphere("tropical").only("CO").scaled("CO", 0.5)
    surface = {"emissivity": 0.95, "temperature_k": air.temperature_k[0] + 5}
    expected = radiance(SCENE.replace(atmosphere=air, surface=surface, cloud={"top_km": 2, "fraction": 0.3}))
    np.testing.assert_allclose(run(*vary, design="grid")["radiance"].squeeze(), expected, rtol=2e-5)


def test_surfaces_and_instruments_share_one_engine_run_for_each_atmosphere(engine_runs):
    result = run(
        Vary(SURFACE_K, set=[280, 300], name="kelvin"),
        Vary(EMISSIVITY, set=[0.8, 1.0], name="emissivity"),
        Vary("instrument.filters.thermal.shift", add=[-0.4, 0.3], name="shift"),
        Vary("instrument.modulators.LMC3.pressure_hpa", multiply=[1.1], name="pressure"),
        Vary(CO, multiply=[1, 2], name="CO"),
        instrument=MOPITT,
        design="grid",
        outputs=["signal", "noise"],
    )
    assert result["flag"].size == 16 and len(engine_runs) == 3  # the nominal atmosphere and two more
    for index in np.ndindex(result["flag"].shape):
        case = result[dict(zip(result["flag"].dims, index, strict=True))]
        surface = {"temperature_k": case["kelvin"].item(), "emissivity": case["emissivity"].item()}
        changes = {
            "filters": {"thermal": {"shift": case["shift"].item()}},
            "modulators": {"LMC3": {"pressure_hpa": 880}},
        }
        scene = SCENE.replace(atmosphere=AIR.scaled("CO", case["CO"].item()), surface=surface)
        plain = instruments.load(MOPITT, **changes).observe(scene)
        np.testing.assert_allclose(case["signal"], plain["signal"], rtol=1e-5)
        np.testing.assert_array_equal(case["noise"], plain["noise"])


def test_a_spectrometer_shares_its_spectrum_too(engine_runs):
    img = instruments.load("img").replace(windows={"CO": {"start": 2146, "stop": 2148}})
    result = run(Vary("instrument.shift", add=[0.01, 0.02]), Vary(SURFACE_K, add=1), instrument=img)
    assert len(engine_runs) == 1
    np.testing.assert_allclose(result["signal"][1], img.replace(shift=0.02).observe(SCENE)["signal"], rtol=1e-5)


@settings(max_examples=8)
@given(
    kelvin=st.floats(200, 1000),
    emissivity=st.floats(0, 1) | st.just(lblrt.Spectrum(wavenumber=[2146, 2148], values=[0.2, 0.9])),
    changes=st.fixed_dictionaries(
        {},
        optional={
            "sun": st.just({"zenith_deg": 30}),
            "cloud": st.just({"top_km": 3, "fraction": 0.4, "emissivity": 0.9}),
            "view": st.sampled_from([{"zenith_deg": [0, 50], "observer_km": 9}, {"tangent_km": 8}]),
            "surface": st.just({"reflection": "specular"}),
        },
    ),
)
@pytest.mark.filterwarnings("ignore:(?s).*(the cut-off of 2 cm-1|cut off at 25 cm-1)")
def test_reuse_is_no_approximation(kelvin, emissivity, changes):
    scene, grid, physics = SCENE.replace(**changes), Grid(2147, 2147.1, 0.001), {"accuracy": "exact", "cutoff": 2}
    vary = Vary(SURFACE_K, set=kelvin), Vary(EMISSIVITY, set=emissivity)
    result = run(*vary, scene=scene, grid=grid, physics=physics, design="grid")
    changed = scene.replace(surface=scene.surface.replace(temperature_k=kelvin, emissivity=emissivity))
    np.testing.assert_allclose(
        result["radiance"][0, 0], lblrt.simulate(changed, grid, **physics)["radiance"], rtol=1e-9
    )


def test_the_budget_of_a_bare_surface_is_plancks():
    bare = Scene(atmosphere=AIR.only(), surface={"temperature_k": 300, "emissivity": 0.9}, layering=2)
    vary = Vary(SURFACE_K, add=[-1, 2], name="kelvin"), Vary(EMISSIVITY, multiply={"sigma": 0.03}, name="grey")
    result = run(*vary, scene=bare, grid=Grid(2146, 2148, 1), physics={"continuum": False})
    cold, nominal, warm = 0.9 * lblrt.planck(result["wavenumber"].values, np.array([[299], [300], [302]]))
    kelvin, grey = np.sqrt(((cold - nominal) ** 2 + (warm - nominal) ** 2) / 2), 0.03 * nominal
    np.testing.assert_allclose(result["radiance_budget"], [kelvin, grey], rtol=1e-4)
    np.testing.assert_allclose(result["radiance_total"], np.hypot(kelvin, grey), rtol=1e-4)
    assert result.sel(parameter="grey")["value"].values.tolist() == [0.97, 1.03]
    table = Study.table(result).set_index(["parameter", "setting", "element"])["percent"]
    assert table["grey", "×1.03", "2147"] == pytest.approx(3, rel=1e-4)
    assert table["total", "quadrature", "2148"] == pytest.approx(100 * np.hypot(kelvin, grey)[2] / nominal[2], rel=1e-4)


def test_monte_carlo_is_seeded_and_draws_what_is_asked():
    vary = (
        Vary(SURFACE_K, add={"sigma": 2}, name="kelvin"),
        Vary(EMISSIVITY, set={"start": 0.8, "stop": 0.9}, name="grey"),
    )
    fields = {"grid": Grid(2146, 2146.002, 0.001), "design": "monte_carlo"}
    many, few, other = (run(*vary, samples=size, seed=seed, **fields) for size, seed in ((100, 1), (3, 1), (3, 2)))
    xr.testing.assert_equal(many["radiance"][:3], few["radiance"])
    assert not np.isin(other["kelvin"], many["kelvin"]).any()
    assert many["kelvin"].std() == pytest.approx(2, rel=0.2) and abs(xr.corr(many["kelvin"], many["grey"])) < 0.3
    assert 0.8 < many["grey"].min() < 0.81 and 0.89 < many["grey"].max() < 0.9
    np.testing.assert_allclose(many["radiance_std"], many["radiance"].std("case", ddof=1))


def test_jacobians_can_be_outputs():
    result = run(Vary("instrument.modulators.LMC3.pressure_hpa", set=400), instrument=MOPITT, outputs="jacobian_CO")
    plain = instruments.load(MOPITT, modulators={"LMC3": {"pressure_hpa": 400}}).observe(SCENE, ["CO"])
    np.testing.assert_allclose(result["jacobian_CO"][0], plain["jacobian_CO"], rtol=1e-6)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"field": "scene.surface.temprature_k", "add": 1}, "did you mean 'scene.surface.temperature_k'"),
        ({"field": "CO", "multiply": 2}, "did you mean 'scene.atmosphere.gases.CO'"),
        ({"field": "instrument.filter.shift", "add": 1}, "did you mean 'instrument.filters.[a-z_0-9]*.shift'"),
        ({"field": "scene.atmosphere.gases.C0", "multiply": 2}, "did you mean 'CO'"),
        ({"field": "scene.sun.zenit_deg", "set": 2}, "did you mean 'zenith_deg'"),
        ({"field": "scene.atmosphere.gases.O3", "multiply": 2}, "has no O3"),
        ({"field": EMISSIVITY, "add": [0.01, 0.1]}, r"emissivity \+0.1: .*outside 0 to 1"),
        ({"field": "scene.view.observer_km", "add": 1}, "has no nominal value"),
        ({"field": "scene.view.observer_km", "set": -1}, "below the surface"),
        ({"field": "physics.line_shape", "multiply": 2}, "is not a number"),
        ({"field": "physics.lines", "set": "absent.par"}, "no such file"),
        ({"field": CO, "set": "much"}, "a profile takes one number"),
        ({"field": CO, "add": float("nan")}, "finite numbers"),
        ({"field": CO, "add": []}, "is empty"),
        ({"field": CO, "add": 1, "set": 1}, "one of set, add and multiply"),
        ({"field": CO, "multiply": 2, "between_km": (0.2, 0.4)}, "no level or layer lies"),
        ({"field": SURFACE_K, "add": 2, "between_km": (0, 1)}, "between_km is for"),
        ({"field": CO, "multiply": 2, "known": True}, "needs a study with a retriever"),
        ({"field": CO, "multiply": range(10**9)}, "past the limit"),
    ],
)
def test_pitfall_wrong_names_and_values_fail_before_any_work(vary, message, engine_runs):
    with pytest.raises(ValidationError, match=message):
        Study(scene=SCENE, instrument=MOPITT, vary=[{"field": CO, "multiply": 2, "name": "fine"}, vary])
    assert not engine_runs


def test_a_wrong_output_costs_only_the_nominal_case(engine_runs):
    with pytest.raises(InputError, match="did you mean 'radiance'"):
        run(Vary(CO, multiply=[2, 3]), outputs="radience")
    assert len(engine_runs) == 1


def test_a_case_on_other_wavenumbers_is_flagged_and_spoils_its_budget():
    img = instruments.load("img").replace(windows={"CO": {"start": 2146, "stop": 2147}})
    with pytest.warns(LblrtWarning, match="1 of 2 cases are flagged"):
        result = run(Vary(["instrument.windows.CO.start", "instrument.windows.CO.stop"], add=[0, 1]), instrument=img)
    assert result["flag"].values.tolist() == [0, 1] and "axis differs" in result["reason"].values[1]
    assert result["signal_total"].isnull().all() and "flagged" in result.attrs["caveats"]


def test_missing_physics_in_any_case_is_recorded_and_said_once():
    with pytest.warns(lblrt.MissingPhysicsWarning, match="O3") as caught:
        result = run(Vary("scene.atmosphere.gases.O3", set=[1e-5, 2e-5]), grid=Grid(2120, 2121, 0.001))
    assert len(caught) == 1 and "O3" in result.attrs["caveats"]


def test_an_interrupted_study_resumes(tmp_path, engine_runs):
    def interrupt(done, _):
        if done == 3:
            raise KeyboardInterrupt

    def study():
        return Study(scene=SCENE, grid=GRID, vary=[Vary(CO, multiply=[5, 4, 3, 2, 1.5], name="more CO")])

    with pytest.raises(KeyboardInterrupt):
        study().run(tmp_path / "out.nc", workers=1, progress=interrupt)
    engine_runs.clear()
    resumed = study().run(tmp_path / "out.nc", workers=1)
    assert len(engine_runs) == 1 + 2 and [path.name for path in tmp_path.iterdir()] == ["out.nc"]
    xr.testing.assert_equal(resumed, study().run(workers=1))
    assert Study.table(xr.load_dataset(tmp_path / "out.nc")).equals(Study.table(resumed))


def test_workers_give_the_same_numbers():
    vary = Vary("instrument.filters.thermal.shift", add=[-3, 0.1]), Vary(CO, multiply=[2, 3])
    study = Study(scene=SCENE, instrument=MOPITT, vary=vary, design="grid")
    xr.testing.assert_allclose(study.run(workers=2)["signal"], study.run(workers=1)["signal"], rtol=1e-12)


def test_a_study_round_trips():
    vary = Vary(CO, multiply={"sigma": 0.1}), Vary(SURFACE_K, add={"start": 1, "stop": 2}), Vary(EMISSIVITY, set=[1])
    study = Study(scene=SCENE, instrument=MOPITT, vary=vary)
    assert Study.model_validate_json(study.model_dump_json()) == Study(**study.model_dump()) == study
    assert pickle.loads(pickle.dumps(study)) == study


@pytest.mark.parametrize("workers", [1, 2])
def test_a_study_of_amounts_sums_the_lines_once(workers, monkeypatch):
    sums, share = [], Medium.sum_share
    monkeypatch.setattr(Medium, "sum_share", lambda self, *given: sums.append(1) or share(self, *given))
    factors = [0.5, 1.0001, 2]
    result = Study(scene=SCENE, grid=GRID, vary=[Vary(CO, multiply=factors)]).run(workers=workers)
    assert len(sums) == len(AIR.gases)
    for found, factor in zip(result["radiance"].values, factors, strict=True):
        expected = radiance(SCENE.replace(atmosphere=AIR.scaled("CO", factor)), accuracy="exact")
        np.testing.assert_allclose(found, expected, rtol=2e-4)
