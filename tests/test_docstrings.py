"""What help() and repr() show of every public name."""

import doctest
import enum
import inspect
import pydoc
import re
import shutil
from pathlib import Path

import pytest

import instruments
import lblrt
import retrieval.batches
import spectroscopy
from lblrt_base.describing import description_of, unit_of
from tools import public_names

MODELS = [thing for thing in public_names.everything() if hasattr(thing, "model_fields")]
MADE_BY_US = {"Absorber", "Accessor", "FastModel", "SolarSpectrum"}


def callables():
    for thing in public_names.objects():
        if not inspect.isclass(thing):
            yield thing
            continue
        if not issubclass(thing, Exception | dict | enum.Enum) and thing.__name__ not in MADE_BY_US:
            yield thing
        yield from public_names.members_of(thing).values()


def test_every_parameter_is_described():
    lacking = []
    for thing in callables():
        text = inspect.getdoc(thing) or ""
        names = [] if isinstance(thing, property) else inspect.signature(thing).parameters
        unsaid = [
            name
            for name in names
            if name != "self" and not re.search(rf"^    \**{name}( \([^)]*\))?:\s+\S", text, re.M)
        ]
        if unsaid or not text:
            lacking.append((thing, unsaid))
    assert not lacking


def test_every_key_is_described():
    assert not [(model, name) for model in MODELS for name in model.model_fields if not description_of(model, name)]


def test_a_models_signature_is_its_fields():
    for model in MODELS:
        assert set(inspect.signature(model).parameters) == set(model.model_fields)
    lblrt.Grid(1, 2)  # pydantic builds a model at its first use, and sets a signature of its own
    assert str(inspect.signature(lblrt.Grid)) == "(start, stop, step=None)"


def test_help_is_short_and_ours():
    text = pydoc.render_doc(lblrt.Scene, renderer=pydoc.plaintext)
    assert len(text.splitlines()) < 50
    assert "earth_radius_km (float, km)" in text
    assert "model_dump" not in text
    assert "Args" not in lblrt.Scene.model_json_schema()["description"]


def test_reprs_fit_a_screen():
    scene = lblrt.Scene(atmosphere="tropical")
    layers = lblrt.to_layers(scene.atmosphere)
    presets = [instruments.load(kind) for kind in ("mopitt", "iasi", "aeri", "maps", "dgc", "soi")]
    spelt_out = [instruments.load(preset.model_dump()) for preset in presets]
    retrievers = [retrieval.load(method) for method in ("mopitt", "ftir", "maps", "micromaps", "soi")]
    study = retrieval.Study(scene=scene, retriever="mopitt", vary=[retrieval.Vary("scene.top_km", set=[50])])
    for thing in (scene, layers, layers.air, study, *presets, *spelt_out, *retrievers, retrievers[0].general()):
        lines = repr(thing).splitlines()
        assert len(lines) <= 35 and max(map(len, lines)) <= 200, repr(thing)
        assert str(thing) == repr(thing)
    assert "AFGL tropical" in repr(scene)
    assert repr(lblrt.Grid(2000, 2100)) == "Grid(start=2000.0, stop=2100.0)"


WITH_EXAMPLES = {
    text: getattr(thing, "__qualname__", "") for thing in callables() if ">>>" in (text := inspect.getdoc(thing) or "")
}


@pytest.mark.parametrize("text", WITH_EXAMPLES, ids=WITH_EXAMPLES.values())
def test_examples_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[1] / "examples" / "sounding.csv", tmp_path)
    packages = {package.__name__: package for package in (lblrt, instruments, retrieval, spectroscopy)}
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, packages, "example", None, 0))
    assert outcome.attempted and not outcome.failed


def test_the_reference_has_every_table_of_the_schemas():
    listed = {(model.__name__, key) for model in public_names.tables() for key in model.model_fields}
    for model in public_names.RUN_FILES.values():
        tables = model.model_json_schema()["$defs"].values()
        assert not {(table["title"], key) for table in tables for key in table.get("properties", ())} - listed


@pytest.mark.parametrize(
    ("name", "unit"),
    [("temperature_k", "K"), ("filter_shift_per_k", "per K"), ("absorption_per_atm_cm", "per atm-cm")],
)
def test_a_name_gives_its_unit(name, unit):
    assert unit_of(name) == unit
