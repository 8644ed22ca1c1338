"""The columns of a user's file, in whatever format: how they get their names, and their values our units.

Every reader takes one route. A format finds the table and makes a `Sheet` of it. The user's `Overrides` rename its
columns, the reader's vocabulary says what each stands for, and `Sheet.values` converts them. A refusal on the way shows
the override that answers it.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from lblrt_base.cells import to_times
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.model import Array
from lblrt_base.overrides import Overrides
from lblrt_base.units import convert, convertible, is_same_unit, parse_unit, split_unit

_MOST_LISTED = 40
_MISSING_MARKS = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)


def name_key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    unit: str | None
    read: Callable[[], Array]
    """The values as stored, with NaN where there are none."""
    heading: str = ""
    """What the file calls it, where that is more than the name."""
    about: str = ""
    """What else the file says of its values, in words such as "mass" or "dry"."""
    chosen: bool = False
    """The user has named it, so it stands over any other of its kind."""
    calendar: str = ""
    """Of times that are numbers."""
    texts: Callable[[], list[str]] = list
    """The cells as they are written, in a text table."""

    @property
    def label(self) -> str:
        """For messages and options."""
        return self.heading or self.name

    @property
    def words(self) -> list[str]:
        return words_in(f"{self.name} {self.about}")


def words_in(text: str) -> list[str]:
    return re.findall(r"[^\s_(),]+", text.casefold())


def without_missing_marks(values: Array) -> Array:
    """With NaN for the numbers that usually mark a missing value, whether or not a file declares them."""
    return np.where(np.isin(values, _MISSING_MARKS) | (abs(values) > 1e35), np.nan, values)


def _whole_key(column: Column) -> str:
    """Of its name with its unit."""
    has_heading = column.heading and not (column.chosen or column.heading.startswith("column "))
    return name_key(column.heading if has_heading else f"{column.name}{column.unit or ''}")


def listed(columns: Sequence[Column], between: str = ", ") -> str:
    return between.join(repr(column.label) for column in columns[:_MOST_LISTED])


@dataclass(frozen=True)
class Sheet:
    source: str
    columns: Sequence[Column]
    where: Callable[[int], str]
    """Names the place of a row, for a message."""
    overrides: Overrides = field(default_factory=Overrides)
    """Those that the columns have had."""

    def relabelled(
        self, overrides: Overrides, meanings: Callable[[Column], Iterable[str | None]] = lambda _: ()
    ) -> Self:
        """With the user's names and units. ``meanings`` gives our names of a column, which serve as its keys too."""
        columns = list(self.columns)
        if isinstance(overrides.columns, Sequence) and len(overrides.columns) != len(columns):
            raise InputError(f"{self.source}: has {len(columns)} columns, and {len(overrides.columns)} names are given")
        for key, text in overrides.names.items():
            name, unit = split_unit(text)
            index = self._position(key, self.columns, meanings)
            stated = columns[index].unit
            # "surface_pressure_hpa" may be meant as our name alone, or may correct the file's unit.
            if (
                unit
                and stated
                and text[-1] not in "])"
                and convertible(unit, stated)
                and not is_same_unit(unit, stated)
            ):
                remedy = overrides.adding({key: f"{name} [{stated}]"}).as_typed()
                raise InputError(
                    f"{self.source}: {key!r} is in {stated}, not in {unit}; if the file is right, give {remedy}"
                )
            columns[index] = replace(columns[index], name=name, unit=unit or stated, chosen=True)
        for key, unit in (overrides.units or {}).items():
            index = self._position(key, columns, meanings)
            columns[index] = replace(columns[index], unit=unit)
        return replace(self, columns=columns, overrides=overrides)

    def column(self, key: str) -> Column:
        """The one that a user means by this name."""
        return self.columns[self._position(key, self.columns, lambda _: ())]

    def _position(self, key: str, columns: Sequence[Column], meanings: Callable[[Column], Iterable[str | None]]) -> int:
        def is_called_so(column: Column) -> bool:
            spellings = column.label, column.name, f"{column.name}{column.unit}", *filter(None, meanings(column))
            return name_key(key) in map(name_key, spellings)

        found = [column for column in columns if column.chosen and is_called_so(column)]
        found += [column for column in columns if column.label == key]
        if not found and (number := re.fullmatch(r"column ([1-9]\d{0,5})", key)):
            found = list(columns[int(number[1]) - 1 :])
        found = found or list(filter(is_called_so, columns))
        if not found:
            raise InputError(f"{self.source}: {unknown_name('column', key, [column.label for column in columns])}")
        return columns.index(found[0])

    @cached_property
    def _by_key(self) -> dict[str, list[Column]]:
        found: dict[str, list[Column]] = {}
        for column in self.columns:
            for key in {name_key(column.name), _whole_key(column)} - {""}:
                found.setdefault(key, []).append(column)
        return found

    def matches(self, alias: str, unit: str | None = None) -> list[Column]:
        """The columns that match most closely, whatever the case and punctuation, with or without their units.

        With a ``unit``, "pressure_hpa" also finds "pressure_Pa", since that can be converted.
        """
        found = self._by_key.get(name_key(alias), [])
        if unit and not found:
            found = self._by_key.get(name_key(split_unit(alias)[0]), [])
            found = [column for column in found if convertible(column.unit or "", unit)]
        closer: list[Callable[[Column], bool]] = [
            lambda column: column.chosen,
            lambda column: column.label == alias,
            lambda column: _whole_key(column) == name_key(alias),
        ]
        for is_closer in closer:
            found = list(filter(is_closer, found)) or found
        return found

    def named(self, aliases: Sequence[str], unit: str | None = None) -> Column | None:
        """The column of the first alias that `matches` any; but one that the user has named comes first."""
        found = [(alias, columns) for alias in aliases if (columns := self.matches(alias, unit))]
        alias, columns = min(found, key=lambda pair: not pair[1][0].chosen, default=("", []))
        return self.only(columns, alias) if columns else None

    def remedy(self, *, names: Mapping[Column, str] | None = None, units: Mapping[Column, str] | None = None) -> str:
        """The options that give columns these names and units, with those that the user has given already."""
        by_label = ({column.label: text for column, text in (given or {}).items()} for given in (names, units))
        return self.overrides.adding(*by_label).as_typed()

    def only(self, candidates: Sequence[Column], what: str) -> Column:
        """The one of these columns that gives something. Among several, the user has to choose."""
        candidates = [column for column in candidates if column.chosen] or candidates
        if len(candidates) == 1:
            return candidates[0]
        first, *others = candidates
        remedy = self.remedy(names=dict.fromkeys(others, "") if first.chosen else {first: what})
        raise InputError(
            f"{self.source}: {listed(candidates, ' and ')} each give {what}; to use the first, give {remedy}"
        )

    def lacking(self, what: str, unit: str | None, candidates: Sequence[Column]) -> InputError:
        """The refusal of a file without something."""
        problem = f"has no {what} among {listed(self.columns)}"
        return InputError(f"{self.source}: {problem}; {self.how_to_name(what, unit, candidates)}")

    def how_to_name(self, what: str, unit: str | None, candidates: Sequence[Column]) -> str:
        """The remedy for a column that is not found. The example is the first of the candidates whose unit suits."""
        suited = [column for column in candidates if unit and convertible(column.unit or "", unit)]
        suited += [column for column in candidates if not (unit and column.unit)]
        if not suited:
            return f"add it, or {self.overrides.naming}"
        name = split_unit(what)[0] if unit and suited[0].unit else what  # "altitude_km" would contradict metres
        return f"if it is {suited[0].label!r}, give {self.remedy(names={suited[0]: name})}"

    def values(self, column: Column, unit: str) -> Array:
        """In this unit, which is assumed where the file names none."""
        if column.unit and not convertible(column.unit, unit):
            raise self.wrong_unit(column, unit)
        return convert(np.array(column.read(), dtype=float), column.unit or unit, unit, self.source)

    def times(self, column: Column) -> Array:
        """UTC as datetime64[ns]."""
        return to_times(column.texts(), lambda row: f"{self.where(row)}, column {column.label!r}")

    def wrong_unit(self, column: Column, unit: str) -> InputError:
        problem = f"cannot be converted to {unit}" if parse_unit(column.unit or "") else "is not known"
        unit = next((word for word in (column.unit or "").split() if convertible(word, unit)), unit)  # of "m AGL"
        return InputError(
            f"{self.source}, column {column.label!r}: the unit {column.unit!r} {problem}; "
            f"if the values are in {unit}, give {self.remedy(units={column: unit})}"
        )

    def refuse(self, wrong: Array, problem: str) -> None:
        """Raises for the first row that is wrong, if there is one."""
        if wrong.any():
            raise InputError(f"{self.where(int(wrong.argmax()))}: {problem}")
