"""What the Python functions for batches and studies write, and what they leave alone."""

import lzma
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lblrt
import retrieval
from retrieval.batches import observe_many, retrieve_many

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")
ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def retriever():
    """One with a fast model that needs no training."""
    return pickle.loads(lzma.decompress((ROOT / "tests/data/pickles/bb82a55.pkl.xz").read_bytes()))["retriever"]


def test_a_stacked_swath_is_observed_and_retrieved_into_tables(retriever, tmp_path):
    swath = xr.Dataset({"view_zenith_deg": (("scan", "pixel"), [[0.0, 20]])}, {"scan": [7], "pixel": ["a", "b"]})
    records = swath.stack(record=("scan", "pixel"))
    signals = observe_many(retriever.instrument, records, tmp_path / "signals.csv", scene=retriever.scene)
    table = pd.read_csv(tmp_path / "signals.csv")
    assert table["pixel"].tolist() == ["a", "a", "b", "b"]
    np.testing.assert_allclose(table["signal [W m-2 sr-1]"], signals["signal"].values.ravel())

    measured = signals.set_index(record=["scan", "pixel"])
    retrieve_many(retriever, measured, tmp_path / "co.csv", keep=["CO_column"])
    table = pd.read_csv(tmp_path / "co.csv")
    assert (table["scan"].tolist(), table["pixel"].tolist()) == ([7, 7], ["a", "b"])
    np.testing.assert_allclose(table["CO_column [cm-2]"], retriever.retrieve(measured)["CO_column"], rtol=1e-6)


def test_a_study_into_a_csv_name_writes_its_table(tmp_path):
    cell = lblrt.gas_cell(length_cm=1, pressure_hpa=500, temperature_k=250, gases={"CO": 0.01})
    vary = [retrieval.Vary("scene.surface.temperature_k", set=[280, 290])]
    scene = lblrt.Scene(atmosphere=cell, surface=lblrt.Surface(temperature_k=300))
    study = retrieval.Study(scene=scene, grid=lblrt.Grid(2169, 2169.01, 0.005), vary=vary)
    result = study.run(tmp_path / "study.csv", workers=1)
    assert pd.read_csv(tmp_path / "study.csv").shape == study.table(result).shape
    assert [path.name for path in tmp_path.iterdir()] == ["study.csv"]


def test_an_instruments_filter_is_not_replaced_by_its_signals(tmp_path):
    shutil.copytree(ROOT / "examples/instruments", tmp_path, dirs_exist_ok=True)
    with pytest.raises(lblrt.InputError, match=r"filter\.csv: is an input"):
        observe_many(tmp_path / "radiometer.toml", ["tropical"], tmp_path / "filter.csv")


def test_a_fast_model_is_not_saved_under_a_tables_name(retriever, tmp_path):
    with pytest.raises(lblrt.InputError, match=r"named as a table.*\.h5"):
        retriever.instrument.save(tmp_path / "model.csv")
