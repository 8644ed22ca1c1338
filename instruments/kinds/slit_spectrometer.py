"""Grating and other spectrometers with one slit function."""

from typing import Literal, Self

import numpy as np

from instruments.kinds.spectrometer import Comb, Spectrometer, Window
from instruments.parts.band import Band, Sampling, banded, covering_grid
from instruments.parts.slits import Slit
from lblrt_base.errors import InputError
from lblrt_base.model import Array

_ROUNDING = 1e-6  # cm⁻¹


class SlitSpectrometer(Spectrometer):
    """A spectrometer in which each channel is the mean of the spectrum under a slit function.

    Example:
        >>> grating = instruments.SlitSpectrometer(windows=["4.55 um", "4.60 um"], slit={"fwhm": "0.5 nm"})
        >>> cell = lblrt.gas_cell(length_cm=10, pressure_hpa=1013, temperature_k=296, gases={"CO": 0.02})
        >>> transmittance = grating.observe(cell)["transmittance"]
    """

    kind: Literal["spectrometer"] = "spectrometer"
    slit: Slit
    """Gaussian, triangular, rectangular or measured."""

    def _in_window(self, name: str) -> Self:
        super()._in_window(name)
        if self.slit._is_in_wavenumber or len(self.windows) == 1:
            return self
        return self.model_copy(update={"windows": {name: self.windows[name]}})

    def _ends(self) -> tuple[float, float]:
        windows = self.windows.values()
        return min(window.start for window in windows), max(window.stop for window in windows)

    def _sampling_interval(self) -> float:
        return self.slit._width_at(self._ends()[0]) / 2

    def _reach(self) -> float:
        return self._reach_at(self._ends()[1])

    def _reach_at(self, wavenumber: float) -> float:
        return float(np.abs(self.slit.outline(wavenumber)[0]).max())

    def _band(self, comb: Comb, numbers: Array, step: float) -> Band:
        centres = comb.wavenumber(numbers) - comb.shift
        first, last = (self.slit.outline(float(centre))[0] for centre in centres[[0, -1]])
        span = float(centres[0] + first[0]), float(centres[-1] + last[-1])
        grid = covering_grid(*span, step)

        def profile(offset: Array, centre: Array) -> Array:
            return self.slit._weights(np.column_stack([offset - step / 2, offset[:, -1] + step / 2]), centre)

        reach = last[0] - step / 2, last[-1] + step / 2  # a slit is widest at its highest wavenumber
        sampling = Sampling(grid, lambda: banded(grid, centres, reach, profile))
        return Band(numbers, sampling, span, self.slit._width_at(float(centres[0])) / 4)


def with_channels_at(spectrometer: SlitSpectrometer, wavenumber: Array) -> SlitSpectrometer:
    """The same spectrometer with a channel at each of these wavenumbers that lies in a window, and no others."""
    windows, free = {}, np.unique(wavenumber)
    for name, window in spectrometer.windows.items():
        inside = (free >= window.start - _ROUNDING) & (free <= window.stop + _ROUNDING)
        if inside.any():
            windows[name] = Window(points=free[inside], shift=window.shift, noise=window.noise)
        free = free[~inside]
    if not windows:
        raise InputError(
            f"the spectrum covers {wavenumber.min():g} to {wavenumber.max():g} cm-1, outside the spectrometer's "
            "windows; check the units of both"
        )
    return spectrometer.replace(windows=windows, channels=None)
