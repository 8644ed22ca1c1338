"""The results of a run of items as plain arrays, and how many such parts fit into one whole."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lblrt_base.caveat_records import RECORDS, TEXTS, Caveat, by_topic, caveat_attrs, caveats_in, without_figures
from lblrt_base.errors import InputError
from lblrt_base.limits import RESULT_VALUES
from lblrt_base.model import Array
from lblrt_base.netcdf import stored_dtype, without_multi_indexes

_MOST_NOTES = 100
_EMPTY = {"f": np.nan, "M": "NaT", "U": ""}


class Column(NamedTuple):
    """One variable. If it has a value for each item, that dimension is its first."""

    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any]
    is_coordinate: bool = False


class Part(NamedTuple):
    count: int  # type: ignore[assignment]
    columns: dict[str, Column]
    attrs: dict[str, Any]


def as_part(result: xr.Dataset, dimension: str, count: int) -> Part:
    columns = {}
    for name, variable in without_multi_indexes(result).variables.items():
        if name in result.coords:
            variable = _plain_label(variable)
        if dimension in variable.dims[1:]:
            variable = variable.transpose(dimension, ...)
        dims, values = tuple(map(str, variable.dims)), _storable(variable.values, name)
        columns[str(name)] = Column(dims, values, plain_attrs(variable.attrs), name in result.coords)
    return Part(count, columns, plain_attrs(result.attrs))


def _plain_label(label: xr.Variable) -> xr.Variable:
    """Labels as numbers, times or text: times in UTC, durations in seconds, and other objects as they print."""
    if label.dtype.kind == "m":
        return xr.Variable(label.dims, label.values / np.timedelta64(1, "s"), label.attrs | {"units": "s"})
    if isinstance(label.dtype, pd.DatetimeTZDtype):
        return xr.Variable(label.dims, np.asarray(label.data, "datetime64[us]"), label.attrs)
    if label.values.dtype.kind == "O":
        texts = np.array([str(one) for one in label.values.flat], str).reshape(label.shape)
        return xr.Variable(label.dims, np.where(pd.isna(label.values), "", texts), label.attrs)
    return label


def _storable(values: Array, name: object) -> Array:
    if values.dtype.kind == "S":
        return np.strings.decode(values, "utf-8", "replace")
    if values.dtype.kind in "OT":
        texts = ["" if text is None or text != text else text for text in values.ravel().tolist()]
        if all(isinstance(text, str) for text in texts):
            return np.array(texts, str).reshape(values.shape)
    if values.dtype.kind not in "biufUM":
        raise InputError(f"the result {name!r} holds {values.dtype}; a batch stores real numbers, text and times")
    return values


def plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """As netCDF can hold them: text, numbers, and flat arrays of numbers."""
    plain: dict[str, Any] = {}
    for key, value in attrs.items():
        is_numeric = isinstance(value, np.ndarray | np.number) and value.dtype.kind in "iuf" and value.ndim < 2
        if is_numeric:
            plain[str(key)] = value.astype(stored_dtype(value.dtype))
        elif isinstance(value, str | int | float) and not isinstance(value, bool):
            plain[str(key)] = value
        else:
            plain[str(key)] = json.dumps(value, default=str)
    return plain


@dataclass
class Slot:
    """A variable of the whole, as far as the parts have shown it."""

    first: Column
    """Of a variable that all items share, with its values."""
    dims: tuple[str, ...]
    """Besides the items'."""
    dtype: np.dtype
    varies: bool
    items: int = 0
    """How many have it."""
    shapes: set[tuple[int, ...]] = field(default_factory=set)
    text_bytes: int = 1


