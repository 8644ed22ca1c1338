"""Tables of one quantity along the spectrum: which column is the axis, in what unit, and which holds the values."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.tables import Table, name_key, parse_table, table_of
from lblrt_base.text import read_text
from lblrt_base.units import convertible, is_spectral, split_unit, to_wavenumber

_WAVENUMBER = ("wavenumber", "wavenumbers", "nu", "wn", "wnum")
_WAVELENGTH = ("wavelength", "wavelengths", "lambda", "λ", "wl", "wvl", "wavelen")
_AXES = (*_WAVENUMBER, *_WAVELENGTH, "frequency", "freq")
_UNIT_IN_COMMENT = re.compile(
    r"(?P<of_a_point>cent\w+ |peak |mean |effective |nominal )?(?:wave ?lengths?|lambda|wave ?numbers?|\bunits?)\b"
    r"[^\d\n]{0,25}?(?<![a-z])(?P<unit>nm|[uµμ]m|(?:nano|micro)met(?:er|re)s?|microns?|angstroms?|cm\^?-1|1/cm)(?![a-z])"
    r"(?P<value>[\])]? *[:=] *\d)?",
    re.IGNORECASE,
)
# ECOSTRESS and NWP SAF state how many rows follow.
_COUNT = re.compile(r"Number of (?:X Values|data points)\W*?(\d{1,9})\b", re.IGNORECASE)
_LIBRARY_AXIS = re.compile(r"^\W?([XY]) Units: ?(\w[^(\n]*?) ?\((.*)\)", re.MULTILINE | re.IGNORECASE)


class Axis(NamedTuple):
    wavenumber: Array
    """cm⁻¹, in the order of the rows."""
    column: int
    is_wavelength: bool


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


def is_from_library(table: Table) -> bool:
    return any(map(_LIBRARY_AXIS.match, table.preamble[:100]))


def axis_of(table: Table, unit: str | None = None, remedy: str = "") -> Axis:
    """``unit`` is the user's word, which stands over the file's. ``remedy`` says how to give it."""
    if unit is not None and not is_spectral(unit):
        raise InputError(f"{table.source}: {unit!r} is no unit of a spectrum's axis; give cm-1, nm, um or GHz")
    column = _axis_column(table)
    name = name_key(split_unit(table.names[column])[0]) if table.names else ""
    values = table.numbers(column)
    unit = unit or table.unit(column) or _unit_in_comments(table, name)
    how = f'head the column as "wavelength [nm]" or "wavenumber [cm-1]"{remedy and f", or give {remedy}"}'
    if unit is None and name in _WAVELENGTH and (name == "wavelength" or table.has_header):
        raise InputError(f"{table.source}: the wavelength has no unit; {how}")
    if unit is None and name not in _WAVENUMBER:
        doubt = f", though it is headed {table.names[column]!r}" if name in _WAVELENGTH else ""
        problem = f"its first column has no unit, and is read as {values.min():g} to {values.max():g} cm-1{doubt}"
        warn(f"{table.source}: {problem}; to name the unit, {how}", LblrtWarning)
    is_wavelength = convertible(unit or "", "um")
    if is_wavelength and (values <= 0).any():
        raise InputError(f"{table.where(int(values.argmin()))}: a wavelength must be above zero")
    return Axis(to_wavenumber(values, unit or "cm-1", table.source), column, is_wavelength)


def _axis_column(table: Table) -> int:
    for alias in _AXES:
        if alias in table:
            return table.position(alias)
    if is_spectral(table.unit(0) or ""):
        return 0
    return table.position("wavenumber", "wavelength", 0)


def _unit_in_comments(table: Table, name: str) -> str | None:
    """If they agree on one, and it suits the column's name."""
    text = "\n".join(line[:500] for line in table.preamble[:1000])
    matches = _UNIT_IN_COMMENT.finditer(text)
    units = {match["unit"].casefold() for match in matches if not (match["of_a_point"] or match["value"])}
    if name in (*_WAVENUMBER, *_WAVELENGTH):
        units = {unit for unit in units if convertible(unit, "um") == (name in _WAVELENGTH)}
    meanings = {round(float(to_wavenumber(np.array(2.0), unit, table.source)), 6) for unit in units}
    return units.pop() if len(meanings) == 1 else None


def value_column(table: Table, axis: Axis, names: Sequence[str], remedy: str) -> int:
    """The first of these names; or else the one column that is no axis, whatever it is called."""
    for name in names:
        if name in table:
            return table.position(name)
    if not table.names:
        if table.width > 2:
            problem = f"has {table.width} columns without names, and the second is taken"
            warn(f"{table.source}: {problem}; add a header, or give {remedy}", LblrtWarning)
        return table.position(1)
    keys = [name_key(split_unit(name)[0]) for name in table.names]
    others = [column for column, key in enumerate(keys) if key and column != axis.column and key not in _AXES]
    if len(others) == 1:
        return others[0]
    if not table.has_header:  # a comment that only happens to have a word for each column
        return table.position(*names, 1)
    listed = ", ".join(repr(table.names[column]) for column in others[:20]) or "none"
    raise InputError(f"{table.source}: needs one column of values, and has {listed}; to choose one, give {remedy}")
