"""The header of a HAPI table, and the line mixing coefficients that such a table may hold."""

import json
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.files import read_bytes
from lblrt_base.model import Array
from spectroscopy.constants import REFERENCE_K
from spectroscopy.formats.fortran import Records, parse_number
from spectroscopy.lines import FIELDS
from spectroscopy.mixing.coupling import TEMPERATURES_K

LABELS = "quantum labels"
OUR_NAMES = {
    "molec_id": "molecule",
    "local_iso_id": "isotopologue",
    "nu": "wavenumber",
    "sw": "intensity",
    "elower": "lower_energy",
}
_Y_NAMES = ("y_air", "y_sdv_air_296", "y_ht_air_296")  # that for a Voigt profile is best; "n_" + name is its exponent
_MISSING = ("", "#", "nan", "--")
_MOST_EXPONENT = 20.0


class Layout(NamedTuple):
    fixed: dict[str, slice]
    """The columns of each field."""
    extra: tuple[str, ...] = ()
    """The fields that follow those, each after the separator."""
    separator: str = ","


def read_layout(header: Path) -> Layout:
    """From the order and formats in a table's header."""
    fixed: dict[str, slice] = {}
    content, start = read_bytes(header), 0
    try:
        table = json.loads(content)
        for key in table["order"]:
            stop = start + int(re.findall(r"^%-?(\d{1,3})", table["format"][key])[0])
            if key.endswith("_quanta"):
                fixed[LABELS] = slice(fixed.get(LABELS, slice(start, stop)).start, stop)
            else:
                fixed[OUR_NAMES.get(key.lower(), key.lower())] = slice(start, stop)
            start = stop
        layout = Layout(fixed, tuple(key.lower() for key in table.get("extra", ())), table.get("extra_separator", ","))
        ord(layout.separator)  # it must be one character
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{header}: not a HAPI header (JSON with 'order' and 'format'); mend or remove it") from None
    if lacking := [name for name in FIELDS if name not in fixed or fixed[name].start == fixed[name].stop]:
        raise InputError(f"{header}: the table lacks {', '.join(lacking)}; fetch it with HAPI's default parameters")
    return layout


def given_y(names: Collection[str], field: Callable[[str, float], Array], n_air: Array) -> tuple[Array, int] | None:
    """(line, temperature) with NaN where a line has no Y, and how many lack its exponent; None if no field holds Y.

    ``field`` gives the values of one of a table's ``names``, or NaN, and refuses any beyond a bound. Without an
    exponent of its own, Y follows the width, since the same collisions make both.
    """
    names = [name for name in _Y_NAMES if name in names]
    if not names:
        return None
    y, exponent = np.full((2, n_air.size), np.nan)
    for name in reversed(names):
        values = field(name, 1e9)
        # When HAPI writes a table back, it turns a missing value into 0.
        given = np.nan_to_num(values) != 0
        y[given], exponent[given] = values[given], field(f"n_{name}", _MOST_EXPONENT)[given]
    lacks_exponent = np.isnan(exponent)
    exponent[lacks_exponent] = n_air[lacks_exponent].clip(-_MOST_EXPONENT, _MOST_EXPONENT)
    values = y[:, None] * (REFERENCE_K / TEMPERATURES_K) ** exponent[:, None]
    return values, int(np.count_nonzero(lacks_exponent & ~np.isnan(y)))


def field_of(records: Records, layout: Layout, name: str, most: float) -> Array:
    """NaN where it is missing."""
    values = np.full(len(records), np.nan)
    if name not in layout.fixed and name not in layout.extra:
        return values
    for row in range(len(records)):
        text = _cell(records, layout, row, name).strip()
        if text.casefold() not in _MISSING:
            where = f"{records.where(row)}, field {name}"
            values[row] = value = parse_number(text, where)
            if abs(value) > most:
                raise InputError(f"{where}: {value:g} is impossible; check that the header belongs to this table")
    return values


def _cell(records: Records, layout: Layout, row: int, name: str) -> str:
    text = records.text(row)
    if name in layout.fixed:
        return text[layout.fixed[name]]
    cells = text[max(span.stop for span in layout.fixed.values()) :].split(layout.separator)[1:]
    if len(cells) != len(layout.extra):
        raise InputError(
            f"{records.where(row)}: has {len(cells)} extra fields, and its header names {len(layout.extra)}; "
            "check that the header belongs to this table"
        )
    return cells[layout.extra.index(name)]
