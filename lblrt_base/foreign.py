"""Formats that users have and that we do not read, so that each is refused by its name and not as damaged."""

import re

from lblrt_base.errors import InputError

START_BYTES = 4000
_AS_COLUMNS = "two columns, wavenumber and value, under a header that names both"
_AS_PROFILE = "a table with a column for pressure, temperature and each gas"
_BINARY = {
    b"\x0a\x0a\xfe\xfe": ("a Bruker OPUS file", f"export it from OPUS (or with brukeropusreader) as {_AS_COLUMNS}"),
    b"GRIB": ("GRIB", "open it with xarray and cfgrib, and give the Dataset; or download netCDF"),
    b"BUFR": ("BUFR", f"decode it with ecCodes to {_AS_PROFILE}"),
    b"\x0e\x03\x13\x01": ("HDF4", "convert it to netCDF, with h4tonccf"),
    b"SIMPLE  =": ("FITS", f"save it with Astropy as {_AS_COLUMNS}"),
}
_TEXT = {
    r"\A\s*##TITLE ?=[\s\S]*^##JCAMP[- ]?DX ?=": ("JCAMP-DX", f"convert it with the package jcamp to {_AS_COLUMNS}"),
    # Position (F12.6), intensity with a D (D11.4), width and lower energy.
    r"\A *\d{1,5}\.\d{6} ?\d\.\d{3,4}D-\d\d ?\d?\.\d{3,4} *-?\d+\.\d{3,4}.{40}": (
        "a GEISA line list",
        "give lines in HITRAN's format, or get them with: lblrt lines fetch",
    ),
    # A title after $, and then the flags of record 1.2, with or without their labels.
    r"^\$.*\n *(?:HI ?= ?\d +F4 ?= ?\d|(?: *\d(?= )){10})": (
        "an LBLRTM TAPE5",
        f"save its profile as {_AS_PROFILE}, and give its settings in a run file",
    ),
    r"\A#[A-Z]{2}[A-Z0-9]{9} \d{4} \d\d \d\d \d\d ": (
        "an IGRA2 archive of soundings",
        f"read it with the package igra or siphon, and save the soundings as {_AS_PROFILE}",
    ),
}


def refuse_foreign(start: bytes, where: str) -> None:
    """``start`` is the first `START_BYTES` of a file."""
    found = [known for magic, known in _BINARY.items() if start.startswith(magic) and _is_binary(start)]
    text = start.decode("latin-1").removeprefix("\xef\xbb\xbf").replace("\r\n", "\n")
    found += [known for pattern, known in _TEXT.items() if re.search(pattern, text, re.MULTILINE)]
    if found:
        name, remedy = found[0]
        raise InputError(f"{where}: is {name}, which lblrt does not read; {remedy}")


def _is_binary(start: bytes) -> bool:
    """Or it may be a table whose title starts with the format's name."""
    return b"\0" in start or b"\n" not in start
