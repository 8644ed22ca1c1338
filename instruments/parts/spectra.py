"""A user's spectrum, from whatever form it has onto a band's grid."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Final, Literal, TypeVar, get_args

import numpy as np
import xarray as xr

from instruments.parts.arguments import floats
from instruments.parts.band import Band
from lblrt import Spectrum
from lblrt.results import RADIANCE_UNITS
from lblrt_base.arguments import in_our_units, unit_of
from lblrt_base.caveats import Caveat, report
from lblrt_base.cf import renamed, sheet_of, with_valid_values
from lblrt_base.curves import Curve, read_curve
from lblrt_base.errors import InputError, LblrtWarning, ResolutionWarning, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.meanings import AXES, meaning_of
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.overrides import Overrides, TableFile
from lblrt_base.sheets import Column
from lblrt_base.units import convert, convert_density, convertible, is_same_density, split_unit, to_wavenumber

SpectrumLike = xr.Dataset | xr.DataArray | Spectrum | PathLike | dict[str, Any] | tuple[Any, Any] | Array
Quantity = Literal["radiance", "transmittance", "absorbance", "optical_depth"]
RADIANCE: Final = "radiance"
DEPTH_PER_UNIT = {"absorbance": math.log(10), "optical_depth": 1.0}
_QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
_LETTERS: dict[str, Quantity] = {"A": "absorbance", "T": "transmittance"}  # as the one column of a spectrometer's table
_MOST_TRANSMITTANCE = 2.0  # a baseline may lift it past 1
_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)
MOST_MISSING = 0.1
"""The share of a spectrum's points that it may lack; without more, what is left is no longer that spectrum."""
_UNNAMED = "the spectrum"
_GAP_STEPS = 50  # a step of so many usual ones is a gap in the data


def as_spectrum(spectrum: SpectrumLike, quantity: Quantity | None = None) -> xr.DataArray:
    """Named "radiance" or "transmittance", finite or not, in our units, with ascending "wavenumber" last."""
    if quantity is not None and quantity not in _QUANTITIES:
        raise InputError(unknown_name("quantity", str(quantity), _QUANTITIES))
    where = str(spectrum.attrs.get("source", _UNNAMED)) if isinstance(spectrum, xr.DataArray) else _UNNAMED
    if isinstance(spectrum, str | os.PathLike | dict):
        where = str(spectrum.get("file") if isinstance(spectrum, dict) else spectrum)
        spectrum = _read(*TableFile.named_by(spectrum), quantity)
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
    meaning = meaning_of(split_unit(str(name))[0])
    return meaning if meaning in _QUANTITIES else None


def serving_as(quantity: Quantity | None) -> list[str]:
    """The names of what may be taken for this quantity, the best first; or without one, for any."""
    return [quantity, "signal"] if quantity else [RADIANCE, "signal", *_QUANTITIES[1:]]


def variable_in(names: Iterable[Any], quantity: Quantity | None) -> Any:
    """The best of these names for a quantity, if one will serve."""
    meanings = {name: meaning_of(split_unit(str(name))[0]) for name in names}
    return next((name for wanted in serving_as(quantity) for name in meanings if meanings[name] == wanted), None)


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


def _read(path: PathLike, overrides: Overrides, quantity: Quantity | None) -> xr.Dataset | xr.DataArray:
    if is_netcdf(path):
        return spectra_in(read_netcdf(path), str(path), overrides, quantity)
    curve = read_curve(path, serving_as(quantity), overrides)
    wavenumber = curve.wavenumber()
    column, quantity = spectrum_column(curve, quantity)
    return _from_arrays(wavenumber, values_in(curve, column, quantity, wavenumber)).rename(quantity)


