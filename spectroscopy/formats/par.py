"""HITRAN and HITEMP ``.par`` files, and HAPI's tables."""

import functools
import json
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike, read_bytes
from lblrt_base.limits import LINES
from lblrt_base.model import Array
from spectroscopy.formats.fortran import BLANK, Records, parse_numbers, read_ascii
from spectroscopy.formats.paths import list_files, plain_name
from spectroscopy.lines import FIELDS, INTEGER_FIELDS, LineList, settle
from spectroscopy.repeats import LABEL_BYTES, repeats_within

Layout = dict[str, slice]

# Rothman et al. (2005), The HITRAN 2004 molecular spectroscopic database, table 1.
_PAR: Layout = {
    "molecule": slice(0, 2),
    "isotopologue": slice(2, 3),
    "wavenumber": slice(3, 15),
    "intensity": slice(15, 25),
    "einstein_a": slice(25, 35),
    "gamma_air": slice(35, 40),
    "gamma_self": slice(40, 45),
    "lower_energy": slice(45, 55),
    "n_air": slice(55, 59),
    "delta_air": slice(59, 67),
    "quantum labels": slice(67, 127),
    "references": slice(127, 146),
    "statistical weights": slice(146, 160),
}
_HAPI_NAMES = {
    "molec_id": "molecule",
    "local_iso_id": "isotopologue",
    "nu": "wavenumber",
    "sw": "intensity",
    "elower": "lower_energy",
}
_SUFFIXES = (".par", ".data")
_ISOTOPOLOGUE_CODES = b"1234567890ABCDEFGHIJ"
_OLD_RECORD_LENGTH = 100  # before HITRAN 2004
_ROWS_AT_ONCE = 1 << 14  # their characters stay in cache


def read_lines(paths: PathLike | Iterable[PathLike]) -> LineList:
    """The lines of HITRAN or HITEMP ``.par`` files (also compressed), of HAPI tables, or of a folder of either."""
    lists: list[LineList] = []
    for path in line_files(paths):
        lists.append(read_line_file(path))
        LINES.check(sum(map(len, lists)), str(path))
    return lists[0] if len(lists) == 1 else LineList.join(lists)


