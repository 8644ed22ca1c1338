"""Measurements from a file: netCDF, or a table with a row for each record or for each point."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from instruments.parts.response import BAND_UNITS
from instruments.parts.spectra import RADIANCE, Quantity, spectrum_column, values_in
from lblrt_base.caveats import warn
from lblrt_base.curves import axis_of
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.limits import TABLE_CELLS
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.tables import Table, name_key, read_table
from lblrt_base.units import convert, convertible, split_unit
from retrieval.estimation.records.aeri import aeri_records, is_aeri
from retrieval.estimation.records.measurements import ALIASES, KNOWN_INPUTS, SIGNAL_NAMES, as_records
from retrieval.estimation.records.scenes import AIMS, NUMBERS

_NOISE = ("noise", *ALIASES["noise"])
_TIME = ("time", "datetime", "date")
_PLACES = {"latitude": "degree", "longitude": "degree"}


def read_measurements(path: PathLike, labels: Collection[str] = (), *, quantity: Quantity | None = None) -> xr.Dataset:
    """Signals on (record, channel) from a table, a netCDF file, or ARM's file of AERI spectra.

    Args:
        path: The file. Units that it names are converted.
        labels: The instrument's channels, if it has named ones.
        quantity: "radiance", "transmittance", "absorbance" (base 10) or "optical_depth". Left out: what the values are
            named, or else radiance.
    """
    if is_netcdf(path):
        data = read_netcdf(path)
        return as_records(aeri_records(data, str(path)) if is_aeri(data) else data, str(path), quantity)
    table = _Columns(read_table(path))
    is_long = any(name in table.table for name in ("wavenumber", "wavelength", "channel")) or not table.table.names
    records = _from_long(table, quantity) if is_long else _from_wide(table, labels)
    if unused := table.unused():
        warn(f"{path}: these columns are not used: {', '.join(unused)}. {KNOWN_INPUTS}", LblrtWarning)
    return as_records(records, str(path))


class _Columns:
    """A table that knows which of its columns nobody asked for."""

    def __init__(self, table: Table) -> None:
        self.table, self._asked = table, set[str]()

    def has(self, *aliases: str) -> bool:
        self._asked |= {name_key(form) for alias in aliases for form in (alias, split_unit(alias)[0])}
        return any(alias in self.table or split_unit(alias)[0] in self.table for alias in aliases)

    def position(self, *aliases: str, position: int) -> int:
        self.has(*aliases)
        return self.table.position(*aliases, position)

    def numbers(self, *aliases: str, unit: str | None) -> Array:
        self.has(*aliases)
        names: list[Any] = [*aliases, *(split_unit(alias)[0] for alias in aliases)]
        return self.table.numbers(*names, unit=unit, missing=True)

    def unused(self) -> list[str]:
        names = filter(name_key, self.table.names)
        return [name for name in names if not {name_key(name), name_key(split_unit(name)[0])} & self._asked]

    def inputs(self) -> dict[str, Array]:
        """One value for each row."""
        found: dict[str, Any] = {}
        for name, unit in (NUMBERS | _PLACES).items():
            aliases = (name, *ALIASES.get(name, ()))
            if self.has(*aliases):
                found[name] = self.numbers(*aliases, unit=unit or None)
        if self.has(*_TIME):
            found["time"] = self.table.times(*_TIME)
        return found | {name: np.array(self.table.texts(name)) for name in ("atmosphere", "record") if self.has(name)}


def _from_wide(table: _Columns, labels: Collection[str]) -> xr.Dataset:
    """A row for each record, and a column for each channel and for its noise."""

    def noise_names(label: str) -> list[str]:
        return [name for word in _NOISE for name in (f"{label}_{word}", f"{word}_{label}")]

    inputs = table.inputs()
    others = [split_unit(name)[0] for name in table.unused() if not re.search("|".join(_NOISE), name.casefold())]
    present = [label for label in labels or others if table.has(label)]
    if not present:
        raise InputError(
            f"{table.table.source}: has no signals; name its columns after channels ({', '.join(labels)}), or give "
            "the columns wavenumber and radiance"
        )
    units = [None if "/" in label else BAND_UNITS for label in present]
    signal = [table.numbers(label, unit=unit) for label, unit in zip(present, units, strict=True)]
    variables: dict[str, Any] = {"signal": (("record", "channel"), np.column_stack(signal))}
    if any(given := [table.has(*noise_names(label)) for label in present]):
        noise = [
            table.numbers(*noise_names(label), unit=unit) if own else np.full(len(table.table), np.nan)
            for label, unit, own in zip(present, units, given, strict=True)
        ]
        variables["noise"] = ("record", "channel"), np.column_stack(noise)
    return xr.Dataset(variables | {name: ("record", values) for name, values in inputs.items()}, {"channel": present})


def _from_long(table: _Columns, quantity: Quantity | None) -> xr.Dataset:
    """A row for each wavenumber or channel of each view of each record."""
    inputs, rows = table.inputs(), table.table
    spectral = table.has("wavenumber", "wavelength") or not rows.names
    table.has("channel", "window")  # so that neither counts as unused
    columns = {}
    if table.has(*_NOISE) or (not rows.names and rows.width == 3):
        columns["noise"] = table.position(*_NOISE, position=2)
    if spectral:
        along = axis_of(rows)
        axis = along.wavenumber
        columns["signal"], quantity = spectrum_column(rows, quantity, along)
        table.has(*rows.names[columns["signal"] :][:1])
        values = {name: values_in(rows, column, along, quantity, missing=True) for name, column in columns.items()}
        unit = rows.unit(columns["signal"]) or ""
        if convertible(unit, "1") and "noise" in columns and not rows.unit(columns["noise"]):
            values["noise"] = convert(values["noise"], unit, "1", rows.source)  # per cent, as the signal is
    else:
        columns["signal"] = table.position(*SIGNAL_NAMES, position=1)
        axis = np.array(rows.texts("channel"))
        values = {name: rows.numbers(column, unit=BAND_UNITS, missing=True) for name, column in columns.items()}
    same = np.zeros(len(rows), int)
    record, first = _numbered_in_order(inputs.get("record", inputs.get("time", same)))
    points, point = np.unique(axis, return_inverse=True)
    aim = next((name for name in AIMS if name in inputs), None)
    view = _view_numbers(record, inputs[aim]) if aim else same
    shape = first.size, view.max() + 1, points.size
    TABLE_CELLS.check(np.prod(shape, dtype=float), f"{rows.source} (all records must share their wavenumbers)")
    place = np.ravel_multi_index((record, view, point), shape)
    if (once := np.unique(place, return_index=True)[1]).size < place.size:
        row = int(np.setdiff1d(np.arange(place.size), once)[0])
        raise InputError(f"{rows.where(row)}: repeats {axis[row]}; tell records apart with a column named record")
    variables: dict[str, Any] = {name: ("record", column[first]) for name, column in inputs.items()}
    for name, column in values.items():
        variables[name] = ("record", "view", "channel"), np.full(shape, np.nan)
        variables[name][1].flat[place] = column
    if aim:
        variables[aim] = ("record", "view"), np.full(shape[:2], np.nan)
        variables[aim][1][record, view] = inputs[aim]
    records = xr.Dataset(variables, {"wavenumber" if spectral else "channel": ("channel", points)})
    if spectral and quantity != RADIANCE:
        records["signal"].attrs |= {"quantity": quantity, "units": "1"}
    return records if shape[1] > 1 else records.isel(view=0)


def _numbered_in_order(keys: Array) -> tuple[Array, Array]:
    """Each row's record, counted as they first appear; and each record's first row."""
    _, first, by_key = np.unique(keys, return_index=True, return_inverse=True)
    rank = first.argsort().argsort()
    return rank[by_key], np.sort(first)


def _view_numbers(record: Array, aim: Array) -> Array:
    """Each row's place among the views of its own record, ascending."""
    pairs, pair = np.unique(np.column_stack([record, np.nan_to_num(aim, nan=np.inf)]), axis=0, return_inverse=True)
    return pair.ravel() - pairs[:, 0].searchsorted(record)