def spectra_in(
    data: xr.Dataset, source: str, overrides: Overrides, quantity: Quantity | None, ours: Iterable[str] = ()
) -> xr.Dataset:
    """A netCDF file's variables with the user's names and units, and with "wavenumber" unless they have "channel"."""
    sheet = sheet_of(data, source).relabelled(overrides, lambda column: [meaning_of(column.name)])
    numeric = [column for column in sheet.columns if column.name and data[column.label].dtype.kind in "fiu"]
    stored, data = data, renamed(data, sheet, ("wavenumber", "channel", "signal", "noise", *_QUANTITIES, *ours))
    unknown = [column for column in numeric if not meaning_of(column.name)]
    lines = [column for column in numeric if stored[column.label].ndim == 1]
    curve = Curve(replace(sheet, columns=lines), ())
    has_axis = any(meaning_of(column.name) in AXES for column in lines)
    if not has_axis and "channel" not in data.variables:
        raise sheet.lacking("wavenumber", "cm-1", [column for column in unknown if column in lines])
    if variable_in(data.data_vars, quantity) is None and not any(map(quantity_named, data.data_vars)):
        unknown.sort(key=lambda column: -stored[column.label].size)
        raise sheet.lacking(quantity or RADIANCE, None, unknown)
    if not has_axis or ("channel" in data.variables and "wavenumber" not in data.variables):
        return data
    name = variable_in(data.data_vars, quantity)
    for column in numeric:
        if meaning_of(column.name) == RADIANCE and name in (column.label, column.name):
            _check_radiance_unit(curve, column)
    if "wavenumber" in data.variables and convertible(curve.axis_unit or "cm-1", "cm-1"):
        return data.set_coords("wavenumber")
    return data.assign_coords(wavenumber=(stored[curve.axis.label].dims, curve.wavenumber(), {"units": "cm-1"}))


def spectrum_column(curve: Curve, quantity: Quantity | None, has_noise: bool = False) -> tuple[Column, Quantity]:
    """Where a table's values are, and what they are."""
    own = [(column, quantity_named(column.name)) for column in curve.sheet.columns]
    if sum(meaning_of(column.name) != "noise" for column, _ in own) == 2:
        own = [(column, kind or _LETTERS.get(column.name.upper())) for column, kind in own]
    known = [(column, kind) for column, kind in own if kind]
    if known and variable_in([column.name for column in curve.sheet.columns], quantity) is None:
        if quantity not in (None, known[0][1]):
            raise InputError(
                f"{curve.sheet.source}: holds {known[0][0].label!r}, and not {quantity}; leave quantity out"
            )
        return known[0]
    column = curve.column(any_name=quantity is not None, has_noise=has_noise)
    return column, quantity or quantity_named(column.name) or RADIANCE


def values_in(curve: Curve, column: Column, quantity: Quantity, wavenumber: Array) -> Array:
    """A table's spectrum in our units, with NaN where it has no value."""
    if quantity == RADIANCE:
        _check_radiance_unit(curve, column)
        return curve.density(column, RADIANCE_UNITS, wavenumber, missing=True)
    values = curve.fractions(column, missing=True)
    if quantity == "transmittance" and np.isfinite(values).any():
        curve.refuse_per_cent(column, float(np.nanmedian(values)))
    return values


def _check_radiance_unit(curve: Curve, column: Column) -> None:
    """Beside wavelengths it may be per wavelength or per wavenumber, so it must say which."""
    if column.unit is None and curve.is_by_wavelength:
        remedy = f"name it, as with {curve.sheet.remedy(units={column: 'W/m2/sr/um'})}"
        raise InputError(f"{curve.sheet.source}: its radiance has no unit; {remedy}")
    if column.unit and not is_same_density(column.unit, RADIANCE_UNITS):
        raise curve.sheet.wrong_unit(column, RADIANCE_UNITS)


def _tidied(spectrum: xr.DataArray, where: str, quantity: Quantity) -> xr.DataArray:
    axis = spectrum["wavenumber"]
    if spectrum.dtype.kind not in "fiu" or axis.dtype.kind not in "fiu":
        raise InputError(f"{where}: its wavenumbers and radiances must be real numbers")
    spectrum = spectrum.transpose(..., axis.dims[0])
    wavenumber = convert(axis.values.astype(float), axis.attrs.get("units") or "cm-1", "cm-1", f"{where}, wavenumber")
    ascends = (np.diff(wavenumber) > 0).all()
    order = slice(None) if ascends else np.argsort(wavenumber)
    if wavenumber.size < 2 or not (np.isfinite(wavenumber).all() and np.diff(wavenumber[order]).all()):
        raise InputError(f"{where}: give two or more wavenumbers, all finite and none twice")
    unit, values = spectrum.attrs.get("units"), with_valid_values(xr.Dataset({"_": spectrum.variable}))["_"].values
    if quantity == RADIANCE:
        values = convert_density(values, unit or RADIANCE_UNITS, RADIANCE_UNITS, wavenumber, where)
    else:
        values = convert(values, unit or "1", "1", where)
        if quantity == "optical_depth" and "layer" in spectrum.dims:  # as lblrt.optical_depth gives it
            values, spectrum = values.sum(spectrum.dims.index("layer"), float), spectrum.isel(layer=0, drop=True)
        values, quantity = as_transmittance(values, quantity), "transmittance"
        check_transmittance(values, where)
    wavenumber, values = wavenumber[order], values[..., order]
    others = {name: values for name, values in spectrum.coords.items() if axis.dims[0] not in values.dims}
    dimensions = (*spectrum.dims[:-1], "wavenumber")
    return xr.DataArray(values, others | {"wavenumber": wavenumber}, dimensions, quantity, {"source": where})


