"""Ozonesondes of SHADOZ, versions 5 and 6: a header, a row of names, a row of units, and the data."""

from dataclasses import replace

from lblrt.readers.profile import Profile
from lblrt.readers.profile_file import ProfileFile
from lblrt_base.errors import InputError
from lblrt_base.tables import separator_in, table_of

_NAMES = r"\W*Time\W+Press\W+(?:Geop)?Alt\W+Temp\W+RH\W+O3"
_MEANINGS = ("time", "pressure", "geopotential height", "temperature", "relative humidity", "O3")
_USUAL_FILL = "Missing or bad values : 9000"


def recognises(file: ProfileFile) -> bool:
    return file.find(_NAMES) is not None and file.find(r"\W*(?:Missing or bad values|.*SHADOZ)") is not None


def parse(file: ProfileFile) -> Profile:
    """Later names hold spaces, so the units count the columns. Ozone is taken as a pressure, which has most digits."""
    start = file.find(_NAMES) or 0
    units = file.words(start + 1)
    if len(units) < len(_MEANINGS) or units[len(_MEANINGS) - 1] != "mPa":
        raise InputError(f"{file.source}, line {start + 2}: SHADOZ has its units here, with ozone in mPa; restore them")
    names = [f"{meaning} [{unit}]" for meaning, unit in zip(_MEANINGS, units, strict=False)]
    names += [f"column {number + 1}" for number in range(len(names), len(units))]
    separator = separator_in(file.lines[start]).replace("\t", " ")
    lines = [_USUAL_FILL, *file.lines[1:]] if start else file.lines
    table = table_of(lines, start + 2, names, separator, file.source)
    profile = Profile.from_table(table)
    return replace(profile, columns=profile.columns[1 : len(_MEANINGS)], sounding=True, main_gas="O3")
