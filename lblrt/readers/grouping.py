"""Tells apart the profiles of one table."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from lblrt.readers.profile import Profile, ProfileSet
from lblrt.readers.quantities import OF_THE_GROUND, gas_of, quantity_of
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from lblrt_base.overrides import Overrides
from lblrt_base.sheets import Column, name_key
from lblrt_base.tables import Table

_NAMES = "profile profileid profilename sounding soundingid record site siteid station stationid column scene id name"
_TIMES = ("time", "datetime", "date", "validtime", "launchtime")
_PLACES = ("latitude", "lat", "longitude", "lon")
_LEAST_SPAN = 0.25  # of the table's range of height, for a usual profile; less is a stretch of one


def profiles_in(table: Table, overrides: Overrides) -> ProfileSet:
    whole = Profile.from_table(table, overrides)
    keys = [name_key(column.name) for column in whole.columns]
    vertical = whole.find("pressure") or whole.find("altitude")
    if vertical is None or not set(keys) & {*_NAMES.split(), *_TIMES, *_PLACES}:
        return ProfileSet.of(whole)
    heights = vertical.read()
    groups = [np.arange(len(table))]
    dividing: list[str] = []
    for name in (*_NAMES.split(), *_TIMES, *_PLACES):
        if name in keys:
            divider = whole.columns[keys.index(name)]
            texts = [unicodedata.normalize("NFKC", text).casefold() for text in divider.texts()]
            finer = _divided(groups, np.array(texts))
            if len(finer) > len(groups) and _are_profiles(finer, heights):
                groups, dividing = finer, [*dividing, divider.label]
    if len(groups) == 1:
        return ProfileSet.of(whole)
    groups.sort(key=lambda rows: rows[0])
    labels = [
        replace(column, read=partial(_first_values, table, index, keys[index], groups))
        for index, column in enumerate(whole.columns)
        if column.name
        and quantity_of(column) in (None, *OF_THE_GROUND)
        and not gas_of(column)
        and (column.label in dividing or _is_constant(column, groups))
    ]
    headings = {column.label for column in labels if not quantity_of(column)}

    def profile(number: int) -> Profile:
        one = Profile.from_table(table.rows(groups[number].tolist(), f"{table.source}, profile {number}"), overrides)
        columns = [column for column in one.columns if column.label not in headings]
        return replace(one, columns=columns)

    return ProfileSet(table.source, len(groups), profile, labels, f"by {' and '.join(dividing)}")


def _divided(groups: Sequence[Array], texts: Array) -> list[Array]:
    """Each group's rows by their text, in their own order."""
    _, numbers = np.unique(texts, return_inverse=True)
    parts = []
    for rows in groups:
        rows = rows[np.argsort(numbers[rows], kind="stable")]
        parts += np.split(rows, np.flatnonzero(np.diff(numbers[rows])) + 1)
    return parts


def _are_profiles(groups: Sequence[Array], heights: Array) -> bool:
    """A sonde's own time and place change too, but along its one ascent."""
    known = np.isfinite(heights)
    if 2 * len(groups) > known.sum():
        return False
    spans = [np.ptp(heights[rows][known[rows]]) if known[rows].any() else 0.0 for rows in groups]
    whole = np.ptp(heights[known])
    return bool(np.median(spans) > _LEAST_SPAN * whole and sum(spans) > (1 + _LEAST_SPAN) * whole)


def _is_constant(column: Column, groups: Sequence[Array]) -> bool:
    texts = np.array(column.texts())
    return all((texts[rows] == texts[rows[0]]).all() for rows in groups)


def _first_values(table: Table, column: int, key: str, groups: Sequence[Array]) -> Array:
    """Times or numbers where they can be read so, and else text."""
    firsts = table.rows([rows[0] for rows in groups])
    with suppress(InputError):
        if key in _TIMES:
            return firsts.times(column)
    with suppress(InputError):
        if key not in _NAMES.split():
            return firsts.numbers(column, missing=True)
    return np.array(firsts.texts(column))
