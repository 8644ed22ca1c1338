"""A profile's columns, whatever the file format, and what each one stands for."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lblrt_base.errors import InputError, LblrtWarning, unknown_name
from lblrt_base.limits import LAYERS, PROFILE_COLUMNS
from lblrt_base.model import Array
from lblrt_base.tables import Table, name_key
from lblrt_base.units import convert, convertible, split_unit
from spectroscopy import canonical_gas

# Each quantity's names without case or punctuation. Where a file has two, the earlier is taken.
_NAMES = {
    "altitude": "altitude geometricaltitude geometricheight height alt z hgt h",
    "geopotential height": "geopotentialheight geopotentialaltitude hght gph gh zg",
    "geopotential": "geopotential",
    "pressure": "pressure airpressure meanpressure pres press pre p pressurelevel plev isobaricinhpa",
    "temperature": "temperature airtemperature meantemperature temp tem t ta",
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
    "absolute humidity": "absolutehumidity vapourdensity vapordensity",
}
_QUANTITIES = {name: quantity for quantity, names in _NAMES.items() for name in names.split()}
_RANKS = {name: rank for rank, name in enumerate(_QUANTITIES)}
# Short names that mean something only with such a unit.
_BY_UNIT = {
    "z": ("m2 s-2", "geopotential"),
    "level": ("hPa", "pressure"),
    "lev": ("hPa", "pressure"),
    "r": ("%", "relative humidity"),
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
    "O2": "oxygen",
    "N2": "nitrogen",
}
_GASES = {name: gas for gas, names in _COMMON_NAMES.items() for name in names.split()}
_AMOUNT_WORDS = re.compile(
    r"x|n|vmr|mmr|mr|mole|mass|volume|fraction|mixing|ratio|of|in|air|dry|number|density|concentration|column|amount"
    r"|partial|pressure"
)
_MISSING_MARKS = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)


@dataclass(frozen=True)
class Column:
    name: str
    unit: str | None
    read: Callable[[], Array]
    """The values as stored, with NaN where there are none."""

    @property
    def words(self) -> list[str]:
        return re.findall(r"[^\s_(),]+", self.name.casefold())


@dataclass(frozen=True)
class Profile:
    """What a format's reader finds, before any of it is interpreted."""

    source: str
    columns: Sequence[Column]
    where: Callable[[int], str]
    """Names the place of a level, for a message."""
    sounding: bool = False
    """Gaps and repeated levels are normal."""
    typed: bool = False
    """People choose the names, so an unknown gas is a slip and not one that we lack."""

    def __post_init__(self) -> None:
        PROFILE_COLUMNS.check(len(self.columns), self.source)

    @classmethod
    def from_table(cls, table: Table, names: Sequence[str] | None = None) -> "Profile":
        LAYERS.check(len(table), table.source)
        PROFILE_COLUMNS.check(table.width, table.source)
        if names is not None and len(names) != table.width:
            raise InputError(f"{table.source}: has {table.width} columns, and {len(names)} names are given")
        if not (names := names or table.names):
            raise InputError(
                f"{table.source}: has no header row that names each column; add one, or give the names as "
                'columns=["altitude [km]", "pressure [hPa]", ...]'
            )
        columns = [
            Column(*split_unit(name), partial(table.numbers, index, missing=True)) for index, name in enumerate(names)
        ]
        keys = {name_key(column.name) for column in columns}
        sounding = {"geopotentialheight", "dewpointtemperature"} <= keys or {"pres", "hght", "temp"} <= keys
        return cls(table.source, columns, table.where, sounding=sounding, typed=True)

    def relabelled(self, names: Mapping[str, str], units: Mapping[str, str]) -> "Profile":
        """With the user's names and units. The units' key "gases" serves every gas that has none."""
        columns = list(self.columns)
        for old, new in names.items():
            name, unit = split_unit(new)
            index = self._position(old, columns)
            columns[index] = replace(columns[index], name=name, unit=unit or columns[index].unit)
        for old, unit in units.items():
            if old != "gases":
                index = self._position(old, columns)
                columns[index] = replace(columns[index], unit=unit)
        if "gases" in units:
            columns = [replace(c, unit=units["gases"]) if not c.unit and gas_of(c) else c for c in columns]
        return replace(self, columns=columns)

    def _position(self, name: str, columns: list[Column]) -> int:
        for index, column in enumerate(columns):
            spellings = column.name, f"{column.name}{column.unit}", quantity_of(column) or ""
            if name_key(name) in map(name_key, spellings):
                return index
        raise InputError(f"{self.source}: {unknown_name('column', name, [column.name for column in columns])}")

    def find(self, quantity: str) -> Column | None:
        candidates = [column for column in self.columns if quantity_of(column) == quantity]
        if not candidates:
            return None
        best_rank = min(map(_rank, candidates))
        best = [column for column in candidates if _rank(column) == best_rank]
        if len(best) > 1:
            raise InputError(f"{self.source}: has {len(best)} columns of {quantity}; keep one")
        return best[0]

    def require(self, quantity: str, unit: str) -> Column:
        if column := self.find(quantity):
            return column
        raise InputError(
            f"{self.source}: has no {quantity} among {', '.join(repr(column.name) for column in self.columns[:40])}; "
            f'call a column "{quantity} [{unit}]", in the file or with the option columns'
        )

    def values(self, column: Column, unit: str) -> Array:
        """In this unit, which is assumed where the file names none. The usual marks for "missing" become NaN."""
        values = np.array(column.read(), dtype=float)
        values[np.isin(values, _MISSING_MARKS) | (abs(values) > 1e35)] = np.nan
        return convert(values, column.unit or unit, unit, f"{self.source}, {column.name}")

    def unknown(self) -> list[Column]:
        return [column for column in self.columns if column.name and not (quantity_of(column) or gas_of(column))]

    def gases(self, wanted: Iterable[str] | None = None) -> dict[str, Column]:
        """The gases' columns. One that looks like a gas is never passed over in silence, unless some are chosen."""
        chosen = None if wanted is None else set(wanted)
        found: dict[str, Column] = {}
        if chosen is None:
            for column in self.unknown():
                self._report_if_gas_like(column)
        for column in self.columns:
            gas = gas_of(column)
            if gas is None or (chosen is not None and gas not in chosen):
                continue
            if found.setdefault(gas, column) is not column:
                raise InputError(f"{self.source}: {found[gas].name!r} and {column.name!r} both give {gas}; keep one")
        return found

    def _report_if_gas_like(self, column: Column) -> None:
        in_parts = (column.unit or "").casefold().startswith("pp")
        formula = bool(re.fullmatch(r"(?:[A-Z]l?\d?){2,}", column.name) and re.search(r"\d", column.name))
        slip = _gas_named(column.name.replace("0", "O")) if "0" in column.name else None
        if self.typed and len(column.words) == 1 and (in_parts or slip):
            try:
                canonical_gas(column.name)
            except InputError as error:
                raise InputError(f"{self.source}: {error} (to leave it out, list the gases that you want)") from None
        mentions_gas = len(column.words) > 1 and any(len(word) > 1 and _gas_named(word) for word in column.words)
        if in_parts or formula or mentions_gas:
            message = f"{self.source}: {column.name!r} is not a gas that lblrt knows, and is left out"
            warnings.warn(message, LblrtWarning, stacklevel=2)


