"""Retrievals through a fast model: in stacks, one record at a time, and line by line."""

import numpy as np
import pytest
import xarray as xr
from fast_cases import CHANNELS, air, narrow_model

import instruments
import lblrt
import retrieval
from lblrt import Nadir, Scene, Spectrum, Sun, Surface
from lblrt.fast_model import sums
from lblrt.stack.scenes import Scenes
from lblrt_cli.retrieval_run import RetrievalRun
from retrieval import Flag
from retrieval.fast import with_fast_model

COUNT = 5
PRIOR = Scene(atmosphere=air(), surface=Surface(emissivity=0.98))
SLOPED = Scene(atmosphere=air(), surface=Surface(emissivity=Spectrum(wavenumber=[2100, 2250], values=[0.95, 0.99])))
GENERAL = [
    {"kind": "profile", "gas": "CO", "log": False, "levels_hpa": [1000, 850, 500, 200], "correlation_hpa": 200},
    {"kind": "scaling", "gas": "H2O", "sigma": 0.2},
    {"kind": "temperature", "layers_km": [0, 3, 12], "sigma_k": 1},
    "emissivity",
]
RETRIEVERS = {
    "mopitt": {"method": "mopitt", "scene": PRIOR, "signals": CHANNELS},
    "ratios": {"method": "mopitt", "scene": SLOPED, "signals": ["5A", "5D/5A", "7D/7A"], "vertical": "five_layers"},
    "general": {"method": "optimal_estimation", "scene": PRIOR, "state": GENERAL},
}


def loaded(name):
    return retrieval.load(RETRIEVERS[name] | {"instrument": narrow_model()})


def soundings(layout="plain"):
    random, base = np.random.default_rng(0), air()
    kelvin = base.temperature_k + random.normal(0, 2, (COUNT, 50))
    surface, zenith = np.array([1013, 900, 777, 640, 1013.0]), random.uniform(0, 40, COUNT)
    seen = narrow_model().observe_batch(
        altitude_km=base.altitude_km,
        pressure_hpa=base.pressure_hpa,
        temperature_k=kelvin,
        gases=base.gases | {"CO": base.gases["CO"] * random.uniform(0.7, 1.5, (COUNT, 1))},
        surface_pressure_hpa=surface,
        zenith_deg=zenith,
        emissivity=0.97,
    )
    surface[-1] = 1020  # under the profile's lowest level
    records = seen[["signal"]].assign(surface_pressure_hpa=("record", surface), view_zenith_deg=("record", zenith))
    if layout == "names":
        return records.assign(
            atmosphere=("record", ["us_standard", "tropical", "us_standard", "US standard", "tropical"])
        )
    records = records.assign(
        altitude_km=("level", base.altitude_km[:30]),
        pressure_hpa=("level", base.pressure_hpa[:30]),
        temperature_k=(("record", "level"), kelvin[:, :30]),
        H2O=("level", base.gases["H2O"][:30], {"units": "mol/mol"}),
    )
    if layout == "other units":
        records = records.drop_vars("altitude_km").assign(H2O=(1e6 * records["H2O"]).assign_attrs(units="ppmv"))
    return records


def one_by_one(retriever, records, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Scenes, "is_plain", False)
        return retriever.retrieve(records)


@pytest.mark.parametrize(
    ("name", "layout"), [("mopitt", "plain"), ("mopitt", "names"), ("ratios", "other units"), ("general", "plain")]
)
def test_stack_gives_the_numbers_of_one_record_at_a_time(name, layout, monkeypatch):
    retriever, records = loaded(name), soundings(layout)
    expected = one_by_one(retriever, records, monkeypatch)
    monkeypatch.setattr(sums, "_of_scene", None)
    stacked = retriever.retrieve(records)
    assert expected["converged"].all()
    assert stacked.variables.keys() == expected.variables.keys()
    for key, values in expected.variables.items():
        assert (stacked[key].dims, stacked[key].attrs.get("units")) == (values.dims, values.attrs.get("units")), key
        if values.dtype.kind == "f":
            # The model is single precision, and a residual is a small difference.
            slack = 1e-6 * expected["measured"].max() if key == "residual" else 1e-3 * abs(values).max()
            np.testing.assert_allclose(stacked[key], values, rtol=0, atol=float(slack), err_msg=key)
        else:
            np.testing.assert_array_equal(stacked[key], values, err_msg=key)


