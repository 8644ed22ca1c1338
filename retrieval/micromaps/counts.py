"""Tables of counts from a flight and from the laboratory."""

import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from instruments.micromaps.radiometer import COLDEST_K, WARMEST_K
from lblrt_base.caveats import warn
from lblrt_base.cf import relabelled
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.overrides import Overrides, TableLike
from lblrt_base.provenance import stamp
from lblrt_base.sheets import name_key
from lblrt_base.tables import Table, open_table, read_table
from retrieval.common.records import as_dataset, numbers_in

Difference = Literal["physical", "printed"]
REQUIRED = ("chopper_k", "clear", "cold", "co266")
RUN_COLUMNS = (*REQUIRED, "blackbody_k", "external_cell")
RUN_PREFIX = "calibration_"


class _Column(NamedTuple):
    unit: str | None
    long_name: str
    aliases: tuple[str, ...] = ()


_COLUMNS = {
    "chopper_k": _Column(
        "K", "temperature of the wheel", ("chopper_temperature", "instrument_k", "instrument_temperature")
    ),
    "clear": _Column(None, "counts through the clear cells"),
    "cold": _Column(None, "counts of the cold reference", ("cold_reference",)),
    "co266": _Column(None, "counts through 266 torr of CO"),
    "n2o": _Column(None, "counts through the N2O cell"),
    "altitude_km": _Column("km", "altitude of the aircraft", ("altitude", "height_km", "height", "alt")),
    "roll_deg": _Column("degree", "angle of the view from nadir", ("roll",)),
    "latitude": _Column(None, "latitude", ("lat",)),
    "longitude": _Column(None, "longitude", ("lon", "long")),
    "blackbody_k": _Column("K", "temperature of the blackbody", ("blackbody_temperature",)),
    "external_cell": _Column(None, "1 with the external cell in view"),
}
_HEIGHT = re.compile("alt|height", re.IGNORECASE)
_YES, _NO = ("1", "1.0", "yes", "true", "in"), ("0", "0.0", "no", "false", "out")
_ANSWERS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)


def labelled_counts(flight: Mapping[str, Any], runs: Mapping[str, Any]) -> xr.Dataset:
    """The flight's columns on "record", and the calibration's on "run"."""
    variables = {}
    for prefix, dimension, columns in (("", "record", flight), (RUN_PREFIX, "run", runs)):
        for name, values in zip(columns, np.broadcast_arrays(*columns.values()), strict=True):
            unit, long_name, _ = _COLUMNS[name]
            unit = {"latitude": "degrees_north", "longitude": "degrees_east"}.get(name, unit)
            variables[prefix + name] = (
                dimension,
                np.array(values, float),
                {"units": unit or "1", "long_name": long_name},
            )
    return xr.Dataset(variables)


def as_flight(measurements: xr.Dataset) -> xr.Dataset:
    """Counts as a caller gives them, along "record" and in our units."""
    flight = as_dataset(measurements).copy()
    for name, column in _COLUMNS.items():
        alias = next((alias for alias in (name, *column.aliases) if alias in flight), name)
        flight = flight if alias == name else flight.rename_vars({alias: name})
    if "record" not in flight.dims and all(name in flight and not flight[name].ndim for name in REQUIRED):
        flight = flight.assign({name: flight[name].expand_dims("record") for name in REQUIRED})
    if not (all(name in flight for name in REQUIRED) and flight.sizes.get("record")):
        raise InputError(f'give one or more records with {", ".join(REQUIRED)}, on the dimension "record"')
    for key, variable in list(flight.variables.items()):
        if (name := str(key).removeprefix(RUN_PREFIX)) not in _COLUMNS or name == "external_cell":
            continue
        if name == key and variable.dims not in ((), ("record",)):
            raise InputError(f'{key} runs along {" and ".join(map(str, variable.dims))}; give it on "record"')
        unit = _COLUMNS[name].unit
        attrs = variable.attrs | ({"units": unit} if unit else {})
        flight[key] = variable.dims, numbers_in(variable, unit, str(key)), attrs
    return flight


def read_flight(path: PathLike, overrides: Overrides) -> xr.Dataset:
    """The counts in a table or in netCDF. An empty cell is NaN, which flags its record."""
    if is_netcdf(path):
        return relabelled(read_netcdf(path), str(path), overrides, _COLUMNS)
    table = read_table(path, overrides=overrides)
    optional = [name for name in _COLUMNS if name not in RUN_COLUMNS and table.has(name, *_COLUMNS[name].aliases)]
    counts = labelled_counts({name: _column(table, name, missing=True) for name in (*REQUIRED, *optional)}, {})
    heights = [column for column in table.sheet.columns if _HEIGHT.search(column.name)]
    if heights and "altitude_km" not in optional:
        remedy = f"if it is the aircraft's altitude, give {table.sheet.remedy(names={heights[0]: 'altitude'})}"
        warn(f"{path}: {heights[0].label} is not used; {remedy}", LblrtWarning)
    if "time" in table:
        counts.coords["time"] = ("record", table.times("time"), {"long_name": "time"})
    return counts.assign_attrs(stamp(result_kind="measurements", flight=str(path)))


def read_runs(file: TableLike) -> dict[str, Array]:
    table = open_table(file)
    runs = {name: _column(table, name, missing=False) for name in RUN_COLUMNS if name != "external_cell"}
    answers = table.texts("external_cell")
    runs["external_cell"] = np.array([_ANSWERS.get(answer.strip().casefold(), np.nan) for answer in answers])
    return checked_runs(runs, table.where)


def checked_runs(runs: dict[str, Array], where: Any = "calibration run {}".format) -> dict[str, Array]:
    possible = {
        "chopper_k": (COLDEST_K, WARMEST_K, f"kelvin, from {COLDEST_K:g} to {WARMEST_K:g}"),
        "blackbody_k": (200, 400, "kelvin, from 200 to 400"),
        "external_cell": (0, 1, "1 or 0"),
    }
    for name, values in runs.items():
        least, most, wanted = possible.get(name, (-1e30, 1e30, "a number"))
        if (wrong := ~((values >= least) & (values <= most))).any():
            raise InputError(f"{where(int(wrong.argmax()))}: {name} cannot be used; give {wanted}")
    return runs


def _column(table: Table, name: str, missing: bool) -> Array:
    unit, _, aliases = _COLUMNS[name]
    several = [place for place, one in enumerate(table.sheet.columns) if re.fullmatch(r"clear\d+", name_key(one.name))]
    if name == "clear" and several and name not in table:
        return np.mean([table.numbers(place, missing=missing) for place in several], axis=0)
    return table.numbers(name, *aliases, unit=unit, missing=missing)


def signals(counts: Mapping[str, Array], difference: Difference) -> Array:
    """S and ΔS. The paper's text takes the CO cell's counts from S, which leaves the cold reference in."""
    clear = counts["clear"] - counts["cold"]
    return np.array([clear, (clear if difference == "printed" else counts["clear"]) - counts["co266"]])
