"""HITRANonline's custom output: the parameters that the user chose, under a header line of their names."""

import re
from pathlib import Path

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.model import Array
from lblrt_base.tables import Table, separator_in, table_of
from spectroscopy.formats.hapi_tables import OUR_NAMES
from spectroscopy.isotopologues import by_global_id
from spectroscopy.lines import FIELDS, INTEGER_FIELDS

WHOLE_RECORD = "par_line"
_GLOBAL_ID = "global_iso_id"
_THEIR_NAMES = {name: name for name in FIELDS} | {ours: theirs for theirs, ours in OUR_NAMES.items()}
_WITHOUT_HEADER = re.compile(r" *\d{1,3}(?: *[,;\t] *[-+.\dEe#]+){3}")


def header_of(line: str, where: str) -> tuple[list[str], str] | None:
    """The names and their separator, if this first line is such a header."""
    separator = separator_in(line)
    names = [name.strip('" ').casefold() for name in line.split(None if separator == " " else separator)]
    if "nu" in names or names[0] == WHOLE_RECORD:
        return names, separator
    if _WITHOUT_HEADER.match(line):
        raise InputError(
            f"{where}: looks like HITRANonline's custom output, without the names of its columns; add a first line "
            f"such as {separator.join(_THEIR_NAMES.values())}, in the file's own order"
        )
    return None


def table_in(content: bytes, names: list[str], separator: str, path: Path) -> Table:
    lines = content.decode("latin-1").replace("\r", "").split("\n")
    lines = [
        "" if line.startswith(("#", "!", ">", "%")) and not line.startswith(f"#{separator}") else line for line in lines
    ]
    header = next(index for index, line in enumerate(lines) if line.strip())
    return table_of(lines, header + 1, names, separator, str(path))


def columns_of(table: Table) -> dict[str, Array]:
    columns = {}
    if _GLOBAL_ID in table and not all(_THEIR_NAMES[name] in table for name in INTEGER_FIELDS):
        columns = dict(zip(INTEGER_FIELDS, _species(table), strict=True))
    wanted = {ours: theirs for ours, theirs in _THEIR_NAMES.items() if ours not in columns}
    if lacking := [name for name in wanted.values() if name not in table.names]:
        raise InputError(
            f"{table.source}: this output of HITRANonline lacks {', '.join(lacking)}; add those to its format, "
            "or download the .par format"
        )
    return columns | {ours: table.numbers(theirs, missing=ours == "lower_energy") for ours, theirs in wanted.items()}


def _species(table: Table) -> Array:
    """(molecule or isotopologue, line)"""
    numbers, known = table.numbers(_GLOBAL_ID), by_global_id()
    if (unknown := ~np.isin(numbers, list(known))).any():
        place = table.where(int(unknown.argmax()))
        raise InputError(f"{place}: {_GLOBAL_ID} {numbers[unknown][0]:g} is not one of HITRAN's; remove these lines")
    return np.array([known[number] for number in numbers.astype(int).tolist()], float).T


def field_of(table: Table, name: str, most: float) -> Array:
    """NaN where it is missing."""
    if name not in table.names:
        return np.full(len(table), np.nan)
    values = table.numbers(name, missing=True)
    if (wrong := abs(values) > most).any():
        raise InputError(f"{table.where(int(wrong.argmax()))}: {name} is {values[wrong][0]:g}; check the header line")
    return values
