"""Finds the separator, the header and the data rows of a text table."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from lblrt_base.cells import is_missing, is_number
from lblrt_base.errors import InputError
from lblrt_base.limits import TABLE_CELLS, TABLE_ROWS
from lblrt_base.meanings import is_an_axis, meaning_of
from lblrt_base.units import split_unit, usual_unit

Row = list[str]
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE = 200  # rows by which the separator and the numeric columns are judged
_MOST_LINES_IN_A_CELL = 20
_LONGEST_LINE = 1_000_000
# A spreadsheet's error value starts like a comment, but its row is data. So does a spectrometer's heading "%T".
_COMMENT = re.compile(
    r"(?:#(?!N/A|DIV/0|VALUE!|REF!|NAME\?|NUM!|NULL!|#{2,20}[,;\t])|!|%(?![TR][,;\t][^,;\t]+[,;\t]*$)|//)+"
)
_NOTHING = re.compile(r'[\s,;|"]*|```\w*|"?sep=."?', re.IGNORECASE)
_LISTED_NAME = re.compile(
    r"\W*?(?:(?:\$|col(?:umn)?\.? *)(\d{1,3})|(\d{1,3})(?:st|nd|rd|th|\.) +col(?:umn)?) *(?:[:=-]|is\b) *(\S.*)",
    re.IGNORECASE,
)
_BEFORE_NAMES = re.compile(r"^col(?:umn)?s *[:=] *", re.IGNORECASE)
# Beside the quantities of a spectrum, these names show that a comment is a header.
_USUAL_NAME = re.compile(r"[ptzxy]|pres.*|temp|alt.*|height|tangent.*|time|date|lat(?:itude)?|lon(?:gitude)?|channel")
_SUMMARY = re.compile(r"(?:grand )?totals?|sum|mean|average", re.IGNORECASE)


class Layout(NamedTuple):
    names: Row
    """Empty without a header. A row of units is folded in as "name [unit]"."""
    rows: list[Row]
    line_numbers: list[int]
    preamble: list[str]
    """The titles and comments above the data."""
    header_is_comment: bool


def find_layout(text: str, source: str) -> Layout:
    TABLE_ROWS.check(text.count("\n"), source)
    lines = [line.strip(" \xa0") for line in text.split("\n")]
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"{source}: has a line of over {_LONGEST_LINE:,} characters; put each row on its own line")
    numbers = [
        number
        for number, line in enumerate(lines, 1)
        if line[:1].isdigit() or not (_COMMENT.match(line.lstrip()) or _is_nothing(line))
    ]
    content = [lines[number - 1] for number in numbers]
    if not content:
        raise InputError(f"{source}: is empty; it needs a header and rows of data")
    separator = _separator(content)
    cell_count = _count_words(content) if separator == " " else len(content) + text.count(separator)
    TABLE_CELLS.check(cell_count, source)
    rows = _split(content, separator, numbers, source)
    names, start = _header(rows, content, separator)
    if start >= len(rows):
        raise InputError(f"{source}: has no rows of data")
    preamble = [line for line in lines[: numbers[start] - 1] if not _is_nothing(line)]
    width = len(names) or _usual_width(rows[start:])
    names = names or _listed_names(preamble, width)
    commented = [] if names else _commented_header(preamble, separator, width)
    layout = Layout(names or commented, rows[start:], numbers[start:], preamble, bool(commented))
    _check_rows(layout, width, source)
    return layout


def declared_layout(lines: list[str], start: int, names: Row, separator: str, source: str) -> Layout:
    """For a format whose own header gives the names. The rows are the lines from the index ``start`` on."""
    TABLE_ROWS.check(len(lines), source)
    TABLE_CELLS.check((len(lines) - start) * len(names), source)
    numbers = [number for number, line in enumerate(lines[start:], start + 1) if not _is_nothing(line)]
    if not numbers:
        raise InputError(f"{source}: has no rows of data")
    rows = [
        lines[number - 1].split() if separator == " " else _cells(lines[number - 1], separator) for number in numbers
    ]
    layout = Layout(names, rows, numbers, lines[:start], header_is_comment=False)
    _check_rows(layout, len(names), source)
    return layout


def _is_nothing(line: str) -> bool:
    """Blank, bare separators, a code fence, Excel's separator hint, or a rule."""
    is_rule = not line.strip("-=_+|: \t") and any(stroke * 3 in line for stroke in "-=_")
    return is_rule or bool(_NOTHING.fullmatch(line))


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _count_words(lines: list[str]) -> int:
    return sum(len(line.split()) for line in lines)


