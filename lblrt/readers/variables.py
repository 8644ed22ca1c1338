"""What a netCDF variable says it is: by its CF standard name, its own name and its description."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lblrt.readers.quantities import Column, gas_of, quantity_of
from lblrt_base.model import Array
from lblrt_base.units import split_unit

_GRID_SUFFIX = re.compile(r"_(?:hl|fl|gm|half|full|lev|levels?|lay|layers?)$", re.IGNORECASE)
_ANOTHER_QUANTITY = re.compile(
    r"(?:potential|virtual|wet.bulb) temp|perturbation|anomaly|uncertainty|^error|error$|standard.deviation|tendency"
    r"|(?:dew|frost).?point.depression"
)
_AMOUNT_WORDS = re.compile(r"\b(?:mass|mole|molar|volume|fraction|mixing|dry)\b")
# A quantity that a short name stands for, words in the description, and the quantity that these make it.
_REFINEMENTS = (
    ("altitude", r"geopotential (?:height|alt)", "geopotential height"),
    ("relative humidity", r"(?:over|respect to|w\.?r\.?t\.?) ice", "relative humidity over ice"),
    ("mixed humidity", r"(?:over|respect to|w\.?r\.?t\.?) (?:liquid|water)(?!.* ice)", "relative humidity"),
    ("dew point", r"^frost", "frost point"),
    ("specific humidity", r"^(?!.*specific).*mixing ratio", "mixing ratio"),
    ("mixing ratio", r"specific humidity", "specific humidity"),
)


def described(own_name: str, attrs: Mapping[Any, Any], values: Array) -> Column:
    """Under its CF standard name where we know that one, else under its own."""
    name, unit = split_unit(own_name)
    unit = str(attrs.get("units", attrs.get("unit", ""))).strip() or unit
    standard = str(attrs.get("standard_name", ""))
    long_name = str(attrs.get("long_name", attrs.get("description", "")))
    description = f"{standard} {long_name}".casefold().replace("_", " ").strip()
    column = Column(name, unit, lambda: values, own_name, about=" ".join(_AMOUNT_WORDS.findall(description)))
    # ECMWF's humidity has the standard name of any other, which does not say over what it is.
    names = [standard, name, _GRID_SUFFIX.sub("", own_name)]
    if quantity_of(column) == "mixed humidity" and standard in ("", "relative_humidity"):
        names = [name]
    known = next(filter(_is_known, (replace(column, name=name) for name in names)), None)
    if known is None and quantity_of(by_description := replace(column, name=long_name)) in ("temperature", "pressure"):
        known = by_description
    if known is None and gas_of(by_description):
        known = by_description
    if known is None:
        return column
    if _ANOTHER_QUANTITY.search(standard.replace("_", " ") if known.name == standard else description):
        return replace(column, name=f"{own_name}: {description}")
    for quantity, words, refined in _REFINEMENTS:
        if quantity_of(known) == quantity and re.search(words, description):
            return replace(known, name=refined)
    return known


def _is_known(column: Column) -> bool:
    return bool(quantity_of(column) or gas_of(column))


def valid_values(values: Array, attrs: Mapping[Any, Any], encoding: Mapping[Any, Any]) -> Array:
    """Unpacked, with NaN for all that CF calls missing. xarray has done part of that, unless it was told not to."""
    values = np.asarray(values, dtype=float)
    scale, offset = (_numbers(attrs, key, default)[0] for key, default in (("scale_factor", 1), ("add_offset", 0)))
    fills = [*_numbers(attrs, "_FillValue", np.nan), *_numbers(attrs, "missing_value", np.nan)]
    missing = np.isin(values, fills)
    if "scale_factor" not in encoding and "add_offset" not in encoding:  # or the range is of the packed numbers
        bounds = _numbers(attrs, "valid_range", np.nan)
        low, high = _numbers(attrs, "valid_min", bounds[0])[0], _numbers(attrs, "valid_max", bounds[-1])[0]
        missing |= (values < low) | (values > high)
    return np.where(missing, np.nan, values * scale + offset)


def _numbers(attrs: Mapping[Any, Any], key: str, default: float) -> Array:
    try:
        found = np.array(attrs.get(key, default), dtype=float, ndmin=1)
    except (TypeError, ValueError):
        found = np.empty(0)
    return found if found.size else np.array([default])
