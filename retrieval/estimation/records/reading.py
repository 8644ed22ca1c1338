"""Measurements from a file: netCDF, or a table with a row for each record or for each point."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from instruments.parts.spectra import (
    MOST_MISSING,
    RADIANCE,
    Quantity,
    missing_points_text,
    serving_as,
    spectra_in,
    spectrum_column,
    values_in,
    variable_in,
)
from lblrt.results import BAND_UNITS, RADIANCE_UNITS
from lblrt_base.caveats import warn
from lblrt_base.cf import relabelled
from lblrt_base.curves import Curve, curve_in
from lblrt_base.densities import with_known_densities
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.limits import TABLE_CELLS
from lblrt_base.meanings import AXES, NOISE_NAMES, meaning_of
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.overrides import ColumnNames, Overrides, Units
from lblrt_base.sheets import Column, Sheet, name_key
from lblrt_base.tables import Table, read_table
from lblrt_base.units import is_same_density, is_same_unit, is_spectral
from retrieval.estimation.records.aeri import aeri_records, is_aeri
from retrieval.estimation.records.inputs import input_columns, inputs_in
from retrieval.estimation.records.measurements import KNOWN_INPUTS, SIGNAL_NAMES, as_records, in_units
from retrieval.estimation.records.scenes import AIMS, NUMBERS

_OF_A_POINT = {"channel": (), "window": (), "signal": SIGNAL_NAMES, "noise": NOISE_NAMES}


def read_measurements(
    path: PathLike,
    labels: Collection[str] = (),
    *,
    quantity: Quantity | None = None,
    columns: ColumnNames | None = None,
    units: Units | None = None,
) -> xr.Dataset:
    """Signals on (record, channel) from a table, a netCDF file, or ARM's file of AERI spectra.

    A point of the spectrum that no record has a value for is left out, with a warning.

    Args:
        path: The file. Units that it names are converted.
        labels: The instrument's channels, if it has named ones.
        quantity: "radiance", "transmittance", "absorbance" (base 10) or "optical_depth". Left out: what the values are
            named, or else radiance.
        columns: Our names for the file's columns or variables, such as ``{"rad_lw": "radiance"}``; or a list with a
            name for each column.
        units: Units that the file does not name, such as ``{"radiance": "mW/m2/sr/cm-1"}``.
    """
    source, overrides = str(path), Overrides(columns, units)
    if not is_netcdf(path):
        records = as_records(_from_table(read_table(path), labels, quantity, overrides), source)
    elif is_aeri(data := read_netcdf(path)):
        records = as_records(aeri_records(relabelled(data, source, overrides), source), source, quantity)
    else:
        data = spectra_in(data, source, overrides, quantity, NUMBERS)
        records = as_records(_flattened(data, quantity), source, quantity)
    if "wavenumber" in records.coords and is_same_density(str(records["signal"].attrs.get("units")), RADIANCE_UNITS):
        records = in_units(records, RADIANCE_UNITS)
    return with_known_densities(_without_empty_points(records, source))


def _flattened(data: xr.Dataset, quantity: Quantity | None) -> xr.Dataset:
    """A swath's scans and pixels, or any such dimensions, as records. The last runs fastest."""
    name, axis = variable_in(data.data_vars, quantity), data.get("wavenumber", data.get("channel"))
    if name is None or axis is None or "record" in data.dims:
        return data
    across = [dimension for dimension in data[name].dims if dimension not in (*axis.dims, "view")]
    return data.stack(record=across).reset_index("record") if len(across) > 1 else data


def _without_empty_points(records: xr.Dataset, source: str) -> xr.Dataset:
    if "wavenumber" not in records.coords or not records["signal"].size:
        return records
    empty = np.isnan(records["signal"].values).reshape(-1, records.sizes["channel"]).all(axis=0)
    if not empty.any() or empty.sum() > max(1, MOST_MISSING * empty.size):
        return records
    warn(f"{source}: {missing_points_text(records['wavenumber'].values[empty])}", LblrtWarning)
    return records.isel(channel=~empty)


def _from_table(table: Table, labels: Collection[str], quantity: Quantity | None, overrides: Overrides) -> xr.Dataset:
    curve = curve_in(table, serving_as(quantity), overrides)
    first = curve.sheet.columns[0]
    is_an_input = first in input_columns(curve.sheet, NUMBERS).values()
    has_axis = any(meaning_of(column.name) in ("wavenumber", "wavelength") for column in curve.sheet.columns)
    is_a_spectrum = has_axis or not (table.names or first.chosen) or (is_spectral(first.unit or "") and not is_an_input)
    sheet = curve.sheet if is_a_spectrum else table.sheet.relabelled(overrides)
    inputs, used = inputs_in(sheet, NUMBERS)
    own = input_columns(sheet, _OF_A_POINT, _OF_A_POINT)
    if is_a_spectrum:
        records = _from_spectra(curve, own, inputs, quantity, used)
    elif "channel" in own:
        records = _from_channels(sheet, own, inputs, used)
    else:
        records = _from_wide(sheet, labels, inputs, used)
    if unused := [column.label for column in sheet.columns if name_key(column.name) and column not in used]:
        warn(f"{table.source}: these columns are not used: {', '.join(unused)}. {KNOWN_INPUTS}", LblrtWarning)
    return records


def _beside(sheet: Sheet, signal: Column, noise: Column, our_unit: str) -> Column:
    """A noise without a unit is in per cent if its signal is. Beside another unit than ours, it may be in either."""
    if noise.unit or not signal.unit:
        return noise
    if is_same_density(signal.unit, our_unit) and our_unit != "1" and not is_same_unit(signal.unit, our_unit):
        remedy = f"if it is in that too, give {sheet.remedy(units={noise: signal.unit})}"
        raise InputError(f"{sheet.source}: {noise.label!r} has no unit, and the signal is in {signal.unit}; {remedy}")
    return replace(noise, unit=signal.unit)


