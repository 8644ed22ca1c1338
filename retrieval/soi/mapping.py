"""Average pixels into cells of latitude and longitude."""

import numpy as np
import xarray as xr

from lblrt.scattering import check_range
from lblrt_base.errors import InputError
from lblrt_base.limits import Limit
from lblrt_base.model import Array
from retrieval.soi.pixels import PLACE_ATTRS

MAP_CELLS = Limit(30_000_000, "map cells", "use a larger step")


def grid_pixels(result: xr.Dataset, step_deg: float = 1.0) -> xr.Dataset:
    """``ozone_map_du``, ``reflectivity_map`` and ``pixels_map`` over (latitude, longitude), from unflagged pixels.

    The map spans the pixels; an empty cell is NaN. Across the date line its longitudes run on past 180.

    Args:
        result: Of the SOI retriever, with latitudes and longitudes.
        step_deg: The size of a cell, in degrees.
    """
    check_range("step_deg", step_deg, 1e-3, 90)
    if not all(name in result for name in PLACE_ATTRS):
        raise InputError("a map needs latitude_deg and longitude_deg; add them to the pixels")
    latitude, longitude = (result[name].values for name in PLACE_ATTRS)
    located = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    if not located.any():
        raise InputError("no pixel has a latitude within 90 degrees and a longitude within 360; are they swapped?")
    rows = np.floor(np.minimum(latitude[located], 90 - 1e-9) / step_deg).astype(int)
    columns = np.floor(unbroken(longitude[located]) / step_deg).astype(int)
    shape = (np.ptp(rows) + 1, np.ptp(columns) + 1)
    MAP_CELLS.check(shape[0] * shape[1])
    good = result["flag"].values[located] == 0
    cells = np.ravel_multi_index((rows - rows.min(), columns - columns.min()), shape)[good]
    weight = result["pixels"].values[located][good]

    def total(values: Array) -> Array:
        return np.bincount(cells, values, minlength=shape[0] * shape[1]).reshape(shape)

    dims, count = ("latitude", "longitude"), total(weight)
    centres = [step_deg * (np.arange(index.min(), index.max() + 1) + 0.5) for index in (rows, columns)]
    grid = xr.Dataset(
        {"pixels_map": (dims, count, {"units": "1", "long_name": "good pixels in the cell"})},
        coords={
            dim: (dim, at, attrs | {"step": step_deg})
            for dim, at, attrs in zip(dims, centres, PLACE_ATTRS.values(), strict=True)
        },
        attrs=result.attrs,
    )
    for name, mapped in (("ozone_du", "ozone_map_du"), ("reflectivity", "reflectivity_map")):
        if name in result:
            mean = total(weight * result[name].values[located][good]) / np.where(count > 0, count, np.nan)
            grid[mapped] = (dims, mean, result[name].attrs)
    return grid


def unbroken(longitude_deg: Array) -> Array:
    """Longitudes from -180 or from 0, whichever keeps them closer together."""
    from_date_line, from_greenwich = (longitude_deg + 180) % 360 - 180, longitude_deg % 360
    return from_greenwich if np.ptp(from_greenwich) < np.ptp(from_date_line) - 1 else from_date_line