@pytest.mark.filterwarnings("ignore:outside the fast model's range")
def test_bad_records_get_their_usual_reasons_pitfall(monkeypatch):
    retriever, records = loaded("mopitt"), soundings().copy(deep=True)
    records["signal"][0, 1], records["temperature_k"][1, 4], records["surface_pressure_hpa"][2] = np.nan, -999, 9e4
    records["view_zenith_deg"][3] = 70
    stacked, expected = retriever.retrieve(records), one_by_one(retriever, records, monkeypatch)
    assert stacked["flag"].values[:3].tolist() == [Flag.BAD_INPUT] * 3
    assert "past 60°" in stacked["reason"].values[3]
    assert stacked["reason"].values.tolist() == expected["reason"].values.tolist()


@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_fast_model_retrieves_what_its_instrument_does():
    fast = loaded("mopitt")
    slow = fast.replace(instrument=fast.instrument.instrument)
    truth = PRIOR.replace(atmosphere=air().scaled("CO", 1.6), view=Nadir(zenith_deg=20), sun=Sun(zenith_deg=40))
    measured = slow.simulate(truth)
    one, other = fast.retrieve(measured), slow.retrieve(measured)
    assert abs(one["CO_column"] - other["CO_column"]) < 0.3 * other["CO_column_error"]
    np.testing.assert_allclose(one["dofs"], other["dofs"], rtol=0.02)


def test_run_file_asks_for_a_fast_model():
    retriever = RETRIEVERS["mopitt"] | {"instrument": narrow_model().instrument, "signals": ["5A", "5D"]}
    run = RetrievalRun(retriever=retriever, truth=PRIOR, fast={"scenes": 12, "nodes": 32, "tolerance": 0.02})
    result = run.run()
    assert "32 nodes" in result.attrs["fast_model"]
    xr.testing.assert_allclose(result["CO_column"], result["true_CO_column"], rtol=0.03)
    with pytest.raises(lblrt.InputError, match="no fast model"):
        with_fast_model(retrieval.load("soi"))


@pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning", "ignore::lblrt.ResolutionWarning")
@pytest.mark.parametrize("method", ["maps", "micromaps"])
def test_gas_filter_retrievers_take_a_fast_model(method):
    slow = retrieval.load({"method": method, "instrument": instruments.load(method, step=0.04)})
    fast = with_fast_model(slow, scenes=30, nodes=48, tolerance=0.02)
    truth = Scene(atmosphere=air().with_gas("CO", 1.2e-7), surface=Surface(temperature_k=295, emissivity=0.98))
    found = fast.retrieve(fast.simulate(truth))
    np.testing.assert_allclose(found["co_ppbv"], 120, rtol=0.1)
    assert type(slow).model_validate_json(fast.model_dump_json()) == slow


def test_a_gain_and_an_offset_need_no_code_of_their_own_in_one_call(monkeypatch):
    retriever, records = loaded("general").replace(state=[GENERAL[0], "baseline", "offset"]), soundings()
    expected = one_by_one(retriever, records, monkeypatch)
    monkeypatch.setattr(sums, "_of_scene", None)
    stacked = retriever.retrieve(records)
    for name in ("CO_column", "CO_column_error", "baseline", "offset"):
        np.testing.assert_allclose(stacked[name], expected[name], atol=1e-3 * float(abs(expected[name]).max()))


def test_records_that_fail_different_checks_leave_the_others_as_they_were(monkeypatch):
    retriever, records = loaded("mopitt"), soundings()
    expected = retriever.retrieve(records)
    spoilt = records.copy(deep=True).assign(noise=records["signal"] * np.nan)
    spoilt["signal"][0, 0], spoilt["noise"][2, 1] = np.nan, -1
    spoilt["signal"][3] *= 1e6
    monkeypatch.setattr(sums, "_of_scene", None)
    found = retriever.retrieve(spoilt)
    assert found["flag"].values.tolist() == [1, 0, 1, 1, 0]
    for row, words in {0: "5A is missing", 2: "the noise of 5D is -1", 3: "a fill value"}.items():
        assert words in found["reason"].values[row]
    np.testing.assert_allclose(found["CO_column"][[1, 4]], expected["CO_column"][[1, 4]], rtol=1e-6)


def test_names_of_atmospheres_may_be_bytes(monkeypatch):
    retriever, records = loaded("mopitt"), soundings("names")
    expected = retriever.retrieve(records)["CO_column"].values
    records["atmosphere"] = records["atmosphere"].astype("S")
    for result in (retriever.retrieve(records), one_by_one(retriever, records, monkeypatch)):
        np.testing.assert_allclose(result["CO_column"], expected, rtol=1e-3)