def _from_wide(sheet: Sheet, labels: Collection[str], inputs: dict[str, Array], used: list[Column]) -> xr.Dataset:
    """A row for each record, and a column for each channel and its noise. Adds the columns it reads to ``used``."""
    others = [column for column in sheet.columns if column not in used and name_key(column.name)]
    others = [column for column in others if not re.search("|".join(NOISE_NAMES), column.name.casefold())]
    signals = input_columns(sheet, dict.fromkeys(labels or [column.name for column in others]), {})
    if not signals:
        remedy = f", as with {sheet.remedy(names={others[0]: next(iter(labels))})}" if others and labels else ""
        raise InputError(
            f"{sheet.source}: has no signals; it needs the columns wavenumber and radiance, or columns that are named "
            f"after channels ({', '.join(labels)}){remedy}"
        )
    spellings = {
        f"{label} noise": [name for word in NOISE_NAMES for name in (f"{label}_{word}", f"{word}_{label}")]
        for label in signals
    }
    noises = input_columns(sheet, spellings, spellings)
    used += [*signals.values(), *noises.values()]

    def values(label: str, column: Column | None) -> Array:
        if column is None:
            return np.full_like(signals[label].read(), np.nan)
        unit = "1" if "/" in label else BAND_UNITS
        return sheet.values(_beside(sheet, signals[label], column, unit), unit)

    variables: dict[str, Any] = {name: ("record", column) for name, column in inputs.items()}
    variables["signal"] = ("record", "channel"), np.column_stack([values(*signal) for signal in signals.items()])
    if noises:
        noise = [values(label, noises.get(f"{label} noise")) for label in signals]
        variables["noise"] = ("record", "channel"), np.column_stack(noise)
    return xr.Dataset(variables, {"channel": list(signals)})


def _from_spectra(
    curve: Curve, own: dict[str, Column], inputs: dict[str, Array], quantity: Quantity | None, used: list[Column]
) -> xr.Dataset:
    """A row for each wavenumber. Adds the columns that it reads to ``used``."""
    wavenumber, columns = curve.wavenumber(), curve.sheet.columns
    signal, quantity = spectrum_column(curve, quantity, has_noise=True)
    values = {"signal": values_in(curve, signal, quantity, wavenumber)}
    noise = own.get("noise") or (
        columns[2] if len(columns) == 3 and not (columns[2].name or curve.has_header) else None
    )
    if noise is not None and noise not in (signal, curve.axis):
        values["noise"] = values_in(curve, _beside(curve.sheet, signal, noise, RADIANCE_UNITS), quantity, wavenumber)
    used += [signal, curve.axis, *own.values(), *(column for column in columns if meaning_of(column.name) in AXES)]
    records = _from_long(curve.sheet, {"wavenumber": wavenumber}, values, inputs)
    if quantity != RADIANCE:
        records["signal"].attrs |= {"quantity": quantity, "units": "1"}
    return records


def _from_channels(sheet: Sheet, own: dict[str, Column], inputs: dict[str, Array], used: list[Column]) -> xr.Dataset:
    """A row for each channel. Adds the columns that it reads to ``used``."""
    used += own.values()
    if "signal" not in own:
        raise sheet.lacking("signal", None, [column for column in sheet.columns if column not in used])
    values: dict[str, Array] = {
        name: sheet.values(_beside(sheet, own["signal"], own[name], BAND_UNITS), BAND_UNITS)
        for name in ("signal", "noise")
        if name in own
    }
    return _from_long(sheet, {"channel": np.array(own["channel"].texts())}, values, inputs)


def _from_long(sheet: Sheet, along: dict[str, Array], values: dict[str, Array], inputs: dict[str, Array]) -> xr.Dataset:
    """The records in a row for each wavenumber or channel of each view of each record."""
    ((coordinate, axis),) = along.items()
    same = np.zeros(axis.size, int)
    record, first = _numbered_in_order(inputs.get("record", inputs.get("time", inputs.get("time_s", same))))
    points, point = np.unique(axis, return_inverse=True)
    aim = next((name for name in AIMS if name in inputs), None)
    view = _view_numbers(record, inputs[aim]) if aim else same
    shape = first.size, view.max() + 1, points.size
    TABLE_CELLS.check(np.prod(shape, dtype=float), f"{sheet.source} (all records must share their wavenumbers)")
    place = np.ravel_multi_index((record, view, point), shape)
    if (once := np.unique(place, return_index=True)[1]).size < place.size:
        row = int(np.setdiff1d(np.arange(place.size), once)[0])
        raise InputError(f"{sheet.where(row)}: repeats {axis[row]}; tell records apart with a column named record")
    variables: dict[str, Any] = {name: ("record", column[first]) for name, column in inputs.items()}
    for name in NUMBERS.keys() & inputs.keys() - {aim}:
        if (differs := abs(inputs[name] - inputs[name][first][record]) > 0).any():
            problem = f"{name} differs from that in its record's first row, which is taken"
            warn(f"{sheet.where(int(differs.argmax()))}: {problem}; give each record one value", LblrtWarning)
    for name, column in values.items():
        variables[name] = ("record", "view", "channel"), np.full(shape, np.nan)
        variables[name][1].flat[place] = column
    if aim:
        variables[aim] = ("record", "view"), np.full(shape[:2], np.nan)
        variables[aim][1][record, view] = inputs[aim]
    records = xr.Dataset(variables, {coordinate: ("channel", points)})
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
