"""The tables of Anderson et al. (1986), *AFGL Atmospheric Constituent Profiles*, as plain arrays."""

import functools
import re
from importlib import resources
from typing import Any

import numpy as np

from lblrt_base.errors import InputError, unknown_name
from lblrt_base.model import Array

TABLE_BY_NAME = {
    "us_standard": "1f",
    "tropical": "1a",
    "midlatitude_summer": "1b",
    "midlatitude_winter": "1c",
    "subarctic_summer": "1d",
    "subarctic_winter": "1e",
}
_NOT_GASES = ("z", "p", "t", "n")


def atmosphere_fields(name: str) -> dict[str, Any]:
    """The fields of the `Atmosphere` of this name."""
    name = _usual_name(name)
    # Tables 2a to 2d serve all six, where an atmosphere's own table lacks the gas.
    columns = _columns("2a") | _columns("2b") | _columns("2c") | _columns("2d") | _columns(TABLE_BY_NAME[name])
    return {
        "altitude_km": columns["z"],
        "pressure_hpa": columns["p"],
        "temperature_k": columns["t"],
        "gases": {gas: ppmv / 1e6 for gas, ppmv in columns.items() if gas not in _NOT_GASES},
        "source": f"AFGL {name} (Anderson et al. 1986)",
    }


def _usual_name(name: str) -> str:
    """The usual spelling of a name such as "US standard" or "mid-latitude winter"."""
    letters = re.sub(r"[\s_-]", "", name.casefold())
    for known in TABLE_BY_NAME:
        if known.replace("_", "") == letters:
            return known
    raise InputError(unknown_name("standard atmosphere", name, TABLE_BY_NAME))


@functools.cache
def _columns(table: str) -> dict[str, Array]:
    header, *rows = (resources.files("lblrt") / "data" / "afgl" / f"table_{table}.csv").read_text("ascii").splitlines()
    return dict(zip(header.split(","), np.loadtxt(rows, delimiter=",", unpack=True), strict=True))
