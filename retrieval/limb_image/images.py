"""An image's pixels as radiances, with their pointing, noise and faults."""

import io
import math
import os
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lblrt.results import BAND_UNITS, labelled
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, read_bytes, read_start
from lblrt_base.limits import Limit
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.overrides import TableLike
from lblrt_base.provenance import stamp
from lblrt_base.tables import open_table, read_table
from retrieval.limb_image.registration import Registration, registration_in

PIXELS = Limit(25_000_000, "pixels in one image", "crop or bin it")
GOOD, MISSING, SPIKE = 0, 1, 2
_NEIGHBOURS, _SCALE_PIXELS = 5, 31
_STEP_TO_SIGMA = 1 / (0.6745 * math.sqrt(2))  # from the median of |difference| between two Gaussian pixels


def register_image(
    pixels: ArrayLike | PathLike,
    registration: Registration | TableLike,
    *,
    multiplier: float = 1.0,
    offset: float = 0.0,
    units: str = BAND_UNITS,
    fill_value: float | None = None,
    noise: ArrayLike | None = None,
    spike_sigma: float | None = 6.0,
) -> xr.Dataset:
    """An image's "radiance", its "noise" and a "flag", with each pixel's pointing.

    Missing pixels and spikes become NaN. Join a sequence with ``xarray.concat(images, "image")``.

    Args:
        pixels: (row, column): an array, or a .npy, netCDF or text file. Rows should lie roughly along the horizon.
        registration: A `Registration`, or its file, also as ``{"file": ..., "columns": ..., "units": ...}``.
        multiplier: The radiance is pixels × multiplier + offset.
        offset: In ``units``.
        units: Of that radiance.
        fill_value: Marks missing pixels, as NaN and a mask do.
        noise: One standard deviation, in ``units``. Left out: estimated from the scatter along each row.
        spike_sigma: A pixel that stands out from its neighbours in the row by so many times the noise is a spike.
    """
    if not (math.isfinite(multiplier + offset) and multiplier and (spike_sigma is None or spike_sigma > 0)):
        raise InputError("multiplier and offset must be finite, multiplier not 0, and spike_sigma above 0 or None")
    source = str(pixels) if isinstance(pixels, str | os.PathLike) else "the image"
    raw = _checked(_read(pixels) if isinstance(pixels, str | os.PathLike) else pixels, source)
    if not isinstance(registration, Registration):
        registration = registration_in(open_table(registration))
    tangent, angle = registration.pointing(*raw.shape)
    raw[~np.isfinite(raw) | (raw == fill_value)] = np.nan
    flag = np.where(np.isnan(raw), MISSING, GOOD).astype(np.int8)
    if spike_sigma is not None:
        flag[_spikes(raw, spike_sigma)] = SPIKE
    radiance = np.where(flag == GOOD, raw * multiplier + offset, np.nan)
    sigma = _scatter(radiance) if noise is None else _given_noise(noise, raw.shape)
    along = ("y", "x")
    meanings = {"flag_values": np.array([GOOD, MISSING, SPIKE], np.int8), "flag_meanings": "good missing spike"}
    variables = {
        "radiance": labelled(along, radiance, units, "radiance"),
        "noise": labelled(along, np.where(flag == GOOD, sigma, np.nan), units, "standard deviation of the noise"),
        "flag": (along, flag, {"long_name": "state of the pixel"} | meanings),
        "tangent_km": labelled(along, tangent, "km", "tangent height without refraction"),
        "nadir_angle_deg": labelled(along, angle, "degree", "nadir angle at the spacecraft"),
    }
    coordinates = {
        "y": labelled("y", np.arange(raw.shape[0]), "1", "row"),
        "x": labelled("x", np.arange(raw.shape[1]), "1", "column"),
    }
    settings = stamp(
        result_kind="limb_images", source=source, multiplier=multiplier, offset=offset, spike_sigma=spike_sigma
    )
    return xr.Dataset(variables, coordinates, settings)


def _read(path: PathLike) -> Any:
    if is_netcdf(path):
        data = read_netcdf(path)
        images = ["radiance"] if "radiance" in data else [name for name in data if data[name].ndim == 2]
        if len(images) != 1:
            raise InputError(f"{path}: has {len(images)} two-dimensional variables; name the image 'radiance'")
        return data[images[0]]
    if read_start(path, 6) == b"\x93NUMPY":
        content = read_bytes(path)
        try:
            return np.load(io.BytesIO(content))
        except (ValueError, EOFError, MemoryError) as error:
            raise InputError(f"{path}: cannot be read as an array ({error}); check that the file is whole") from None
    table = read_table(path)
    return np.column_stack([table.numbers(column, missing=True) for column in range(table.width)])


def _checked(pixels: Any, source: str) -> Array:
    if isinstance(pixels, xr.DataArray) and set(pixels.dims) == {"x", "y"}:
        pixels = pixels.transpose("y", "x")
    try:
        array = np.ma.asarray(pixels)
    except ValueError:
        raise InputError(f"{source}: its rows differ in length") from None
    if array.ndim != 2 or array.dtype.kind not in "fiu" or min(array.shape) < _NEIGHBOURS:
        raise InputError(
            f"{source}: has shape {array.shape} and type {array.dtype}; give one image of numbers, as (row, column), "
            f"at least {_NEIGHBOURS} pixels each way"
        )
    PIXELS.check(array.size, source)
    return np.ma.filled(array.astype(float), np.nan)


def _spikes(raw: Array, sigmas: float) -> Array:
    from scipy.ndimage import median_filter

    filled, columns = np.zeros(raw.shape), np.arange(raw.shape[1])
    for row, values in zip(filled, raw, strict=True):
        if (known := ~np.isnan(values)).any():
            row[:] = np.interp(columns, columns[known], values[known])
    # The step between neighbours holds both the noise and the slope that roll gives a row.
    steps = np.abs(np.diff(filled, append=filled[:, -2:-1]))
    measured = np.ma.median(np.ma.masked_invalid(np.abs(np.diff(raw))), axis=1, keepdims=True).filled(0)
    scale = _STEP_TO_SIGMA * np.maximum(median_filter(steps, (1, _SCALE_PIXELS), mode="mirror"), measured)
    rounding = 1.0 if np.array_equal(raw, np.round(raw), equal_nan=True) else 1e-6 * np.abs(filled)
    return np.abs(raw - median_filter(filled, (1, _NEIGHBOURS), mode="mirror")) > sigmas * np.maximum(scale, rounding)


def _scatter(radiance: Array) -> Array:
    """Of each row, from second differences, which cancel a slope and have six times a pixel's variance."""
    squares = np.ma.masked_invalid(np.diff(radiance, 2) ** 2)
    return np.sqrt(squares.mean(axis=1, keepdims=True).filled(np.nan) / 6)


def _given_noise(noise: ArrayLike, shape: tuple[int, ...]) -> Array:
    sigma = np.asarray(noise, dtype=float)
    if sigma.shape not in ((), shape) or (sigma < 0).any():
        raise InputError(f"noise must be one standard deviation, or one for each pixel {shape}, and not negative")
    return sigma