def _cells(line: str, separator: str) -> Row:
    if separator == " ":
        line = line.partition(" #")[0].replace("\t", " ").strip()
        if '"' not in line:
            # A no-break space between digits groups thousands.
            return re.split(r"(?: |(?<!\d)\xa0|\xa0(?!\d))+", line) if "\xa0" in line else line.split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _split(lines: list[str], separator: str, numbers: list[int], source: str) -> list[Row]:
    """A row for each line. Lines that continue a quoted cell are joined to it and taken out of the lists."""
    rows: list[Row] = []
    kept, index = [], 0
    opens = re.compile(rf'(?:^|{re.escape(separator)}) {{0,20}}"(?:[^"]|"")*+$')
    while index < len(lines):
        line, last = lines[index], index
        if line.count('"') % 2 and opens.search(line):
            later = range(index + 1, min(index + _MOST_LINES_IN_A_CELL, len(lines)))
            last = next((other for other in later if lines[other].count('"') % 2), -1)
            if last < 0:
                raise InputError(f"{source}, line {numbers[index]}: a quote is opened and not closed")
            line = " ".join(lines[index : last + 1])
        rows.append(_cells(line, separator))
        kept.append(index)
        index = last + 1
    if len(kept) < len(lines):
        lines[:], numbers[:] = [lines[index] for index in kept], [numbers[index] for index in kept]
    return rows


