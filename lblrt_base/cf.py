"""What the CF conventions say of a netCDF variable: which values are missing, which are times, and its unit."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.model import Array
from lblrt_base.overrides import Overrides
from lblrt_base.sheets import Column, Sheet, name_key
from lblrt_base.units import split_unit

if TYPE_CHECKING:
    import xarray as xr

# What netCDF puts where nothing was written, by the stored type. Bytes have no such value.
_DEFAULT_FILLS = {"f": 9.969209968386869e36, "i2": -32767, "i4": -2147483647, "u2": 65535, "u4": 4294967295}
_PACKING = ("scale_factor", "add_offset")
_OF_STORAGE = (*_PACKING, "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")


def valid_values(variable: "xr.Variable") -> Array:
    """Unpacked, with NaN for all that CF calls missing. xarray has done part of that, unless it was told not to."""
    values, attrs = np.asarray(variable.values, dtype=float), variable.attrs
    scale, offset = _packing(attrs)
    return np.where(_is_missing(variable), np.nan, values * scale + offset)


def packing_step(variable: "xr.Variable") -> float:
    """The difference between neighbouring values of a packed variable; 0 for any other."""
    described = variable.encoding | variable.attrs
    return abs(_packing(described)[0]) if "scale_factor" in described else 0.0


def _packing(attrs: Mapping[Any, Any]) -> tuple[float, float]:
    return _numbers(attrs, "scale_factor", 1)[0] or 1.0, _numbers(attrs, "add_offset", 0)[0]


def _is_missing(variable: "xr.Variable") -> Array:
    attrs, encoding = variable.attrs, variable.encoding
    values = stored = variable.values
    stored_type = np.dtype(encoding.get("dtype", variable.dtype))
    is_packed_integer = stored_type.kind in "iu" and any(key in encoding for key in _PACKING)
    if any(key in encoding for key in _PACKING):
        scale, offset = _packing(encoding)
        stored = np.rint((values - offset) / scale) if is_packed_integer else (values - offset) / scale
    fills = [*_numbers(attrs, "_FillValue", np.nan), *_numbers(attrs, "missing_value", np.nan)]
    if stored_type.kind == "f":
        fills.append(_DEFAULT_FILLS["f"])
    elif "dtype" in encoding and "_FillValue" not in encoding | attrs:
        fills.append(_DEFAULT_FILLS.get(stored_type.str[1:], np.nan))
    missing = np.isin(stored, [fill for fill in fills if not np.isnan(fill)])
    for key, end, is_past in (("valid_min", 0, np.less), ("valid_max", -1, np.greater)):
        if (name := key if key in attrs else "valid_range") in attrs:
            # A limit is in the packed numbers, unless its type shows that it is not.
            is_unpacked = is_packed_integer and np.asarray(attrs[name]).dtype.kind == "f"
            missing |= is_past(values if is_unpacked else stored, _numbers(attrs, name, np.nan)[end])
    return missing


def _numbers(attrs: Mapping[Any, Any], key: str, default: float) -> Array:
    try:
        found = np.array(attrs.get(key, default), dtype=float, ndmin=1)
    except (TypeError, ValueError):
        found = np.empty(0)
    return found if found.size else np.array([default])


def with_valid_values(dataset: "xr.Dataset", names: Any = None) -> "xr.Dataset":
    """A Dataset in which these variables, or all, have their `valid_values`."""
    dataset = dataset.copy()
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind not in "fiu" or not (names is None or name in names):
            continue
        if any(key in variable.attrs for key in _PACKING) or _is_missing(variable).any():
            attrs = {key: value for key, value in variable.attrs.items() if key not in _OF_STORAGE}
            dataset[name] = variable.dims, valid_values(variable), attrs
    return dataset


def with_dates(dataset: "xr.Dataset") -> "xr.Dataset":
    """Changes times to datetime64 in place. Those that it cannot hold, as of a model's calendar, stay numbers."""
    import xarray as xr

    times = [name for name, variable in dataset.variables.items() if " since " in str(variable.attrs.get("units"))]
    for name in times:
        # The warnings are of a short year, as in "hours since 1-1-1", and of dates that we then leave as numbers.
        with suppress(ValueError, OverflowError, TypeError), warnings.catch_warnings(action="ignore"):
            dates = xr.coders.CFDatetimeCoder().decode(dataset.variables[name].to_base_variable(), name).load()
            if dates.values.dtype.kind == "M":
                dataset[name] = dates
    return dataset


def column_of(own_name: Any, variable: "xr.Variable") -> Column:
    """A variable under its own name, with the unit of its attribute or else of that name."""
    name, unit = split_unit(str(own_name))
    unit = str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip() or unit
    return Column(
        name, unit, partial(valid_values, variable), str(own_name), calendar=str(variable.attrs.get("calendar", ""))
    )


def sheet_of(dataset: "xr.Dataset", source: str) -> Sheet:
    columns = [column_of(name, variable) for name, variable in dataset.variables.items()]
    return Sheet(source, columns, lambda index: f"{source}, index {index}")


def relabelled(dataset: "xr.Dataset", source: str, overrides: Overrides, ours: Iterable[str] = ()) -> "xr.Dataset":
    """A Dataset with the user's names and units, as `renamed` gives it."""
    return renamed(dataset, sheet_of(dataset, source).relabelled(overrides), ours)


def renamed(dataset: "xr.Dataset", sheet: Sheet, ours: Iterable[str] = ()) -> "xr.Dataset":
    """A Dataset with the names and units of its relabelled sheet. A name among ``ours`` is spelt as it is there."""
    dataset = dataset.copy()
    spelling = {name_key(split_unit(name)[0]): name for name in ours}
    names = {one.label: spelling.get(name_key(one.name), one.name) for one in sheet.columns if one.chosen}
    for column in sheet.columns:
        variable = dataset.variables[column.label]
        if column.unit and (column.label in names or column.unit != column_of(column.label, variable).unit):
            variable.attrs["units"] = column.unit
    taken = [name for name in names.values() if name]
    if len(set(taken)) < len(taken):
        raise InputError(f"{sheet.source}: the option columns gives two variables one name; keep one")
    displaced = [name for name in taken if name not in names]
    dataset = dataset.drop_vars([*displaced, *(old for old, new in names.items() if not new)], errors="ignore")
    return dataset.rename_vars({old: new for old, new in names.items() if new not in ("", old)})
