"""The .atm files of the Reference Forward Model."""

import re
from functools import partial

from lblrt.readers.profile import Profile
from lblrt.readers.profile_file import ProfileFile
from lblrt.readers.quantities import gas_named
from lblrt_base.cells import is_number, to_numbers
from lblrt_base.errors import InputError
from lblrt_base.limits import LAYERS
from lblrt_base.model import Array
from lblrt_base.sheets import Column, without_missing_marks
from spectroscopy import natural_abundance
from spectroscopy.molecules import whole_gas

# The label is the first word, and the rest a remark that may hold the unit: "*F14 (CF4) [ppmv] scaled to 2020".
_LABEL = re.compile(r"\*\s*(?P<name>[^\s\[(]+(?:\(\d\w*\))*)(?:[^[]*\[(?P<unit>[^]]*)\])?(?P<remark>.*)")
_NUMBERED_ISOTOPOLOGUE = re.compile(r"(\w+)\((\d\d?)\)")
_REPEATED = re.compile(r"(\d{1,6})\*(\S*)")
_LONGEST_LABEL = 200
_DEFAULT_UNITS = {"HGT": "km", "PRE": "hPa", "TEM": "K"}
Cells = list[tuple[str, int]]


def recognises(file: ProfileFile) -> bool:
    return bool(re.search(r"^[ \t]*\* ?(HGT|PRE|TEM)\b", file.text, re.MULTILINE | re.IGNORECASE))


def parse(file: ProfileFile) -> Profile:
    source = file.source
    count = 0
    blocks: list[tuple[re.Match[str], int, Cells]] = []
    for number, whole_line in enumerate(file.text.split("\n"), 1):
        line = whole_line.partition("!")[0].strip()
        if re.match(r"\* *END\b", line, re.IGNORECASE):
            break
        if line.startswith("*"):
            label = _LABEL.fullmatch(line[:_LONGEST_LABEL])
            if not label or line.count("[") != line.count("]"):
                raise InputError(f"{source}, line {number}: {line[:40]!r} is not a label such as *CO [ppmv]")
            blocks.append((label, number, []))
        elif blocks:
            cells = blocks[-1][2]
            cells += [(cell, number) for cell in _list_input(line, count - len(cells))]
            if len(cells) > count:
                break
        elif first := re.match(r"(\d{1,12})(?:[\s,]|$)", line):
            count = int(first[1])
            LAYERS.check(count, source)
    else:
        raise InputError(f"{source}: has no *END line, so it may be cut short; if it is whole, add that line")
    if not count:
        raise InputError(f"{source}: the number of levels must stand before the first label; add it")
    return Profile(
        source, [_column(*block, count, source) for block in blocks], lambda row: f"{source}, level {row + 1}"
    )


def _list_input(line: str, wanted: int) -> list[str]:
    """A line's values as Fortran reads a list: "3*420" is three, a slash ends it, and words may follow the last.

    It stops at one more than are wanted. Fortran would pass over that one, but it shows that the count is wrong.
    """
    cells: list[str] = []
    text = line.partition("/")[0].strip().removeprefix(",").removesuffix(",").strip()
    for cell in re.split(r"\s*,\s*|\s+", text) if text else ():
        if len(cells) > wanted or (0 < len(cells) == wanted and not is_number(cell.rpartition("*")[2])):
            break
        repeated = _REPEATED.fullmatch(cell)
        times, cell = (min(int(repeated[1]), wanted + 1), repeated[2]) if repeated else (1, cell)
        cells += [re.sub(r"(?<=\.\d)(\d*)(?=[-+]\d+$)", r"\1e", cell)] * times  # 1.5-100 has no room for its E
    return cells


def _column(label: re.Match[str], line_number: int, cells: Cells, count: int, source: str) -> Column:
    if len(cells) != count:
        found = len(cells) if len(cells) < count else f"over {count}"
        raise InputError(
            f"{source}, line {line_number}: {label['name']} has {found} values for {count} levels; "
            "check the values (with decimal points) and the number of levels"
        )
    unit = (label["unit"] or "").strip() or _DEFAULT_UNITS.get(label["name"].upper(), "ppmv")
    name = _NUMBERED_ISOTOPOLOGUE.sub(r"\1iso\2", label["name"]) if label["name"].count("(") == 1 else label["name"]
    gas = gas_named(name.casefold())
    # RFM keeps HITRAN's intensities, which hold the natural abundance, so it has an isotopologue divided by that.
    abundance = natural_abundance(gas) if gas and gas != whole_gas(gas) else 1.0
    return Column(name, unit, partial(_numbers, cells, source, abundance), label["name"])


def _numbers(cells: Cells, source: str, factor: float) -> Array:
    values = to_numbers([cell for cell, _ in cells], lambda index: f"{source}, line {cells[index][1]}", missing=True)
    return factor * without_missing_marks(values)
