"""The University of Wyoming's "Text: List" soundings, as a saved page or as plain text.

Its CSV soundings are ordinary tables.
"""

import re

from lblrt.readers.profile_file import ProfileFile
from lblrt_base.errors import InputError
from lblrt_base.limits import LAYERS
from lblrt_base.tables import Table, parse_table

_HEADER = re.compile(r"^ *PRES +HGHT +TEMP\b.*\n *hPa +m ", re.MULTILINE | re.IGNORECASE)


def recognises(file: ProfileFile) -> bool:
    return bool(_HEADER.search(file.text))


def parse(file: ProfileFile) -> Table:
    """A missing value is blank, so each value belongs to the name with which it ends."""
    text, source = file.text, file.source
    header, *others = _HEADER.finditer(text)
    if others:
        raise InputError(f"{source}: holds {len(others) + 1} soundings; keep one")
    skipped = text.count("\n", 0, header.start())
    names, units, *lines = text[header.start() :].split("\n")
    ends = [word.end() for word in re.finditer(r"\S+", names)]
    rows = [names.split(), units.split()]
    for number, whole_line in enumerate(lines, skipped + 3):
        line, tag, _ = whole_line.partition("<")
        if line.strip().casefold().startswith("station"):
            break
        rows.append(_cells(line, ends, f"{source}, line {number}") if line.strip("-` \t") else [])
        LAYERS.check(len(rows) - 3, source)
        if tag:
            break
    return parse_table("\n" * skipped + "\n".join("\t".join(row) for row in rows), source)


def _cells(line: str, ends: list[int], where: str) -> list[str]:
    words = {word.end(): word[0] for word in re.finditer(r"\S+", line)}
    if len(words) == len(ends):
        return list(words.values())
    if not words.keys() <= set(ends):
        raise InputError(f"{where}: the values do not stand under their names; save the sounding again, unedited")
    return [words.get(end, "") for end in ends]
