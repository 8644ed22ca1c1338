import pickle
import weakref

import numpy as np
import pytest

from lblrt_base.errors import InputError, LblrtWarning
from spectroscopy import LineList


def make(**changes):
    usual = {"molecule": 5, "isotopologue": 1, "wavenumber": 2150, "intensity": 1e-19, "lower_energy": 100}
    return LineList(**usual | {"gamma_air": 0.07, "gamma_self": 0.08, "n_air": 0.75, "delta_air": -0.003} | changes)


def test_lines_are_sorted_together_and_frozen():
    given = np.array([2200.0, 2100.0])
    lines = make(wavenumber=given, molecule=[1, 5], sources=["mine"])
    assert (lines.wavenumber.tolist(), lines.molecule.tolist(), lines.gases) == ([2100, 2200], [5, 1], ("H2O", "CO"))
    assert given.flags.writeable
    copy = pickle.loads(pickle.dumps(lines))
    assert (copy.fingerprint, copy.sources) == (lines.fingerprint, ("mine",))
    assert weakref.WeakKeyDictionary({lines: 1}).get(copy) is None
    for frozen in (lines, copy):
        with pytest.raises(ValueError, match="read-only"):
            frozen.n_air[0] = 1
        with pytest.raises(AttributeError):
            frozen.n_air = given


def test_fingerprint_follows_the_numbers():
    assert make().fingerprint == make(sources=["other"]).fingerprint != make(n_air=0.76).fingerprint


def test_select_includes_both_ends():
    lines = make(wavenumber=[1, 2, 3, 4], molecule=[5, 1, 5, 5])
    assert lines.select(2, 3).wavenumber.tolist() == [2, 3]
    assert lines.select(start=2, gases="co").wavenumber.tolist() == [3, 4]
    assert lines.select(gases=["CFC-11"]).gases == lines.select(9).gases == LineList.join([]).gases == ()
    with pytest.raises(InputError, match="above stop"):
        lines.select(3, 2)


def test_pitfall_joining_a_list_to_itself_does_not_double_it():
    lines = make(wavenumber=[1, 2, 2], lower_energy=[-1, 5, 5])
    with pytest.warns(LblrtWarning, match="3 lines are given twice"):
        assert LineList.join([lines, lines]).fingerprint == lines.fingerprint


@pytest.mark.parametrize(
    "change",
    [
        {"wavenumber": 0},
        {"intensity": -1e-20},
        {"gamma_air": np.nan},
        {"lower_energy": np.inf},
        {"molecule": 5.5},
        {"molecule": 1e30},
        {"isotopologue": 7},
    ],
)
def test_impossible_parameters_are_named(change):
    with pytest.raises(InputError, match=f"line 1, field {next(iter(change))}"):
        make(**change)


def test_parameters_must_line_up():
    with pytest.raises(InputError, match="one length"):
        make(wavenumber=[1, 2], intensity=[1, 2, 3])
