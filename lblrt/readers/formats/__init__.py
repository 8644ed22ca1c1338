"""The formats of profiles. A new one is a module here, with `recognises` and `parse`, and a row in `FORMATS`."""

from collections.abc import Callable
from typing import NamedTuple

from lblrt.readers.formats import ggg, icartt, nasa_ames, netcdf, own, rfm, shadoz, text_table, woudc, wyoming
from lblrt.readers.profile import Profile
from lblrt.readers.profile_file import ProfileFile
from lblrt_base.tables import Table

Parsed = Profile | Table | netcdf.Gridded


class Format(NamedTuple):
    recognises: Callable[[ProfileFile], bool]
    """By the content, never by the name."""
    parse: Callable[[ProfileFile], Parsed]
    """The user may name the columns of a Table by their order."""


# The first that recognises a file reads it. Binary formats go first, since they have no text to look at.
FORMATS = (
    Format(netcdf.recognises, netcdf.parse),
    Format(rfm.recognises, rfm.parse),
    Format(wyoming.recognises, wyoming.parse),
    Format(shadoz.recognises, shadoz.parse),
    Format(woudc.recognises, woudc.parse),
    Format(ggg.recognises, ggg.parse),
    Format(nasa_ames.recognises, nasa_ames.parse),
    Format(icartt.recognises, icartt.parse),
    Format(text_table.recognises, text_table.parse),
)


def parse_file(file: ProfileFile) -> Parsed:
    if (parsed := own.parse(file)) is not None:  # first, since any text passes for a table
        return parsed
    found = next(candidate for candidate in FORMATS if candidate.recognises(file))
    return found.parse(file)
