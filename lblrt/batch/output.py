"""Parts into one netCDF file, with one part in memory at a time."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from lblrt.batch.chunks import Layout, Part, Slot
from lblrt.batch.items import aside
from lblrt_base.errors import InputError
from lblrt_base.hdf5 import GuardedFile, hdf5_output
from lblrt_base.model import Array
from lblrt_base.netcdf import stored_dtype

_TIME_UNITS = "microseconds since 1970-01-01"
_NO_TIME = np.iinfo(np.int64).min
_TEXTS_IN_BLOCK = 1024


def write_parts(layout: Layout, parts: Iterable[Part], path: Path) -> None:
    if wrong := [name for name in (*layout.slots, *layout.sizes) if "/" in name or not name]:
        raise InputError(f"netCDF cannot hold the name {wrong[0]!r}; rename that result")
    with hdf5_output(path) as output:
        aside(_declare, layout, output)
        _fill(layout, parts, output)


def _fill(layout: Layout, parts: Iterable[Part], output: GuardedFile) -> None:
    import h5py

    varying = {name: slot for name, slot in layout.slots.items() if slot.varies}
    # h5py fills what h5netcdf has declared many times faster than h5netcdf does.
    with h5py.File(output, "r+") as file:

        def write(part: Part, start: int) -> None:
            for name, slot in varying.items():
                file[name][start : start + part.count] = _encoded(layout.rows(name, part), slot)

        start = 0
        for part in parts:
            aside(write, part, start)
            output.check()
            start += part.count


def _declare(layout: Layout, output: GuardedFile) -> None:
    import h5netcdf

    with h5netcdf.File(output, "w") as file:
        file.dimensions = layout.sizes
        coordinates = [name for name, slot in layout.slots.items() if slot.first.is_coordinate]
        # netCDF lists coordinates with spaces between them, so a name that has one is stored as a plain variable.
        labels = [name for name in coordinates if name not in layout.sizes and " " not in name]
        for name in layout.slots:
            _declare_variable(file, layout, name, labels)
        # Only the file's own attribute can name a coordinate that no variable runs along.
        file.attrs.update(layout.attrs | ({"coordinates": " ".join(labels)} if labels else {}))


def _declare_variable(file: Any, layout: Layout, name: str, labels: list[str]) -> None:
    """``labels`` are the coordinates that are no dimension. A variable that does not vary is also filled."""
    slot = layout.slots[name]
    dims, attrs, kind = layout.dims(slot), dict(slot.first.attrs), slot.dtype.kind
    labels_along = [label for label in labels if set(layout.dims(layout.slots[label])) <= set(dims)]
    if labels_along and not slot.first.is_coordinate:
        attrs["coordinates"] = " ".join(labels_along)
    storage: dict[str, Any] = {}
    if kind == "f" and name not in layout.sizes:
        storage = {"fillvalue": np.nan}
    elif kind == "U":  # as characters, which xarray leaves on disk; it would load netCDF-4's strings at once
        characters = f"string{slot.text_bytes}"
        if characters not in file.dimensions:
            file.dimensions[characters] = slot.text_bytes
        dims = (*dims, characters)
        attrs["_Encoding"] = "utf-8"
        if slot.varies:
            count, *rest = layout.shape(slot)
            storage = {"chunks": (min(count, _TEXTS_IN_BLOCK), *rest, slot.text_bytes), "compression": "gzip"}
    elif kind == "M":
        attrs |= {"units": _TIME_UNITS, "calendar": "proleptic_gregorian"}
        storage = {"fillvalue": _NO_TIME}
    elif kind == "b":
        attrs["dtype"] = "bool"
    dtype = _encoded(np.zeros(1, slot.dtype), slot).dtype
    variable = file.create_variable(name, dims, dtype, **storage)
    variable.attrs.update(attrs)
    if not slot.varies:
        variable[...] = _encoded(layout.shared(slot), slot)


def _encoded(values: Array, slot: Slot) -> Array:
    if values.dtype.kind == "U":
        encoded = np.array([text.encode(errors="replace") for text in values.ravel().tolist()], f"S{slot.text_bytes}")
        return encoded.view("S1").reshape(*values.shape, slot.text_bytes)
    if values.dtype.kind == "M":
        return values.astype("datetime64[us]").astype(np.int64)
    return values.astype(np.int8 if values.dtype.kind == "b" else stored_dtype(values.dtype), copy=False)
