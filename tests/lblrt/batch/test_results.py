"""What a batch returns, in memory and on disk."""

import datetime
import gzip
import threading
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import lblrt
from lblrt.batch import run_batch
from lblrt.batch.checkpoint import read_part
from lblrt.batch.identity import digest
from lblrt_base.files import read_bytes
from lblrt_base.limits import Limit
from lblrt_base.netcdf import read_netcdf, write_netcdf


def ragged(index):
    if index % 5 == 3:
        raise RuntimeError(f"no luck\nwith é{index}")
    variables = {
        "profile": ("level", index + np.arange(1 + index % 3), {"units": "K"}),
        "signal": ("channel", [index, -index]),
        "even": index % 2 == 0,
        "name": "é" * index,
        "when": np.datetime64("2021-09-29", "ns") + np.timedelta64(index, "h"),
    }
    coordinates = {"channel": ["z", "yx"[index % 2]], "fixed": ("other", [1, 2])}
    return xr.Dataset(variables, coordinates, {"caveats": f'["c{index % 2}"]', "index": index, "same": np.int32(7)})


def test_results_are_padded_joined_by_label_and_flagged():
    result = run_batch(ragged, 5, workers=1)
    nan = np.nan
    np.testing.assert_equal(result["profile"].values, [[0, nan, nan], [1, 2, nan], [2, 3, 4], [nan] * 3, [4, 5, nan]])
    np.testing.assert_equal(result["signal"].sel(channel="x").values, [nan, -1, nan, nan, nan])
    np.testing.assert_equal(result["signal"].sel(channel="y").values, [0, nan, -2, nan, -4])
    assert result["flag"].values.tolist() == [0, 0, 0, 1, 0]
    assert result["reason"].values.tolist() == ["", "", "", "RuntimeError: no luck with é3", ""]
    assert result["even"].values.tolist() == [True, False, True, False, True]
    assert np.isnat(result["when"].values[3]) and result["fixed"].dims == ("other",)
    assert result["profile"].attrs["units"] == "K"
    assert (result.attrs["caveats"], result.attrs["same"]) == ('["c0", "c1"]', 7) and "index" not in result.attrs


@settings(max_examples=6)
@given(count=st.integers(1, 12), size=st.integers(1, 13))
def test_the_file_equals_the_result_in_memory_for_any_chunks(tmp_path_factory, count, size):
    folder, seen = tmp_path_factory.mktemp("batch"), []
    run_batch(
        ragged, count, folder / "out.nc", workers=1, chunk_size=size, progress=lambda *at: seen.append(at)
    ).close()
    xr.testing.assert_identical(read_netcdf(folder / "out.nc"), run_batch(ragged, count, workers=1, chunk_size=1))
    assert seen == [(min(done, count), count) for done in range(0, count + size, size)]
    assert [path.name for path in folder.iterdir()] == ["out.nc"]