class Layout:
    """The shape of the whole, from one look at each part.

    Labelled dimensions are joined by label, and others padded. What has no value for each item but differs between
    parts gets one. Gaps are NaN, NaT, empty text or False.
    """

    def __init__(self, parts: Iterable[Part], dimension: str) -> None:
        self.dimension = dimension
        self.sizes = {dimension: 0}
        self.slots: dict[str, Slot] = {}
        self._labels: dict[str, Column] = {}
        self.attrs: dict[str, Any] = {}
        """None for one on which the parts disagree."""
        self._caveats: dict[Caveat, None] = {}
        self._caveats_differ = False
        for part in parts:
            self._add(part)
        if self._caveats_differ:
            self.attrs |= caveat_attrs(self._caveats)
        for name, labels in self._labels.items():
            self.sizes[name] = labels.values.size
            self.slots[name] = Slot(labels, (name,), labels.values.dtype, False, text_bytes=_text_bytes(labels.values))
        for slot in self.slots.values():
            is_full = slot.shapes <= {tuple(self.sizes[dim] for dim in slot.dims)}
            every_item_has_it = not slot.varies or slot.items == self.sizes[dimension]
            if slot.dtype.kind in "iu" and not (is_full and every_item_has_it):
                slot.dtype = np.dtype(float)  # so that the gaps can be NaN

    def _add(self, part: Part) -> None:
        self.sizes[self.dimension] += part.count
        self._add_attrs(part.attrs)
        relabelled = set()
        for name, column in part.columns.items():
            if column.dims == (name,) and name != self.dimension:
                known = self._labels.setdefault(name, column)
                if not _equal(known.values, column.values):
                    self._labels[name] = known._replace(values=_union(name, known.values, column.values))
                    relabelled.add(name)
        for name, column in part.columns.items():
            if name not in self._labels:
                self._note(name, column, part.count, relabelled)

    def _add_attrs(self, attrs: Mapping[str, Any]) -> None:
        has_caveats = isinstance(attrs.get(TEXTS), str)
        if has_caveats and not np.array_equal(attrs[TEXTS], self.attrs.get(TEXTS, False)):
            self._caveats_differ = TEXTS in self.attrs
            self._add_caveats(caveats_in(attrs))
        for key, value in attrs.items():
            if key not in self.attrs:
                self.attrs[key] = value
            elif not (has_caveats and key in (TEXTS, RECORDS)):
                self.attrs[key] = _merged(self.attrs[key], value)

    def _add_caveats(self, caveats: Iterable[Caveat]) -> None:
        self._caveats |= dict.fromkeys(caveats)
        if len(self._caveats) > _MOST_NOTES:  # so that no kind of caveat is crowded out by its figures
            self._caveats = dict.fromkeys(list(by_topic(self._caveats).values())[:_MOST_NOTES])

    def _note(self, name: str, column: Column, count: int, relabelled: set[str]) -> None:
        varies = column.dims[:1] == (self.dimension,)
        first_axis = 1 if varies else 0
        dims, shape = column.dims[first_axis:], column.values.shape[first_axis:]
        if name not in self.slots:
            first = column._replace(values=np.empty(0)) if varies else column
            self.slots[name] = Slot(first, dims, column.values.dtype, varies)
        slot = self.slots[name]
        kinds = {slot.dtype.kind, column.values.dtype.kind}
        if dims != slot.dims or (len(kinds) > 1 and not kinds <= set("biuf")):
            raise InputError(
                f"the result {name!r} is {slot.dtype} along {slot.dims} for one item, and {column.values.dtype} along "
                f"{dims} for another; return the same layout for all"
            )
        slot.varies = slot.varies or varies or bool(relabelled & set(dims))
        slot.varies = slot.varies or not _equal(slot.first.values, column.values)
        slot.dtype = np.promote_types(slot.dtype, column.values.dtype)
        slot.first = slot.first._replace(attrs=slot.first.attrs or column.attrs)
        slot.items += count
        slot.shapes.add(shape)
        slot.text_bytes = max(slot.text_bytes, _text_bytes(column.values))
        for dim, size in zip(dims, shape, strict=True):
            self.sizes[dim] = max(self.sizes.get(dim, 0), size)

    def dims(self, slot: Slot) -> tuple[str, ...]:
        return (self.dimension, *slot.dims) if slot.varies else slot.dims

    def shape(self, slot: Slot) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.dims(slot))

    def shared(self, slot: Slot) -> Array:
        """The values of a variable that does not vary."""
        whole = _empty(self.shape(slot), slot.dtype)
        whole[tuple(map(slice, slot.first.values.shape))] = slot.first.values
        return whole

    def rows(self, name: str, part: Part) -> Array:
        """One part's rows of a variable that varies."""
        slot, column = self.slots[name], part.columns.get(name)
        shape = (part.count, *self.shape(slot)[1:])
        if column is None:
            return _empty(shape, slot.dtype)
        given_shape = column.values.shape[column.values.ndim - len(slot.dims) :]
        moved = {dim: places for dim in slot.dims if (places := self._places(dim, part)) is not None}
        if not moved and given_shape == shape[1:]:
            return np.broadcast_to(column.values.astype(slot.dtype, copy=False), shape)
        rows = _empty(shape, slot.dtype)
        indices = [moved.get(dim, np.arange(size)) for dim, size in zip(slot.dims, given_shape, strict=True)]
        rows[np.ix_(np.arange(part.count), *indices)] = column.values
        return rows

    def _places(self, dim: str, part: Part) -> Array | None:
        """Where a part's labels stand among all; None if in their own order."""
        if dim not in self._labels or dim not in part.columns:
            return None
        labels, all_labels = part.columns[dim].values, self._labels[dim].values
        if _equal(labels, all_labels):
            return None
        order = np.argsort(all_labels)
        return order[all_labels.searchsorted(labels, sorter=order)]


