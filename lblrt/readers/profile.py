"""What a format's reader finds in a file, before any of it is interpreted."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lblrt.readers.quantities import (
    Column,
    gas_named,
    gas_of,
    gases_mentioned,
    is_gas_like,
    is_humidity_like,
    is_in_parts,
    quantity_of,
    rank,
)
from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning, unknown_name
from lblrt_base.limits import PROFILE_COLUMNS
from lblrt_base.model import Array
from lblrt_base.tables import Table, name_key
from lblrt_base.units import convert, split_unit
from spectroscopy import canonical_gas

_MISSING_MARKS = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)
_MOST_NAMED = 8


@dataclass(frozen=True)
class Profile:
    source: str
    columns: Sequence[Column]
    where: Callable[[int], str]
    """Names the place of a level, for a message."""
    sounding: bool = False
    """Gaps and repeated levels are normal."""
    typed: bool = False
    """People choose the names, so an unknown gas is a slip and not one that we lack."""
    main_gas: str | None = None
    """That which the file is for. Where another ends, it goes on."""
    notes: tuple[str, ...] = ()
    """What the reader did or found, for the result's source."""

    def __post_init__(self) -> None:
        PROFILE_COLUMNS.check(len(self.columns), self.source)

    @classmethod
    def from_table(cls, table: Table, names: Sequence[str] | None = None) -> "Profile":
        PROFILE_COLUMNS.check(table.width, table.source)
        if names is not None and len(names) != table.width:
            raise InputError(f"{table.source}: has {table.width} columns, and {len(names)} names are given")
        if not (names := names or table.names):
            raise InputError(
                f"{table.source}: has no header row that names each column; add one, or give the names as "
                'columns=["altitude [km]", "pressure [hPa]", ...]'
            )
        columns = [
            Column(*split_unit(name), partial(table.numbers, index, missing=True), heading=name)
            for index, name in enumerate(names)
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
            columns[index] = replace(columns[index], name=name, unit=unit or columns[index].unit, about="", chosen=True)
        for old, unit in units.items():
            if old != "gases":
                index = self._position(old, columns)
                columns[index] = replace(columns[index], unit=unit)
        if "gases" in units:
            columns = [replace(c, unit=units["gases"]) if not c.unit and gas_of(c) else c for c in columns]
        return replace(self, columns=columns)

    def _position(self, name: str, columns: list[Column]) -> int:
        if name in (labels := [column.label for column in columns]):
            return labels.index(name)
        for index, column in enumerate(columns):
            spellings = column.label, column.name, f"{column.name}{column.unit}", quantity_of(column) or ""
            if name_key(name) in map(name_key, spellings):
                return index
        raise InputError(f"{self.source}: {unknown_name('column', name, labels)}")

    def find(self, quantity: str) -> Column | None:
        candidates = [column for column in self.columns if quantity_of(column) == quantity]
        if not candidates:
            return None
        best_rank = min(map(rank, candidates))
        best = [column for column in candidates if rank(column) == best_rank]
        return self._only(best, quantity)

    def _only(self, columns: Sequence[Column], what: str) -> Column:
        """In netCDF, variants of a variable add to its name, as "temp_raw" does."""
        labels = [column.label for column in columns]
        plainest = min(columns, key=lambda column: len(column.label))
        variants = 0 if self.typed else sum(label.startswith(f"{plainest.label}_") for label in labels)
        if variants == len(columns) - 1:
            return plainest
        remedy = f'choose one with the option columns, as in {{"{labels[0]}": "{what}"}}'
        if len(set(labels)) < len(labels):
            remedy = "rename or delete one"
        raise InputError(f"{self.source}: {' and '.join(map(repr, labels[:_MOST_NAMED]))} each give {what}; {remedy}")

    def require(self, quantity: str, unit: str) -> Column:
        if column := self.find(quantity):
            return column
        raise InputError(
            f"{self.source}: has no {quantity} among {', '.join(repr(column.label) for column in self.columns[:40])}; "
            f'call a column "{quantity} [{unit}]", in the file or with the option columns'
        )

    def values(self, column: Column, unit: str) -> Array:
        """In this unit, which is assumed where the file names none. The usual marks for "missing" become NaN."""
        values = np.array(column.read(), dtype=float)
        values[np.isin(values, _MISSING_MARKS) | (abs(values) > 1e35)] = np.nan
        return convert(values, column.unit or unit, unit, f"{self.source}, {column.label}")

    def unknown(self) -> list[Column]:
        return [column for column in self.columns if column.name and not (quantity_of(column) or gas_of(column))]

    def gases(self, wanted: Iterable[str] | None = None) -> dict[str, Column]:
        """The columns of these gases, or of all."""
        chosen = None if wanted is None else set(wanted)
        candidates: dict[str, list[Column]] = {}
        for column in self.columns:
            if (gas := gas_of(column)) and (chosen is None or gas in chosen):
                candidates.setdefault(gas, []).append(column)
        return {
            gas: self._only([column for column in columns if column.chosen] or columns, gas)
            for gas, columns in candidates.items()
        }

    def report_unread_gases(self, wanted: Iterable[str] | None) -> None:
        """A column that looks like a gas is never passed over in silence, unless other gases are chosen."""
        read = set(map(gas_of, self.columns))
        if wanted is not None:
            unread = [column for column in self.unknown() if gases_mentioned(column) & (set(wanted) - read)]
        else:
            unread = [column for column in self.unknown() if is_gas_like(column) and not is_humidity_like(column)]
            for column in self.unknown():
                self._refuse_slip(column)
        if unread:
            names = ", ".join(repr(column.label) for column in unread[:_MOST_NAMED])
            more = f" and {len(unread) - _MOST_NAMED} more" if len(unread) > _MOST_NAMED else ""
            problem = (
                "is not a gas that lblrt knows, and is"
                if len(unread) == 1
                else "are not gases that lblrt knows, and are"
            )
            warn(f"{self.source}: {names}{more} {problem} left out; the option columns can rename them", LblrtWarning)

    def _refuse_slip(self, column: Column) -> None:
        has_zero_for_o = "0" in column.name and gas_named(column.name.replace("0", "O"))
        if self.typed and len(column.words) == 1 and (is_in_parts(column) or has_zero_for_o):
            try:
                canonical_gas(column.name)
            except InputError as error:
                raise InputError(f"{self.source}: {error} (to leave it out, list the gases that you want)") from None


@dataclass(frozen=True)
class ProfileSet:
    """The profiles of one file: one, or many."""

    source: str
    count: int
    profile: Callable[[int], Profile]
    """By its number, from 0."""
    labels: Sequence[Column] = ()
    """With a value for each profile, which may be text or a time: its name, its place, its surface."""
    order: str = ""
    """How they are counted, in words."""

    @classmethod
    def of(cls, profile: Profile) -> "ProfileSet":
        return cls(profile.source, 1, lambda _: profile)

    def one(self, number: int | None) -> Profile:
        if number is None and self.count > 1:
            raise InputError(
                f"{self.source}: holds {self.count:,} profiles ({self.order}); choose one profile with the option "
                "profile, which counts from 0, or give them all to read_atmospheres or to a batch"
            )
        if not 0 <= (number or 0) < self.count:
            raise InputError(f"{self.source}: has no profile {number}; choose from 0 to {self.count - 1}")
        return self.profile(number or 0)
