"""Places and widths in the spectrum that carry a unit of their own, such as "4.7 um" or "0.25 nm"."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, PositiveFloat

from lblrt_base.errors import InputError
from lblrt_base.units import convertible, is_spectral, to_wavenumber

NM_CM = 1e7
"""A vacuum wavelength in nm times its wavenumber in cm⁻¹."""
_WITH_UNIT = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*((?!e[-+]?\d)[^\d\s.,].*?|1/cm)\s*", re.IGNORECASE
)
_LONGEST = 80


class _Reading(NamedTuple):
    wavenumber: float
    is_wavelength: bool


def _read(value: Any) -> _Reading | None:
    """None for a plain number, and for whatever else a field's own checks should judge."""
    match = _WITH_UNIT.fullmatch(value) if isinstance(value, str) and len(value) < _LONGEST else None
    if not match:
        return None
    number, unit = float(match[1]), match[2]
    if not is_spectral(unit):
        raise InputError(f'{value!r} has no unit of the spectrum; give cm-1, nm, um or GHz, as in "4.7 um"')
    if not 0 < number < math.inf:
        raise InputError(f"{value!r} must be above zero")
    with np.errstate(all="ignore"):
        return _Reading(float(to_wavenumber(np.array(number), unit, value)), convertible(unit, "um"))


def in_wavenumbers(value: Any) -> Any:
    """A place in cm⁻¹. A plain number is in cm⁻¹ already."""
    reading = _read(value)
    return reading.wavenumber if reading else value


def nanometres_in(value: Any) -> float | None:
    """None unless it is given as a wavelength."""
    reading = _read(value)
    return NM_CM / reading.wavenumber if reading and reading.is_wavelength else None


def ends_of(start: Any, stop: Any) -> tuple[Any, Any]:
    """In cm⁻¹. Wavelengths may come in either order."""
    ends = in_wavenumbers(start), in_wavenumbers(stop)
    by_wavelength = [nanometres_in(end) is not None for end in (start, stop)]
    if all(by_wavelength):
        return min(ends), max(ends)
    if any(by_wavelength) and start is not None and stop is not None:
        raise InputError(f"only one of {start!r} and {stop!r} is a wavelength; give each end its unit")
    return ends


def with_ends(fields: Any) -> Any:
    """The fields of a model, with its "start" and "stop" in cm⁻¹."""
    if not isinstance(fields, Mapping):
        return fields
    if "unit" in fields:
        raise InputError('give each number its own unit, as in start = "4.5 um"')
    ends = dict(zip(("start", "stop"), ends_of(fields.get("start"), fields.get("stop")), strict=True))
    return {name: ends.get(name, value) for name, value in fields.items()}


def _not_by_wavelength(value: Any) -> Any:
    if nanometres_in(value):
        raise InputError(f"{value!r} is a wavelength; give this one in cm-1 or GHz")
    return in_wavenumbers(value)


Wavenumber = Annotated[PositiveFloat, BeforeValidator(in_wavenumbers, json_schema_input_type=PositiveFloat | str)]
"""A field in cm⁻¹ that also takes text with a unit."""
Width = Annotated[PositiveFloat, BeforeValidator(_not_by_wavelength, json_schema_input_type=PositiveFloat | str)]
"""Likewise. Only its model knows where in the spectrum it lies, and so must convert a wavelength first."""
