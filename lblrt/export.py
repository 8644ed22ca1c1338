"""A result on a wavelength axis, and as the columns of a table."""

import logging
import math
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr

from lblrt_base.caveats import warn
from lblrt_base.densities import PER_WAVENUMBER, claims_density, has_own_units
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.limits import Limit
from lblrt_base.tables import write_table
from lblrt_base.units import convertible, to_wavenumber

_CELLS = Limit(50_000_000, "cells in a CSV file", "write netCDF, or select fewer variables or points")
_SPECTRAL = ("wavelength", "wavenumber", "channel")
_NAMES_SHOWN = 6
_MOST_SPREAD = 500  # columns for one variable
_OF_THE_FIT = ("measurement", "element", "source", "level")


def on_wavelength(result: xr.Dataset, unit: str, densities: bool | Collection[str] | None = None) -> xr.Dataset:
    """The result along wavelengths. ``densities`` are those of the accessor's method."""
    if not isinstance(unit, str) or not convertible(unit, "um"):
        raise InputError(f'{unit!r} is no unit of wavelength; give "nm" or "um"')
    if "wavelength" in result.coords:
        raise InputError("this result is on wavelengths already; start from the original")
    if "wavenumber" not in result.coords or result["wavenumber"].ndim != 1:
        raise InputError("this result has no axis of wavenumbers to convert; it must be a spectrum")
    (along,) = result["wavenumber"].dims
    unit = unit.replace("µ", "u").replace("μ", "u")
    result = result.isel({along: np.argsort(-result["wavenumber"].values, kind="stable")})
    wavenumber = result["wavenumber"].values
    wavelength = float(to_wavenumber(np.array(1.0), unit, "unit")) / wavenumber
    per_wavelength = xr.Variable(along, wavenumber / wavelength)  # |dν/dλ|
    chosen = _densities(result, along, densities)
    for name, variable in list(result.data_vars.variables.items()):
        units = variable.attrs.get("units")
        if along in variable.dims and units is None and name in ("jacobian", "gain"):
            result = result.drop_vars([name])  # a fit's matrices mix units, and so could not say what they became
        elif name in chosen:
            result[name] = variable * per_wavelength
            result[name].attrs = variable.attrs | {"units": str(units).replace(PER_WAVENUMBER, f"{unit}-1")}
    attrs = {"units": unit, "long_name": "vacuum wavelength", "standard_name": "radiation_wavelength"}
    return result.assign_coords(wavelength=(along, wavelength, attrs)).swap_dims({along: "wavelength"})


def write_csv(result: xr.Dataset, path: PathLike, items: str | None = None) -> None:
    """Write a result as a table, and log the variables that it has no place for. ``items`` is a batch's dimension."""
    columns, left_out = table_of(result, items)
    write_table(path, columns)
    if left_out:
        more = f" and {len(left_out) - _NAMES_SHOWN} more" if len(left_out) > _NAMES_SHOWN else ""
        names = ", ".join(left_out[:_NAMES_SHOWN])
        logging.getLogger("lblrt").warning(f"The table has no place for {names}{more}; netCDF keeps all.")


def _densities(result: xr.Dataset, along: Hashable, given: bool | Collection[str] | None) -> list[Hashable]:
    """The names of the variables to convert."""
    variables = result.data_vars.variables
    claiming = [name for name, variable in variables.items() if along in variable.dims and claims_density(variable)]
    if isinstance(given, bool):
        return claiming if given else []
    if given is not None:
        names: list[Hashable] = [given] if isinstance(given, str) else list(given)
        if wrong := [name for name in names if name not in claiming]:
            raise InputError(f"densities: {wrong[0]!r} is no variable here with units in {PER_WAVENUMBER}; label it so")
        return names
    known = [name for name in claiming if has_own_units(variables[name])]
    if doubtful := [str(name) for name in claiming if name not in known]:
        warn(
            f"{', '.join(doubtful)}: left unchanged, since arithmetic may have made its units stale. If it is per "
            "cm-1, as a difference of radiances is, give densities=True; if not, as for a ratio, give "
            "densities=False, or name those that are",
            LblrtWarning,
        )
    return known


def table_of(result: xr.Dataset, items: str | None = None) -> tuple[dict[str, Any], list[str]]:
    """The columns by their headings, and the names of the variables that do not fit the rows."""
    rows = _row_dimensions(result, items)
    sizes = {name: result.sizes[name] for name in rows}
    labels = [name for name, own in result.coords.items() if own.dims and set(own.dims) <= set(rows)]
    parts: dict[str, xr.Variable] = {}
    for name in dict.fromkeys([*rows, *labels]):
        if name in labels or not any(result[label].dims == (name,) for label in labels):
            parts[_heading(result[name])] = result[name].variable
    left_out = []
    for name, values in result.data_vars.items():
        if spread := _columns_of(values, rows, items or "record", is_fit=_is_fit(result)):
            parts |= spread
        else:
            left_out.append(str(name))
    _CELLS.check(math.prod(sizes.values()) * len(parts))
    return {heading: part.set_dims(sizes).values.ravel() for heading, part in parts.items()}, left_out


def _is_fit(result: xr.Dataset) -> bool:
    return "method" in result.attrs and "flag" in result


def _row_dimensions(result: xr.Dataset, items: str | None) -> list[Hashable]:
    if _is_fit(result):
        return list(result["flag"].dims)
    for axis in _SPECTRAL:
        if axis in result.dims:
            return [name for name in (items or "record", "view", "spectrum", axis) if name in result.dims]
    if items:
        return [items]
    return list(next(iter(result.data_vars.values())).dims)


def _columns_of(values: xr.DataArray, rows: list[Hashable], items: str, is_fit: bool) -> dict[str, xr.Variable]:
    """One column; or for a variable with one more dimension, such as a Jacobian's levels, one for each place on it."""
    others = [name for name in values.dims if name not in rows]
    if not others:
        is_of_a_row = not rows or rows[-1] in values.dims or items in values.dims
        return {_heading(values): values.variable} if is_of_a_row else {}
    other, *more = others
    if more or (rows and rows[-1] not in values.dims) or values.sizes[other] > _MOST_SPREAD:
        return {}
    if is_fit and other in _OF_THE_FIT:
        return {}
    places = enumerate(values[other].values)
    return {_heading(values, f" {other} {label}"): values.variable[{other: place}] for place, label in places}


def _heading(values: xr.DataArray, place: str = "") -> str:
    units = values.attrs.get("units", "1")
    return f"{values.name}{place}" if units == "1" else f"{values.name}{place} [{units}]"
