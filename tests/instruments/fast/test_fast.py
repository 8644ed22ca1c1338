"""Fast models against the line-by-line engine, finite differences and closed forms."""

import pickle
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from engine_cases import NO_LINES, unwarned
from fast_cases import air, narrow_model
from hypothesis import given
from hypothesis import strategies as st

import instruments
import lblrt
import spectroscopy
from instruments.fast import FastModel
from instruments.fast.selection import Regression
from instruments.fast.training import Trainer
from lblrt import Cloud, InputError, LblrtWarning, LimitError, MissingPhysicsWarning, Nadir, Scene, Sun, Surface
from lblrt.atmosphere.standard import STANDARD_NAMES
from lblrt.fast_model.sums import LADDER_KM
from spectroscopy.computed import whole_bands

STORED = Path(__file__).parents[2] / "data" / "fast_model_v1.h5"
JACOBIANS = ["CO", "H2O", "temperature", "surface_temperature", "emissivity"]
QUICK = {"scenes": 12, "nodes": 16, "tolerance": 0.05}


@pytest.fixture(scope="module")
def model():
    return narrow_model()


def sounding():
    """Unlike the training scenes: fine uneven levels, an inversion, and a plume."""
    base = air("midlatitude_summer").at(np.concatenate([0.3 + np.linspace(0, 4, 70) ** 2, np.arange(18, 61, 3)]))
    height = base.altitude_km
    warmer = base.replace(temperature_k=base.temperature_k + 7 * np.exp(-(((height - 1.5) / 0.7) ** 2)))
    return warmer.scaled("CO", 1 + 3 * np.exp(-(((height - 5) / 1.5) ** 2)))


SCENES = {
    name: Scene(
        atmosphere=air(name).scaled("CO", factor), view=Nadir(zenith_deg=angle), surface=Surface(emissivity=0.98)
    )
    for name, factor, angle in zip(STANDARD_NAMES, (4, 0.3, 1, 2, 4, 0.3), (45, 45, 0, 20, 0, 30), strict=True)
} | {
    "sounding": Scene(atmosphere=sounding(), surface=Surface(temperature_k=305)),
    "sunlit": Scene(atmosphere=air(), surface=Surface(emissivity=0.8), sun=Sun(zenith_deg=50, distance_au=0.98)),
    "mirror": Scene(
        atmosphere=air(), surface=Surface(emissivity=0.8, reflection="specular"), view=Nadir(zenith_deg=40)
    ),
    "mountain": Scene(atmosphere=air().above(pressure_hpa=620), view=Nadir(zenith_deg=[0, 35])),
    "aircraft": Scene(atmosphere=air(), view=Nadir(observer_km=7.3, off_nadir_deg=25), surface=Surface(emissivity=0.9)),
    "cloud": Scene(atmosphere=air("tropical"), cloud=Cloud(top_hpa=600, fraction=0.4, emissivity=0.9)),
    "layers": Scene(
        atmosphere=lblrt.to_layers(air()), view=Nadir(observer_km=9.2), cloud=Cloud(top_km=2.2, fraction=0.3)
    ),
}


def batch(model, atmosphere, **changes):
    names = ("altitude_km", "pressure_hpa", "temperature_k", "gases")
    return model.observe_batch(**{name: getattr(atmosphere, name) for name in names} | changes)


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_matches_line_by_line(model, name):
    fast, slow = (one.observe(SCENES[name], JACOBIANS) for one in (model, model.instrument))
    assert (abs(fast["signal"] / slow["signal"] - 1) < np.array([1e-3, 3e-3, 1e-3, 3e-3])).all()
    np.testing.assert_allclose(fast["transmittance"], slow["transmittance"], rtol=0.02)
    for variable in (f"jacobian_{field}" for field in JACOBIANS):
        vertical = [dimension for dimension in slow[variable].dims if dimension in ("level", "layer")]
        error = abs(fast[variable] - slow[variable]).max(vertical) / abs(slow[variable]).max(vertical)
        assert error.max() < 0.02, variable


@pytest.mark.filterwarnings("ignore:the fast model of .* is out by")
def test_a_cell_at_low_pressure_gets_all_the_upper_layers(model):
    maps = instruments.load("maps", filter={"centre": 2169.2, "width": 2})
    scene = Scene(atmosphere=air("midlatitude_winter").only("CO").scaled("CO", 4), view=Nadir(zenith_deg=45))
    options = {"channels": ["DVP"], "lines": spectroscopy.default_lines(2160, 2180, "CO"), "continuum": False}
    own = maps.fast_model(scenes=45, nodes=48, cache=False, **options)
    slow = maps.observe(scene, ["CO"], **options)["jacobian_CO"]
    usual, coarse = (
        abs(own.observe(one, ["CO"])["jacobian_CO"] - slow).max() / abs(slow).max()
        for one in (scene, scene.replace(layering=[*LADDER_KM[LADDER_KM >= 0], 100]))
    )
    assert usual < 0.005 and coarse > 0.015
    assert not model._bands[0].facts["all_layers"]


