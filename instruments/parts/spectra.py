"""A user's spectrum, from whatever form it has onto a band's grid."""

import itertools
import math
import os
from collections.abc import Iterable
from typing import Any, Final, Literal, TypeVar, get_args

import numpy as np
import xarray as xr

from instruments.parts.arguments import floats
from instruments.parts.band import Band
from lblrt import Spectrum
from lblrt.results import RADIANCE_UNITS
from lblrt_base.arguments import in_our_units, unit_of
from lblrt_base.caveats import Caveat, report
from lblrt_base.curves import Axis, axis_of
from lblrt_base.errors import InputError, ResolutionWarning, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.tables import Table, name_key, read_table
from lblrt_base.units import convert, convert_density, split_unit, to_wavenumber

SpectrumLike = xr.Dataset | xr.DataArray | Spectrum | PathLike | tuple[Any, Any] | Array
Quantity = Literal["radiance", "transmittance", "absorbance", "optical_depth"]
RADIANCE: Final = "radiance"
DEPTH_PER_UNIT = {"absorbance": math.log(10), "optical_depth": 1.0}
_NAMES: dict[Quantity, tuple[str, ...]] = {
    RADIANCE: ("radiance", "spectralradiance"),
    "transmittance": ("transmittance", "transmission", "transmissivity"),
    "absorbance": ("absorbance",),
    "optical_depth": ("opticaldepth", "opticalthickness"),
}
_MOST_TRANSMITTANCE = 2.0  # a baseline may lift it past 1
_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)
_UNNAMED = "the spectrum"
_GAP_STEPS = 50  # a step of so many usual ones is a gap in the data


def as_spectrum(spectrum: SpectrumLike, quantity: Quantity | None = None) -> xr.DataArray:
    """Named "radiance" or "transmittance", finite or not, in our units, with ascending "wavenumber" last."""
    if quantity is not None and quantity not in get_args(Quantity):
        raise InputError(unknown_name("quantity", str(quantity), get_args(Quantity)))
    where = str(spectrum.attrs.get("source", _UNNAMED)) if isinstance(spectrum, xr.DataArray) else _UNNAMED
    if isinstance(spectrum, str | os.PathLike):
        where = str(spectrum)
        spectrum = read_netcdf(spectrum) if is_netcdf(spectrum) else _read_table(spectrum, quantity)
    if isinstance(spectrum, Spectrum):
        spectrum = spectrum.wavenumber, spectrum.values
    if isinstance(spectrum, np.ndarray) and spectrum.ndim == 2 and 2 in spectrum.shape:
        spectrum = tuple(spectrum.T if spectrum.shape[1] == 2 else spectrum)  # as numpy.loadtxt gives it
    if isinstance(spectrum, tuple | list) and len(spectrum) == 2:
        spectrum = _from_arrays(*spectrum)
    if isinstance(spectrum, xr.Dataset):
        name = variable_in(spectrum, quantity)
        if name is None:
            found = ", ".join(map(str, spectrum)) or "nothing"
            raise InputError(f"{where}: has no variable '{quantity or RADIANCE}', only {found}")
        spectrum = spectrum[name]
    if isinstance(spectrum, xr.DataArray):
        spectrum = with_wavenumbers(spectrum, where)
    if not isinstance(spectrum, xr.DataArray) or "wavenumber" not in spectrum.coords or spectrum.wavenumber.ndim != 1:
        raise InputError(f"{where}: give a file, (wavenumber, radiance), or xarray with the coordinate 'wavenumber'")
    return _tidied(spectrum, where, quantity_of(spectrum, quantity, where))


def with_wavenumbers(data: _Labelled, where: str) -> _Labelled:
    """For data that has only wavelengths."""
    if "wavenumber" in data.coords or "wavelength" not in data.coords:
        return data
    axis = data["wavelength"]
    if not axis.attrs.get("units") or axis.dtype.kind not in "fiu" or not (axis.values > 0).all():
        raise InputError(f'{where}: its wavelengths must be above zero, and have the attribute units, such as "nm"')
    spectra = data.data_vars.items() if isinstance(data, xr.Dataset) else [(data.name, data)]
    for name, values in spectra:
        if quantity_named(name) == RADIANCE and not values.attrs.get("units"):
            raise InputError(f'{where}: its radiance has no unit; give it the attribute units, such as "W/m2/sr/um"')
    wavenumber = to_wavenumber(axis.values.astype(float), axis.attrs["units"], f"{where}, wavelength")
    return data.assign_coords(wavenumber=(axis.dims, wavenumber, {"units": "cm-1"}))


