"""Ozonesondes in the extended CSV of the World Ozone and Ultraviolet Radiation Data Centre."""

import re
from dataclasses import replace

import numpy as np

from lblrt.readers.profile import Profile
from lblrt.readers.profile_file import ProfileFile
from lblrt_base.errors import InputError
from lblrt_base.sheets import name_key
from lblrt_base.tables import separator_in, table_of

# The format fixes the units of the table #PROFILE.
_MEANINGS = {
    "pressure": "pressure [hPa]",
    "o3partialpressure": "O3 [mPa]",
    "temperature": "temperature [C]",
    "gpheight": "geopotential height [m]",
    "relativehumidity": "relative humidity [%]",
}
_TABLE = re.compile(r'\s*"?#[A-Z_]+[\s,;"]*$')


def recognises(file: ProfileFile) -> bool:
    return file.find(r'\s*"?#CONTENT\b') is not None and file.find(r'\s*"?WOUDC\b') is not None


def parse(file: ProfileFile) -> Profile:
    lines = ["" if line.lstrip(' "').startswith("*") else line for line in file.lines]
    starts = [index for index, line in enumerate(lines) if _TABLE.match(line)]
    profiles = [index for index in starts if name_key(lines[index]) == "profile"]
    if len(profiles) != 1 or file.find(r"\W*WOUDC\W+OzoneSonde") is None:
        raise InputError(
            f"{file.source}: is a file of WOUDC, but not of one ozonesonde; give one of the category OzoneSonde, with "
            "one table #PROFILE"
        )
    end = min((index for index in starts if index > profiles[0]), default=len(lines))
    header = next((index for index in range(profiles[0] + 1, end) if name_key(lines[index])), profiles[0])
    separator = separator_in(lines[header])
    names = [_MEANINGS.get(name_key(name), "") for name in lines[header].split(separator)]
    if lacking := [name for name in list(_MEANINGS.values())[:3] if name not in names]:
        raise InputError(f"{file.source}, line {header + 1}: #PROFILE lacks {lacking[0]}; restore WOUDC's own names")
    # A row may stop after its last value.
    rows = [line + separator * (len(names) - 1 - line.count(separator)) for line in lines[header + 1 : end]]
    profile = Profile.from_table(table_of([*lines[: header + 1], *rows], header + 1, names, separator, file.source))
    columns = [column for column in profile.columns if column.name]
    # Older flights have no heights, which then follow from the pressures.
    columns = [column for column in columns if "height" not in column.name or not np.isnan(column.read()).all()]
    return replace(profile, columns=columns, sounding=True, main_gas="O3")
