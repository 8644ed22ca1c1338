"""Measurements in one layout: "signal" and "noise" on (record, [view,] channel).

The coordinate "channel" holds labels, or else "wavenumber" runs along that dimension.
"""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from instruments.parts.spectra import (
    RADIANCE,
    Quantity,
    quantity_named,
    quantity_of,
    variable_in,
    with_wavenumbers,
)
from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning, unknown_name
from lblrt_base.meanings import NOISE_NAMES
from lblrt_base.units import convert, convert_density
from retrieval.common.records import as_dataset, record_labels
from retrieval.estimation.records.inputs import ALIASES, with_inputs_converted
from retrieval.estimation.records.scenes import NUMBERS
from retrieval.estimation.sensor import signals_in

SIGNAL_NAMES = ("signal", "radiance", "spectral_radiance")
KNOWN_INPUTS = f"The inputs that a record can have are {', '.join(NUMBERS)} and atmosphere"
_LIKE_AN_INPUT = re.compile(r"zenith|emissivity|(surface|skin).?(temp|pres)", re.IGNORECASE)
_TEMPERATURE = re.compile(r"(air_)?t(emp(erature)?)?(_k)?", re.IGNORECASE)
_OF_MEASUREMENTS = ("signal", "noise", "channel", "wavenumber")
_ENGINE_OUTPUTS = ("path_air", "path_length")


def warn_of_unused(records: xr.Dataset) -> None:
    """Other variables only label their records. One that is named like an input was probably meant as one."""
    known = set(NUMBERS).union(*ALIASES.values())
    labels = [str(name) for name in record_labels(records) if name not in known]
    if unused := [name for name in labels if _LIKE_AN_INPUT.search(name) and not name.startswith("true_")]:
        warn(f"these variables are not used: {', '.join(unused)}. {KNOWN_INPUTS}", LblrtWarning)


def as_records(data: xr.Dataset, where: str = "the measurements", quantity: Quantity | None = None) -> xr.Dataset:
    """Also takes the results of ``observe`` and `lblrt.simulate`. What describes a record becomes its coordinates."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name if quantity_named(data.name) else "signal")
    data = with_wavenumbers(as_dataset(data, where), where)
    data = _with_our_names(_with_quantity(data, quantity, where), where)
    data = _without_unused(_with_levels(data, where))
    data = data.reset_coords([key for key in NUMBERS if key in data.coords and key not in data.dims])
    if "record" not in data.dims:
        data = data.drop_vars("record", errors="ignore").expand_dims("record")
    data = with_inputs_converted(data, NUMBERS | {"wavenumber": "cm-1"}, where)
    if "noise" in data:
        data["noise"] = data["noise"].broadcast_like(data["signal"])
    data = data.transpose("record", ..., "channel")
    return data.set_coords([key for key, values in data.items() if values.dims == ("record",)])


def _with_quantity(data: xr.Dataset, quantity: Quantity | None, where: str) -> xr.Dataset:
    """A transmittance or the like becomes the "signal", which then says what it is."""
    name = variable_in(data.data_vars, quantity)
    if name is None or (quantity := quantity_of(data[name], quantity, where)) == RADIANCE:
        return data
    radiances = [other for other in SIGNAL_NAMES if other in data and other != name]
    signal = data[name].assign_attrs(quantity=quantity)
    return data.drop_vars([name, *radiances, *(["noise"] if radiances else [])], errors="ignore").assign(signal=signal)


def _with_our_names(data: xr.Dataset, where: str) -> xr.Dataset:
    """For the signals, their dimensions and the inputs."""
    signal = "signal" if "signal" in data else variable_in(data.data_vars, RADIANCE)
    axes = [data[name].dims[0] for name in ("wavenumber", "channel") if name in data.variables and data[name].ndim == 1]
    if signal is None or not axes or axes[0] not in data[signal].dims or data[signal].dtype.kind not in "fiu":
        raise InputError(
            f"{where}: give the numbers 'signal' or 'radiance' along a coordinate 'channel' or 'wavenumber'"
        )
    others = [dimension for dimension in data[signal].dims if dimension not in (axes[0], "view")]
    if len(others) > 1:
        raise InputError(f"{where}: the signals run along {' and '.join(map(str, others))}; stack these into 'record'")
    names = {signal: "signal"}
    for ours, aliases in (ALIASES | {"noise": NOISE_NAMES}).items():
        names[next((name for name in (ours, *aliases) if name in data.variables), ours)] = ours
    dimensions = {axes[0]: "channel"} | dict.fromkeys(others, "record")
    data = data.rename({old: new for old, new in names.items() if old != new})
    return data.swap_dims({old: new for old, new in dimensions.items() if old != new})


def _without_unused(data: xr.Dataset) -> xr.Dataset:
    """Without the variables that are neither measurements nor a record's inputs or labels."""
    inputs = [values for values in data.values() if "channel" not in values.dims]
    kept = {"record", "view", "true_level"}
    if any("level" in (*values.dims[:1], *values.dims[-1:]) for values in inputs):
        kept.add("level")
    unused = [
        name
        for name, values in data.variables.items()
        if name in _ENGINE_OUTPUTS or not (name in _OF_MEASUREMENTS or kept >= set(values.dims))
    ]
    return data.drop_vars(unused)


