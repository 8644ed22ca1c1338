"""An aircraft's time series: its samples of one gas, and its climbs and descents."""

import itertools

import numpy as np

from lblrt.readers.formats.icartt import Flight
from lblrt.readers.profile import Profile
from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.model import Array
from lblrt_base.sheets import Column, name_key

_TURN_HPA = 100.0  # a smaller reversal does not end a climb or descent
_LEAST_SPAN_HPA = 200.0
_LEVEL_HPA = 10.0  # within this of its end, a leg is level flight
_LONGEST_LEVEL = 60  # samples of that which still count


def samples_of(flight: Flight, gas: str) -> list[Array]:
    """Time, latitude, longitude, pressure in hPa and mole fraction, where all are known."""
    profile = flight.profile
    if (amount := profile.gases([gas]).get(gas)) is None:
        raise profile.lacking(gas, "ppbv", profile.unknown())
    latitude, longitude = (_needed(profile, name, _places(profile, name)).read() for name in ("latitude", "longitude"))
    pressure = profile.values(_needed(profile, "pressure", profile.ranked("pressure")), "hPa")
    fraction = profile.values(amount, "1")
    good = (fraction > 0) & (pressure > 0) & (abs(latitude) <= 90) & (abs(longitude) <= 360)
    if not good.any():
        raise InputError(f"{profile.source}: no row has a place, a pressure and {gas}; choose another flight")
    if not good.all():
        problem = f"{(~good).sum():,} row(s) with missing or fill values are left out"
        warn(f"{problem}, the first at {profile.where(int(good.argmin()))}", LblrtWarning)
    return [values[good] for values in (flight.time, latitude, longitude, pressure, fraction)]


def _places(profile: Profile, name: str) -> list[Column]:
    return [column for column in profile.columns if name_key(column.name) == name]


def _needed(profile: Profile, name: str, columns: list[Column]) -> Column:
    """The first; an aircraft's several sensors of these agree closely enough."""
    if not columns:
        naming = profile.how_to_name(name, "hPa" if name == "pressure" else "degree", profile.unknown())
        raise InputError(
            f"{profile.source}: has no {name}; give the campaign's merged file, which has the navigation too, or "
            f"{naming}"
        )
    return columns[0]


def legs_of(pressure: Array) -> list[Array]:
    """The rows of each climb or descent; or all rows, if there is none."""
    from scipy.signal import find_peaks

    turns = [find_peaks(side * pressure, prominence=_TURN_HPA)[0] for side in (1, -1)]
    legs = []
    for first, last in itertools.pairwise(np.unique([0, *turns[0], *turns[1], pressure.size - 1])):
        leg = pressure[first : last + 1]
        if np.ptp(leg) < _LEAST_SPAN_HPA:
            continue
        near_ends = [np.flatnonzero(abs(leg - end) <= _LEVEL_HPA) for end in (leg.max(), leg.min())]
        leaving, arriving = sorted(near_ends, key=lambda rows: rows[0])
        start = max(leaving[leaving < arriving[0]][-1] - _LONGEST_LEVEL, 0)
        legs.append(first + np.arange(start, min(arriving[0] + _LONGEST_LEVEL + 1, leg.size)))
    return legs or [np.arange(pressure.size)]
