"""The numbers that may come with each record of measurements or scenes, under the names that files give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lblrt_base.model import Array
from lblrt_base.sheets import Column, Sheet
from lblrt_base.units import convertible, split_unit
from retrieval.common.records import numbers_in

ALIASES = {
    "view_zenith_deg": (
        "zenith_deg",
        "satellite_zenith_deg",
        "vza",
        "view_zenith",
        *(f"{viewer}_zenith_angle" for viewer in ("view", "viewing", "sensor", "satellite")),
    ),
    "solar_zenith_deg": ("sza", "solar_zenith", "solar_zenith_angle"),
    "surface_temperature_k": ("skin_temperature_k", "surface_temperature", "skin_temperature"),
    "surface_pressure_hpa": ("surface_pressure", "surface_air_pressure"),
    "surface_emissivity": ("emissivity",),
    "latitude": ("lat",),
    "longitude": ("lon",),
}
PLACES = {"latitude": "degree", "longitude": "degree"}
_TEXTS = {"time": ("time", "datetime", "date"), "atmosphere": ("atmosphere",), "record": ("record",)}
_OTHER_UNITS = {"sun_distance_au": "au", "sun_velocity_km_s": "km/s"}
_SIGNED = ("view_zenith_deg", "off_nadir_deg")  # scanners count these negative on one side of their track


def input_columns(sheet: Sheet, names: Mapping[str, Any], aliases: Mapping[str, Any] = ALIASES) -> dict[str, Column]:
    """The column of each of these inputs that a sheet has."""
    found = {}
    for name in names:
        forms = [form for alias in (name, *aliases.get(name, ())) for form in (alias, split_unit(alias)[0])]
        if column := sheet.named(forms):
            found[name] = column
    return found


def input_values(sheet: Sheet, column: Column, name: str, unit: str) -> Array:
    return sheet.values(column, unit or _OTHER_UNITS[name]) if column.unit else column.read()


def inputs_in(sheet: Sheet, numbers: Mapping[str, str]) -> tuple[dict[str, Array], list[Column]]:
    """Each row's inputs, place, time and names; and the columns that give them. ``numbers`` are inputs with units."""
    units = {**numbers, **PLACES}
    columns = input_columns(sheet, units | _TEXTS, ALIASES | _TEXTS)
    found = {}
    for name, column in columns.items():
        if name in units:
            found[name] = input_values(sheet, column, name, units[name])
        elif name == "time" and convertible(column.unit or "", "s"):  # since a start that the table does not give
            found["time_s"] = sheet.values(column, "s")
        else:
            found[name] = sheet.times(column) if name == "time" else np.array(column.texts())
    return found, list(columns.values())


def with_inputs_converted(records: xr.Dataset, units: Mapping[str, str], where: str) -> xr.Dataset:
    """Records whose inputs are in these units, and whose scan angles have no sign."""
    records = records.copy()
    for name, unit in units.items():
        if name not in records.variables:
            continue
        variable, unit = records.variables[name], unit or _OTHER_UNITS[name]
        is_signed = name in _SIGNED and variable.dtype.kind in "fi" and (variable.values < 0).any()
        if is_signed or (variable.attrs.get("units") or unit) != unit:
            values = numbers_in(variable, unit, f"{where}, {name}")
            if is_signed:
                values = np.where(values > -90, abs(values), values)
            records[name] = variable.dims, values, {"units": unit}
    return records
