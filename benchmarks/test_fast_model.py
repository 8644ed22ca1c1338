"""MOPITT's fast model beside the line-by-line engine, and whole retrievals through it. The first run trains it."""

import timeit

import numpy as np
import pytest
import xarray as xr

import instruments
import lblrt
from instruments.mopitt import THERMAL
from retrieval.mopitt import MopittRetriever

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")

COUNT = 5000
AIR = lblrt.standard_atmosphere("us_standard")
SURFACE = ["surface_temperature", "emissivity"]
JACOBIANS = {"CO and surface": ["CO", *SURFACE], "with water and temperature": ["CO", "H2O", "temperature", *SURFACE]}


@pytest.fixture(scope="module")
def model():
    return instruments.load("mopitt").fast_model(channels=THERMAL)


@pytest.fixture(scope="module")
def scenes():
    random = np.random.default_rng(0)
    return {
        "altitude_km": AIR.altitude_km,
        "pressure_hpa": AIR.pressure_hpa,
        "temperature_k": AIR.temperature_k + random.normal(0, 4, (COUNT, 1)) + random.normal(0, 1, (COUNT, 50)),
        "gases": AIR.gases | {gas: AIR.gases[gas] * random.uniform(0.5, 1.8, (COUNT, 1)) for gas in ("CO", "H2O")},
        "zenith_deg": random.uniform(0, 30, COUNT),
        "emissivity": 0.97,
    }


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("jacobians", JACOBIANS)
def test_forward_model(benchmark, model, scenes, jacobians, threads):
    options = {"jacobians": JACOBIANS[jacobians], "channels": THERMAL, "threads": threads}
    benchmark.pedantic(lambda: model.observe_batch(**scenes, **options), rounds=5, warmup_rounds=1)
    scene = lblrt.Scene(atmosphere=AIR, surface=lblrt.Surface(emissivity=0.97), view=lblrt.Nadir(zenith_deg=15))
    slow = min(timeit.repeat(lambda: model.instrument.observe(scene, **options), number=1, repeat=6))
    if benchmark.stats:
        fast = benchmark.stats["min"] / COUNT
        benchmark.extra_info.update(fast_us=1e6 * fast, line_by_line_ms=1e3 * slow, ratio=slow / fast)
        print(f"\n{jacobians}, {threads} thread(s): {1e6 * fast:.1f} µs, {1e3 * slow:.0f} ms, ratio {slow / fast:,.0f}")


def test_whole_retrievals(benchmark, model, scenes):
    random = np.random.default_rng(1)
    ground = random.uniform(700, 1013, COUNT)
    seen = model.observe_batch(**scenes, surface_pressure_hpa=ground)
    records = xr.Dataset(
        {
            "signal": seen["signal"] + seen["noise"] * random.normal(size=seen["signal"].shape),
            "altitude_km": ("level", AIR.altitude_km),
            "pressure_hpa": ("level", AIR.pressure_hpa),
            "temperature_k": (("record", "level"), scenes["temperature_k"]),
            "H2O": (("record", "level"), scenes["gases"]["H2O"], {"units": "mol/mol"}),
            "surface_pressure_hpa": ("record", ground),
            "view_zenith_deg": ("record", scenes["zenith_deg"]),
        }
    )
    result = benchmark.pedantic(MopittRetriever(instrument=model).retrieve, [records], rounds=3)
    assert (result["flag"] == 0).mean() > 0.99
    if benchmark.stats:
        benchmark.extra_info["retrievals_per_second"] = rate = COUNT / benchmark.stats["min"]
        print(f"\n{rate:,.0f} retrievals a second")
