"""Bounded reading and atomic writing."""

import bz2
import errno
import gzip
import hashlib
import io
import os
import stat
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from lblrt_base.errors import InputError
from lblrt_base.inputs import note_input, release_output
from lblrt_base.limits import FILE_BYTES, Limit

PathLike = str | os.PathLike[str]
_CHUNK_BYTES = 1 << 24
_LARGE_BYTES = 16 * _CHUNK_BYTES
_GZIP_MAGIC, _BZIP2_MAGIC = b"\x1f\x8b", b"BZh"
_REPLACE_WAITS_S = (0.1, 0.3, 1.0)
_TABLE_ENDINGS = (".csv", ".tsv", ".csv.gz", ".csv.bz2")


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
    note_input(path)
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


def is_csv(path: PathLike | None) -> bool:
    return path is not None and Path(path).suffix.casefold() == ".csv"


def refuse_table_name(path: PathLike, content: str, suffix: str) -> None:
    """Refuse a name that promises a table, for other content."""
    if Path(path).name.casefold().endswith(_TABLE_ENDINGS):
        raise InputError(f"{path}: is named as a table, but would hold {content}; end its name in {suffix}")


def behind_links(path: PathLike) -> Path:
    """The file that a write to ``path`` changes, which need not exist yet."""
    return Path(os.path.realpath(path)) if Path(path).is_symlink() else Path(path)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A scratch name with the suffix of ``path``, whose file replaces that one only if the block succeeds."""
    named = Path(path)
    try:
        _check_regular(named)
        target = behind_links(named)
        scratch = target.with_name(f".{named.stem}.{uuid.uuid4().hex[:8]}.part{named.suffix}")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            if target.exists():  # it may be private, and then so is its successor from the first byte
                scratch.touch(mode=0o600)
            yield scratch
            replace_file(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(named, error) from None


def replace_file(finished: Path, path: Path) -> None:
    """Put a finished file in place, once it has reached the disk. Symbolic links and permissions stay.

    Windows cannot replace a file that is open. A virus scanner or a reader soon lets go; if not, the new file is kept
    under another name.
    """
    target = behind_links(path)
    release_output(target)
    with finished.open("rb+") as file:
        os.fsync(file.fileno())
    _inherit_permissions(finished, target)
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


def _inherit_permissions(new: Path, old: Path) -> None:
    if not old.exists():
        return
    status = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):  # only root may give a file away
                os.chown(new, owner, group)
    with suppress(OSError):  # some file systems have no modes
        new.chmod(stat.S_IMODE(status.st_mode))


def _check_regular(target: Path) -> None:
    if target.is_dir():
        raise InputError(f"{target}: is a folder; give a file name")
    if target.exists() and not target.is_file():
        raise InputError(f"{target}: is not a regular file; give a file name")


def check_writable(*paths: PathLike | None) -> None:
    """Refuse now, not after the work, outputs that cannot be written. Missing folders are made."""
    targets = [Path(path) for path in paths if path is not None]
    for target in targets:
        try:
            _check_regular(target)
            if [os.path.realpath(other) for other in targets].count(os.path.realpath(target)) > 1:
                raise InputError(f"{target}: is named for two outputs; give each its own file")
            folder = behind_links(target).parent
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise _unwritable(target, error) from None


def _unwritable(target: Path, error: OSError) -> InputError:
    is_full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
    remedy = "make room, raise the limit on file size, or choose another place" if is_full else "choose another place"
    return InputError(f"{target}: cannot be written ({error.strerror or error}); {remedy}")
