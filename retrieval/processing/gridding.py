"""Level 3: good soundings averaged into cells of latitude and longitude."""

import math
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import xarray as xr

from lblrt.results import Variables, axis, labelled
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.limits import Limit
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from lblrt_base.units import split_unit
from retrieval.common.records import inherited_attrs
from retrieval.estimation.budget import CALIBRATION, FORWARD_MODEL, INSTRUMENT
from retrieval.processing.globe import places
from retrieval.processing.soundings import Soundings, each_file

GRID_VALUES = Limit(50_000_000, "cells times levels", "use a larger step, or fewer variables")
_BLOCK = 50_000
_CHOICES = {"weights": ("error", "relative", "equal"), "period": ("all", "day", "night")}


def level3(
    soundings: Soundings,
    step_deg: float = 1.0,
    *,
    variables: Iterable[str] | None = None,
    weights: Literal["error", "relative", "equal"] = "error",
    period: Literal["all", "day", "night"] = "all",
) -> xr.Dataset:
    """Global maps of each variable's mean, with its ``_error``, ``_spread`` and ``_count``. An empty cell is NaN.

    Args:
        soundings: One or several results of ours, or MOPITT level 2 files.
        step_deg: The size of a cell, in degrees. It must divide 180.
        variables: What to grid. Left out: all columns and profiles that have errors.
        weights: "error" is 1/error². "relative" is (value/error)², which does not favour low values where errors grow
            with the value. "equal" is the plain mean.
        period: "all", "day" or "night".
    """
    for name, choice in (("weights", weights), ("period", period)):
        if choice not in _CHOICES[name]:
            raise InputError(unknown_name(name, str(choice), _CHOICES[name]))
    rows = _row_count(step_deg)
    names = [variables] if isinstance(variables, str) else list(variables or ())
    sums: dict[str, _Sums] = {}
    sources, times, origins = [], [], []
    for result in each_file(soundings):
        sources.append(result.encoding.get("source", "a result in memory"))
        origins.append(result.attrs)
        names = names or _default_variables(result)
        GRID_VALUES.check(2.0 * rows**2 * sum(math.prod(_checked(result, name).shape[1:]) for name in names))
        sums = sums or {name: _Sums(result[name], 2 * rows**2) for name in names}
        for start in range(0, result.sizes["record"], _BLOCK):
            block = result.isel(record=slice(start, start + _BLOCK))
            latitude, longitude = places(block)
            good = (block["flag"].values == 0) & np.isfinite(latitude) & _within(block, period)
            row = np.minimum((latitude[good] + 90) // step_deg, rows - 1)
            column = (longitude[good] + 180) // step_deg % (2 * rows)
            cells = (2 * rows * row + column).astype(int)
            for name, total in sums.items():
                total.add(block, name, good, cells, weights)
            if "time" in block.variables and block["time"].dtype.kind == "M":
                times += list(np.unique(block["time"].values[good].astype("datetime64[D]")))
    if not any(total.count.any() for total in sums.values()):
        raise InputError("no sounding is good, located and in the period; look at their flag, reason and latitude")
    centres = step_deg * (np.arange(2 * rows) + 0.5)
    coordinates = {
        **axis("latitude", centres[:rows] - 90, "degrees_north", "middle of the cell", "latitude"),
        **axis("longitude", centres - 180, "degrees_east", "middle of the cell", "longitude"),
    }
    days = sorted(str(day) for day in times if not np.isnat(day))
    attrs = stamp(
        result_kind="level3", sources=sources, step_deg=step_deg, weights=weights, period=period
    ) | inherited_attrs(origins)
    if days:
        attrs |= {"time_coverage_start": days[0], "time_coverage_end": days[-1]}
    maps: Variables = {}
    for name, total in sums.items():
        maps |= total.maps(name, rows)
    return xr.Dataset(maps, coordinates, attrs)


def _row_count(step_deg: float) -> int:
    if 0 < step_deg <= 180:
        rows = round(min(180 / step_deg, 1e9))  # the quotient may be infinite
        if math.isclose(180 / step_deg, rows):
            return rows
    raise InputError(f"step_deg is {step_deg:g}; give one that divides 180, such as 0.5, 1, 2 or 5")


def _error_name(result: xr.Dataset, name: str) -> str | None:
    stem, unit = split_unit(name)
    return next((own for own in (f"{name}_error", f"{stem}_error_{unit}") if own in result), None)


def _default_variables(result: xr.Dataset) -> list[str]:
    """The columns that have errors, with their profiles; if there are none, all else that has errors."""
    by_record = [str(name) for name, variable in result.items() if variable.dims[:1] == ("record",)]
    with_errors = [name for name in by_record if _error_name(result, name)]
    if not with_errors:
        raise InputError('no variable has an error; name the variables, and choose weights="equal"')
    columns = [name for name in with_errors if name.endswith("_column")]
    profiles = [name for name in with_errors if f"{name}_column" in columns]
    return columns + profiles if columns else with_errors


def _checked(result: xr.Dataset, name: str) -> xr.DataArray:
    if name not in result.variables:
        where = result.encoding.get("source", "the soundings")
        raise InputError(f"{where}: {unknown_name('variable', name, map(str, result.data_vars))}")
    if result[name].dims[:1] != ("record",) or result[name].dtype.kind not in "fiub":
        raise InputError(f"{name} is not a number for each record, so it cannot be mapped")
    return result[name]


def _within(block: xr.Dataset, period: str) -> Array | bool:
    if period == "all":
        return True
    if "solar_zenith_deg" not in block.variables:
        raise InputError("day and night are told apart by solar_zenith_deg; give it with the measurements")
    zenith = block["solar_zenith_deg"].values
    return zenith < 90 if period == "day" else zenith >= 90


def _shared_error(block: xr.Dataset, name: str) -> Array:
    """The part of the error that all soundings have in common, which no mean reduces. Zero without a budget."""
    if f"{name}_error_budget" not in block:
        return np.zeros(block[name].shape)
    budget = block[f"{name}_error_budget"].sel(source=[FORWARD_MODEL, CALIBRATION, INSTRUMENT])
    return np.sqrt((budget**2).sum("source").values)


def _weights(value: Array, error: Array, kind: str) -> Array:
    if kind == "equal":
        return np.ones_like(value)
    scale = value if kind == "relative" else 1.0
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(error > 0, (scale / error) ** 2, np.nan)


class _Sums:
    """Running sums of one variable, (cell, level), so that files of any size take the same memory."""

    def __init__(self, variable: xr.DataArray, cells: int) -> None:
        self._dims, self._shape, self._attrs = variable.dims[1:], variable.shape[1:], variable.attrs
        size = cells, math.prod(self._shape)
        self.count, self._weight, self._first, self._second, self._variance, self._bias = np.zeros((6, *size))
        self._pressure: Any = None

    def add(self, block: xr.Dataset, name: str, good: Array, cells: Array, weights: str) -> None:
        if block[name].shape[1:] != self._shape or block[name].attrs.get("units") != self._attrs.get("units"):
            raise InputError(f"{name} has other levels or units in one file than in another; map them apart")
        if (error_name := _error_name(block, name)) is None and weights != "equal":
            raise InputError(f'{name} has no error to weigh it by; choose weights="equal"')
        value = block[name].values[good].reshape(cells.size, self.count.shape[1]).astype(float)
        error = block[error_name].values[good].reshape(value.shape).astype(float) if error_name else value * np.nan
        weight = _weights(value, error, weights)
        row, level = np.nonzero(np.isfinite(value) & np.isfinite(weight) & (weight > 0))
        shared = _shared_error(block, name)[good].reshape(value.shape)[row, level]
        value, error, weight = value[row, level], error[row, level], weight[row, level]
        own_variance = np.maximum(error**2 - shared**2, 0)
        terms = (
            np.ones_like(weight),
            weight,
            weight * value,
            weight * value**2,
            weight**2 * own_variance,
            weight * shared,
        )
        totals = self.count, self._weight, self._first, self._second, self._variance, self._bias
        for total, term in zip(totals, terms, strict=True):
            np.add.at(total, (cells[row], level), term)
        if f"{name}_pressure_hpa" in block and good.any():
            deepest = np.fmax.reduce(block[f"{name}_pressure_hpa"].values[good])
            self._pressure = deepest if self._pressure is None else np.fmax(self._pressure, deepest)

    def maps(self, name: str, rows: int) -> Variables:
        weight = np.where(self.count > 0, self._weight, np.nan)
        mean = self._first / weight
        spread = np.where(self.count > 1, np.sqrt((self._second / weight - mean**2).clip(0)), np.nan)
        units, words = self._attrs.get("units", "1"), self._attrs.get("long_name", name)
        contents = {
            name: (mean, units, f"mean {words}"),
            f"{name}_error": (np.sqrt(self._variance + self._bias**2) / weight, units, "error of the mean"),
            f"{name}_spread": (spread, units, "weighted standard deviation of the soundings"),
            f"{name}_count": (self.count.astype(np.int32), "1", "soundings in the cell"),
        }
        dims: Any = ("latitude", "longitude", *self._dims)
        maps = {
            key: labelled(dims, values.reshape(rows, 2 * rows, *self._shape), *text)
            for key, (values, *text) in contents.items()
        }
        if self._pressure is not None:
            maps[f"{name}_pressure_hpa"] = labelled(dims[2:], self._pressure, "hPa", "greatest pressure of each level")
        return maps
