"""Correlative profiles: from a table of samples, or from a ground station's retrievals."""

import unicodedata
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from lblrt import standard_atmosphere
from lblrt.readers.formats import icartt
from lblrt.readers.profile_file import ProfileFile
from lblrt_base.cells import to_times
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.model import Array, Model, Vector
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.overrides import ColumnNames, Overrides, Units
from lblrt_base.tables import Table, parse_table
from retrieval.processing.globe import distance_km, middle, places, positions_km
from retrieval.validation.flights import legs_of, samples_of
from spectroscopy import canonical_gas

_NAME = ("profile", "profile_id", "flight", "flight_id", "site", "site_code", "station")
_TIME = ("datetime", "time_utc", "timestamp", "time", "utc", "date")
_PRESSURE = ("pressure", "air_pressure", "static_pressure", "pres", "press", "p")
_ALTITUDE = ("altitude", "gps_altitude", "height", "alt", "z")
_IN_PPMV = ("H2O", "CO2")
_LONGEST_PAUSE = np.timedelta64(3, "h")
_WIDEST_KM, _DEEPEST_HPA, _RICHEST = 500.0, 1100.0, 0.1
# The usual fill values, less those that could be real values of the quantity.
_ALTITUDE_FILLS = (99999.0, 999999.0)
_HPA_FILLS = (9999.0, 9999.9, 9999.99, *_ALTITUDE_FILLS)
_GAS_FILLS = (999.9, 999.99, *_HPA_FILLS)


class MeasuredProfile(Model):
    """Samples of one gas over one place, in any order."""

    name: str = ""
    """For results and messages."""
    time: datetime
    """Of its middle. Without a zone it is UTC."""
    latitude: float = Field(ge=-90, le=90)
    """Degrees north."""
    longitude: float = Field(ge=-360, le=360)
    """Degrees east."""
    pressure_hpa: Vector
    """Of each sample."""
    fraction: Vector
    """The mole fraction of each sample."""

    @field_validator("time")
    @classmethod
    def _in_utc(cls, time: datetime) -> datetime:
        return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < self.pressure_hpa.size == self.fraction.size:
            raise InputError("give one fraction for each pressure, and at least one")
        if not 0 < self.pressure_hpa.min() <= self.pressure_hpa.max() <= _DEEPEST_HPA:
            raise InputError(f"pressures must lie between 0 and {_DEEPEST_HPA:g} hPa: are they in Pa?")
        if not 0 < self.fraction.min() <= self.fraction.max() < _RICHEST:
            raise InputError(f"fractions must lie between 0 and {_RICHEST:g}: 100 ppbv is 1e-7")
        return self


def read_profiles(
    source: PathLike | xr.Dataset,
    gas: str = "CO",
    *,
    column: str | None = None,
    columns: ColumnNames | None = None,
    units: Units | None = None,
) -> list[MeasuredProfile]:
    """A table with a row for each sample: time, latitude, longitude, pressure or altitude, and the gas with its unit.

    A new profile starts with each name in the column "profile" (or flight, site, station) and after a pause of three
    hours. Our own retrievals, as of a ground station's spectra, serve too: each good record is a profile.
    An ICARTT file of a flight is cut into its climbs and descents.

    Args:
        source: The table, the ICARTT file, or the retrievals.
        gas: That which is compared.
        column: The name of the gas's column, where the file has several or an unusual one.
        columns: Our names for the file's columns, or a list with a name for each.
        units: Units that the file does not name, by column.
    """
    return profiles_from(source, gas, column, Overrides(columns, units))


