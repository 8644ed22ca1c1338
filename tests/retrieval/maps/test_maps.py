from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lblrt
import retrieval
from instruments.maps import read_tape, write_tape
from lblrt_base.netcdf import read_netcdf, write_netcdf
from retrieval.maps import MapsRetriever, training
from retrieval.maps.atmospheres import model_atmospheres
from retrieval.maps.plots import draw
from spectroscopy import default_lines

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning", "ignore::lblrt.ResolutionWarning")
ROOT = Path(__file__).resolve().parents[3]
EXCERPT = ROOT / "examples" / "maps" / "tape1_excerpt.txt"
RETRIEVER = MapsRetriever(instrument={"step": 0.01})  # coarse, for speed


def scene(air, co_ppbv, warmer_k=0.0, emissivity=0.98, zenith_deg=75.0, **more):
    air = lblrt.standard_atmosphere(air) if isinstance(air, str) else air
    surface = lblrt.Surface(temperature_k=air.temperature_k[0] + warmer_k, emissivity=emissivity)
    air = air.with_gas("CO", np.multiply(co_ppbv, 1e-9))
    return lblrt.Scene(atmosphere=air, surface=surface, sun=lblrt.Sun(zenith_deg=zenith_deg), **more)


def retrieved(*scenes, retriever=RETRIEVER):
    return retriever.retrieve(xr.concat([retriever.simulate(one) for one in scenes], "record"))


def test_the_models_follow_figure_13():
    models = model_atmospheres()
    assert [model.temperature_k[0] for model in models] == [280, 282.5, 285, 290, 295, 299, 302.5, 306, 310]
    assert models[8].at([5, 17.5]).temperature_k == pytest.approx([310 - 32.5, 190])
    polytropic = models[3].pressure_hpa[0] * (1 - 65 / 290) ** 5.2559
    assert models[3].at([0, 10]).pressure_hpa[1] == pytest.approx(polytropic, rel=1e-3)


def test_the_regressions_invert_the_engine_on_a_model_atmosphere():
    model, by_equation = model_atmospheres()[4], RETRIEVER.replace(weighting="equation_12")
    result = retrieved(scene(model, 55, -7), scene(model, 190, 17, 0.88, 0), retriever=by_equation)
    np.testing.assert_allclose(result["co_ppbv"], [[55, 55], [190, 190]], rtol=0.015)
    assert result["fine"].values.tolist() == [[True, True], [False, False]]
    assert result["case"].values.tolist() == ["sea or low Sun", "sunlit land"]
    assert RETRIEVER.weighted_temperatures(model) == pytest.approx(by_equation.weighted_temperatures(model), abs=0.1)


def test_scenes_unlike_the_models_are_within_4_per_cent():
    truth = np.array([47, 88, 165, 121])
    result = retrieved(
        scene("tropical", truth[0], 1, 0.985, 140),
        scene(lblrt.standard_atmosphere("midlatitude_summer").scaled("H2O", 0.5), truth[1], 11, 0.9, 40),
        scene("subarctic_summer", truth[2], -2, 0.97, 30),
        scene(lblrt.standard_atmosphere("us_standard").scaled("H2O", 1.4), truth[3], -3, 0.91, 100),
    )
    assert not result["flag"].any()
    assert (np.sqrt(np.mean((result["co_ppbv"].values / truth[:, None] - 1) ** 2, axis=0)) < 0.04).all()


def test_the_scatter_matches_the_stated_error():
    records = RETRIEVER.simulate(scene("tropical", 90, view=lblrt.Nadir(zenith_deg=[0.0] * 2)), seed=1)
    assert records["DV"][0] != records["DV"][1]
    many = RETRIEVER.simulate(scene("tropical", 90)).isel(record=[0] * 2000)
    random = np.random.default_rng(0)
    for name, noise in {"N": 1.7e-7, "DN": 5.7e-9, "DNP": 5.7e-9}.items():  # table 1
        many[name] = many[name] + random.normal(0, noise, 2000)
    result = RETRIEVER.retrieve(RETRIEVER.instrument.to_volts(many))
    np.testing.assert_allclose(result["co_ppbv"].std("record"), result["co_error_ppbv"].mean("record"), rtol=0.06)


def test_the_kernel_predicts_the_response_to_a_plume():
    model = model_atmospheres()[4]
    plume = scene(model, 110 + 15 * (model.altitude_km <= 5))
    result = retrieved(scene(model, 110), plume)
    kernel = result["averaging_kernel"]
    layers = lblrt.to_layers(plume.atmosphere, np.append(0, kernel["top_km"]))
    expected = (layers.columns["CO"] / layers.air_column * 1e9 - 110) @ kernel.values
    np.testing.assert_allclose(result["co_ppbv"].diff("record")[0], expected, rtol=0.06)


