"""Tables of pixels, from a file or as a caller gives them."""

import numpy as np
import xarray as xr

from instruments.soi.imager import PIXEL_ATTRS, PIXELS
from instruments.soi.photometer import NADIR_SCAN_LINE
from lblrt_base.cf import relabelled
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.overrides import Overrides
from lblrt_base.sheets import name_key
from lblrt_base.tables import Table, read_table
from retrieval.common.records import as_dataset, numbers_in, record_labels

ANGLES = ("solar_zenith_deg", "view_zenith_deg", "azimuth_deg")
TIME_NAMES = ("time_utc", "time", "datetime")
PLACE_ATTRS = {
    "latitude_deg": {"units": "degrees_north", "long_name": "latitude", "standard_name": "latitude"},
    "longitude_deg": {"units": "degrees_east", "long_name": "longitude", "standard_name": "longitude"},
}
_REQUIRED = (*ANGLES, "counts_360")
_ALIASES = {
    "solar_zenith_deg": ("solar_zenith", "solar_zenith_angle", "sza"),
    "view_zenith_deg": ("view_zenith", "view_zenith_angle", "viewing_zenith_angle", "sensor_zenith_angle", "vza"),
    "azimuth_deg": ("azimuth", "relative_azimuth", "relative_azimuth_angle", "raa"),
    "counts_317": ("counts_317.5", "c1"),
    "counts_360": ("c2",),
    "scan_line": (),
    "pixels": (),
    "sun_distance_au": (),
}
_OTHER_ALIASES = {"latitude_deg": ("latitude", "lat"), "longitude_deg": ("longitude", "lon"), "time": TIME_NAMES}
# The kinds of dtype that a variable may have, those in words, and the type that it is given.
_NUMBERS = ("fiu", "numbers", float)
_TYPES = {"time": ("M", "dates", None), "station": ("USO", "text", str)}


def read_pixels(path: PathLike, overrides: Overrides) -> xr.Dataset:
    """A text table or netCDF file of pixels. An empty cell becomes NaN, and the retrieval flags its record."""
    if is_netcdf(path):
        return as_records(relabelled(read_netcdf(path), str(path), overrides, _ALIASES | _OTHER_ALIASES), str(path))
    table = read_table(path, overrides=overrides)
    found: dict[str, Array] = read_places(table)
    for name, aliases in _ALIASES.items():
        if name in _REQUIRED or table.has(name, *aliases):
            found[name] = table.numbers(name, *aliases, unit="deg" if name in ANGLES else None, missing=True)
    if table.has(*TIME_NAMES):
        found["time"] = table.times(*TIME_NAMES)
    if "station" in table:
        found["station"] = np.array(table.texts("station"))
    variables = {name: ("record", values) for name, values in found.items()}
    return as_records(xr.Dataset(variables, attrs={"measurements": str(path)}), str(path))


def read_places(table: Table) -> dict[str, Array]:
    """Degrees north and east, if the table has them."""
    north, east = ("latitude", "lat"), ("longitude", "lon", "longitude_east")
    # In the paper's own heading, "Longitude, deg W", the direction stands where a unit would.
    headed_west = [one for one in table.sheet.columns if name_key(one.label) in ("longitudedegw", "longitudew")]
    west = ("longitude_west", *(column.label for column in headed_west if not column.chosen))
    if not (table.has(*north) and table.has(*east, *west)):
        return {}
    if table.has(*west):
        unit = "deg" if table.has(west[0]) else None
        longitude = -table.numbers(*west, unit=unit, missing=True)
    else:
        longitude = table.numbers(*east, unit="deg", missing=True)
    return {"latitude_deg": table.numbers(*north, unit="deg", missing=True), "longitude_deg": longitude}


def as_records(pixels: xr.Dataset, source: str = "the measurements") -> xr.Dataset:
    """The variables that the retrieval knows, along "record"; an image is flattened row by row."""
    pixels = _renamed(as_dataset(pixels, source))
    if lacking := [name for name in _REQUIRED if name not in pixels.variables]:
        raise InputError(f"{source}: no {' or '.join(lacking)}; pixels need {', '.join(_REQUIRED)}")
    sizes = {**pixels["counts_360"].sizes}
    known = {name: pixels.variables[name] for name in (*_ALIASES, *PLACE_ATTRS, "time", "station") if name in pixels}
    for variable in known.values():
        sizes |= variable.sizes
    count = np.prod([*sizes.values()], dtype=float)
    PIXELS.check(count, source)
    if not count:
        raise InputError(f"{source}: there are no pixels; check the selection")
    records = xr.Dataset(attrs=dict(pixels.attrs))
    for name, variable in known.items():
        kinds, wanted, dtype = _TYPES.get(name, _NUMBERS)
        if variable.dtype.kind not in kinds:
            raise InputError(f"{source}: {name} holds {variable.dtype}; give {wanted}")
        if name in ANGLES:
            variable = variable.copy(data=numbers_in(variable, "degree", f"{source}: {name}"))
        values = variable.set_dims(sizes).values.ravel()
        attrs = (PIXEL_ATTRS | PLACE_ATTRS).get(name, {"long_name": name})
        records[name] = ("record", values.astype(dtype or values.dtype), attrs)
    labels = record_labels(pixels) if list(sizes) == ["record"] else {}
    return records.assign_coords({name: own for name, own in labels.items() if name not in known})


def _renamed(pixels: xr.Dataset) -> xr.Dataset:
    """The other names that a table's columns may have serve here too."""
    for name, aliases in (_ALIASES | _OTHER_ALIASES).items():
        alias = next((alias for alias in (name, *aliases) if alias in pixels.variables), name)
        pixels = pixels if alias == name else pixels.rename({alias: name})
    return pixels


def completed(records: xr.Dataset) -> xr.Dataset:
    """Add what may be left out: one pixel to a record, the nadir's scan line, and the Sun's distance by the date."""
    distance = sun_distance_au(records["time"].values) if "time" in records else 1.0
    defaults = {"pixels": 1.0, "scan_line": float(NADIR_SCAN_LINE), "sun_distance_au": distance}
    return records.assign(
        {
            name: ("record", np.full(records.sizes["record"], value), PIXEL_ATTRS[name])
            for name, value in defaults.items()
            if name not in records
        }
    )


def sun_distance_au(time: Array) -> Array:
    """The Astronomical Almanac's short formula, good to 1e-4."""
    days = (time - np.datetime64("2000-01-01T12:00")) / np.timedelta64(1, "D")
    anomaly = np.radians(357.528 + 0.9856003 * days)
    return 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)
