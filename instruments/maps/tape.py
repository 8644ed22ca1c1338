"""The 200-column records of the MAPS tapes (Reichle et al., catalogue of data set 81-111A-04A)."""

import re
from collections.abc import Mapping
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from instruments.parts.arguments import floats
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, atomic_path, refuse_table_name
from lblrt_base.limits import Limit
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from lblrt_base.text import read_text

RECORD_LENGTH, FILL, YEAR = 200, -999, 1981
TAPE_BYTES = Limit(100_000_000, "bytes (decompressed) in a MAPS tape", "split the file")
TAPE_RECORDS = Limit(500_000, "records in a MAPS tape", "split the file")


class Status(IntEnum):
    """The tape's CDST word."""

    CLOUD_FREE = 0
    CLOUD_CONTAMINATED = 1
    V_SATURATED = 2
    NO_WEIGHTED_TEMPERATURE = 3
    RADIANCE_BELOW_THRESHOLD = 4
    WEIGHTED_TEMPERATURE_OUT_OF_RANGE = 5
    ICE = 6
    CO_OUT_OF_RANGE = 7
    FALLOUT = 8
    CALIBRATION_CYCLE = 9


STATUSES = {
    status.value: status.name.lower().replace("_", " ").replace("co ", "CO ").replace("v ", "V ") for status in Status
}
LAND, OCEAN, ICE = 0, 9, (3, 4)
TERRAINS = {LAND: "land", 2: "land with lake", OCEAN: "ocean", 5: "land and ocean", 8: "land below sea level"}
TERRAINS |= dict.fromkeys(ICE, "ice")
SCENE = 58
CALIBRATING = {25: "cool balance", 26: "warm balance", 27: "calibrate"}


class Column(NamedTuple):
    kind: str  # Fortran's F, E or I
    width: int
    decimals: int
    units: str
    long_name: str


_RADIANCE = ("E", 12, 4, "W cm-2 sr-1")
COLUMNS = {
    "TIME": Column("F", 10, 0, "s", "day of the year times 86400, plus the second of the day"),
    "TER": Column("F", 8, 0, "m", "mean elevation; negative for water"),
    "LAT": Column("F", 9, 2, "degrees_north", "latitude"),
    "LONG": Column("F", 9, 2, "degrees_east", "longitude"),
    "V": Column("F", 8, 4, "V", "output of the broadband channel"),
    "DV": Column("F", 8, 4, "V", "output of the 266 torr channel"),
    "DVP": Column("F", 8, 4, "V", "output of the 76 torr channel"),
    "TBB1": Column("F", 8, 2, "K", "temperature of the reference blackbody"),
    "TBB2": Column("F", 8, 2, "K", "temperature of the internal balance blackbody and the mainframe"),
    "TBB4": Column("F", 8, 2, "K", "temperature of the external calibration blackbody"),
    "TBB5": Column("F", 8, 2, "K", "temperature of the cold balance blackbody"),
    "TBB6": Column("F", 8, 2, "K", "temperature of the hot balance blackbody"),
    "TREF": Column("F", 8, 2, "K", "temperature of the calibration cell"),
    "SZN": Column("F", 7, 1, "degree", "solar zenith angle"),
    "DNSFT": Column("F", 7, 1, "K", "signal-weighted temperature of the 266 torr channel"),
    "DNPSFT": Column("F", 7, 1, "K", "signal-weighted temperature of the 76 torr channel"),
    "N": Column(*_RADIANCE, "radiance of the broadband channel"),
    "DN": Column(*_RADIANCE, "radiance of the 266 torr channel"),
    "DNP": Column(*_RADIANCE, "radiance of the 76 torr channel"),
    "CO1": Column("E", 12, 4, "1", "mole fraction of CO from the 266 torr channel"),
    "CO2": Column("E", 12, 4, "1", "mole fraction of CO from the 76 torr channel"),
    "LW": Column("I", 5, 0, "1", "terrain code"),
    "STWD": Column("I", 3, 0, "1", "instrument and mirror status word"),
    "CDST": Column("I", 3, 0, "1", "status word of the inferred CO"),
}
_EDGES = np.cumsum([0, *(column.width for column in COLUMNS.values())]).tolist()
_NUMBER = re.compile(r"[-+]?(\d{1,20}\.?\d{0,20}|\.\d{1,20})([eEdD][-+]?\d{1,2})?", re.ASCII)
_DAY_S = 86_400


def read_tape(path: PathLike, *, year: int = YEAR, strict: bool = True) -> xr.Dataset:
    """A MAPS tape's 24 variables under their own names and units, along "record", with NaN for fill values.

    ``time``, ``terrain``, ``mode`` and ``status`` decode TIME, LW, STWD and CDST.

    Args:
        path: The file.
        year: Of the flight, which the tape does not hold.
        strict: A damaged record is an error. If false, it is all NaN, and ``damage`` says what is wrong.
    """
    records = _records(read_text(path, TAPE_BYTES), str(path))
    values, damage = np.full((len(records), len(COLUMNS)), np.nan), [""] * len(records)
    for row, (place, text) in enumerate(records):
        try:
            values[row] = _parse(text)
        except InputError as error:
            damage[row] = f"{place}: {error}"
            if strict:
                raise InputError(f"{path}, {damage[row]}; mend the record, or read with strict=False") from None
    if all(damage):
        first_fault = f" ({damage[0]})" if damage else ""
        raise InputError(f"{path}: holds no MAPS record{first_fault}; check the name")
    values[values == FILL] = np.nan
    tape = as_tape(dict(zip(COLUMNS, values.T, strict=True)), year=year)
    tape["damage"] = ("record", np.array(damage, dtype=object), {"long_name": "why the record could not be read"})
    return tape.assign_attrs(stamp(result_kind="measurements", tape=str(path)))


