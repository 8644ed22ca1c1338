"""Finished chunks on disk, beside the output, until all are there.

Each is one file that appears whole or not at all, is named for its items, and lies in a folder named for its job.
"""

import json
import re
import shutil
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from lblrt.batch.chunks import Column, Part
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import atomic_path, behind_links

FORMAT_VERSION = 1
_JOB_NAME, _PART_NAME = re.compile(r"v\d+-[0-9a-f]{32}"), re.compile(r"(\d+)-(\d+)\.npz")


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.spans: list[range] = []
        """The items of each part. No two overlap."""
        matches = (_PART_NAME.fullmatch(path.name) for path in folder.iterdir())
        found = [range(int(match[1]), int(match[2])) for match in matches if match]
        for span in sorted(found, key=lambda span: span.start):
            overlaps = self.spans and span.start < self.spans[-1].stop
            if not overlaps and _is_whole(self._path(span)):
                self.spans.append(span)

    def _path(self, span: range) -> Path:
        return self.folder / f"{span.start}-{span.stop}.npz"

    def add(self, span: range, part: Part) -> None:
        with atomic_path(self._path(span)) as scratch:
            write_part(part, scratch)
        self.spans.append(span)

    def __iter__(self) -> Iterator[Part]:
        return (read_part(self._path(span)) for span in sorted(self.spans, key=lambda span: span.start))


def write_part(part: Part, path: Path) -> None:
    columns = {name: (column.dims, column.attrs, column.is_coordinate) for name, column in part.columns.items()}
    header = {"version": FORMAT_VERSION, "count": part.count, "attrs": part.attrs, "columns": columns}
    text = json.dumps(header, default=lambda value: {"dtype": value.dtype.str, "values": value.tolist()})
    arrays = [column.values for column in part.columns.values()]
    np.savez(path, *arrays, header=np.frombuffer(text.encode(), np.uint8))


def read_part(path: Path) -> Part:
    with np.load(path) as arrays:
        header = json.loads(arrays["header"].tobytes())
        if header["version"] > FORMAT_VERSION:
            raise InputError(f"{path}: was written by a newer lblrt; upgrade, or delete its folder")
        columns = {
            name: Column(tuple(dims), arrays[f"arr_{place}"], _restored(attrs), is_coordinate)
            for place, (name, (dims, attrs, is_coordinate)) in enumerate(header["columns"].items())
        }
    return Part(header["count"], columns, _restored(header["attrs"]))


def _restored(attrs: dict[str, Any]) -> dict[str, Any]:
    """With NumPy's numbers and arrays, which the header holds as a dtype and values."""
    restored = dict(attrs)
    for key, stored in attrs.items():
        if isinstance(stored, dict):
            restored[key] = np.array(stored["values"], stored["dtype"])[()]
    return restored


def _is_whole(path: Path) -> bool:
    """After a power cut a file can have its name but not its content. Its checksums tell."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (OSError, EOFError, zipfile.BadZipFile):
        return False


@contextmanager
def checkpoint(output: Path, job: str, restart: bool) -> Iterator[Checkpoint]:
    """This job's parts. Those of other jobs are never read, and go with ours when the block succeeds."""
    target = behind_links(output)  # the finished file is moved there, so it must be on the same disk
    root = target.with_name(f"{target.name}.parts")
    job_folder = root / f"v{FORMAT_VERSION}-{job}"
    try:
        root.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{root}: is needed as a folder for finished chunks ({error.strerror}); move it") from None
    lock = root / "lock"
    with _locked(lock, output):
        if restart:
            _clear(root)
        if not job_folder.exists() and any(any(folder.glob("*.npz")) for folder in _jobs(root)):
            warnings.warn(
                f"{root} holds chunks of a job with other settings, inputs, line data or code. They are not used, and "
                "are deleted when this one ends",
                LblrtWarning,
                stacklevel=4,
            )
        job_folder.mkdir(exist_ok=True)
        try:
            yield Checkpoint(job_folder)
            _clear(root)
        finally:
            with suppress(OSError):
                job_folder.rmdir()
            if not _jobs(root):
                with suppress(OSError):
                    if lock.exists() and not lock.stat().st_size:  # ours is empty
                        lock.unlink()
                    root.rmdir()


def _jobs(root: Path) -> list[Path]:
    return [path for path in root.iterdir() if _JOB_NAME.fullmatch(path.name)]


def _clear(root: Path) -> None:
    for folder in _jobs(root):
        shutil.rmtree(folder)


@contextmanager
def _locked(path: Path, output: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however it ends."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{output}: another run is writing it; wait for that, or choose another name") from None
        except OSError:  # some cluster file systems have no locks
            pass
        yield
