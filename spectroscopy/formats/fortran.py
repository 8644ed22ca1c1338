"""Fixed-width records and Fortran numbers, parsed a column of characters at a time and correctly rounded."""

import copy
import functools
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, read_bytes
from lblrt_base.foreign import START_BYTES, refuse_foreign
from lblrt_base.limits import LINES
from lblrt_base.model import Array
from lblrt_base.text import decode

BLANK = ord(" ")
# Fortran drops the E to make room for a three-digit exponent: 2.700-164.
_NUMBER = re.compile(rb" *(?P<sign>[-+]?)(?P<mantissa>\d+\.?\d*|\.\d+)(?:(?:[EeDd]|(?=[-+]))(?P<power>[-+]?\d+))? *")
_MOST_POWER = 280
# A mantissa must be exact in a double: alone, or times the 24-bit head of a power of ten.
_MOST_DIGITS, _MOST_DIGITS_WITH_POWER = 15, 8
_CHUNK_BYTES = 1 << 20
_END_BYTES = 4096


def read_ascii(path: PathLike) -> bytes:
    """A text file as single bytes with no byte-order mark, whose lines end in LF or CRLF."""
    content = read_bytes(path)
    refuse_foreign(content[:START_BYTES], str(path))
    content = _without_end_mark(content)
    start = content[:400]
    if start.isascii() and b"\n" in start and b"\0" not in start and not content.endswith(b"\0"):
        return content
    return decode(content, str(path)).encode("ascii", "replace")


def _without_end_mark(content: bytes) -> bytes:
    """DOS ended a text with Ctrl-Z, and later editors put a line end after that."""
    tail = content[-_END_BYTES:]
    mark = tail.find(b"\x1a", len(tail.rstrip(b"\x1a \r\n")))
    return content if mark < 0 else content[: mark - len(tail)]


class Records:
    """The lines of a text file, less blank ones and comments (# or !, and > or % as in AER's)."""

    def __init__(self, content: bytes, path: PathLike) -> None:
        self.path = path
        if len(content) > 2 * LINES.most:  # refuse before indexing, which takes 40 bytes a line
            LINES.check(content.count(b"\n"), str(path))
        self._bytes = data = np.frombuffer(content, dtype=np.uint8)
        chunks = range(0, data.size, _CHUNK_BYTES)
        newlines = [np.flatnonzero(data[at : at + _CHUNK_BYTES] == ord("\n")) + at for at in chunks]
        ends = np.concatenate([*newlines, [data.size]])
        del newlines  # as large as the index itself
        starts = np.concatenate([[0], ends[:-1] + 1])
        lines = np.flatnonzero(ends > starts)
        starts, ends = starts[lines], ends[lines]
        ends -= data[ends - 1] == ord("\r")
        for row in np.flatnonzero(data[ends - 1] <= BLANK):
            ends[row] = starts[row] + len(content[starts[row] : ends[row]].rstrip())
        keep = (ends > starts) & ~np.isin(data[starts], list(b"#!>%"))
        self._lines, self._starts = lines[keep], starts[keep]
        self.lengths = ends[keep] - self._starts
        """Without trailing blanks."""

    def __len__(self) -> int:
        return self._starts.size

    def only(self, rows: Array) -> Self:
        chosen = copy.copy(self)
        chosen._lines, chosen._starts, chosen.lengths = self._lines[rows], self._starts[rows], self.lengths[rows]
        return chosen

    def where(self, row: int) -> str:
        return f"{self.path}, line {self._lines[row] + 1}"

    def text(self, row: int) -> str:
        return self._bytes[self._starts[row] :][: self.lengths[row]].tobytes().decode("latin-1")

    def characters(self, rows: slice | Array, first: int, width: int) -> Array:
        """(row, width) bytes from column ``first`` on, with blanks past the end of a record."""
        starts, lengths = self._starts[rows] + first, self.lengths[rows] - first
        if starts.size and lengths.min() >= width:
            return sliding_window_view(self._bytes, width)[starts]
        offsets = np.arange(width)
        block = self._bytes.take(starts[:, None] + offsets, mode="clip")
        block[offsets >= lengths[:, None]] = BLANK
        return block