def test_a_coordinate_that_differs_between_items_is_kept_for_each():
    result = run_batch(lambda i: xr.DataArray([i, i], {"height": ("level", [0, 1 + i // 2])}, "level"), 4, workers=1)
    assert result["height"].values.tolist() == [[0, 1], [0, 1], [0, 2], [0, 2]]


@pytest.mark.parametrize("kind", ["netcdf4", "netcdf3", "gzip"])
def test_a_stacked_task_over_a_file_keeps_its_coordinates(tmp_path, kind):
    items, path = xr.Dataset({"x": ("record", np.arange(7.0))}, {"record": 70.0 - np.arange(7)}), tmp_path / "in.nc"
    items.to_netcdf(path, engine="scipy" if kind == "netcdf3" else "h5netcdf")
    if kind == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    result = run_batch(lambda chunk: {"y": chunk["x"].values ** 2}, path, stacked=True, chunk_size=3)
    xr.testing.assert_equal(result["y"], items["x"] ** 2)


def test_failure_of_every_item_is_warned_of():
    with pytest.warns(lblrt.LblrtWarning, match="every item.*ZeroDivisionError"):
        assert run_batch(lambda item: 1 / 0, 3)["flag"].all()


@pytest.mark.parametrize(
    ("task", "items", "keywords", "message"),
    [
        (abs, 0, {}, "no items"),
        (abs, 10**12, {}, "past the limit"),
        (abs, iter([1]), {}, "give a count, a list"),
        (abs, xr.Dataset({"x": ("scene", [1])}), {}, "no dimension is named 'record'.*'scene'"),
        (abs, __file__, {}, "not a netCDF"),
        (abs, 3, {"worker": 2}, "did you mean 'workers'"),
        (abs, 3, {"chunk_size": 0}, "whole number"),
        (abs, 3, {"client": "here"}, "Dask|distributed"),
        (3, abs, {}, "items come second"),
        (lambda item: None, 3, {}, "returned nothing"),
        (lambda item: "a" if item else 1, 3, {}, "same layout"),
        (lambda chunk: [1], 4, {"stacked": True, "chunk_size": 2}, "1 results .* for 2 items"),
        (threading.Lock().acquire, 3, {"workers": 2}, "cannot be sent"),
    ],
)
def test_slips_are_named(task, items, keywords, message):
    with pytest.raises(lblrt.LblrtError, match=message):
        run_batch(task, items, **keywords)


def test_the_input_is_neither_overwritten_nor_read_in_a_newer_format(tmp_path):
    items, path = xr.Dataset({"x": ("record", [1.0])}), tmp_path / "in.nc"
    write_netcdf(items, path)
    with pytest.raises(lblrt.InputError, match="is an input"):
        run_batch(abs, path, path)
    write_netcdf(items.assign_attrs(lblrt_version="9", format_version=99), path)
    with pytest.raises(lblrt.InputError, match="upgrade"):
        run_batch(abs, path)


def test_a_stored_chunk_of_version_1_opens():
    part = read_part(Path(__file__).parents[2] / "data" / "batch_chunk_v1.npz")
    assert part.count == 2 and part.columns["square"].values.tolist() == [0, 1]


def test_the_digest_follows_code_captured_values_and_named_files(tmp_path):
    def scaled(factor):
        return lambda item: factor * item

    path, scene = tmp_path / "filter.csv", lblrt.Scene(atmosphere="tropical")
    path.write_text("1")
    before = digest([path])
    path.write_text("1.5")
    different = [lambda x: x + 1, lambda x: x + 2, lambda x: x - 1, scaled(2), scaled(3), scaled(np.ones(2)), path]
    different += [scene, scene.replace(refraction=False), np.sin, np.cos, [[1], 2], [[1, 2]]]
    assert len({before, *(digest([value]) for value in different)}) == len(different) + 1
    assert digest([scaled(2), scene, {"a", "b"}]) == digest([scaled(2), scene.replace(), {"b", "a"}])


def test_a_name_that_ends_in_csv_gives_a_table(tmp_path):
    def task(item):
        return {"square": item**2, "powers": item ** np.arange(2)}

    result = run_batch(task, [2, 3], tmp_path / "out.csv", dimension="case", workers=1)
    table = pd.read_csv(tmp_path / "out.csv")
    assert table["square"].tolist() == result["square"].values.tolist() == [4, 9]
    assert table["powers powers_axis_0 1"].tolist() == [2, 3]
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]


def test_results_too_many_for_a_table_are_kept_for_netcdf(tmp_path, monkeypatch):
    monkeypatch.setattr("lblrt.export._CELLS", Limit(1, "cells", "write netCDF"))
    with pytest.raises(lblrt.LimitError, match=r"kept in .*out\.csv\.parts: rename"):
        run_batch(abs, [-1, -2], tmp_path / "out.csv", workers=1)
    (tmp_path / "out.csv.parts").rename(tmp_path / "out.nc.parts")
    seen = []
    run_batch(abs, [-1, -2], tmp_path / "out.nc", workers=1, progress=lambda done, _: seen.append(done)).close()
    assert seen == [2]


def test_a_batch_keeps_a_link_its_mode_and_the_users_files_beside_its_chunks(tmp_path):
    real, link, mine = tmp_path / "real.nc", tmp_path / "link.nc", tmp_path / "real.nc.parts" / "lock"
    real.touch(0o600)
    link.symlink_to(real)
    mine.parent.mkdir()
    mine.write_text("mine")
    run_batch(abs, [-1], link, workers=1).close()
    assert (link.is_symlink(), real.stat().st_mode & 0o777, mine.read_text()) == (True, 0o600, "mine")
    assert read_netcdf(real)["result"].item() == 1


def test_a_file_that_only_a_worker_reads_is_not_replaced(tmp_path):
    (tmp_path / "mine.csv").write_text("x\n1\n")
    with pytest.raises(lblrt.InputError, match=r"mine\.csv: is an input"):
        run_batch(lambda name: len(read_bytes(tmp_path / name)), ["mine.csv"], tmp_path / "mine.csv", workers=2)
    assert (tmp_path / "mine.csv").read_text() == "x\n1\n"


@pytest.mark.parametrize(("given", "stored"), [(np.float16, np.float32), (np.longdouble, np.float64)])
def test_floats_are_stored_in_a_size_that_netcdf_has(tmp_path, given, stored):
    def task(item):
        return xr.Dataset({"x": ((), given(item), {"most": given(2)})}, {"fixed": ("other", np.ones(2, given))})

    run_batch(task, [0.5, 1.5], tmp_path / "batch.nc", workers=1).close()
    write_netcdf(task(0.5).drop_attrs(), tmp_path / "one.nc")
    with h5py.File(tmp_path / "batch.nc") as batch, h5py.File(tmp_path / "one.nc") as one:
        assert batch["x"][:].tolist() == [0.5, 1.5]
        found = [batch["x"], batch["x"].attrs["most"], batch["fixed"], one["x"], one["fixed"]]
        assert {values.dtype for values in found} == {np.dtype(stored)}


@pytest.mark.parametrize("stacked", [False, True])
def test_stacked_records_keep_labels_of_any_ordinary_kind(tmp_path, stacked):
    given_and_kept = {
        "local time": (pd.date_range("2020", periods=2, tz="+01:00"), pd.date_range("2019-12-31 23:00", periods=2)),
        "lead": (pd.to_timedelta([1, 2], "h"), [3600, 7200]),
        "site": (pd.Categorical(["é", None]), ["é", ""]),
        "month": (pd.period_range("2020", periods=2, freq="M"), ["2020-01", "2020-02"]),
        "day": ([datetime.date(2020, 1, 1), None], ["2020-01-01", ""]),
        "mixed": (np.array([1, "b"], object), ["1", "b"]),
        "orbit": (pd.array([7, None], "Int64"), [7, np.nan]),
    }
    labels = {name: ("record", given) for name, (given, _) in given_and_kept.items()}
    swath = xr.DataArray([[1, 2]], {"scan": [10], "pixel": ["a", "b"]})
    records = swath.stack(record=("scan", "pixel")).assign_coords(labels)
    with run_batch(lambda one: -one["item"], records, tmp_path / "out.nc", stacked=stacked, chunk_size=2) as result:
        for name, (_, kept) in given_and_kept.items():
            np.testing.assert_array_equal(result[name], np.array(kept), name)
        assert result["item"].set_index(record=["scan", "pixel"]).unstack().values.tolist() == (-swath).values.tolist()
