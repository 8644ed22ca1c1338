"""Fourier transform spectrometers."""

import math
from typing import Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat, model_validator

from instruments.kinds import fourier
from instruments.kinds.base import one_view
from instruments.kinds.spectrometer import Comb, Spectrometer
from instruments.parts.apodisation import Apodisation, apodise
from instruments.parts.band import Band, Sampling, covering_grid
from lblrt.results import labelled
from lblrt_base.errors import InputError
from lblrt_base.limits import Limit
from lblrt_base.model import Array

CORRELATED = Limit(15_000, "channels in one covariance", "choose fewer channels")
NODES = Limit(20_000_000, "nodes under the line shapes", "narrow the windows, or lower the reach")
KERNEL_NODES = Limit(1_000_000, "nodes under one line shape", "lower the reach or the shift, or raise the spacing")
_USUAL_REACH = 50  # over the path difference: 100 lobes of the sinc on each side


class FourierSpectrometer(Spectrometer):
    """The fields that `Interferometer` shares with its presets."""

    path_difference_cm: PositiveFloat
    """The largest optical path difference."""
    apodisation: Apodisation = "boxcar"
    """The weighting of the interferogram."""
    gaussian_fwhm: PositiveFloat | None = None
    """For "gaussian": its width before the interferogram is cut, in cm⁻¹. Left out: 1 / path difference."""
    field_of_view_mrad: float = Field(0.0, ge=0, le=500)
    """The full angle of a round field on the axis, inside the interferometer. It widens lines by ν(1 − cos ½angle)."""
    field_of_view_shift: bool = False
    """Keep the shift to lower wavenumbers by half that width, which calibration usually removes."""
    reach: PositiveFloat | None = None
    """The line shape fades to zero between half of this and this, in cm⁻¹. Left out: 50 / path difference."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        smear = self._smear() * max(window.stop for window in self.windows.values())
        if self._reach() < 4 * max(1 / self.path_difference_cm, self._gaussian_fwhm() / 2, smear):
            raise InputError(f"a reach of {self._reach():g} cm-1 cuts into the line shape's peak; raise reach")
        return self

    def line_shape(self, wavenumber: float | None = None) -> xr.DataArray:
        """The spectrum (cm) of a line of area 1, on "offset" from it. By default it lies at the first channel."""
        wavenumber = wavenumber or self.combs()[0].start
        spacing, limit, smear = self._sampling_interval() / 64, self.path_difference_cm, self._smear() * wavenumber
        shift = self.shift - smear / 2 if self.field_of_view_shift else self.shift
        count = math.ceil((self._reach() + abs(shift)) / spacing)
        KERNEL_NODES.check(count)
        values = fourier.tapered_kernel(
            lambda path: self._apodised(path) * np.sinc(smear * path), limit, spacing, count, self._reach(), shift
        )
        offset = labelled("offset", np.arange(-count, count + 1) * spacing, "cm-1", "offset from the line")
        return xr.DataArray(values, {"offset": offset}, ["offset"], "line_shape", {"units": "cm"})

    def noise_covariance(self, result: xr.Dataset) -> Array:
        """White noise in the interferogram is correlated by apodisation, and singular if channels are oversampled."""
        deviation, numbers = one_view(result), result["channel"].values
        CORRELATED.check(numbers.size)
        covariance = np.zeros((numbers.size, numbers.size))
        for comb in self.combs():
            if (held := np.flatnonzero(comb.holds(numbers))).size:
                correlation = self.noise_correlation(comb.spacing, int(np.ptp(numbers[held])))
                covariance[np.ix_(held, held)] = correlation[abs(numbers[held, None] - numbers[held])]
        return covariance * deviation * deviation[:, None]

    def noise_correlation(self, spacing: float, farthest: int) -> Array:
        """Between channels of this spacing that are 0, 1 … ``farthest`` apart."""
        ratio = self._nodes_per_channel(spacing)
        count = ratio * farthest
        lags = fourier.transform(
            lambda path: self._apodised(path) ** 2, self.path_difference_cm, spacing / ratio, count
        )
        return lags[count::ratio] / lags[count]

    def _sampling_interval(self) -> float:
        return 0.5 / self.path_difference_cm

    def _reach(self) -> float:
        return self.reach or _USUAL_REACH / self.path_difference_cm

    def _gaussian_fwhm(self) -> float:
        if self.apodisation != "gaussian":
            return 0.0
        return self.gaussian_fwhm or 1 / self.path_difference_cm

    def _smear(self) -> float:
        """The share of its wavenumber over which the field spreads a line: 1 − cos ½angle, or 2 sin² ¼angle."""
        return 2 * math.sin(self.field_of_view_mrad / 4000) ** 2

    def _nodes_per_channel(self, spacing: float) -> int:
        return math.ceil(fourier.NODES_PER_CYCLE * self.path_difference_cm * spacing)

    def _apodised(self, path: Array) -> Array:
        limit = self.path_difference_cm
        return apodise(self.apodisation, path / limit, limit * self._gaussian_fwhm())

    def _band(self, comb: Comb, numbers: Array, step: float) -> Band:
        ratio, reach, smear = self._nodes_per_channel(comb.spacing), self._reach(), self._smear()
        spacing = comb.spacing / ratio
        # The margin for a shift grows in large steps, so that fitting one keeps the same grid and weights.
        half = math.ceil(reach * (1.05 + math.floor(20 * abs(comb.shift) / reach) / 20) / spacing)
        count = int(numbers[-1] - numbers[0]) * ratio + 2 * half + 1
        KERNEL_NODES.check(half)
        NODES.check(count)
        first = float(comb.wavenumber(numbers[0])) - half * spacing
        nodes = first + np.arange(count) * spacing
        if self.field_of_view_shift:
            nodes *= 1 + smear / 2
        edge = (fourier.SPLINE_ORDER * spacing + smear * nodes[-1]) / 2
        grid = covering_grid(nodes[0] - edge, nodes[-1] + edge, step)
        sampling = self._parts.get(
            (step, nodes[0], count, spacing, smear, self.field_of_view_shift),
            lambda: Sampling(grid, lambda: fourier.spline_weights(grid, nodes, spacing, smear)),
        )

        def unsplined(path: Array) -> Array:
            return self._apodised(path) / np.sinc(path * spacing) ** fourier.SPLINE_ORDER

        def kernel(extra: float = 0.0) -> Array:
            return fourier.tapered_kernel(unsplined, self.path_difference_cm, spacing, half, reach, comb.shift + extra)

        picked = half + (numbers - numbers[0]) * ratio
        nudge = 1e-4 * self._sampling_interval()  # of the shift, for a central difference
        by_shift = fourier.Convolution(lambda: (kernel(nudge) - kernel(-nudge)) / (2 * nudge), count, picked)
        ends = comb.wavenumber(numbers[[0, -1]]) - comb.shift
        span = float(ends[0] - reach), float(ends[1] + reach)
        stage = fourier.Convolution(kernel, count, picked)
        return Band(numbers, sampling, span, self._sampling_interval() / 4, stage, {"shift": by_shift})


class Interferometer(FourierSpectrometer):
    """Your own Fourier transform spectrometer. `observe` also gives the Jacobian "shift"."""

    kind: Literal["interferometer"] = "interferometer"