def line_files(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    if not (files := list_files(paths, _SUFFIXES)):
        raise InputError("no line files are given; if they come from a pattern, check that it matches")
    return [_table_data(path) for path in files]


def _table_data(given: Path) -> Path:
    """A HAPI table may be named by its header, or by its bare name as HAPI does."""
    if given.suffix == ".header":
        return next((data for suffix in _SUFFIXES if (data := given.with_suffix(suffix)).is_file()), given)
    data = Path(f"{given}.data")
    return data if data.is_file() and not given.exists() else given


def read_line_file(path: Path) -> LineList:
    """The lines of one file."""
    header = path.with_name(plain_name(path)).with_suffix(".header")
    layout = _hapi_layout(header) if header.is_file() else _PAR
    return parse_lines(Records(read_ascii(path), path), layout, source=path.name)


def parse_lines(records: Records, layout: Layout = _PAR, *, source: str, warn: bool = True) -> LineList:
    """The lines in fixed-width records, with repeats dropped and anything irregular in their notes."""
    if not len(records):
        raise InputError(f"{records.path}: holds no lines; check that it is the right file")
    LINES.check(len(records), str(records.path))
    columns = _parse_columns(records, layout)
    findings = settle(columns, records.where)

    span = layout.get("quantum labels", slice(0, 0))
    width = min(span.stop - span.start, LABEL_BYTES)

    def labels(rows: Array) -> Array:
        text = np.full((rows.size, LABEL_BYTES), BLANK, dtype=np.uint8)
        text[:, :width] = records.characters(rows, span.start, width)
        return text

    repeats, twins = repeats_within(columns, labels)
    if repeats.size:
        findings.append(f"{repeats.size:,} lines are given twice (duplicates); each counts once")
        columns = {name: np.delete(values, repeats) for name, values in columns.items()}
    if warn:
        for finding in findings:
            warnings.warn(f"{records.path}: {finding}", LblrtWarning, stacklevel=4)
    if twins:
        findings.append(
            f"{twins:,} unlabelled lines equal another in every number, as unresolved doublets do; all count"
        )
    return LineList._of(columns, [source], [f"{source}: {finding}" for finding in findings])


def _parse_columns(records: Records, layout: Layout) -> dict[str, Array]:
    width = max(layout[name].stop for name in FIELDS)
    _check_lengths(records, layout, width)
    codes = np.zeros(256)
    for spelling in (_ISOTOPOLOGUE_CODES, _ISOTOPOLOGUE_CODES.lower()):
        codes[list(spelling)] = range(1, len(spelling) + 1)
    columns = {name: np.empty(len(records)) for name in FIELDS}
    for first in range(0, len(records), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        block = np.ascontiguousarray(records.characters(rows, 0, width).T)
        for name in FIELDS:
            where = functools.partial(_field_place, records, first, name, layout[name])
            characters = block[layout[name]]
            if name == "isotopologue" and len(characters) == 1:
                columns[name][rows] = numbers = codes.take(characters[0])
                if not numbers.all():
                    row = int(numbers.argmin())
                    raise InputError(f"{where(row)}: {chr(characters[0, row])!r} is not one of 1-9, 0, A, B")
            else:
                columns[name][rows] = parse_numbers(characters, where, need_point=name not in INTEGER_FIELDS)
    return columns


def _field_place(records: Records, first_row: int, name: str, span: slice, row: int) -> str:
    return f"{records.where(first_row + row)}, field {name} (columns {span.start + 1}-{span.stop})"


def _check_lengths(records: Records, layout: Layout, needed: int) -> None:
    lengths, full = records.lengths, max(span.stop for span in layout.values())
    short = lengths < needed
    # Trimmed blanks and the old 100-character form shorten records too, but not just one among whole ones.
    odd = (lengths < full) & (lengths != needed) & (lengths != _OLD_RECORD_LENGTH)
    if np.count_nonzero(odd) == 1 and (lengths >= full).any():
        short |= odd
    if short.any():
        row = int(short.argmax())
        field = next(name for name, span in layout.items() if span.stop > lengths[row])
        raise InputError(
            f"{records.where(row)}, field {field}: the record is cut short at {lengths[row]} of {full} characters; "
            "check that the file is a whole HITRAN line list"
        )
    # HAPI appends extra parameters after a comma; anything else may be a second record, which would be lost.
    long = np.flatnonzero(lengths > full)
    next_character = records.characters(long, full, 1)[:, 0]
    strays = long[next_character != ord(",")]
    if strays.size:
        raise InputError(
            f"{records.where(strays[0])}: the record has {lengths[strays[0]]} characters, not {full}; "
            "check that the file is a HITRAN line list with one record to a line"
        )


def _hapi_layout(header: Path) -> Layout:
    """The columns of a HAPI table, from the order and formats in its header."""
    layout: Layout = {}
    content, start = read_bytes(header), 0
    try:
        table = json.loads(content)
        for key in table["order"]:
            stop = start + int(re.findall(r"^%-?(\d{1,3})", table["format"][key])[0])
            if key.endswith("_quanta"):
                labels_so_far = layout.get("quantum labels", slice(start, stop))
                layout["quantum labels"] = slice(labels_so_far.start, stop)
            else:
                layout[_HAPI_NAMES.get(key.lower(), key.lower())] = slice(start, stop)
            start = stop
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{header}: not a HAPI header (JSON with 'order' and 'format'); mend or remove it") from None
    if lacking := [name for name in FIELDS if name not in layout or layout[name].start == layout[name].stop]:
        raise InputError(f"{header}: the table lacks {', '.join(lacking)}; fetch it with HAPI's default parameters")
    return layout
