"""What a netCDF variable says it is: by its CF standard name, its own name and its description."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from lblrt.readers.quantities import gas_of, quantity_of
from lblrt_base.cf import column_of
from lblrt_base.sheets import Column

if TYPE_CHECKING:
    import xarray as xr

_GRID_SUFFIX = re.compile(r"_(?:hl|fl|gm|half|full|lev|levels?|lay|layers?)$", re.IGNORECASE)
_ANOTHER_QUANTITY = re.compile(
    r"(?:potential|virtual|wet.bulb) temp|perturbation|anomaly|uncertainty|^error|error$|standard.deviation|tendency"
    r"|(?:dew|frost).?point.depression"
)
_AMOUNT_WORDS = re.compile(r"\b(?:mass|mole|molar|vol|volume|fraction|mixing|dry)\b")
# A quantity that a short name stands for, words in the description, and the quantity that these make it.
_REFINEMENTS = (
    ("altitude", r"geopotential (?:height|alt)", "geopotential height"),
    ("altitude", r"wgs.?84|ellipsoid", "ellipsoidal height"),
    ("relative humidity", r"(?:over|respect to|w\.?r\.?t\.?) ice", "relative humidity over ice"),
    ("mixed humidity", r"(?:over|respect to|w\.?r\.?t\.?) (?:liquid|water)(?!.* ice)", "relative humidity"),
    ("dew point", r"^frost", "frost point"),
    ("specific humidity", r"^(?!.*specific).*mixing ratio", "mixing ratio"),
    ("mixing ratio", r"specific humidity", "specific humidity"),
)


def described(own_name: Any, variable: "xr.Variable") -> Column:
    """A variable's column: under its CF standard name where we know that one, else under its own."""
    column, attrs = column_of(own_name, variable), variable.attrs
    name, own_name = column.name, column.label
    standard = str(attrs.get("standard_name", ""))
    long_name = str(attrs.get("long_name", attrs.get("description", "")))
    description = f"{standard} {long_name}".casefold().replace("_", " ").strip()
    with_name = f"{description} {own_name.casefold().replace('_', ' ')}"
    column = replace(column, about=_about(with_name, standard))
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
        if quantity_of(known) == quantity and re.search(words, with_name if quantity == "altitude" else description):
            return replace(known, name=refined)
    return known


def _about(description: str, standard_name: str) -> str:
    words = ["volume" if word == "vol" else word for word in _AMOUNT_WORDS.findall(description)]
    if standard_name == "humidity_mixing_ratio" and not {"volume", "mole", "molar"} & set(words):
        words.append("mass")  # as CF defines it
    return " ".join(words)


def _is_known(column: Column) -> bool:
    return bool(quantity_of(column) or gas_of(column))
