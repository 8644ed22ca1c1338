"""A caveat as a record, and how a result's attributes hold it."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

from lblrt_base.errors import LblrtWarning, MissingPhysicsWarning, ResolutionWarning

WORTH_A_WARNING = 0.002
"""The share of the signal from which a caveat is warned of. In the thermal infrared that is about 0.1 K."""
TEXTS, RECORDS = "caveats", "caveat_records"
"""The attributes of a result that hold its caveats."""
# The least share of the signal in each class. Kelvins are for a contrast of 50 K between the gas and what it hides.
_SIZES = {
    "(over 10 K or 20%)": 0.2,
    "(1-10 K or 2-20%)": 0.02,
    "(0.1-1 K or 0.2-2%)": WORTH_A_WARNING,
    "(under 0.1 K or 0.2%)": 0.0,
}
_UNKNOWN_SIZE = 0.2
_CATEGORIES = {category.__name__: category for category in (LblrtWarning, MissingPhysicsWarning, ResolutionWarning)}
_NUMBER = r"(?<![\w.])\d[\d.,]*(e[-+]?\d+)?(?!\w)"
_FETCH = r"; get \w+ with: lblrt lines fetch(?P<gases>(?: [\w+]+)*) --start (?P<start>\d+) --stop (?P<stop>\d+)$"


class Download(NamedTuple):
    """A range of lines to fetch, in cm⁻¹. Without gases, it is for all that matter on Earth."""

    start: int
    stop: int
    gases: tuple[str, ...] = ()

    @property
    def command(self) -> str:
        return " ".join(["lblrt lines fetch", *self.gases, f"--start {self.start} --stop {self.stop}"])


class Caveat(str):
    """One thing that a result lacks. It prints and compares as its text, "problem (size); remedy".

    Args:
        problem: What is wrong.
        remedy: What to do about it. Left out: the command of the download, if there is one.
        size: The rough share of the signal that may be wrong, where that is largest.
        gases: Those without which it would not apply.
        download: The lines that mend it.
        topic: Of the caveats with one topic, only the largest is shown. Left out: its words without their figures.
        category: The kind of its warning.
        quiet: Record it, but do not warn of it.
    """

    topic: str
    problem: str
    size: float | None
    gases: tuple[str, ...]
    remedy: str
    download: Download | None
    category: type[LblrtWarning]
    quiet: bool

    def __new__(
        cls,
        problem: str,
        remedy: str = "",
        *,
        size: float | None = None,
        gases: Iterable[str] = (),
        download: Download | None = None,
        topic: str = "",
        category: type[LblrtWarning] = MissingPhysicsWarning,
        quiet: bool = False,
    ) -> Self:
        if download and not remedy:
            remedy = f"get them with: {download.command}"
        statement = _statement(problem, size)
        text = f"{statement}; {remedy}" if remedy else statement
        caveat = super().__new__(cls, text)
        caveat.topic = topic or without_figures(text if size is None else problem)
        caveat.problem, caveat.remedy = problem, remedy
        caveat.size = None if size is None else float(size)
        caveat.gases, caveat.download = tuple(gases), download
        caveat.category, caveat.quiet = category, bool(quiet)
        return caveat

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the fields. An older pickle has at most a size, a category and whether it is quiet."""
        vars(self).update(state if "topic" in state else vars(recovered_from_text(self)) | state)

    @property
    def statement(self) -> str:
        """The text without the remedy."""
        return _statement(self.problem, self.size)

    @property
    def rank(self) -> float:
        """The size, which is taken to be large if it is not known."""
        return _UNKNOWN_SIZE if self.size is None else self.size


def _statement(problem: str, size: float | None) -> str:
    if size is None:
        return problem
    words = next(words for words, least in _SIZES.items() if size >= least)
    return f"{problem} {words}"


def without_figures(text: str) -> str:
    """The text with a mark in place of each number."""
    return re.sub(_NUMBER, "#", text)


