"""What a result lacks, ranked by estimated size, and the one warning that a run gives of it.

A caveat is a text, "problem (size); remedy". Its size is part of the text, so it survives in every stored result.
"""

import json
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from lblrt_base.errors import LblrtWarning, MissingPhysicsWarning, ResolutionWarning
from lblrt_base.packages import OWN_PACKAGES

WORTH_A_WARNING = 0.002
"""The share of the signal from which a caveat is warned of. In the thermal infrared that is about 0.1 K."""
# The least share of the signal in each class. Kelvins are for a contrast of 50 K between the gas and what it hides.
_SIZES = {
    "(over 10 K or 20%)": 0.2,
    "(1-10 K or 2-20%)": 0.02,
    "(0.1-1 K or 0.2-2%)": WORTH_A_WARNING,
    "(under 0.1 K or 0.2%)": 0.0,
}
_UNKNOWN_SIZE = 0.2
_MOST_IN_A_WARNING = 4  # of those that a download mends, and as many of the others
_NUMBER = re.compile(r"(?<![\w.])\d[\d.,]*(e[-+]?\d+)?(?!\w)")
_FETCH = re.compile(
    r"; get \w+ with: lblrt lines fetch(?P<gases>(?: [\w+]+)*) --start (?P<start>\d+) --stop (?P<stop>\d+)$"
)
_OWN_MODULES = (*OWN_PACKAGES, "contextlib", "importlib")

_collected: ContextVar["_Collection | None"] = ContextVar("caveats", default=None)


class Caveat(str):
    """A caveat's text, with what only a live run knows of it. Any plain text serves as a caveat too."""

    size: float | None = None
    category: type[LblrtWarning] = MissingPhysicsWarning
    quiet: bool = False
    """Record it, but do not warn of it."""

    @classmethod
    def sized(cls, problem: str, size: float, remedy: str, *, quiet: bool = False) -> Self:
        """``size`` is the rough share of the signal that may be wrong, where that is largest."""
        words = next(words for words, least in _SIZES.items() if size >= least)
        caveat = cls(f"{problem} {words}; {remedy}")
        caveat.size, caveat.quiet = float(size), quiet
        return caveat

    @classmethod
    def of_kind(cls, text: str, category: type[LblrtWarning]) -> Self:
        caveat = cls(text)
        caveat.category = category
        return caveat


class MissingPhysicsAndResolutionWarning(MissingPhysicsWarning, ResolutionWarning):
    """A run has caveats of both kinds."""


def size_of(caveat: str) -> float:
    if (size := getattr(caveat, "size", None)) is not None:
        return size
    return next((least for words, least in _SIZES.items() if words in caveat), _UNKNOWN_SIZE)


def ranked(caveats: Iterable[str]) -> list[str]:
    """Each once, the largest first."""
    return sorted(dict.fromkeys(caveats), key=size_of, reverse=True)


def caveats_in(attrs: Mapping[Any, Any]) -> list[str]:
    """Those that a result records."""
    text = str(attrs.get("caveats") or "[]")
    try:
        return [str(caveat) for caveat in json.loads(text)] if text.startswith("[") else [text]
    except ValueError:
        return [text]


def by_topic(caveats: Iterable[str]) -> dict[str, str]:
    """Of the caveats that differ only in their figures, the largest; and the largest topic first."""
    largest: dict[str, str] = {}
    for caveat in ranked(caveats):
        largest.setdefault(_topic(caveat), caveat)
    return largest


def _topic(caveat: str) -> str:
    for words in _SIZES:
        caveat = caveat.partition(words)[0]
    return _NUMBER.sub("#", caveat)


def fetch_command(start: int, stop: int, gases: Iterable[str] = ()) -> str:
    return " ".join(["lblrt lines fetch", *gases, f"--start {start} --stop {stop}"])


class _Collection:
    def __init__(self) -> None:
        self.caveats: dict[str, None] = {}
        self._told: set[str] = set()

    def add(self, caveats: Iterable[str]) -> None:
        """Of equal texts the first stays, since one read back from a result has lost its kind."""
        self.caveats.update(dict.fromkeys(caveats))

    def warn(self) -> None:
        """Give one warning, of the topics that no earlier one had."""
        waiting, self.caveats = self.caveats, {}
        due = [caveat for caveat in waiting if _deserves_warning(caveat) and _topic(caveat) not in self._told]
        self._told.update(map(_topic, due))
        if due:
            warn(_message(due), _common_category(set(map(_category, due))))


