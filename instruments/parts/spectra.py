"""A user's spectrum, from whatever form it has onto a band's grid."""

import os
from typing import Any

import numpy as np
import xarray as xr

from instruments.parts.arguments import floats
from instruments.parts.band import Band
from lblrt import Spectrum
from lblrt.results import RADIANCE_UNITS
from lblrt_base.caveats import Caveat, report
from lblrt_base.curves import Axis, axis_of
from lblrt_base.errors import InputError, ResolutionWarning
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.tables import Table, read_table
from lblrt_base.units import convert, convert_density

SpectrumLike = xr.Dataset | xr.DataArray | Spectrum | PathLike | tuple[Any, Any] | Array
_UNNAMED = "the spectrum"
_GAP_STEPS = 50  # a step of so many usual ones is a gap in the data


def as_radiance(spectrum: SpectrumLike) -> xr.DataArray:
    """Finite or not, in our units, with ascending "wavenumber" as its last dimension."""
    where = str(spectrum.attrs.get("source", _UNNAMED)) if isinstance(spectrum, xr.DataArray) else _UNNAMED
    if isinstance(spectrum, str | os.PathLike):
        where = str(spectrum)
        spectrum = read_netcdf(spectrum) if is_netcdf(spectrum) else _read_table(spectrum)
    if isinstance(spectrum, Spectrum):
        spectrum = spectrum.wavenumber, spectrum.values
    if isinstance(spectrum, np.ndarray) and spectrum.ndim == 2 and 2 in spectrum.shape:
        spectrum = tuple(spectrum.T if spectrum.shape[1] == 2 else spectrum)  # as numpy.loadtxt gives it
    if isinstance(spectrum, tuple | list) and len(spectrum) == 2:
        spectrum = _from_arrays(*spectrum)
    if isinstance(spectrum, xr.Dataset):
        name = next((name for name in ("radiance", "signal") if name in spectrum), None)
        if name is None:
            raise InputError(f"{where}: has no variable 'radiance', only {', '.join(map(str, spectrum)) or 'nothing'}")
        spectrum = spectrum[name]
    if not isinstance(spectrum, xr.DataArray) or "wavenumber" not in spectrum.coords or spectrum.wavenumber.ndim != 1:
        raise InputError(f"{where}: give a file, (wavenumber, radiance), or xarray with the coordinate 'wavenumber'")
    return _tidied(spectrum, where)


def _from_arrays(wavenumber: Any, radiance: Any) -> xr.DataArray:
    try:
        values = floats(radiance)
        others = ["spectrum"] if values.ndim == 2 else []
        return xr.DataArray(values, {"wavenumber": floats(wavenumber)}, [*others, "wavenumber"])
    except (TypeError, ValueError):
        raise InputError("give numbers: wavenumbers, and one radiance (or a row of them) for each") from None


def _read_table(path: PathLike) -> xr.DataArray:
    table = read_table(path)
    axis, column = axis_of(table), table.position("radiance", "spectral_radiance", "signal", 1)
    return _from_arrays(axis.wavenumber, radiance_in(table, column, axis))


def radiance_in(table: Table, column: int, axis: Axis, missing: bool = False) -> Array:
    """In our units. Beside wavelengths it may be per wavelength or per wavenumber, so it must say which."""
    unit = table.unit(column)
    if unit is None and axis.is_wavelength:
        raise InputError(f'{table.source}: its radiance has no unit; name it, as in "radiance [W/m2/sr/um]"')
    values = table.numbers(column, missing=missing)
    return convert_density(values, unit or RADIANCE_UNITS, RADIANCE_UNITS, axis.wavenumber, table.source)


def _tidied(spectrum: xr.DataArray, where: str) -> xr.DataArray:
    axis = spectrum["wavenumber"]
    if spectrum.dtype.kind not in "fiu" or axis.dtype.kind not in "fiu":
        raise InputError(f"{where}: its wavenumbers and radiances must be real numbers")
    spectrum = spectrum.transpose(..., axis.dims[0])
    wavenumber = convert(axis.values.astype(float), axis.attrs.get("units") or "cm-1", "cm-1", f"{where}, wavenumber")
    values = convert(spectrum.values, spectrum.attrs.get("units") or RADIANCE_UNITS, RADIANCE_UNITS, where)
    if not (np.diff(wavenumber) > 0).all():
        order = np.argsort(wavenumber)
        wavenumber, values = wavenumber[order], values[..., order]
    if wavenumber.size < 2 or not (np.diff(wavenumber) > 0).all():
        raise InputError(f"{where}: give two or more wavenumbers, all finite and none twice")
    others = {name: values for name, values in spectrum.coords.items() if axis.dims[0] not in values.dims}
    dimensions = (*spectrum.dims[:-1], "wavenumber")
    return xr.DataArray(values, others | {"wavenumber": wavenumber}, dimensions, attrs={"source": where})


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
