"""The one reader and writer of text tables."""

import csv
import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lblrt_base.cells import Place, decimal_mark, to_numbers, to_times
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, atomic_path
from lblrt_base.layout import Layout, declared_layout, find_layout
from lblrt_base.limits import TABLE_BYTES, Limit
from lblrt_base.model import Array
from lblrt_base.text import read_text
from lblrt_base.units import convert, convertible, split_unit

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_DECLARED_FILL = re.compile(
    r"\W*(?:missing|bad|invalid|fill|no)[\W_]*(?:or bad )?(?:data|values?|flag|code)?[\W_]*?(?:values?|flag|code)?"
    r" *(?:[:=]|is|are|as)? *(?P<value>-\d+(?:\.\d*)?|\d{2,}(?:\.\d*)?|-?\d(?:\.\d*)?e\+?\d\d)\W*",
    re.IGNORECASE,
)
_LEAST_FILL = 99  # if positive; a smaller number is more likely a count
# A comment that has a word for each column may be a header or not. It is one if it has such a word.
_QUANTITY_WORDS = re.compile(
    r"wave(?:number|length)|lambda|frequency|offset|radiance|transmi|reflect|albedo|emissivity|absorb|absorpt"
    r"|brightness|temperature|optical|noise"
)


def name_key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


class Table:
    """Columns of text, found by any of several aliases.

    An alias matches whatever the case and punctuation, with or without the header's unit: "pressure" finds
    "Pressure (Pa)". An integer is a position from 0; beside names, it serves only where there is no header.
    """

    def __init__(self, layout: Layout, source: str) -> None:
        self._layout = layout
        self.source = source
        self.names = tuple(layout.names)
        """The header as written; empty if there is none."""
        self.preamble = tuple(layout.preamble)
        """The lines above the data: titles, comments and the header."""
        self.width = len(layout.rows[0])

    def __len__(self) -> int:
        return len(self._layout.rows)

    def __contains__(self, alias: str) -> bool:
        return bool(self._matches(alias, None))

    @property
    def has_header(self) -> bool:
        """False too if the names are only a comment."""
        return bool(self.names) and not self._layout.header_is_comment

    def position(self, *aliases: str | int) -> int:
        return self._column(aliases)

    def rows(self, chosen: Sequence[int], source: str = "") -> "Table":
        layout = self._layout
        rows, numbers = [layout.rows[row] for row in chosen], [layout.line_numbers[row] for row in chosen]
        part = Table(layout._replace(rows=rows, line_numbers=numbers), source or self.source)
        vars(part).update(_decimal_mark=self._decimal_mark, _fills=self._fills, _split_names=self._split_names)
        return part

    def where(self, row: int) -> str:
        return f"{self.source}, line {self._layout.line_numbers[row]}"

    def unit(self, *aliases: str | int) -> str | None:
        """The unit that the header gives a column, if any."""
        return self._unit(self._column(aliases))

    def numbers(self, *aliases: str | int, unit: str | None = None, missing: bool = False) -> Array:
        """Finite numbers, converted to ``unit`` if the header names one. With ``missing``, NaN for an empty cell.

        A fill value that the lines above the data declare counts as an empty cell.
        """
        column = self._column(aliases, unit)
        values = to_numbers(self._cells(column), self._place(column), mark=self._decimal_mark, missing=missing)
        if (filled := np.isin(values, self._fills)).any():
            if not missing:
                place = self._place(column)(int(filled.argmax()))
                raise InputError(f"{place}: is the file's mark for a missing value; fill it in, or delete the row")
            values[filled] = np.nan
        if unit is None or (given := self._unit(column)) is None:
            return values
        return convert(values, given, unit, f"{self.source}, column {self.names[column]!r}")

    def texts(self, *aliases: str | int) -> list[str]:
        cells = self._cells(self._column(aliases))
        return [cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS) else cell for cell in cells]

    def times(self, *aliases: str | int) -> Array:
        """UTC as datetime64[ns]."""
        column = self._column(aliases)
        return to_times(self._cells(column), self._place(column))

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self._layout.rows]

    def _place(self, column: int) -> Place:
        name = repr(self.names[column]) if self.names else column + 1
        return lambda row: f"{self.where(row)}, column {name}"

    def _unit(self, column: int) -> str | None:
        if not self.names:
            return None
        stem, unit = self._split_names[column]
        if name_key(stem).startswith("wavenumber") and name_key(unit or "") == "cm":
            return "cm-1"  # "wavenumber_cm" can mean nothing else
        return unit

    @functools.cached_property
    def _split_names(self) -> list[tuple[str, str | None]]:
        return [split_unit(name) for name in self.names]

    @functools.cached_property
    def _fills(self) -> list[float]:
        matches = (_DECLARED_FILL.fullmatch(line) for line in self.preamble[:1000] if len(line) < 100)
        declared = [float(match["value"]) for match in matches if match]
        return [value for value in declared if not 0 <= value < _LEAST_FILL]

    @functools.cached_property
    def _decimal_mark(self) -> str | None:
        rows = self._layout.rows
        if not any("," in "".join(row) for row in rows):
            return "."
        return decimal_mark(cell for row in rows for cell in row)

    def _matches(self, alias: str, unit: str | None) -> list[int]:
        """The columns that match most closely."""
        key = name_key(alias)
        stem, alias_unit = split_unit(alias)
        tests = [
            lambda column: self.names[column] == alias,
            lambda column: self.names[column].casefold() == alias.casefold(),
            lambda column: name_key(self.names[column]) == key,
            lambda column: name_key(self._split_names[column][0]) == key,
        ]
        if unit and alias_unit:  # "pressure_hpa" also finds "pressure_Pa", since that can be converted
            tests.append(
                lambda column: (
                    name_key(self._split_names[column][0]) == name_key(stem)
                    and convertible(self._unit(column) or "", unit)
                )
            )
        for test in tests:
            if found := [column for column in range(len(self.names)) if test(column)]:
                return found
        return []

    def _column(self, aliases: Sequence[str | int], unit: str | None = None) -> int:
        names = [alias for alias in aliases if isinstance(alias, str)]
        for name in names:
            found = self._matches(name, unit)
            if len(found) > 1:
                twins = " and ".join(repr(self.names[column]) for column in found)
                raise InputError(f"{self.source}: columns {twins} both give {name}; keep one")
            if found:
                return found[0]
        position = next((alias for alias in aliases if not isinstance(alias, str)), None)
        if position is not None and not (names and (self.has_header or self._names_another(position, names))):
            if not -self.width <= position < self.width:
                raise InputError(f"{self.source}: has {self.width} column(s), and column {position + 1} is needed")
            return position % self.width
        has = f"its columns are {', '.join(map(repr, self.names[:40]))}" if self.names else "it has no header row"
        raise InputError(f"{self.source}: needs a column named {' or '.join(map(repr, names))}; {has}")

    def _names_another(self, position: int, aliases: Sequence[str]) -> bool:
        """Whether a header in a comment gives this column to another quantity."""
        if not -len(self.names) <= position < len(self.names):
            return False
        word = _QUANTITY_WORDS.search(name_key(self.names[position]))
        return bool(word and not any(word[0] in name_key(alias) for alias in aliases))


