"""The .atm files of the Reference Forward Model."""

import re
from functools import partial

from lblrt.readers.profile import Profile
from lblrt.readers.profile_file import ProfileFile
from lblrt.readers.quantities import Column
from lblrt_base.cells import to_numbers
from lblrt_base.errors import InputError
from lblrt_base.limits import LAYERS
from lblrt_base.model import Array

# A name, a remark such as a formula, and a unit: "*F14 (CF4) [ppmv]".
_LABEL = re.compile(r"\*\s*([^\s\[(]+)\s*(?:\([^)]*\)\s*)?(?:\[([^]]*)\]\s*)?(?:\([^)]*\))?")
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
        if line.upper().replace(" ", "") == "*END":
            break
        if line.startswith("*"):
            if not (label := _LABEL.fullmatch(line)):
                raise InputError(f"{source}, line {number}: {line[:40]!r} is not a label such as *CO [ppmv]")
            blocks.append((label, number, []))
        elif blocks:
            cells = blocks[-1][2]
            cells += [(cell, number) for cell in line.replace(",", " ").split(None, count + 1)]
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


def _column(label: re.Match[str], line_number: int, cells: Cells, count: int, source: str) -> Column:
    if len(cells) != count:
        found = len(cells) if len(cells) < count else f"over {count}"
        raise InputError(
            f"{source}, line {line_number}: {label[1]} has {found} values for {count} levels; "
            "check the values (with decimal points) and the number of levels"
        )
    unit = (label[2] or "").strip() or _DEFAULT_UNITS.get(label[1].upper(), "ppmv")
    return Column(label[1], unit, partial(_numbers, cells, source))


def _numbers(cells: Cells, source: str) -> Array:
    return to_numbers([cell for cell, _ in cells], lambda index: f"{source}, line {cells[index][1]}", missing=True)
