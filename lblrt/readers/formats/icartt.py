"""Time series from aircraft and balloons in the format 1001 of "ICARTT File Format Standards", versions 1.1 and 2."""

import datetime
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lblrt.readers.profile import Profile
from lblrt.readers.profile_file import ProfileFile
from lblrt.readers.quantities import gas_named, gas_of, quantity_of
from lblrt_base.cells import to_numbers
from lblrt_base.errors import InputError
from lblrt_base.limits import PROFILE_COLUMNS
from lblrt_base.model import Array
from lblrt_base.sheets import Column, name_key
from lblrt_base.tables import Table, separator_in, table_of
from lblrt_base.units import convertible, split_unit

_FIRST_LINE = re.compile(r'\W*(\d{1,5})[ \t,;"]+([1-4][0-3][012][01])\b[\s,;"]*(?:V\S+[\s,;"]*)?$', re.IGNORECASE)
_TIME_SERIES = "1001"
_DATE, _TIME_NAME, _COUNT, _SCALES, _FILLS, _FIRST_NAME = 6, 8, 9, 10, 11, 12  # indices of lines
_LIMIT_FLAG = re.compile(r"\W*[UL]LOD_FLAG\W*?(-\d+(?:\.\d*)?)")
_STANDARD_NAME = re.compile(r"(?:Gas|Met|Platform)_\S+")
_OF_DRY_AIR = re.compile(r"_D(?:VMR|MF)$", re.IGNORECASE)  # AVMR and AMF are of ambient air
_NO_AMOUNT = re.compile(r"unc|err|flag|sig|std|(?<![a-z])sd(?![a-z])|prec|lod|qual|ratio_|delta", re.IGNORECASE)
# Words that stand for a quantity, in a variable's own name or in its standard name of version 2.
_MEANINGS = {
    "latitude": (r"^(?:[a-z]{1,4})?lat(?:itude)?(?:deg)?$|^(?:platform)?latitude", None),
    "longitude": (r"^(?:[a-z]{1,4})?long?(?:itude)?(?:deg)?$|^(?:platform)?longitude", None),
    "pressure": (r"static(?:air)?pr|^psxc$|^pstat|^ambientpres|^p(?:mms)?$", "hPa"),
    "temperature": (r"static(?:air)?temp|^atx$|^ambienttemp|^t(?:mms)?$", "K"),
    "altitude": (r"^(?:gps|msl|g|gg)alt|^platformaltitudemsl", "km"),
}


class Flight(NamedTuple):
    profile: Profile
    time: Array
    """UTC, as datetime64."""


def recognises(file: ProfileFile) -> bool:
    first = _FIRST_LINE.match(file.text[:200].partition("\n")[0])
    return bool(first and len(file.lines) > _DATE and len(_numbers_in(file.lines[_DATE])) == 6)


def parse(file: ProfileFile) -> Profile:
    return read_flight(file).profile


def read_flight(file: ProfileFile) -> Flight:
    lines, source = file.lines, file.source
    first = _FIRST_LINE.match(lines[0])
    if first is None or first[2] != _TIME_SERIES:
        raise InputError(
            f"{source}: is ICARTT or NASA Ames in the format {first and first[2]}, and lblrt reads only "
            f"{_TIME_SERIES}, and one sounding in 2160; save one profile of it as a table"
        )
    header, (count,) = int(first[1]), _header_numbers(file, _COUNT, 1)
    PROFILE_COLUMNS.check(count, source)
    if not (count == int(count) and _FIRST_NAME < _FIRST_NAME + count < header <= len(lines)):
        raise InputError(f"{source}: {count:g} variables do not fit a header of {header} lines; check lines 1 and 10")
    scales, fills = (_header_numbers(file, line, int(count)) for line in (_SCALES, _FILLS))
    limits = [float(match[1]) for line in lines[:header] if (match := _LIMIT_FLAG.match(line[:100]))]
    described = [lines[_TIME_NAME], *lines[_FIRST_NAME : _FIRST_NAME + int(count)]]
    fields = [[field.strip(' "') for field in re.split(r"[,;\t]", line)] for line in described]
    table = table_of(
        lines, header, [name or "?" for name, *_ in fields], separator_in(lines[_SCALES] + lines[0]), source
    )
    columns = [
        _column(fields[number], partial(scaled_values, table.sheet.columns[number].read, scale, [fill, *limits]))
        for number, (scale, fill) in enumerate(zip(scales, fills, strict=True), 1)
    ]
    return Flight(Profile(source, columns, table.where, sounding=True), _times(file, table))


def _numbers_in(line: str) -> list[str]:
    return re.findall(r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?", line[:100_000])


def _header_numbers(file: ProfileFile, index: int, count: int) -> Array:
    where = f"{file.source}, line {index + 1}"
    cells = file.words(index)
    if len(cells) != count:
        raise InputError(f"{where}: has {len(cells)} values where ICARTT's header needs {count}; restore the header")
    return to_numbers(cells, lambda _: where)


def scaled_values(read: Callable[[], Array], scale: float, fills: list[float]) -> Array:
    values = read()
    return np.where(np.isin(values, fills), np.nan, values * scale)


def _column(fields: list[str], read: Callable[[], Array]) -> Column:
    """Names carry their instrument, as "CO_DACOM" does. The standard name may come before or after the long one."""
    heading, given, *more = [*fields, ""]
    standard_name = next((field for field in more if _STANDARD_NAME.fullmatch(field)), "".join(more[:1]))
    name, unit = (heading, given) if given else split_unit(heading)  # as NASA Ames has it
    column = Column(name, unit or None, read, heading, about="dry" if _OF_DRY_AIR.search(standard_name) else "")
    if quantity_of(column) or gas_of(column) or _NO_AMOUNT.search(name):
        return column
    gas = gas_named(re.split(r"[_.\s]", name)[0].casefold())
    if gas and (unit or "").casefold().startswith(("pp", "nmol", "umol", "µmol", "mol")):
        return replace(column, name=gas)
    for meaning, (pattern, needed) in _MEANINGS.items():
        is_named = any(re.search(pattern, name_key(text)) for text in (name, standard_name))
        if is_named and (needed is None or convertible(unit or "", needed)):
            return replace(column, name=meaning)
    return column


def _times(file: ProfileFile, table: Table) -> Array:
    """The first column counts seconds from the midnight of the header's date."""
    seconds = table.numbers(0)
    try:
        day = datetime.date(*map(int, _numbers_in(file.lines[_DATE])[:3]))
    except (ValueError, OverflowError):
        raise InputError(f"{file.source}, line {_DATE + 1}: is not a date; write it as 2020, 07, 01") from None
    table.sheet.refuse(abs(seconds) > 1e8, "the time must be in seconds from midnight")
    return np.datetime64(day, "ms") + (1000 * seconds).astype("timedelta64[ms]")
