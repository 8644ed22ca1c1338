"""HITRAN's cross-section files (``.xsc``) and AER's: a header record, then values ten to a line, for each spectrum."""

import functools
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from spectroscopy.absorber import Absorber
from spectroscopy.constants import HPA_PER_TORR
from spectroscopy.formats.fortran import BLANK, Records, parse_number, parse_numbers, read_ascii
from spectroscopy.formats.paths import FileState, file_state, list_files, plain_name
from spectroscopy.molecules import canonical_gas, is_listed_gas, isomer_name, may_have_isomers
from spectroscopy.smooth.measured import SPECTRA, MeasuredAbsorber, Measurement

_WIDTH, _PER_LINE = 10, 10
_LINE_WIDTH = _WIDTH * _PER_LINE
# The last column of each field.
_HEADER = {"first wavenumber": 30, "last wavenumber": 40, "count": 47, "temperature": 54, "pressure": 60}
# AER's, and HITRAN's before 2000: the format (A10,2F10.4,I10,3G10.3,3A10) of LBLRTM's XSECIN.
_OLD_HEADER = dict(zip(_HEADER, range(20, 61, 10), strict=True))
# Fortran passes over blanks, so a number may stand anywhere in its field.
_OLD_START = re.compile(r".{10} *\d*\.\d* *(?<=.{20}) *\d*\.\d* *(?<=.{30}) *\d+ *(?<=.{40})")
_COMMON_NAME = slice(75, 90)
# Files that AER took from HITRAN say so after the numbers, and then give the common name.
_OLD_COMMON_NAME = re.compile(r".{70}  HITRAN(.{12})")
_AER_NAMES = {"ACET": "acetone", "ISOP": "isoprene", "ACETICACI": "CH3COOH", "GLYCOLALD": "HOCH2CHO", "FURAN": "C4H4O"}


class _Compound(NamedTuple):
    """What a header says of its gas."""

    formula: str
    """Canonical, where it can be understood."""
    common_name: str


def read_cross_sections(paths: PathLike | Absorber | Iterable[PathLike | Absorber]) -> list[Absorber]:
    """Measured cross sections, as one absorber for each gas.

    Args:
        paths: One or more of HITRAN's or AER's files, or folders of them. Absorbers pass through.
    """
    items = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    ready = [item for item in items if isinstance(item, Absorber)]
    files = list_files([item for item in items if not isinstance(item, Absorber)], (".xsc",))
    return [*_absorbers(tuple(map(file_state, files))), *ready]


@functools.lru_cache(maxsize=4)
def _absorbers(files: tuple[FileState, ...]) -> tuple[MeasuredAbsorber, ...]:
    found: list[tuple[_Compound, Measurement, str]] = []
    counts: Counter[_Compound] = Counter()
    for path, _ in files:
        for compound, measurement in _read(path):
            found.append((compound, measurement, path.name))
            counts[compound] += 1
            SPECTRA.check(counts[compound], str(path))
    gases = {compound: _gas(compound, counts) for compound in counts}
    spectra: dict[str, list[Measurement]] = {}
    sources: dict[str, dict[str, None]] = {}
    for compound, measurement, source in found:
        spectra.setdefault(gases[compound], []).append(measurement)
        sources.setdefault(gases[compound], {})[source] = None
    return tuple(MeasuredAbsorber((gas,), spectra[gas], ", ".join(sources[gas])) for gas in spectra)


def _gas(compound: _Compound, others: Collection[_Compound]) -> str:
    """The gas's name. That is its formula, unless the formula also stands for another compound."""
    formula, common_name = compound
    if is_listed_gas(common_name):
        return canonical_gas(common_name)
    if not may_have_isomers(formula):
        return formula
    isomers = {isomer_name(*other) for other in others if other.formula == formula and other.common_name}
    return isomer_name(*compound) if len(isomers) > 1 or is_listed_gas(formula) else formula


def header_numbers(text: str, ends: dict[str, int], where: str, name_width: int = 20) -> list[float]:
    """The numbers that follow the name in a header; ``ends`` gives each field's last column."""
    if len(text) < max(ends.values()):
        raise InputError(f"{where}: expected a header with a name, {', '.join(ends)}; check the counts and the format")
    starts = [name_width, *ends.values()]
    return [
        parse_number(text[start:end], f"{where}, header field {name}")
        for start, (name, end) in zip(starts, ends.items(), strict=False)
    ]


def point_count(count: float, room: int, where: str) -> int:
    if not (count.is_integer() and count >= 2):
        raise InputError(f"{where}: the count of points must be a whole number from 2, not {count:g}")
    if count > room:
        raise InputError(f"{where}: the header promises {count:,.0f} points, and the file is cut short of them")
    return int(count)


