"""A whole SOI image by the table, beside the direct solver."""

import timeit

import numpy as np
import pytest

from instruments.soi import Soi
from instruments.soi.solver import Band
from lblrt.atmosphere.standard import standard_atmosphere
from retrieval.soi import SoiRetriever

SHAPE = (120, 150)


@pytest.fixture(scope="module")
def image():
    sun, view, azimuth, reflectivity, ozone = np.random.default_rng(1).uniform(size=(5, *SHAPE))
    return Soi().counts(
        solar_zenith_deg=80 * sun,
        view_zenith_deg=70 * view,
        azimuth_deg=180 * azimuth,
        reflectivity=reflectivity,
        ozone_du=200 + 300 * ozone,
        seed=1,
    )


@pytest.fixture(scope="module")
def solver_call_s():
    """The cheapest call that a pixel could make: one view through the 360 nm filter."""
    pytest.importorskip("sasktran2", reason="needs the extra 'uv'")
    band = Band.resolved(Soi().filter_360, standard_atmosphere()).condensed()
    return min(timeit.repeat(lambda: band.albedo(50, 40, 47, 0.1, 300), number=1, repeat=5))


@pytest.mark.parametrize("algorithm", ["paper", "full_physics"])
def test_an_image_beats_one_solver_call_for_each_hundred_pixels(benchmark, image, solver_call_s, algorithm):
    retrieve = SoiRetriever(algorithm=algorithm).retrieve
    result = benchmark.pedantic(retrieve, (image,), rounds=5, warmup_rounds=1)
    assert result["ozone_du"].median() == pytest.approx(350, abs=25)
    budget_s = solver_call_s * np.prod(SHAPE) / 100
    benchmark.extra_info.update(solver_call_s=solver_call_s, budget_s=budget_s)
    if benchmark.stats:
        assert benchmark.stats["median"] < budget_s
