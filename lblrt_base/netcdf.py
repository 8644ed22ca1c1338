"""netCDF in and out, without the netCDF4 package."""

import io
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from lblrt_base.cf import with_dates
from lblrt_base.errors import InputError, LblrtError
from lblrt_base.files import PathLike, atomic_path, read_bytes, read_start, refuse_table_name
from lblrt_base.foreign import START_BYTES, refuse_foreign
from lblrt_base.hdf5 import hdf5_output
from lblrt_base.limits import FILE_BYTES, Limit
from lblrt_base.provenance import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr

Labelled = TypeVar("Labelled", "xr.Dataset", "xr.DataArray")

_HDF5, _CLASSIC = b"\x89HDF", (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_CF_ATTRS = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}


def is_netcdf(path: PathLike) -> bool:
    return read_start(path, 4) in (_HDF5, *_CLASSIC)


def write_netcdf(dataset: "xr.Dataset | xr.DataArray", path: PathLike) -> None:
    """Write netCDF-4. The file appears whole or not at all."""
    refuse_table_name(path, "netCDF", ".nc")
    # On the main thread, Ctrl-C mostly lands in h5py's weak-reference callbacks, which swallow it.
    with atomic_path(path) as scratch, hdf5_output(scratch) as file, ThreadPoolExecutor(1) as pool:
        pool.submit(_write, dataset, file).result()


def _write(dataset: Any, file: Any) -> None:
    dataset = without_multi_indexes(dataset).copy(deep=False)
    for variable in dataset.variables.values() if hasattr(dataset, "variables") else [dataset.variable]:
        if (stored := stored_dtype(variable.dtype)) != variable.dtype:
            variable.encoding = variable.encoding | {"dtype": stored}
    for name, axis in dataset.coords.variables.items():
        if name in dataset.dims:  # CF allows an axis no fill value
            axis.encoding = axis.encoding | {"_FillValue": None}
    dataset.to_netcdf(file, engine="h5netcdf")


def stored_dtype(dtype: Any) -> Any:
    """The type in which values are written. HDF5 takes floats of any size, but netCDF only those of 4 and 8 bytes."""
    if dtype.kind != "f" or dtype.itemsize in (4, 8):
        return dtype
    return np.dtype(np.float32 if dtype.itemsize < 4 else np.float64)


def without_multi_indexes(data: Labelled) -> Labelled:
    """Data whose dimensions from xarray's ``stack`` have their labels as plain coordinates, which netCDF can hold."""
    stacked = [name for name in data.dims if name in data.indexes and data.xindexes.is_multi(name)]
    return data.reset_index(stacked) if stacked else data


def described(name: str, attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """With what CF asks of every variable, for those that pass from a user's records into a result."""
    return {"long_name": name.replace("_", " "), **_CF_ATTRS.get(name, {}), **attrs}


def read_netcdf(path: PathLike, limit: Limit = FILE_BYTES) -> "xr.Dataset":
    """A whole netCDF-3 or netCDF-4 file in memory. A result in a newer layout than ours is refused."""
    import xarray as xr

    magic = read_start(path, 4)
    if magic == b"CDF\x05":
        raise InputError(f"{path}: is netCDF in the CDF-5 layout; convert it with `nccopy -k nc4`")
    if magic not in (_HDF5, *_CLASSIC):
        refuse_foreign(read_start(path, START_BYTES), str(path))
        raise InputError(f"{path}: is not a netCDF file; check the name")
    content = read_bytes(path, limit)
    try:
        options: dict[str, Any] = {"engine": "scipy"}
        if magic == _HDF5:
            limit.check(_declared_bytes(content), str(path))
            options = {"engine": "h5netcdf", "phony_dims": "sort"}
        dataset = with_dates(
            xr.load_dataset(io.BytesIO(content), decode_times=False, decode_timedelta=False, **options)
        )
    except LblrtError:
        raise
    except Exception as error:  # the libraries raise almost every type for a damaged file
        raise InputError(f"{path}: cannot be read as netCDF ({error}); check that the file is whole") from None
    version = dataset.attrs.get("format_version", 0) if "lblrt_version" in dataset.attrs else 0
    if not str(version).isdigit() or int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this lblrt reads up to {FORMAT_VERSION}; upgrade lblrt"
        )
    return dataset


def _declared_bytes(content: bytes) -> int:
    """HDF5 compresses, so a small file can declare arrays that would exhaust memory."""
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        arrays = [item for item in file.values() if isinstance(item, h5py.Dataset)]
        # netCDF-4 stores a bare dimension as an array that is never read.
        return sum(array.nbytes for array in arrays if "not a netCDF" not in str(array.attrs.get("NAME")))
