"""ARM's netCDF files of AERI spectra, such as sgpaerich1C1.b1.*.nc."""

import numpy as np
import xarray as xr

from lblrt.results import RADIANCE_UNITS
from lblrt_base.caveats import warn
from lblrt_base.cf import with_valid_values
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.sheets import without_missing_marks
from lblrt_base.units import convert

_RADIANCE, _AXES = "mean_rad", ("wnum", "wnum1", "wnum2")
# The first AERI has hatchIndicator, in which 2 is closed; and the ASSIST has a flag for each end of the hatch's travel.
_GOOD = {
    "hatchOpen": 1,
    "hatchIndicator": 1,
    "hatch_open_indicator": 1,
    "hatch_closed_indicator": 0,
    "missingDataFlag": 0,
}


def is_aeri(data: xr.Dataset) -> bool:
    return _RADIANCE in data and not set(_AXES).isdisjoint(data[_RADIANCE].dims)


def aeri_records(data: xr.Dataset, where: str) -> xr.Dataset:
    """The views of the open sky. The noise is in another of ARM's files, so the instrument's serves."""
    data = with_valid_values(data)
    axis = next(name for name in _AXES if name in data[_RADIANCE].dims)
    if set(data[_RADIANCE].dims) != {"time", axis} or axis not in data.coords:
        raise InputError(f"{where}: {_RADIANCE} must lie on the coordinates time and {axis}, as in ARM's files")
    good = np.ones(data.sizes["time"], bool)
    for name, value in _GOOD.items():
        if name in data and data[name].dims == ("time",):
            good &= data[name].values == value
    if not good.any():
        raise InputError(f"{where}: has no spectrum with the hatch open; choose another file")
    if not good.all():
        message = f"{where}: {np.count_nonzero(~good)} of {good.size} spectra are left out, as the hatch was not open"
        warn(f"{message} or data are missing", LblrtWarning)
    radiance = data[_RADIANCE].transpose("time", axis)
    values = without_missing_marks(radiance.values[good].astype(float))
    values = convert(values, radiance.attrs.get("units", "mW/(m^2 sr cm^-1)"), RADIANCE_UNITS, f"{where}, {_RADIANCE}")
    labels = {"time": ("record", data["time"].values[good])}
    for theirs, ours in (("lat", "latitude"), ("lon", "longitude")):
        if theirs in data and not data[theirs].ndim:
            labels[ours] = ("record", np.full(len(values), float(data[theirs])))
    return xr.Dataset(
        {"signal": (("record", "channel"), values, {"units": RADIANCE_UNITS})},
        {"wavenumber": ("channel", data[axis].values.astype(float), {"units": "cm-1"}), **labels},
    )