def quantity_named(name: object) -> Quantity | None:
    """What a variable or column of this name holds. A "signal" may be anything."""
    key = name_key(split_unit(str(name))[0])
    return next((quantity for quantity, names in _NAMES.items() if key in names), None)


def variable_in(names: Iterable[Any], quantity: Quantity | None) -> Any:
    """The name that holds this quantity; or without one, the first of radiance, signal, transmittance and so on."""
    names = list(names)
    signals = [name for name in names if name_key(split_unit(str(name))[0]) == "signal"]
    named = {kind: [name for name in names if quantity_named(name) == kind] for kind in _NAMES}
    choices = [*named[quantity or RADIANCE], *signals, *(() if quantity else itertools.chain(*named.values()))]
    return choices[0] if choices else None


def quantity_of(values: xr.DataArray, given: Quantity | None, where: str) -> Quantity:
    own = quantity_named(values.name) or quantity_named(values.attrs.get("quantity"))
    if own and given and own != given:
        raise InputError(f"{where}: holds {own}, and not {given}; leave quantity out")
    return given or own or RADIANCE


def as_transmittance(values: Array, quantity: Quantity) -> Array:
    if quantity == "transmittance":
        return values
    with np.errstate(over="ignore"):
        return np.exp(-DEPTH_PER_UNIT[quantity] * values.astype(float))


def _from_arrays(wavenumber: Any, radiance: Any) -> xr.DataArray:
    wavenumber, units = in_our_units(wavenumber, "wavenumber"), unit_of(radiance)
    try:
        values = floats(radiance)
        attrs = {"units": units} if units else {}
        others = ["spectrum"] if values.ndim == 2 else []
        return xr.DataArray(values, {"wavenumber": floats(wavenumber)}, [*others, "wavenumber"], attrs=attrs)
    except (TypeError, ValueError):
        raise InputError("give numbers: wavenumbers, and one radiance (or a row of them) for each") from None


def _read_table(path: PathLike, quantity: Quantity | None) -> xr.DataArray:
    table = read_table(path)
    axis = axis_of(table)
    column, quantity = spectrum_column(table, quantity, axis)
    return _from_arrays(axis.wavenumber, values_in(table, column, axis, quantity)).rename(quantity)


def spectrum_column(table: Table, quantity: Quantity | None, axis: Axis) -> tuple[int, Quantity]:
    """Where a table's values are, and what they are."""
    name = variable_in(table.names, quantity)
    if name is not None:
        return table.names.index(name), quantity or quantity_named(name) or RADIANCE
    if others := [heading for heading in table.names if quantity_named(heading)]:
        raise InputError(f"{table.source}: holds {others[0]!r}, and not {quantity}; leave quantity out")
    if quantity and table.width == 2:
        return 1 - axis.column, quantity
    return table.position(quantity or RADIANCE, 1), quantity or RADIANCE


def values_in(table: Table, column: int, axis: Axis, quantity: Quantity, missing: bool = False) -> Array:
    if quantity == RADIANCE:
        return _radiance_in(table, column, axis, missing)
    is_plain = name_key(table.unit(column) or "") in ("au", "abs", "od")
    return table.numbers(column, unit=None if is_plain else "1", missing=missing)


def _radiance_in(table: Table, column: int, axis: Axis, missing: bool = False) -> Array:
    """In our units. Beside wavelengths it may be per wavelength or per wavenumber, so it must say which."""
    unit = table.unit(column)
    if unit is None and axis.is_wavelength:
        raise InputError(f'{table.source}: its radiance has no unit; name it, as in "radiance [W/m2/sr/um]"')
    values = table.numbers(column, missing=missing)
    return convert_density(values, unit or RADIANCE_UNITS, RADIANCE_UNITS, axis.wavenumber, table.source)


