"""Places on the Earth, taken as a sphere."""

import numpy as np
import xarray as xr

from lblrt_base.errors import InputError
from lblrt_base.model import Array

EARTH_RADIUS_KM = 6371.0


def places(records: xr.Dataset) -> tuple[Array, Array]:
    """Each record's latitude and longitude; NaN for both where one is missing or a fill value."""
    where, found = records.encoding.get("source", "the records"), []
    for name in ("latitude", "longitude"):
        key = next((alias for alias in (name, f"{name}_deg", name[:3]) if alias in records.variables), None)
        if key is None or records[key].dims != ("record",):
            raise InputError(f"{where}: each record needs a {name}; give one with the measurements")
        found.append(records[key].values.astype(float))
    latitude, longitude = found
    located = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    return np.where(located, latitude, np.nan), np.where(located, longitude, np.nan)


def positions_km(latitude: Array, longitude: Array) -> Array:
    """(..., 3) from the Earth's centre. Poles and the date line are nothing special in these."""
    north, east = np.radians(latitude), np.radians(longitude)
    return EARTH_RADIUS_KM * np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def distance_km(first: Array, second: Array) -> Array:
    """Along the great circle between two positions."""
    chord = np.linalg.norm(first - second, axis=-1)
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))


def middle(latitude: Array, longitude: Array) -> tuple[float, float]:
    x, y, z = positions_km(latitude, longitude).mean(axis=0)
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))
