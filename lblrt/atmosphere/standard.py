"""The six AFGL reference atmospheres."""

import functools
import re
from importlib import resources

import numpy as np

from lblrt.atmosphere.levels import Atmosphere
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.model import Array

_TABLES = {
    "us_standard": "1f",
    "tropical": "1a",
    "midlatitude_summer": "1b",
    "midlatitude_winter": "1c",
    "subarctic_summer": "1d",
    "subarctic_winter": "1e",
}
STANDARD_NAMES = tuple(_TABLES)


def standard_name(name: str) -> str:
    """The usual spelling of a name such as "US standard" or "mid-latitude winter"."""
    letters = re.sub(r"[\s_-]", "", name.casefold())
    for known in _TABLES:
        if known.replace("_", "") == letters:
            return known
    raise InputError(unknown_name("standard atmosphere", name, _TABLES))


def standard_atmosphere(name: str = "us_standard") -> Atmosphere:
    """An AFGL atmosphere: 50 levels up to 120 km and 28 gases, as published in 1986 (CO2 is 330 ppmv).

    The names are us_standard, tropical, midlatitude_summer, midlatitude_winter, subarctic_summer and
    subarctic_winter.
    """
    name = standard_name(name)
    own = _columns(_TABLES[name])
    ppmv = _columns("2a") | _columns("2b") | _columns("2c") | _columns("2d") | own
    return Atmosphere(
        altitude_km=own["z"],
        pressure_hpa=own["p"],
        temperature_k=own["t"],
        gases={gas: values / 1e6 for gas, values in ppmv.items() if gas not in ("z", "p", "t", "n")},
        source=f"AFGL {name} (Anderson et al. 1986)",
    )


@functools.cache
def _columns(table: str) -> dict[str, Array]:
    header, *rows = (resources.files("lblrt") / "data" / "afgl" / f"table_{table}.csv").read_text("ascii").splitlines()
    return dict(zip(header.split(","), np.loadtxt(rows, delimiter=",", unpack=True), strict=True))
