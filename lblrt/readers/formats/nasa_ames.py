"""Soundings in NASA Ames's format 2160, in which NDACC and NILU keep ozonesondes."""

import re
from dataclasses import replace
from functools import partial

from lblrt.readers.formats.icartt import scaled_values
from lblrt.readers.profile import Profile
from lblrt.readers.profile_file import ProfileFile
from lblrt_base.cells import to_numbers
from lblrt_base.errors import InputError
from lblrt_base.tables import table_of

_FIRST_LINE = r"\s*\d{1,5}\s+2160\s*$"
_LINES_TO_FIRST_NAME = 9


class _Lines:
    """Reads on from a line, as Fortran does: a list of numbers may take several."""

    def __init__(self, file: ProfileFile, index: int) -> None:
        self._file, self.index = file, index

    def texts(self, count: int) -> list[str]:
        self.index += count
        if self.index > len(self._file.lines):
            raise InputError(f"{self._file.source}: ends before its header says; check that it is whole")
        return [line.strip() for line in self._file.lines[self.index - count : self.index]]

    def numbers(self, count: int) -> list[float]:
        where, cells = f"{self._file.source}, line {self.index + 1}", list[str]()
        while len(cells) < count:
            cells += self.texts(1)[0].split()
        if len(cells) > count:
            raise InputError(f"{where}: has {len(cells)} values where the header needs {count}; restore the header")
        return to_numbers(cells, lambda _: where).tolist()

    def count(self) -> int:
        return max(0, int(self.numbers(1)[0]))


def recognises(file: ProfileFile) -> bool:
    """NDACC puts a line of its own first."""
    return file.find(_FIRST_LINE) in (0, 1)


def parse(file: ProfileFile) -> Profile:
    first = file.find(_FIRST_LINE) or 0
    header = _Lines(file, first + _LINES_TO_FIRST_NAME)
    axis, _station = header.texts(2)
    count = header.count()
    scales, fills, names = header.numbers(count), header.numbers(count), header.texts(count)
    auxiliary, in_words = header.count(), header.count()
    # After the header: the station, the auxiliary numbers with the count of levels first, and the auxiliary words.
    data = _Lines(file, first + int(file.lines[first].split()[0]) + 1)
    levels = int(data.numbers(max(1, auxiliary - in_words))[0])
    data.texts(in_words)
    rows = sum(bool(line.strip()) for line in file.lines[data.index :])
    if rows != levels:
        raise InputError(f"{file.source}: has {rows:,} rows for {levels:,} levels; give one whole sounding")
    axis = re.sub(r" at observation\b", "", axis)
    table = table_of(file.lines, data.index, [axis, *names], " ", file.source)
    along, *others = table.sheet.columns
    others = [
        replace(column, read=partial(scaled_values, column.read, scale, [fill]))
        for column, scale, fill in zip(others, scales, fills, strict=True)
    ]
    return Profile(file.source, [along, *others], table.where, sounding=True, main_gas="O3")
