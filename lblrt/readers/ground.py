"""A profile's ground, where its file gives a surface pressure."""

import numpy as np

from lblrt.atmosphere import hydrostatics
from lblrt.atmosphere.interpolation import log_linear_parts
from lblrt.readers.profile import Profile
from lblrt_base.errors import InputError
from lblrt_base.model import Array

_DEEPEST = 8.0  # times the surface pressure; a level deeper than that shows a wrong unit


def rows_from_ground(rows: Array, pressure: Array, ground_hpa: float, steps: list[str]) -> Array:
    """Without the levels that a reanalysis extrapolates under the ground, but for one to interpolate from."""
    lowest, highest = pressure[rows[0]], pressure[rows[-1]]
    if ground_hpa <= max(highest, lowest / _DEEPEST):
        problem = f"its surface pressure, {ground_hpa:g} hPa, does not fit levels from {lowest:g} to {highest:g} hPa"
        raise InputError(f"{problem}; check the units of both")
    steps.append(f"levels under the ground at {ground_hpa:g} hPa dropped")
    return rows[max(0, np.count_nonzero(pressure[rows] >= ground_hpa) - 1) :]


def raise_to_ground(ground_hpa: float, state: dict[str, Array], fractions: dict[str, Array]) -> None:
    """Moves the lowest level up to the ground, in place."""
    pressure = state["pressure"]
    share = np.log(ground_hpa / pressure[0]) / np.log(pressure[1] / pressure[0])
    for values in state.values():
        values[0] += share * (values[1] - values[0])
    for values in fractions.values():
        values[:1] = log_linear_parts(values[:1], values[1:2], share)[0]
    pressure[0] = ground_hpa


def lowest_level_km(profile: Profile, pressure: Array, thickness: Array, gravity: float) -> float:
    """The height of the lowest level, from the height and pressure of the file's ground if it has both."""
    ground_km = profile.constant("surface altitude", "km")
    if ground_km is None and (geopotential := profile.constant("surface geopotential", "m2 s-2")) is not None:
        ground_km = float(hydrostatics.geometric_height(np.array(geopotential / gravity / 1000)))
    ground_hpa = profile.constant("surface pressure", "hPa")
    if ground_km is None or not ground_hpa:
        return 0.0
    scale_height = thickness[0] / np.log(pressure[0] / pressure[1])
    return float(ground_km + scale_height * np.log(ground_hpa / pressure[0]))
