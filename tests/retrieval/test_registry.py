"""What all retrievers do alike."""

import numpy as np
import pytest

import instruments
import lblrt
import retrieval
from lblrt import InputError

OWN_INSTRUMENT = ("mopitt", "maps", "micromaps", "ftir", "soi")


@pytest.mark.parametrize("method", OWN_INSTRUMENT)
def test_a_table_without_a_kind_changes_the_methods_own_instrument(method):
    change = {"conversion": {"slope": 0.0}} if method == "soi" else {"step": 0.01}
    retriever = retrieval.load(method, instrument=change)
    assert retriever.instrument == instruments.load(method, **change)
    assert retrieval.load(retriever.model_dump()) == retrieval.load(retriever) == retriever


@pytest.mark.parametrize(
    ("method", "other"), [*zip(OWN_INSTRUMENT, ["soi"] * 4 + ["maps"], strict=True), ("ftir", "mopitt")]
)
def test_an_unsuitable_instrument_is_named(method, other):
    with pytest.raises(InputError, match=f"cannot use the instrument '{other}'; give '{method}'"):
        retrieval.load(method, instrument=other)


def test_soi_is_refused_where_a_spectral_instrument_is_needed():
    with pytest.raises(InputError, match="no spectral forward model"):
        retrieval.load("optimal_estimation", instrument="soi", scene={"atmosphere": "tropical"}, state=["CO"])
    with pytest.raises(AttributeError, match="use albedo or counts"):
        instruments.load("soi").observe(lblrt.Scene(atmosphere="tropical"))


@pytest.mark.parametrize("method", OWN_INSTRUMENT)
def test_arguments_of_the_wrong_type_are_refused(method):
    retriever = retrieval.load(method)
    for measurements in ("signals.csv", np.ones(3)):
        with pytest.raises(InputError, match="expected an xarray Dataset"):
            retriever.retrieve(measurements)
    with pytest.raises(InputError, match=r"(?i)scene"):
        retriever.simulate(lblrt.standard_atmosphere())


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        (3, {}, "not int"),
        ("mopitt", {"vertcal": 1}, "did you mean 'vertical'"),
        ("soi", {"reflectivity_range": (1, 0)}, r"give \[least, most\]"),
    ],
)
def test_load_names_the_fault(source, settings, message):
    with pytest.raises(InputError, match=message):
        retrieval.load(source, **settings)