def _tidied(spectrum: xr.DataArray, where: str, quantity: Quantity) -> xr.DataArray:
    axis = spectrum["wavenumber"]
    if spectrum.dtype.kind not in "fiu" or axis.dtype.kind not in "fiu":
        raise InputError(f"{where}: its wavenumbers and radiances must be real numbers")
    spectrum = spectrum.transpose(..., axis.dims[0])
    wavenumber = convert(axis.values.astype(float), axis.attrs.get("units") or "cm-1", "cm-1", f"{where}, wavenumber")
    unit = spectrum.attrs.get("units")
    if quantity == RADIANCE:
        values = convert_density(spectrum.values, unit or RADIANCE_UNITS, RADIANCE_UNITS, wavenumber, where)
    else:
        values = convert(spectrum.values, unit or "1", "1", where)
        if quantity == "optical_depth" and "layer" in spectrum.dims:  # as lblrt.optical_depth gives it
            values, spectrum = values.sum(spectrum.dims.index("layer"), float), spectrum.isel(layer=0, drop=True)
        values, quantity = as_transmittance(values, quantity), "transmittance"
        check_transmittance(values, where)
    if not (np.diff(wavenumber) > 0).all():
        order = np.argsort(wavenumber)
        wavenumber, values = wavenumber[order], values[..., order]
    if wavenumber.size < 2 or not (np.diff(wavenumber) > 0).all():
        raise InputError(f"{where}: give two or more wavenumbers, all finite and none twice")
    others = {name: values for name, values in spectrum.coords.items() if axis.dims[0] not in values.dims}
    dimensions = (*spectrum.dims[:-1], "wavenumber")
    return xr.DataArray(values, others | {"wavenumber": wavenumber}, dimensions, quantity, {"source": where})


def check_transmittance(values: Array, where: str) -> None:
    finite = values[np.isfinite(values)]
    if finite.size and (usual := float(np.median(finite))) > _MOST_TRANSMITTANCE:
        raise InputError(f'{where}: the transmittance is about {usual:.3g}: is it in per cent? Name its unit as "%"')


def stretch_of(spectrum: xr.DataArray, low: float, high: float, slack: float, user: str) -> tuple[Array, Array]:
    """The wavenumbers and values that reach from ``low`` to ``high``, or to within ``slack`` of them."""
    wavenumber, where = spectrum["wavenumber"].values, spectrum.attrs["source"]
    if wavenumber[0] > low + slack or wavenumber[-1] < high - slack:
        raise InputError(
            f"{where}: covers {wavenumber[0]:g} to {wavenumber[-1]:g} cm-1, but {low:g} to {high:g} is needed for "
            f"{user}; extend it, or choose others with channels=[...]"
        )
    first = max(wavenumber.searchsorted(low + slack, side="right") - 1, 0)
    end = wavenumber.searchsorted(high - slack) + 1
    wavenumber, values = wavenumber[first:end], spectrum.values[..., first:end]
    if (bad := ~np.isfinite(values).reshape(-1, wavenumber.size).all(axis=0)).any():
        raise InputError(f"{where}: has no finite value at {wavenumber[bad][0]:g} cm-1, which {user} need; fill it in")
    return wavenumber, values


def named(channels: Array) -> str:
    labels = [str(label) for label in channels]
    return "channels " + (", ".join(labels) if len(labels) <= 8 else f"{labels[0]} to {labels[-1]}")


def on_grid(spectrum: xr.DataArray, band: Band) -> tuple[Array, list[str]]:
    """The radiance at a band's points, and any caveat.

    Both the spectrum and the weights are taken as linear between their points, and multiplied on the union of these,
    so that a fine spectrum loses no line and a coarse one does not skip the lines of a cell.
    """
    grid, user, where = band.grid, named(band.channels), spectrum.attrs["source"]
    wavenumber, values = stretch_of(spectrum, *band.span, grid.spacing / 2, user)
    steps, caveats = np.diff(wavenumber), []
    if steps.max() > max(band.coarsest, _GAP_STEPS * np.median(steps)) or steps.max() > band.span[1] - band.span[0]:
        low = wavenumber[steps.argmax()]
        raise InputError(f"{where}: has nothing from {low:g} to {low + steps.max():g} cm-1, which {user} need")
    if steps.max() > 1.001 * band.coarsest:
        caveats.append(
            f"{where}: a step of {steps.max():.2g} cm-1 is too coarse for {user}, unless the spectrum is smooth; "
            f"use {band.coarsest:.2g} or less"
        )
        report([Caveat.of_kind(caveats[0], ResolutionWarning)])
    points = grid.wavenumber
    union = np.union1d(points, wavenumber.clip(points[0], points[-1]))
    widths = np.convolve(np.diff(union), [0.5, 0.5])
    left = np.minimum(points.searchsorted(union, side="right") - 1, points.size - 2)
    share = (union - points[left]) / grid.spacing

    def spread(amounts: Array) -> Array:
        return np.bincount(left, amounts * (1 - share), points.size) + np.bincount(left + 1, amounts * share)

    rows = [spread(widths * np.interp(union, wavenumber, row)) for row in values.reshape(-1, wavenumber.size)]
    return np.reshape(rows, (*values.shape[:-1], points.size)) / spread(widths), caveats
