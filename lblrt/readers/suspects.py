"""The units that a refused profile is probably in, where it names none."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lblrt.atmosphere.standard import standard_atmosphere
from lblrt.readers.profile import Profile
from lblrt.readers.quantities import gas_of, quantity_of
from lblrt_base.model import Array
from lblrt_base.sheets import Column

# A quantity, the range of its largest value, and the unit that this betrays.
_TELLING = {
    "pressure": (2000, np.inf, "Pa"),
    **dict.fromkeys(("temperature", "bottom temperature", "top temperature"), (-np.inf, 100, "C")),
    **dict.fromkeys(("dew point", "frost point"), (-np.inf, 100, "C")),
    **dict.fromkeys(("relative humidity", "ice humidity"), (0, 2, "1")),
    **dict.fromkeys(("specific humidity", "mixing ratio"), (0.1, np.inf, "g/kg")),
    **dict.fromkeys(("altitude", "geopotential height", "bottom", "top"), (200, np.inf, "m")),
    "air": (1e27, np.inf, "m-2"),
}
_PARTS = {None: 1.0, "ppmv": 1e6, "ppbv": 1e9, "pptv": 1e12}
_MOST_IN_PARTS = 1e6


def units_that_work(profile: Profile, build: Callable[[Profile], object]) -> str | None:
    """The option with the likely units, if ``build`` accepts the profile with them."""
    with suppress(ValueError), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        pressure = profile.values(profile.require("pressure", "hPa"), "hPa")
        units = {column: _likely_unit(profile, column, pressure) for column in profile.columns if not column.unit}
        if likely := {column: unit for column, unit in units.items() if unit}:
            build(profile.with_units(likely))
            return profile.remedy(units=likely)
    return None


def _likely_unit(profile: Profile, column: Column, pressure: Array) -> str | None:
    quantity, gas = quantity_of(column), gas_of(column)
    if quantity in _TELLING:
        # The bottom of the lowest layer may be 0, and so is judged by the top.
        judged = profile.find("top") if quantity == "bottom" else None
        least, most, unit = _TELLING[quantity]
        return unit if least < np.nanmax(profile.values(judged or column, "1")) <= most else None
    if gas is None:
        return None
    values, standard = profile.values(column, "1"), standard_atmosphere()
    lowest = np.nanargmax(np.where(values > 0, pressure, np.nan)) if (values > 0).any() else None
    if lowest is None or values[lowest] > _MOST_IN_PARTS:
        return None
    hpa = pressure[lowest] / (100 if np.nanmax(pressure) > _TELLING["pressure"][0] else 1)
    usual = np.interp(-hpa, -standard.pressure_hpa, standard.gases[gas]) if gas in standard.gases else 1e-10
    return min(_PARTS, key=lambda unit: abs(np.log(values[lowest] / _PARTS[unit] / usual)))
