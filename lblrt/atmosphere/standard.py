"""The six AFGL reference atmospheres."""

from lblrt.atmosphere import afgl
from lblrt.atmosphere.greenhouse import greenhouse_fractions
from lblrt.atmosphere.levels import Atmosphere

STANDARD_NAMES = tuple(afgl.TABLE_BY_NAME)


def standard_atmosphere(name: str = "us_standard", *, greenhouse_gases: str | int | None = None) -> Atmosphere:
    """An AFGL atmosphere: 50 levels up to 120 km and 28 gases, as published in 1986 (CO2 is 330 ppmv).

    Args:
        name: us_standard, tropical, midlatitude_summer, midlatitude_winter, subarctic_summer or subarctic_winter.
        greenhouse_gases: Give it the CO2, CH4, N2O and halocarbons of "today" (2024) or of "preindustrial" times
            (1750).

    Example:
        >>> air = lblrt.standard_atmosphere("tropical", greenhouse_gases="today").scaled("CO", 1.5)
    """
    fields = afgl.atmosphere_fields(name)
    if greenhouse_gases is not None:
        fractions, year = greenhouse_fractions(greenhouse_gases, fields["gases"])
        fields["gases"] |= fractions
        fields["source"] += f"; greenhouse gases of {year}"
    return Atmosphere(**fields)
