"""The six AFGL reference atmospheres."""

from lblrt.atmosphere import afgl
from lblrt.atmosphere.levels import Atmosphere

STANDARD_NAMES = tuple(afgl.TABLE_BY_NAME)


def standard_atmosphere(name: str = "us_standard") -> Atmosphere:
    """An AFGL atmosphere: 50 levels up to 120 km and 28 gases, as published in 1986 (CO2 is 330 ppmv).

    The names are us_standard, tropical, midlatitude_summer, midlatitude_winter, subarctic_summer and
    subarctic_winter.
    """
    return Atmosphere(**afgl.atmosphere_fields(name))