def check_transmittance(values: Array, where: str) -> None:
    finite = values[np.isfinite(values)]
    if finite.size and (usual := float(np.median(finite))) > _MOST_TRANSMITTANCE:
        raise InputError(f'{where}: the transmittance is about {usual:.3g}: is it in per cent? Name its unit as "%"')


def stretch_of(
    spectrum: xr.DataArray, low: float, high: float, slack: float, user: str, most_missing: float = 0.0
) -> tuple[Array, Array]:
    """The wavenumbers and values that reach from ``low`` to ``high``, or to within ``slack`` of them.

    ``most_missing`` is the share of the points that may lack a value.
    """
    wavenumber, where = spectrum["wavenumber"].values, spectrum.attrs["source"]
    if wavenumber[0] > low + slack or wavenumber[-1] < high - slack:
        raise InputError(
            f"{where}: covers {wavenumber[0]:g} to {wavenumber[-1]:g} cm-1, but {low:g} to {high:g} is needed for "
            f"{user}; extend it, or choose others with channels=[...]"
        )
    first = max(wavenumber.searchsorted(low + slack, side="right") - 1, 0)
    end = wavenumber.searchsorted(high - slack) + 1
    wavenumber, values = wavenumber[first:end], spectrum.values[..., first:end]
    if (bad := _missing_points(values)).mean() > most_missing:
        raise InputError(f"{where}: has no finite value at {wavenumber[bad][0]:g} cm-1, which {user} need; fill it in")
    return wavenumber, values


def _missing_points(values: Array) -> Array:
    return np.asarray(~np.isfinite(values).reshape(-1, values.shape[-1]).all(axis=0))


def missing_points_text(wavenumber: Array) -> str:
    return f"{wavenumber.size:,} point(s) without a value are left out, the first at {wavenumber[0]:g} cm-1"


def named(channels: Array) -> str:
    labels = [str(label) for label in channels]
    return "channels " + (", ".join(labels) if len(labels) <= 8 else f"{labels[0]} to {labels[-1]}")


def on_grid(spectrum: xr.DataArray, band: Band) -> tuple[Array, list[Caveat]]:
    """The radiance at a band's points, and any caveat.

    Both the spectrum and the weights are taken as linear between their points, and multiplied on the union of these,
    so that a fine spectrum loses no line and a coarse one does not skip the lines of a cell.
    """
    grid, user, where = band.grid, named(band.channels), spectrum.attrs["source"]
    wavenumber, values = stretch_of(spectrum, *band.span, grid.spacing / 2, user, MOST_MISSING)
    missing, caveats = _missing_points(values), []
    if missing.any():
        caveats.append(Caveat(f"{where}: {missing_points_text(wavenumber[missing])}", category=LblrtWarning))
        report(caveats)
    nodes = np.union1d(wavenumber[~missing], wavenumber[[0, -1]])
    steps = np.diff(nodes)
    if steps.max() > max(band.coarsest, _GAP_STEPS * np.median(steps)) or steps.max() > band.span[1] - band.span[0]:
        low = nodes[steps.argmax()]
        raise InputError(f"{where}: has nothing from {low:g} to {low + steps.max():g} cm-1, which {user} need")
    if steps.max() > 1.001 * band.coarsest:
        problem = f"{where}: a step of {steps.max():.2g} cm-1 is too coarse for {user}, unless the spectrum is smooth"
        caveats.append(Caveat(problem, f"use {band.coarsest:.2g} or less", category=ResolutionWarning))
        report(caveats[-1:])
    points = grid.wavenumber
    union = np.union1d(points, wavenumber.clip(points[0], points[-1]))
    widths = np.convolve(np.diff(union), [0.5, 0.5])
    left = np.minimum(points.searchsorted(union, side="right") - 1, points.size - 2)
    share = (union - points[left]) / grid.spacing

    def spread(amounts: Array) -> Array:
        return np.bincount(left, amounts * (1 - share), points.size) + np.bincount(left + 1, amounts * share)

    def on_union(row: Array) -> Array:
        known = np.isfinite(row) if missing.any() else slice(None)
        return np.interp(union, wavenumber[known], row[known])

    rows = [spread(widths * on_union(row)) for row in values.reshape(-1, wavenumber.size)]
    return np.reshape(rows, (*values.shape[:-1], points.size)) / spread(widths), caveats
