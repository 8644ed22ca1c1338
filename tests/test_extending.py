"""What users register from their own code, where it meets run files, studies, workers, figures and stored files."""

import json
import threading
import typing
from collections import defaultdict

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from small_mopitt import CHANNELS, MOPITT, SCENE

import instruments
import lblrt
import retrieval
from instruments.fast import FastModel
from instruments.registry import KINDS, instrument_class
from lblrt_base import registry
from lblrt_base.netcdf import write_netcdf
from lblrt_cli.retrieval_run import RetrievalRun
from retrieval.batches import observe_many, retrieve_many
from retrieval.registry import METHODS, retriever_class

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")
TRAINING = {"cache": False, "tolerance": 0.05, "scenes": 12, "continuum": False}


@pytest.fixture(autouse=True)
def _nothing_registered(monkeypatch):
    monkeypatch.setattr(registry, "_ADDED", defaultdict(dict))


# The classes are made inside functions, so that workers cannot import them, as with those of a script.
@pytest.fixture
def band():
    @instruments.register_instrument
    class Band(instruments.Radiometer):
        kind: str = "band"
        filters: dict[str, instruments.Filter] = {"co": instruments.Filter(start=2169, stop=2169.5)}  # noqa: RUF012
        step: float = 0.002

    return Band


@pytest.fixture
def doubling():
    @retrieval.register_retriever
    class Doubling(retrieval.Retriever):
        method: str = "Doubling"
        factor: float = 2

        def read(self, path, **overrides):
            return xr.load_dataset(path)

        def simulate(self, scene, *, seed=None, **options):
            return xr.Dataset({"signal": ("record", [scene.surface.temperature_k])})

        def retrieve(self, measurements, **options):
            count = measurements.sizes["record"]
            flags = {"flag": ("record", [0] * count), "reason": ("record", [""] * count)}
            return xr.Dataset({"twice": self.factor * measurements["signal"], **flags}, attrs={"result_kind": "twice"})

    return Doubling


@pytest.fixture
def warmth():
    @retrieval.register_unknown
    class Warmth(retrieval.SceneUnknown):
        kind: str = "warmth"
        sigma: float = 5
        units: str = "K"

        def value_in(self, scene):
            return scene.surface.temperature_k

        def set_in(self, scene, value):
            return scene.replace(surface=scene.surface.replace(temperature_k=value))

    return Warmth


@pytest.fixture
def mast(tmp_path):
    def read(path):
        kelvin = [[290, 285, 280], [270, 265, 260]][: int(path.read_bytes()[4:])]
        columns = {
            "pressure": ("level", [1000.0, 900, 800], {"units": "hPa"}),
            "temperature": (("profile", "level"), np.array(kelvin, float), {"units": "K"}),
            "CO": ("level", [100.0, 90, 80], {"units": "ppbv"}),
        }
        return xr.Dataset(columns)

    lblrt.register_format("mast", lambda path: path.read_bytes().startswith(b"\xffMST"), read)
    for count in ("1", "2", "x"):
        (tmp_path / f"{count}.mast").write_bytes(b"\xffMST" + count.encode())
    return tmp_path


@pytest.mark.parametrize(
    ("load", "names", "class_of"),
    [(instruments.load, KINDS.built_in, instrument_class), (retrieval.load, METHODS.built_in, retriever_class)],
)
def test_editors_are_told_the_class_of_every_built_in_name(load, names, class_of):
    hints = [overload.__annotations__ for overload in typing.get_overloads(load)]
    by_name = [hint for hint in hints if typing.get_origin(hint["source"]) is typing.Literal]
    told = {typing.get_args(hint["source"])[0]: hint["return"] for hint in by_name}
    assert told == {name: class_of(name).__name__ for name in names}