def test_result_has_the_instruments_layout(model):
    fast, slow = (
        one.observe(SCENES["mountain"], JACOBIANS, channels=["7D", "5A"]) for one in (model, model.instrument)
    )
    assert fast.coords.keys() == slow.coords.keys()
    assert all(fast[name].variable.identical(slow[name].variable) for name in slow.coords)
    assert {name: (one.dims, one.attrs) for name, one in fast.items()} == {
        name: (one.dims, one.attrs) for name, one in slow.items()
    }
    assert fast.attrs.keys() - slow.attrs.keys() == {"fast_model"}
    xr.testing.assert_equal(fast["noise"], slow["noise"])


@pytest.mark.parametrize("name", ["sounding", "sunlit", "cloud", "aircraft"])
@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_jacobians_are_the_models_own_derivatives(model, name):
    scene, seen = SCENES[name], model.observe(SCENES[name], JACOBIANS)
    own = scene.atmosphere
    shape = 1 + np.sin(own.altitude_km)
    changes = {gas: lambda step, gas=gas: own.scaled(gas, np.exp(0.03 * step * shape)) for gas in ("CO", "H2O")}
    changes["temperature"] = lambda step: own.replace(temperature_k=own.temperature_k + 0.3 * step * shape)
    for field, change in changes.items():
        up, down = (model.observe(scene.replace(atmosphere=change(step)))["signal"] for step in (1, -1))
        expected = (0.6 if field == "temperature" else 0.06) * shape @ seen[f"jacobian_{field}"].values
        assert (abs(up - down - expected) < 3e-3 * abs(expected) + 2e-6 * up).all(), field


@given(st.floats(230, 275), st.floats(0, 60))
@pytest.mark.filterwarnings("ignore:the path holds")
def test_isothermal_scene_is_a_black_body(model, kelvin, zenith):
    band = model.instrument.response().bands[0]
    seen = batch(model, air(), temperature_k=np.full(50, kelvin), zenith_deg=zenith)
    np.testing.assert_allclose(seen["signal"][0], band.apply(lblrt.planck(band.grid.wavenumber, kelvin)), rtol=3e-3)


@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_batch_equals_single_scenes_on_any_number_of_threads(model):
    random, base = np.random.default_rng(0), air()
    kelvin, surface = base.temperature_k + random.normal(0, 3, (300, 50)), random.uniform(600, 1013, 300)
    cloud = np.where(np.arange(300) % 2, 6.0, np.nan)
    given = {"temperature_k": kelvin, "surface_pressure_hpa": surface, "cloud_top_km": cloud, "cloud_fraction": 0.5}
    given |= {"emissivity": 0.9, "solar_zenith_deg": 30, "zenith_deg": 20, "jacobians": ["co", "emissivity"]}
    seen = batch(model, base, threads=2, **given)
    xr.testing.assert_identical(seen, batch(model, base, threads=1, **given))
    for row in (0, 299):
        scene = Scene(
            atmosphere=base.replace(temperature_k=kelvin[row]).above(pressure_hpa=surface[row]),
            surface=Surface(emissivity=0.9),
            sun=Sun(zenith_deg=30),
            view=Nadir(zenith_deg=20),
            cloud=Cloud(top_km=6, fraction=0.5) if row % 2 else None,
        )
        one = model.observe(scene, ["CO", "emissivity"])
        for name in ("signal", "noise", "jacobian_emissivity"):
            np.testing.assert_allclose(seen[name][row], one[name], rtol=2e-5)
        np.testing.assert_allclose(seen["jacobian_CO"][row].sum("level"), one["jacobian_CO"].sum("level"), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:the path holds")
def test_bad_and_unusual_records_are_flagged_alone(model):
    base = air()
    kelvin, co = np.tile(base.temperature_k, (8, 1)), np.tile(base.gases["CO"], (8, 1))
    kelvin[1, 7], co[2, 3], co[3], kelvin[4, 5:9] = np.nan, -1e-9, 30 * co[3], 170
    zenith, surface = [0, 0, 0, 0, 0, 75, np.nan, 0], [1013] * 7 + [101300]
    seen = batch(
        model,
        base,
        temperature_k=kelvin,
        gases=base.gases | {"CO": co},
        zenith_deg=zenith,
        surface_pressure_hpa=surface,
    )
    assert seen["flag"].values.tolist() == [0, 1, 1, 16, 16, 16, 1, 1]
    assert (seen["signal"].isnull().all("channel") == (seen["flag"] == 1)).all()
    words = ["", "impossible", "impossible", "CO averages", "colder", "past 60", "zenith_deg", "surface"]
    assert all(word in reason for word, reason in zip(words, seen["reason"].values, strict=True))


@given(st.sampled_from(["altitude_km", "pressure_hpa", "temperature_k"]), st.integers(0, 49), st.floats())
def test_any_value_in_a_profile_gives_numbers_or_a_flag(model, name, level, value):
    values = getattr(air(), name).copy()
    values[level] = value
    seen = batch(model, air(), **{name: values}, jacobians=["CO", "temperature"])
    assert seen["flag"].item() or np.isfinite(seen["jacobian_temperature"]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"zenith": 3}, "did you mean 'zenith_deg'"),
        ({"zenith_deg": [1, 2], "emissivity": [1, 1, 1]}, "numbers of records differ"),
        ({"temperature_k": [250, 240]}, "numbers of levels differ"),
        ({"jacobians": ["CH4"]}, "must be in the atmosphere"),
        ({"channels": ["1A"]}, "has no others"),
        ({"cloud_fraction": 0.5, "zenith_deg": "steep"}, "must be numbers"),
    ],
)
def test_batch_refuses_wrong_arguments(model, changes, message):
    with pytest.raises(InputError, match=message):
        batch(model, air(), **changes)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"view": lblrt.Upward()}, {}, "only looks down"),
        ({"view": Nadir(observer_km=2), "cloud": Cloud(top_km=5)}, {}, "cloud top between"),
        ({"sun": Sun(zenith_deg=0, velocity_km_s=3)}, {}, "another solar spectrum"),
        ({}, {"continuum": False}, "other continuum"),
        ({}, {"lines": spectroscopy.default_lines(2100, 2200, "CO")}, "other lines"),
        ({}, {"weighting_functions": True}, "no weighting functions"),
    ],
)
def test_refuses_what_it_cannot_do(model, changes, options, message):
    with pytest.raises(InputError, match=message):
        model.observe(Scene(atmosphere=air(), **changes), **options)