def quantity_of(column: Column) -> str | None:
    key = name_key(column.name)
    if quantity := _quantity_by_unit(key, column.unit):
        return quantity
    if key == "h" and column.unit and not convertible(column.unit, "km"):
        return None
    return _QUANTITIES.get(key)


def _quantity_by_unit(key: str, unit: str | None) -> str | None:
    if key not in _BY_UNIT or not unit:
        return None
    needed_unit, quantity = _BY_UNIT[key]
    return quantity if convertible(unit, needed_unit) else None


def _rank(column: Column) -> int:
    """Among columns of one quantity, the lowest is taken. A name that needs its unit comes last."""
    key = name_key(column.name)
    return len(_RANKS) if _quantity_by_unit(key, column.unit) else _RANKS[key]


def gas_of(column: Column) -> str | None:
    """The gas in a name such as "CO", "x_CO", "ozone mixing ratio" or "mole_fraction_of_methane_in_air"."""
    if quantity_of(column) or (column.name in ("No", "no") and not column.unit):  # a row number, not NO
        return None
    name = "".join(word for word in column.words if not _AMOUNT_WORDS.fullmatch(word))
    return _gas_named(name) or _gas_named(name.replace("-", "").removesuffix("vmr"))


def _gas_named(name: str) -> str | None:
    if not name.strip("-") or len(name) > 20:
        return None
    try:
        return _GASES.get(name) or canonical_gas(name)
    except InputError:
        return None
