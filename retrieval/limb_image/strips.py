"""Pixel profiles, binned profiles, their statistics, and their ratio to a nominal profile."""

import os
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from lblrt.atmosphere.levels import log_linear
from lblrt.results import labelled
from lblrt_base.cf import relabelled
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.limits import Limit
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.overrides import Overrides, TableFile, TableLike
from lblrt_base.provenance import stamp
from lblrt_base.tables import read_table
from lblrt_base.units import convert

BINS = Limit(20_000_000, "bins in all profiles", "use a larger step, or fewer images")
_USUAL_STEPS = {"tangent_km": 1.0, "nadir_angle_deg": 0.02}
_MEANS = ("radiance", "tangent_km", "nadir_angle_deg")
_FEWEST_SAMPLES = 3


def require(data: xr.Dataset, dimension: str, maker: str) -> None:
    """Refuse what is not the result of the step before."""
    if not (isinstance(data, xr.Dataset) and dimension in data.dims and {*_MEANS, "noise"} <= data.variables.keys()):
        raise InputError(f"expected a result of {maker}, with radiance and pointing along {dimension!r}")


def pixel_profiles(images: xr.Dataset, strips: Mapping[str, Sequence[int]] | None = None) -> xr.Dataset:
    """For each row, the mean of the good pixels in vertical strips, on ([image,] strip, y).

    Args:
        images: One result of `register_image`, or several along "image".
        strips: The first and last column of each, by its name. Left out: one, of the middle nine columns.
    """
    require(images, "x", "register_image")
    first_column, last_column = images["x"].values[[0, -1]].tolist()
    middle = (first_column + last_column) // 2
    strips = strips or {"centre": (max(middle - 4, first_column), min(middle + 4, last_column))}
    parts = []
    for name, span in strips.items():
        if np.shape(span) != (2,) or not first_column <= span[0] <= span[1] <= last_column:
            raise InputError(f"strip {name}: give its first and last column, from {first_column} to {last_column}")
        strip = images.sel(x=slice(*span))
        good = strip["radiance"].notnull() & (strip["nadir_angle_deg"] <= 90)
        count = good.sum("x")
        part = strip[list(_MEANS)].where(good).sum("x") / count.where(count > 0)
        noise = np.sqrt((strip["noise"] ** 2).where(good, 0).sum("x", skipna=False)) / count.where(count > 0)
        parts.append(part.assign(noise=noise, pixels=count))
    profiles = xr.concat(parts, "strip").assign_coords(strip=list(map(str, strips))).transpose(..., "strip", "y")
    for name in (*_MEANS, "noise"):
        profiles[name].attrs = images[name].attrs
    profiles["pixels"].attrs = {"units": "1", "long_name": "good pixels in the mean"}
    return profiles.assign_attrs(images.attrs | stamp(result_kind="limb_profiles", strips=dict(strips)))


def bin_profiles(
    profiles: xr.Dataset, by: Literal["tangent_km", "nadir_angle_deg"] = "tangent_km", step: float | None = None
) -> xr.Dataset:
    """Means of pixel profiles in bins, on ([image,] strip, bin).

    Each pixel counts once, and the pointing is the mean of a bin's own pixels. An empty bin is NaN. Rays that meet the
    ground have no tangent height, and so count only by nadir angle.

    Args:
        profiles: As `pixel_profiles` gives them.
        by: "tangent_km" or "nadir_angle_deg".
        step: The bins are centred on its multiples. In km or degrees; left out, 1 km or 0.02°.
    """
    require(profiles, "strip", "pixel_profiles")
    require(profiles, "y", "pixel_profiles")
    if by not in _USUAL_STEPS:
        raise InputError(unknown_name("coordinate", by, _USUAL_STEPS))
    step = _USUAL_STEPS[by] if step is None else step
    if not 0 < step < np.inf:
        raise InputError(f"the step is {step:g}; give one above 0")
    profiles = profiles.transpose(..., "y")
    place, pixels = profiles[by].values, profiles["pixels"].values
    if not (used := (pixels > 0) & (place >= 0)).any():
        raise InputError("no good pixel looks above the ground; check the image and its registration")
    numbers = np.floor(place[used] / step + 0.5)
    BINS.check(place[..., 0].size * (np.ptp(numbers) + 1))
    centres = np.arange(numbers.min(), numbers.max() + 1) * step
    shape, along = (*place.shape[:-1], centres.size), (*map(str, profiles[by].dims[:-1]), "bin")
    slot = np.ravel_multi_index((*np.nonzero(used)[:-1], (numbers - numbers.min()).astype(int)), shape)

    def total(values: Array) -> Array:
        return np.bincount(slot, values[used], int(np.prod(shape))).reshape(shape)

    count = total(pixels).astype(int)
    divisor = np.where(count > 0, count, np.nan)
    values = {name: total(pixels * profiles[name].values) / divisor for name in _MEANS}
    values |= {"noise": np.sqrt(total((pixels * profiles["noise"].values) ** 2)) / divisor, "pixels": count}
    centre = labelled("bin", centres.round(10), profiles[by].attrs.get("units", ""), "centre of the bin")
    return xr.Dataset(
        {name: (along, array, profiles[name].attrs) for name, array in values.items()},
        dict(profiles.drop_dims("y").coords) | {"bin": centre},
        profiles.attrs | stamp(result_kind="binned_profiles", binned_by=by, bin_step=step),
    )