def test_warns_outside_its_range_and_of_missing_lines(model):
    notch = lblrt.Spectrum(wavenumber=[2100, 2168, 2169, 2170, 2200], values=[1, 1, 0.8, 1, 1])
    with pytest.warns(MissingPhysicsWarning, match="emissivity has detail"):
        assert "detail" in model.observe(Scene(atmosphere=air(), surface=Surface(emissivity=notch))).attrs["caveats"]
    assert "O3 absorbs" in model.observe(Scene(atmosphere=air().filled("us_standard", ["O3"]))).attrs["caveats"]


def test_it_gives_the_engines_caveats_of_a_profile(model):
    short, cooled = air().at([0, 5, 10]), air().replace(temperature_k=air().temperature_k - 20)
    for profile, words in ((short, "26% of the air"), (cooled, "9% more air")):
        with pytest.warns(MissingPhysicsWarning, match=words):
            model.observe(Scene(atmosphere=profile))
        with pytest.warns(MissingPhysicsWarning, match=words):
            batch(model, profile)


def test_reports_its_error(model):
    errors = model.errors
    assert errors["tolerance"].values.tolist() == [1e-3, 3e-3, 1e-3, 3e-3]
    assert ((errors["signal_rms"] > 0) & (errors["signal_rms"] < errors["tolerance"] / 2)).all()


@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_survives_pickle_and_file(model, tmp_path):
    model.save(tmp_path / "model.h5")
    for copy in (pickle.loads(pickle.dumps(model)), FastModel.load(tmp_path / "model.h5")):
        assert copy.fingerprint == model.fingerprint
        xr.testing.assert_identical(*(one.observe(SCENES["sunlit"], ["CO"]) for one in (copy, model)))


def test_stored_version_1_opens_and_newer_or_damaged_files_do_not(tmp_path):
    stored, scene = FastModel.load(STORED), Scene(atmosphere=air().only("CO"))
    slow = stored.instrument.observe(scene, continuum=False)
    np.testing.assert_allclose(stored.observe(scene)["signal"], slow["signal"], rtol=3e-3)
    # It keeps the physics that it was trained with, which had neither of these.
    assert stored.observe(scene, line_mixing=False, radiation_term=False)["signal"].equals(
        stored.observe(scene)["signal"]
    )
    with pytest.raises(InputError, match="trained with other line_mixing"):
        stored.observe(scene, line_mixing=True)
    path = shutil.copy(STORED, tmp_path / "model.h5")
    with h5py.File(path, "r+") as file:
        file["band0/terms"][0, 0] = 99
    with pytest.raises(InputError, match="do not fit"):
        FastModel.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(InputError, match="version 2"):
        FastModel.load(path)
    path.write_bytes(STORED.read_bytes()[:5000])
    with pytest.raises(InputError, match="train it again"):
        FastModel.load(path)


