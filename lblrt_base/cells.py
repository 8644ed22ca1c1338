"""Numbers and times as people type them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.model import Array

Place = Callable[[int], str]
"""Names the cell at an index, for a message."""

_MISSING = re.compile(r"|[-–—.?#]|--+|\*+|[+-]?nan|#?n/?a|null|none|missing", re.IGNORECASE)
_SIGNS = str.maketrans({"−": "-", "–": "-", "d": "e", "D": "e"})
_NUMBER = re.compile(r"[-+−–]?(?:\d+(?:[.,\xa0\u202f']\d+)*[.,]?|[.,]\d+)(?:[eEdD][-+−]?\d+)?")
# With thousands marks, as in 1,234,567.8 or 1'234.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<gap>[.,\xa0\u202f'])\d{3}(?:(?P=gap)\d{3})*(?!(?P=gap))(?:[.,]\d+)?")
_EITHER_WAY = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be about one or about a thousand
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(?P<first>\d\d?)(?P<gap>[/.-])(?P<second>\d\d?)(?P=gap)(?P<year>\d{4})")
_FIRST_YEAR, _LAST_YEAR = 1679, 2261  # those that datetime64[ns] holds


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells agree on, judged by those that can be read only one way.

    It is "both" if they disagree, and None if none of them tells.
    """
    seen = set()
    for cell in cells:
        marks = re.findall(r"[.,]", cell)
        if marks and marks.count(marks[-1]) == 1 and is_number(cell) and not _EITHER_WAY.fullmatch(cell):
            seen.add(marks[-1])
    if len(seen) > 1:
        return "both"
    return seen.pop() if seen else None


def to_numbers(cells: Sequence[str], place: Place, *, mark: str | None = ".", missing: bool = False) -> Array:
    """Finite numbers, and NaN for an empty cell if ``missing``. ``mark`` is the file's ``decimal_mark``."""
    if mark in (".", None) and "_" not in "".join(cells):
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            pass
        else:
            if np.isfinite(values).all():
                return values
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            values[index] = math.nan if missing and is_missing(cell) else _to_number(cell, mark)
        except InputError as problem:
            raise InputError(f"{place(index)}: {problem}") from None
    return values


def _to_number(cell: str, mark: str | None) -> float:
    if not cell:
        raise InputError("the value is missing; fill it in, or delete the row")
    if _EITHER_WAY.fullmatch(cell) and (mark or ".") not in cell:
        raise InputError(f"{cell!r} may hold a decimal or a thousands mark; use decimal points and no thousands marks")
    text = cell.translate(_SIGNS)
    if not _EITHER_WAY.fullmatch(cell) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped["gap"], "")
    try:
        value = float(text.replace(",", ".")) if is_number(cell) else math.nan
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{cell[:40]!r} is not a number; write a plain one such as -1.5 or 2e-3")
    return value


def to_times(cells: Sequence[str], place: Place) -> Array:
    """UTC as datetime64[ns]. A time without a zone is UTC. Day and month are never guessed."""
    import pandas as pd

    texts = _year_first(cells, place)
    named = [bool(_MONTH_NAME.search(text)) for text in texts]
    times = pd.to_datetime(texts, format="mixed" if any(named) else "ISO8601", utc=True, errors="coerce")
    for index, (text, year) in enumerate(zip(texts, times.year, strict=True)):
        if named[index]:
            has_day = len(re.findall(r"\d+", text)) > 1
        else:
            has_day = bool(re.match(r"\d{4}-\d+-\d|\d{8}(?!\d)", text))
        if not (has_day and _FIRST_YEAR <= year <= _LAST_YEAR and re.search(r"\d{4}", text)):
            raise InputError(f"{place(index)}: {cells[index][:40]!r} is not a date; write it as 2024-01-31T12:00:00")
    return np.asarray(times.tz_localize(None), dtype="datetime64[ns]")


def _year_first(cells: Sequence[str], place: Place) -> list[str]:
    texts = [re.sub(r"^(\d{4})[/.](\d\d?)[/.]", r"\1-\2-", cell).removesuffix(" UTC") for cell in cells]
    dates = {index: date for index, text in enumerate(texts) if (date := _YEAR_LAST.match(text))}
    day_first = any(int(date["first"]) > 12 or date["gap"] == "." for date in dates.values())
    month_first = any(int(date["second"]) > 12 for date in dates.values())
    for index, date in dates.items():
        if day_first == month_first and int(date["first"]) != int(date["second"]):
            raise InputError(
                f"{place(index)}: {cells[index]!r} may have the day or the month first; write dates as 2024-01-31"
            )
        day, month = (date["first"], date["second"]) if day_first else (date["second"], date["first"])
        texts[index] = f"{date['year']}-{month:0>2}-{day:0>2}{texts[index][date.end() :]}"
    return texts