def joined(layout: Layout, parts: Iterable[Part]) -> Part:
    """Parts one after the other, in memory."""
    varying = {name: slot for name, slot in layout.slots.items() if slot.varies}
    RESULT_VALUES.check(sum(math.prod(layout.shape(slot)) for slot in varying.values()), "a batch held in memory")
    arrays = {name: np.empty(layout.shape(slot), slot.dtype) for name, slot in varying.items()}
    start = 0
    for part in parts:
        for name, array in arrays.items():
            array[start : start + part.count] = layout.rows(name, part)
        start += part.count
    columns = {
        name: slot.first._replace(dims=layout.dims(slot), values=arrays[name] if slot.varies else layout.shared(slot))
        for name, slot in layout.slots.items()
    }
    return Part(start, columns, layout.attrs)


def as_dataset(part: Part) -> xr.Dataset:
    variables, coordinates = {}, {}
    for name, (dims, values, attrs, is_coordinate) in part.columns.items():
        if values.dtype.kind == "U":
            values = values.astype(object)
        if is_coordinate:
            coordinates[name] = dims, values, attrs
        else:
            variables[name] = dims, values, attrs
    return xr.Dataset(variables, coordinates, part.attrs)


def _empty(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    return np.full(shape, _EMPTY.get(dtype.kind, 0), dtype)


def _equal(first: Array, second: Array) -> bool:
    return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")


def _text_bytes(values: Array) -> int:
    if values.dtype.kind != "U":
        return 1
    return max([1, *(len(text.encode(errors="replace")) for text in set(values.ravel().tolist()))])


def _union(name: str, known: Array, more: Array) -> Array:
    if any(np.unique(labels).size < labels.size for labels in (known, more)):
        raise InputError(f"the labels of {name!r} differ between items and also repeat; make them one or the other")
    if known.dtype.kind != "U" and all((labels[1:] > labels[:-1]).all() for labels in (known, more)):
        return np.union1d(known, more)
    return np.append(known, more[~np.isin(more, known)])


def _is_list_of_notes(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(note, int | float) for note in value)


def _merged(known: Any, value: Any) -> Any:
    """An attribute that two parts share, or their JSON lists of notes as one. None: it is not true of the whole."""
    if known is None or np.array_equal(known, value):
        return known
    try:
        lists = [json.loads(text) for text in (known, value)]
    except (TypeError, ValueError):
        return None
    if not all(map(_is_list_of_notes, lists)):
        return None
    notes = lists[0] + [note for note in lists[1] if note not in lists[0]]
    if len(notes) > _MOST_NOTES and all(isinstance(note, str) for note in notes):
        kinds = {without_figures(note): note for note in reversed(notes)}  # so that none crowds out the others
        notes = [note for note in notes if kinds[without_figures(note)] == note]
    return json.dumps(notes[:_MOST_NOTES], ensure_ascii=False)
