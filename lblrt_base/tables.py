"""The one reader and writer of text tables."""

import csv
import functools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from lblrt_base.cells import decimal_mark, to_numbers
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, atomic_path
from lblrt_base.layout import Layout, declared_layout, find_layout
from lblrt_base.limits import TABLE_BYTES, Limit
from lblrt_base.meanings import meaning_of
from lblrt_base.model import Array
from lblrt_base.overrides import Headings, Overrides, TableFile, TableLike
from lblrt_base.sheets import Column, Sheet, listed, name_key
from lblrt_base.text import read_text
from lblrt_base.units import split_unit

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_DECLARED_FILL = re.compile(
    r"\W*(?:missing|bad|invalid|fill|no)[\W_]*(?:or bad )?(?:data|values?|flag|code)?[\W_]*?(?:values?|flag|code)?"
    r" *(?:[:=]|is|are|as)? *(?P<value>-\d+(?:\.\d*)?|\d{2,}(?:\.\d*)?|-?\d(?:\.\d*)?e\+?\d\d)\W*",
    re.IGNORECASE,
)
_MOST_COMPARED = 200  # columns, in the search for one that may be meant
_LEAST_FILL = 99  # if positive; a smaller number is more likely a count


class Table:
    """Columns of text, found by any of several aliases.

    An alias matches whatever the case and punctuation, with or without the header's unit: "pressure" finds
    "Pressure (Pa)". An integer is a position from 0; beside names, it serves only where there is no header.
    """

    def __init__(self, layout: Layout, source: str, overrides: Overrides | None = None) -> None:
        self._layout, self._overrides = layout, overrides or Headings()
        self.source = source
        self.preamble = tuple(layout.preamble)
        """The lines above the data: titles, comments and the header."""
        self.width = len(layout.rows[0])
        self._found: set[Column] = set()  # these have a meaning, so a refusal offers them for no other

    @functools.cached_property
    def sheet(self) -> Sheet:
        """Its columns. One without a heading of its own is labelled by its place, as "column 1" is."""
        headings = self._layout.names or [""] * self.width
        counts, columns = Counter(headings), []
        for index, heading in enumerate(headings):
            name, unit = split_unit(heading)
            if name_key(name).startswith("wavenumber") and name_key(unit or "") == "cm":
                unit = "cm-1"  # "wavenumber_cm" can mean nothing else
            label = heading if heading and counts[heading] == 1 else f"column {index + 1}"
            read = functools.partial(self._numbers, index, missing=True)
            columns.append(Column(name, unit, read, label, texts=functools.partial(self._texts, index)))
        return Sheet(self.source, columns, self.where).relabelled(self._overrides)

    @property
    def names(self) -> tuple[str, ...]:
        """The header as written; empty if there is none."""
        return tuple(self._layout.names)

    def without_names(self) -> "Table":
        return Table(self._layout._replace(names=[]), self.source)

    def __len__(self) -> int:
        return len(self._layout.rows)

    def __contains__(self, alias: str) -> bool:
        return self.has(alias)

    def has(self, *aliases: str) -> bool:
        return any(map(self.sheet.matches, aliases))

    @property
    def has_header(self) -> bool:
        """False too if the names are only a comment."""
        return bool(self.names) and not self._layout.header_is_comment

    def column(self, *aliases: str | int, unit: str | None = None) -> Column:
        return self.sheet.columns[self._column(aliases, unit)]

    def rows(self, chosen: Sequence[int], source: str = "") -> "Table":
        layout = self._layout
        rows, numbers = [layout.rows[row] for row in chosen], [layout.line_numbers[row] for row in chosen]
        part = Table(layout._replace(rows=rows, line_numbers=numbers), source or self.source, self._overrides)
        vars(part).update(_decimal_mark=self._decimal_mark, _fills=self._fills)
        return part

    def where(self, row: int) -> str:
        return f"{self.source}, line {self._layout.line_numbers[row]}"

    def numbers(self, *aliases: str | int, unit: str | None = None, missing: bool = False) -> Array:
        """Finite numbers, converted to ``unit`` if the header names one. With ``missing``, NaN for an empty cell.

        A fill value that the lines above the data declare counts as an empty cell.
        """
        index = self._column(aliases, unit)
        values = self._numbers(index, missing)
        return self.sheet.values(replace(self.sheet.columns[index], read=lambda: values), unit) if unit else values

    def _numbers(self, column: int, missing: bool) -> Array:
        def place(row: int) -> str:
            return f"{self.where(row)}, column {repr(self.names[column]) if self.names else column + 1}"

        cells = [row[column] for row in self._layout.rows]
        values = to_numbers(cells, place, mark=self._decimal_mark, missing=missing)
        filled = np.isin(values, self._fills)
        if filled.any() and not missing:
            problem = "is the file's mark for a missing value; fill it in, or delete the row"
            raise InputError(f"{place(int(filled.argmax()))}: {problem}")
        values[filled] = np.nan
        return values

    def texts(self, *aliases: str | int) -> list[str]:
        return self.column(*aliases).texts()

    def times(self, *aliases: str | int) -> Array:
        """UTC as datetime64[ns]."""
        return self.sheet.times(self.column(*aliases))

    def _texts(self, column: int) -> list[str]:
        cells = (row[column] for row in self._layout.rows)
        return [cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS) else cell for cell in cells]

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

    def _column(self, aliases: Sequence[str | int], unit: str | None = None) -> int:
        names = [alias for alias in aliases if isinstance(alias, str)]
        if column := self.sheet.named(names, unit):
            self._found.add(column)
            return self.sheet.columns.index(column)
        position = next((alias for alias in aliases if not isinstance(alias, str)), None)
        if position is not None and not (names and (self.has_header or self._names_another(position, names))):
            if not -self.width <= position < self.width:
                raise InputError(f"{self.source}: has {self.width} column(s), and column {position + 1} is needed")
            return position % self.width
        raise self._lacking(names, unit)

    def _lacking(self, aliases: Sequence[str], unit: str | None) -> InputError:
        def likeness(column: Column) -> float:
            return max(SequenceMatcher(None, name_key(column.name), name_key(alias)).ratio() for alias in aliases)

        free = [one for one in self.sheet.columns[:_MOST_COMPARED] if not (one.chosen or one in self._found)]
        remedy = self.sheet.how_to_name(aliases[0], unit, sorted(free, key=likeness, reverse=True))
        has = f"its columns are {listed(self.sheet.columns)}" if self.names else "it has no header row"
        return InputError(f"{self.source}: needs a column named {' or '.join(map(repr, aliases))}; {has}; {remedy}")

    def _names_another(self, position: int, aliases: Sequence[str]) -> bool:
        """Whether a header in a comment gives this column to another quantity."""
        if not -self.width <= position < self.width:
            return False
        meaning = meaning_of(self.sheet.columns[position].name)
        return meaning not in (None, "value", "signal", *map(meaning_of, aliases))


def read_table(path: PathLike, limit: Limit = TABLE_BYTES, *, overrides: Overrides | None = None) -> Table:
    """Read a table with commas, semicolons, tabs or spaces, in any usual encoding, compressed or not.

    Titles, comments, blank rows, a row of units and decimal commas are understood. What could be read in two ways
    is refused.
    """
    return parse_table(read_text(path, limit), str(path), overrides)


def open_table(given: TableLike) -> Table:
    """Read the table in a file's name, or in ``{"file": ..., "columns": ..., "units": ...}``."""
    path, overrides = TableFile.named_by(given)
    return read_table(path, overrides=overrides)


def parse_table(text: str, source: str, overrides: Overrides | None = None) -> Table:
    return Table(find_layout(text, source), source, overrides)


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
