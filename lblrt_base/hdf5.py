"""HDF5's files: read whoever else has them open, and written so that a full disk does no harm.

After a failed write HDF5 cannot close its file, and crashes the process later. So it is never told of the failure.
"""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

_LARGEST_KEPT_WRITE = 1 << 16  # bytes; HDF5 reads back its own records, which are smaller, but not bulk data


class GuardedFile(io.RawIOBase):
    """From the first failure on, small writes are kept in memory and large ones dropped."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position, self._size = file, 0, 0
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raise the failure, if there was one. Call it between HDF5's calls, to stop early."""
        if self._failure:
            raise self._failure

    def readable(self) -> bool:
        return True

    writable = seekable = readable

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        return self._position

    def write(self, data: Any) -> int:
        content = memoryview(data).cast("B")
        if not self._failure:
            try:
                self._write_whole(content)
            except OSError as error:
                self._failure = error
        if self._failure and len(content) <= _LARGEST_KEPT_WRITE:
            self._unwritten.append((self._position, bytes(content)))
        self._position += len(content)
        self._size = max(self._size, self._position)
        return len(content)

    def _write_whole(self, content: memoryview) -> None:
        self._file.seek(self._position)
        while content:
            content = content[self._file.write(content) :]

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self._position
        count = max(min(len(target), self._size - start), 0)
        self._file.seek(start)
        target[:count] = self._file.read(count).ljust(count, b"\0")
        for offset, content in self._unwritten:
            low, high = max(offset, start), min(offset + len(content), start + count)
            if low < high:
                target[low - start : high - start] = content[low - offset : high - offset]
        self._position += count
        return count

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        if not self._failure:
            try:
                self._file.truncate(self._size)
            except OSError as error:
                self._failure = error
        return self._size


@contextmanager
def hdf5_output(path: Path) -> Iterator[GuardedFile]:
    """A new file to give to h5py or h5netcdf. A failure to write is raised as OSError after they have closed it."""
    with io.FileIO(path, "w+") as file:
        guarded = GuardedFile(file)
        try:
            yield guarded
        except Exception:
            guarded.check()  # the likely cause
            raise
        guarded.check()


@contextmanager
def hdf5_input(path: Path) -> Iterator[Any]:
    """An ``h5py.File`` to read, without a lock."""
    import h5py

    with ExitStack() as stack:
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError:
            # HDF5 refuses a file that this process has open with other settings. It cannot tell that of a stream.
            file = h5py.File(stack.enter_context(path.open("rb")), "r")
        yield stack.enter_context(file)