def _deserves_warning(caveat: str) -> bool:
    is_quiet = getattr(caveat, "quiet", False)
    return size_of(caveat) >= WORTH_A_WARNING and not is_quiet and not _is_ignored(_category(caveat))


def _category(caveat: str) -> type[LblrtWarning]:
    return getattr(caveat, "category", MissingPhysicsWarning)


def _common_category(categories: set[type[LblrtWarning]]) -> type[LblrtWarning]:
    specific = categories - {LblrtWarning}
    if len(specific) > 1:
        return MissingPhysicsAndResolutionWarning
    return specific.pop() if specific else LblrtWarning


def _is_ignored(category: type[Warning]) -> bool:
    """Whether the user filters this kind out, which must not hide the other kinds in the same warning."""
    for action, message, filtered, module, _ in warnings.filters:
        if issubclass(category, filtered):
            return action == "ignore" and message is None and module is None
    return False


def _message(caveats: list[str]) -> str:
    topics = list(by_topic(caveats).values())
    if len(topics) == 1 and _joined_commands(topics) == _joined_commands(caveats):
        return str(topics[0])
    downloads = [caveat for caveat in topics if _FETCH.search(caveat)]
    others = [caveat for caveat in topics if caveat not in downloads]
    shown = ranked(downloads[:_MOST_IN_A_WARNING] + others[:_MOST_IN_A_WARNING])
    lines = ["this result has caveats; the largest come first, and their sizes are rough:"]
    lines += [f"- {_FETCH.sub('', caveat)}" for caveat in shown]
    if len(topics) > len(shown):
        lines.append(f'- and {len(topics) - len(shown)} more, in attrs["caveats"]')
    if commands := _joined_commands(caveats):
        lines.append(f"Get the missing data with: {' && '.join(commands)}")
    return "\n".join(lines)


def _joined_commands(caveats: list[str]) -> list[str]:
    """One command for all that needs no gas names, and one for the gases that must be named."""
    requests = [match for caveat in caveats if (match := _FETCH.search(caveat))]
    unnamed = [request for request in requests if not request["gases"]]
    named = [request for request in requests if request["gases"]]
    return [_covering_command(group) for group in (unnamed, named) if group]


def _covering_command(requests: list[re.Match[str]]) -> str:
    gases = dict.fromkeys(gas for request in requests for gas in request["gases"].split())
    start = min(int(request["start"]) for request in requests)
    stop = max(int(request["stop"]) for request in requests)
    return fetch_command(start, stop, gases)


@contextmanager
def collected() -> Iterator[_Collection]:
    """Within it, caveats are collected and not warned of."""
    collection = _Collection()
    token = _collected.set(collection)
    try:
        yield collection
    finally:
        _collected.reset(token)


@contextmanager
def one_warning() -> Iterator[_Collection]:
    """A run: all its caveats make one warning at its end, unless it is part of a larger run. Also a decorator."""
    if (larger := _collected.get()) is not None:
        yield larger
        return
    with collected() as collection:
        yield collection
    collection.warn()


def report(caveats: Iterable[str]) -> None:
    """Hand caveats to the run that is under way; without one, warn of them now."""
    with one_warning() as collection:
        collection.add(caveats)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For a loop over like items: of the warnings that differ only in their figures, give the first."""
    first: dict[str, warnings.WarningMessage] = {}
    counts: Counter[str] = Counter()
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for warning in caught or ():
        topic = _topic(str(warning.message))
        first.setdefault(topic, warning)
        counts[topic] += 1
    for topic, warning in first.items():
        more = f" (and likewise for {counts[topic] - 1:,} more)" if counts[topic] > 1 else ""
        warn(f"{warning.message}{more}", warning.category)


def warn(text: str, category: type[Warning]) -> None:
    """From the user's own line, where Python shows a repeated warning only once."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_MODULES:
        level, frame = level + 1, frame.f_back
    warnings.warn(text, category, stacklevel=level)