def _read(path: Path) -> Iterator[tuple[_Compound, Measurement]]:
    records, row = Records(_unblocked(read_ascii(path)), path), 0
    if not len(records):
        raise InputError(f"{path}: holds no cross sections; check that it is the right file")
    while row < len(records):
        text, where = records.text(row), records.where(row)
        is_old = bool(_OLD_START.match(text))
        if is_old:
            first, last, count, kelvin, pressure = header_numbers(text.ljust(_LINE_WIDTH), _OLD_HEADER, where, 10)
        else:
            first, last, count, kelvin, pressure = header_numbers(text, _HEADER, where)
        hpa = _old_pressure(pressure, text, path) if is_old else pressure * HPA_PER_TORR
        points = point_count(count, (len(records) - row - 1) * _PER_LINE, where)
        rows = slice(row + 1, row + 1 + math.ceil(points / _PER_LINE))
        spectrum = Measurement(np.linspace(first, last, points), _values(records, rows, points, is_old), kelvin, hpa)
        yield _compound(text, is_old, where), spectrum.checked(where, pair=False)
        row = rows.stop
        while is_old and row < len(records) and not records.text(row).strip(" 0.eE+-"):  # the rest of a block
            row += 1


def _unblocked(content: bytes) -> bytes:
    """Some of AER's files hold 51 lines in each record."""
    if content.find(b"\n") < 2 * _LINE_WIDTH or not _OLD_START.match(content[:_LINE_WIDTH].decode("latin-1")):
        return content
    return re.sub(rb"[^\r\n]{%d}(?=[^\r\n])" % _LINE_WIDTH, rb"\g<0>\n", content)


def _old_pressure(pressure: float, header: str, path: Path) -> float:
    """In hPa, which LBLRTM takes it to be unless the header says TORR."""
    if "TORR" in header[70:].upper():
        return pressure * HPA_PER_TORR
    if pressure and plain_name(path).lower().endswith(".xsc"):
        problem = "its old header gives the pressure no unit, so it is read as hPa"
        warn(f"{path}: {problem}; if it is in torr, end each header with TORR, after column 70", LblrtWarning)
    return pressure


def _compound(header: str, is_old: bool, where: str) -> _Compound:
    if is_old:
        formula = _AER_NAMES.get(header[:10].strip().upper(), header[:10])
        common_name = match[1] if (match := _OLD_COMMON_NAME.match(header.ljust(_LINE_WIDTH))) else ""
    else:
        formula, common_name = header[:20], header[_COMMON_NAME]
    common_name = "-".join(common_name.split())
    problems = []
    for name in (formula, re.sub(r"[-=()]", "", formula), common_name):
        try:
            gas = canonical_gas(name)
        except InputError as error:
            problems.append(error)
        else:
            return _Compound(gas, "" if common_name in (gas, formula.strip()) else common_name)
    raise InputError(f"{where}: {problems[0]}")


def _values(records: Records, rows: slice, points: int, is_old: bool) -> Array:
    characters = records.characters(rows, 0, _LINE_WIDTH).reshape(-1, _WIDTH)
    characters_left = points * _WIDTH - np.arange(rows.stop - rows.start) * _LINE_WIDTH
    expected = np.minimum(characters_left, _LINE_WIDTH)
    lengths = records.lengths[rows]
    wrong = lengths != expected
    # Some files fill the last line up with zeros.
    if lengths[-1] <= _WIDTH * _PER_LINE and lengths[-1] > expected[-1]:
        wrong[-1] = bool(characters[points:].tobytes().translate(None, b" 0.eE+-"))
    if is_old and wrong.any():
        wrong &= ~((lengths < expected) & _has_whole_numbers(characters[:points]))
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{records.where(rows.start + row)}: expected {expected[row] // _WIDTH} values of {_WIDTH} characters "
            f"each, found {lengths[row]} characters; check the count in the header, and that the file is whole"
        )
    return parse_numbers(
        np.ascontiguousarray(characters[:points].T),
        lambda point: f"{records.where(rows.start + point // _PER_LINE)}, value {point % _PER_LINE + 1}",
    )


def _has_whole_numbers(fields: Array) -> Array:
    """For each line, whether its numbers are as long as the spectrum's usual one. ``fields`` is (point, character).

    A line is short where its numbers stand to the left in their fields, as in some of AER's files, and also where it
    has lost characters. This tells the two apart.
    """
    is_filled = fields != BLANK
    is_negative = fields[np.arange(len(fields)), is_filled.argmax(axis=1)] == ord("-")
    widths = is_filled.sum(axis=1) - is_negative
    is_zero = ~((fields > ord("0")) & (fields <= ord("9"))).any(axis=1) & (widths > 0)
    usual = np.bincount(widths[~is_zero], minlength=1).argmax() or widths[0]
    is_whole = (widths == usual) | is_zero  # zero has shorter spellings
    is_whole[-1] = widths[-1] == usual  # but a file that is cut short may end in what looks like one
    return np.logical_and.reduceat(is_whole, np.arange(0, len(fields), _PER_LINE))