def profile_statistics(binned: xr.Dataset) -> xr.Dataset:
    """Over the images: each bin's "samples", and with three or more its mean, minimum, maximum and deviation.

    Args:
        binned: As `bin_profiles` gives them.
    """
    require(binned, "bin", "bin_profiles")
    if "image" not in binned.dims:
        raise InputError("statistics need several images; join them with xarray.concat(images, 'image')")
    radiance = binned["radiance"]
    samples = radiance.count("image")
    mean = radiance.sum("image") / samples.where(samples >= _FEWEST_SAMPLES)
    variance = ((radiance - mean) ** 2).sum("image") / (samples - 1).where(mean.notnull())
    values = {
        "mean": mean,
        "minimum": radiance.fillna(np.inf).min("image"),
        "maximum": radiance.fillna(-np.inf).max("image"),
        "standard_deviation": variance**0.5,
    }
    variables = {
        name: one.where(mean.notnull()).assign_attrs(radiance.attrs, long_name=f"{name.replace('_', ' ')} of radiance")
        for name, one in values.items()
    }
    samples.attrs = {"units": "1", "long_name": "profiles with a value in the bin"}
    return xr.Dataset({"samples": samples} | variables, attrs=binned.attrs | stamp(result_kind="limb_statistics"))


def ratio_to_nominal(profiles: xr.Dataset, nominal: xr.DataArray | TableLike) -> xr.Dataset:
    """The profiles with "nominal", "ratio" and "ratio_noise" added; NaN outside the nominal's heights.

    Args:
        profiles: By pixel or by bin.
        nominal: Radiances along "tangent_km", as `nominal_profile` gives them; or a file of tangent_km and radiance,
            also as ``{"file": ..., "columns": ..., "units": ...}``.
    """
    require(profiles, "bin" if "bin" in getattr(profiles, "dims", ()) else "y", "pixel_profiles or bin_profiles")
    units = profiles["radiance"].attrs.get("units", "")
    expected = profiles["radiance"].copy(data=nominal_at(nominal, profiles["tangent_km"].values, units))
    divisor = expected.where(expected > 0)
    ratio, ratio_noise = profiles["radiance"] / divisor, profiles["noise"] / divisor

    def described(values: xr.DataArray, units: str, long_name: str) -> tuple[object, ...]:
        return labelled(tuple(map(str, values.dims)), values.values, units, long_name)

    return profiles.assign(
        nominal=described(expected, units, "nominal radiance"),
        ratio=described(ratio, "1", "measured over nominal radiance"),
        ratio_noise=described(ratio_noise, "1", "standard deviation of the ratio's noise"),
    )


def nominal_at(nominal: xr.DataArray | TableLike, tangent_km: Array, units: str) -> Array:
    """Log-linear in height. A profile that names no units is taken to be in these."""
    where = "the nominal profile"
    if isinstance(nominal, str | os.PathLike | dict | TableFile):
        path, overrides = TableFile.named_by(nominal)
        where, nominal = str(path), _read_nominal(path, overrides, units)
    if not isinstance(nominal, xr.DataArray) or nominal.ndim != 1 or "tangent_km" not in nominal.coords:
        raise InputError(f"{where}: give one profile of radiance along the coordinate tangent_km")
    nominal = nominal[nominal.notnull()].sortby("tangent_km")
    heights = convert(nominal["tangent_km"].values, nominal["tangent_km"].attrs.get("units", "km"), "km", where)
    if heights.size < 2 or not (np.diff(heights) > 0).all():
        raise InputError(f"{where}: give two or more tangent heights, each once")
    values = convert(nominal.values.astype(float), nominal.attrs.get("units") or units, units, where)
    with np.errstate(invalid="ignore"):  # log_linear takes powers of values that it does not use
        between = log_linear(tangent_km, heights, values)
    return np.where((tangent_km >= heights[0]) & (tangent_km <= heights[-1]), between, np.nan)


def _read_nominal(path: PathLike, overrides: Overrides, units: str) -> xr.DataArray:
    if is_netcdf(path):
        data = relabelled(read_netcdf(path), str(path), overrides, _MEANS)
        return data.set_coords(data.keys() & {"tangent_km"}).get("radiance", xr.DataArray())
    table = read_table(path, overrides=overrides)
    heights = table.numbers("tangent_km", "tangent", "tangent_height", 0, unit="km")
    values = table.numbers("radiance", 1, unit=units, missing=True)
    return xr.DataArray(values, {"tangent_km": heights}, attrs={"units": units or table.column("radiance", 1).unit})
