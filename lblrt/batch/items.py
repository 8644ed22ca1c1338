"""The items of a batch, handed out a chunk at a time."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from lblrt_base.cf import with_dates
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, read_start
from lblrt_base.limits import Limit
from lblrt_base.netcdf import read_netcdf, without_multi_indexes
from lblrt_base.provenance import FORMAT_VERSION

ITEMS = Limit(100_000_000, "items in one batch", "split them over several batches")
CHUNK_BYTES = Limit(2_000_000_000, "bytes of input in one chunk", "use a smaller chunk_size")
_BLOCK_BYTES = 1 << 22
_ENGINES: dict[bytes, Any] = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}

Result = TypeVar("Result")


def aside(call: Callable[..., Result], *arguments: Any) -> Result:
    """A short call on another thread. On the main one, h5py's weak-reference callbacks swallow Ctrl-C."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call, *arguments).result()


def open_netcdf(path: PathLike) -> xr.Dataset:
    """Like `read_netcdf`, but values stay on disk until they are used."""
    engine = _ENGINES.get(read_start(path, 4))
    with Path(path).open("rb") as file:
        is_compressed = file.read(4) not in _ENGINES
    if is_compressed:
        return read_netcdf(path)
    options: dict[str, Any] = {"phony_dims": "sort"} if engine == "h5netcdf" else {}
    options |= {"decode_times": False, "decode_timedelta": False}
    try:
        dataset = aside(lambda: with_dates(xr.open_dataset(path, engine=engine, cache=False, **options)))
    except Exception as error:  # the libraries raise almost every type for a damaged file
        raise _damaged(path, error) from None
    version = str(dataset.attrs.get("format_version", 0) if "lblrt_version" in dataset.attrs else 0)
    if not version.isdigit() or int(version) > FORMAT_VERSION:
        dataset.close()
        raise InputError(f"{path}: its format version, {version}, is newer than {FORMAT_VERSION}; upgrade lblrt")
    return dataset


def _damaged(path: object, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be read as netCDF ({error}); check that the file is whole")


class Items:
    def __init__(self, items: Any, dimension: str) -> None:
        if isinstance(items, int | np.integer):
            items = range(items)
        elif isinstance(items, xr.DataArray):
            items = items.to_dataset(name=items.name or "item")
        self._items, self._dimension, self._item_bytes = items, dimension, 1024
        if isinstance(items, xr.Dataset):
            self._items, self.source = without_multi_indexes(items), items.encoding.get("source")
            if dimension not in items.dims:
                raise InputError(
                    f"{self.source or 'the items'}: no dimension is named {dimension!r} (there are "
                    f"{', '.join(map(repr, items.dims)) or 'none'}); rename the one that counts the items"
                )
            self.count = items.sizes[dimension]
            size = sum(variable.nbytes for variable in items.variables.values() if dimension in variable.dims)
            self._item_bytes = size // max(self.count, 1) + 1
        elif hasattr(items, "__getitem__") and hasattr(items, "__len__") and not isinstance(items, Mapping):
            self.source, self.count = None, len(items)
        else:
            raise InputError(
                f"the items are a {type(items).__name__}; give a count, a list, a Dataset or a netCDF file"
            )
        if not self.count:
            raise InputError(f"{self.source or 'the batch'}: there are no items; give at least one")
        ITEMS.check(self.count)

    def chunk(self, span: range) -> Any:
        if not isinstance(self._items, xr.Dataset):
            return self._items[span.start : span.stop]
        CHUNK_BYTES.check(self._item_bytes * len(span))
        try:
            chunk = aside(self._items.isel({self._dimension: slice(span.start, span.stop)}).compute)
        except OSError as error:
            raise _damaged(self.source, error) from None
        chunk.set_close(None)  # or the file would travel with it
        return chunk

    def blocks(self) -> Iterator[Any]:
        """All items, a few megabytes at a time."""
        step = max(1, _BLOCK_BYTES // self._item_bytes)
        return (self.chunk(range(self.count)[start : start + step]) for start in range(0, self.count, step))


@contextmanager
def opened(items: Any, dimension: str) -> Iterator[Items]:
    if isinstance(items, str | os.PathLike):
        with open_netcdf(items) as dataset:
            yield Items(dataset, dimension)
    else:
        yield Items(items, dimension)
