"""A profile's columns, and the quantity or gas that each one stands for."""

import functools
import re

from lblrt_base.errors import InputError
from lblrt_base.sheets import Column, name_key, words_in
from lblrt_base.units import convertible, split_unit
from spectroscopy import canonical_gas

# Each quantity's names without case or punctuation. Where a file has two, the earlier is taken.
_NAMES = {
    "altitude": "altitude geometricaltitude geometricheight height alt z hgt h ellipsoidalheight",
    "geopotential height": "geopotentialheight geopotentialaltitude hght gph gh zg gpheight geopalt geopot",
    "geopotential": "geopotential",
    "pressure": "pressure airpressure staticpressure meanpressure pres press pre p pressurelevel plev isobaricinhpa",
    "temperature": "temperature airtemperature meantemperature temp tem t ta tdry drybulbtemperature "
    "statictemperature staticairtemperature",
    "air": "air aircolumn airdensity airnumberdensity numberdensity n",
    "bottom": "bottom bottomaltitude altitudebottom bottomheight zbottom zbot",
    "top": "top topaltitude altitudetop topheight ztop",
    "bottom temperature": "bottomtemperature temperaturebottom tbottom tbot tempbottom bottomtemp tlower "
    "lowertemperature temperaturelower tbase basetemperature",
    "top temperature": "toptemperature temperaturetop ttop temptop toptemp tupper uppertemperature temperatureupper",
    "specific humidity": "specifichumidity q qv hus",
    "vapour pressure": "vapourpressure vaporpressure watervapourpressure watervaporpressure "
    "watervaporpartialpressureinair",
    "dew point": "dewpoint dewpointtemperature dwpt td tdew",
    "mixing ratio": "mixingratio massmixingratio humiditymixingratio mixr",
    "frost point": "frostpoint frostpointtemperature icepointtemperature frpt",
    "relative humidity": "relativehumidity rh relh relhum hur",
    "ice humidity": "humiditywrtice relativehumidityice relativehumidityoverice rhi rhice reli",
    "mixed humidity": "relativehumiditymixedphase",
    "absolute humidity": "absolutehumidity vapourdensity vapordensity",
    "surface pressure": "surfacepressure surfaceairpressure psfc",
    "surface altitude": "surfacealtitude orog orography",
    "surface geopotential": "surfacegeopotential phis",
}
OF_THE_GROUND = ("surface pressure", "surface altitude", "surface geopotential")
_QUANTITIES = {name: quantity for quantity, names in _NAMES.items() for name in names.split()}
_RANKS = {name: rank for rank, name in enumerate(_QUANTITIES)}
# Short names that mean something only with such a unit.
_BY_UNIT = {
    "z": ("m2 s-2", "geopotential"),
    "level": ("hPa", "pressure"),
    "lev": ("hPa", "pressure"),
    **dict.fromkeys(("sp", "ps", "aps"), ("hPa", "surface pressure")),
    "r": ("%", "mixed humidity"),  # ECMWF's
    "humidity": ("%", "relative humidity"),
}
_COMMON_NAMES = {
    "H2O": "water watervapor watervapour",
    "O3": "ozone",
    "CO2": "carbondioxide",
    "CO": "carbonmonoxide",
    "CH4": "methane",
    "N2O": "nitrousoxide",
    "NO2": "nitrogendioxide",
    "SO2": "sulfurdioxide sulphurdioxide",
    "HNO3": "nitricacid",
    "NH3": "ammonia",
    "O2": "oxygen molecularoxygen",
    "N2": "nitrogen molecularnitrogen",
    "CH3Cl": "methylchloride",
    "CH3Br": "methylbromide",
    "CCl4": "carbontetrachloride",
    "H2CO": "formaldehyde",
    "NO": "nitrogenmonoxide",
}
_GASES = {name: gas for gas, names in _COMMON_NAMES.items() for name in names.split()}
_AMOUNT_WORDS = re.compile(
    r"x|n|vmr|mmr|mr|mole|mass|volume|fraction|mixing|ratio|of|in|air|dry|number|density|concentration|column|amount"
    r"|partial|pressure|wet"
)
_HUMIDITY_LIKE = re.compile(r"humid|dew.?p|frost.?p|vapou?r|wvmr|^rh(?![a-z])", re.IGNORECASE)


def quantity_of(column: Column) -> str | None:
    return _quantity(column.name, column.unit)


@functools.lru_cache(maxsize=4096)
def _quantity(name: str, unit: str | None) -> str | None:
    key = name_key(name)
    if quantity := _quantity_by_unit(key, unit):
        return quantity
    if key == "h" and unit and not convertible(unit, "km"):
        return None
    return _QUANTITIES.get(key)


def _quantity_by_unit(key: str, unit: str | None) -> str | None:
    if key not in _BY_UNIT or not unit:
        return None
    needed_unit, quantity = _BY_UNIT[key]
    return quantity if convertible(unit, needed_unit) else None


def rank(column: Column) -> tuple[bool, int, bool]:
    """Among columns of one quantity, the lowest is taken. A name that needs its unit comes last.

    Of two netCDF variables with one standard name, that with a plain name of its own is the main one.
    """
    key = name_key(column.name)
    by_name = len(_RANKS) if _quantity_by_unit(key, column.unit) else _RANKS[key]
    return not column.chosen, by_name, _quantity(split_unit(column.label)[0], column.unit) is None


def gas_of(column: Column) -> str | None:
    """The gas in a name such as "CO", "x_CO", "ozone mixing ratio" or "mole_fraction_of_methane_in_air"."""
    gas = _gas(column.name, column.unit)
    # An unlisted formula needs its letter case. It counts only if plainly meant: campaigns' files hold hundreds.
    if not gas and (column.chosen or ":" in column.name) and not quantity_of(column):
        return gas_named(column.name)
    return gas


@functools.lru_cache(maxsize=4096)
def _gas(whole_name: str, unit: str | None) -> str | None:
    if _quantity(whole_name, unit) or (whole_name in ("No", "no") and not unit):  # a row number, not NO
        return None
    name = "".join(word for word in words_in(whole_name) if not _AMOUNT_WORDS.fullmatch(word))
    return gas_named(name) or gas_named(name.replace("-", "").removesuffix("vmr"))


@functools.lru_cache(maxsize=4096)
def gas_named(name: str) -> str | None:
    if not name.strip("-") or len(name) > 40:
        return None
    try:
        return _GASES.get(name) or canonical_gas(name)
    except InputError:
        return None


def gases_mentioned(column: Column) -> set[str]:
    """In the name of a column that is no plain amount, such as "CO_retrieved" or "O3PartialPressure"."""
    words = words_in(re.sub(r"(?<=[a-zA-Z\d])(?=[A-Z][a-z]{2})", " ", column.name))
    gases = {gas_named(word) for word in words if len(word) > 1 and len(words) > 1}
    return {gas for gas in gases if gas}


def is_gas_like(column: Column) -> bool:
    is_formula = re.fullmatch(r"(?:[A-Z]l?\d?){2,}", column.name) and re.search(r"\d", column.name)
    is_fraction = re.search(r"mole.fraction|volume.mixing|[_ ]vmr\b", f"{column.name} {column.about}", re.IGNORECASE)
    return bool(is_in_parts(column) or is_formula or is_fraction or gases_mentioned(column))


def is_in_parts(column: Column) -> bool:
    return (column.unit or "").casefold().startswith("pp")


def is_humidity_like(column: Column) -> bool:
    return bool(_HUMIDITY_LIKE.search(f"{column.name} {column.about}")) or column.name == "r"
