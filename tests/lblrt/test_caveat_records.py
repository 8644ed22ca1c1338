"""A caveat's fields survive wherever it travels, and never outlive its text."""

import json
import pickle
from pathlib import Path

import pytest
import xarray as xr
from engine_cases import NO_LINES

import instruments
import lblrt
from instruments.fast import FastModel
from lblrt_base.caveats import Caveat, Download, caveat_attrs, caveats_in

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.LblrtWarning")
# None of these fields can be guessed from its text.
ODD = Caveat(
    "it is dim; very",
    "wait",
    size=0.031,
    gases=["O3"],
    download=Download(1, 2, ("O3",)),
    topic="dimness",
    category=lblrt.ResolutionWarning,
    quiet=True,
)


def fields(attrs):
    return [vars(caveat) for caveat in caveats_in(attrs)]


def test_the_fields_survive_a_pickle_and_a_file(tmp_path):
    assert vars(pickle.loads(pickle.dumps(ODD))) == vars(ODD)
    xr.Dataset(attrs=caveat_attrs([ODD])).to_netcdf(tmp_path / "result.nc")
    attrs = xr.load_dataset(tmp_path / "result.nc").attrs
    assert json.loads(attrs["caveats"]) == ["it is dim; very (1-10 K or 2-20%); wait"]
    assert fields(attrs) == [vars(ODD)]


def test_a_pickle_from_before_the_records_gets_its_fields():
    old = str.__new__(Caveat, "O3 absorbs (1-10 K or 2-20%); get them with: lblrt lines fetch O3 --start 1 --stop 2")
    vars(old).update(size=0.03, quiet=True)
    new = pickle.loads(pickle.dumps(old))
    assert (new, new.problem, new.size, new.quiet) == (old, "O3 absorbs", 0.03, True)
    assert (new.gases, new.download) == (("O3",), Download(1, 2, ("O3",)))


def test_an_edited_or_dropped_text_gets_no_stale_record():
    attrs = caveat_attrs([ODD])
    assert caveats_in({"caveat_records": attrs["caveat_records"]}) == []
    (edited,) = caveats_in(attrs | {"caveats": '["mine"]'})
    assert (edited, edited.size, edited.quiet) == ("mine", None, False)


@pytest.mark.parametrize("records", ["", "[", "3", "[3]", '[{"text": "a"}]'])
def test_damaged_records_leave_the_texts(records):
    assert caveats_in(caveat_attrs([ODD]) | {"caveat_records": records}) == [ODD]


def test_a_batch_joins_the_records_of_its_chunks_and_keeps_every_topic(tmp_path):
    def task(index):
        caveats = [ODD] if index == 110 else [Caveat(f"{index} are lost", size=index / 1000)]
        return xr.Dataset({"index": index}, attrs=caveat_attrs(caveats))

    with lblrt.run_batch(task, 120, tmp_path / "all.nc", workers=1, chunk_size=40) as result:
        found = fields(result.attrs)
    assert vars(ODD) in found
    assert (len(found) <= 100, max(one["size"] for one in found)) == (True, 0.119)


def test_an_instrument_and_its_stored_fast_model_keep_the_records(tmp_path):
    radiometer = instruments.Radiometer(filters={"a": {"centre": 1040, "width": 1}}, step=0.05)
    scene, options = lblrt.Scene(atmosphere="us_standard"), {"lines": NO_LINES, "continuum": False}
    radiometer.fast_model(scenes=12, nodes=16, cache=False, **options).save(tmp_path / "model.h5")
    slow = fields(radiometer.observe(scene, **options).attrs)[0]
    fast = fields(FastModel.load(tmp_path / "model.h5").observe(scene).attrs)[0]
    assert (slow["gases"], slow["download"].start) == (("O3",), 1039)
    assert fast == slow | {"size": pytest.approx(slow["size"], rel=0.01)}


def test_a_stored_fast_model_keeps_its_fingerprint():
    assert FastModel.load(Path(__file__).parents[1] / "data" / "fast_model_v1.h5").fingerprint == "a8afb9d9b9cafa3c"
