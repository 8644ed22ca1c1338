"""Quantities along the spectrum: which column is the axis, in what unit, and which holds the values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.meanings import AXES, is_an_axis, meaning_of
from lblrt_base.model import Array
from lblrt_base.overrides import Overrides
from lblrt_base.sheets import Column, Sheet, name_key, without_missing_marks
from lblrt_base.tables import Table, parse_table, table_of
from lblrt_base.text import read_text
from lblrt_base.units import (
    SPECTRAL_UNITS,
    convert_density,
    convertible,
    is_same_density,
    is_spectral,
    to_wavenumber,
    usual_unit,
)

_IN_PER_CENT = {"%t": "transmittance", "%r": "reflectance"}
_ARBITRARY_UNITS = ("au", "arbunits", "relative", "normalized", "normalised", "a", "abs", "od")
_UNIT_IN_COMMENT = re.compile(
    r"(?P<of_a_point>cent\w+ |peak |mean |effective |nominal )?(?:wave ?lengths?|lambda|wave ?numbers?|\bunits?)\b"
    r"[^\d\n]{0,25}?(?<![a-z])(?P<unit>nm|[uµμ]m|(?:nano|micro)met(?:er|re)s?|microns?|angstroms?|cm\^?-1|1/cm)(?![a-z])"
    r"(?P<value>[\])]? *[:=] *\d)?",
    re.IGNORECASE,
)
_AIR_IN_COMMENT = re.compile(
    r"\bair wavelength|wavelengths?\b[^.\n]{0,25}(?:\bin (?:standard )?|\()air\b", re.IGNORECASE
)
_SHORTEST_IN_AIR_NM = 200
# ECOSTRESS and NWP SAF state how many rows follow.
_COUNT = re.compile(r"Number of (?:X Values|data points)\W*?(\d{1,9})\b", re.IGNORECASE)
_LIBRARY_AXIS = re.compile(r"^\W?([XY]) Units: ?(\w[^(\n]*?) ?\((.*)\)", re.MULTILINE | re.IGNORECASE)
_STEP = 1e-9  # of a curve's range, between rows at one place


def read_curve_table(path: PathLike) -> Table:
    """Any table; or a spectrum of the ECOSTRESS (ASTER) library, whose header names its columns."""
    text = read_text(path)
    named = {match[1].upper(): f"{match[2]} [{match[3]}]" for match in _LIBRARY_AXIS.finditer(text[:20_000])}
    if len(named) == 2 and (first := re.search(r"^[ \t]*\d*\.\d+[ \t]+-?[\d.]+\S*[ \t]*$", text, re.MULTILINE)):
        lines = text.split("\n")
        table = table_of(lines, text.count("\n", 0, first.start()), [named["X"], named["Y"]], " ", str(path))
    else:
        table = parse_table(text, str(path))
    if (count := _COUNT.search("\n".join(table.preamble))) and int(count[1]) != len(table):
        problem = f"has {len(table):,} rows where its header promises {int(count[1]):,}"
        warn(f"{path}: {problem}; check that it is whole", LblrtWarning)
    return table


def read_curve(path: PathLike, wanted: Sequence[str], overrides: Overrides) -> "Curve":
    return curve_in(read_curve_table(path), wanted, overrides)


def curve_in(table: Table, wanted: Sequence[str], overrides: Overrides) -> "Curve":
    """``wanted`` are the quantities that would serve as its values, the best first."""
    if not (table.has_header or _is_a_header(table.sheet, overrides)):
        table = table.without_names()
    columns = list(map(_as_spectrometers_mean, table.sheet.columns))
    while len(columns) > 2 and not columns[-1].name and not any(columns[-1].texts()):
        del columns[-1]  # after a comma at the end of each row

    def meanings(column: Column) -> Sequence[str | None]:
        if (meaning := meaning_of(column.name)) not in (None, "value"):
            return [meaning]
        return AXES if column.label == columns[0].label else wanted

    sheet = replace(table.sheet, columns=columns).relabelled(overrides, meanings)
    return Curve(sheet, wanted, "\n".join(line[:500] for line in table.preamble[:1000]), table.has_header)


def _is_a_header(comment: Sheet, overrides: Overrides) -> bool:
    """Whether a comment that has a word for each column names them, or is a title."""
    first, *others = (meaning_of(column.name) for column in comment.columns)
    keys = {*overrides.names, *(overrides.units or ()), overrides.column}
    is_used = any(column.label in keys for column in comment.columns)
    has_axis = any(is_an_axis(column.name, column.unit) for column in comment.columns)
    return is_used or has_axis or (first is None and bool({*others} - {None, "value"}))


def _as_spectrometers_mean(column: Column) -> Column:
    """Their exports head a column with its unit alone: "cm-1", "nm", "%T", "%R" or "Abs"."""
    if usual_unit(column.label) and is_spectral(column.label) and column.label.casefold() not in ("m", "km"):
        name = next(name for name, unit in zip(AXES, SPECTRAL_UNITS, strict=False) if convertible(column.label, unit))
        return replace(column, name=name, unit=column.label)
    letters = (f"%{column.name}" if column.unit == "%" else column.unit or "").casefold()
    if letters in _IN_PER_CENT:
        return replace(column, name=_IN_PER_CENT[letters], unit="%")
    if name_key(column.unit or "") in ("a", "abs", "od") and not meaning_of(column.name):
        return replace(column, name="absorbance", unit=None)
    if in_air := re.fullmatch(r"(.*?)[ ,;]*\b(?:in )?air\b[ ,;]*(.*)", column.unit or ""):
        return replace(column, name=f"air {column.name}", unit=in_air[1] or in_air[2] or None)
    return column


@dataclass(frozen=True)
class Curve:
    sheet: Sheet
    wanted: Sequence[str]
    comments: str = ""
    has_header: bool = True
    """False if it has no names, or has them from a comment."""

    @cached_property
    def axis(self) -> Column:
        columns = self.sheet.columns
        for among in ([column for column in columns if column.chosen], columns):
            for meaning in AXES:
                if found := [column for column in among if meaning_of(column.name) == meaning]:
                    return self.sheet.only([one for one in found if not _is_in_air(one)] or found, meaning)
        if is_an_axis(columns[0].name, columns[0].unit) or not self.has_header or self.sheet.overrides.unit:
            return columns[0]
        raise self.sheet.lacking("wavenumber", "cm-1", [column for column in columns if not meaning_of(column.name)])

    @property
    def stated_unit(self) -> str | None:
        """That of the axis, by the user or else by the header."""
        given = self.sheet.overrides
        return self.axis.unit if self.axis.label in (given.units or {}) else given.unit or self.axis.unit

    @cached_property
    def axis_unit(self) -> str | None:
        return self.stated_unit or self._unit_in_comments()

    def _unit_in_comments(self) -> str | None:
        """If they agree on one, and it suits the column's name."""
        matches = _UNIT_IN_COMMENT.finditer(self.comments)
        units = {match["unit"].casefold() for match in matches if not (match["of_a_point"] or match["value"])}
        if (meaning := meaning_of(self.axis.name)) in ("wavenumber", "wavelength"):
            units = {unit for unit in units if convertible(unit, "um") == (meaning == "wavelength")}
        meanings = {round(float(to_wavenumber(np.array(2.0), unit, "")), 6) for unit in units}
        return units.pop() if len(meanings) == 1 else None

    @property
    def is_by_wavelength(self) -> bool:
        return convertible(self.axis_unit or "", "um")

    def wavenumber(self, assumed: str | None = None) -> Array:
        """In cm⁻¹ and in the order of the rows. A unit may be ``assumed`` where any other would be refused later."""
        sheet, values, meaning = self.sheet, self.numbers(self.axis), meaning_of(self.axis.name)
        unit = self.axis_unit or ("cm-1" if meaning == "wavenumber" else assumed)
        likely = "nm" if values.max() > 100 else "um"
        if not self.axis_unit and meaning == "wavelength" and not convertible(unit or "", "um"):
            remedy = sheet.remedy(units={self.axis: likely})
            raise InputError(f"{sheet.source}: the wavelength has no unit; if it is in {likely}, give {remedy}")
        if unit is None:
            problem = f"its axis has no unit, and is read as {values.min():g} to {values.max():g} cm-1"
            remedy = f"name its unit, as with {sheet.remedy(units={self.axis: likely})}"
            warn(f"{sheet.source}: {problem}; {remedy}", LblrtWarning)
            return values
        if not is_spectral(unit):
            raise sheet.wrong_unit(replace(self.axis, unit=unit), likely if meaning == "wavelength" else "cm-1")
        if not convertible(unit, "um"):
            return to_wavenumber(values, unit, sheet.source)
        sheet.refuse(values < 1e-30, "a wavelength must be above zero")
        wavenumber = to_wavenumber(values, unit, sheet.source)
        if not self._is_in_air():
            return wavenumber
        sheet.refuse(wavenumber > 1e7 / _SHORTEST_IN_AIR_NM, f"air is opaque below {_SHORTEST_IN_AIR_NM} nm")
        return wavenumber / _index_of_air(wavenumber / _index_of_air(wavenumber))

    def _is_in_air(self) -> bool:
        if self.axis.chosen or "vac" in f"{self.axis.name} {self.comments}".casefold():
            return _is_in_air(self.axis)
        return _is_in_air(self.axis) or bool(_AIR_IN_COMMENT.search(self.comments))

    def column(self, *, any_name: bool = False, has_noise: bool = False) -> Column:
        """The column of the values.

        With ``any_name``, the one column that is no axis serves, whatever it is called. With ``has_noise``, a third
        column without a name is no surprise.
        """
        sheet = self.sheet
        others = [one for one in sheet.columns if one is not self.axis and meaning_of(one.name) not in AXES]
        if (given := sheet.overrides.column) is not None:
            return sheet.column(
                given if isinstance(given, str) else f"column {given + 1 + (given < 0) * len(sheet.columns)}"
            )
        for among in ([column for column in others if column.chosen], others):
            for name in self.wanted:
                found = [column for column in among if name_key(column.name) == name_key(name)]
                if found := found or [column for column in among if meaning_of(column.name) == name]:
                    return sheet.only(found, name)
        if others and not any(column.name for column in others):
            if len(others) > 1 + has_noise:
                remedy = f"name it, or another, with {sheet.remedy(names={others[0]: self.wanted[0]})}"
                problem = f"has {len(sheet.columns)} columns without names, and {others[0].label} is taken"
                warn(f"{sheet.source}: {problem}; {remedy}", LblrtWarning)
            return others[0]
        named = [column for column in others if column.name]
        if len(named) == 1 and (any_name or not (self.has_header or meaning_of(named[0].name))):
            return named[0]
        raise sheet.lacking(self.wanted[0], None, [column for column in named if not meaning_of(column.name)])

    def numbers(self, column: Column, *, missing: bool = False) -> Array:
        """As they are stored. A gap is refused, or with ``missing`` is NaN."""
        values = without_missing_marks(column.read())
        if not missing:
            self.sheet.refuse(np.isnan(values), f"{column.label!r} is missing; fill it in, or delete the row")
        return values

    def fractions(self, column: Column, *, missing: bool = False) -> Array:
        """The values of a quantity without dimensions."""
        values = self.numbers(column, missing=missing)
        is_arbitrary = name_key(column.unit or "") in _ARBITRARY_UNITS
        return values if is_arbitrary else self.sheet.values(replace(column, read=lambda: values), "1")

    def refuse_per_cent(self, column: Column, usual: float) -> None:
        """``usual`` is a value of a column that cannot be far above 1."""
        if column.unit is None and 2 < usual < 200:
            problem = f"{column.label!r} reaches {usual:.3g}: is it in per cent?"
            raise InputError(f"{self.sheet.source}: {problem} Then give {self.sheet.remedy(units={column: '%'})}")

    def density(self, column: Column, unit: str, wavenumber: Array, *, missing: bool = False) -> Array:
        """In this unit per cm⁻¹, also from one per wavelength."""
        if column.unit and not is_same_density(column.unit, unit):
            raise self.sheet.wrong_unit(column, unit)
        values = self.numbers(column, missing=missing)
        return convert_density(values, column.unit or unit, unit, wavenumber, self.sheet.source)

    def ascending(self, places: Array, values: Array) -> tuple[Array, Array]:
        """The rows in order. Neighbours at one place, as rounding or the edge of a top-hat makes them, are a step."""
        rows = np.arange(places.size)[:: -1 if places[0] > places[-1] else 1]
        rows = rows[np.argsort(places[rows], kind="stable")]
        places, repeats = places[rows], np.diff(places[rows]) == 0
        if repeats.all():
            raise InputError(f"{self.sheet.source}: give two or more rows, each at a place of its own in the spectrum")
        counts = np.unique(places, return_counts=True)[1]
        are_several_curves = counts.size > 2 and counts.min() > 1
        wrong = repeats & ((abs(np.diff(rows)) > 1) | are_several_curves)
        if wrong.any() and not _LIBRARY_AXIS.search(self.comments):  # there, the ranges of two spectrometers overlap
            row = int(rows[wrong.argmax() : wrong.argmax() + 2].max())
            raise InputError(f"{self.sheet.where(row)}: repeats the {self.axis.label!r} of another row; give one curve")
        earlier_repeats = np.arange(places.size) - places.searchsorted(places)
        gap = np.diff(places)[~repeats].min()
        return places + earlier_repeats * min(_STEP * np.ptp(places), gap / counts.max()), values[rows]


def _is_in_air(column: Column) -> bool:
    return "air" in name_key(column.name)


def _index_of_air(wavenumber: Array) -> Array:
    """Of standard air: dry, at 15 °C and 1013.25 hPa. Ciddor (1996), equation 1."""
    squared = (wavenumber / 1e4) ** 2
    return 1 + 0.05792105 / (238.0185 - squared) + 0.00167917 / (57.362 - squared)
