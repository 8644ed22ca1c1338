"""HITRAN and HITEMP ``.par`` files, HAPI's tables, AER's line file, and HITRANonline's custom output."""

import functools
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.limits import LINES
from lblrt_base.model import Array
from lblrt_base.tables import Table
from spectroscopy.formats import aer, custom
from spectroscopy.formats.fortran import BLANK, Records, parse_numbers, read_ascii
from spectroscopy.formats.hapi_tables import LABELS, Layout, field_of, given_y, read_layout
from spectroscopy.formats.paths import list_files, plain_name
from spectroscopy.lines import COUPLING_FIELD, FIELDS, INTEGER_FIELDS, LineList, settle
from spectroscopy.mixing import labels as co2_labels
from spectroscopy.mixing.coupling import CO2, COUPLING, Origin
from spectroscopy.repeats import LABEL_BYTES, repeats_within

# Rothman et al. (2005), The HITRAN 2004 molecular spectroscopic database, table 1.
_PAR_COLUMNS = {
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
    LABELS: slice(67, 127),
    "references": slice(127, 146),
    "statistical weights": slice(146, 160),
}
_PAR = Layout(_PAR_COLUMNS)
_SUFFIXES = (".par", ".data", ".f100")
_ISOTOPOLOGUE_CODES = b"1234567890ABCDEFGHIJ"
_ROWS_AT_ONCE = 1 << 14  # their characters stay in cache


def read_lines(paths: PathLike | Iterable[PathLike]) -> LineList:
    """Read line files, to pass as ``lines=``. CO2 gets its line mixing here, from all the files together.

    Args:
        paths: One or more HITRAN or HITEMP .par files (also compressed), HAPI tables, AER line files, files of
            HITRANonline's custom output, or folders of these.
    """
    lists: list[LineList] = []
    for path in line_files(paths):
        lists.append(read_line_file(path))
        LINES.check(sum(map(len, lists)), str(path))
    return (lists[0] if len(lists) == 1 else LineList.join(lists))._mixed()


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
    """The lines of one file, still without any computed Y."""
    header = path.with_name(plain_name(path)).with_suffix(".header")
    content = read_ascii(path)
    records, layout = Records(content, path), read_layout(header) if header.is_file() else _PAR
    if layout is _PAR and len(records) and (found := custom.header_of(records.text(0), records.where(0))):
        names, separator = found
        if names[0] != custom.WHOLE_RECORD:
            return _custom_lines(custom.table_in(content, names, separator, path), path)
        records, layout = records.only(np.arange(1, len(records))), Layout(_PAR_COLUMNS, tuple(names[1:]), separator)
    return parse_lines(records, layout, source=path.name)


def _custom_lines(table: Table, path: Path) -> LineList:
    columns = custom.columns_of(table)
    findings = settle(columns, table.where)
    given = given_y(table.names, functools.partial(custom.field_of, table), columns["n_air"])
    coupling, remarks = _with_y(np.zeros(len(table), COUPLING), given) if given else (None, [])
    if coupling is not None:
        columns[COUPLING_FIELD] = coupling
    repeats = repeats_within(columns, lambda rows: np.full((rows.size, LABEL_BYTES), BLANK, dtype=np.uint8))
    return _line_list(columns, repeats, findings, remarks, path.name, str(path))


def parse_lines(records: Records, layout: Layout = _PAR, *, source: str, warn: bool = True) -> LineList:
    """The lines in fixed-width records, with repeats dropped and anything irregular in their notes."""
    if not len(records):
        raise InputError(f"{records.path}: holds no lines; check that it is the right file")
    LINES.check(len(records), str(records.path))
    coupling: Array | None = None
    if layout is _PAR and (coupled := aer.split_coupling(records)):
        records, coupling = coupled
    columns = _parse_columns(records, layout)
    findings = settle(columns, records.where)
    if coupling is not None:
        aer.apply_conventions(columns, coupling)

    span = layout.fixed.get(LABELS, slice(0, 0))
    width = min(span.stop - span.start, LABEL_BYTES)

    def labels(rows: Array) -> Array:
        text = np.full((rows.size, LABEL_BYTES), BLANK, dtype=np.uint8)
        text[:, :width] = records.characters(rows, span.start, width)
        return text

    repeats = repeats_within(columns, labels)
    remarks: list[str] = []
    if coupling is None:
        coupling, remarks = _coupling(records, layout, columns)
    if coupling is not None:
        columns[COUPLING_FIELD] = coupling
    return _line_list(columns, repeats, findings, remarks, source, str(records.path) if warn else None)


