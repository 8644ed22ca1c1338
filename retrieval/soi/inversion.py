"""From albedo in the two channels to reflectivity and ozone, by either algorithm."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from instruments.soi.table import BLOCK_PIXELS, AlbedoTable, PixelTable
from lblrt_base.model import Array
from lblrt_base.progress import Progress
from retrieval.soi.pixels import ANGLES

Algorithm = Literal["paper", "full_physics"]

_FIRST_GUESS_DU = 300.0
_STEP_DU = 0.1
_TOLERANCE_DU = 0.01
_MOST_STEPS = 12
_NUDGE = 1e-4  # of ln(albedo), for a derivative


def slant_path(solar_zenith_deg: Array, view_zenith_deg: Array) -> Array:
    """Equation 14."""
    secants = 1 / np.cos(np.radians(solar_zenith_deg)) + 1 / np.cos(np.radians(view_zenith_deg))
    return -0.0613 * secants**2 + 1.181 * secants - 0.133


@dataclass(frozen=True)
class Inversion:
    """An algorithm over a table. It takes records whose angles lie within the table."""

    table: AlbedoTable
    algorithm: Algorithm
    absorption_per_atm_cm: float

    def reflectivity(self, records: xr.Dataset, albedo_360: Array) -> Array:
        """Where ozone is unknown: the paper leaves it out, and the full physics takes a usual column."""
        return self._forward(records, albedo_360, np.full(albedo_360.shape, _FIRST_GUESS_DU))[0]

    def albedo_317(self, records: xr.Dataset, albedo_360: Array, ozone_du: Array) -> Array:
        """The albedo that this much ozone would give."""
        return np.exp(self._forward(records, albedo_360, ozone_du)[1])

    def solve(
        self, records: xr.Dataset, albedo_317: Array, albedo_360: Array, progress: Progress | None = None
    ) -> Array:
        """Rows of reflectivity, ozone, and the ozone's derivatives by the logarithm of each albedo.

        Ozone beyond the table is extrapolated in a straight line, and is NaN where Newton's method fails.
        """
        result = np.empty((4, albedo_360.size))
        with np.errstate(all="ignore"):
            for block, pixels, path in self._blocks(records):
                result[:, block] = self._newton(pixels, path, np.log(albedo_317[block]), albedo_360[block])
                if progress:
                    progress(min(block.stop, albedo_360.size), albedo_360.size)
        return result

    def _newton(self, pixels: PixelTable, path: Array, target: Array, albedo_360: Array) -> list[Array]:
        ozone = np.full(target.shape, _FIRST_GUESS_DU)
        for _ in range(_MOST_STEPS):
            within = np.clip(ozone, 0, self.table.most("ozone_du"))
            reflectivity, value = self._model(pixels, path, albedo_360, within)
            slope = (self._model(pixels, path, albedo_360, within + _STEP_DU)[1] - value) / _STEP_DU
            ozone, previous = within + (target - value) / slope, ozone
            if not (moving := np.abs(ozone - previous) > _TOLERANCE_DU).any():
                break
        brightening = (self._model(pixels, path, albedo_360 * np.exp(_NUDGE), within)[1] - value) / _NUDGE
        return [reflectivity, np.where(moving, np.nan, ozone), 1 / slope, -brightening / slope]

    def _forward(self, records: xr.Dataset, albedo_360: Array, ozone_du: Array) -> Array:
        result = np.empty((2, albedo_360.size))
        with np.errstate(all="ignore"):
            for block, pixels, path in self._blocks(records):
                result[:, block] = self._model(pixels, path, albedo_360[block], ozone_du[block])
        return result

    def _model(self, pixels: PixelTable, path: Array, albedo_360: Array, ozone_du: Array) -> tuple[Array, Array]:
        """The reflectivity that gives the albedo at 360 nm, and with it ln(albedo) at 317.5 nm."""
        in_table = ozone_du if self.algorithm == "full_physics" else np.zeros_like(ozone_du)
        reflectivity = pixels.terms(1, in_table).reflectivity(albedo_360)
        log_albedo = np.log(pixels.terms(0, in_table).albedo(reflectivity))
        # Equation 9, for the ozone that the table was not given.
        return reflectivity, log_albedo - self.absorption_per_atm_cm * path * (ozone_du - in_table) / 1000

    def _blocks(self, records: xr.Dataset) -> Iterator[tuple[slice, PixelTable, Array]]:
        sun, view, azimuth = (records[name].values for name in ANGLES)
        for start in range(0, sun.size, BLOCK_PIXELS):
            block = slice(start, start + BLOCK_PIXELS)
            yield block, self.table.at(sun[block], view[block], azimuth[block]), slant_path(sun[block], view[block])