def _with_levels(data: xr.Dataset, where: str) -> xr.Dataset:
    """The dimension of a temperature profile becomes "level", whatever it was called."""
    profiles = [values for name, values in data.items() if _TEMPERATURE.fullmatch(str(name))]
    vertical = {name for values in profiles for name in values.dims} - {"record", "view", "channel", "level"}
    if not vertical:
        return data
    own, *more = vertical
    if more or "level" in data.dims or "layer" in str(own).casefold():
        raise InputError(f"{where}: give a record's atmosphere on levels, along the one dimension 'level'")
    return data.swap_dims({own: "level"}) if own in data.variables else data.rename_dims({own: "level"})


def in_units(records: xr.Dataset, units: str) -> xr.Dataset:
    """Signals that name no unit are taken to be in these."""
    given = records["signal"].attrs.get("units") or units
    converted = {}
    for name in ("signal", "noise"):
        if name in records and (own := str(records[name].attrs.get("units") or given)) != units:
            values = records[name].values.astype(float)
            if "wavenumber" in records.coords:
                values = convert_density(values, own, units, records["wavenumber"].values, f"the {name}")
            else:
                values = convert(values, own, units, f"the {name}")
            converted[name] = records[name].copy(data=values).assign_attrs(units=units)
    return records.assign(converted)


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
        needed = [label] if label.casefold() in have else signals_in([label])
        if lacking := [name for name in needed if name.casefold() not in have]:
            known = map(str, records["channel"].values)
            raise InputError(
                f"the measurements lack a channel that is needed: {unknown_name('channel', lacking[0], known)}"
            )
        places = [have[name.casefold()] for name in needed]
        values = [signal[..., place] for place in places]
        sigmas = [noise[..., place] for place in places]
        if len(needed) == 1:
            formed = values[0], sigmas[0], np.full(values[0].shape, np.nan if "/" in label else 1.0)
        else:
            divisor = np.where(values[1] > 0, values[1], np.nan)
            with np.errstate(over="ignore", invalid="ignore"):
                ratio = values[0] / divisor
                formed = ratio, np.hypot(sigmas[0], sigmas[1] * ratio) / divisor, divisor
        columns.append(formed)
    dimensions, attrs = records["signal"].dims, records["signal"].attrs
    chosen = {
        name: (dimensions, np.stack([formed[row] for formed in columns], axis=-1), attrs)
        for row, name in enumerate(("signal", "noise", "divisor"))
    }
    return records.drop_dims("channel").assign(chosen).assign_coords(channel=list(labels))
