"""Telling lines given twice from distinct lines that share their numbers.

HITRAN holds thousands of the second kind (unresolved doublets), so equal numbers alone do not make a repeat.
"""

from collections.abc import Callable, Mapping

import numpy as np

from lblrt_base.model import Array

Columns = Mapping[str, Array]
NEAR = 0.01
"""How far, in cm⁻¹, a line may move between editions."""
_NEAR_ENERGY = 0.02  # cm⁻¹; how far its E″ may move
_NEAR_INTENSITY = 0.2  # and the share by which its intensity may change
LABEL_BYTES = 64
"""The room for a line's quantum labels: a whole number of 64-bit words."""


def _mix(key: Array, values: Array) -> Array:
    """Fold a column into a 64-bit hash of each row."""
    key = (key ^ values.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    return key ^ (key >> np.uint64(32))


def _keys(columns: Columns, rows: Array) -> Array:
    key = np.zeros(rows.size, dtype=np.uint64)
    for values in columns.values():
        key = _mix(key, values[rows] + 0.0)  # adding zero turns -0.0 into 0.0, and integers into floats
    return key


def _tied_rows(wavenumber: Array) -> Array:
    """The rows that share their wavenumber with another, in their given order."""
    order = np.argsort(wavenumber, kind="stable")
    ties = np.flatnonzero(np.diff(wavenumber[order]) == 0)
    tied = np.zeros(wavenumber.size, dtype=bool)
    tied[order[ties]] = tied[order[ties + 1]] = True
    return np.flatnonzero(tied)


def _earlier_equals(key: Array) -> Array:
    """For each key, how many equal ones come before it."""
    order = np.argsort(key, kind="stable")
    place, ranked = np.arange(key.size), key[order]
    count = np.empty_like(place)
    starts_run = ranked != np.roll(ranked, 1)
    run_start = np.maximum.accumulate(np.where(starts_run, place, 0))
    count[order] = place - run_start
    return count


def _in_earlier_part(key: Array, part: Array) -> Array:
    """Mark surplus rows, so that each key stays as often as the one part that holds it most often."""
    copy_in_part = _earlier_equals(_mix(key, part))
    return _earlier_equals(_mix(key, copy_in_part)) > 0


def repeats_between(columns: Columns, part: Array) -> Array:
    """The rows that repeat a row of an earlier part (a file, or a list); ``part`` numbers each row's."""
    rows = _tied_rows(columns["wavenumber"])
    return rows[_in_earlier_part(_keys(columns, rows), part[rows])]


def repeats_within(columns: Columns, labels: Callable[[Array], Array]) -> tuple[Array, int]:
    """The rows of one file that repeat earlier ones, and the number of unlabelled twins that stay.

    ``labels(rows)`` gives those rows' quantum labels as (row, LABEL_BYTES). A labelled record repeats one with the
    same numbers and labels. An unlabelled one does if the file goes back over its range, or doubles the whole gas.
    """
    rows = _tied_rows(columns["wavenumber"])
    if not rows.size:
        return rows, 0
    text, key = labels(rows), _keys(columns, rows)
    labelled = (text != ord(" ")).any(axis=1)
    if labelled.any():
        for word in text.view(np.uint64).T:
            key = _mix(key, word)
    copies = _earlier_equals(key)
    repeat = labelled & (copies > 0)
    molecule = columns["molecule"][rows]
    for number in np.unique(molecule[~labelled & (copies > 0)]):
        of_gas = np.flatnonzero(columns["molecule"] == number)
        suspects = np.flatnonzero(~labelled & (molecule == number))
        turns = of_gas[1:][np.diff(columns["wavenumber"][of_gas]) < 0]
        if 0 < turns.size <= max(2, of_gas.size // 10):  # sorted lists end to end, not a shuffled one
            repeat[suspects] = _in_earlier_part(key[suspects], turns.searchsorted(rows[suspects], side="right"))
        if suspects.size == of_gas.size:  # every line of the gas has a twin
            left = suspects[~repeat[suspects]]
            times = np.gcd.reduce(np.unique(key[left], return_counts=True)[1])
            repeat[left] = _earlier_equals(key[left]) % times > 0
    return rows[repeat], int(np.count_nonzero((copies > 0) & ~repeat))


def near_repeats(columns: Columns, part: Array) -> int:
    """How many rows look like another edition of a line in a different part: close in position and E″."""
    wavenumber, energy = columns["wavenumber"], np.nan_to_num(columns["lower_energy"], nan=-1.0)
    order = np.lexsort((wavenumber, np.rint(energy), columns["isotopologue"], columns["molecule"]))
    same = np.diff(part[order]) != 0
    same &= abs(np.diff(wavenumber[order])) < NEAR
    same &= abs(np.diff(energy[order])) < _NEAR_ENERGY
    same &= (np.diff(columns["isotopologue"][order]) == 0) & (np.diff(columns["molecule"][order]) == 0)
    intensity = columns["intensity"][order]
    same &= abs(np.diff(intensity)) < _NEAR_INTENSITY * intensity[1:]
    return int(np.count_nonzero(same))
