"""HITRAN's collision-induced absorption files (``.cia``; Karman et al. 2019): a header, then a point to a line."""

import contextlib
import re
from pathlib import Path

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.model import Array
from spectroscopy.formats.fortran import Records, parse_number, read_ascii
from spectroscopy.formats.xsc import header_numbers, point_count
from spectroscopy.molecules import canonical_gas
from spectroscopy.smooth.measured import SPECTRA, MeasuredAbsorber, Measurement

# The last column of each field.
_HEADER = {"first wavenumber": 30, "last wavenumber": 40, "count": 47, "temperature": 54}
_WIDEST = 80  # characters; longer records are parsed one by one


def read_cia(path: Path) -> list[MeasuredAbsorber]:
    """One absorber for each pair in the file."""
    records, row = Records(read_ascii(path), path), 0
    if not len(records):
        raise InputError(f"{path}: holds no spectra; check that it is the right file")
    spectra: dict[tuple[str, ...], list[Measurement]] = {}
    while row < len(records):
        where = records.where(row)
        name, (first, last, count, kelvin) = _header(records.text(row), where)
        rows = slice(row + 1, row + 1 + point_count(count, len(records) - row - 1, where))
        wavenumber, values = _points(records, rows)
        slack = 1 + abs(np.diff(wavenumber)).max()
        if abs(wavenumber[0] - first) > slack or abs(wavenumber[-1] - last) > slack:
            raise InputError(
                f"{where}: the header says {first:g}-{last:g} cm-1, but its points run from {wavenumber[0]:g} to "
                f"{wavenumber[-1]:g}; check the count"
            )
        distinct = np.diff(wavenumber, prepend=-np.inf) != 0  # rounding repeats a wavenumber in some files
        measured = spectra.setdefault(partners(name, where), [])
        measured.append(Measurement(wavenumber[distinct], values[distinct], kelvin).checked(where, pair=True))
        SPECTRA.check(len(measured), str(path))
        row = rows.stop
    return [MeasuredAbsorber(pair, measured, path.name) for pair, measured in spectra.items()]


def partners(name: str, where: str) -> tuple[str, ...]:
    """The two gases of "N2-O2", "O2-Air" or "eq-H2 -- eq-He"."""
    names = re.split(r"\s*-+\s*", re.sub(r"\b(?:eq|n|norm)-", "", name.strip()))
    if len(names) != 2:
        raise InputError(f"{where}: {name.strip()[:40]!r} is not a pair of gases such as N2-O2")
    try:
        return tuple("Air" if gas.casefold() == "air" else canonical_gas(gas) for gas in names)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _header(text: str, where: str) -> tuple[str, list[float]]:
    # Published files drift from the documented columns by a character, so blanks part the fields where they can.
    spaced = re.match(r"(.{1,30}?)\s+(\d+\.\d*)\s+(\d+\.\d*)\s+(\d+)\s+(\d+\.?\d*)(?:\s|$)", text)
    if spaced:
        return spaced[1], [float(number) for number in spaced.groups()[1:]]
    return text[:20], header_numbers(text, _HEADER, where)


def _points(records: Records, rows: slice) -> Array:
    """Wavenumbers and values. A third column, the uncertainty, is passed over."""
    width = int(records.lengths[rows].max())
    if width <= _WIDEST:
        cells = records.characters(rows, 0, width + 1).tobytes().split()
        plain = not b"".join(cells).translate(None, b"0123456789.eE+-")
        # In an aligned block of pairs, every line ends at the same column.
        if plain and len(cells) == 2 * (rows.stop - rows.start) and records.lengths[rows].min() == width:
            with contextlib.suppress(ValueError):
                if np.isfinite(points := np.array(cells, dtype=float)).all():
                    return points.reshape(-1, 2).T
    return np.array([_point(records.text(row), records.where(row)) for row in range(rows.start, rows.stop)]).T


def _point(text: str, where: str) -> list[float]:
    cells = re.sub(r"(\.\d+)(-\d*\.)", r"\1 \2", text).split()  # a minus sign may touch the wavenumber
    if len(cells) not in (2, 3):
        raise InputError(f"{where}: expected a wavenumber and a value; check the count in the header above")
    return [parse_number(cell, where) for cell in cells[:2]]