def read_table(path: PathLike, limit: Limit = TABLE_BYTES) -> Table:
    """Read a table with commas, semicolons, tabs or spaces, in any usual encoding, compressed or not.

    Titles, comments, blank rows, a row of units and decimal commas are understood. What could be read in two ways
    is refused.
    """
    return parse_table(read_text(path, limit), str(path))


def parse_table(text: str, source: str) -> Table:
    return Table(find_layout(text, source), source)


def separator_in(line: str) -> str:
    """That of a line without decimal commas, such as one of names."""
    return next((mark for mark in "\t;," if mark in line.strip()), " ")


def table_of(lines: list[str], start: int, names: list[str], separator: str, source: str) -> Table:
    """For a format whose own header gives the names. The rows are the lines from the index ``start`` on."""
    return Table(declared_layout(lines, start, names, separator, source), source)


def write_table(path: PathLike, columns: Mapping[str, Any]) -> None:
    """Write UTF-8 CSV atomically. Numbers keep all their digits, NaN is empty, and no text can act as a formula."""
    cells = [[_cell(name), *map(_cell, _values(values))] for name, values in columns.items()]
    if len(lengths := {len(column) - 1 for column in cells}) > 1:
        raise InputError(f"{path}: its columns differ in length ({', '.join(map(str, sorted(lengths)))})")
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        plain, quoted = (csv.writer(file, quoting=how) for how in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL))
        for row in zip(*cells, strict=True):
            # Unquoted, such a row would be read back as a comment, or be split by a spreadsheet set to semicolons.
            (quoted if re.search(r"^[#!%/]|[;\t]", ",".join(row)) else plain).writerow(row)


def _values(values: Any) -> Sequence[Any]:
    if isinstance(values, list | tuple):
        return values
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return [time.removesuffix(".000000") for time in np.datetime_as_string(array, unit="us")]
    return list(array)


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value)
    if value is None:
        return ""
    if isinstance(value, int | np.integer):
        return str(value)
    text = str(value)
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text
