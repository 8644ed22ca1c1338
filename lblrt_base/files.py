"""Bounded reading and atomic writing."""

import bz2
import errno
import gzip
import hashlib
import io
import os
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from lblrt_base.errors import InputError
from lblrt_base.limits import FILE_BYTES, Limit

PathLike = str | os.PathLike[str]
_CHUNK_BYTES = 1 << 24
_LARGE_BYTES = 16 * _CHUNK_BYTES
_GZIP_MAGIC, _BZIP2_MAGIC = b"\x1f\x8b", b"BZh"
_REPLACE_WAITS_S = (0.1, 0.3, 1.0)


def data_home() -> Path:
    """The folder of the catalogue and of trained models. It may not exist yet."""
    return Path(os.environ.get("LBLRT_HOME") or platformdirs.user_data_dir("lblrt", appauthor=False)).expanduser()


def read_bytes(path: PathLike, limit: Limit = FILE_BYTES) -> bytes:
    """A file's content, decompressed if it is gzip or bzip2."""
    with _opened(path) as stream:
        limit.check(Path(path).stat().st_size, str(path))
        return _read_within(stream, limit, path)


def read_start(path: PathLike, size: int) -> bytes:
    """The first bytes of what ``read_bytes`` would give."""
    with _opened(path) as stream:
        return stream.read(size)


def content_hash(path: PathLike) -> str:
    """Of a file's bytes as they are on disk."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _opened(path: PathLike) -> Iterator[io.BufferedIOBase]:
    try:
        with Path(path).open("rb") as file:
            start = file.peek(len(_BZIP2_MAGIC))
            if start.startswith(_GZIP_MAGIC):
                with gzip.GzipFile(fileobj=file) as stream:
                    yield stream
            elif start.startswith(_BZIP2_MAGIC):
                with bz2.BZ2File(file) as stream:
                    yield stream
            else:
                yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({error}); check that it is a whole, readable file") from None


def _read_within(stream: io.BufferedIOBase, limit: Limit, path: PathLike) -> bytes:
    chunks: list[bytes] = []
    size = 0
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        if size > min(limit.most, _LARGE_BYTES) and stream.seekable():
            # Count a large file before keeping it, so that a refusal costs no memory.
            while size <= limit.most and (chunk := stream.read(_CHUNK_BYTES)):
                size += len(chunk)
            limit.check(size, str(path))
            chunks.clear()
            stream.seek(0)
            return stream.read(size)
        limit.check(size, str(path))
        chunks.append(chunk)
    return b"".join(chunks)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A scratch name beside ``path``, with the same suffix, that replaces it only if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.part{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            replace_file(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(target, error) from None


def replace_file(finished: Path, target: Path) -> None:
    """Put a finished file in place, once it has reached the disk.

    Windows cannot replace a file that is open. A virus scanner or a reader soon lets go; if not, the new file is kept
    under another name.
    """
    with finished.open("rb+") as file:
        os.fsync(file.fileno())
    for wait_s in (0, *_REPLACE_WAITS_S):
        time.sleep(wait_s)
        with suppress(PermissionError):
            finished.replace(target)
            return
    spare = target.with_name(f"{target.stem}.new-{uuid.uuid4().hex[:4]}{target.suffix}")
    finished.replace(spare)
    raise InputError(
        f"{target}: cannot be replaced; is it open in a program, or as a Dataset? The new file is {spare.name}: close "
        "the old one, and rename this"
    )


def check_writable(*paths: PathLike | None) -> None:
    """Refuse now, not after the work, outputs that cannot be written. Missing folders are made."""
    targets = [Path(path) for path in paths if path is not None]
    for target in targets:
        try:
            if target.is_dir():
                raise InputError(f"{target}: is a folder; give a file name")
            if target.exists() and not target.is_file():
                raise InputError(f"{target}: is not a regular file; give a file name")
            if [other.resolve() for other in targets].count(target.resolve()) > 1:
                raise InputError(f"{target}: is named for two outputs; give each its own file")
            target.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            raise _unwritable(target, error) from None


def _unwritable(target: Path, error: OSError) -> InputError:
    is_full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
    remedy = "make room, raise the limit on file size, or choose another place" if is_full else "choose another place"
    return InputError(f"{target}: cannot be written ({error.strerror or error}); {remedy}")
