"""The a priori profiles of TCCON's GGG: .mod files of the weather, and .map files of the gases."""

from dataclasses import replace

from lblrt.readers.profile import Profile
from lblrt.readers.profile_file import ProfileFile
from lblrt_base.errors import InputError
from lblrt_base.tables import separator_in, table_of

_MOD_UNITS, _MAP_NAMES = r"\W*mbar\W+Kelvin\W+km\b", r"\W*Height\W+Temp\W+Pressure\b"
_COUNTS = r"\W*\d+[ \t,;]+\d+\W*$"  # of the header's lines, and of the columns
_FRACTIONS = {"dmf": ("mol/mol", "dry"), "vmr": ("mol/mol", ""), "parts": ("mol/mol", "")}


def recognises(file: ProfileFile) -> bool:
    header = file.find(_MOD_UNITS) or file.find(_MAP_NAMES)
    counts = file.find(_COUNTS)
    return bool(header and counts is not None and counts < header)


def parse(file: ProfileFile) -> Profile:
    """A .mod file has its units above its names, and a .map file below."""
    is_mod = bool(file.find(_MOD_UNITS))
    first = file.find(_MOD_UNITS if is_mod else _MAP_NAMES) or 0
    rows = [file.words(first), file.words(first + 1)]
    if len(rows[0]) != len(rows[1]):
        raise InputError(f"{file.source}, line {first + 1}: GGG has a name and a unit for each column; restore them")
    names, units = rows[::-1] if is_mod else rows
    table = table_of(file.lines, first + 2, names, separator_in(file.lines[first]), file.source)
    # ginput says so when it writes wet mole fractions. Its forerunners wrote no others.
    is_dry = not is_mod and file.find(r"\W*GINPUT\b") is not None and file.find(r".*WET MOLE FRACTIONS") is None
    profile, columns = Profile.from_table(table), []
    for column, given in zip(profile.columns, units, strict=True):
        unit, about = _FRACTIONS.get(given.casefold(), (given, ""))
        columns.append(replace(column, unit=unit, about="dry" if is_dry else about))
    return replace(profile, columns=columns, typed=False)
