"""Size limits, set well above real use, so that a slip is refused before it exhausts memory."""

from typing import NamedTuple

from lblrt_base.errors import LimitError


class Limit(NamedTuple):
    most: int
    what: str
    remedy: str

    def check(self, size: float, where: str = "") -> None:
        if size > self.most:
            place = f"{where}: " if where else ""
            raise LimitError(f"{place}{size:,.0f} {self.what} is past the limit of {self.most:,}; {self.remedy}")


GRID_POINTS = Limit(100_000_000, "grid points", "use a larger step, or split the range")
LAYERS = Limit(20_000, "levels or layers", "thin the profile")
LINES = Limit(30_000_000, "lines", "read a narrower range, or drop the weakest lines")
VIEWS = Limit(10_000, "views in one call", "split them over several calls")
VIEW_LAYERS = Limit(5_000_000, "views × layers in one call", "split the views over several calls")
RESULT_VALUES = Limit(1_000_000_000, "values in one result", "narrow the grid, or ask for fewer views or Jacobians")
STATE_SIZE = Limit(10_000, "state elements", "retrieve on fewer levels")
FILE_BYTES = Limit(2_000_000_000, "bytes (decompressed)", "split the file")
TABLE_BYTES = Limit(200_000_000, "bytes (decompressed) in a text table", "split the file, or use netCDF")
RUN_FILE_BYTES = Limit(10_000_000, "bytes in a TOML file", "keep long profiles in files of their own")
TABLE_ROWS = Limit(3_000_000, "lines in a text table", "split the file, or use netCDF")
TABLE_CELLS = Limit(15_000_000, "cells in a text table", "split the file, or use netCDF")
PROFILE_COLUMNS = Limit(1_000, "columns in a profile", "give one profile, with a row for each level")
PROFILE_LINES = Limit(200_000, "lines in a profile's file", "thin it, or cut one profile out of the file")
PROFILE_BYTES = Limit(50_000_000, "bytes (decompressed) in a profile", "thin it, or cut one profile out of the file")
PROFILES = Limit(200_000, "profiles in a file", "cut out a region or a time, or give the batch records of its own")
