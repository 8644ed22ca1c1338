"""What the user is told on the way. It goes to standard error, and leaves standard output to results."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lblrt_base.errors import LblrtWarning
from lblrt_base.progress import Progress

_LOG_INTERVAL_S = 10.0


def printable(text: str) -> str:
    """With spaces for control characters, which a user's file may hold and which must never reach the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def say(message: str) -> None:
    """Print plain text, of one line or several."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


class _SayOnce(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())

    def say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            say(message)


@contextmanager
def reporting() -> Iterator[None]:
    """Show our warnings, without their source lines, and the notes of the logger "lblrt", once each."""
    logger, handler = logging.getLogger("lblrt"), _SayOnce()
    level, show_others = logger.level, warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, LblrtWarning):
            handler.say(f"Warning: {message}")
        else:
            show_others(message, category, *place, **more)

    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", LblrtWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress(label: str, *, in_bytes: bool = False) -> Iterator[Progress]:
    """A bar on a terminal; in a log, a line every ten seconds."""
    if not sys.stderr.isatty():
        yield _log_progress(label, in_bytes)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.DownloadColumn() if in_bytes else bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _log_progress(label: str, in_bytes: bool) -> Progress:
    last = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_INTERVAL_S and done < total:
            last = time.monotonic()
            say(f"{label}: {done / 1e6:,.1f} MB" if in_bytes else f"{label}: {done / total:.0%}")

    return report
