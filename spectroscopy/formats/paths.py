"""From what the user names (a file, several, or a folder) to files."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike


class FileState(NamedTuple):
    """A cache key that changes when the file does."""

    path: Path
    stamp: tuple[int, ...]


def file_state(path: PathLike) -> FileState:
    file = Path(path).expanduser()
    try:
        status = file.stat()
    except OSError:
        return FileState(file, ())
    return FileState(file, (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def plain_name(path: Path) -> str:
    """A file's name without the suffix of its compression."""
    return path.stem if path.suffix.lower() in (".gz", ".bz2") else path.name


def list_files(paths: PathLike | Iterable[PathLike], suffixes: tuple[str, ...]) -> list[Path]:
    """The files named, with each folder replaced by its files of these kinds."""
    files = []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(given).expanduser()
        if not path.is_dir():
            files.append(path)
        elif found := sorted(file for file in path.glob("[!.]*") if plain_name(file).lower().endswith(suffixes)):
            files.extend(found)
        else:
            raise InputError(f"{path}: the folder holds no {' or '.join(suffixes)} file")
    return files
