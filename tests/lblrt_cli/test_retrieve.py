"""The retrieve command."""

import json
import re
import shutil
from pathlib import Path

import pytest

import lblrt
from lblrt_base.netcdf import read_netcdf
from lblrt_base.tables import write_table
from lblrt_cli.main import main
from retrieval.registry import METHODS, retriever_class

FOLDER = Path(__file__).resolve().parents[2] / "examples"
EXAMPLES = [path for path in sorted(FOLDER.glob("*.toml")) if path.read_bytes().startswith(b"# lblrt retrieve")]
# Coarse steps and few layers, for speed. With the step of tests/retrieval/maps/test_maps.py, MAPS is trained only once.
SMALLER = {
    r'(method = "(micro)?maps")': r"\1\ninstrument.step = 0.01",
    r"(scene = \{)": r"\1 layering = 20,",
    r"(?m)^(\[(retriever\.scene|truth)\])": r"\1\nlayering = 20",
}
RETRIEVER = """
[retriever]
method = "optimal_estimation"
grid = { start = 2169, stop = 2169.4, step = 0.002 }
noise = 1e-5
state = [{ kind = "scaling", gas = "CO" }]
scene.atmosphere = { length_cm = 10, pressure_hpa = 500, temperature_k = 250, gases = { CO = 1e-3 } }
scene.surface = { temperature_k = 300 }
"""
TRUTH = """
[truth]
atmosphere = { length_cm = 10, pressure_hpa = 500, temperature_k = 250, gases = { CO = 2e-3 } }
surface = { temperature_k = 300 }
"""


@pytest.fixture
def retrieve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(run_file, *arguments):
        Path("run.toml").write_text(run_file, encoding="utf-8")
        with pytest.raises(SystemExit) as stop:
            main(["retrieve", "run.toml", *arguments])
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_a_simulated_truth_gives_netcdf_a_plot_and_a_summary(retrieve):
    status, printed = retrieve('title = "$x^{"\nseed = 4' + RETRIEVER + TRUTH, "-o", "out.nc", "--plot", "out.png")
    result = read_netcdf("out.nc")
    assert (status, Path("out.png").read_bytes()[1:4]) == (0, b"PNG")
    assert "1 of 1 records are good.\nCO column" in printed
    assert result["CO_scale"] == pytest.approx(2, abs=3 * result["CO_scale_error"].item())
    unitless = {name for name, values in result.items() if "units" not in values.attrs}
    assert unitless == {"reason"} | {name for name, values in result.items() if "element" in values.dims}


@pytest.mark.parametrize("source", [TRUTH, ""])
def test_a_table_in_place_of_the_truth_or_of_nothing(retrieve, source):
    cell = lblrt.gas_cell(length_cm=10, pressure_hpa=500, temperature_k=250, gases={"CO": 5e-4})
    spectrum = lblrt.simulate(
        lblrt.Scene(atmosphere=cell, surface={"temperature_k": 300}), lblrt.Grid(2169, 2169.4, 0.002)
    )
    write_table(
        "in.csv", {"wavenumber": spectrum["wavenumber"], "radiance (mW/(m2 sr cm-1))": 1e3 * spectrum["radiance"]}
    )
    assert retrieve(RETRIEVER + source, "-o", "out.nc", "--measurements", "in.csv")[0] == 0
    assert read_netcdf("out.nc")["CO_scale"] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("run_file", "message"),
    [
        (RETRIEVER, "give either measurements"),
        ('measurements = "none.csv"' + RETRIEVER, "none.csv: no such file"),
        ('measurements = "out.nc"' + RETRIEVER, "is an input of this run"),
        (RETRIEVER.replace("optimal_estimation", "mopit") + TRUTH, "did you mean 'mopitt'"),
        (RETRIEVER.replace("noise", "nosie") + TRUTH, "run.toml: retriever: unknown key 'nosie'"),
    ],
)
def test_bad_run_files(retrieve, run_file, message):
    status, printed = retrieve(run_file, "-o", "out.nc")
    assert (status, message in printed, Path("out.nc").exists()) == (1, True, False)


@pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning", "ignore::lblrt.ResolutionWarning")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_runs_as_its_first_line_says(retrieve, example):
    shutil.copytree(example.parent, ".", dirs_exist_ok=True)
    text = example.read_text(encoding="utf-8")
    _, name, *arguments = text.splitlines()[0].removeprefix("# lblrt").split()
    for pattern, smaller in SMALLER.items():
        text = re.sub(pattern, smaller, text)
    status, printed = retrieve(text, *arguments)
    assert (status, name) == (0, example.name), printed
    result = read_netcdf(f"{example.stem}.nc")
    assert Path(f"{example.stem}.png").read_bytes()[1:4] == b"PNG"
    assert result.attrs["summary"] in printed
    assert (result["flag"] <= (example.stem == "maps")).any()  # the tape's one usable record is marked as cloudy
    if "CO_column" in result:
        assert result["CO_column"].item() == pytest.approx(result["true_CO_column"].item(), rel=0.1)


def test_the_schema_describes_every_method(capsys):
    with pytest.raises(SystemExit):
        main(["schema", "retrieve"])
    models = json.loads(capsys.readouterr().out)["$defs"]
    assert {retriever_class(method).__name__ for method in METHODS.built_in} | {"GasProfile"} <= models.keys()
