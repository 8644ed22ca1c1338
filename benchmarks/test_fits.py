"""Whole fits, each with a new prior so that nothing is left from the one before."""

import itertools
import json
import os
from pathlib import Path

import pytest

import instruments
import lblrt
import retrieval
from benchmarks.validation import ftir
from spectroscopy import read_lines

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.LblrtWarning")
CASES = Path(os.environ.get("LBLRT_SHARED", Path(__file__).parents[2] / "shared")) / "data/observed/ftir_cases"


def timed(benchmark, air, fit):
    """``fit`` takes a prior atmosphere."""
    priors = (air.replace(temperature_k=air.temperature_k + 0.01 * count) for count in itertools.count())
    result = benchmark.pedantic(lambda: fit(next(priors)), rounds=3, warmup_rounds=1)
    assert result["converged"].all()


def test_mopitt(benchmark):
    air = lblrt.standard_atmosphere("tropical").only("H2O", "CO2", "O3", "N2O", "CO", "CH4")
    retriever = retrieval.load("mopitt", scene=air)
    measured = retriever.simulate(lblrt.Scene(atmosphere=air.scaled("CO", 1.8)), seed=1)
    timed(benchmark, air, lambda prior: retriever.replace(scene=prior).retrieve(measured))


def test_cell(benchmark):
    def cell(kelvin, share):
        return lblrt.gas_cell(length_cm=10, pressure_hpa=1013.25, temperature_k=kelvin, gases={"CO": share})

    grating = instruments.SlitSpectrometer(windows=["4.55 um", "4.80 um"], slit={"fwhm": "1 nm"})
    state = [{"gas": "CO", "sigma": 1}, {"kind": "temperature", "sigma_k": 100}]
    settings = {"instrument": grating, "state": state, "noise": 0.002, "quantity": "transmittance"}
    retriever = retrieval.load("optimal_estimation", scene=cell(350, 0.03), **settings)
    measured = retriever.simulate(lblrt.Scene(atmosphere=cell(400, 0.02)), seed=1)
    timed(benchmark, cell(350, 0.03), lambda prior: retriever.replace(scene=prior).retrieve(measured))


@pytest.mark.skipif(not CASES.is_dir(), reason="needs the reference data in ../shared or LBLRT_SHARED")
@pytest.mark.parametrize("case", ["co_nyalesund", "hcn_thule", "hf_thule"])
def test_solar_spectrum(benchmark, case):
    folder = CASES / case
    retriever = ftir.retriever_for(folder, json.loads((folder / "case.json").read_text()), CASES / "solar.dat.gz")
    spectrum, options = retriever.read(folder / "spectrum"), {"lines": read_lines(folder / "lines.par.gz")}

    def fit(prior):
        return retriever.replace(atmosphere=prior).retrieve(spectrum, continuum=False, **options)

    timed(benchmark, retriever.atmosphere, fit)