def test_an_own_instrument_is_known_by_name_in_files_figures_and_saved_fast_models(band, tmp_path, monkeypatch):
    (tmp_path / "mine.toml").write_text('kind = "band"\nname = "mine"')
    mine = instruments.load(tmp_path / "mine.toml")
    assert type(mine) is type(mine.replace(name="other")) is band and "band" in instruments.available()
    assert "not drawn" not in mine.observe(SCENE).lblrt.plot().get_supxlabel()
    mine.fast_model(**TRAINING).save(tmp_path / "fast.h5")
    assert FastModel.load(tmp_path / "fast.h5").instrument == mine
    monkeypatch.setattr(registry, "_ADDED", defaultdict(dict))
    with pytest.raises(lblrt.InputError, match="register_instrument"):
        FastModel.load(tmp_path / "fast.h5")


def test_an_own_retriever_runs_in_run_files_studies_and_batches(doubling):
    result = RetrievalRun(retriever={"method": "doubling", "factor": 3}, truth=SCENE).run()
    assert result["twice"].item() == 900
    assert retrieval.load(doubling(factor=4).model_dump()) == doubling().replace(factor=4)
    vary = [retrieval.Vary("retriever.factor", set=[1, 4])]
    study = retrieval.Study(scene=SCENE, retriever="doubling", vary=vary).run(workers=1)
    assert study["twice"].values.ravel().tolist() == [300, 1200] and study.attrs["result_kind"] == "study"
    many = retrieve_many("doubling", xr.Dataset({"signal": ("record", [1.0, 2])}), workers=1)
    assert many["twice"].values.tolist() == [2, 4] and many.attrs["result_kind"] == "twice"


def test_a_study_refuses_an_output_that_has_the_name_of_its_own_coordinate(doubling):
    class Renaming(doubling):
        def retrieve(self, measurements, **options):
            return super().retrieve(measurements).rename(twice="value")

    with pytest.raises(lblrt.InputError, match="rename that output"):
        retrieval.Study(scene=SCENE, retriever=Renaming(), vary=[retrieval.Vary("retriever.factor", set=[1])]).run()