def test_the_tapes_status_words_come_back_and_the_result_is_a_tape(tmp_path):
    tape = RETRIEVER.read(EXCERPT)
    result = RETRIEVER.retrieve(tape.assign(CDST=tape["CDST"].where(tape["CDST"] == 1)))
    assert result["flag"].values.tolist() == [1, 4, 4, 4, 4, 2, 2, 2, 2]
    np.testing.assert_allclose(result["tape_co_ppbv"][0], [79.05, 83.24])
    np.testing.assert_allclose(result["co_ppbv"][0], [79.05, 83.24], rtol=0.2)  # the paper's own accuracy
    write_netcdf(result, tmp_path / "out.nc")
    write_tape(read_netcdf(tmp_path / "out.nc"), tmp_path / "out.txt")
    np.testing.assert_allclose(read_tape(tmp_path / "out.txt")["CO1"] * 1e9, result["co_ppbv"][:, 0], rtol=1e-3)
    assert "0 good of 9" in draw(result).get_suptitle()


def test_each_bad_record_gets_its_status_and_the_rest_go_on(tmp_path):
    changes = [
        ({}, 0, ""),
        ({"STWD": 26}, 9, "calibration cycle"),
        ({"STWD": 30}, 8, "mirror"),
        ({"DV": np.nan}, 8, "missing"),
        ({"TBB1": 0}, 8, "missing"),
        ({"TBB2": 10}, 8, "outside the calibration"),
        ({"DNSFT": np.nan}, 3, "no weighted temperature"),
        ({"DNPSFT": 275}, 5, "out of range"),
        ({"LW": 3}, 6, "ice"),
        ({"LW": 0, "SZN": np.nan}, 8, "unknown"),
        ({"LW": 0, "TER": 2500}, 8, "higher than 1000 m"),
        ({"V": 4}, 8, "too cold or too hot"),
        ({"DV": 4}, 7, "CO out of range"),
        ({"DVP": -1}, 7, "CO out of range"),
    ]
    first = read_tape(EXCERPT).isel(record=0).assign(CDST=0)
    write_tape(xr.concat([first.assign(change) for change, _, _ in changes], "record"), tmp_path / "tape")
    (tmp_path / "tape").write_text((tmp_path / "tape").read_text() + " 27499199.  -4800.\n")
    result = RETRIEVER.retrieve(RETRIEVER.read(tmp_path / "tape"))
    expected = [*changes, ({}, 8, "line 15: has 18 characters")]
    for (_, status, words), flag, reason in zip(expected, result["flag"], result["reason"].values, strict=True):
        assert (flag, words in reason) == (status, True), reason
    assert np.isfinite(result["co_ppbv"].values).all(axis=1).tolist() == [True] + [False] * len(changes)


def test_the_land_sea_and_sun_rules():
    rules = [(9, -5000, 10, False), (0, 200, 74, True), (0, 200, 76, False), (5, -50, 10, False), (5, 50, 10, True)]
    first = read_tape(EXCERPT).isel(record=0)
    records = xr.concat([first.assign(LW=code, TER=height, SZN=sun) for code, height, sun, _ in rules], "record")
    assert (RETRIEVER.retrieve(records)["case"] == "sunlit land").values.tolist() == [rule[-1] for rule in rules]


@pytest.fixture
def trainings(monkeypatch, tmp_path):
    """An empty home, and a list that grows with each training, which is replaced by the stored sample."""
    calls, sample = [], training.read_sets(ROOT / "tests" / "data" / "maps_sets_v1.nc")
    assert sample["coefficients"].shape == (9, 2, 2, 2, 15)
    monkeypatch.setattr(training, "_train", lambda *_: calls.append(1) or sample.copy())
    monkeypatch.setenv("LBLRT_HOME", str(tmp_path))
    return calls


def test_stored_sets_are_reused_only_where_they_hold(trainings, tmp_path):
    RETRIEVER.train()
    with pytest.warns(lblrt.MissingPhysicsWarning, match="O3"):
        retrieval.load(RETRIEVER.model_dump() | {"instrument": {"step": 0.01, "v_noise": 1.0}}).train()
    assert len(trainings) == 1
    (path,) = tmp_path.glob("maps/*")
    stored = read_netcdf(path)
    write_netcdf(stored.assign(probe=stored["probe"] * 1.001), path)  # as if the engine had changed
    RETRIEVER.train()
    path.write_bytes(path.read_bytes()[:500])
    RETRIEVER.train()
    RETRIEVER.train(lines=default_lines(2050, 2250, ["CO"]))
    RETRIEVER.train(continuum=False)
    MapsRetriever(instrument={"step": 0.01, "filter": {"shift": 1}}).train()
    assert len(trainings) == 6
    write_netcdf(stored.assign_attrs(sets_version=2), path)
    with pytest.raises(lblrt.InputError, match=r"version 2.*upgrade"):
        training.read_sets(path)


def test_pitfall_a_home_that_cannot_be_written_works(trainings, tmp_path):
    (tmp_path / "maps").touch()
    with pytest.warns(lblrt.LblrtWarning, match="set LBLRT_HOME"):
        assert RETRIEVER.retrieve(read_tape(EXCERPT))["flag"][0] == 1


def test_netcdf_records_equal_the_tapes_and_are_located_like_other_results(tmp_path):
    tape = RETRIEVER.read(EXCERPT)
    write_netcdf(tape, tmp_path / "tape.nc")
    result = RETRIEVER.retrieve(RETRIEVER.read(tmp_path / "tape.nc"))
    np.testing.assert_array_equal(result["co_ppbv"], RETRIEVER.retrieve(tape)["co_ppbv"])
    np.testing.assert_array_equal([result["latitude"], result["longitude"]], [tape["LAT"], tape["LONG"]])
