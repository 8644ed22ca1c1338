"""Dobson stations' readings, and the overpasses that go with them."""

import numpy as np
import xarray as xr

from lblrt_base.errors import InputError
from lblrt_base.model import Array
from lblrt_base.overrides import TableLike
from lblrt_base.sheets import name_key
from lblrt_base.tables import Table, open_table
from retrieval.soi.flags import unusable
from retrieval.soi.pixels import PLACE_ATTRS, TIME_NAMES, read_places

SKIES = {"clear": (0, 1, 2), "medium cloud": (3, 4), "heavy cloud": (5, 6)}
"""The observation codes of the paper's table 4."""

_SHOWERS = 6  # very variable cloud, with or without precipitation, which the paper treats as rain
_HOUR = np.timedelta64(3600, "s")
_EARTHLY_DU = (50, 700)
_ANSWERS = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False, "": False}


def read_dobson(file: TableLike) -> xr.Dataset:
    """Readings by station and time. Those with no ozone value are left out."""
    table = open_table(file)
    ozone = table.numbers("ozone_du", "ozone", "total_ozone", unit="DU", missing=True)
    if np.isnan(ozone).all():
        raise InputError(f"{table.source}: has no ozone values; fill in that column")
    if (wrong := (ozone < _EARTHLY_DU[0]) | (ozone > _EARTHLY_DU[1])).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row)}: {ozone[row]:g} is no ozone column in DU ({_EARTHLY_DU[0]} to {_EARTHLY_DU[1]}); "
            "convert it, or leave the cell empty"
        )
    code = np.full(len(table), np.nan)
    if "observation_code" in table:
        code = table.numbers("observation_code", missing=True)
    columns = {
        "station": _stations(table),
        "time": table.times(*TIME_NAMES),
        "ozone_du": ozone,
        "observation_code": code,
        "rain": _rain(table) | (code == _SHOWERS),
        **read_places(table),
    }
    readings = {name: ("reading", values[np.isfinite(ozone)]) for name, values in columns.items()}
    return xr.Dataset(readings, attrs={"source": table.source})


def _stations(table: Table) -> Array:
    """The names, each in its first spelling."""
    spellings: dict[str, str] = {}
    names = [spellings.setdefault(name_key(name), name) for name in table.texts("station")]
    if "" in spellings:
        raise InputError(f"{table.where(names.index(spellings['']))}: the station has no name; fill it in")
    return np.array(names)


def _rain(table: Table) -> Array:
    if "rain" not in table:
        return np.full(len(table), False)
    words = [word.casefold() for word in table.texts("rain")]
    if _ANSWERS.keys() >= set(words):
        return np.array([_ANSWERS[word] for word in words])
    return table.numbers("rain", missing=True) > 0


def station_means(records: xr.Dataset, dobson: xr.Dataset, box_deg: float) -> xr.Dataset:
    """Overpasses from located pixels, as in the paper: means over an hour and a box about each station."""
    if not all(name in data for name in PLACE_ATTRS for data in (records, dobson)):
        raise InputError(
            "to match overpasses to Dobson readings, give the pixels a station column, "
            "or give both tables latitude and longitude"
        )
    usable = ~np.any([*unusable(records).values()], axis=0) & records["time"].notnull().values
    records = records.isel(record=usable).sortby("time")
    # Azimuth is folded to 0-180 degrees, where 359 and 1 have the right mean.
    records["azimuth_deg"] = ("record", np.abs(_wrapped(records["azimuth_deg"].values)))
    located = dobson.dropna("reading", subset=[*PLACE_ATTRS])
    overpasses = []
    for station, first in zip(*np.unique(located["station"].values, return_index=True), strict=True):
        north, east = (records[name].values - located[name].values[first] for name in PLACE_ATTRS)
        near = records.isel(record=np.maximum(np.abs(north), np.abs(_wrapped(east))) <= box_deg / 2)
        times, start = near["time"].values, 0
        while start < times.size:
            stop = int(np.searchsorted(times, times[start] + _HOUR))
            hour = near.isel(record=slice(start, stop))
            mean = hour.drop_vars(["time", *PLACE_ATTRS]).weighted(hour["pixels"]).mean()
            overpasses.append(mean.assign(station=station, time=hour["time"].mean(), pixels=hour["pixels"].sum()))
            start = stop
    if not overpasses:
        raise InputError(
            f"no usable pixel lies within {box_deg / 2:g} degrees of a station; check the longitudes' sign"
        )
    return xr.concat(overpasses, "record")


def nearest_readings(overpasses: xr.Dataset, dobson: xr.Dataset) -> tuple[Array, Array]:
    """For each overpass, the index of its station's reading nearest in time, and the hours between (inf for none)."""
    stations, observers = (
        np.array([name_key(name) for name in data["station"].values]) for data in (overpasses, dobson)
    )
    nearest, hours = np.zeros(stations.size, dtype=int), np.full(stations.size, np.inf)
    for station in np.intersect1d(stations, observers):
        rows, readings = np.flatnonzero(stations == station), np.flatnonzero(observers == station)
        readings = readings[dobson["time"].values[readings].argsort(kind="stable")]
        when, times = overpasses["time"].values[rows], dobson["time"].values[readings]
        index = np.searchsorted(times[:-1] + np.diff(times) / 2, when)
        nearest[rows], hours[rows] = readings[index], np.abs((times[index] - when) / _HOUR)
    return nearest, np.where(np.isnan(hours), np.inf, hours)


def _wrapped(degrees: Array) -> Array:
    return (degrees + 180) % 360 - 180