@pytest.mark.filterwarnings("ignore:.*flagged:lblrt.LblrtWarning")
def test_an_own_unknown_is_fitted_from_a_run_file_stored_drawn_and_varied(warmth, tmp_path):
    settings = {"method": "optimal_estimation", "instrument": MOPITT, "channels": CHANNELS, "scene": SCENE}
    settings["state"] = ["warmth"]
    truth = SCENE.replace(surface=SCENE.surface.replace(temperature_k=303))
    write_netcdf(RetrievalRun(retriever=settings, truth=truth).run(), tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert stored["warmth"].item() == pytest.approx(303, abs=0.1)
    assert "warmth (K): 303" in stored.lblrt.plot().axes[-1].get_title()
    vary = [retrieval.Vary("retriever.state.0.sigma", set=[1e-6, 5])]
    study = retrieval.Study(scene=truth, retriever=settings, vary=vary, outputs=["warmth"]).run(workers=1)
    assert study["warmth"].values.ravel() == pytest.approx([300, 303], abs=0.1)


def test_the_schema_of_run_files_holds_what_is_registered(doubling, warmth):
    schema = RetrievalRun.model_json_schema()
    assert {"Doubling", "Warmth", "GasProfile"} <= schema["$defs"].keys()
    assert '"doubling"' in json.dumps(schema["properties"]["retriever"])


def test_workers_know_by_name_what_was_registered_even_if_something_cannot_travel(band, doubling, warmth, mast):
    lock = threading.Lock()
    lblrt.register_figure("stays", lambda result: lock)

    given = doubling(factor=7)

    def task(_):
        fit = retrieval.load("mopitt", extra_state=["warmth"])
        air = lblrt.read_atmosphere(mast / "1.mast")
        step, factor = instruments.load("band").step, retrieval.load("doubling").factor
        return {"found": [step, factor, fit.extra_state[0].sigma, air.temperature_k[0], given.replace().factor]}

    result = lblrt.run_batch(task, [0], workers=2)
    assert result["reason"].item() == ""
    assert result["found"].values.tolist() == [[0.002, 2, 5, 290, 7]]


def test_an_own_figure_gets_its_choices_and_a_fault_in_it_is_not_hidden():
    def draw(result, *, colour="red"):
        return Figure(label=f"{result['twice'].item()} {colour}")

    lblrt.register_figure("Twice", draw)
    result = xr.Dataset({"twice": ("record", [4]), "other": ("record", [1])}, attrs={"result_kind": "Twice"})
    assert result.lblrt.plot(colour="blue").get_label() == "4 blue"
    with pytest.warns(lblrt.LblrtWarning, match="twice figure.*KeyError"):
        assert result[["other"]].lblrt.plot().axes


def test_an_own_format_is_read_wherever_profiles_are(mast, band):
    assert lblrt.Scene(atmosphere=str(mast / "1.mast")).atmosphere.gases["CO"][0] == pytest.approx(1e-7)
    assert [air.temperature_k[0] for air in lblrt.read_atmospheres(mast / "2.mast")] == [290, 270]
    seen = observe_many("band", mast / "2.mast", workers=1)
    assert seen["signal"][0] > seen["signal"][1]
    with pytest.raises(lblrt.InputError, match=r"x\.mast: cannot be read in the format 'mast'"):
        lblrt.read_atmosphere(mast / "x.mast")


def test_a_faulty_format_does_not_stop_other_files(tmp_path):
    (tmp_path / "air.csv").write_text("pressure [hPa],temperature [K],CO [ppbv]\n1000,290,100\n900,285,90\n")
    lblrt.register_format("faulty", lambda path: 1 / 0, print)
    with pytest.warns(lblrt.LblrtWarning, match="'faulty' is passed over"):
        assert lblrt.read_atmosphere(tmp_path / "air.csv").temperature_k[0] == 290
    lblrt.register_format("faulty", lambda path: True, lambda path: {})
    with pytest.raises(lblrt.InputError, match="return an xarray Dataset"):
        lblrt.read_atmosphere(tmp_path / "air.csv")


PLUGIN = """
import retrieval, xarray as xr
from matplotlib.figure import Figure

class Mine(retrieval.Retriever):
    method: str = "mine"
    read = retrieve = simulate = lambda self: None

draw = lambda result: Figure(label="mine")
recognises = lambda path: path.name == "entry_points.txt"
read = lambda path: xr.Dataset(
    {"pressure": ("z", [1000, 900], {"units": "hPa"}), "temperature": ("z", [281, 280], {"units": "K"}),
     "CO": ("z", [90, 80], {"units": "ppbv"})}
)
"""


def test_an_installed_package_adds_a_retriever_a_figure_and_a_format(tmp_path, monkeypatch):
    (tmp_path / "extras.py").write_text(PLUGIN)
    (record := tmp_path / "extras-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: extras\nVersion: 1\n")
    groups = {"retrievers": "extras:Mine", "figures": "extras:draw", "formats": "extras"}
    (record / "entry_points.txt").write_text("".join(f"[lblrt.{key}]\nmine = {to}\n" for key, to in groups.items()))
    monkeypatch.syspath_prepend(tmp_path)
    assert type(retrieval.load("mine")).__name__ == "Mine"
    assert xr.Dataset({"x": 1}, attrs={"result_kind": "mine"}).lblrt.plot().get_label() == "mine"
    assert lblrt.read_atmosphere(record / "entry_points.txt").temperature_k[0] == 281


@pytest.mark.parametrize(
    ("register", "arguments", "message"),
    [
        (instruments.register_instrument, [MOPITT], "register a class"),
        (instruments.register_instrument, [type(MOPITT)], "built-in instrument; give Mopitt its name"),
        (retrieval.register_retriever, [dict], "subclass of retrieval.Retriever"),
        (retrieval.register_retriever, [retrieval.Retriever], "lacks read"),
        (retrieval.register_unknown, [retrieval.SceneUnknown], "its name"),
        (lblrt.register_figure, ["spectrum", print], "built-in figure"),
        (lblrt.register_figure, [print, "mine"], "the kind first"),
        (lblrt.register_format, ["", print, print], "one word"),
        (lblrt.register_format, ["mine", ".txt", print], "two functions"),
    ],
)
def test_a_faulty_registration_is_refused_with_its_remedy(register, arguments, message):
    with pytest.raises(lblrt.InputError, match=message):
        register(*arguments)
