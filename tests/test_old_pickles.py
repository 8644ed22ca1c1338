"""What the releases pickled loads, and gives the numbers that they gave. ``tools/pickle_release.py`` made the files."""

import lzma
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pydantic import BaseModel

import lblrt
from instruments.fast import FastModel
from tools import pickle_release

ROOT = Path(__file__).parents[1]
PICKLES = sorted((ROOT / "tests/data/pickles").glob("*.pkl.xz"))


@pytest.fixture(scope="module", params=PICKLES, ids=lambda path: path.name[:7])
def stored(request):
    return pickle.loads(lzma.decompress(request.param.read_bytes()))


@pytest.fixture
def former_modules():
    modules = {name: module for name, module in sys.modules.items() if type(module).__name__ == "_FormerModule"}
    assert modules
    return modules


@pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")
def test_a_fast_model_gives_the_signals_noise_and_jacobians_that_it_gave(stored, tmp_path):
    stored["model"].save(tmp_path / "model.h5")
    for model in (stored["model"], FastModel.load(tmp_path / "model.h5"), stored["retriever"].instrument):
        for scene, expected in zip(stored["scenes"], stored["results"], strict=True):
            result = model.observe(scene, pickle_release.JACOBIANS)
            for name in ("signal", "noise"):
                np.testing.assert_allclose(result[name], expected[name], rtol=1e-5, err_msg=name)
            for name in (f"jacobian_{name}" for name in pickle_release.JACOBIANS):
                peaks = np.abs(expected[name]).reshape(-1, 2).max(axis=0)  # of each channel
                errors = np.abs(result[name].values - expected[name]).reshape(-1, 2).max(axis=0)
                assert (errors < 1e-4 * peaks).all(), name


def test_a_fast_model_keeps_what_it_knew_of_itself(stored):
    model = stored["model"]
    assert model.fingerprint == stored["fingerprint"]
    assert (model.channels.tolist(), model.gases) == (["5A", "5D"], ("CO", "H2O", "N2"))
    np.testing.assert_equal({name: model.errors[name].values for name in stored["errors"]}, stored["errors"])


@pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")
def test_a_retriever_fits_what_its_fast_model_observes(stored):
    retriever = stored["retriever"]
    result = retriever.retrieve(retriever.simulate(retriever.scene))
    assert result["CO_column"].item() == pytest.approx(result["CO_column_prior"].item(), rel=0.01)


def test_settings_load_with_the_defaults_of_newer_fields(stored):
    today = pickle_release.settings()
    for name, old in stored["objects"].items():
        assert type(old) is type(today[name])
        if isinstance(old, BaseModel):
            assert old.model_dump(mode="json").keys() == today[name].model_dump(mode="json").keys(), name
            assert repr(old.replace())
    for name in ("limb", "upward", "interferometer", "flag", "instrument mopitt", "instrument maps"):
        assert stored["objects"][name] == today[name], name
    cells = (stored["objects"]["cell"], today["cell"])
    np.testing.assert_array_equal(*(lblrt.optical_depth(cell, lblrt.Grid(2150, 2151)) for cell in cells))


def test_a_process_that_has_imported_nothing_loads_the_oldest():
    script = "import lzma, pickle, sys; pickle.load(lzma.open(sys.argv[1]))"
    subprocess.run([sys.executable, "-c", script, ROOT / "tests/data/pickles/bc0726d.pkl.xz"], cwd=ROOT, check=True)


def test_every_moved_class_is_found_and_hides_no_real_module(former_modules):
    for name, module in former_modules.items():
        assert all(isinstance(getattr(module, moved), type) for moved in module._homes)
        path = ROOT.joinpath(*name.split("."))
        assert not path.with_suffix(".py").exists() and not (path / "__init__.py").exists()