def parse_number(text: str, where: str) -> float:
    """One finite Fortran number."""
    if match := _NUMBER.fullmatch(text.encode("ascii", "replace")):
        value = float(match["sign"] + match["mantissa"] + b"e" + (match["power"] or b"0"))
        if np.isfinite(value):
            return value
    raise InputError(f"{where}: {text.strip()[:40]!r} is not a number")


def parse_numbers(characters: Array, where: Callable[[int], str], *, need_point: bool = True) -> Array:
    """The numbers in a (character, row) block of bytes. ``where(row)`` names a row's place for an error.

    Rows are parsed together with all that share their pattern of digits, blanks and signs, and a file has few
    patterns. ``need_point`` refuses a number without a decimal point, to which Fortran would give implied decimals.
    """
    digits = characters - np.uint8(ord("0"))
    digits *= digits < 10
    patterns = characters - digits  # every digit becomes "0"
    values = np.empty(characters.shape[1])
    pending = np.ones(values.size, dtype=bool)
    while pending.any():
        row = int(pending.argmax())
        alike = (patterns == patterns[:, row, None]).all(axis=0)
        rows = slice(None) if alike.all() else np.flatnonzero(alike)
        text = characters[:, row].tobytes()
        match = _NUMBER.fullmatch(text)
        if not match:
            raise InputError(f"{where(row)}: {text.decode('latin-1')!r} is not a number")
        if need_point and b"." not in text and digits[:, rows].any():
            row = int((alike & digits.any(axis=0)).argmax())
            raise InputError(f"{where(row)}: {characters[:, row].tobytes().decode()!r} has no decimal point")
        quick = _evaluate(match, digits if isinstance(rows, slice) else digits.take(rows, axis=1))
        if quick is None:
            for row in np.flatnonzero(alike).tolist():
                values[row] = parse_number(characters[:, row].tobytes().decode(), where(row))
        else:
            values[rows] = quick
        pending &= ~alike
    return values


def _evaluate(match: re.Match[bytes], digits: Array) -> Array | None:
    """Numbers laid out like ``match``; None if they have too many digits to be rounded correctly this way."""
    mantissa_places, power_places = _digit_places(match, "mantissa"), _digit_places(match, "power")
    most_digits = _MOST_DIGITS_WITH_POWER if match["power"] else _MOST_DIGITS
    if len(mantissa_places) > most_digits or len(power_places) > 4:
        return None
    mantissa = _whole_number(digits, mantissa_places) * (-1.0 if match["sign"] == b"-" else 1.0)
    decimals = len(match["mantissa"].partition(b".")[2])
    if not match["power"]:
        return mantissa / 10.0**decimals  # both are exact, so the quotient is correctly rounded
    power = _whole_number(digits, power_places) * (-1 if match["power"].startswith(b"-") else 1) - decimals
    if abs(power).max() > _MOST_POWER:
        return None
    head, tail = _powers_of_ten()
    return mantissa * head.take(power + _MOST_POWER) + mantissa * tail.take(power + _MOST_POWER)


def _digit_places(match: re.Match[bytes], group: str) -> list[int]:
    return [at for at in range(*match.span(group)) if match.string[at : at + 1].isdigit()]


def _whole_number(digits: Array, places: list[int]) -> Array:
    total = digits[places[0]].astype(np.int32 if len(places) <= 9 else np.int64)
    for place in places[1:]:
        total *= 10
        total += digits[place]
    return total


@functools.cache
def _powers_of_ten() -> tuple[Array, Array]:
    """Each power as a 24-bit head, whose product with eight digits is exact, plus the rest."""
    exact = [Fraction(10) ** power for power in range(-_MOST_POWER, _MOST_POWER + 1)]
    fraction, exponent = np.frexp([float(power) for power in exact])
    head = np.ldexp(fraction.astype(np.float32).astype(float), exponent)
    return head, np.array([float(power - Fraction(top)) for power, top in zip(exact, head.tolist(), strict=True)])