def _separator(lines: list[str]) -> str:
    """The one that cuts the lower lines into the most even rows and the most numbers."""
    sample = lines[len(lines) // 2 :][:_SAMPLE]
    sample = sample[: max(1, _LONGEST_LINE // max(map(len, sample)))]

    def merit(separator: str) -> float:
        rows = [_cells(line, separator) for line in sample]
        width = _usual_width(rows)
        cells = [cell for row in rows for cell in row if cell]
        if width == 1:
            return 1e-9 if separator == "\t" else 0.0  # a single column is taken as tab-separated
        even_share = sum(len(row) == width for row in rows) / len(rows)
        number_share = sum(map(is_number, cells)) / max(len(cells), 1)
        return even_share * (0.01 + number_share)  # evenness decides where there are no numbers

    return max(_SEPARATORS, key=merit)


def _header(rows: list[Row], lines: list[str], separator: str) -> tuple[Row, int]:
    """The names, and the index of the first data row. A row with a bad value stays among the data, to be refused."""
    body = rows[len(rows) // 2 :][:_SAMPLE]
    width = _usual_width(body)
    numeric = [column for column in range(width) if _mostly_numbers(row[column] for row in body if column < len(row))]
    if not numeric:
        first = next(index for index, row in enumerate(rows) if len(row) == width)
        return rows[first], first + 1
    first = next((index for index, row in enumerate(rows) if _is_data(row, numeric)), len(rows) - 1)
    above = [_words(lines[index], width) if separator == " " else rows[index] for index in range(first)]
    for index in reversed(range(first)):
        if _names_all(above[index], numeric, width, separator):
            if index and _is_units(above[index]) and _names_all(above[index - 1], numeric, width, separator):
                index -= 1
            if index + 1 < first and _is_units(rows[index + 1]):
                return _with_units(above[index], rows[index + 1], separator), index + 2
            if index and len(above[index - 1]) == width > 1 and all(map(usual_unit, above[index - 1])):
                return _with_units(above[index], above[index - 1], separator), index + 1
            return above[index], index + 1
    # Names can be numbers too, such as the temperatures of a table of cross sections.
    last = above[-1] if above else []
    if len(last) == width and _is_name(last[0]) and all(last[column] for column in numeric):
        return last, first
    # There is no header, so the rows above that look like data belong to it.
    while first and (re.match(r"[-+.]?\d", rows[first - 1][0]) or _has_number(rows[first - 1], width)):
        first -= 1
    return [], first


def _mostly_numbers(cells: Iterable[str]) -> bool:
    present = [is_number(cell) for cell in cells if not is_missing(cell)]
    return 2 * sum(present) >= len(present) > 0


def _is_name(cell: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d]\S*(?: [^\d\s]\S*)*", cell)) and not is_missing(cell)


def _has_number(row: Row, width: int) -> bool:
    return len(row) == width and any(map(is_number, row))


def _is_data(row: Row, numeric: list[int]) -> bool:
    cells = [row[column] for column in numeric if column < len(row) and not is_missing(row[column])]
    return 2 * len(cells) > len(numeric) and all(map(is_number, cells))


def _names_all(row: Row, numeric: list[int], width: int, separator: str) -> bool:
    """Whether a row could be the header: it has a name, and no number, over each numeric column."""
    if separator == " " and len(row) != width:
        return False
    if len(row) < 2 <= width:  # a title
        return False
    cells = [row[column] for column in numeric if column < len(row)]
    if any(re.match(r"[-+.]?\d[\d.,]*(?:$|\s|e)", cell) for cell in cells):
        return False
    named = sum(not is_missing(cell) for cell in cells)
    needed = len(cells) if row[0] else len(cells) - 1  # pandas leaves its index column unnamed
    return named >= max(1, needed)


def _words(line: str, width: int) -> Row:
    """A header's names where spaces both separate them and stand within them."""
    if len(line) > 10_000:  # too long for the searches below
        return _cells(line, " ")
    at_spaces = _cells(line, " ")
    at_wide_gaps = re.split(r"\s{2,}|\t", line)
    with_brackets = re.findall(r"[^\s\[(]+(?:\s*(?:\[[^]]*\]|\([^)]*\)))*", line)
    at_commas = re.split(r"\s*[,;]\s*", line)
    candidates = [words for words in (at_commas, at_spaces, at_wide_gaps, with_brackets) if len(words) == width]
    return min(candidates, key=_has_lone_unit, default=[line])


def _has_lone_unit(words: Row) -> bool:
    return any(word.startswith(("[", "(")) for word in words)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    units = sum(cell == "-" or cell[0] in "[(" or usual_unit(cell) is not None for cell in cells)
    numbers = set(filter(is_number, cells))
    # "1" is a unit too, but only beside a real one: alone it is data.
    if numbers and (numbers != {"1"} or all(cell == "1" or is_missing(cell) for cell in cells)):
        return False
    return 2 * units >= len(cells) > 0


def _with_units(names: Row, units: Row, separator: str) -> Row:
    if separator == " " and len(units) != len(names):
        units = ["unclear: the row of units needs one word for each column"] * len(names)
    units = [unit[1:-1] if unit[:1] + unit[-1:] in ("[]", "()") else unit for unit in units] + [""] * len(names)
    return [name if unit in ("", "-") else f"{name} [{unit}]" for name, unit in zip(names, units, strict=False)]


def _listed_names(preamble: list[str], width: int) -> Row:
    """The names in lines such as "2nd column: irradiance" or "$2 = radiance"."""
    matches = filter(None, (_LISTED_NAME.fullmatch(line.rstrip(",; \t")[:300]) for line in preamble[:1000]))
    names = {int(match[1] or match[2]): match[3] for match in matches}
    first = 0 if 0 in names else 1
    return [names.get(first + column, "") for column in range(width)] if len(names) > 1 else []


def _commented_header(preamble: list[str], separator: str, width: int) -> Row:
    """The names in the comment that is most like a header, as NumPy and many programs write one.

    Remarks may follow it. Where no comment is plainly a header, the last is taken if it has a word for each column.
    """
    worded = [line for line in map(str.strip, preamble[-_SAMPLE:]) if not _COMMENT.fullmatch(line)]
    rows = [_comment_cells(line, separator, width) for line in worded]
    places = [place for place, row in enumerate(rows) if len(row) == width and not all(map(is_number, row))]
    headers: list[Row] = []
    while places:
        place = places.pop(0)
        names = rows[place]
        may_have_units = places and (places[0] == place + 1 or _is_plainly_a_header(names))
        if may_have_units and _is_units(rows[places[0]]) and not _is_a_statement(rows[places[0]]):
            place = places.pop(0)
            names = _with_units(names, rows[place], separator)
        if _is_plainly_a_header(names) or place == len(rows) - 1:
            headers.append(names)
    return max(reversed(headers), key=_signs_of_a_header, default=[])


def _comment_cells(line: str, separator: str, width: int) -> Row:
    """Empty for a line that is no comment."""
    if not (mark := _COMMENT.match(line)):
        return []
    text = _BEFORE_NAMES.sub("", line[mark.end() :].strip())
    is_separated = separator != " " and separator in text
    return _cells(text, separator) if is_separated else _words(text, width)


def _signs_of_a_header(row: Row) -> tuple[bool, int]:
    """Whether a row names a spectrum's axis, and how many of its cells have a known name or a unit."""
    has_axis, known = False, 0
    if _is_a_statement(row):
        return has_axis, known
    for cell in row[:_SAMPLE]:
        name, unit = (cell, cell) if usual_unit(cell) else split_unit(cell)
        has_axis |= is_an_axis(name, unit)
        is_named = meaning_of(name) not in (None, "value") or _USUAL_NAME.fullmatch(name.casefold())
        known += bool(is_named or usual_unit(unit or ""))
    return has_axis, known


def _is_plainly_a_header(row: Row) -> bool:
    """One known word is not enough, since a title such as "Measured radiance" has that too."""
    has_axis, known = _signs_of_a_header(row)
    return has_axis or known > 1


def _is_a_statement(row: Row) -> bool:
    """Whether the words are such as "units: nm", "wavelength in nm" or "resolution 0.5 cm-1"."""
    has_a_quantity = any(is_number(word) and usual_unit(unit) for word, unit in itertools.pairwise(row) if word != "1")
    return row[0].endswith(":") or "=" in row or "in" in row or has_a_quantity


def _check_rows(layout: Layout, width: int, source: str) -> None:
    needed = max((column + 1 for column, name in enumerate(layout.names) if name), default=width)
    for row, number in zip(layout.rows, layout.line_numbers, strict=True):
        if len(row) == width:
            continue
        if len(row) < needed or any(row[width:]):
            hint = "fill in or delete the row" if len(row) < needed else "is a comma inside a number or a name?"
            raise InputError(f"{source}, line {number}: has {len(row)} cells where the table has {needed}; {hint}")
        row[:] = (row + [""] * width)[:width]
    if _SUMMARY.fullmatch(label := layout.rows[-1][0]):
        raise InputError(f"{source}, line {layout.line_numbers[-1]}: a {label!r} row is not data; delete it")
