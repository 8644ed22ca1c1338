"""The one warning that a run gives of its caveats. The records are offered here too, for those who make both."""

import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from lblrt_base.caveat_records import (
    WORTH_A_WARNING,
    Caveat,
    Download,
    as_caveat,
    by_topic,
    caveat_attrs,
    caveats_in,
    ranked,
    without_figures,
)
from lblrt_base.errors import LblrtWarning, MissingPhysicsWarning, ResolutionWarning
from lblrt_base.packages import OWN_PACKAGES

__all__ = [
    "Caveat",
    "Download",
    "by_topic",
    "caveat_attrs",
    "caveats_in",
    "collected",
    "each_warning_once",
    "one_warning",
    "ranked",
    "report",
    "warn",
]

_MOST_IN_A_WARNING = 4  # of those that a download mends, and as many of the others
_OWN_MODULES = (*OWN_PACKAGES, "contextlib", "importlib")

_collected: ContextVar["_Collection | None"] = ContextVar("caveats", default=None)


class MissingPhysicsAndResolutionWarning(MissingPhysicsWarning, ResolutionWarning):
    """A run has caveats of both kinds."""


class _Collection:
    def __init__(self) -> None:
        self.caveats: dict[Caveat, None] = {}
        self._told: set[str] = set()

    def add(self, caveats: Iterable[str]) -> None:
        """Note these caveats. Of equal texts the first stays, since a later one may come from an older result."""
        self.caveats.update(dict.fromkeys(map(as_caveat, caveats)))

    def warn(self) -> None:
        """Give one warning, of the topics that no earlier one had."""
        waiting, self.caveats = self.caveats, {}
        due = [caveat for caveat in waiting if _deserves_warning(caveat) and caveat.topic not in self._told]
        self._told.update(caveat.topic for caveat in due)
        if due:
            warn(_message(due), _common_category({caveat.category for caveat in due}))


def _deserves_warning(caveat: Caveat) -> bool:
    return caveat.rank >= WORTH_A_WARNING and not caveat.quiet and not _is_ignored(caveat.category)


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


def _message(caveats: list[Caveat]) -> str:
    topics = list(by_topic(caveats).values())
    if len(topics) == 1 and _joined_commands(topics) == _joined_commands(caveats):
        return str(topics[0])
    downloads = [caveat for caveat in topics if caveat.download]
    others = [caveat for caveat in topics if caveat not in downloads]
    shown = ranked(downloads[:_MOST_IN_A_WARNING] + others[:_MOST_IN_A_WARNING])
    lines = ["this result has caveats; the largest come first, and their sizes are rough:"]
    lines += [f"- {caveat.statement if caveat.download else caveat}" for caveat in shown]
    if len(topics) > len(shown):
        lines.append(f'- and {len(topics) - len(shown)} more, in attrs["caveats"]')
    if commands := _joined_commands(caveats):
        lines.append(f"Get the missing data with: {' && '.join(commands)}")
    return "\n".join(lines)


def _joined_commands(caveats: list[Caveat]) -> list[str]:
    """One command for all that needs no gas names, and one for the gases that must be named."""
    downloads = [caveat.download for caveat in caveats if caveat.download]
    unnamed = [download for download in downloads if not download.gases]
    named = [download for download in downloads if download.gases]
    return [_covering(group).command for group in (unnamed, named) if group]


def _covering(downloads: list[Download]) -> Download:
    gases = dict.fromkeys(gas for download in downloads for gas in download.gases)
    start = min(download.start for download in downloads)
    stop = max(download.stop for download in downloads)
    return Download(start, stop, tuple(gases))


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
        topic = without_figures(str(warning.message))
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
    warnings.warn(str(text), category, stacklevel=level)
