"""UDUNITS, the library behind the units of CF's netCDF, for whatever our own short list of units lacks."""

import re
from typing import NamedTuple

# As in "0.001 m-1.kg.s-2" or "0.555 K @ 459.67". A date or a logarithm does not match.
_DEFINITION = re.compile(r"(?:(?P<factor>\d[\d.e+-]*) )?(?P<product>1|[A-Za-z][\w.-]*)(?: @ (?P<origin>[\d.]+))?")


class Definition(NamedTuple):
    """(value + origin) * factor is in SI's base units, raised to these powers."""

    factor: float
    powers: dict[str, int]
    origin: float


def definition_of(text: str) -> Definition | None:
    """What UDUNITS makes of a unit. None if it does not know it, or has no build for this platform."""
    try:
        import cf_units
    except ImportError:
        return None
    try:
        with cf_units.suppress_errors():
            match = _DEFINITION.fullmatch(cf_units.Unit(text).definition)
    except ValueError:
        return None
    if match is None:
        return None
    powers = {base: int(power or 1) for base, power in re.findall(r"([A-Za-z]+)(-?\d+)?", match["product"])}
    return Definition(float(match["factor"] or 1), powers, float(match["origin"] or 0))
