"""HITRAN's cross-section files (``.xsc``) and AER's: a header record, then values ten to a line, for each spectrum."""

import functools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from spectroscopy.absorber import Absorber
from spectroscopy.constants import HPA_PER_TORR
from spectroscopy.formats.fortran import Records, parse_number, parse_numbers, read_ascii
from spectroscopy.formats.paths import FileState, file_state, list_files, plain_name
from spectroscopy.molecules import canonical_gas
from spectroscopy.smooth.measured import SPECTRA, MeasuredAbsorber, Measurement

_WIDTH, _PER_LINE = 10, 10
_LINE_WIDTH = _WIDTH * _PER_LINE
# The last column of each field.
_HEADER = {"first wavenumber": 30, "last wavenumber": 40, "count": 47, "temperature": 54, "pressure": 60}
# AER's, and HITRAN's before 2000: the format (A10,2F10.4,I10,3G10.3,3A10) of LBLRTM's XSECIN.
_OLD_HEADER = dict(zip(_HEADER, range(20, 61, 10), strict=True))
_OLD_START = re.compile(r".{10} *\d*\.\d+ *\d*\.\d+(?<=.{30}) *\d+(?<=.{40})")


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
    spectra: dict[str, list[Measurement]] = {}
    sources: dict[str, dict[str, None]] = {}
    for path, _ in files:
        for gas, measurement in _read(path):
            spectra.setdefault(gas, []).append(measurement)
            sources.setdefault(gas, {})[path.name] = None
            SPECTRA.check(len(spectra[gas]), str(path))
    return tuple(MeasuredAbsorber((gas,), spectra[gas], ", ".join(sources[gas])) for gas in spectra)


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


def _read(path: Path) -> Iterator[tuple[str, Measurement]]:
    records, row = Records(_unblocked(read_ascii(path)), path), 0
    if not len(records):
        raise InputError(f"{path}: holds no cross sections; check that it is the right file")
    while row < len(records):
        text, where = records.text(row), records.where(row)
        is_old = bool(_OLD_START.match(text))
        name_width, ends = (10, _OLD_HEADER) if is_old else (20, _HEADER)
        first, last, count, kelvin, pressure = header_numbers(text, ends, where, name_width)
        hpa = _old_pressure(pressure, text, path) if is_old else pressure * HPA_PER_TORR
        points = point_count(count, (len(records) - row - 1) * _PER_LINE, where)
        rows = slice(row + 1, row + 1 + math.ceil(points / _PER_LINE))
        spectrum = Measurement(np.linspace(first, last, points), _values(records, rows, points), kelvin, hpa)
        yield _gas(text[:name_width], "" if is_old else text[75:90], where), spectrum.checked(where, pair=False)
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


def _gas(formula: str, common_name: str, where: str) -> str:
    for name in (common_name, formula, re.sub(r"[-=()]", "", formula)):
        try:
            return canonical_gas(name)
        except InputError as error:
            problem = error
    raise InputError(f"{where}: {problem}")


def _values(records: Records, rows: slice, points: int) -> Array:
    characters = records.characters(rows, 0, _LINE_WIDTH).reshape(-1, _WIDTH)
    characters_left = points * _WIDTH - np.arange(rows.stop - rows.start) * _LINE_WIDTH
    expected = np.minimum(characters_left, _LINE_WIDTH)
    lengths = records.lengths[rows]
    wrong = lengths != expected
    # Some files fill the last line up with zeros.
    if lengths[-1] <= _WIDTH * _PER_LINE and lengths[-1] > expected[-1]:
        wrong[-1] = bool(characters[points:].tobytes().translate(None, b" 0.eE+-"))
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
