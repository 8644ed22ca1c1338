"""Measurements from a table, netCDF or xarray, in one layout: "signal" and "noise" on (record, [view,] channel).

The coordinate "channel" holds labels, or else "wavenumber" runs along that dimension.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr

from instruments.base import BAND_UNITS
from instruments.notices import warn
from lblrt.results import RADIANCE_UNITS
from lblrt_base.errors import InputError, LblrtWarning, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.limits import TABLE_CELLS
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.tables import Table, name_key, read_table
from lblrt_base.units import convert, split_unit
from retrieval.estimation.inputs import AIMS, NUMBERS
from retrieval.estimation.sensor import signals_in

_ALIASES = {
    "view_zenith_deg": ("zenith_deg", "satellite_zenith_deg", "vza"),
    "solar_zenith_deg": ("sza",),
    "surface_temperature_k": ("skin_temperature_k",),
    "surface_emissivity": ("emissivity",),
    "latitude": ("lat",),
    "longitude": ("lon",),
}
_SIGNAL, _NOISE = ("signal", "radiance", "spectral_radiance"), ("noise", "sigma", "error", "uncertainty", "nesr")
_PLACES = {"latitude": "degree", "longitude": "degree"}
_ENGINE_OUTPUTS = ("path_air", "path_length")


def read_measurements(path: PathLike, labels: Collection[str] = ()) -> xr.Dataset:
    """``labels`` are the instrument's channels, if it has named ones."""
    if is_netcdf(path):
        return as_records(read_netcdf(path), str(path))
    table = _Columns(read_table(path))
    is_long = "wavenumber" in table.table or "channel" in table.table or not table.table.names
    records = _from_long(table) if is_long else _from_wide(table, labels)
    if unused := table.unused():
        warn(
            f"{path}: these columns are not used: {', '.join(unused)}. The inputs that a record can have are "
            f"{', '.join(NUMBERS)} and atmosphere",
            LblrtWarning,
        )
    return as_records(records, str(path))


class _Columns:
    """A table that knows which of its columns nobody asked for."""

    def __init__(self, table: Table) -> None:
        self.table, self._asked = table, set[str]()

    def has(self, *aliases: str) -> bool:
        self._asked |= {name_key(form) for alias in aliases for form in (alias, split_unit(alias)[0])}
        return any(alias in self.table or split_unit(alias)[0] in self.table for alias in aliases)

    def numbers(self, *aliases: str, unit: str | None, position: int | None = None) -> Array:
        self.has(*aliases)
        names: list[Any] = [
            *aliases,
            *(split_unit(alias)[0] for alias in aliases),
            *([] if position is None else [position]),
        ]
        return self.table.numbers(*names, unit=unit, missing=True)

    def unused(self) -> list[str]:
        names = filter(name_key, self.table.names)
        return [name for name in names if not {name_key(name), name_key(split_unit(name)[0])} & self._asked]

    def inputs(self) -> dict[str, Array]:
        """One value for each row."""
        found: dict[str, Any] = {}
        for name, unit in (NUMBERS | _PLACES).items():
            if self.has(*(aliases := (name, *_ALIASES.get(name, ())))):
                found[name] = self.numbers(*aliases, unit=unit or None)
        if self.has(*(aliases := ("time", "datetime", "date"))):
            found["time"] = self.table.times(*aliases)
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


def _from_long(table: _Columns) -> xr.Dataset:
    """A row for each wavenumber or channel of each view of each record."""
    inputs, rows = table.inputs(), table.table
    spectral = table.has("wavenumber") or not rows.names
    table.has("channel", "window")
    axis = rows.numbers("wavenumber", 0, unit="cm-1") if spectral else np.array(rows.texts("channel"))
    unit = RADIANCE_UNITS if spectral else BAND_UNITS
    values = {"signal": table.numbers(*_SIGNAL, unit=unit, position=1)}
    if table.has(*_NOISE) or (not rows.names and rows.width == 3):
        values["noise"] = table.numbers(*_NOISE, unit=unit, position=2)
    same = np.zeros(len(rows), int)
    _, first, record = np.unique(inputs.get("record", inputs.get("time", same)), return_index=True, return_inverse=True)
    record, first = first.argsort().argsort()[record], np.sort(first)
    points, point = np.unique(axis, return_inverse=True)
    aim, view = next((name for name in AIMS if name in inputs), None), same
    if aim:  # each record's own views, ascending
        pairs, pair = np.unique(
            np.column_stack([record, np.nan_to_num(inputs[aim], nan=np.inf)]), axis=0, return_inverse=True
        )
        view = pair.ravel() - pairs[:, 0].searchsorted(record)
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
    return records if shape[1] > 1 else records.isel(view=0)


