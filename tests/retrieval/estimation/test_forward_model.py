"""The prepared forward model, against the engine's exact sum and against itself in other circumstances."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from fast_cases import air as fast_air
from fast_cases import narrow_model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

import instruments
import lblrt
import retrieval
from lblrt.absorption.medium import Medium
from lblrt.line_by_line import LineByLine, Reuse
from retrieval import ForwardModel
from spectroscopy import canonical_gas

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning", "ignore::lblrt.ResolutionWarning")
AIR = lblrt.standard_atmosphere("tropical").only("H2O", "CO", "N2O").at([0, 1, 2, 4, 6, 9, 12, 16, 22, 30, 50])
SCENE = lblrt.Scene(atmosphere=AIR, surface=lblrt.Surface(temperature_k=303, emissivity=0.9), layering=20)
GRID = lblrt.Grid(2160.5, 2163, 0.004)
WINDOW = instruments.load("interferometer", windows=[2161, 2163], path_difference_cm=10, reach=1, noise=2e-6)


def scaling(gas, **more):
    return {"kind": "scaling", "gas": gas, **more}


@pytest.fixture
def sums(monkeypatch):
    """The gases of each line sum that is made to be kept; None for a sum of all lines that is not."""
    made, share, whole = [], Medium.sum_share, Medium.depths
    monkeypatch.setattr(Medium, "sum_share", lambda self, *given: made.append(given[1].gases) or share(self, *given))
    monkeypatch.setattr(Medium, "depths", lambda *given, **named: made.append(None) or whole(*given, **named))
    return made


def kept_depths(first, later, varying, grid=GRID):
    """(layer, point), from an engine that was prepared for other air and has been evaluated there."""
    scene = lblrt.Scene(atmosphere=first)
    engine = LineByLine(scene, grid, {}, reuse=Reuse(varying))
    engine.run(scene)
    optics = engine.run(lblrt.Scene(atmosphere=later)).optics
    blocks = list(optics.map(lambda block: block.depths[0].swapaxes(0, 1).copy(), None, None))
    return np.concatenate(blocks, axis=1).reshape(len(blocks[0]), -1)[:, : grid.size].astype(float)


def assert_within_the_contract(found, air, grid=GRID):
    exact = lblrt.optical_depth(air, grid, accuracy="exact").values
    weak = min(1, exact.sum(axis=0).max())
    assert found.min() >= 0
    assert (abs(found - exact) <= 1e-3 * exact + 1e-5 * weak).all()
    assert (abs(found - exact).sum(axis=0) <= 1e-3 * exact.sum(axis=0) + 1e-4 * weak).all()


@pytest.mark.parametrize("factor", [0.1, 0.5, 0.97, 1.03, 1.2, 3, 10])
def test_kept_depths_hold_the_contract_as_water_changes_tenfold(factor, sums):
    first = lblrt.to_layers(AIR.scaled("H2O", 0.3), 20)
    later = first.scaled("H2O", factor)
    found = kept_depths(first, later, ["H2O"])
    assert None not in sums
    assert_within_the_contract(found, later)


@pytest.mark.parametrize(("first", "later"), [(1, 0.1), (0.1, 1), (1, 0.93), (0.5, 0.55), (1e-6, 1e-2), (1e-2, 1e-8)])
@pytest.mark.parametrize("gas", ["CO", "H2O"])
def test_kept_depths_hold_the_contract_as_a_pure_cell_is_diluted_or_filled(gas, first, later, sums):
    before, after = (
        lblrt.gas_cell(length_cm=1, pressure_hpa=300, temperature_k=350, gases={gas: share}) for share in (first, later)
    )
    found = kept_depths(before, after, [gas])
    assert None not in sums
    assert_within_the_contract(found, after)


@settings(max_examples=10)
@given(st.integers(0, 2**31), st.sampled_from([0.03, 0.3, 2]), st.sampled_from([["H2O"], ["HDO"], ["CO", "N2O"]]))
def test_kept_depths_hold_the_contract_for_any_profiles(seed, spread, varying):
    grid, random = lblrt.Grid(2718, 2722, 0.01) if varying == ["HDO"] else GRID, np.random.default_rng(seed)
    later = first = lblrt.to_layers(AIR.scaled("H2O", 0.05).with_isotopologue("HDO"), 10)
    for gas in varying:
        later = later.scaled(gas, np.exp(random.normal(0, spread, 7).clip(-4, 4)) * (random.uniform(size=7) > 0.1))
    assert_within_the_contract(kept_depths(first, later, [*map(canonical_gas, varying)], grid), later, grid)


def test_a_fit_of_amounts_sums_each_gas_once(sums):
    method = retrieval.load(
        "optimal_estimation",
        scene=SCENE,
        instrument=WINDOW,
        state=["CO", scaling("N2O"), "surface_temperature", "shift"],
        errors={"temperature": None, "water_vapour": None},
    )
    measured = method.simulate(SCENE.replace(atmosphere=AIR.scaled("CO", 2)))
    sums.clear()
    assert method.retrieve(measured)["iterations"] > 1
    assert sorted(sums) == [["CO"], ["H2O"], ["N2O"]]


def test_past_its_memory_the_lines_are_summed_at_each_call(sums):
    state = [scaling("CO"), scaling("H2O")]
    frugal = ForwardModel(SCENE, state, grid=GRID, memory_mb=0.1)([1.5, 0.8])
    assert set(sums) == {None}
    np.testing.assert_allclose(frugal, ForwardModel(SCENE, state, grid=GRID)([1.5, 0.8]), rtol=2e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"view": lblrt.Limb(tangent_km=[6, 12])},
        {"view": lblrt.Upward(air_mass=2, at_sun=True)},
        {"cloud": lblrt.Cloud(top_km=3, fraction=0.4), "sun": lblrt.Sun(zenith_deg=40, lines=False)},
    ],
    ids=["down", "limb", "sun", "cloud"],
)
def test_it_gives_what_the_instrument_observes_in_the_scene_of_that_state(changes):
    model = ForwardModel(SCENE.replace(**changes), [scaling("CO"), scaling("H2O", log=True)], WINDOW)
    state = [1.7, np.log(0.6)]
    truth = SCENE.replace(**changes, atmosphere=AIR.scaled("CO", 1.7).scaled("H2O", 0.6))
    np.testing.assert_allclose(model.scene_at(state).atmosphere.gases["H2O"], truth.atmosphere.gases["H2O"])
    seen = WINDOW.observe(truth, ["CO", "H2O"], accuracy="exact")
    signal, jacobian = model.evaluate(state)
    assert signal == pytest.approx(seen["signal"].values.ravel(), abs=3e-4 * signal.max())
    assert model.measurements[: seen.sizes["channel"]] == pytest.approx(seen["wavenumber"].values)
    for slope, name, factor in zip(jacobian.T, ["jacobian_CO", "jacobian_H2O"], [1.7, 1], strict=True):
        assert slope * factor == pytest.approx(seen[name].sum("level").values.ravel(), abs=3e-3 * abs(slope).max())


def test_a_state_gives_the_same_numbers_in_any_order_on_any_thread_and_after_pickling():
    model = ForwardModel(SCENE, [scaling("CO"), scaling("H2O"), "shift"], WINDOW)
    states = [[1, 1, 0], [40, 0.1, 0.2], [1.2, 1.01, 0.001], [0.01, 1.8, -0.01]] * 2
    expected = [model.evaluate(state) for state in states]
    twin = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_equal(list(pool.map(twin.evaluate, states[::-1])), expected[::-1])
    np.testing.assert_equal(model(states[2]), expected[2][0])


def test_scipy_fits_a_cell_through_it():
    def cell(kelvin, share):
        return lblrt.gas_cell(length_cm=10, pressure_hpa=500, temperature_k=kelvin, gases={"CO": share})

    grating = instruments.SlitSpectrometer(windows=[2150, 2200], slit={"fwhm": 1})
    measured = grating.observe(cell(330, 0.02))["transmittance"].values
    model = ForwardModel(cell(300, 0.01), [scaling("CO"), "temperature"], grating, quantity="transmittance")
    fit = least_squares(lambda state: model(state) - measured, model.prior, model.jacobian, x_scale="jac")
    assert model.elements == ["CO_scale", "temperature"]
    assert fit.x == pytest.approx([2, 330], rel=1e-3)


@pytest.mark.parametrize("view", [lblrt.Nadir(zenith_deg=20), lblrt.Nadir(zenith_deg=[0, 20])], ids=["one", "two"])
def test_a_fast_model_serves_as_its_instrument_and_says_when_a_state_leaves_its_range(view):
    scene, fast = lblrt.Scene(atmosphere=fast_air(), view=view), narrow_model()
    state, channels = [scaling("CO"), "surface_temperature"], ["5A", "5D/5A"]
    model, slow = (ForwardModel(scene, state, one, channels=channels) for one in (fast, fast.instrument))
    point = model.prior + np.array([0.5, 3])
    np.testing.assert_allclose(model(point), slow(point), rtol=3e-3)
    np.testing.assert_allclose(model.jacobian(point), slow.jacobian(point), rtol=0.05)
    with pytest.warns(lblrt.MissingPhysicsWarning, match="outside the fast model's range"):
        model([1, 400])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ForwardModel(SCENE, ["CO"]), "either an instrument, or a grid"),
        (lambda: ForwardModel(SCENE, ["O3"], grid=GRID), "O3"),
        (lambda: ForwardModel(SCENE, ["CO"], "maps", windows=[2150, 2160]), "choose a radiometer's signals"),
        (lambda: ForwardModel(SCENE, [scaling("CO")], grid=GRID)([1, 2]), "a state is 1 finite number"),
        (lambda: ForwardModel(SCENE, [scaling("CO")], grid=GRID)([np.nan]), "a state is 1 finite number"),
        (lambda: ForwardModel(SCENE, ["surface_temperature"], grid=GRID)([-5]), "-5 K is outside"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_suns_speed_and_strength_follow_its_spectrum(tmp_path):
    (tmp_path / "solar.dat").write_text(
        f"{2161.8:12.6f}" + "".join(f"{x:11.6f}" for x in (0.4, 0.025, 0.3, 0, 0)) + "\n"
    )
    sun = lblrt.Sun(lines=tmp_path / "solar.dat", disc_fraction=0.3, velocity_km_s=0.1)
    scene = SCENE.replace(view=lblrt.Upward(at_sun=True), sun=sun)

    def radiance(velocity, strength):
        moved = scene.replace(sun=sun.replace(velocity_km_s=velocity, line_strength=strength))
        return lblrt.simulate(moved, GRID)["radiance"].values

    for point in ([-0.53, 1.0], [0.3, 1.2]):
        signal, jacobian = ForwardModel(scene, ["sun_velocity", "solar_strength"], grid=GRID).evaluate(point)
        np.testing.assert_allclose(signal, radiance(*point), rtol=1e-5)
        for slope, step in zip(jacobian.T, 1e-3 * np.eye(2), strict=True):
            expected = (radiance(*point + step) - radiance(*point - step)) / 2e-3
            assert slope == pytest.approx(expected, abs=0.01 * abs(expected).max())


class CloudFraction(retrieval.SceneUnknown):
    kind: str = "cover"

    def value_in(self, scene):
        return scene.cloud.fraction

    def set_in(self, scene, value):
        return scene.replace(cloud=scene.cloud.replace(fraction=value))


@pytest.mark.parametrize("prior", [0.5, 1])
def test_a_users_own_unknown_is_retrieved_beside_ours(prior):
    scene = SCENE.replace(cloud=lblrt.Cloud(top_km=4, fraction=prior))
    state = [scaling("CO"), CloudFraction(sigma=0.5)]
    method = retrieval.load("optimal_estimation", scene=scene, instrument=WINDOW, state=state)
    truth = scene.replace(atmosphere=AIR.scaled("CO", 1.4), cloud=scene.cloud.replace(fraction=0.3))
    fit = method.retrieve(method.simulate(truth)).isel(record=0)
    assert (fit["flag"], fit["cover_prior"]) == (0, prior)
    assert [fit["CO_scale"].item(), fit["cover"].item()] == pytest.approx([1.4, 0.3], rel=2e-3)
