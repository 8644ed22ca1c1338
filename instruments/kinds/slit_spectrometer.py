"""Grating and other spectrometers with one slit function."""

from typing import Literal

import numpy as np

from instruments.kinds.spectrometer import Comb, Spectrometer
from instruments.parts.band import Band, Sampling, banded, covering_grid
from instruments.parts.curves import area_below
from instruments.parts.slits import Slit
from lblrt_base.model import Array


class SlitSpectrometer(Spectrometer):
    """Each channel is the mean of the radiance under the slit function."""

    kind: Literal["spectrometer"] = "spectrometer"
    slit: Slit
    """Gaussian, triangular, rectangular or measured."""

    def _sampling_interval(self) -> float:
        return self.slit.width / 2

    def _reach(self) -> float:
        return float(np.abs(self.slit.outline()[0]).max())

    def _band(self, comb: Comb, numbers: Array, step: float) -> Band:
        centres, (offsets, response) = comb.wavenumber(numbers) - comb.shift, self.slit.outline()
        span = float(centres[0] + offsets[0]), float(centres[-1] + offsets[-1])
        grid = covering_grid(*span, step)

        def profile(offset: Array, _: Array) -> Array:
            edges = np.column_stack([offset - step / 2, offset[:, -1] + step / 2])
            return np.diff(area_below(offsets, response, edges))

        reach = offsets[0] - step / 2, offsets[-1] + step / 2
        sampling = Sampling(grid, lambda: banded(grid, centres, reach, profile))
        return Band(numbers, sampling, span, self.slit.width / 4)