def as_records(data: xr.Dataset, where: str = "the measurements") -> xr.Dataset:
    """Also takes the results of ``observe`` and `lblrt.simulate`. What describes a record becomes its coordinates."""
    data = data.to_dataset(name="signal") if isinstance(data, xr.DataArray) else data
    if not isinstance(data, xr.Dataset):
        raise InputError(f"{where}: expected an xarray Dataset, not {type(data).__name__}; for a file use read")
    name = next((name for name in _SIGNAL if name in data), None)
    axis = next(
        (data[axis].dims[0] for axis in ("wavenumber", "channel") if axis in data.variables and data[axis].ndim == 1),
        None,
    )
    if name is None or axis not in data[name].dims or data[name].dtype.kind not in "fiu":
        raise InputError(
            f"{where}: give the numbers 'signal' or 'radiance' along a coordinate 'channel' or 'wavenumber'"
        )
    others = [dimension for dimension in data[name].dims if dimension not in (axis, "view")]
    if len(others) > 1:
        raise InputError(f"{where}: the signals run along {' and '.join(map(str, others))}; stack these into 'record'")
    names = {
        alias: own
        for own, aliases in _ALIASES.items()
        for alias in aliases
        if alias in data.variables and own not in data.variables
    }
    data = data.rename(names | ({name: "signal"} if name != "signal" else {}))
    data = data.swap_dims(
        {old: new for old, new in [(axis, "channel"), *((old, "record") for old in others)] if old != new}
    )
    with_profiles = any(
        values.dims[-1:] == ("level",) or values.dims[:1] == ("level",)
        for key, values in data.items()
        if "channel" not in values.dims
    )
    kept = {"record", "view", "true_level", *(["level"] if with_profiles else [])}
    wanted = ("signal", "noise", "channel", "wavenumber")
    data = data.drop_vars(
        [
            key
            for key, values in data.variables.items()
            if key in _ENGINE_OUTPUTS or not (key in wanted or kept >= set(values.dims))
        ]
    )
    data = data.reset_coords([key for key in NUMBERS if key in data.coords and key not in data.dims])
    if "record" not in data.dims:
        data = data.drop_vars("record", errors="ignore").expand_dims("record")
    for key, unit in (NUMBERS | {"wavenumber": "cm-1"}).items():
        if unit and key in data.variables and data[key].attrs.get("units", unit) != unit:
            data[key] = (
                data[key].dims,
                convert(data[key].values, data[key].attrs["units"], unit, f"{where}, {key}"),
                {"units": unit},
            )
    if "noise" in data:
        data["noise"] = data["noise"].broadcast_like(data["signal"])
    data = data.transpose("record", ..., "channel")
    return data.set_coords([key for key, values in data.items() if values.dims == ("record",)])


def in_units(records: xr.Dataset, units: str) -> xr.Dataset:
    """Signals that name no unit are taken to be in these."""
    given = records["signal"].attrs.get("units") or units
    return records.assign(
        {
            name: records[name].copy(data=convert(records[name].values.astype(float), own, units, f"the {name}"))
            for name in ("signal", "noise")
            if name in records and (own := records[name].attrs.get("units") or given) != units
        }
    )


def with_channels(records: xr.Dataset, labels: Sequence[str]) -> xr.Dataset:
    """These channels, in this order, with ratios formed where they are not given, and each one's "divisor"."""
    if "channel" not in records.coords:
        raise InputError("the measurements are a spectrum, and have no named channels; choose windows instead")
    have = {
        (label.decode() if isinstance(label, bytes) else str(label)).strip().casefold(): place
        for place, label in enumerate(records["channel"].values)
    }
    if len(have) < records.sizes["channel"]:
        raise InputError("the measurements have a channel twice; keep one")
    signal, noise = records["signal"].values, records.get("noise", records["signal"] * np.nan).values
    columns = []
    for label in labels:
        parts = [label] if label.casefold() in have else signals_in([label])
        if lacking := [part for part in parts if part.casefold() not in have]:
            known = map(str, records["channel"].values)
            raise InputError(
                f"the measurements lack a channel that is needed: {unknown_name('channel', lacking[0], known)}"
            )
        values, sigmas = ([whole[..., have[part.casefold()]] for part in parts] for whole in (signal, noise))
        if len(parts) == 1:
            formed = values[0], sigmas[0], np.full(values[0].shape, np.nan if "/" in label else 1.0)
        else:
            divisor = np.where(values[1] > 0, values[1], np.nan)
            with np.errstate(over="ignore", invalid="ignore"):
                ratio = values[0] / divisor
                formed = ratio, np.hypot(sigmas[0], sigmas[1] * ratio) / divisor, divisor
        columns.append(formed)
    like = records["signal"]
    chosen = {
        name: (like.dims, np.stack(parts, axis=-1), like.attrs)
        for name, parts in zip(("signal", "noise", "divisor"), zip(*columns, strict=True), strict=True)
    }
    return records.drop_dims("channel").assign(chosen).assign_coords(channel=list(labels))
