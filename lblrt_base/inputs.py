"""Keeps a run's outputs from replacing the files that it reads.

Whatever opens a user's file calls `note_input`, so no command needs a list of all that its settings can name.
"""

import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from lblrt_base.errors import InputError


class _Guard:
    """The files that a run is going to replace."""

    def __init__(self, outputs: list[Path]) -> None:
        self._outputs = {_identity(path): path for path in outputs}
        self._read: set[Hashable] = set()

    def note_input(self, path: Path) -> None:
        if self._outputs and (identity := _identity(path)) in self._outputs:
            self._read.add(identity)
            raise self._refusal(identity)

    def release(self, path: Path) -> None:
        if (identity := _identity(path)) in self._read:  # a reader caught the first refusal, and went on
            raise self._refusal(identity)
        self._outputs.pop(identity, None)

    def _refusal(self, identity: Hashable) -> InputError:
        return InputError(f"{self._outputs[identity]}: is an input of this run; give the result another name")


_GUARDS: ContextVar[tuple[_Guard, ...]] = ContextVar("guards", default=())
_RECORD: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


def _identity(path: Path) -> Hashable:
    """What is the same for all names of one file."""
    with suppress(OSError, ValueError):
        status = path.stat()
        if status.st_ino:  # some network drives do not number their files
            return status.st_dev, status.st_ino
    with suppress(OSError, ValueError):
        return os.path.realpath(path)
    return path


@contextmanager
def inputs_protected(*outputs: str | os.PathLike[str] | None) -> Iterator[None]:
    """Refuse these outputs as soon as the block reads one of them, under any name."""
    guard = _Guard([Path(path) for path in outputs if path is not None])
    token = _GUARDS.set((*_GUARDS.get(), guard))
    try:
        yield
    finally:
        _GUARDS.reset(token)


@contextmanager
def inputs_recorded() -> Iterator[set[Path]]:
    """Collect the files that the block reads, for a caller in another process to note."""
    paths: set[Path] = set()
    token = _RECORD.set(paths)
    try:
        yield paths
    finally:
        _RECORD.reset(token)


def note_input(path: str | os.PathLike[str]) -> None:
    """Declare that the run reads a file. Raises InputError if the run is also going to replace it."""
    if (record := _RECORD.get()) is not None:
        record.add(Path(path).absolute())
    for guard in _GUARDS.get():
        guard.note_input(Path(path))


def release_output(path: Path) -> None:
    """Declare that a file is about to be replaced. Raises InputError if the run has read it."""
    for guard in _GUARDS.get():
        guard.release(path)