def _records(text: str, source: str) -> list[tuple[str, str]]:
    """Each record with its place. A copy of the tape itself has no line ends."""
    text = text.rstrip()
    if "\n" not in text and len(text) > 1.5 * RECORD_LENGTH:
        starts = range(0, len(text), RECORD_LENGTH)
        return [(f"record {number}", text[at : at + RECORD_LENGTH]) for number, at in enumerate(starts, 1)]
    TAPE_RECORDS.check(text.count("\n") + 1, source)
    lines = enumerate(text.split("\n"), 1)
    return [(f"line {number}", line) for number, line in lines if line.strip() and not line.startswith("#")]


def _parse(record: str) -> list[float]:
    # Blanks come first, so that a record survives an editor that has shifted it. Columns serve where fields touch.
    cells = record.split(maxsplit=len(COLUMNS))
    if len(cells) != len(COLUMNS):
        if (length := len(record.rstrip())) != RECORD_LENGTH:
            raise InputError(f"has {length} characters, not {RECORD_LENGTH} in {len(COLUMNS)} fields")
        cells = [record[start:stop].strip() for start, stop in pairwise(_EDGES)]
    return [_number(name, cell) for name, cell in zip(COLUMNS, cells, strict=True)]


def _number(name: str, cell: str) -> float:
    if not cell.strip("*"):  # Fortran fills a field that overflows with stars
        return np.nan
    if not _NUMBER.fullmatch(cell):
        raise InputError(f"{name} is {cell[:20]!r}, not a number")
    value = float(cell.upper().replace("D", "E"))
    if COLUMNS[name].kind == "I" and not value.is_integer():
        raise InputError(f"{name} is {cell[:20]!r}, not a whole number")
    return value


def as_tape(values: Mapping[Any, Any], *, year: int = YEAR) -> xr.Dataset:
    """Labelled and decoded records from numbers or lists under the tape's names. What is not given is missing."""
    if not 1700 <= year <= 2200:
        raise InputError(f"the year is {year}; give all four digits")
    try:
        given = [np.atleast_1d(floats(values.get(name, np.nan))) for name in COLUMNS]
        rows = np.array(np.broadcast_arrays(*given)).reshape(len(given), -1)
    except (TypeError, ValueError):
        raise InputError("each variable of a tape must be one number, or one for each record") from None
    arrays = dict(zip(COLUMNS, rows, strict=True))
    variables: dict[str, Any] = {
        name: ("record", arrays[name], {"units": column.units, "long_name": column.long_name})
        for name, column in COLUMNS.items()
    }
    for name, word, meanings, fallback in (
        ("terrain", "LW", TERRAINS, "unknown"),
        ("mode", "STWD", CALIBRATING | {SCENE: "scene"}, "mirror moving"),
        ("status", "CDST", STATUSES, "unknown"),
    ):
        texts = ["missing" if np.isnan(code) else meanings.get(code, fallback) for code in arrays[word].tolist()]
        variables[name] = ("record", np.array(texts, dtype=object), {"long_name": f"{word} in words"})
    return xr.Dataset(variables, {"time": ("record", _times(arrays["TIME"], year), {"standard_name": "time"})})


def _times(seconds: Array, year: int) -> Array:
    """January 1 is day 1."""
    known = (seconds >= _DAY_S) & (seconds < 367 * _DAY_S)
    since = np.round(np.where(known, seconds - _DAY_S, 0) * 1e3).astype("timedelta64[ms]")
    return np.where(known, np.datetime64(f"{year}-01-01", "ns") + since, np.datetime64("NaT", "ns"))


def write_tape(records: xr.Dataset | Mapping[str, Any], path: PathLike) -> None:
    """Write records, or a retrieval's result, in the tape's format, one a line. What is missing becomes the fill.

    Args:
        records: As `read_tape` or the MAPS retriever gives them.
        path: The file to write.
    """
    if not any(name in records for name in COLUMNS):
        raise InputError(f"{path}: the records have none of the tape's variables ({', '.join(COLUMNS)})")
    tape = as_tape(records)
    lines = [""] * tape.sizes["record"]
    for name in COLUMNS:
        for row, value in enumerate(tape[name].values.tolist()):
            lines[row] += _field(name, value, path, row)
    refuse_table_name(path, "the tape's fixed-width records", ".txt")
    with atomic_path(path) as scratch:
        scratch.write_bytes("".join(f"{line}\n" for line in lines).encode("ascii"))


def _field(name: str, value: float, path: PathLike, row: int) -> str:
    kind, width, decimals, *_ = COLUMNS[name]
    if np.isnan(value):
        fill = _fortran(kind, decimals, FILL)
        return fill.rjust(width) if len(fill) <= width else "*" * width
    text = _fortran(kind, decimals, value) if np.isfinite(value) else ""
    if not 0 < len(text) <= width or not _NUMBER.fullmatch(text) or (kind == "I" and not value.is_integer()):
        raise InputError(f"{path}: {name} of record {row + 1} is {value:g}, which does not fit {kind}{width}; check it")
    return text.rjust(width)


def _fortran(kind: str, decimals: int, value: float) -> str:
    """As the IBM 360 wrote it: no zero before the point."""
    if kind == "I":
        return str(int(value))
    if kind == "F":
        return re.sub(r"^(-?)0(?=\.\d)", r"\1", f"{value:#.{decimals}f}")
    digits, exponent = f"{abs(value):.{decimals - 1}e}".split("e")
    sign = "-" if value < 0 else ""
    power = int(exponent) + 1 if value else 0  # the point moves in front of the first digit
    return f"{sign}.{digits.replace('.', '')}E{power:+03d}"
