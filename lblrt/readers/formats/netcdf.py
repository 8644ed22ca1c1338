"""netCDF files. `lblrt.readers.gridded` finds the profiles in them, as it does in a user's own Dataset."""

from typing import TYPE_CHECKING, NamedTuple

from lblrt.readers.profile_file import ProfileFile
from lblrt_base.limits import FILE_BYTES, PROFILE_BYTES
from lblrt_base.netcdf import is_netcdf, read_netcdf

if TYPE_CHECKING:
    import xarray as xr


class Gridded(NamedTuple):
    dataset: "xr.Dataset"
    source: str


def recognises(file: ProfileFile) -> bool:
    return is_netcdf(file.path)


def parse(file: ProfileFile) -> Gridded:
    return Gridded(read_netcdf(file.path, FILE_BYTES if file.many else PROFILE_BYTES), file.source)
