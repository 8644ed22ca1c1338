"""What a format's reader finds in a file, before any of it is interpreted."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lblrt.readers.quantities import (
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
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.limits import PROFILE_COLUMNS
from lblrt_base.model import Array
from lblrt_base.overrides import Overrides
from lblrt_base.sheets import Column, Sheet, name_key, without_missing_marks, words_in
from lblrt_base.tables import Table
from lblrt_base.units import convertible
from spectroscopy import canonical_gas

_MOST_NAMED = 8
_NO_OVERRIDES = Overrides()
_KINDS_OF_AMOUNT = {"dry", "wet", "mass", "mmr", "mole", "volume", "vmr"}


@dataclass(frozen=True)
class Profile(Sheet):
    """A sheet whose rows are levels or layers."""

    sounding: bool = False
    """Gaps and repeated levels are normal."""
    typed: bool = False
    """People choose the names, so an unknown gas is a slip and not one that we lack."""
    has_variants: bool = False
    """A quantity may come several times, with additions to its name."""
    main_gas: str | None = None
    """That which the file is for. Where another ends, it goes on."""
    stride: int = 1
    """Every so many levels are the file's own, and those between were added."""
    notes: tuple[str, ...] = ()
    """What the reader did or found, for the result's source."""

    def __post_init__(self) -> None:
        PROFILE_COLUMNS.check(len(self.columns), self.source)

    @classmethod
    def from_table(cls, table: Table, overrides: Overrides = _NO_OVERRIDES) -> "Profile":
        PROFILE_COLUMNS.check(table.width, table.source)
        profile = cls(table.source, table.sheet.columns, table.where, typed=True)
        if not (table.names or overrides.columns):
            names = ["altitude [km]", "pressure [hPa]", "temperature [K]", *[""] * table.width]
            example = replace(overrides, columns=names[: table.width])
            raise InputError(
                f"{table.source}: has no header row that names each column; add one, or give the names in their "
                f"order, as with {example.as_typed()}"
            )
        profile = profile.with_overrides(overrides)
        keys = {name_key(column.name) for column in profile.columns}
        is_wyomings = {"geopotentialheight", "dewpointtemperature"} <= keys or {"pres", "hght", "temp"} <= keys
        return replace(profile, sounding=is_wyomings)

    def with_overrides(self, overrides: Overrides) -> "Profile":
        """With the user's names and units. The units' key "gases" serves every gas that has none."""
        if not overrides.keywords():
            return replace(self, overrides=overrides)
        units = dict(overrides.units or {})
        of_gases = units.pop("gases", None)
        named = self.relabelled(replace(overrides, units=units), lambda column: [quantity_of(column), gas_of(column)])
        # What the file says of an amount still holds, unless the new name says otherwise.
        columns = [
            replace(column, about="") if column.chosen and _KINDS_OF_AMOUNT & set(words_in(column.name)) else column
            for column in named.columns
        ]
        named = replace(named, columns=columns, overrides=overrides)
        return named.with_units({one: of_gases for one in columns if of_gases and not one.unit and gas_of(one)})

    def with_units(self, units: Mapping[Column, str]) -> "Profile":
        return replace(self, columns=[replace(one, unit=units[one]) if one in units else one for one in self.columns])

    def ranked(self, quantity: str) -> list[Column]:
        """The columns of a quantity, the best first."""
        return sorted((column for column in self.columns if quantity_of(column) == quantity), key=rank)

    def find(self, quantity: str) -> Column | None:
        candidates = self.ranked(quantity)
        best = [column for column in candidates if rank(column) == rank(candidates[0])]
        return self.only(best, quantity) if best else None

    def only(self, candidates: Sequence[Column], what: str) -> Column:
        """In netCDF, variants of a variable add to its name, as "temp_raw" does, and the plain one is taken."""
        plainest = min(candidates, key=lambda column: len(column.label)).label
        if self.has_variants:
            candidates = [one for one in candidates if one.chosen or not one.label.startswith(f"{plainest}_")]
        return super().only(candidates, what)

    def require(self, quantity: str, unit: str) -> Column:
        if column := self.find(quantity):
            return column
        raise self.lacking(quantity, unit, self.unknown())

    def values(self, column: Column, unit: str) -> Array:
        """In this unit, which is assumed where the file names none. The usual marks for "missing" become NaN."""
        return super().values(replace(column, read=lambda: without_missing_marks(column.read())), unit)

    def constant(self, quantity: str, unit: str) -> float | None:
        """The one value of a quantity that is the same on every level, if the file has it with a unit."""
        columns = [one for one in self.ranked(quantity) if convertible(one.unit or "", unit)]
        values = self.values(columns[0], unit) if columns else np.array([np.nan])
        return float(values[0]) if (values == values[0]).all() else None

    def unknown(self) -> list[Column]:
        return [column for column in self.columns if column.name and not (quantity_of(column) or gas_of(column))]

    def gases(self, wanted: Iterable[str] | None = None) -> dict[str, Column]:
        """The columns of these gases, or of all."""
        chosen = None if wanted is None else set(wanted)
        candidates: dict[str, list[Column]] = {}
        for column in self.columns:
            if (gas := gas_of(column)) and (chosen is None or gas in chosen):
                candidates.setdefault(gas, []).append(column)
        return {gas: self.only(columns, gas) for gas, columns in candidates.items()}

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
    overrides: Overrides = field(default_factory=Overrides)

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