def profiles_from(
    source: PathLike | xr.Dataset, gas: str, column: str | None, overrides: Overrides
) -> list[MeasuredProfile]:
    """Read as `read_profiles` does, for a caller whose user types the overrides in another form."""
    gas = canonical_gas(gas)
    if isinstance(source, xr.Dataset) or is_netcdf(source):
        overrides.refuse("the source is a retrieval")
        return _from_retrievals(source if isinstance(source, xr.Dataset) else read_netcdf(source), gas)
    file = ProfileFile(source, many=True)
    if icartt.recognises(file):
        flight = icartt.read_flight(file)
        profile = flight.profile.with_overrides(overrides.adding({column: gas} if column else None))
        return _from_flight(flight._replace(profile=profile), gas)
    table = parse_table(file.text, file.source, overrides)
    fraction, pressure, times = _fractions(table, gas, column), _pressures(table), _times(table)
    latitude = table.numbers("latitude", "lat", unit="degree", missing=True)
    longitude = table.numbers("longitude", "lon", "long", unit="degree", missing=True)
    table.sheet.refuse((np.abs(latitude) > 90) & (latitude > -999), "the latitude is past 90; are the columns swapped?")
    good = (fraction > 0) & (pressure > 0) & (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    if not good.any():
        raise InputError(f"{table.source}: no row has a place, a height and {gas}; check the columns")
    if not good.all():
        text = f"{(~good).sum():,} row(s) with missing or fill values are left out, the first at"
        warnings.warn(f"{text} {table.where(int(good.argmin()))}", LblrtWarning, stacklevel=3)
    names = np.array(table.texts(*_NAME) if table.has(*_NAME) else [""] * len(table))
    keys = np.array([unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names])
    table.sheet.refuse(good & (keys == "") & (keys != "").any(), "the profile's name is missing; give it in every row")
    rows = np.flatnonzero(good)[np.lexsort((times[good], keys[good]))]
    starts = (keys[rows][1:] != keys[rows][:-1]) | (np.diff(times[rows]) > _LONGEST_PAUSE)
    profiles = []
    for samples in np.split(rows, np.flatnonzero(starts) + 1):
        away = _from_middle_km(latitude[samples], longitude[samples])
        if away.max() > _WIDEST_KM:
            raise InputError(
                f"{table.where(samples[away.argmax()])}: is {away.max():,.0f} km from the middle of its profile; tell "
                'profiles apart with a column named "profile"'
            )
        series = (values[samples] for values in (times, latitude, longitude, pressure, fraction))
        profiles.append(_profile(str(names[samples[0]]), *series))
    return profiles


def _from_middle_km(latitude: Array, longitude: Array) -> Array:
    centre = positions_km(*map(np.array, middle(latitude, longitude)))
    return distance_km(positions_km(latitude, longitude), centre)


def _profile(
    name: str, times: Array, latitude: Array, longitude: Array, hpa: Array, fraction: Array
) -> MeasuredProfile:
    north, east = middle(latitude, longitude)
    time = (times[0] + (times - times[0]).mean()).astype("datetime64[s]").item()
    return MeasuredProfile(name=name, time=time, latitude=north, longitude=east, pressure_hpa=hpa, fraction=fraction)


def _from_flight(flight: icartt.Flight, gas: str) -> list[MeasuredProfile]:
    samples, source = samples_of(flight, gas), flight.profile.source
    _, latitude, longitude, pressure, _ = samples
    if pressure.max() > _DEEPEST_HPA or samples[-1].max() >= _RICHEST:
        raise InputError(
            f"{source}: its pressure or its {gas} is too large; check their units and scales in the header"
        )
    legs = [rows for rows in legs_of(pressure) if _from_middle_km(latitude[rows], longitude[rows]).max() <= _WIDEST_KM]
    if not legs:
        raise InputError(
            f"{source}: has no climb or descent within {_WIDEST_KM:g} km of its middle; choose another flight"
        )
    if unused := pressure.size - np.unique(np.concatenate(legs)).size:
        problem = f"{unused:,} of {pressure.size:,} samples belong to no climb or descent over one place"
        warnings.warn(f"{source}: {problem}, and are left out", LblrtWarning, stacklevel=4)
    name = Path(source).name
    return [_profile(f"{name} {number}", *(values[rows] for values in samples)) for number, rows in enumerate(legs, 1)]


def _filled(table: Table, aliases: tuple[str, ...], unit: str, fills: tuple[float, ...]) -> Array:
    """With NaN for the usual fill values."""
    column = table.column(*aliases, unit=unit)
    raw = column.read()
    return np.where(np.isin(raw, fills) | (raw <= -999), np.nan, table.sheet.values(column, unit))


def _fractions(table: Table, gas: str, column: str | None) -> Array:
    aliases = (column,) if column else (gas, f"{gas}_vmr", f"{gas}_mixing_ratio", f"{gas}_mole_fraction")
    values = _filled(table, aliases, "1", _GAS_FILLS)
    found = table.column(*aliases)
    most = _RICHEST if gas == "H2O" or found.unit else 1e-3
    remedy = table.sheet.remedy(units={found: "ppmv" if gas in _IN_PPMV else "ppbv"})
    table.sheet.refuse(values >= most, f"{gas} is too large for a mole fraction; name its unit, as with {remedy}")
    return values


def _pressures(table: Table) -> Array:
    sheet = table.sheet
    if table.has(*_PRESSURE) or not table.has(*_ALTITUDE):
        column = table.column(*_PRESSURE, unit="hPa")
        pressure = _filled(table, _PRESSURE, "hPa", _HPA_FILLS if column.unit != "Pa" else ())
        remedy = f"name its unit, as with {sheet.remedy(units={column: 'Pa'})}"
        sheet.refuse(pressure > _DEEPEST_HPA, f"the pressure is too high for hPa; {remedy}")
        return pressure
    if (column := table.column(*_ALTITUDE)).unit is None:
        remedy = f"name it, as with {sheet.remedy(units={column: 'm'})}"
        raise InputError(f"{table.source}: the altitude has no unit; {remedy}")
    altitude, air = _filled(table, _ALTITUDE, "km", _ALTITUDE_FILLS), standard_atmosphere("us_standard")
    table.sheet.refuse(altitude > air.altitude_km[-1], "the altitude is above the atmosphere; check its unit")
    warnings.warn(
        f"{table.source}: has no pressure, so altitudes are converted with the US standard atmosphere",
        LblrtWarning,
        stacklevel=4,
    )
    return np.exp(np.interp(altitude, air.altitude_km, np.log(air.pressure_hpa)))


def _times(table: Table) -> Array:
    clock = ("time_utc", "time", "utc")
    if "date" in table and table.has(*clock) and all(":" in text[:3] for text in table.texts(*clock)):
        texts = [f"{day} {time}" for day, time in zip(table.texts("date"), table.texts(*clock), strict=True)]
        return to_times(texts, table.where)
    return table.times(*_TIME)


def _from_retrievals(result: xr.Dataset, gas: str) -> list[MeasuredProfile]:
    if lacking := [name for name in (f"{gas}_profile", "pressure_hpa", "time", "flag") if name not in result.variables]:
        raise InputError(f"the profiles' retrieval has no {' or '.join(lacking)}; give one with them, or a table")
    latitude, longitude = places(result)
    times, fraction = result["time"].values.astype("datetime64[s]"), result[f"{gas}_profile"].values
    pressure = result["pressure_hpa"].values
    return [
        MeasuredProfile(
            name=f"record {row}",
            time=times[row].item(),
            latitude=latitude[row],
            longitude=longitude[row],
            pressure_hpa=pressure[row, fraction[row] > 0],
            fraction=fraction[row, fraction[row] > 0],
        )
        for row in np.flatnonzero((result["flag"].values == 0) & np.isfinite(latitude) & ~np.isnat(times))
    ]