def _line_list(
    columns: dict[str, Array],
    repeated: tuple[Array, int],
    findings: list[str],
    remarks: list[str],
    source: str,
    place: str | None,
) -> LineList:
    """Without the repeats. The ``findings`` are warned of, if there is a ``place`` to name; ``remarks`` are not."""
    repeats, twins = repeated
    if repeats.size:
        findings.append(f"{repeats.size:,} lines are given twice (duplicates); each counts once")
        columns = {name: np.delete(values, repeats) for name, values in columns.items()}
    if place:
        for finding in findings:
            warnings.warn(f"{place}: {finding}", LblrtWarning, stacklevel=5)
    if twins:
        findings.append(
            f"{twins:,} unlabelled lines equal another in every number, as unresolved doublets do; all count"
        )
    return LineList._of(columns, [source], [f"{source}: {finding}" for finding in findings + remarks])


def _coupling(records: Records, layout: Layout, columns: dict[str, Array]) -> tuple[Array | None, list[str]]:
    """From the labels of CO2 and from a HAPI table's Y, with what to note of them."""
    span = layout.fixed.get(LABELS, slice(0, 0))
    given = given_y([*layout.fixed, *layout.extra], functools.partial(field_of, records, layout), columns["n_air"])
    may_have_labels = (columns["molecule"] == CO2) & (records.lengths > aer.RECORD_LENGTH)
    labelled = np.flatnonzero(may_have_labels & (span.stop - span.start == co2_labels.WIDTH))
    if not labelled.size and given is None:
        return None, []
    coupling = np.zeros(len(records), COUPLING)
    for first in range(0, labelled.size, _ROWS_AT_ONCE):
        rows = labelled[first : first + _ROWS_AT_ONCE]
        characters = records.characters(rows, span.start, co2_labels.WIDTH)
        coupling[rows] = co2_labels.parse_labels(np.ascontiguousarray(characters.T))
    return _with_y(coupling, given) if given else (coupling, [])


def _with_y(coupling: Array, given: tuple[Array, int]) -> tuple[Array, list[str]]:
    y, without_exponent = given
    has_y = ~np.isnan(y[:, 0])
    coupling["y"][has_y], coupling["origin"][has_y] = y[has_y], Origin.GIVEN
    remark = f"{without_exponent:,} lines have Y without a temperature exponent, and get that of their width"
    return coupling, [remark] if without_exponent else []


def _parse_columns(records: Records, layout: Layout) -> dict[str, Array]:
    width = max(layout.fixed[name].stop for name in FIELDS)
    _check_lengths(records, layout, width)
    codes = np.zeros(256)
    for spelling in (_ISOTOPOLOGUE_CODES, _ISOTOPOLOGUE_CODES.lower()):
        codes[list(spelling)] = range(1, len(spelling) + 1)
    columns = {name: np.empty(len(records)) for name in FIELDS}
    for first in range(0, len(records), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        block = np.ascontiguousarray(records.characters(rows, 0, width).T)
        for name in FIELDS:
            where = functools.partial(_field_place, records, first, name, layout.fixed[name])
            characters = block[layout.fixed[name]]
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
    lengths, full = records.lengths, max(span.stop for span in layout.fixed.values())
    short = lengths < needed
    # Trimmed blanks and the old 100-character form shorten records too, but not just one among whole ones.
    odd = (lengths < full) & (lengths != needed) & (lengths != aer.RECORD_LENGTH)
    if np.count_nonzero(odd) == 1 and (lengths >= full).any():
        short |= odd
    if short.any():
        row = int(short.argmax())
        field = next(name for name, span in layout.fixed.items() if span.stop > lengths[row])
        raise InputError(
            f"{records.where(row)}, field {field}: the record is cut short at {lengths[row]} of {full} characters; "
            "check that the file is a whole HITRAN line list"
        )
    # HAPI appends extra parameters after a comma; anything else may be a second record, which would be lost.
    long = np.flatnonzero(lengths > full)
    next_character = records.characters(long, full, 1)[:, 0]
    strays = long[next_character != ord(layout.separator)]
    if strays.size:
        raise InputError(
            f"{records.where(strays[0])}: the record has {lengths[strays[0]]} characters, not {full}; "
            "check that the file is a HITRAN line list with one record to a line"
        )