def _with_text(text: str, fields: Caveat) -> Caveat:
    """A caveat with these fields that keeps the very words that it came in."""
    caveat = str.__new__(Caveat, text)
    vars(caveat).update(vars(fields))
    return caveat


def recovered_from_text(text: str) -> Caveat:
    """Guess the fields of a caveat that is only a text: an older result's, or one that a user wrote."""
    text = str(text)
    if words := next((words for words in _SIZES if words in text), None):
        problem, _, remedy = text.partition(words)
        problem, remedy = problem.rstrip(), remedy.lstrip("; ")
    else:
        problem, remedy = text.rsplit("; ", 1) if "; " in text else (text, "")
    fetch = re.search(_FETCH, text)
    download = Download(int(fetch["start"]), int(fetch["stop"]), tuple(fetch["gases"].split())) if fetch else None
    # A gas is the subject, as in "CO absorbs" or "the N2 continuum".
    formulas = [word for word in text.split()[:2] if re.search("[A-Z]", word) and not re.search("[a-z]{2}", word)]
    return _with_text(text, Caveat(problem, remedy, size=_SIZES.get(words or ""), gases=formulas, download=download))


def as_caveat(caveat: str) -> Caveat:
    return caveat if isinstance(caveat, Caveat) else recovered_from_text(caveat)


def caveat_attrs(caveats: Iterable[str]) -> dict[str, str]:
    """The attributes that hold these caveats: a JSON list of their texts, and one of their records."""
    listed = [as_caveat(caveat) for caveat in caveats]
    records = [_record(caveat) for caveat in listed]
    return {TEXTS: json.dumps(listed, ensure_ascii=False), RECORDS: json.dumps(records, ensure_ascii=False)}


def _record(caveat: Caveat) -> dict[str, Any]:
    download = caveat.download._asdict() if caveat.download else None
    return {"text": caveat, **vars(caveat), "download": download, "category": caveat.category.__name__}


def caveats_in(attrs: Mapping[Any, Any]) -> list[Caveat]:
    """The caveats that a result lists. The texts decide, so a record whose text was edited or dropped is not used."""
    listing = str(attrs.get(TEXTS) or "[]")
    try:
        texts = [str(text) for text in json.loads(listing)] if listing.startswith("[") else [listing]
    except ValueError:
        texts = [listing]
    return with_records(texts, attrs.get(RECORDS))


def with_records(texts: Iterable[str], records: str | None) -> list[Caveat]:
    """Give each text its fields, from the JSON that `caveat_attrs` made if that has them."""
    try:
        known = {record["text"]: _from_record(record) for record in json.loads(records or "[]")}
    except (ValueError, TypeError, KeyError, StopIteration):  # damaged records must not keep a result from opening
        known = {}
    return [known[text] if text in known else recovered_from_text(text) for text in texts]


def _from_record(record: Mapping[str, Any]) -> Caveat:
    download = record["download"]
    fields = Caveat(
        record["problem"],
        record["remedy"],
        size=record["size"],
        gases=record["gases"],
        download=Download(download["start"], download["stop"], tuple(download["gases"])) if download else None,
        topic=record["topic"],
        category=_CATEGORIES.get(record["category"], MissingPhysicsWarning),
        quiet=record["quiet"],
    )
    return _with_text(record["text"], fields)


def ranked(caveats: Iterable[str]) -> list[Caveat]:
    """Each caveat once, the largest first."""
    return sorted(map(as_caveat, dict.fromkeys(caveats)), key=lambda caveat: caveat.rank, reverse=True)


def by_topic(caveats: Iterable[str]) -> dict[str, Caveat]:
    """The largest caveat of each topic, with the largest topic first."""
    largest: dict[str, Caveat] = {}
    for caveat in ranked(caveats):
        largest.setdefault(caveat.topic, caveat)
    return largest