def test_it_follows_mixed_lines_that_only_their_continuum_keeps_above_zero():
    radiometer, lines = instruments.load("radiometer", filters={"a": {"centre": 2389, "width": 6}}), whole_bands("CO2")
    options = {"lines": lines._mixed()}
    scene = Scene(atmosphere=air("tropical").only("CO2", "H2O").scaled("CO2", 1.25))
    with warnings.catch_warnings(action="ignore", category=lblrt.MissingPhysicsWarning):
        fast = radiometer.fast_model(scenes=30, nodes=32, tolerance=0.005, cache=False, **options).observe(scene)
        mixed, plain = (radiometer.observe(scene, line_mixing=mixing, **options) for mixing in (True, False))
    assert abs(plain["signal"] / mixed["signal"] - 1) > 0.05
    np.testing.assert_allclose(fast["signal"], mixed["signal"], rtol=2e-3)


def test_cache_is_used_only_when_nothing_has_changed_pitfall_read_only_home(monkeypatch, tmp_path):
    stored, trained = FastModel.load(STORED), []
    monkeypatch.setattr(Trainer, "train", lambda self, advance: trained.append(self.key) or stored._bands[0])
    monkeypatch.setenv("LBLRT_HOME", str(tmp_path))
    instrument, lines = stored.instrument, spectroscopy.default_lines(2100, 2250, "CO")
    for options in ({}, {}, {"threads": 1}):
        instrument.fast_model(lines=lines, **options)
    assert len(trained) == 1
    instrument.fast_model(lines=lines.select(2100, 2180))
    instrument.fast_model(lines=lines, continuum=False)
    instrument.fast_model(lines=lines, seed=1)
    instruments.load(instrument, modulators={"LMC3": {"pressure_hpa": 790}}).fast_model(lines=lines)
    assert len(set(trained)) == 5
    (tmp_path / "fast" / f"band-v1-{trained[0]}.h5").write_bytes(b"damaged")
    instrument.fast_model(lines=lines)
    assert len(trained) == 6
    (tmp_path / "file").touch()
    monkeypatch.setenv("LBLRT_HOME", str(tmp_path / "file"))
    with pytest.warns(LblrtWarning, match="cannot be written"):
        instrument.fast_model(lines=lines)


def test_digital_gas_correlation_keeps_its_noise_covariance(model):
    digital = instruments.load("dgc", radiometer=model.instrument)
    fast, slow = (
        one.observe(SCENES["tropical"], channels=["7D", "5A"]) for one in (digital.fast_model(**QUICK), digital)
    )
    np.testing.assert_allclose(fast["signal"], slow["signal"], rtol=0.02)
    np.testing.assert_allclose(fast["noise_covariance"], slow["noise_covariance"], rtol=1e-9)


def test_spectrometer_is_limited_to_some_channels():
    iasi, window = instruments.load("iasi"), slice(2168.5, 2170)
    with pytest.raises(LimitError, match="channels in a fast model"):
        iasi.fast_model()
    with pytest.raises(InputError, match="did you mean 'tolerance'"):
        iasi.fast_model(tolerence=0.01)
    fast = iasi.fast_model(channels=window, **QUICK | {"nodes": 32}).observe(SCENES["tropical"], channels=window)
    slow = iasi.observe(SCENES["tropical"], channels=window)
    assert fast["signal"].attrs == slow["signal"].attrs
    xr.testing.assert_allclose(fast["signal"], slow["signal"], rtol=0.03)


def test_selection_recovers_a_sparse_model():
    random = np.random.default_rng(0)
    design, truth = random.normal(size=(200, 60)), random.normal(size=(2, 4))
    regression = Regression(design, design[:, [3, 17, 30, 41]] @ truth.T, random.uniform(1, 2, (200, 2)))
    nodes = regression.choose(4, np.empty(0, int))
    assert nodes.tolist() == [3, 17, 30, 41]
    np.testing.assert_allclose(regression.fit(nodes)[0], truth, rtol=1e-6)


def test_a_mirror_shows_a_fast_model_the_cosmic_background():
    radiometer = instruments.Radiometer(filters={"K": {"centre": 10.5, "width": 0.2}}, step=0.001)
    options = {"lines": NO_LINES, "continuum": False}
    scene = Scene(atmosphere=air().only("N2"), surface=Surface(emissivity=0))
    with unwarned():
        fast = radiometer.fast_model(cache=False, **QUICK, **options).observe(scene, ["emissivity"])
        slow = radiometer.observe(scene, ["emissivity"], **options)
    for name in ("signal", "jacobian_emissivity"):
        np.testing.assert_allclose(fast[name], slow[name], rtol=5e-3)
