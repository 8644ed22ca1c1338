"""Arguments that carry more than numbers: arrays with units of their own, and masked arrays."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

from lblrt_base.caveats import warn
from lblrt_base.densities import has_own_units
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.units import convert, convertible, is_same_unit, is_spectral, parse_unit, to_wavenumber

RADIANCE_UNITS = "W m-2 sr-1 (cm-1)-1"
_BY_ENDING = {
    **{"_km_s": "km s-1", "_m_s2": "m s-2", "_g_mol": "g mol-1", "_km": "km", "_cm": "cm", "_nm": "nm", "_au": "au"},
    **{"_hpa": "hPa", "_k": "K", "_deg": "degree", "_mrad": "mrad", "_rad": "rad", "_du": "DU"},
}
_BY_NAME = {
    **dict.fromkeys(("wavenumber", "start", "stop", "centre", "step", "width", "cutoff", "fwhm"), "cm-1"),
    **dict.fromkeys(("emissivity", "fraction", "factor", "ratio", "air_mass", "gases", "reflectivity"), "1"),
    **{"radiance": RADIANCE_UNITS, "air_column": "cm-2", "layering": "km"},
}
_PLACES = ("wavenumber", "centre")  # in the spectrum, which a wavelength gives as well
# For an argument whose name gives no unit.
_USUAL = ("1", "cm-1", "cm-2", RADIANCE_UNITS, "W m-2 sr-1")
_AS_THEY_ARE = ("K", "km", "hPa", "degree")
_PLAIN = frozenset({float, int, str, bool, type(None), np.ndarray, np.float64})

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def unit_of(value: Any) -> str | None:
    """The unit that an array names for itself, as those of xarray and netCDF4 do."""
    units = getattr(value, "units", None) if hasattr(value, "shape") and not hasattr(value, "columns") else None
    return (units.strip() or None) if isinstance(units, str) else None


def in_our_units(value: Any, name: str, unit: str | None = None) -> Any:
    """An argument in our units, with NaN where it is masked. Anything without units or a mask passes as it is.

    Args:
        value: Also a list or a mapping of such values.
        name: The argument's, which gives its unit.
        unit: The unit, where the name does not give it.
    """
    if type(value) in _PLAIN:
        return value
    if type(value) is dict:
        return {key: in_our_units(item, _inner_name(name, key), unit) for key, item in value.items()}
    if type(value) in (list, tuple):
        is_plain = _PLAIN.issuperset(map(type, value))
        return value if is_plain else type(value)(in_our_units(item, name, unit) for item in value)
    if isinstance(value, np.ma.MaskedArray):
        return unmasked(value)
    given = unit_of(value)
    if given is None or np.dtype(value.dtype).kind not in "fiu":
        return value
    wanted = unit or _unit_for(name, given)
    if is_same_unit(given, wanted):
        return value
    return relabelled(value, _converted(numbers_of(value), given, wanted, name), wanted, name)


def _inner_name(name: str, key: Any) -> str:
    """A table of gases has the unit of its own name, and a table of settings those of its keys."""
    return name if _named_unit(name) else str(key)


def unmasked(values: Any) -> Any:
    """A masked array of numbers as a plain one, with NaN for what is missing. Anything else passes as it is."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values):
        return np.ma.getdata(values)
    return np.ma.filled(values.astype(float), np.nan) if values.dtype.kind in "fiub" else values


def numbers_of(value: Any) -> Any:
    """The numbers of an array that has units, as floats."""
    return np.asarray(unmasked(value.values if hasattr(value, "dims") else value[...]), float)


def relabelled(value: Any, numbers: Any, unit: str, name: str) -> Any:
    """An argument with its converted numbers. It warns unless the old units are surely its own."""
    if not hasattr(value, "dims"):
        return numbers
    if not has_own_units(value):
        warn(
            f"{name} is converted from {unit_of(value)}, as its units say. Arithmetic leaves units stale, so if you "
            "have converted it already, give its .values",
            LblrtWarning,
        )
    converted = value.copy(deep=False, data=numbers)
    converted.attrs = {"units": unit}
    return converted


def _named_unit(name: str) -> str | None:
    ending = next((ending for ending in _BY_ENDING if name.endswith(ending)), None)
    return _BY_ENDING[ending] if ending else _BY_NAME.get(name.rpartition("cloud_")[2])


def _unit_for(name: str, given: str) -> str:
    if unit := _named_unit(name):
        return unit
    if any(is_same_unit(given, unit) for unit in _AS_THEY_ARE):
        return given
    if unit := next((unit for unit in _USUAL if convertible(given, unit)), None):
        return unit
    raise InputError(f"{name} cannot be converted from {given!r}; give it in lblrt's units, as plain numbers (.values)")


def _converted(numbers: Any, given: str, wanted: str, name: str) -> Any:
    if name in _PLACES and is_spectral(given):
        return to_wavenumber(numbers, given, name)
    if not convertible(given, wanted):
        raise InputError(
            f"{name} is in {given!r}, which cannot be converted to {wanted!r}; convert it, and give plain numbers "
            "(.values)"
        )
    source = parse_unit(given)
    if source and source.offset and "temperature" not in name:
        raise InputError(f"{name} is in {given!r}, and may be a temperature or a difference of two; give it in K")
    return convert(numbers, given, wanted, name)


def fields_in_our_units(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Named arguments, each in the unit that its name gives."""
    return {name: in_our_units(value, name) for name, value in fields.items()}


def converts_units(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a public function, so that it gets each argument in the unit that its name gives."""
    code = inspect.unwrap(function).__code__
    names = code.co_varnames[: code.co_argcount]

    @functools.wraps(function)
    def converting(*values: Any, **named: Any) -> Result:
        converted = [*map(in_our_units, values, names), *values[len(names) :]]
        return function(*converted, **fields_in_our_units(named))  # type: ignore[arg-type]

    return converting
